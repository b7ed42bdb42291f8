//! `wptd report`

use std::fs::File;
use std::path::{Path, PathBuf};

use crossbeam_channel::bounded;
use serde_json::Value;

use super::capture_job::{CaptureArgs, CaptureJob};
use super::same_file::refuse_overwrite;
use super::{ConfigArgs, print, signals};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::pipeline::{BackpressureSender, PipelineHandle, StageKind, Supervisor, Tapped};
use crate::replay::LogReader;
use crate::report::{Assumed, CaptureHistory, History, holds_records, page, read_records};
use crate::telemetry::Sinks;
use crate::text::shown;

const BLOCK_QUEUE: usize = 16;

/// Draw block records, a trace or a capture as one HTML page
///
/// The page shows the batteries over time, the harvest against the load, the allocation and the faults. That of
/// a capture also has a spectrogram with the pilots marked.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The records of --jsonl, the trace of simulate, or an IQ capture. - is standard input, which holds records
    /// unless a flag such as --format says that it is a capture
    #[arg(value_hint = clap::ValueHint::FilePath)]
    input: PathBuf,
    /// Write the page to this file, replacing it, or to standard output for -. By default it goes to the current
    /// folder, under the input's name with .html
    #[arg(short, long, value_name = "FILE.html", value_hint = clap::ValueHint::FilePath)]
    out: Option<PathBuf>,
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    capture: CaptureArgs,
}

/// What a page is made of.
struct Findings {
    history: History,
    kind: &'static str,
    pictures: Value,
}

pub(super) fn run(args: Args) -> Result<()> {
    let input = &args.input;
    let name = if is_standard(input) { "standard input".into() } else { shown(input) };
    let out = args.out.clone().unwrap_or_else(|| default_name(input));
    // A pipe cannot be looked at and then read again.
    let is_pipe = is_standard(input) || input.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir());
    let flag = args.capture.first_given();
    let is_capture = if is_pipe { flag.is_some() } else { !holds_records(input) };
    let Findings { history, kind, pictures } = if LogReader::recognises(input) {
        return Err(Error::Input(format!(
            "{name} is a log of messages; draw its records with `wptd replay {name} --jsonl - | wptd report -`"
        )));
    } else if is_capture {
        of_capture(&args, &out)?
    } else if let Some(flag) = flag {
        return Err(Error::Input(format!("{flag} is for IQ captures, and {name} holds records; drop it")));
    } else {
        of_records(&args, &out, is_pipe, &name)?
    };
    // The folders are left out, as a page is passed around.
    let title = input.file_name().filter(|_| !is_standard(input)).map_or(name, |file| shown(file.as_ref()));
    let html = page(&title, kind, &history, pictures);
    if is_standard(&out) {
        return print(&html);
    }
    std::fs::write(&out, &html)
        .map_err(|error| Error::Runtime(format!("cannot write {}: {error}", shown(&out))))?;
    print(&format!("wrote {} ({} kB): {}\n", shown(&out), html.len().div_ceil(1000), history.gist()))
}

fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// Only an extension of letters is dropped, as a dot may also be part of a frequency or number a rotated file.
fn default_name(input: &Path) -> PathBuf {
    let is_word = |extension: &std::ffi::OsStr| {
        extension.as_encoded_bytes().first().is_some_and(u8::is_ascii_alphabetic)
    };
    let name = if input.extension().is_some_and(is_word) { input.file_stem() } else { input.file_name() };
    let mut name = name.filter(|_| !is_standard(input)).unwrap_or("report".as_ref()).to_owned();
    name.push(".html");
    name.into()
}

/// Refuses, before the work is done, a page that would replace one of `inputs` or has no place to go.
fn check_output(out: &Path, inputs: impl IntoIterator<Item = PathBuf>) -> Result<()> {
    if is_standard(out) {
        return Ok(());
    }
    let named = |input: PathBuf| if is_standard(&input) { "/dev/stdin".into() } else { input };
    refuse_overwrite("--out", out, &Vec::from_iter(inputs.into_iter().map(named)))?;
    let has_folder = out.parent().is_some_and(|folder| folder == Path::new("") || folder.is_dir());
    if out.is_dir() || !has_folder {
        let cause = if out.is_dir() { "it is a folder" } else { "its folder does not exist" };
        return Err(Error::Input(format!("cannot write {}: {cause}; give --out another file", shown(out))));
    }
    Ok(())
}

