//! `wptd config`

use super::{ConfigArgs, print};
use crate::config::Config;
use crate::error::Result;

/// Print the effective config: every key, after the defaults, the file and --set
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Print the JSON Schema instead, with which editors complete and explain keys
    #[arg(long, conflicts_with_all = ["config", "settings"])]
    schema: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let json = if args.schema { Config::schema() } else { args.config.load()?.to_json() };
    print(&format!("{json:#}\n"))
}
