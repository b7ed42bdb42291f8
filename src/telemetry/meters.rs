//! The parts of a [`Snapshot`](super::Snapshot) that exist only under meter feedback.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Status;
use crate::links::{LinkStatus, LinksStatus};
use crate::pipeline::{DecidedBlock, PipelineHandle};
use wptd_control::{Complex64, Response};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MeterSnapshot {
    pub sweep_blocks: u64,
    /// The messages that the node took, and the others by why they were refused.
    pub accepted: u64,
    pub refused: BTreeMap<String, u64>,
    pub links: Vec<LinkStatus>,
}

/// What the node knows of one device's meter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceMeter {
    /// Whether the device's gains and watts lack a scale.
    pub relative: bool,
    /// The time since the sweep of its last report.
    pub age_s: Option<f64>,
    /// How far that report was from its prediction, as a share of the magnitude.
    pub prediction_error: Option<f64>,
    pub problem: Option<String>,
}

impl MeterSnapshot {
    pub(super) fn new(status: &Status, handle: &PipelineHandle) -> MeterSnapshot {
        let messages = &handle.metrics().messages;
        let LinksStatus { links, refusals } = handle.links();
        let refused =
            messages.refused().zip(refusals).map(|((name, own), of_links)| (name.into(), own + of_links));
        MeterSnapshot {
            sweep_blocks: status.sweep_blocks,
            accepted: messages.accepted.get(),
            refused: refused.collect(),
            links,
        }
    }

    /// One line for the table and the summary.
    pub(super) fn messages(&self) -> String {
        let refused = super::table::counts(&self.refused);
        format!("{} messages taken; refused: {refused}", self.accepted)
    }
}

impl DeviceMeter {
    pub(super) fn new(block: &DecidedBlock, device: usize) -> Option<DeviceMeter> {
        let status = block.meters.as_ref()?.statuses[device];
        let now_s = block.uplink.block as f64 * block.config.air.block_s;
        Some(DeviceMeter {
            relative: status.is_relative,
            age_s: status.measured_s.map(|measured_s| (now_s - measured_s).max(0.0)),
            prediction_error: status.prediction_error.filter(|error| error.is_finite()),
            problem: status.problem.map(|problem| problem.name().into()),
        })
    }
}

/// In the form of a pilot report: the best subchannel of a known channel, and its gain under the best beam.
pub(super) fn best_subchannel(response: Option<&Response>) -> (Vec<usize>, Vec<f64>) {
    let gains = response.into_iter().flat_map(|response| {
        let gain = |subchannel| response.at(subchannel).iter().map(Complex64::norm_sqr).sum::<f64>();
        (0..response.subchannels()).map(move |subchannel| (subchannel, gain(subchannel)))
    });
    gains.max_by(|a, b| a.1.total_cmp(&b.1)).into_iter().unzip()
}
