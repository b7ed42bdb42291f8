//! The line that the program gets for each block. It is made from the estimates and the limits alone.

use serde::Serialize;
use wptd_control::{BatteryLevel, Estimate, Limits, Response, Sharing};

use crate::units::dbm_to_w;

const VERSION: u32 = 1;

#[derive(Serialize)]
pub(super) struct Question<'a> {
    version: u32,
    block: u64,
    time_s: f64,
    limits: BlockLimits,
    devices: Vec<Device<'a>>,
}

#[derive(Serialize)]
struct BlockLimits {
    subchannels: usize,
    antennas: usize,
    sharing: &'static str,
    total_w: f64,
    peak_w: f64,
    subchannel_cap_w: Option<f64>,
}

#[derive(Serialize)]
struct Device<'a> {
    name: &'a str,
    level: &'static str,
    level_known: bool,
    charge: Option<f64>,
    presence: &'static str,
    served: bool,
    out_of_reach: bool,
    gains: Vec<f64>,
    reported: Vec<usize>,
    mean_gain: Option<f64>,
    /// `[input_w, efficiency]`.
    harvester: Option<Vec<[f64; 2]>>,
    /// `[re, im]`, by antenna and then by subchannel.
    h: Option<Vec<Vec<[f64; 2]>>>,
}

impl<'a> Question<'a> {
    pub fn new(block: u64, block_s: f64, limits: &Limits, names: &'a [String], devices: &[Estimate]) -> Self {
        let Limits { subchannels, antennas, total_w, peak_w, subchannel_cap_w, .. } = *limits;
        let sharing = if limits.sharing == Sharing::Time { "time" } else { "tones" };
        let device = |(name, estimate): (&'a String, _)| Device::new(name, estimate, subchannels);
        Question {
            version: VERSION,
            block,
            time_s: crate::units::whole_nanoseconds(block as f64 * block_s),
            limits: BlockLimits { subchannels, antennas, sharing, total_w, peak_w, subchannel_cap_w },
            devices: names.iter().zip(devices).map(device).collect(),
        }
    }

    pub fn line(&self) -> Vec<u8> {
        // Plain structs and numbers always serialise.
        let mut line = serde_json::to_vec(self).unwrap_or_default();
        line.push(b'\n');
        line
    }
}

impl<'a> Device<'a> {
    /// A device of unknown level is given as a high one that receives nothing. So a program that reads only
    /// `level` and `gains` spends no power on it.
    fn new(name: &'a str, estimate: &Estimate, subchannels: usize) -> Device<'a> {
        let (csi, level_known) = (&estimate.csi, estimate.level.is_some());
        let gain = |subchannel| match &csi.response {
            _ if !level_known => 0.0,
            Some(response) => response.gain(subchannel, &[]),
            None => csi.gain(subchannel),
        };
        let in_watts = |&[input_dbm, efficiency]: &[f64; 2]| [dbm_to_w(input_dbm), efficiency];
        Device {
            name,
            level: estimate.level.unwrap_or(BatteryLevel::High).name(),
            level_known,
            charge: estimate.charge,
            presence: estimate.presence.name(),
            served: estimate.is_served,
            out_of_reach: estimate.is_out_of_reach,
            gains: (0..subchannels).map(gain).collect(),
            reported: csi.reported.iter().map(|report| report.0).collect(),
            mean_gain: csi.mean_gain,
            harvester: estimate.harvester.table().map(|points| points.iter().map(in_watts).collect()),
            h: csi.response.as_ref().map(by_antenna),
        }
    }
}

fn by_antenna(response: &Response) -> Vec<Vec<[f64; 2]>> {
    let of_antenna = |antenna: usize| {
        let gains = (0..response.subchannels()).map(|subchannel| response.at(subchannel)[antenna]);
        gains.map(|gain| [gain.re, gain.im]).collect()
    };
    (0..response.antennas()).map(of_antenna).collect()
}
