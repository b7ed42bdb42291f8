//! The `safety` section.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check::{refuse, within};
use crate::error::Result;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Safety {
    /// The lower and upper edge of the band that you may use. Subchannels or a real radio's oscillator outside it
    /// are refused. The mirror image that IQ imbalance makes gets only a warning.
    pub band_hz: [f64; 2],
    /// The transmit antenna's gain, for the EIRP and the exposure distance that `check` prints.
    pub antenna_gain_dbi: f64,
}

impl Default for Safety {
    fn default() -> Self {
        Safety { band_hz: [902e6, 928e6], antenna_gain_dbi: 4.0 }
    }
}

impl Safety {
    /// Whether an emission of `width_hz` around `center_hz` lies inside the band.
    pub fn holds(&self, center_hz: f64, width_hz: f64) -> bool {
        self.band_hz[0] <= center_hz - width_hz / 2.0 && center_hz + width_hz / 2.0 <= self.band_hz[1]
    }

    pub(super) fn validate(&self) -> Result<()> {
        let [lower_hz, upper_hz] = self.band_hz;
        if lower_hz < 0.0 || upper_hz <= lower_hz {
            return Err(refuse(
                "safety.band_hz",
                "that is no band; write [lower, upper], as in [902e6, 928e6]",
            ));
        }
        within("safety.antenna_gain_dbi", self.antenna_gain_dbi, -200.0..=60.0)
    }
}
