//! What the commands that analyse an IQ capture share: its flags, its settings and the pipeline.

use std::path::{Path, PathBuf};

use indicatif::ProgressBar;

use super::{ConfigArgs, signals, styled};
use crate::capture::SampleFormat;
use crate::capture::read::{self, Capture, Stated};
use crate::capture::write::Recording;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::pipeline::{self, PipelineHandle, StageKind, Supervisor};
use crate::replay::{self, CaptureReader, Coverage, Findings, MarkUse, ReplaySettings, Samples};
use crate::telemetry::{self, SharedStatus, Sinks, logging};
use crate::text::printable;
use crate::units;
use crate::unused::{self, Purpose};

/// A capture of more samples than this takes long enough to want a progress bar.
const LONG_CAPTURE_SAMPLES: u64 = 10_000_000;

/// The flags that say how to read an IQ capture.
#[derive(Clone, Debug, clap::Args)]
pub(super) struct CaptureArgs {
    /// The sample type: cf32, cs16, cs8, cu8, or a SigMF datatype
    #[arg(long, value_name = "TYPE")]
    format: Option<SampleFormat>,
    /// The capture's sample rate, such as 2.4e6 or 2.4M
    #[arg(long, value_name = "HZ", value_parser = units::parse::sample_rate)]
    rate: Option<f64>,
    /// The frequency to which the receiver was tuned, such as 915M
    #[arg(long, value_name = "HZ", value_parser = units::parse::hertz)]
    center: Option<f64>,
    /// Exchange I and Q
    #[arg(long)]
    swap_iq: bool,
    /// Find the blocks from the samples, even in a recording that marks them
    #[arg(long)]
    search: bool,
}

impl CaptureArgs {
    /// The first of these flags that was given, for refusing it with an input that is no capture.
    pub fn first_given(&self) -> Option<&'static str> {
        let flags = [
            ("--format", self.format.is_some()),
            ("--rate", self.rate.is_some()),
            ("--center", self.center.is_some()),
            ("--swap-iq", self.swap_iq),
            ("--search", self.search),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }
}

/// An open capture, with the settings to analyse it by.
pub(super) struct CaptureJob {
    path: PathBuf,
    capture: Capture,
    settings: ReplaySettings,
    config_files: Vec<PathBuf>,
}

/// What became of an analysis that reached the capture's end or was stopped.
pub(super) struct Analysis {
    /// The run's summary, and a line on the capture.
    pub summary: String,
    /// An output may have failed even so.
    pub outcome: Result<()>,
}

impl CaptureJob {
    /// Settles the capture's format, rate and centre and the config, and logs what was assumed.
    pub fn open(path: &Path, config: &ConfigArgs, flags: &CaptureArgs) -> Result<CaptureJob> {
        let given = Config::read_json(config.config.as_deref())?;
        let mut config_files = config.files(&given);
        let stated = Stated { format: flags.format, rate_hz: flags.rate, center_hz: flags.center };
        let capture = Capture::open_unchecked(path, &stated)?;
        // These may be the cause of a refusal that follows.
        warn_of(&capture.warnings());
        let (capture, mut settings) = replay::resolve_settings(
            capture,
            given,
            config.config.as_deref(),
            &config.settings,
            flags.swap_iq,
        )?;
        config_files.extend(settings.config.simulation.channel.reserved_paths());
        if flags.search {
            settings.mark_use = MarkUse::Nothing;
        }
        settings.assumptions.iter().for_each(|assumption| tracing::info!("{}", printable(assumption)));
        Ok(CaptureJob { path: path.into(), capture, settings, config_files })
    }

    pub fn config(&self) -> &Config {
        &self.settings.config
    }

    pub fn config_mut(&mut self) -> &mut Config {
        &mut self.settings.config
    }

