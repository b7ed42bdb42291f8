//! `wptd allocate`

use std::io;

use super::ConfigArgs;
use crate::error::Result;
use crate::problems;
use crate::unused::{self, Purpose};

/// Solve allocation problems: one JSON problem a line in, one answer a line out
///
/// A problem is {"devices": [{"level": "low", "gains": [...]}]}, with a linear gain for each of
/// air.subchannels and up to 256 devices. A device may add its "charge", from 0 to 1, which the lifetime
/// policy uses. The answer is {"power_w": [...]}. Blank lines and comments are skipped. A line may be up to
/// 32 MiB long.
///
/// It also reads the lines that a policy command gets, so it can serve as one. Their limits and harvesters then
/// take the place of the config's, and under time sharing the answer is {"slots": [...]}.
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    unused::log(&config, Purpose::Allocate);
    problems::answer(&config, io::stdin().lock(), io::stdout().lock())
}
