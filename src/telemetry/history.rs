//! What the page draws over time: the charges, and the recent blocks. Each block is written as JSON once, however
//! many pages are open.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;

use super::Observation;
use super::charges::ChargeHistory;
use crate::pipeline::DecidedBlock;
use wptd_control::SlotResult;

/// A minute of blocks, or fewer if they are large.
const MAX_BLOCKS: usize = 600;
const MAX_BYTES: usize = 1 << 20;
/// Neighbouring subchannels share a column where there are more than this.
const MAX_COLUMNS: usize = 256;
const MAX_GAINS: usize = 8;

#[derive(Clone, Default)]
pub struct BlockHistory(Arc<Mutex<HistoryRows>>);

#[derive(Default)]
struct HistoryRows {
    json: VecDeque<(u64, Arc<str>)>,
    bytes: usize,
    charges: ChargeHistory,
}

/// Single precision keeps the text short.
#[derive(Serialize)]
struct HistoryRow {
    block: u64,
    /// How many subchannels a column sums.
    width: usize,
    /// The power in watts of each column that has any.
    tones: Vec<(usize, f32)>,
    /// Each device's level, estimated RF power in watts and reported gains.
    devices: Vec<(Option<&'static str>, Option<f32>, Vec<f32>)>,
    latency_s: Option<f32>,
}

impl BlockHistory {
    fn lock(&self) -> MutexGuard<'_, HistoryRows> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn add(&self, observation: &Observation, latency_s: Option<f64>) {
        self.lock().charges.add(observation);
        let block = &observation.block;
        if let Ok(json) = serde_json::to_string(&HistoryRow::new(block, latency_s)) {
            self.push(block.uplink.block, json.into());
        }
    }

    fn push(&self, block: u64, json: Arc<str>) {
        let mut rows = self.lock();
        rows.bytes += json.len();
        rows.json.push_back((block, json));
        while rows.json.len() > MAX_BLOCKS || rows.bytes > MAX_BYTES {
            rows.bytes -= rows.json.pop_front().map_or(0, |(_, json)| json.len());
        }
    }

    /// A JSON list of the blocks from `first` on that are still kept.
    pub fn json_from(&self, first: u64) -> String {
        // The text is copied with the lock released.
        let rows: Vec<Arc<str>> =
            self.lock().json.iter().filter(|row| row.0 >= first).map(|row| row.1.clone()).collect();
        format!("[{}]", rows.join(","))
    }

    /// Every battery since the start, as JSON.
    pub fn charges_json(&self) -> String {
        let charges = self.lock().charges.clone();
        charges.json().to_string()
    }
}

impl HistoryRow {
    fn new(
        DecidedBlock { uplink, decision, config, meters, .. }: &DecidedBlock,
        latency_s: Option<f64>,
    ) -> HistoryRow {
        let width = decision.power_w.len().div_ceil(MAX_COLUMNS);
        let columns = decision.power_w.chunks(width).map(|part| part.iter().sum::<f64>()).enumerate();
        let tones = columns.filter(|&(_, power_w)| power_w > 1e-6 * config.power.total_w);
        let devices =
            decision.devices.iter().zip(&uplink.slots).enumerate().map(|(device, (view, result))| {
                let response = meters.as_ref().and_then(|meters| meters.responses[device].as_ref());
                let mut gains: Vec<f32> = match result {
                    SlotResult::Report(report) => report.gains.iter().map(|&gain| gain as f32).collect(),
                    _ => response.iter().map(|response| response.best_gain() as f32).collect(),
                };
                gains.sort_by(|a, b| b.total_cmp(a));
                gains.truncate(MAX_GAINS);
                (view.level.map(|level| level.name()), view.harvest_w.map(|power_w| power_w as f32), gains)
            });
        HistoryRow {
            block: uplink.block,
            width,
            tones: tones.map(|(column, power_w)| (column, power_w as f32)).collect(),
            devices: devices.collect(),
            latency_s: latency_s.map(|seconds| seconds as f32),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_newest_blocks_within_both_limits() {
        let history = BlockHistory::default();
        (0..1000).for_each(|block| history.push(block, block.to_string().into()));
        assert!(history.json_from(0).starts_with("[400,401,"));
        assert_eq!(history.json_from(998), "[998,999]");
        assert_eq!(history.json_from(1000), "[]");

        (1000..1010).for_each(|block| history.push(block, "0".repeat(MAX_BYTES / 4).into()));
        assert_eq!(history.json_from(0).matches(',').count() + 1, 4);
    }
}
