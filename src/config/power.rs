//! The `power` section.

use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check::{refuse, within};
use crate::error::Result;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Power {
    /// The mean transmit power, over all subchannels.
    pub total_w: f64,
    /// The most that one subchannel may get. Null sets no cap.
    pub subchannel_cap_w: Option<f64>,
    /// The room for the waveform's peaks, between the mean power and full scale.
    pub headroom_db: f64,
    /// What to do when every device is high: `spend` the whole power, or `back-off`.
    pub when_all_high: WhenAllHigh,
    /// The share of the power that is still sent while backing off.
    pub back_off_share: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum WhenAllHigh {
    Spend,
    BackOff,
}

impl Default for Power {
    fn default() -> Self {
        Power {
            total_w: 1.0,
            subchannel_cap_w: None,
            headroom_db: 8.0,
            when_all_high: WhenAllHigh::Spend,
            back_off_share: 0.0,
        }
    }
}

impl Power {
    pub(crate) const TOTAL_RANGE_W: RangeInclusive<f64> = 1e-12..=1e4;

    pub(super) fn validate(&self, subchannels: usize) -> Result<()> {
        within("power.total_w", self.total_w, Self::TOTAL_RANGE_W)?;
        // The pilot's own peaks need up to 3.5 dB.
        within("power.headroom_db", self.headroom_db, 3.5..=40.0)?;
        within("power.back_off_share", self.back_off_share, 0.0..=1.0)?;
        let least_w = self.total_w / subchannels as f64;
        match self.subchannel_cap_w {
            Some(cap_w) if cap_w < least_w * (1.0 - 1e-12) => Err(refuse(
                "power.subchannel_cap_w",
                format!(
                    "{subchannels} subchannels of {cap_w:?} W cannot carry {:?} W; use at least {least_w:?}, \
                     or lower power.total_w",
                    self.total_w
                ),
            )),
            _ => Ok(()),
        }
    }
}
