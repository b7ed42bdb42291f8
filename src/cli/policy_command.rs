//! The flags that put the user's own program in the policy's place.

use std::time::Duration;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::pipeline::meters::DECISION_LEAD_S;
use crate::policy_command::PolicyCommand;

/// Enough to import a large library, and short enough that a missing flush is noticed.
const UNPACED_TIMEOUT_S: f64 = 20.0;
/// In a paced run, the usual and the largest share of a block that an answer may take. The rest is for the
/// config's policy, should it have to take over.
const PACED_SHARE: f64 = 0.4;
const MOST_PACED_SHARE: f64 = 0.7;

#[derive(Clone, Debug, Default, clap::Args)]
pub(super) struct PolicyArgs {
    /// A shell command that is the policy: it reads a line of JSON for each block, and answers with one
    #[arg(long, value_name = "COMMAND", value_hint = clap::ValueHint::CommandString)]
    policy_command: Option<String>,
    /// How long each answer may take; 0 waits for ever [default: 20, or 40 % of a block in a paced run]
    #[arg(long, value_name = "SECONDS", requires = "policy_command", value_parser = crate::units::parse::seconds)]
    policy_timeout: Option<f64>,
}

impl PolicyArgs {
    /// The command, if one was given. Its process has not started yet.
    pub fn command(&self, config: &Config, is_paced: bool) -> Result<Option<PolicyCommand>> {
        let Some(text) = &self.policy_command else { return Ok(None) };
        if text.trim().is_empty() {
            return Err(Error::Input(
                "--policy-command is empty; name a program, as in 'python3 mine.py'".into(),
            ));
        }
        let block_s = config.air.block_s.min(if config.has_meters() { DECISION_LEAD_S } else { 1.0 });
        let (usual_s, most_s) = if is_paced {
            (PACED_SHARE * block_s, MOST_PACED_SHARE * block_s)
        } else {
            (UNPACED_TIMEOUT_S, 1e9)
        };
        let timeout_s = self.policy_timeout.unwrap_or(usual_s);
        let most_s = crate::units::whole_nanoseconds(most_s);
        if !(0.0..=most_s).contains(&timeout_s) || (is_paced && timeout_s == 0.0) {
            let reason = if is_paced { ", as a paced run must decide every block in time" } else { "" };
            return Err(Error::Input(format!(
                "--policy-timeout is {timeout_s} s; give up to {most_s} s{reason}"
            )));
        }
        let timeout = (timeout_s > 0.0).then(|| Duration::from_secs_f64(timeout_s));
        Ok(Some(PolicyCommand::new(text, timeout, is_paced)))
    }

    /// Gives `config` the command for one run, and starts it. It ends when what is returned is dropped.
    pub fn start(&self, config: &mut Config, is_paced: bool) -> Result<RunningCommand> {
        config.policy.command = self.command(config, is_paced)?;
        config.policy.command.iter().for_each(PolicyCommand::start);
        Ok(RunningCommand(config.policy.command.clone()))
    }
}

/// Threads that outlive a run hold its config, so the command's end cannot wait for the last of them.
pub(super) struct RunningCommand(Option<PolicyCommand>);

impl Drop for RunningCommand {
    fn drop(&mut self) {
        if let Some(command) = &self.0 {
            command.stop_waiting();
            command.finish();
        }
    }
}
