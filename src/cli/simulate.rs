//! `wptd simulate`

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::json;

use super::policy_command::PolicyArgs;
use super::same_file::refuse_overwrite;
use super::work::{WorkArgs, progress_bar};
use super::{ConfigArgs, print};
use crate::error::{Error, Result};
use crate::study::summary::Summary;
use crate::study::trace::Trace;
use crate::study::{SECONDS_PER_HOUR, limit, network, placement, run_rng};
use crate::telemetry::logging;
use crate::text::shown;
use crate::unused::{self, Purpose};
use crate::world::room::FileSummary;

/// Unless the config asks for more, the outage share comes from the first run alone: an hour of default blocks.
const FOLLOWED_BLOCKS: f64 = 36_000.0;

/// Estimate the network's lifetime with the block-level model
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    policy: PolicyArgs,
    /// How many independent runs to average
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    runs: u32,
    /// Space the devices evenly over this many metres, around their mean distance
    #[arg(long, value_name = "METRES", value_parser = crate::units::parse::metres)]
    spread: Option<f64>,
    #[command(flatten)]
    work: WorkArgs,
    /// Write one JSON object instead of text
    #[arg(long)]
    json: bool,
    /// Write the first run's batteries and powers over time to this file, replacing it, or to standard output for -
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// How many blocks each line of the trace covers
    #[arg(long, value_name = "BLOCKS", requires = "trace", default_value_t = 100, value_parser = clap::value_parser!(u64).range(1..))]
    trace_every: u64,
}

pub(super) fn run(args: Args) -> Result<()> {
    let (mut config, kept) = args.config.load_with_files()?;
    if let Some(spread_m) = args.spread {
        config = placement::evenly(&config, spread_m)?;
    }
    FileSummary::of(&config)?.log();
    config.refuse_antennas_with_pilots()?;
    config.policy.command = args.policy.command(&config, false)?;
    unused::log(&config, Purpose::Simulate);
    if let Some(reason) =
        args.spread.and(unused::why_ignored(&config, Purpose::Simulate, "devices.*.simulated.distance_m"))
    {
        tracing::warn!("--spread is not used, as {reason}");
    }
    args.trace.iter().try_for_each(|trace| refuse_overwrite("--trace", trace, &kept))?;
    let seed = args.work.seed;
    let bar = progress_bar(args.runs as usize);
    let mut followed = config.clone();
    // A command may be a thousand times slower than a built-in policy, so it runs only the blocks that were asked for.
    if config.study.after_outage_h == 0.0 && config.policy.command.is_none() {
        followed.study.after_outage_h = FOLLOWED_BLOCKS * config.air.block_s / SECONDS_PER_HOUR;
    }
    let one_run = |run| {
        let config = if run == 0 { &followed } else { &config };
        let open = |path: &Path| {
            Trace::open(path, config, args.trace_every)
                .map_err(|error| Error::Input(format!("cannot write {}: {error}", shown(path))))
        };
        let trace = args.trace.as_deref().filter(|_| run == 0).map(open).transpose()?;
        network::run_traced(config, run_rng(seed, run), trace).inspect(|_| bar.inc(1))
    };
    let (outcomes, limit) = args.work.pool()?.join(
        || (0..args.runs).into_par_iter().with_max_len(1).map(one_run).collect::<Result<Vec<_>>>(),
        || {
            config.policy.command_fault()?;
            limit::lifetime(&config, limit::USUAL_DRAWS, run_rng(seed, u32::MAX))
        },
    );
    drop(bar);
    let mut summary = Summary::new(&followed, &outcomes?, limit?);
    if followed != config && summary.runs_after_outage > 0 {
        // Like the draws for the limit, these blocks are no part of the runs that were asked for.
        summary.blocks -= FOLLOWED_BLOCKS as u64;
    }
    let text = if args.json { format!("{}\n", json!(summary)) } else { summary.to_string() };
    if args.trace.as_deref() == Some(Path::new("-")) {
        logging::print(tracing::Level::INFO, text.trim_end());
        return Ok(());
    }
    print(&text)
}
