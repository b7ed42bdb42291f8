//! Writes a line for every block, on a thread of its own so that a slow reader holds up nothing else.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};

use super::record::Record;
use super::{Observation, table};
use crate::error::{Error, Result};
use crate::pipeline::{Crew, Duty, Outlet};
use crate::text::printable;

/// 25 seconds of blocks.
const LINE_QUEUE: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Stdout,
    File(PathBuf),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineFormat {
    Json,
    Plain,
}

impl Destination {
    /// `-` is standard output.
    pub fn new(path: &Path) -> Destination {
        if path == Path::new("-") { Destination::Stdout } else { Destination::File(path.into()) }
    }

    fn name(&self) -> String {
        match self {
            Destination::Stdout => "standard output".into(),
            Destination::File(path) => printable(&path.to_string_lossy()),
        }
    }

    fn open(&self) -> Result<File> {
        match self {
            // A handle of its own, so that a blocked write holds no lock that the process's exit needs.
            Destination::Stdout => {
                std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned().map(File::from)
            }
            Destination::File(path) => File::create(path),
        }
        .map_err(|error| Error::Input(format!("cannot write {}: {error}", self.name())))
    }
}

pub fn start_writer(
    crew: &mut Crew,
    destination: Destination,
    format: LineFormat,
    paced: bool,
) -> Result<Outlet<Arc<Observation>>> {
    let out = BufWriter::new(destination.open()?);
    let (sender, observations) = bounded(LINE_QUEUE);
    let controls = crew.controls().clone();
    let names: Vec<String> = controls.config().device_names().iter().map(|name| printable(name)).collect();
    crew.spawn("records", Duty::Output, move || match write_lines(out, &observations, format, &names) {
        Ok(()) => Ok(()),
        // The reader has all it wants, as `head` does.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            controls.stop();
            Ok(())
        }
        Err(error) => {
            let failure = format!("cannot write {}: {error}", destination.name());
            if paced {
                tracing::error!("{failure}; the radio goes on without it");
                observations.iter().for_each(|_| controls.meters().dropped_records.add(1));
            }
            Err(Error::Runtime(failure))
        }
    })?;
    Ok(Outlet::new(sender, paced))
}

fn write_lines(
    mut out: impl Write,
    observations: &Receiver<Arc<Observation>>,
    format: LineFormat,
    names: &[String],
) -> io::Result<()> {
    let mut line = Vec::new();
    for observation in observations {
        line.clear();
        match format {
            LineFormat::Json => serde_json::to_writer(&mut line, &Record::from(&*observation))?,
            LineFormat::Plain => line.extend_from_slice(table::line(&observation, names).as_bytes()),
        }
        line.push(b'\n');
        out.write_all(&line)?;
        if observations.is_empty() {
            out.flush()?;
        }
    }
    out.flush()
}
