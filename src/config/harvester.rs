//! A harvester in the config: a table of efficiencies, or the name of a part whose table wptd knows.

use std::fmt;

use schemars::JsonSchema;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use wptd_control::Harvester;

use super::Config;
use super::check::{refuse, within};
use crate::error::Result;
use crate::text::excerpt;

const MAX_POINTS: usize = 1000;

/// `[input_dbm, efficiency]` near 915 MHz, as tabulated in github.com/AMBIENT-6G/dataset-harvesters: two Powercast
/// parts by their datasheets, and one P2110B as that project measured it. No table is the perfect harvester.
const PARTS: [(&str, &[[f64; 2]]); 4] = [
    (
        "p2110b",
        &[
            [-12.0, 0.08],
            [-10.0, 0.35],
            [-8.0, 0.5],
            [-6.0, 0.55],
            [-4.0, 0.54],
            [0.0, 0.59],
            [4.0, 0.62],
            [10.0, 0.48],
        ],
    ),
    (
        "p2110b-measured",
        &[
            [-12.0, 0.002],
            [-10.0, 0.003],
            [-8.0, 0.004],
            [-6.0, 0.05],
            [-4.0, 0.21],
            [0.0, 0.39],
            [4.0, 0.48],
            [10.0, 0.4],
        ],
    ),
    ("p1110b", &[[-4.0, 0.26], [0.0, 0.6], [4.0, 0.56], [10.0, 0.68], [20.0, 0.53]]),
    ("linear", &[]),
];

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum HarvesterConfig {
    /// `p2110b`, `p2110b-measured`, `p1110b` or `linear`.
    Name(String),
    /// Points `[input_dbm, efficiency]`, with rising input and efficiency from 0 to 1. The harvester gives nothing
    /// below the first point, and no more power above the last.
    Table(Vec<[f64; 2]>),
}

/// Written out, since serde's untagged enums do not say what is wrong with a table.
impl<'de> Deserialize<'de> for HarvesterConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct NameOrTable;

        impl<'de> Visitor<'de> for NameOrTable {
            type Value = HarvesterConfig;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name such as \"p2110b\", or a list of points [input_dbm, efficiency]")
            }

            fn visit_str<E>(self, name: &str) -> std::result::Result<Self::Value, E> {
                Ok(HarvesterConfig::Name(name.into()))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, points: A) -> std::result::Result<Self::Value, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(points)).map(HarvesterConfig::Table)
            }
        }

        deserializer.deserialize_any(NameOrTable)
    }
}

impl HarvesterConfig {
    pub fn curve(&self) -> Harvester {
        self.points().and_then(Harvester::from_table).unwrap_or_default()
    }

    /// `None` for an unknown name.
    fn points(&self) -> Option<&[[f64; 2]]> {
        match self {
            HarvesterConfig::Name(name) => {
                PARTS.iter().find(|part| part.0.eq_ignore_ascii_case(name)).map(|part| part.1)
            }
            HarvesterConfig::Table(points) => Some(points),
        }
    }
}

pub(super) fn validate(key: &str, harvester: &Option<HarvesterConfig>) -> Result<()> {
    match harvester {
        Some(known @ HarvesterConfig::Name(name)) if known.points().is_none() => {
            let (name, names) = (excerpt(name), PARTS.map(|part| part.0).join(", "));
            Err(refuse(
                key,
                format!(
                    "\"{name}\" is no known harvester; use one of {names}, or list points [input_dbm, efficiency]"
                ),
            ))
        }
        Some(HarvesterConfig::Table(points)) => validate_table(key, points),
        _ => Ok(()),
    }
}

fn validate_table(key: &str, points: &[[f64; 2]]) -> Result<()> {
    if !(2..=MAX_POINTS).contains(&points.len()) {
        return Err(refuse(
            key,
            format!("list 2 to {MAX_POINTS} points [input_dbm, efficiency], or write null"),
        ));
    }
    for (index, &[input_dbm, efficiency]) in points.iter().enumerate() {
        within(&format!("{key}[{index}][0]"), input_dbm, -200.0..=100.0)?;
        within(&format!("{key}[{index}][1]"), efficiency, 0.0..=1.0)?;
        if index > 0 && input_dbm <= points[index - 1][0] {
            return Err(refuse(
                &format!("{key}[{index}]"),
                "the input does not rise; sort the points by input",
            ));
        }
    }
    Ok(())
}

/// A device's own harvester, or else the common one, or else a perfect one.
fn curve(own: &Option<HarvesterConfig>, common: &Option<HarvesterConfig>) -> Harvester {
    own.as_ref().or(common.as_ref()).map(HarvesterConfig::curve).unwrap_or_default()
}

impl Config {
    /// The harvester that a simulated device has.
    pub fn simulated_harvester(&self, device: usize) -> Harvester {
        curve(&self.devices[device].simulated.harvester, &self.simulation.harvester)
    }

    /// The harvester that the controller plans for. `allocate` may have more devices than the config.
    pub fn assumed_harvester(&self, device: usize) -> Harvester {
        curve(self.devices.get(device).map_or(&None, |device| &device.harvester), &self.policy.harvester)
    }
}
