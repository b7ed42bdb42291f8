//! Questions and answers in lockstep. One question at most is open, so an answer is never taken for another block's.

use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_channel::RecvTimeoutError;

use super::process::{MAX_LINE_BYTES, Process};
use super::{Failure, PolicyFault, Program};
use crate::text::excerpt;

/// How long a program gets to end once its input has closed.
const EXIT_PATIENCE: Duration = Duration::from_secs(3);
/// The same for one that has closed its output in a paced run, where the block cannot wait.
const PACED_EXIT_PATIENCE: Duration = Duration::from_millis(5);
/// How often a long wait looks whether the run is being stopped.
const STOP_POLL: Duration = Duration::from_millis(200);
/// Before each question, up to this many stray lines are passed over.
const MAX_STRAY_LINES: usize = 64;
/// After a line that is no answer, the real one may yet follow. It is awaited this long before the next question.
const DOUBT: Duration = Duration::from_secs(1);

/// Whether the answer to an earlier block is still to come.
#[derive(Clone, Copy, Default)]
enum Owed {
    #[default]
    No,
    Yes,
    /// Something else was printed at this time, either in its place or before it.
    Perhaps(Instant),
}

impl Owed {
    fn take_in(&mut self, line: &[u8]) {
        let has = |key: &[u8]| line.windows(key.len()).any(|window| window == key);
        *self = match *self {
            _ if has(br#""power_w""#) || has(br#""slots""#) => Owed::No,
            Owed::Yes => Owed::Perhaps(Instant::now()),
            other => other,
        };
    }
}

#[derive(Default)]
enum State {
    #[default]
    Unstarted,
    Running(Process),
    Ended(Failure),
}

#[derive(Default)]
pub(super) struct Session {
    state: State,
    blocks: u64,
    owed: Owed,
    pub last_fault: Option<PolicyFault>,
}

fn failure(fault: PolicyFault, message: impl Into<String>) -> Failure {
    Failure { fault, message: message.into() }
}

impl Session {
    pub fn start(&mut self, program: &Program) {
        if matches!(self.state, State::Unstarted) {
            self.state = match Process::start(&program.text, program.is_paced) {
                Ok(process) => State::Running(process),
                Err(error) => State::Ended(failure(PolicyFault::Dead, format!("cannot start it: {error}"))),
            };
        }
    }

    /// Counts a block, and returns its number.
    pub fn next_block(&mut self) -> u64 {
        self.blocks += 1;
        self.blocks - 1
    }

    pub fn ask<T>(
        &mut self,
        program: &Program,
        question: impl FnOnce() -> Vec<u8>,
        parse: impl FnOnce(&[u8]) -> Result<T, String>,
    ) -> Result<T, Failure> {
        self.start(program);
        let answer = match &self.state {
            State::Ended(failure) => Err(failure.clone()),
            State::Unstarted => Err(failure(PolicyFault::Dead, "it has not started")),
            State::Running(process) => exchange(process, program, &mut self.owed, question)
                .and_then(|line| parse(&line).map_err(|problem| failure(PolicyFault::Malformed, problem))),
        };
        self.last_fault = answer.as_ref().err().map(|failure| failure.fault);
        answer.map_err(|failure| self.explain(program, failure))
    }

    /// Adds how the program ended, and outside a paced run what it last said.
    fn explain(&mut self, program: &Program, mut failure: Failure) -> Failure {
        let State::Running(process) = &mut self.state else { return failure };
        if failure.fault == PolicyFault::Dead {
            let patience = if program.is_paced { PACED_EXIT_PATIENCE } else { EXIT_PATIENCE };
            failure.message = ending(process.close(patience));
        }
        let messages = if program.is_paced { Vec::new() } else { process.last_messages() };
        if !messages.is_empty() {
            failure.message += &format!(". Its last words:\n  {}", messages.join("\n  "));
        }
        if failure.fault == PolicyFault::Dead {
            self.state = State::Ended(failure.clone());
        }
        failure
    }

    pub fn finish(&mut self) {
        let ended = State::Ended(failure(PolicyFault::Dead, "the run has ended"));
        if let State::Running(mut process) = std::mem::replace(&mut self.state, ended) {
            // One that is behind or confused may well hang, so it gets less time.
            process.close(if self.last_fault.is_some() { STOP_POLL } else { EXIT_PATIENCE });
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.finish();
    }
}

/// Sends the question, and returns the line that answers it.
fn exchange(
    process: &Process,
    program: &Program,
    owed: &mut Owed,
    question: impl FnOnce() -> Vec<u8>,
) -> Result<Vec<u8>, Failure> {
    let (started, dead) = (Instant::now(), || failure(PolicyFault::Dead, ""));
    for _ in 0..MAX_STRAY_LINES {
        match process.lines.try_recv() {
            Ok(line) if program.is_paced || !matches!(owed, Owed::No) => owed.take_in(&line),
            Ok(line) => {
                let line = excerpt(String::from_utf8_lossy(&line).trim());
                let problem = format!(
                    "it printed `{line}` unasked; print one line for each line read, and all else to standard error"
                );
                return Err(failure(PolicyFault::Malformed, problem));
            }
            Err(error) if error.is_disconnected() => return Err(dead()),
            Err(_) => break,
        }
        if program.timeout.is_some_and(|timeout| started.elapsed() > timeout / 2) {
            break;
        }
    }
    match *owed {
        Owed::Yes => return Err(failure(PolicyFault::Late, "it has yet to answer an earlier block")),
        Owed::Perhaps(since) if since.elapsed() < DOUBT => {
            return Err(failure(PolicyFault::Malformed, "it printed something other than an answer"));
        }
        _ => {}
    }
    // If the program has closed its input, the wait shows whether it has ended or hangs.
    let was_asked = process.send(question());
    *owed = if was_asked { Owed::Yes } else { Owed::No };
    loop {
        let left = program.timeout.map_or(STOP_POLL, |timeout| timeout.saturating_sub(started.elapsed()));
        match process.lines.recv_timeout(left.min(STOP_POLL)) {
            Ok(line) => {
                owed.take_in(&line);
                return if line.len() as u64 >= MAX_LINE_BYTES {
                    let problem = format!("it printed a line of over {} MiB", MAX_LINE_BYTES >> 20);
                    Err(failure(PolicyFault::Malformed, problem))
                } else if was_asked {
                    Ok(line)
                } else {
                    Err(failure(PolicyFault::Malformed, "it prints without reading its input"))
                };
            }
            Err(RecvTimeoutError::Disconnected) => return Err(dead()),
            Err(RecvTimeoutError::Timeout) => {
                let is_overdue = program.timeout.is_some_and(|timeout| started.elapsed() >= timeout);
                if is_overdue || program.is_stopping.load(Relaxed) {
                    return Err(failure(PolicyFault::Late, lateness(program)));
                }
            }
        }
    }
}

fn lateness(program: &Program) -> String {
    let timeout = humantime::format_duration(program.timeout.unwrap_or_default());
    if program.is_paced {
        format!("no answer came within {timeout}, as is usual while a program starts")
    } else {
        format!(
            "no answer came within {timeout}; end each answer with a newline and flush it, or raise --policy-timeout"
        )
    }
}

fn ending(status: Option<ExitStatus>) -> String {
    match status {
        Some(status) if status.success() => {
            "it ended without an answer; it must answer until its input ends".into()
        }
        Some(status) => format!("it ended without an answer ({status})"),
        None => "it closed its output without an answer".into(),
    }
}
