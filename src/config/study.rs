//! The `study` section.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check::within;
use crate::error::Result;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Study {
    /// For how long devices harvest: the whole `block`, as in the paper, or the `real` airtime.
    pub harvest_time: Accounting,
    /// For how long a device pays for a pilot: the whole `block`, as in the paper, or its `real` slot.
    pub pilot_time: Accounting,
    /// A run in which no device has run empty by this time ends, and is counted apart.
    pub horizon_h: f64,
    /// How long every run goes on after its first outage, to measure the share of time that devices hibernate.
    /// With 0, only the first run goes on, for 36,000 blocks.
    pub after_outage_h: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Accounting {
    Block,
    Real,
}

impl Default for Study {
    fn default() -> Self {
        Study {
            harvest_time: Accounting::Block,
            pilot_time: Accounting::Block,
            horizon_h: 100.0,
            after_outage_h: 0.0,
        }
    }
}

impl Study {
    pub(super) fn validate(&self) -> Result<()> {
        within("study.horizon_h", self.horizon_h, 1e-6..=1e6)?;
        within("study.after_outage_h", self.after_outage_h, 0.0..=1e6)
    }
}
