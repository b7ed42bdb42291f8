//! The keys of a block record and of a line of a trace that a report uses.

use std::collections::BTreeMap;

use serde::de::{Error as _, IgnoredAny};
use serde::{Deserialize, Deserializer};
use wptd_dsp::{BatteryLevel, Frame};

use crate::error::{Error, Result};

/// Both formats have this version.
const VERSION: u32 = 1;
/// Thirty thousand years. Sums of such times stay finite.
const MAX_TIME_S: f64 = 1e12;
/// Thousands of years of blocks. A double still tells their times apart.
const MAX_BLOCK: u64 = 1 << 40;
/// A config's limit on a name, at four bytes for each character.
const MAX_NAME_BYTES: usize = 800;

/// A line of either kind. Records of the first release have no `time_s`, `policy` or `names`.
#[derive(Deserialize)]
pub(super) struct Line {
    pub block: u64,
    pub power_w: Vec<f64>,
    pub time_s: Option<f64>,
    pub policy: Option<String>,
    pub names: Option<Vec<String>>,

    version: Option<u32>,
    #[serde(default)]
    pub reports: Vec<Report>,
    #[serde(default)]
    pub missing: Vec<Missing>,
    #[serde(default)]
    pub expected: Vec<Expected>,
    #[serde(default)]
    pub simulated: Vec<Simulated>,
    #[serde(default)]
    pub events: Vec<Event>,
    #[serde(default)]
    pub faults: BTreeMap<String, u64>,
    pub policy_fault: Option<String>,
    pub sent_share: Option<f64>,
    /// Only records of meter feedback have it.
    pub sweep: Option<IgnoredAny>,

    pub trace: Option<u32>,
    #[serde(default)]
    pub blocks: u64,
    #[serde(default)]
    pub devices: Vec<Traced>,
}

#[derive(Deserialize)]
pub(super) struct Report {
    pub device: usize,
    pub level: Level,
    pub subchannels: Vec<usize>,
    pub gains: Vec<f64>,
    pub charge: Option<f64>,
}

#[derive(Deserialize)]
pub(super) struct Missing {
    pub device: usize,
    pub slot: String,
    pub state: String,
    pub level: Option<Level>,
}

#[derive(Deserialize)]
pub(super) struct Expected {
    pub dc_w: Option<f64>,
}

#[derive(Deserialize)]
pub(super) struct Simulated {
    pub charge: f64,
    pub hibernating: bool,
    pub harvested_j: f64,
    pub load_j: Option<f64>,
}

#[derive(Deserialize)]
pub(super) struct Event {
    pub event: String,
}

#[derive(Deserialize)]
pub(super) struct Traced {
    pub charge: f64,
    pub hibernating: bool,
    pub dc_harvest_w: f64,
    pub load_w: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Level(pub BatteryLevel);

impl<'de> Deserialize<'de> for Level {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Level, D::Error> {
        let name = String::deserialize(deserializer)?;
        let level = BatteryLevel::ALL.into_iter().find(|level| level.name() == name);
        level.map(Level).ok_or_else(|| D::Error::custom(format!("{name:?} is not low, moderate or high")))
    }
}

impl Line {
    /// How many devices it tells of.
    pub fn device_count(&self) -> usize {
        let indices =
            self.reports.iter().map(|report| report.device).chain(self.missing.iter().map(|m| m.device));
        let lengths = [self.expected.len(), self.simulated.len(), self.devices.len()];
        indices.map(|index| index.saturating_add(1)).chain(lengths).max().unwrap_or(0)
    }

    /// Refuses what wptd cannot have written.
    pub fn check(&self) -> Result<()> {
        if let Some(version) = self.trace.or(self.version).filter(|&version| version != VERSION) {
            return Err(Error::Input(format!(
                "this wptd reads version {VERSION} of records and traces, not {version}; use a release that does"
            )));
        }
        let names = self.names.as_deref();
        let (devices, room) = (self.device_count(), names.map_or(Frame::MAX_DEVICES, <[_]>::len));
        let mut charges = (self.reports.iter().filter_map(|report| report.charge))
            .chain(self.simulated.iter().map(|device| device.charge))
            .chain(self.devices.iter().map(|device| device.charge));
        let problem = if self.trace.is_some() && self.time_s.is_none() {
            "this line of a trace has no `time_s`".into()
        } else if self.time_s.is_none() && self.block > MAX_BLOCK {
            format!("`block` is {}, over the limit of {MAX_BLOCK}", self.block)
        } else if let Some(time_s) = self.time_s.filter(|time_s| !(0.0..=MAX_TIME_S).contains(time_s)) {
            format!("`time_s` is {time_s:e}, which is not from 0 to {MAX_TIME_S:e}")
        } else if let Some(charge) = charges.find(|charge| !(0.0..=1.0).contains(charge)) {
            format!("a `charge` is {charge:?}, which is not from 0 to 1")
        } else if self.power_w.len() > Frame::MAX_SUBCHANNELS {
            format!(
                "`power_w` has {} subchannels, over the limit of {}",
                self.power_w.len(),
                Frame::MAX_SUBCHANNELS
            )
        } else if room > Frame::MAX_DEVICES {
            format!("`names` has {room} devices, over the limit of {}", Frame::MAX_DEVICES)
        } else if devices > room {
            let bound = if names.is_some() { "`names` has" } else { "the limit is" };
            format!("it tells of {devices} devices, but {bound} {room}")
        } else if names.into_iter().flatten().any(|name| name.len() > MAX_NAME_BYTES) {
            format!("a name is over the limit of {MAX_NAME_BYTES} bytes")
        } else {
            return Ok(());
        };
        Err(Error::Input(format!("{problem}; correct or remove this line")))
    }
}
