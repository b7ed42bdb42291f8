//! `wptd run`

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use indicatif::ProgressBar;

use super::jsonl::Records;
use super::policy_command::PolicyArgs;
use super::record::RecordArgs;
use super::same_file::refuse_overwrite;
use super::{ConfigArgs, signals, styled};
use crate::capture;
use crate::config::{Config, RadioKind};
use crate::error::{Error, Result};
use crate::links::Links;
use crate::pipeline::meters::{self, DeviceLinks, LiveMeters};
use crate::pipeline::{self, Live, PipelineHandle, Supervisor};
use crate::radio::{Radio, Transmitter, VirtualRadio, VirtualTransmitter};
use crate::service::{self, Notifier, Reloader, Server};
use crate::telemetry::{self, SharedStatus, Snapshot, logging};
use crate::world::Truth;
use crate::world::room::FileSummary;

const TABLE_PERIOD: Duration = Duration::from_millis(200);
/// A paced run has stalled after this long without a block, or after `STALL_BLOCKS` if that is longer.
const STALL_S: f64 = 5.0;
const STALL_BLOCKS: f64 = 10.0;

/// Run the charging loop, on the virtual radio unless the config names a real one
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    policy: PolicyArgs,
    /// Stop after this many blocks
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(0..=1 << 32))]
    blocks: Option<u64>,
    /// The virtual radio's seed: the same seed gives the same records
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Run the virtual radio as fast as it can go, and drop no record
    #[arg(long)]
    unpaced: bool,
    /// Write a JSON record of every block to this file, replacing it, or to standard output for -
    #[arg(long, value_name = "FILE")]
    jsonl: Option<PathBuf>,
    /// Add to the --jsonl file instead of replacing it
    #[arg(long, requires = "jsonl")]
    append: bool,
    /// Show neither the table nor a line for every block
    #[arg(long)]
    quiet: bool,
    #[command(flatten)]
    record: RecordArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    let (mut config, mut kept) = args.config.load_with_files()?;
    let paced = !args.unpaced;
    let _command = args.policy.start(&mut config, paced)?;
    let (radio, truths) = choose_radio(&config, &args)?;
    let recordings = args.record.check(&config)?;
    recordings.iter().try_for_each(|file| refuse_overwrite("the recording", file, &kept))?;
    kept.extend(recordings);
    let interference = config.simulation.interference.iter().filter_map(|foreign| foreign.file.as_deref());
    kept.extend(interference.flat_map(capture::read::files).filter(|file| file.is_file()));
    let mut records = Records::new(args.jsonl.as_deref(), kept)?;
    if args.append {
        records.keep_earlier();
    }
    let server = Server::bind(&config.http)?;
    let stall = paced.then(|| Duration::from_secs_f64(STALL_S.max(STALL_BLOCKS * config.air.block_s)));
    let shows_blocks = !args.quiet && !records.takes_stdout();
    let shows_table = shows_blocks && std::io::stdout().is_terminal();

    let (handle, status) = (PipelineHandle::new(config), SharedStatus::default());
    let mut supervisor = Supervisor::new(handle.clone());
    // Opening a named pipe waits for its reader. Signals are caught only afterwards, so Ctrl-C ends that wait.
    let mut sinks = records.start(&mut supervisor, shows_blocks && !shows_table, paced)?;
    let runtime = signals::runtime(&handle, handle.config().radio.kind == RadioKind::Soapy)?;
    let notifier = Notifier::start(status.clone(), handle.clone())?;
    let ConfigArgs { config: file, settings } = args.config;
    let reloader = Reloader {
        file,
        settings,
        handle: handle.clone(),
        status: status.clone(),
        notifier: notifier.clone(),
    };
    service::reload_on_hangup(&runtime, reloader)?;
    sinks.history = server.map(|server| server.start(status.clone(), handle.clone())).transpose()?;
    let [receive_tap, transmit_tap] = args.record.start(&mut supervisor, paced)?;
    sinks.recorders.extend(receive_tap.iter().chain(&transmit_tap).map(|tap| tap.block_sender()));
    sinks.channel_saver = args.record.start_saver(&mut supervisor, &status)?;
    let log = args.record.start_log(&mut supervisor, paced)?;
    let decided = telemetry::start(&mut supervisor, paced, status.clone(), truths, sinks)?;
    let blocks = args.blocks;
    match radio {
        NodeRadio::Pilots(radio) => {
            pipeline::start_live(
                &mut supervisor,
                Live { radio, blocks, receive_tap, transmit_tap },
                decided,
            )?;
        }
        NodeRadio::Meters(radio, links) => {
            meters::start(&mut supervisor, LiveMeters { radio, links, blocks, transmit_tap, log }, decided)?;
        }
    }

    let table = shows_table.then(|| show_table(status.clone(), handle.clone()));
    let outcome = runtime.block_on(supervisor.supervise(stall));
    notifier.finish();
    let status = status.snapshot();
    let mut summary = telemetry::summary(&status, &handle);
    if let Some(table) = table {
        table.finish_and_clear();
        if status.blocks > 0 {
            summary = telemetry::table(&Snapshot::new(&status, &handle), usize::MAX) + "\n\n" + &summary;
        }
    }
    if outcome.is_err() && status.blocks == 0 {
        return outcome;
    }
    outcome.and(records.print_summary(summary))
}

