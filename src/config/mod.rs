//! The JSON config: its sections, their defaults, and the checks on them.
//!
//! A field's doc comment is its description in the JSON Schema.

mod air;
mod calibration;
mod channel;
mod check;
mod controller;
mod devices;
mod harvester;
mod http;
mod interference;
mod links;
mod load;
mod meters;
mod overrides;
mod policy;
mod power;
mod quantities;
mod radio;
mod reload;
mod safety;
mod schema;
mod shape;
mod simulation;
mod stated;
mod study;
mod suggest;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use air::{Air, Counts, FeedbackKind, UplinkForm};
pub use calibration::Calibration;
pub use channel::{ChannelConfig, ChannelFiles, ChannelModel};
pub use devices::{DeviceConfig, Simulated};
pub use harvester::HarvesterConfig;
pub use http::{Http, parse_address};
pub use interference::Interferer;
pub use links::{Broker, BrokerUrl, HIDDEN, LinkConfig, MAX_TEXT_BYTES, Secret};
pub use meters::{MeterKind, MeterScale, Meters, SimulatedMeters};
pub use policy::{PolicyConfig, PolicyName};
pub use power::{Power, SharingKind, WhenAllHigh};
pub use quantities::unit_of;
pub use radio::{RadioConfig, RadioKind};
pub use safety::Safety;
pub use simulation::{Impairments, Simulation};
pub use stated::{Origin, Stated, is_within};
pub use study::{Accounting, Study};

use crate::error::Result;

/// The version of the config format that this release writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 1;

/// The settings of a wptd energy node. Every key is optional.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The version of the config format.
    pub version: u32,
    /// The air interface, which the node and its devices must agree on.
    pub air: Air,
    /// The radio and its settings.
    pub radio: RadioConfig,
    /// How much power is sent.
    pub power: Power,
    /// How the power is shared among subchannels.
    pub policy: PolicyConfig,
    /// The limits on what is radiated.
    pub safety: Safety,
    /// The status server.
    pub http: Http,
    /// The serial ports and MQTT brokers over which meter devices talk: up to 64.
    pub links: Vec<LinkConfig>,
    /// The devices, in slot order: 1 to 256.
    pub devices: Vec<DeviceConfig>,
    /// The world behind the virtual radio and studies. `wptd device` takes its harvester from here. The
    /// controller never reads it.
    pub simulation: Simulation,
    /// How `simulate` and `study` keep their books.
    pub study: Study,
    /// Which of all these keys the user set.
    #[serde(skip)]
    pub stated: Stated,
}

impl Default for Config {
    fn default() -> Self {
        Config {
            version: FORMAT_VERSION,
            air: Air::default(),
            radio: RadioConfig::default(),
            power: Power::default(),
            policy: PolicyConfig::default(),
            safety: Safety::default(),
            http: Http::default(),
            links: Vec::new(),
            devices: devices::default_six(),
            simulation: Simulation::default(),
            study: Study::default(),
            stated: Stated::default(),
        }
    }
}

impl Config {
    /// Checks every value. Whether the block layout fits is left to [`Config::frame`], as commands
    /// that never touch samples do not need one.
    pub fn validate(&self) -> Result<()> {
        self.air.validate()?;
        self.radio.validate()?;
        self.power.validate(self.air.subchannels)?;
        self.policy.validate()?;
        self.safety.validate()?;
        self.http.validate()?;
        devices::validate(&self.devices, self.air.subchannels)?;
        self.study.validate()?;
        self.simulation.validate()?;
        self.validate_meters()?;
        self.validate_links()?;
        self.validate_sharing()
    }
}
