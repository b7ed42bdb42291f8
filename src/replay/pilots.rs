//! Finds the node's pilot in a stretch of a capture, whatever the receiver's DC offset.

use wptd_dsp::{Acquirer, DcBlocker, Frame, Sample, SyncEstimate};

/// The length of one step of a search, in overlaps between steps.
const STEP_OVERLAPS: usize = 16;
/// Pilots are a block apart if their spacing is right to within this share.
pub(super) const SPACING_TOLERANCE: f64 = 1e-3;

pub(super) struct PilotFinder {
    dc_blocker: DcBlocker,
    acquirer: Acquirer,
}

impl PilotFinder {
    pub fn new(frame: &Frame) -> PilotFinder {
        let acquirer = Acquirer::new(frame);
        PilotFinder { dc_blocker: DcBlocker::new(frame, STEP_OVERLAPS * acquirer.overlap()), acquirer }
    }

    /// How many samples to search at a time, and by how many those steps must overlap.
    pub fn steps(&self) -> (i64, i64) {
        ((STEP_OVERLAPS * self.acquirer.overlap()) as i64, self.acquirer.overlap() as i64)
    }

    /// The first pilot. A known carrier offset is tried first.
    pub fn find(&mut self, samples: &[Sample], offset_hz: Option<f64>) -> Option<SyncEstimate> {
        let samples = self.dc_blocker.apply(samples);
        match offset_hz {
            Some(offset_hz) => self.acquirer.find_near(samples, offset_hz),
            None => self.acquirer.find(samples),
        }
    }
}
