//! The program's process. Each of its three pipes has a thread, so that nothing it does can block the caller.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStderr, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::text::printable;

/// Room for 4,096 slots on 8 antennas.
pub(super) const MAX_LINE_BYTES: u64 = 2 << 20;
/// A longer line on standard error is logged in pieces.
const MAX_MESSAGE_BYTES: u64 = 2000;
/// How many of its last lines on standard error an error quotes.
const QUOTED_LINES: usize = 4;
/// In a paced run, a flood of messages is slowed to one in this time, so that it cannot take the radio's core.
const PACED_MESSAGE_PAUSE: Duration = Duration::from_millis(1);
const EXIT_POLL: Duration = Duration::from_millis(1);

pub(super) struct Process {
    shell: Child,
    /// Leads the program's process group, and kills that group once its own input closes. So nothing outlives
    /// wptd, however wptd ends, and a Ctrl-C for wptd does not reach the program.
    guard: Child,
    questions: Option<Sender<Vec<u8>>>,
    /// The lines of standard output that are not blank. One of [`MAX_LINE_BYTES`] was cut short.
    pub lines: Receiver<Vec<u8>>,
    messages: Arc<Mutex<VecDeque<String>>>,
    /// Closes when standard error does.
    messages_ended: Receiver<()>,
}

impl Process {
    pub fn start(text: &str, is_paced: bool) -> io::Result<Process> {
        let mut guard = shell("read _; kill -s KILL 0").process_group(0).stdout(Stdio::null()).spawn()?;
        let started = shell(text)
            .process_group(guard.id() as i32)
            // Python would keep each answer in a buffer, which is the commonest cause of a hang.
            .env("PYTHONUNBUFFERED", "1")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let mut shell = started.inspect_err(|_| drop(guard.wait()))?;
        let pipes = (shell.stdin.take(), shell.stdout.take(), shell.stderr.take());
        let ((questions, asked), (printed, lines), (ended, messages_ended)) =
            (bounded(1), bounded(1), bounded(0));
        let messages = Arc::<Mutex<_>>::default();
        let process = Process {
            shell,
            guard,
            questions: Some(questions),
            lines,
            messages: messages.clone(),
            messages_ended,
        };
        let (Some(mut input), Some(output), Some(errors)) = pipes else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        spawn(move || drop(asked.iter().try_for_each(|line: Vec<u8>| input.write_all(&line))))?;
        spawn(move || read_lines(output, &printed))?;
        spawn(move || {
            log_messages(errors, &messages, is_paced);
            drop(ended);
        })?;
        Ok(process)
    }

    /// Returns false if the program has stopped reading.
    pub fn send(&self, line: Vec<u8>) -> bool {
        self.questions.as_ref().is_some_and(|questions| questions.try_send(line).is_ok())
    }

    /// Closes the program's input, and waits up to `patience` for it to end and for its last messages.
    pub fn close(&mut self, patience: Duration) -> Option<ExitStatus> {
        self.questions = None;
        let deadline = Instant::now() + patience;
        loop {
            // A program that prints its results must not block on a full pipe.
            while Instant::now() < deadline && self.lines.recv_timeout(EXIT_POLL).is_ok() {}
            match self.shell.try_wait() {
                Ok(None) if Instant::now() < deadline => std::thread::sleep(EXIT_POLL),
                status => {
                    // A child that it left behind would hold standard error open.
                    self.guard.stdin = None;
                    let _ = self.messages_ended.recv_deadline(deadline);
                    return status.ok().flatten();
                }
            }
        }
    }

    /// Its last lines on standard error.
    pub fn last_messages(&self) -> Vec<String> {
        self.messages.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Waiting closes the guard's input first.
        let _ = self.guard.wait();
        let _ = self.shell.kill();
        let _ = self.shell.wait();
    }
}

fn shell(text: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", text]).stdin(Stdio::piped());
    // The program must not speak to the service manager in wptd's name.
    command.env_remove("NOTIFY_SOCKET");
    command
}

fn spawn(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name("policy".into()).spawn(work).map(drop)
}

/// The next line, or its first `limit` bytes.
fn read_line(input: &mut impl BufRead, limit: u64) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    input.take(limit).read_until(b'\n', &mut line).ok().filter(|&count| count > 0).map(|_| line)
}

fn read_lines(output: impl Read, lines: &Sender<Vec<u8>>) {
    let mut output = BufReader::new(output);
    while let Some(line) = read_line(&mut output, MAX_LINE_BYTES) {
        if !line.trim_ascii().is_empty() && lines.send(line).is_err() {
            return;
        }
    }
}

fn log_messages(errors: ChildStderr, last: &Mutex<VecDeque<String>>, is_paced: bool) {
    let mut errors = BufReader::new(errors);
    while let Some(line) = read_line(&mut errors, MAX_MESSAGE_BYTES) {
        let message = printable(String::from_utf8_lossy(&line).trim_end());
        if !message.is_empty() {
            tracing::info!("policy: {message}");
            let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
            last.push_back(message);
            if last.len() > QUOTED_LINES {
                last.pop_front();
            }
        }
        if is_paced {
            std::thread::sleep(PACED_MESSAGE_PAUSE);
        }
    }
}
