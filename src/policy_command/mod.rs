//! A policy in another program: `--policy-command`. It gets one line of JSON for each block, and answers with one.
//!
//! Its plans pass through the limits like any other. For a block that it fails to answer, the config's policy
//! decides. A paced run counts that and goes on; any other asks [`PolicyCommand::check`], and fails.

mod answer;
mod process;
mod question;
mod session;

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use wptd_control::{Estimate, Plan, Planner, Policy};

use self::answer::Answer;
use self::question::Question;
use self::session::Session;
use crate::error::{Error, Result};

/// What records, summaries and plots call the policy.
pub const NAME: &str = "command";

/// Why a block was left to the config's policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PolicyFault {
    Late,
    Malformed,
    Dead,
}

impl PolicyFault {
    pub const ALL: [PolicyFault; 3] = [PolicyFault::Late, PolicyFault::Malformed, PolicyFault::Dead];

    pub fn name(self) -> &'static str {
        match self {
            PolicyFault::Late => "late",
            PolicyFault::Malformed => "malformed",
            PolicyFault::Dead => "dead",
        }
    }
}

/// A fault, and what the user is told of it.
#[derive(Clone, Debug)]
struct Failure {
    fault: PolicyFault,
    message: String,
}

/// One process of the user's program. Clones share it, and it starts with its first block at the latest.
#[derive(Clone)]
pub struct PolicyCommand {
    program: Arc<Program>,
    session: Arc<Mutex<Session>>,
}

/// What all processes of one `--policy-command` share.
#[derive(Default)]
struct Program {
    /// For `sh -c`.
    text: String,
    /// How long an answer may take. `None` waits for ever.
    timeout: Option<Duration>,
    is_paced: bool,
    is_stopping: AtomicBool,
    faults: [AtomicU64; PolicyFault::ALL.len()],
    /// The first failure outside a paced run.
    error: OnceLock<String>,
    has_warned_of_limits: AtomicBool,
    has_warned_of_keys: AtomicBool,
}

impl PolicyCommand {
    pub fn new(text: &str, timeout: Option<Duration>, is_paced: bool) -> PolicyCommand {
        let program = Program { text: text.into(), timeout, is_paced, ..Program::default() };
        PolicyCommand { program: Arc::new(program), session: Arc::default() }
    }

    /// The shell command, as the user wrote it.
    pub fn text(&self) -> &str {
        &self.program.text
    }

    /// Another process of the same program, so that a run knows nothing of the others. A failure of one ends all.
    pub fn for_new_run(&self) -> PolicyCommand {
        PolicyCommand { program: self.program.clone(), session: Arc::default() }
    }

    /// Starts the process now, so that it loads while the radio or the capture is opened.
    pub fn start(&self) {
        self.session().start(&self.program);
    }

    /// Ends any wait for an answer, as the run is being stopped.
    pub fn stop_waiting(&self) {
        self.program.is_stopping.store(true, Relaxed);
    }

    /// Closes the program's input, gives it a moment to save its work, and then kills what is left of it.
    pub fn finish(&self) {
        self.session().finish();
    }

    /// Fails if the program has failed outside a paced run.
    pub fn check(&self) -> Result<()> {
        self.program.error.get().map_or(Ok(()), |message| Err(Error::Runtime(message.clone())))
    }

    /// Why the config's policy decided the last block, if it did.
    pub fn last_fault(&self) -> Option<PolicyFault> {
        self.session().last_fault
    }

    /// How many blocks have been left to the config's policy because of `fault`.
    pub fn count(&self, fault: PolicyFault) -> u64 {
        self.program.faults[fault as usize].load(Relaxed)
    }

    /// The program as a policy for the devices `names`, with `fallback` behind it.
    pub fn policy(&self, names: Vec<String>, block_s: f64, fallback: Box<dyn Policy>) -> Box<dyn Policy> {
        Box::new(CommandPolicy { command: self.clone(), names, block_s, fallback })
    }

    fn session(&self) -> MutexGuard<'_, Session> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl PartialEq for PolicyCommand {
    fn eq(&self, other: &PolicyCommand) -> bool {
        self.text() == other.text()
    }
}

impl fmt::Debug for PolicyCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PolicyCommand").field(&self.text()).finish()
    }
}

impl Program {
    fn note(&self, block: u64, Failure { fault, message }: Failure) {
        let is_first = self.faults[fault as usize].fetch_add(1, Relaxed) == 0;
        if self.is_stopping.load(Relaxed) && fault == PolicyFault::Late {
            return;
        }
        if !self.is_paced {
            self.error.get_or_init(|| format!("--policy-command, block {block}: {message}"));
        } else if is_first {
            tracing::warn!(
                block,
                "--policy-command: {message}; the config's policy takes over (further ones are only counted)"
            );
        }
    }

    /// Says once what was not taken as it was written.
    fn warn_of_changes(&self, block: u64, answer: &Answer) {
        if let Some(key) = &answer.unknown_key
            && !self.has_warned_of_keys.swap(true, Relaxed)
        {
            tracing::warn!(block, "--policy-command: the key {key} of its answers is not used");
        }
        if let Some(excess) = &answer.excess
            && !self.has_warned_of_limits.swap(true, Relaxed)
        {
            tracing::warn!(block, "--policy-command: {excess} (further cuts are not logged)");
        }
    }
}

struct CommandPolicy {
    command: PolicyCommand,
    names: Vec<String>,
    block_s: f64,
    fallback: Box<dyn Policy>,
}

impl Policy for CommandPolicy {
    fn plan(&mut self, devices: &[Estimate], planner: &mut Planner) -> Plan {
        let (program, limits) = (&self.command.program, *planner.limits());
        let mut session = self.command.session();
        let block = session.next_block();
        let question = || Question::new(block, self.block_s, &limits, &self.names, devices).line();
        match session.ask(program, question, |line| Answer::parse(line, &limits)) {
            Ok(answer) => {
                program.warn_of_changes(block, &answer);
                answer.plan
            }
            Err(failure) => {
                program.note(block, failure);
                self.fallback.plan(devices, planner)
            }
        }
    }
}
