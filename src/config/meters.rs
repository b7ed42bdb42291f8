//! Meter feedback: `air.meters`, a device's `meter`, and the simulated meters of `simulation.meters`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wptd_meter::{DeviceSettings, MAX_SAMPLES, MeterPart, NodeSettings, Scale};

use super::check::{refuse, within};
use super::{Config, FeedbackKind};
use crate::error::Result;
use crate::text::excerpt;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Meters {
    /// The meter of every device that states none of its own: `p2110b`, `p1110b`, or one point such as
    /// `{"dbm": 0, "counts": 256}`. Null leaves it to each device to name its meter.
    pub meter: Option<MeterScale>,
    /// The least time between two reports of a device. A still channel is measured every fourth period.
    pub period_s: f64,
    /// The longest time that a message takes, one way. Each sweep is this much longer than a device samples.
    pub link_delay_s: f64,
    /// The largest share of any minute that sweeps may take.
    pub sweep_share: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = r#"write a name such as "p2110b", or a point such as {"dbm": 0, "counts": 256}"#
)]
pub enum MeterScale {
    Name(String),
    Point { dbm: f64, counts: f64 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SimulatedMeters {
    /// The meter in front of each device's 10-bit converter: `p2110b`, `linear`, `square-root` or `logarithmic`.
    /// Only the first names itself.
    pub kind: MeterKind,
    /// The sampling rate.
    pub rate_hz: f64,
    /// The most samples in a report.
    pub samples: usize,
    /// The time in which the meter settles to 2 % of a step.
    pub settle_s: f64,
    /// The converter's RMS noise.
    pub noise_counts: f64,
    /// Each device's clock runs this share fast or slow.
    pub clock_error: f64,
    /// The least time between two reports of a device.
    pub period_s: f64,
    /// Each message is delayed by a random time up to this.
    pub link_delay_s: f64,
    /// The share of messages that are lost.
    pub loss: f64,
    /// Whether devices cannot hear the node, and state when they will sample.
    pub one_way: bool,
    /// The gains of the node's transmit chains lie at random within this span. Their phases are random too.
    pub chain_span_db: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum MeterKind {
    P2110b,
    Linear,
    SquareRoot,
    Logarithmic,
}

impl Default for Meters {
    fn default() -> Self {
        Meters { meter: None, period_s: 10.0, link_delay_s: 0.2, sweep_share: 0.2 }
    }
}

impl Default for SimulatedMeters {
    fn default() -> Self {
        SimulatedMeters {
            kind: MeterKind::P2110b,
            rate_hz: 4000.0,
            samples: 600,
            settle_s: 50e-6,
            noise_counts: 1.0,
            clock_error: 0.005,
            period_s: 10.0,
            link_delay_s: 0.2,
            loss: 0.05,
            one_way: false,
            chain_span_db: 1.0,
        }
    }
}

impl MeterScale {
    fn scale(&self) -> Option<Scale> {
        match *self {
            MeterScale::Name(ref name) => MeterPart::named(name).map(Scale::Part),
            MeterScale::Point { dbm, counts } => Some(Scale::Point { dbm, counts }),
        }
    }

    fn validate(&self, key: &str) -> Result<()> {
        match self {
            MeterScale::Name(name) if self.scale().is_none() => {
                let (name, names) = (excerpt(name), MeterPart::ALL.map(MeterPart::name).join(", "));
                Err(refuse(
                    key,
                    format!(
                        r#""{name}" is no known meter; use one of {names}, or give a point such as {{"dbm": 0, "counts": 256}}"#
                    ),
                ))
            }
            MeterScale::Name(_) => Ok(()),
            &MeterScale::Point { dbm, counts } => {
                within(&format!("{key}.dbm"), dbm, -100.0..=60.0)?;
                within(&format!("{key}.counts"), counts, -1e12..=1e12)
            }
        }
    }
}

impl SimulatedMeters {
    fn validate(&self) -> Result<()> {
        let key = |name: &str| format!("simulation.meters.{name}");
        within(&key("rate_hz"), self.rate_hz, 0.1..=1e6)?;
        within(&key("samples"), self.samples, 16..=MAX_SAMPLES)?;
        within(&key("settle_s"), self.settle_s, 0.0..=10.0)?;
        within(&key("noise_counts"), self.noise_counts, 0.0..=1000.0)?;
        within(&key("clock_error"), self.clock_error, 0.0..=0.1)?;
        within(&key("period_s"), self.period_s, 0.0..=86_400.0)?;
        within(&key("link_delay_s"), self.link_delay_s, 0.0..=60.0)?;
        within(&key("loss"), self.loss, 0.0..=1.0)?;
        within(&key("chain_span_db"), self.chain_span_db, 0.0..=40.0)
    }
}

impl Config {
    pub fn has_meters(&self) -> bool {
        self.air.feedback == FeedbackKind::Meters
    }

    /// Whether a run has the virtual radio's own meter devices.
    pub fn simulates_meters(&self) -> bool {
        self.has_meters() && self.radio.kind == super::RadioKind::Virtual && self.links.is_empty()
    }

    pub fn refuse_meters_without_links(&self) -> Result<()> {
        if self.has_meters() && !self.simulates_meters() && self.links.is_empty() {
            let problem = r#"a real radio hears meter devices only over a link; list one, such as {"serial": "/dev/ttyACM0"}"#;
            return Err(refuse("links", problem));
        }
        Ok(())
    }

    pub(super) fn validate_meters(&self) -> Result<()> {
        let meters = &self.air.meters;
        within("air.meters.period_s", meters.period_s, 1.0..=3600.0)?;
        within("air.meters.link_delay_s", meters.link_delay_s, 0.0..=5.0)?;
        within("air.meters.sweep_share", meters.sweep_share, 0.02..=0.5)?;
        meters.meter.as_ref().map_or(Ok(()), |meter| meter.validate("air.meters.meter"))?;
        for (index, device) in self.devices.iter().enumerate() {
            device
                .meter
                .as_ref()
                .map_or(Ok(()), |meter| meter.validate(&format!("devices[{index}].meter")))?;
        }
        if self.has_meters() && !(0.01..=1.0).contains(&self.air.block_s) {
            return Err(refuse(
                "air.block_s",
                format!("{} s does not suit meter feedback; use 0.01 to 1", self.air.block_s),
            ));
        }
        self.simulation.meters.validate()
    }

    /// `ramp_s` is the time that the transmitter takes from one probe to the next.
    pub fn meter_settings(&self, ramp_s: f64) -> NodeSettings {
        let meters = &self.air.meters;
        let device = |(name, device): (String, &super::DeviceConfig)| DeviceSettings {
            name,
            scale: device.meter.as_ref().or(meters.meter.as_ref()).and_then(MeterScale::scale),
            has_common_meter: device.meter.is_none() && meters.meter.is_some(),
        };
        NodeSettings {
            controller: self.controller_settings(),
            devices: self.device_names().into_iter().zip(&self.devices).map(device).collect(),
            block_s: self.air.block_s,
            ramp_s,
            period_s: meters.period_s,
            link_delay_s: meters.link_delay_s,
            sweep_share: meters.sweep_share,
        }
    }
}
