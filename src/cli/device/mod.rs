//! `wptd device`

mod meter;

use std::io::Write;
use std::path::PathBuf;

use super::jsonl::Records;
use super::{ConfigArgs, radio_job};
use crate::config::{Config, Power, SharingKind};
use crate::error::{Error, Result};
use crate::lab::emulator::{Emulator, EmulatorRecord};
use crate::pipeline::{PipelineHandle, Supervisor};
use crate::radio::{self, Fault, Role};
use crate::telemetry::{Destination, LineFormat, OnFailure, RecordSender, fault_list, start_lines};
use crate::units::w_to_dbm;

/// Make a second radio act as the config's devices: it answers pilots, and charges simulated batteries
///
/// Under meter feedback it only receives, and is the power meter of one device, over a link of the config.
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Act only as the device with this index; may be repeated [default: all]
    #[arg(long = "only", value_name = "INDEX")]
    only: Vec<usize>,
    /// Stop after this many pilots, or a meter's reports
    #[arg(long, value_name = "N")]
    blocks: Option<u64>,
    /// The seed of the simulated loads
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Write a JSON record of every pilot or report to this file, replacing it, or to standard output for -
    #[arg(long, value_name = "FILE")]
    jsonl: Option<PathBuf>,
    /// Show no line for every pilot or report
    #[arg(long)]
    quiet: bool,
    /// The loss between a meter's antenna and its receiver [default: 0]
    #[arg(long, value_name = "DB", value_parser = crate::units::parse::decibels)]
    attenuator_db: Option<f64>,
    /// The index of the link that a meter uses [default: 0]
    #[arg(long, value_name = "INDEX")]
    link: Option<usize>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let (config, config_files) = args.config.load_with_files()?;
    if config.has_meters() {
        return meter::run(&args, config, &Records::new(args.jsonl.as_deref(), config_files)?);
    }
    if args.attenuator_db.is_some() || args.link.is_some() {
        return Err(Error::Input(
            "--attenuator-db and --link belong to meter feedback; leave them out".into(),
        ));
    }
    let config = with_reply_power(config);
    let indices = chosen(&args.only, config.devices.len())?;
    let mut radio = radio::real_as(Role::Device, &config)?;
    refuse_unsafe(&config)?;
    let records = Records::new(args.jsonl.as_deref(), config_files)?;

    let handle = PipelineHandle::new(config);
    let mut supervisor = Supervisor::new(handle.clone());
    let outputs = records.outputs(!args.quiet && !records.takes_stdout());
    let writers =
        outputs.map(|(to, format)| start_writer(&mut supervisor, to, format)).collect::<Result<_>>()?;
    let mut emulator = Emulator::new(handle.clone(), &indices, args.seed, args.blocks, writers)?;
    let pilots = radio_job::supervise(supervisor, move || emulator.run(radio.as_mut()))?;
    records.print_summary(summary(&format!("{pilots} pilots heard"), &handle))
}

/// A device's radio sends no power but its longest reply, so that is what the safety checks must see.
fn with_reply_power(mut config: Config) -> Config {
    let counts =
        config.devices.iter().map(|device| device.simulated.pilot_counts.unwrap_or(config.air.pilot_counts));
    let most = counts.map(|counts| wptd_dsp::PilotCounts::from(counts).most()).max().unwrap_or(1);
    (config.power.total_w, config.power.subchannel_cap_w) = (most.max(1) as f64 * config.air.pilot_w, None);
    // A reply is a multitone without bursts, so it cannot take the headroom of a node that shares time.
    if config.power.sharing == SharingKind::Time {
        config.power.burst_db = 0.0;
        config.power.headroom_db = config.power.headroom_db.max(Power::default().headroom_db);
    }
    config
}

/// The node's checks, but for those on how one HackRF takes turns, which a second radio switches off.
fn refuse_unsafe(config: &Config) -> Result<()> {
    let mut config = config.clone();
    config.radio.rx_args = Some(config.radio.args.clone());
    crate::safety::refuse_unfit(&config).map_err(|error| {
        match error.to_string().strip_prefix("power.total_w") {
            Some(problem) => Error::Input(format!("air.pilot_w, times the most pilots in a reply{problem}")),
            None => error,
        }
    })
}

fn chosen(only: &[usize], devices: usize) -> Result<Vec<usize>> {
    if let Some(index) = only.iter().find(|&&index| index >= devices) {
        return Err(Error::Input(format!("--only: there is no device {index}; use 0 to {}", devices - 1)));
    }
    Ok((0..devices).filter(|index| only.is_empty() || only.contains(index)).collect())
}

fn start_writer(
    supervisor: &mut Supervisor,
    to: Destination,
    format: LineFormat,
) -> Result<RecordSender<EmulatorRecord>> {
    let config = supervisor.handle().config();
    let (names, is_relative) = (config.printable_names(), config.radio.rx_full_scale_dbm.is_none());
    start_lines(
        supervisor,
        to,
        format,
        true,
        OnFailure::FailUnlessReaderLeft,
        move |answer: &EmulatorRecord, line| match format {
            LineFormat::Json => Ok(serde_json::to_writer(line, answer)?),
            LineFormat::Plain => line.write_all(plain(answer, &names, is_relative).as_bytes()),
        },
    )
}

fn plain(answer: &EmulatorRecord, names: &[String], is_relative: bool) -> String {
    let mut line = format!(
        "pilot {}: {:.1} dBm{}, {:+.0} Hz",
        answer.block,
        w_to_dbm(answer.pilot_w),
        if is_relative { " (relative)" } else { "" },
        answer.offset_hz
    );
    for battery in &answer.batteries {
        line += &format!(" | {} {:.1} %", names[battery.device], 100.0 * battery.charge);
        if let Some(report) = answer.reports.iter().find(|report| report.device == battery.device) {
            line += &format!(" {} {:?}", report.level, report.subchannels);
        }
    }
    line
}

fn summary(work: &str, handle: &PipelineHandle) -> String {
    let faults = fault_list(Fault::ALL.map(|fault| (fault.name(), handle.faults().count(fault))));
    let mut text = format!("summary: {work}\n  radio faults: {faults}");
    if let dropped @ 1.. = handle.metrics().dropped_records.get() {
        text += &format!("\n  {dropped} records were dropped {}", handle.metrics().drop_cause());
    }
    if let dropped @ 1.. = handle.metrics().dropped_lines.get() {
        text += &format!("\n  {dropped} text lines were dropped {}", handle.metrics().drop_cause());
    }
    text
}
