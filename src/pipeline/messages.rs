//! What passes from stage to stage.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::meters::MeterState;
use crate::config::Config;
use crate::policy_command::PolicyFault;
use wptd_control::{Decision, SlotResult};

/// Blocks that may wait between two stages. Normally there is one in the whole pipeline.
pub(super) const STAGE_QUEUE: usize = 2;

/// What the detector made of one block. Positions are stream indices.
#[derive(Clone, Debug)]
pub struct UplinkFrame {
    pub block: u64,
    /// When the block's pilot was due.
    pub block_start: i64,
    /// Where its power waveform started, from `block_start`.
    pub power_start: usize,
    /// The samples that the detector was given.
    pub listened: Range<i64>,
    /// When the last of them reached the host.
    pub received_at: Instant,
    /// One for each device.
    pub slots: Vec<SlotResult>,
    /// Where each device's slot was read.
    pub slot_starts: Vec<i64>,
    /// How far each device's reply lay above the node's carrier.
    pub cfos_hz: Vec<Option<f64>>,
    pub own_pilot: Option<OwnPilot>,
    /// Each subchannel's highest received power in any slot.
    pub spectrum_w: Vec<f64>,
    /// Steady foreign tones that are being subtracted, by their distance from the carrier.
    pub spurs_hz: Vec<f64>,
}

impl UplinkFrame {
    /// The uplink of a node that receives no samples, as its devices report over links.
    pub(super) fn without_samples(block: u64, slots: Vec<SlotResult>, received_at: Instant) -> UplinkFrame {
        UplinkFrame {
            block,
            block_start: 0,
            power_start: 0,
            listened: 0..0,
            received_at,
            slots,
            slot_starts: Vec::new(),
            cfos_hz: Vec::new(),
            own_pilot: None,
            spectrum_w: Vec::new(),
            spurs_hz: Vec::new(),
        }
    }
}

/// The node's pilot, as its own receiver picked it up.
#[derive(Clone, Copy, Debug)]
pub struct OwnPilot {
    /// The stream index of its first sample.
    pub start: i64,
    /// The carrier frequency offset (CFO) between transmitter and receiver.
    pub offset_hz: f64,
    pub power_w: Option<f64>,
}

/// A block that has been decided.
#[derive(Clone, Debug)]
pub struct DecidedBlock {
    pub uplink: UplinkFrame,
    pub decision: Decision,
    /// Why a policy command left this block to the config's policy.
    pub policy_fault: Option<PolicyFault>,
    /// The settings under which it was decided.
    pub config: Arc<Config>,
    /// Its waveform's peak-to-average power ratio (PAPR). A replay makes no waveform.
    pub papr: Option<f64>,
    /// The share of the allocation that was sent: under 1 if its peaks would have clipped.
    pub sent_share: f64,
    /// Only under meter feedback.
    pub meters: Option<MeterState>,
}

impl DecidedBlock {
    /// When the block starts by the sample clock, counted from block 0.
    pub fn time_s(&self) -> f64 {
        self.config.block_start(self.uplink.block) as f64 / self.config.radio.sample_rate_hz
    }

    /// The name of the policy that decided it.
    pub fn policy(&self) -> &'static str {
        let policy = &self.config.policy;
        if self.policy_fault.is_some() { policy.name.name() } else { policy.label() }
    }

    pub fn is_sweep(&self) -> bool {
        self.meters.as_ref().is_some_and(|meters| meters.is_sweep)
    }

    /// Whether avoiding clipping cost over 1 % of the power.
    pub fn is_backed_off(&self) -> bool {
        self.sent_share < 0.99
    }
}
