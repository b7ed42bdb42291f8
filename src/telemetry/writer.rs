//! Writes a line for every block, on a thread of its own so that a slow reader holds up nothing else.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};

use super::record::Record;
use super::{Observation, table};
use crate::error::{Error, Result};
use crate::pipeline::{Controls, Crew, Duty, Outlet};
use crate::text::printable;

/// 25 seconds of blocks.
const LINE_QUEUE: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Stdout,
    File { path: PathBuf, append: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineFormat {
    Json,
    Plain,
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
                format!("cannot write {}: {error}", printable(&path.to_string_lossy()))
            }
        }
    }

    fn open(&self) -> io::Result<File> {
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
fn open_at_end(path: &Path, keeps_contents: bool) -> io::Result<File> {
    let mut file = File::options().append(true).create(true).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() || metadata.len() == 0 {
        return Ok(file);
    }
    let mut last = [b'\n'];
    if !keeps_contents {
        file.set_len(0)?;
    } else if File::open(path).and_then(|file| file.read_at(&mut last, metadata.len() - 1)).is_ok()
        && last != [b'\n']
    {
        // A power cut or a full disk tore the last line, which must not spoil the next.
        file.write_all(b"\n")?;
    }
    Ok(file)
}

pub fn start_writer(
    crew: &mut Crew,
    destination: Destination,
    format: LineFormat,
    paced: bool,
) -> Result<Outlet<Arc<Observation>>> {
    let file = destination.open().map_err(|error| Error::Input(destination.failure(&error)))?;
    let (sender, observations) = bounded(LINE_QUEUE);
    let controls = crew.controls().clone();
    let writer = Writer {
        is_reopenable: file.metadata().is_ok_and(|metadata| metadata.is_file()),
        file: Some(file),
        destination,
        format,
        paced,
        names: controls.config().device_names().iter().map(|name| printable(name)).collect(),
        controls,
    };
    crew.spawn("records", Duty::Output, move || writer.run(&observations))?;
    Ok(Outlet::new(sender, paced))
}

struct Writer {
    destination: Destination,
    /// `None` from a failed write until the file is reopened.
    file: Option<File>,
    /// A pipe is not: opening one waits for a reader.
    is_reopenable: bool,
    format: LineFormat,
    paced: bool,
    names: Vec<String>,
    controls: Controls,
}

impl Writer {
    fn run(mut self, observations: &Receiver<Arc<Observation>>) -> Result<()> {
        let (mut line, mut reopenings, mut outcome) = (Vec::new(), 0, Ok(()));
        for observation in observations {
            let asked = self.controls.reopenings();
            if std::mem::replace(&mut reopenings, asked) != asked {
                self.reopen();
            }
            match self.write(&observation, &mut line) {
                Ok(()) => {}
                // The reader has all it wants, as `head` does.
                Err(error)
                    if error.kind() == io::ErrorKind::BrokenPipe
                        && self.destination == Destination::Stdout =>
                {
                    self.controls.stop();
                    break;
                }
                Err(error) => {
                    let failure = self.destination.failure(&error);
                    if !self.paced {
                        return Err(Error::Runtime(failure));
                    }
                    tracing::error!("{failure}; the radio goes on without it");
                    (self.file, outcome) = (None, Err(Error::Runtime(failure)));
                }
            }
            let meters = self.controls.meters();
            meters.dropped_records.add(u64::from(self.file.is_none()));
            meters.handled_records.add(1);
        }
        outcome
    }

    /// One write for each line, so that a reader never meets half of one for long.
    fn write(&mut self, observation: &Observation, line: &mut Vec<u8>) -> io::Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        line.clear();
        match self.format {
            LineFormat::Json => serde_json::to_writer(&mut *line, &Record::from(observation))?,
            LineFormat::Plain => line.extend_from_slice(table::line(observation, &self.names).as_bytes()),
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
