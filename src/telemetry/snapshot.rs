//! The state of a run at one instant. It is the body of `/status`, and the table, the metrics, the health
//! check and the page are all made from it.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::battery::{BatteryOutlook, BatteryTracker, need_ranks};
use super::meters::{DeviceMeter, MeterSnapshot, best_subchannel};
use super::status::{Reloads, SlotCounts, slot_name};
use super::{Observation, Status};
use crate::config::RadioKind;
use crate::pipeline::meters::DECISION_LEAD_S;
use crate::pipeline::{DecidedBlock, Histogram, PipelineHandle};
use crate::policy_command::PolicyFault;
use crate::radio::Fault;
use crate::slots::SlotRecord;
use crate::units::ratio_to_db;
use wptd_control::{Presence, SlotResult};

pub const SNAPSHOT_VERSION: u32 = 1;
/// Blocks have stopped after this long without one, or after `STALL_BLOCKS` if that is longer.
const STALL_S: f64 = 2.0;
const STALL_BLOCKS: f64 = 3.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    pub version: u32,
    pub release: String,
    pub health: Health,
    pub started_unix_s: f64,
    /// Whether the radio is the virtual one.
    pub simulated: bool,
    /// On a real radio whose full scale the config does not state.
    pub power_is_relative: bool,
    pub gains_are_relative: bool,
    pub center_hz: f64,
    pub subchannels: usize,
    pub spacing_hz: f64,
    pub block_s: f64,
    pub policy: String,
    pub total_w: f64,
    pub subchannel_cap_w: Option<f64>,
    pub blocks: u64,
    pub latest: Option<LatestBlock>,
    pub devices: Vec<DeviceSnapshot>,
    pub timing: TimingSnapshot,
    pub faults: BTreeMap<String, u64>,
    /// With a policy command, the blocks that it left to the config's policy, by cause.
    pub policy_faults: Option<BTreeMap<String, u64>>,
    pub backed_off_blocks: u64,
    pub dropped_records: u64,
    /// Absent from the status of a daemon that counts them with the records.
    #[serde(default)]
    pub dropped_lines: u64,
    pub dropped_samples: u64,
    pub reloads: Reloads,
    pub meters: Option<MeterSnapshot>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Starting,
    Running,
    Stalled,
    Stopping,
}

/// The newest block.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LatestBlock {
    pub block: u64,
    pub age_s: f64,
    pub power_w: Vec<f64>,
    /// Whether the block is a sweep for the meters. Its probes are not listed as slots.
    #[serde(default)]
    pub sweep: bool,
    /// The plan, if time is shared.
    pub slots: Option<Vec<SlotSnapshot>>,
    pub sent_share: f64,
    pub crest_db: Option<f64>,
    pub spectrum_w: Vec<f64>,
    pub spurs_hz: Vec<f64>,
}

/// A `SlotRecord`, and the power while it is on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SlotSnapshot {
    pub share: f64,
    pub subchannel: usize,
    pub weights: Vec<[f64; 2]>,
    pub power_w: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceSnapshot {
    pub name: String,
    pub state: String,
    pub level: Option<String>,
    /// What its slot held in the newest block.
    pub slot: Option<String>,
    pub subchannels: Vec<usize>,
    pub gains: Vec<f64>,
    /// How far its newest reply lay above the node's carrier.
    pub cfo_hz: Option<f64>,
    /// The state of charge, from its fine reading.
    pub charge: Option<f64>,
    /// The estimated power at its antenna, and its sum over the run.
    pub rf_w: Option<f64>,
    #[serde(default)]
    pub rf_j: f64,
    /// The same two, under their older names.
    pub harvest_w: Option<f64>,
    pub harvested_j: f64,
    /// What the assumed harvester makes of the plan, if time is shared.
    pub dc_w: Option<f64>,
    pub dc_j: Option<f64>,
    #[serde(default)]
    pub out_of_reach: bool,
    /// By its levels and fine readings.
    #[serde(default)]
    pub battery: BatteryOutlook,
    /// Its place in the order of need, where 0 is the neediest.
    #[serde(default)]
    pub need_rank: usize,
    pub simulated_charge: Option<f64>,
    pub simulated_battery: Option<BatteryOutlook>,
    pub simulated_dc_harvest_j: Option<f64>,
    /// These two are means over about a minute.
    pub simulated_dc_harvest_w: Option<f64>,
    pub simulated_load_w: Option<f64>,
    pub slots: SlotCounts,
    pub meter: Option<DeviceMeter>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimingSnapshot {
    pub airtime: Option<f64>,
    pub latency_s: Option<f64>,
    pub latency_p99_s: Option<f64>,
    /// How long before its block's end the newest allocation was ready.
    pub margin_s: Option<f64>,
    #[serde(skip)]
    pub latencies: Histogram,
}

impl Health {
    pub fn name(self) -> &'static str {
        match self {
            Health::Starting => "starting",
            Health::Running => "running",
            Health::Stalled => "stalled",
            Health::Stopping => "stopping",
        }
    }

    fn of(status: &Status, handle: &PipelineHandle) -> Health {
        let timeout = Duration::from_secs_f64(STALL_S.max(STALL_BLOCKS * handle.config().air.block_s));
        match status.latest_at {
            _ if handle.is_stopping() => Health::Stopping,
            None => Health::Starting,
            Some(at) if at.elapsed() > timeout => Health::Stalled,
            Some(_) => Health::Running,
        }
    }
}