type Truths = Option<crossbeam_channel::Receiver<Truth>>;

/// What each kind of feedback runs on.
enum NodeRadio {
    Pilots(Box<dyn Radio>),
    Meters(Box<dyn Transmitter>, DeviceLinks),
}

fn choose_radio(config: &Config, args: &Args) -> Result<(NodeRadio, Truths)> {
    config.refuse_antennas_with_pilots()?;
    crate::safety::refuse_unfit(config)?;
    crate::safety::log_warnings(config);
    crate::unused::log(config, crate::unused::Purpose::Run);
    if args.seed != 0 && (config.radio.kind == RadioKind::Soapy || !config.links.is_empty()) {
        tracing::warn!("--seed is not used, as no device is simulated");
    }
    let on_links =
        |radio| Links::open(config).map(|links| NodeRadio::Meters(radio, DeviceLinks::Real(links.into())));
    match config.radio.kind {
        RadioKind::Virtual if config.has_meters() && !config.simulates_meters() => {
            if args.unpaced {
                return Err(Error::Input(
                    "--unpaced needs a config without links, as their devices keep real time".into(),
                ));
            }
            tracing::info!(
                "running on the virtual radio: nothing is radiated, so no device on a link is charged"
            );
            Ok((on_links(Box::new(VirtualTransmitter::alone(config)))?, None))
        }
        RadioKind::Virtual => {
            FileSummary::of(config)?.log();
            let (radio, truths) = if config.has_meters() {
                let (radio, link, truths) =
                    VirtualTransmitter::with_devices(config, args.seed, !args.unpaced)?;
                (NodeRadio::Meters(Box::new(radio), DeviceLinks::Virtual(Box::new(link))), truths)
            } else {
                let (radio, truths) = VirtualRadio::new(config, args.seed, !args.unpaced)?;
                (NodeRadio::Pilots(Box::new(radio)), truths)
            };
            tracing::info!(
                seed = args.seed,
                "running on the virtual radio: the devices are simulated and nothing is radiated"
            );
            Ok((radio, Some(truths)))
        }
        RadioKind::Soapy if args.unpaced => {
            Err(Error::Input("--unpaced needs the virtual radio, as a real one keeps its own time".into()))
        }
        RadioKind::Soapy if config.has_meters() => {
            config.refuse_meters_without_links()?;
            Ok((on_links(crate::radio::real_transmitter(config)?)?, None))
        }
        RadioKind::Soapy => Ok((NodeRadio::Pilots(crate::radio::real(config)?), None)),
    }
}

/// Redraws the table, on a thread of its own as a terminal may block, until the returned bar is finished.
fn show_table(status: SharedStatus, handle: PipelineHandle) -> ProgressBar {
    let table = logging::show_result(styled(ProgressBar::no_length(), "{msg}"));
    let drawn = table.clone();
    std::thread::spawn(move || {
        while !drawn.is_finished() {
            let (rows, _) = console::Term::stdout().size();
            drawn.set_message(telemetry::table(&Snapshot::new(&status.snapshot(), &handle), rows.into()));
            std::thread::sleep(TABLE_PERIOD);
        }
    });
    table
}
