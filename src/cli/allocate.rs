//! `wptd allocate`

use std::io;

use super::ConfigArgs;
use crate::error::Result;
use crate::problems;

/// Solve allocation problems: one JSON problem a line in, one answer a line out
///
/// A problem is {"devices": [{"level": "low", "gains": [...]}]}, with a linear gain for each of
/// air.subchannels and up to 256 devices. A device may add its "charge", from 0 to 1, which the lifetime
/// policy uses. The answer is {"power_w": [...]}. Blank lines and comments are skipped. A line may be up to
/// 32 MiB long.
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    problems::answer(&args.config.load()?, io::stdin().lock(), io::stdout().lock())
}