impl Snapshot {
    pub fn new(status: &Status, handle: &PipelineHandle) -> Snapshot {
        let (latest, metrics) = (status.latest.as_deref(), handle.metrics());
        let config = latest.map_or_else(|| handle.config(), |latest| latest.block.config.clone());
        // A reload pins the full scale of a real radio, which does not make it known.
        let radio = &handle.first_config().radio;
        let simulated = radio.kind == RadioKind::Virtual;
        // Meters measure watts at the device, so their gains are as absolute as the power that is sent.
        let gain_scale_dbm =
            if config.has_meters() { radio.tx_full_scale_dbm } else { radio.rx_full_scale_dbm };
        let latency_s = metrics.latency.last_s();
        let ranks = need_ranks(status.batteries.iter());
        let device = |(index, name)| {
            DeviceSnapshot::new(index, name, ranks.get(index).copied().unwrap_or(index), status, latest)
        };
        Snapshot {
            version: SNAPSHOT_VERSION,
            release: env!("CARGO_PKG_VERSION").into(),
            health: Health::of(status, handle),
            started_unix_s: handle.started().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64(),
            simulated,
            power_is_relative: !simulated && radio.tx_full_scale_dbm.is_none(),
            gains_are_relative: !simulated && gain_scale_dbm.is_none(),
            center_hz: config.air.center_hz,
            subchannels: config.air.subchannels,
            spacing_hz: config.air.spacing_hz,
            block_s: config.air.block_s,
            policy: config.policy.label().into(),
            total_w: config.power.total_w,
            subchannel_cap_w: config.power.subchannel_cap_w,
            blocks: status.blocks,
            latest: latest
                .zip(status.latest_at)
                .map(|(latest, at)| LatestBlock::new(&latest.block, at.elapsed())),
            devices: config.device_names().into_iter().enumerate().map(device).collect(),
            timing: TimingSnapshot {
                airtime: metrics.airtime(),
                latency_s,
                latency_p99_s: metrics.latency.quantile_s(0.99),
                margin_s: latest.zip(latency_s).map(|(latest, spent_s)| time_left_s(&latest.block) - spent_s),
                latencies: metrics.latency.histogram(),
            },
            faults: Fault::ALL.map(|fault| (fault.name().into(), handle.faults().count(fault))).into(),
            policy_faults: config.policy.command.as_ref().map(|command| {
                PolicyFault::ALL.map(|fault| (fault.name().into(), command.count(fault))).into()
            }),
            backed_off_blocks: status.backed_off_blocks,
            dropped_records: metrics.dropped_records.get(),
            dropped_lines: metrics.dropped_lines.get(),
            dropped_samples: metrics.dropped_samples.get(),
            reloads: status.reloads.clone(),
            meters: config.has_meters().then(|| MeterSnapshot::new(status, handle)),
        }
    }

    /// Whether blocks are coming, in one line.
    pub fn health_line(&self) -> String {
        match (self.health, &self.latest) {
            (Health::Stalled, Some(latest)) => format!("stalled: no block for {:.1} s", latest.age_s),
            (health, _) => health.name().into(),
        }
    }
}

