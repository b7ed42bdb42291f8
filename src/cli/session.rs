//! What the commands that run a pipeline share: signals, records and the summary.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};

use crate::config::RadioKind;
use crate::error::{Error, Result};
use crate::pipeline::{Controls, Crew};
use crate::telemetry::{Audience, Destination, LineFormat, logging, start_writer};
use crate::text::printable;

/// How long the summary waits for a reader that has stopped reading.
const PRINT_PATIENCE: Duration = Duration::from_secs(2);

/// The supervisor's runtime. From now on, signals that would kill the process stop the pipeline in good order.
pub(super) fn runtime(controls: &Controls) -> Result<Runtime> {
    let failure = |error| Error::Runtime(format!("cannot start the supervisor: {error}"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failure)?;
    // With a handler in place, a write past the file size limit fails as on a full disk.
    drop(runtime.block_on(async { signal(SignalKind::from_raw(libc::SIGXFSZ)) }).map_err(failure)?);
    let mut stopping =
        vec![libc::SIGINT, libc::SIGTERM, libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2, libc::SIGXCPU];
    if controls.config().radio.kind == RadioKind::Soapy {
        // A suspended process would leave a HackRF transmitting.
        stopping.push(libc::SIGTSTP);
    }
    for kind in stopping.into_iter().map(SignalKind::from_raw) {
        let mut arrivals = runtime.block_on(async { signal(kind) }).map_err(failure)?;
        let controls = controls.clone();
        runtime.spawn(async move {
            arrivals.recv().await;
            controls.stop();
            tracing::info!("stopping");
        });
    }
    Ok(runtime)
}

/// Where `--jsonl` sends the block records, which decides where the summary goes.
pub(super) struct Records(Option<Destination>);

impl Records {
    /// `kept` are files that the records must not replace.
    pub fn new(jsonl: Option<&Path>, kept: &[PathBuf]) -> Result<Records> {
        let destination = jsonl.map(Destination::new);
        if let Some(Destination::File { path, .. }) = &destination
            && kept.iter().any(|kept| is_same_file(kept, path))
        {
            let path = printable(&path.to_string_lossy());
            return Err(Error::Input(format!(
                "--jsonl would overwrite {path}, which is in use; name another file"
            )));
        }
        Ok(Records(destination))
    }

    /// Adds to the file rather than replace it.
    pub fn keep_earlier(&mut self) {
        if let Some(Destination::File { append, .. }) = &mut self.0 {
            *append = true;
        }
    }

    pub fn takes_stdout(&self) -> bool {
        self.0 == Some(Destination::Stdout)
    }

    /// Starts the writer of the records and, if asked, that of a plain line a block on standard output.
    pub fn start(&self, crew: &mut Crew, plain_lines: bool, paced: bool) -> Result<Audience> {
        let json = self.0.clone().map(|destination| (destination, LineFormat::Json));
        let plain = plain_lines.then_some((Destination::Stdout, LineFormat::Plain));
        let writers = json.into_iter().chain(plain).map(|(to, format)| start_writer(crew, to, format, paced));
        Ok(Audience { writers: writers.collect::<Result<_>>()?, ..Audience::default() })
    }

    /// Prints to standard output, or to standard error if the records have that.
    pub fn print_summary(&self, text: String) {
        logging::flush();
        let to_stderr = self.takes_stdout();
        let (done, printed) = crossbeam_channel::bounded::<()>(0);
        std::thread::spawn(move || {
            if to_stderr {
                logging::print(tracing::Level::INFO, &text);
            } else {
                let _ = super::print(&(text + "\n"));
            }
            drop(done);
        });
        let _ = printed.recv_timeout(PRINT_PATIENCE);
    }
}

/// Whether two paths lead to one file, be it there already or not.
pub(super) fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    let folder = |path: &Path| identity(std::path::absolute(path).ok()?.parent()?);
    match (identity(a), identity(b)) {
        (None, None) => a.file_name() == b.file_name() && folder(a) == folder(b),
        (a, b) => a == b,
    }
}
