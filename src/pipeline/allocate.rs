//! The allocate stage: runs the controller on each block's uplink, under the newest config.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Receiver;

use super::backpressure::BackpressureSender;
use super::handle::PipelineHandle;
use super::messages::{DecidedBlock, UplinkFrame};
use crate::error::Result;
use crate::radio::PilotLevel;
use wptd_control::Controller;

pub(super) fn run(
    uplinks: &Receiver<UplinkFrame>,
    blocks: &BackpressureSender<DecidedBlock>,
    handle: &PipelineHandle,
) -> Result<()> {
    let mut config = handle.config();
    let mut controller = Controller::new(config.controller_settings(), config.build_policy());
    // The controller's clock counts the blocks that it is given. No device is blamed for a gap in a capture.
    let mut now = Duration::ZERO;
    let mut pilot_level = PilotLevel::default();
    for uplink in uplinks {
        let newest = handle.config();
        if !Arc::ptr_eq(&newest, &config) {
            let policy = newest.policy.replaces(&config.policy).then(|| newest.build_policy());
            controller.reconfigure(newest.controller_settings(), policy);
            config = newest;
        }
        pilot_level.watch(&config, uplink.own_pilot.and_then(|pilot| pilot.power_w), handle.faults());
        now += config.block_duration();
        controller.step(now, &uplink.slots);
        let decision = controller.decision();
        let block = DecidedBlock {
            uplink,
            decision,
            policy_fault: config.policy.command_fault()?,
            config: config.clone(),
            papr: None,
            sent_share: 1.0,
            meters: None,
        };
        if blocks.send(block).is_err() {
            handle.metrics().dropped_records.add(1);
        }
    }
    Ok(())
}
