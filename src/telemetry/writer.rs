//! Writes a line for every record, on a thread of its own so that a slow reader holds up nothing else.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::queue::{LineFormat, RecordQueue, RecordReceiver, RecordSender};
use super::record::Record;
use super::{Observation, line};
use crate::error::{Error, Result};
use crate::pipeline::{PipelineHandle, StageKind, Supervisor};
use crate::text::shown;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Stdout,
    File { path: PathBuf, append: bool },
}

/// What a failed write does to the run. A reader that leaves standard output ends it quietly in every case.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnFailure {
    /// Records are dropped until the file is reopened, and the run fails only at its end.
    GoOn,
    Fail,
    /// A reader that leaves a named pipe ends it quietly too.
    FailUnlessReaderLeft,
}

impl Destination {
    /// `-` is standard output.
    pub fn new(path: &Path) -> Destination {
        if path == Path::new("-") {
            return Destination::Stdout;
        }
        Destination::File { path: path.into(), append: false }
    }

    fn failure(&self, error: &io::Error) -> String {
        match self {
            Destination::Stdout => format!("cannot write standard output: {error}"),
            Destination::File { path, .. } => {
                format!("cannot write {}: {error}", shown(path))
            }
        }
    }

    /// A file keeps its contents, and is written at its end.
    pub(crate) fn open(&self) -> io::Result<File> {
        match self {
            // A handle of its own, so that a blocked write holds no lock that the process's exit needs.
            Destination::Stdout => {
                std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned().map(File::from)
            }
            Destination::File { path, append } => open_at_end(path, *append),
        }
    }
}

/// Every write goes to the file's end, wherever logrotate's `copytruncate` has put that.
fn open_at_end(path: &Path, ends_torn_line: bool) -> io::Result<File> {
    let mut file = File::options().append(true).create(true).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() || metadata.len() == 0 {
        return Ok(file);
    }
    let mut last = [b'\n'];
    if ends_torn_line
        && File::open(path).and_then(|file| file.read_at(&mut last, metadata.len() - 1)).is_ok()
        && last != [b'\n']
    {
        // A power cut or a full disk tore the last line, which must not spoil the next.
        file.write_all(b"\n")?;
    }
    Ok(file)
}

pub fn start_writer(
    supervisor: &mut Supervisor,
    destination: Destination,
    format: LineFormat,
    paced: bool,
) -> Result<RecordSender<Observation>> {
    let render = move |observation: &Observation, line: &mut Vec<u8>| match format {
        LineFormat::Json => Ok(serde_json::to_writer(line, &Record::from(observation))?),
        LineFormat::Plain => line.write_all(line::line(observation).as_bytes()),
    };
    let on_failure = if paced { OnFailure::GoOn } else { OnFailure::Fail };
    start_lines(supervisor, destination, format, paced, on_failure, render)
}

/// Starts a stage that writes what `render` makes of each record. A file that is to be replaced keeps its
/// contents until the first record, or until the run has succeeded without one.
pub(crate) fn start_lines<T: Send + Sync + 'static>(
    supervisor: &mut Supervisor,
    destination: Destination,
    format: LineFormat,
    paced: bool,
    on_failure: OnFailure,
    render: impl Fn(&T, &mut Vec<u8>) -> io::Result<()> + Send + 'static,
) -> Result<RecordSender<T>> {
    let file = destination.open().map_err(|error| Error::Input(destination.failure(&error)))?;
    let is_reopenable = file.metadata().is_ok_and(|metadata| metadata.is_file());
    let is_outdated = Arc::new(AtomicBool::new(false));
    if let (Destination::File { path, append: false }, true) = (&destination, is_reopenable) {
        is_outdated.store(true, Relaxed);
        let (path, destination, is_outdated) = (path.clone(), destination.clone(), is_outdated.clone());
        supervisor.after_success(move || {
            if is_outdated.swap(false, Relaxed) {
                File::create(path).map_err(|error| Error::Runtime(destination.failure(&error)))?;
            }
            Ok(())
        });
    }
    let handle = supervisor.handle().clone();
    let (queue, sender, records) = RecordQueue::new(format, paced, handle.clone());
    supervisor.watch_queue(queue.clone());
    let writer = Writer { destination, file: Some(file), is_reopenable, is_outdated, on_failure, handle };
    supervisor.spawn("records", StageKind::Output, move || writer.run(&queue, &records, render))?;
    Ok(sender)
}

struct Writer {
    destination: Destination,
    /// `None` from a failed write until the file is reopened.
    file: Option<File>,
    /// Only a regular file is reopened, as opening a pipe waits for a reader.
    is_reopenable: bool,
    /// Whether the file has yet to be emptied.
    is_outdated: Arc<AtomicBool>,
    on_failure: OnFailure,
    handle: PipelineHandle,
}

impl Writer {
    fn run<T>(
        mut self,
        queue: &RecordQueue<T>,
        records: &RecordReceiver<T>,
        render: impl Fn(&T, &mut Vec<u8>) -> io::Result<()>,
    ) -> Result<()> {
        let (mut line, mut reopenings, mut outcome) = (Vec::new(), 0, Ok(()));
        for record in records {
            let asked = self.handle.reopenings();
            if asked != reopenings {
                reopenings = asked;
                self.reopen();
            }
            if queue.is_abandoned() {
                self.file = None;
            }
            line.clear();
            match render(&record, &mut line).and_then(|()| self.write(&mut line)) {
                Ok(()) => {}
                // The reader has closed the pipe, as `head` does once it has enough.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.reader_may_leave() => {
                    self.handle.stop();
                    break;
                }
                Err(error) => {
                    let failure = self.destination.failure(&error);
                    if self.on_failure != OnFailure::GoOn {
                        return Err(Error::Runtime(failure));
                    }
                    tracing::error!("{failure}; the radio goes on without it");
                    (self.file, outcome) = (None, Err(Error::Runtime(failure)));
                }
            }
            self.handle
                .metrics()
                .unwritable_lines
                .add(u64::from(self.file.is_none() && !queue.is_abandoned()));
            queue.count_handled(self.file.is_some());
        }
        outcome
    }

    fn reader_may_leave(&self) -> bool {
        self.destination == Destination::Stdout || self.on_failure == OnFailure::FailUnlessReaderLeft
    }

    /// One write for each line, so that a reader never meets half of one for long.
    fn write(&mut self, line: &mut Vec<u8>) -> io::Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        if self.is_outdated.swap(false, Relaxed) && file.metadata()?.len() > 0 {
            file.set_len(0)?;
        }
        line.push(b'\n');
        file.write_all(line)
    }

    fn reopen(&mut self) {
        let (Destination::File { path, .. }, true) = (&self.destination, self.is_reopenable) else { return };
        match open_at_end(path, true) {
            Ok(file) => self.file = Some(file),
            Err(error) => tracing::error!("{}; it was not reopened", self.destination.failure(&error)),
        }
    }
}
