//! The meter node under a config. A live run and a replay both go through this, so they decide alike.

use std::sync::Arc;
use std::time::Instant;

use wptd_meter::{Answer, Block, DeviceStatus, Message, MeterEvent, MeterNode, Refusal};

use crate::config::Config;
use crate::error::Result;
use crate::pipeline::{DecidedBlock, UplinkFrame};
use wptd_control::{DeviceView, Measurement, Presence, Response, Slot, SlotResult};

/// What a block adds under meter feedback.
#[derive(Clone, Debug)]
pub struct MeterState {
    /// Whether the block's slots are a sweep's probes.
    pub is_sweep: bool,
    /// News since the last block, each with its device's index.
    pub events: Vec<(usize, MeterEvent)>,
    /// These two have an entry for each device.
    pub statuses: Vec<DeviceStatus>,
    pub responses: Vec<Option<Response>>,
}

pub struct ConfiguredNode {
    node: MeterNode,
    config: Arc<Config>,
    ramp_s: f64,
    /// How many reports of each device had been fitted by the last block.
    reports: Vec<u64>,
}

impl ConfiguredNode {
    pub fn new(config: Arc<Config>) -> Result<ConfiguredNode> {
        let ramp_s = config.tone_grid()?.ramp() as f64 / config.radio.sample_rate_hz;
        let node = MeterNode::new(config.meter_settings(ramp_s), config.build_policy());
        Ok(ConfiguredNode { node, reports: vec![0; config.devices.len()], config, ramp_s })
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    /// Only what a reload changes may differ.
    pub fn reconfigure(&mut self, config: Arc<Config>) {
        let has_new_policy = config.policy.replaces(&self.config.policy);
        self.node.reconfigure(config.meter_settings(self.ramp_s), has_new_policy, || config.build_policy());
        self.reports = self.node.statuses().map(|status| status.reports).collect();
        self.config = config;
    }

    /// See [`MeterNode::measure_again`].
    pub fn measure_again(&mut self) {
        self.node.measure_again();
    }

    /// See [`MeterNode::receive`].
    pub fn receive(&mut self, now_s: f64, message: Message) -> std::result::Result<Option<Answer>, Refusal> {
        self.node.receive(now_s, message)
    }

    pub fn next_block(&mut self) -> Result<DecidedBlock> {
        let Block { index, plan, is_sweep, events, .. } = self.node.next_block();
        let decision = self.node.decision_under(&plan);
        let statuses: Vec<DeviceStatus> = self.node.statuses().collect();
        let responses: Vec<_> = self.node.responses().map(Option::<&Response>::cloned).collect();
        let result = |(device, view): (usize, &DeviceView)| {
            let reports = statuses[device].reports;
            if std::mem::replace(&mut self.reports[device], reports) != reports {
                SlotResult::Measurement(Measurement::new(view.charge, responses[device].clone()))
            } else if matches!(view.presence, Presence::Silent | Presence::Hibernating) {
                SlotResult::Silence
            } else {
                SlotResult::NotDue
            }
        };
        let results = decision.devices.iter().enumerate().map(result).collect();
        let peak_w = plan.slots.iter().map(Slot::power_w).fold(0.0, f64::max);
        Ok(DecidedBlock {
            uplink: UplinkFrame::without_samples(index, results, Instant::now()),
            decision,
            policy_fault: self.config.policy.command_fault()?,
            config: self.config.clone(),
            papr: Some(peak_w / plan.mean_w()).filter(|papr| papr.is_finite()),
            sent_share: 1.0,
            meters: Some(MeterState { is_sweep, events, statuses, responses }),
        })
    }
}
