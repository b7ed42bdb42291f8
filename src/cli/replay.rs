//! `wptd replay`

use std::io::IsTerminal;
use std::path::PathBuf;

use super::capture_job::{CaptureArgs, CaptureJob};
use super::jsonl::Records;
use super::policy_command::PolicyArgs;
use super::{ConfigArgs, signals};
use crate::error::{Error, Result};
use crate::pipeline::{PipelineHandle, StageKind, Supervisor};
use crate::replay::LogReader;
use crate::telemetry::{self, SharedStatus};

/// Run the detector and the allocator on an IQ capture, or the meter node on a message log
#[derive(clap::Args)]
pub(super) struct Args {
    /// A SigMF recording or archive, an IQ WAV file, a raw file, a log of --record-messages, or - for standard input
    capture: PathBuf,
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    policy: PolicyArgs,
    #[command(flatten)]
    flags: CaptureArgs,
    /// Write a JSON record of every block to this file, replacing it, or to standard output for -
    #[arg(long, value_name = "FILE")]
    jsonl: Option<PathBuf>,
    /// Print no line for every block
    #[arg(long)]
    quiet: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    if LogReader::recognises(&args.capture) { replay_messages(&args) } else { replay_capture(&args) }
}

fn replay_messages(args: &Args) -> Result<()> {
    if let Some(flag) = args.config.config.as_ref().map(|_| "--config").or(args.flags.first_given()) {
        return Err(Error::Input(format!("{flag} is for IQ captures; a message log holds its own settings")));
    }
    let mut log = LogReader::open(&args.capture, &args.config.settings)?;
    let _command = args.policy.start(&mut log.config, false)?;
    let records = Records::new(args.jsonl.as_deref(), [args.capture.clone()])?;
    let (handle, status) = (PipelineHandle::new(log.config.clone()), SharedStatus::default());
    let mut supervisor = Supervisor::new(handle.clone());
    let sinks = records.start(&mut supervisor, !args.quiet && args.jsonl.is_none(), false)?;
    let runtime = signals::runtime(&handle, false)?;
    let blocks = telemetry::start(&mut supervisor, false, status.clone(), None, sinks)?;
    let steered = handle.clone();
    supervisor.spawn("log", StageKind::Radio, move || log.replay(&steered, &blocks))?;
    runtime.block_on(supervisor.supervise(None))?;
    records.print_summary(telemetry::summary(&status.snapshot(), &handle))
}

fn replay_capture(args: &Args) -> Result<()> {
    let mut job = CaptureJob::open(&args.capture, &args.config, &args.flags)?;
    let _command = args.policy.start(job.config_mut(), false)?;
    let records = Records::new(args.jsonl.as_deref(), job.files())?;
    let prints_lines = !args.quiet && args.jsonl.is_none();
    // On a terminal, a line for every block is progress enough.
    let shows_lines = (prints_lines || records.takes_stdout()) && std::io::stdout().is_terminal();
    let analysis = job.analyse(!shows_lines, |supervisor| records.start(supervisor, prints_lines, false))?;
    analysis.outcome.and(records.print_summary(analysis.summary))
}
