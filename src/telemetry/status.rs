//! The state of a run, which the table and the summary both read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Observation;
use crate::control::Heard;

#[derive(Clone, Debug, Default)]
pub struct Status {
    pub blocks: u64,
    pub latest: Option<Arc<Observation>>,
    /// One for each device, once there has been a block.
    pub slots: Vec<SlotCounts>,
    /// Blocks sent under their allocation so as not to clip.
    pub backed_off_blocks: u64,
    /// Only with the virtual radio.
    pub against_truth: Option<Score>,
}

/// What one device's slots have held.
#[derive(Clone, Copy, Debug, Default)]
pub struct SlotCounts {
    pub reports: u64,
    pub silent: u64,
    pub garbled: u64,
    pub miscount: u64,
    pub lost: u64,
}

/// Reports against what simulated devices really sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    pub sent: u64,
    /// Exactly the right level and subchannels.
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

    pub(super) fn add(&mut self, observation: Arc<Observation>) {
        let heard = &observation.block.hearing.heard;
        self.blocks += 1;
        self.backed_off_blocks += u64::from(observation.block.sent_share < 0.99);
        self.slots.resize(heard.len(), SlotCounts::default());
        for (counts, heard) in self.slots.iter_mut().zip(heard) {
            *match heard {
                Heard::Report(_) => &mut counts.reports,
                Heard::Silence => &mut counts.silent,
                Heard::Garbled => &mut counts.garbled,
                Heard::Miscount { .. } => &mut counts.miscount,
                Heard::Lost => &mut counts.lost,
            } += 1;
        }
        if let Some(truth) = &observation.truth {
            let score = self.against_truth.get_or_insert_default();
            for (heard, sent) in heard.iter().zip(truth.devices.iter().map(|device| device.report.as_ref())) {
                score.sent += u64::from(sent.is_some());
                if let Heard::Report(report) = heard {
                    let right = sent.is_some_and(|sent| {
                        sent.level == report.level && sent.subchannels == report.subchannels
                    });
                    *if right { &mut score.right } else { &mut score.wrong } += 1;
                }
            }
        }
        self.latest = Some(observation);
    }
}
