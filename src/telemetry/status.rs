//! What a run has added up so far.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Observation;
use super::battery::BatteryTracker;
use super::harvest::Harvest;
use crate::config::Config;
use wptd_control::SlotResult;

#[derive(Clone, Debug, Default)]
pub struct Status {
    pub blocks: u64,
    pub latest: Option<Arc<Observation>>,
    pub latest_at: Option<Instant>,
    /// These three have one for each device, once there has been a block.
    pub slots: Vec<SlotCounts>,
    pub(super) harvests: Vec<Harvest>,
    pub(super) batteries: Vec<BatteryTracker>,
    /// Blocks sent under their allocation so as not to clip.
    pub backed_off_blocks: u64,
    pub sweep_blocks: u64,
    /// Only with the virtual radio and pilots.
    pub against_truth: Option<TruthScore>,
    pub reloads: Reloads,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reloads {
    pub applied: u64,
    pub refused: u64,
    /// Why the last one was refused, if it was.
    pub refusal: Option<String>,
}

impl Reloads {
    pub fn add(&mut self, refusal: Option<String>) {
        *if refusal.is_some() { &mut self.refused } else { &mut self.applied } += 1;
        self.refusal = refusal;
    }
}

/// What one device's slots have held.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SlotCounts {
    #[serde(rename = "report")]
    pub reports: u64,
    pub silent: u64,
    pub garbled: u64,
    pub miscount: u64,
    pub lost: u64,
}

impl SlotCounts {
    pub fn named(&self) -> [(&'static str, u64); 5] {
        let SlotCounts { reports, silent, garbled, miscount, lost } = *self;
        let counts = [reports, silent, garbled, miscount, lost];
        std::array::from_fn(|kind| (SLOT_NAMES[kind], counts[kind]))
    }
}

/// What a slot can hold, in the words of records, tables and metrics.
const SLOT_NAMES: [&str; 5] = ["report", "silent", "garbled", "miscount", "lost"];

pub(crate) fn slot_name(result: &SlotResult) -> &'static str {
    let [report, silent, garbled, miscount, lost] = SLOT_NAMES;
    match result {
        SlotResult::Report(_) | SlotResult::Measurement(_) => report,
        SlotResult::Silence | SlotResult::NotDue => silent,
        SlotResult::Garbled => garbled,
        SlotResult::Miscount { .. } => miscount,
        SlotResult::Lost => lost,
    }
}

/// Each device's index before a reload, unless its name is new.
pub(super) fn follow_names(old: &Config, new: &Config) -> Vec<Option<usize>> {
    let old_names = old.device_names();
    new.device_names().iter().map(|name| old_names.iter().position(|old| old == name)).collect()
}

/// Puts what is kept for each device in the order that [`follow_names`] gave.
pub(super) fn rearrange<T: Clone + Default>(items: &mut Vec<T>, places: &[Option<usize>]) {
    *items = places.iter().map(|place| place.map(|place| items[place].clone()).unwrap_or_default()).collect();
}

/// Reports against what simulated devices really sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct TruthScore {
    pub sent: u64,
    /// Exactly the right level and subchannels, and no wrong fine reading.
    pub right: u64,
    pub wrong: u64,
}

#[derive(Clone, Default)]
pub struct SharedStatus(Arc<Mutex<Status>>);

impl SharedStatus {
    pub fn lock(&self) -> MutexGuard<'_, Status> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn snapshot(&self) -> Status {
        self.lock().clone()
    }
}

impl Status {
    pub fn total(&self, count: impl Fn(&SlotCounts) -> u64) -> u64 {
        self.slots.iter().map(count).sum()
    }

    /// Keeps each device's sums with its name when a reload changes the devices.
    fn follow_devices(&mut self, config: &Arc<Config>) {
        let old = self.latest.as_ref().map(|latest| &latest.block.config);
        let Some(old) = old.filter(|old| !Arc::ptr_eq(old, config)) else { return };
        let places = follow_names(old, config);
        rearrange(&mut self.slots, &places);
        rearrange(&mut self.harvests, &places);
        rearrange(&mut self.batteries, &places);
    }

    pub(super) fn add(&mut self, observation: Arc<Observation>) {
        let results = &observation.block.uplink.slots;
        self.blocks += 1;
        self.backed_off_blocks += u64::from(observation.block.is_backed_off());
        self.sweep_blocks += u64::from(observation.block.is_sweep());
        self.follow_devices(&observation.block.config);
        self.slots.resize(results.len(), SlotCounts::default());
        for (counts, result) in self.slots.iter_mut().zip(results) {
            *match result {
                SlotResult::Report(_) | SlotResult::Measurement(_) => &mut counts.reports,
                SlotResult::NotDue => continue,
                SlotResult::Silence => &mut counts.silent,
                SlotResult::Garbled => &mut counts.garbled,
                SlotResult::Miscount { .. } => &mut counts.miscount,
                SlotResult::Lost => &mut counts.lost,
            } += 1;
        }
        self.harvests.resize_with(results.len(), Harvest::default);
        self.batteries.resize_with(results.len(), BatteryTracker::default);
        let (config, time_s) = (&observation.block.config, observation.block.time_s());
        for (device, (harvest, battery)) in self.harvests.iter_mut().zip(&mut self.batteries).enumerate() {
            harvest.add(&observation, device);
            battery.add(time_s, &observation.battery(device));
        }
        if let Some(truth) = observation.truth.as_ref().filter(|_| !config.has_meters()) {
            let score = self.against_truth.get_or_insert_default();
            for (result, sent) in
                results.iter().zip(truth.devices.iter().map(|device| device.report.as_ref()))
            {
                score.sent += u64::from(sent.is_some());
                if let SlotResult::Report(report) = result {
                    let right = sent.is_some_and(|sent| {
                        sent.level == report.level
                            && sent.subchannels == report.subchannels
                            && report.reading.is_none_or(|reading| sent.reading == Some(reading))
                    });
                    *if right { &mut score.right } else { &mut score.wrong } += 1;
                }
            }
        }
        (self.latest, self.latest_at) = (Some(observation), Some(Instant::now()));
    }
}
