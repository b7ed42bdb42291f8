//! What every input is turned into.

use std::ops::Range;

use crate::telemetry::battery::BatterySample;

/// A block, or the blocks of one line of a trace.
#[derive(Default)]
pub(super) struct Step {
    /// By the clock of its own run.
    pub span_s: Range<f64>,
    /// When the batteries were read, by the same clock.
    pub read_s: f64,
    pub blocks: u64,
    /// Whether it begins another run than the step before.
    pub starts_run: bool,
    pub policy: Option<String>,
    /// The mean power that was sent on each subchannel.
    pub power_w: Vec<f64>,
    /// These two have an entry for each device.
    pub names: Vec<String>,
    pub devices: Vec<DeviceStep>,
    pub faults: Vec<(String, u64)>,
}

/// The powers are means over the step.
#[derive(Clone, Copy, Default)]
pub(super) struct DeviceStep {
    pub battery: BatterySample,
    /// The simulator knows these two.
    pub dc_harvest_w: Option<f64>,
    pub load_w: Option<f64>,
    /// The node estimates these two.
    pub expected_dc_w: Option<f64>,
    pub rf_w: Option<f64>,
}

impl Step {
    /// Counts a slot without a report as a fault, unless its device had reason to be silent.
    pub fn note_slot(&mut self, slot: &str, state: &str) {
        if slot != "silent" || !["quiet", "unasked"].contains(&state) {
            self.faults.push((format!("slot: {slot}"), 1));
        }
    }
}