    /// The files that an output must not replace. It is lazy, as it reads the metadata again.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        let capture_files = std::iter::once(self.path.as_path()).flat_map(read::files);
        self.config_files.iter().cloned().chain(Recording::paths(&self.path)).chain(capture_files)
    }

    /// A second reader of the same samples, from their start. A pipe has none.
    pub fn samples(&self) -> Result<Option<Samples>> {
        Ok(self.capture.reopen()?.map(|capture| Samples::new(capture, &self.settings)))
    }

    /// Runs the detector and the allocator to the capture's end or a signal, into the sinks that
    /// `start_sinks` makes, and logs what is wrong with the capture.
    pub fn analyse(
        self,
        shows_progress: bool,
        start_sinks: impl FnOnce(&mut Supervisor) -> Result<Sinks>,
    ) -> Result<Analysis> {
        let (handle, status) = (PipelineHandle::new(self.config().clone()), SharedStatus::default());
        let CaptureJob { mut capture, settings, .. } = self;
        unused::log(&settings.config, Purpose::Replay);
        let (frame, logged, total_samples) =
            (settings.config.frame()?, capture.warnings(), capture.info().total_samples);
        let mut supervisor = Supervisor::new(handle.clone());
        let runtime = signals::runtime(&handle, false)?;
        let sinks = start_sinks(&mut supervisor)?;
        let blocks = telemetry::start(&mut supervisor, false, status.clone(), None, sinks)?;
        let windows = pipeline::start_analysis(&mut supervisor, blocks)?;

        let progress = if shows_progress { progress_bar(total_samples) } else { ProgressBar::hidden() };
        let stopper = handle.clone();
        capture.stop_waiting_when(move || stopper.is_stopping());
        let mut reader = CaptureReader::new(capture, settings, handle.clone(), progress.clone());
        let (found, findings) = crossbeam_channel::bounded(1);
        supervisor.spawn("capture", StageKind::Radio, move || {
            let fed = replay::feed(&mut reader, &frame, &windows);
            warn_of(reader.warnings().iter().filter(|warning| !logged.contains(warning)));
            let _ = found.send((fed?, reader));
            Ok(())
        })?;
        let outcome = runtime.block_on(supervisor.supervise(None));
        progress.finish_and_clear();

        let Ok((findings, reader)) = findings.try_recv() else {
            return outcome.and(Err(Error::Runtime("stopped while reading the capture".into())));
        };
        let status = status.snapshot();
        let coverage = reader.coverage();
        if !handle.is_stopping() {
            let unreadable = status.total(|slots| slots.garbled + slots.miscount);
            let reports = status.total(|slots| slots.reports);
            warn_of(&replay::diagnosis(&findings, reader, reports, unreadable));
        }
        let summary = telemetry::summary(&status, &handle);
        let capture = describe(&findings, coverage, total_samples);
        Ok(Analysis { summary: format!("{summary}\n  {capture}"), outcome })
    }
}

fn progress_bar(total_samples: Option<u64>) -> ProgressBar {
    let (bar, template) = match total_samples {
        Some(total) if total < LONG_CAPTURE_SAMPLES => return ProgressBar::hidden(),
        Some(total) => (ProgressBar::new(total), "{wide_bar} {percent} %, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {human_pos} samples"),
    };
    logging::show_progress(styled(bar, template))
}

fn warn_of<'a>(warnings: impl IntoIterator<Item = &'a String>) {
    warnings.into_iter().for_each(|warning| tracing::warn!("{}", printable(warning)));
}

fn describe(findings: &Findings, coverage: Coverage, total_samples: Option<u64>) -> String {
    let mut text = format!("capture: {:.2} s read", coverage.read_s);
    if coverage.was_stopped {
        let share = total_samples.map(|total| (100.0 * coverage.samples as f64 / total as f64).floor());
        text +=
            &share.map_or(" before the stop".into(), |share| format!(" before the stop ({share} % of it)"));
    }
    text += &format!(", {} frames found", findings.blocks);
    if findings.ends_in_frame && !coverage.was_stopped {
        text += " and one cut off by the end";
    }
    if let Some(offset_hz) = findings.carrier_offset_hz {
        text += &format!(", carrier offset {:+} Hz", offset_hz.round() as i64);
    }
    if let Some(ppm) = findings.clock_error_ppm {
        text += &format!(", clock offset {ppm:+.1} ppm");
    }
    text
}
