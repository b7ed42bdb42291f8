//! The `policy` section, and the one place where a policy's name is matched to its code.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wptd_control::policy::{Lifetime, LifetimeWithoutHistory, MaxMin, MaxRate, Mcc, Policy, Uniform};

use super::Config;
use super::check::within;
use super::harvester::{self, HarvesterConfig};
use crate::error::Result;
use crate::policy_command::{self, PolicyCommand, PolicyFault};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PolicyConfig {
    /// The objective: `mcc`, `max-rate`, `max-min`, `uniform` or `lifetime`.
    pub name: PolicyName,
    /// In `mcc`, the weight of what moderate devices harvest.
    pub c1: f64,
    /// In `mcc`, the penalty on what the best-served high device harvests.
    pub c2: f64,
    /// For how many blocks without a report a device keeps its last level before it counts as silent.
    pub hold_blocks: u32,
    /// The harvester to plan for: a name such as `p2110b`, or a table. Policies then weigh DC power. Null plans
    /// on RF power.
    pub harvester: Option<HarvesterConfig>,
    /// From `--policy-command` alone. It is never read or written with the rest, since configs and recordings
    /// are passed around.
    #[serde(skip)]
    pub command: Option<PolicyCommand>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum PolicyName {
    Mcc,
    MaxRate,
    MaxMin,
    Uniform,
    Lifetime,
}

impl PolicyName {
    pub const ALL: [PolicyName; 5] =
        [PolicyName::Uniform, PolicyName::MaxRate, PolicyName::MaxMin, PolicyName::Mcc, PolicyName::Lifetime];

    pub fn name(self) -> &'static str {
        match self {
            PolicyName::Mcc => "mcc",
            PolicyName::MaxRate => "max-rate",
            PolicyName::MaxMin => "max-min",
            PolicyName::Uniform => "uniform",
            PolicyName::Lifetime => "lifetime",
        }
    }
}

impl Default for PolicyConfig {
    fn default() -> Self {
        PolicyConfig {
            name: PolicyName::Mcc,
            c1: 0.2,
            c2: 0.1,
            hold_blocks: 10,
            harvester: None,
            command: None,
        }
    }
}

impl Config {
    /// The policy that runs: any command, with the named policy behind it.
    pub fn build_policy(&self) -> Box<dyn Policy> {
        match &self.policy.command {
            Some(command) => command.policy(self.device_names(), self.air.block_s, self.policy.build()),
            None => self.policy.build(),
        }
    }
}

impl PolicyConfig {
    /// What records, summaries and the status call the policy.
    pub fn label(&self) -> &'static str {
        if self.command.is_some() { policy_command::NAME } else { self.name.name() }
    }

    /// Why any command did not decide the last block. Outside a paced run, that is an error.
    pub fn command_fault(&self) -> Result<Option<PolicyFault>> {
        let Some(command) = &self.command else { return Ok(None) };
        command.check().map(|()| command.last_fault())
    }

    /// The named policy, before its first block.
    pub fn build(&self) -> Box<dyn Policy> {
        match self.name {
            PolicyName::Mcc => Box::new(Mcc { c1: self.c1, c2: self.c2 }),
            PolicyName::MaxRate => Box::new(MaxRate),
            PolicyName::MaxMin => Box::new(MaxMin),
            PolicyName::Uniform => Box::new(Uniform),
            PolicyName::Lifetime => Box::new(Lifetime::default()),
        }
    }

    /// The policy for problems that have nothing to do with each other, as those of `allocate`.
    pub fn build_without_history(&self) -> Box<dyn Policy> {
        if self.name == PolicyName::Lifetime { Box::new(LifetimeWithoutHistory) } else { self.build() }
    }

    /// Whether a reload from `old` must build the policy anew, which forgets its history.
    pub fn replaces(&self, old: &PolicyConfig) -> bool {
        self.name != old.name || (self.name == PolicyName::Mcc && self != old)
    }

    /// Whether devices answer the pilot under this policy.
    pub fn asks_for_reports(&self) -> bool {
        self.command.is_some() || self.build().asks_for_reports()
    }

    /// Whether choosing this policy turns on the fine battery reading in simulated devices.
    pub fn asks_for_fine_readings(&self) -> bool {
        self.name == PolicyName::Lifetime
    }

    pub(super) fn validate(&self) -> Result<()> {
        within("policy.c1", self.c1, 0.0..=1e6)?;
        within("policy.c2", self.c2, 0.0..=1e6)?;
        harvester::validate("policy.harvester", &self.harvester)?;
        within("policy.hold_blocks", self.hold_blocks, 0..=1_000_000)
    }
}
