//! `wptd allocate`

use super::ConfigArgs;
use crate::error::Result;

/// Solve allocation problems: one JSON problem a line in, one answer a line out
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    args.config.load().map(drop)
}