/// The time for a decision: from the end of a block's uplink to the end of the block, or the meters' lead.
fn time_left_s(DecidedBlock { uplink, config, .. }: &DecidedBlock) -> f64 {
    if config.has_meters() {
        return DECISION_LEAD_S;
    }
    config.air.block_s - (uplink.listened.end - uplink.block_start) as f64 / config.radio.sample_rate_hz
}

impl LatestBlock {
    fn new(block: &DecidedBlock, age: Duration) -> LatestBlock {
        // A driver's NaN samples would give a power that JSON cannot represent.
        let finite = |&power_w: &f64| if power_w.is_finite() { power_w } else { 0.0 };
        LatestBlock {
            block: block.uplink.block,
            age_s: age.as_secs_f64(),
            power_w: block.decision.power_w.clone(),
            sweep: block.is_sweep(),
            slots: block.decision.slots.as_deref().map(|slots| {
                let slots = if block.is_sweep() { &[] } else { slots };
                SlotRecord::all(slots, block.config.radio.antennas).into_iter().map(Into::into).collect()
            }),
            sent_share: block.sent_share,
            crest_db: block.papr.map(|papr| ratio_to_db(papr).max(0.0)),
            spectrum_w: block.uplink.spectrum_w.iter().map(finite).collect(),
            spurs_hz: block.uplink.spurs_hz.clone(),
        }
    }
}

impl From<SlotRecord> for SlotSnapshot {
    fn from(SlotRecord { share, subchannel, weights }: SlotRecord) -> SlotSnapshot {
        let power_w = weights.iter().map(|[re, im]| re * re + im * im).sum();
        SlotSnapshot { share, subchannel, weights, power_w }
    }
}

impl DeviceSnapshot {
    fn new(
        index: usize,
        name: String,
        need_rank: usize,
        status: &Status,
        latest: Option<&Observation>,
    ) -> DeviceSnapshot {
        let view = latest.map(|latest| &latest.block.decision.devices[index]);
        let result = latest.map(|latest| &latest.block.uplink.slots[index]);
        let meters = latest.and_then(|latest| latest.block.meters.as_ref());
        let (subchannels, gains) = match result {
            Some(SlotResult::Report(report)) => (report.subchannels.clone(), report.gains.clone()),
            _ => best_subchannel(meters.and_then(|meters| meters.responses[index].as_ref())),
        };
        let shares_time = latest.is_some_and(|latest| latest.block.decision.slots.is_some());
        let (harvest, battery) =
            (status.harvests.get(index).copied().unwrap_or_default(), status.batteries.get(index));
        let rf_w = view.and_then(|view| view.harvest_w);
        DeviceSnapshot {
            name,
            state: view.map_or(Presence::Waiting, |view| view.presence).name().into(),
            level: view.and_then(|view| view.level).map(|level| level.name().into()),
            slot: result
                .filter(|result| **result != SlotResult::NotDue)
                .map(|result| slot_name(result).into()),
            subchannels,
            gains,
            cfo_hz: latest.and_then(|latest| *latest.block.uplink.cfos_hz.get(index)?),
            charge: view.and_then(|view| view.charge),
            rf_w,
            rf_j: harvest.rf_j,
            harvest_w: rf_w,
            harvested_j: harvest.rf_j,
            dc_w: view.and_then(|view| view.dc_w).filter(|_| shares_time),
            dc_j: harvest.expected_dc_j,
            out_of_reach: view.is_some_and(|view| view.is_out_of_reach),
            battery: battery.map(BatteryTracker::outlook).unwrap_or_default(),
            need_rank,
            simulated_charge: latest.and_then(|latest| Some(latest.truth.as_ref()?.devices[index].charge)),
            simulated_battery: battery.and_then(BatteryTracker::simulated_outlook),
            simulated_dc_harvest_j: harvest.simulated_dc_j,
            simulated_dc_harvest_w: harvest.simulated_dc.rate(),
            simulated_load_w: harvest.simulated_load.rate(),
            slots: status.slots.get(index).copied().unwrap_or_default(),
            meter: latest.and_then(|latest| DeviceMeter::new(&latest.block, index)),
        }
    }
}
