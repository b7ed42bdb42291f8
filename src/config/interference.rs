//! `simulation.interference`: other people's signals at the virtual radio's antenna.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check::{refuse, within, within_if_set};
use crate::capture::SampleFormat;
use crate::error::Result;

const MAX_INTERFERERS: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Interferer {
    /// An IQ capture that `replay` could read, played in a loop. Null gives a steady tone.
    pub file: Option<PathBuf>,
    /// The capture's sample type, where neither its metadata nor its name says.
    pub format: Option<String>,
    /// The capture's sample rate. Null takes it from the file or, failing that, from the radio.
    pub rate_hz: Option<f64>,
    /// Where its centre lies, from the carrier.
    pub offset_hz: f64,
    /// Its mean power at the node's antenna. A device's pilot from 2 m arrives at about -42 dBm.
    pub power_dbm: f64,
}

impl Default for Interferer {
    fn default() -> Self {
        Interferer { file: None, format: None, rate_hz: None, offset_hz: 0.0, power_dbm: -50.0 }
    }
}

impl Interferer {
    pub fn sample_format(&self) -> Result<Option<SampleFormat>> {
        let parse = |name: &String| name.parse().map_err(|error| refuse("format", error));
        self.format.as_ref().map(parse).transpose()
    }
}

pub(super) fn validate(interferers: &[Interferer]) -> Result<()> {
    if interferers.len() > MAX_INTERFERERS {
        return Err(refuse("simulation.interference", format!("list at most {MAX_INTERFERERS}")));
    }
    for (index, interferer) in interferers.iter().enumerate() {
        let path = format!("simulation.interference[{index}]");
        interferer.sample_format().map_err(|error| error.at(&path))?;
        within_if_set(&format!("{path}.rate_hz"), interferer.rate_hz, 1e3..=1e9)?;
        within(&format!("{path}.offset_hz"), interferer.offset_hz, -1e9..=1e9)?;
        within(&format!("{path}.power_dbm"), interferer.power_dbm, -200.0..=40.0)?;
    }
    Ok(())
}