fn of_records(args: &Args, out: &Path, is_pipe: bool, name: &str) -> Result<Findings> {
    let (config, files) = args.config.load_with_files()?;
    check_output(out, files.into_iter().chain([args.input.clone()]))?;
    let is_stated = args.config.config.is_some() || !args.config.settings.is_empty();
    let names = if is_stated { config.device_names() } else { Vec::new() };
    let assumed = Assumed { block_s: config.air.block_s, names };
    let read = if is_standard(&args.input) {
        // Ctrl-C also ends the run that feeds the pipe, and its records are still to be drawn.
        supervised(config, "records", |_| read_records(std::io::stdin(), assumed))
    } else {
        let file =
            File::open(&args.input).map_err(|error| Error::Input(format!("cannot read {name}: {error}")))?;
        if is_pipe {
            supervised(config, "records", |_| read_records(file, assumed))
        } else {
            read_records(file, assumed)
        }
    };
    let (history, kind) = read.map_err(|error| error.at(name))?;
    Ok(Findings { history, kind, pictures: Value::Null })
}

fn of_capture(args: &Args, out: &Path) -> Result<Findings> {
    let job = CaptureJob::open(&args.input, &args.config, &args.capture)?;
    check_output(out, job.files().chain([args.input.clone()]))?;
    let (config, samples) = (job.config().clone(), job.samples()?);
    let mut capture = CaptureHistory::new(&config)?;
    let (done, finished) = bounded(1);
    let analysis = job.analyse(true, |supervisor| {
        let (sender, blocks) = bounded(BLOCK_QUEUE);
        let handle = supervisor.handle().clone();
        supervisor.spawn("report", StageKind::Signal, move || {
            for tapped in blocks {
                if let Tapped::Block(block) = tapped {
                    capture.add(block)?;
                }
            }
            let _ = done.send((capture, handle.is_stopping()));
            Ok(())
        })?;
        Ok(Sinks { recorders: vec![BackpressureSender::waiting(sender)], ..Sinks::default() })
    })?;
    analysis.outcome?;
    let (mut capture, was_stopped) = finished.try_recv().map_err(|_| stopped())?;
    let findings =
        |capture: CaptureHistory, pictures| Findings { history: capture.history, kind: "Capture", pictures };
    let notes = &mut capture.history.notes;
    let read = analysis.summary.lines().map(str::trim).filter(|line| line.starts_with("capture:"));
    notes.extend(read.map(|line| format!("The {line}.")));
    let Some(mut samples) = samples.filter(|_| !was_stopped) else {
        let cause = if was_stopped { "the analysis was stopped" } else { "a pipe cannot be read twice" };
        tracing::warn!("the page has no spectrogram, as {cause}");
        notes.push(format!("There is no spectrogram, as {cause}."));
        return Ok(findings(capture, Value::Null));
    };
    supervised(config, "spectrogram", move |handle| {
        let pictures = capture.pictures(&mut samples, || handle.is_stopping())?;
        capture
            .history
            .notes
            .extend(handle.is_stopping().then(|| "The spectrogram was stopped early.".into()));
        Ok(findings(capture, pictures))
    })
}

fn stopped() -> Error {
    Error::Runtime("stopped before the page was made".into())
}

/// Does `work` as a stage, which a signal gives a few seconds to end in.
fn supervised<T: Send + 'static>(
    config: Config,
    stage: &'static str,
    work: impl FnOnce(&PipelineHandle) -> Result<T> + Send + 'static,
) -> Result<T> {
    let handle = PipelineHandle::new(config);
    let (mut supervisor, runtime) = (Supervisor::new(handle.clone()), signals::runtime(&handle, false)?);
    let (done, finished) = bounded(1);
    supervisor.spawn(stage, StageKind::Radio, move || {
        let _ = done.send(work(&handle));
        Ok(())
    })?;
    runtime.block_on(supervisor.supervise(None))?;
    finished.try_recv().map_err(|_| stopped())?
}
