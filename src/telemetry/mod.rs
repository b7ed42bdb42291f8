//! What people and programs see of a run: block records, recordings, the live table and the summary.
//!
//! One stage takes every decided block, updates the [`Status`] from which a [`Snapshot`] is made, and passes
//! the block on to the recorders, the page's [`BlockHistory`] and the writers. In a paced run it never waits for them.

pub(crate) mod battery;
mod battery_grid;
mod channel_saver;
mod charges;
mod harvest;
mod history;
mod line;
pub mod logging;
mod meters;
mod queue;
mod record;
mod recorder;
mod screen;
mod snapshot;
mod status;
mod summary;
mod table;
pub(crate) mod timeline;
mod truths;
mod writer;

use std::collections::BTreeMap;
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};
use wptd_meter::MeterEvent;

pub use channel_saver::ChannelSaver;
pub use history::BlockHistory;
pub use meters::{DeviceMeter, MeterSnapshot};
pub use queue::{LineFormat, RecordSender};
pub use recorder::{Direction, start_recorder};
pub use snapshot::{DeviceSnapshot, Health, SNAPSHOT_VERSION, SlotSnapshot, Snapshot};
pub(crate) use status::slot_name;
pub use status::{SharedStatus, Status};
pub use summary::summary;
pub(crate) use table::fault_list;
pub use table::table;
pub use writer::{Destination, start_writer};
pub(crate) use writer::{OnFailure, start_lines};

use self::truths::TruthQueue;
use crate::config::RadioKind;
use crate::error::Result;
use crate::pipeline::{BackpressureSender, DecidedBlock, PipelineHandle, StageKind, Supervisor, Tapped};
use crate::world::Truth;

const BLOCK_QUEUE: usize = 256;

/// A decided block and, from the virtual radio, what really happened in it.
#[derive(Debug)]
pub struct Observation {
    pub block: Arc<DecidedBlock>,
    pub truth: Option<Truth>,
    /// A real radio's faults since the block before, by name.
    pub faults: BTreeMap<&'static str, u64>,
}

/// Where blocks go.
#[derive(Default)]
pub struct Sinks {
    pub writers: Vec<RecordSender<Observation>>,
    pub recorders: Vec<BackpressureSender<Tapped>>,
    /// For the page, if there is a server.
    pub history: Option<BlockHistory>,
    /// It reads the status, and ends with this stage.
    pub channel_saver: Option<ChannelSaver>,
}

/// Starts the telemetry stage, and returns the way into it.
pub fn start(
    supervisor: &mut Supervisor,
    paced: bool,
    status: SharedStatus,
    truths: Option<Receiver<Truth>>,
    sinks: Sinks,
) -> Result<BackpressureSender<DecidedBlock>> {
    let (sender, blocks) = bounded::<DecidedBlock>(BLOCK_QUEUE);
    let handle = supervisor.handle().clone();
    let mut truths = truths.map(TruthQueue::new);
    // Faults depend on the host's timing, and would make the records of one seed or one capture differ.
    let is_on_real_radio = paced && handle.first_config().radio.kind == RadioKind::Soapy;
    let mut counted = Default::default();
    supervisor.spawn("telemetry", StageKind::Signal, move || {
        for block in blocks {
            log_events(&block);
            let truth = truths.as_mut().and_then(|truths| truths.take(block.uplink.block));
            let faults = if is_on_real_radio { handle.faults().since(&mut counted) } else { BTreeMap::new() };
            let observation = Arc::new(Observation { block: Arc::new(block), truth, faults });
            status.lock().add(observation.clone());
            sinks.publish(&observation, &handle);
        }
        Ok(())
    })?;
    Ok(BackpressureSender::new(sender, paced))
}

fn log_events(decided: &DecidedBlock) {
    let (block, name) =
        (decided.uplink.block, |device: usize| decided.config.printable_names().swap_remove(device));
    for &(device, event) in decided.meters.iter().flat_map(|meters| &meters.events) {
        if matches!(event, MeterEvent::Found | MeterEvent::Moved) {
            tracing::info!(block, "device {} {event}", name(device));
        } else {
            tracing::warn!(block, "device {} {event}", name(device));
        }
    }
    for event in &decided.decision.events {
        tracing::warn!(block, "device {} {}", name(event.device), event.kind);
    }
}

impl Sinks {
    fn publish(&self, observation: &Arc<Observation>, handle: &PipelineHandle) {
        for recorder in &self.recorders {
            // A recorder that is too slow for this has lost the block's samples too, and those are counted.
            let _ = recorder.send(Tapped::Block(observation.block.clone()));
        }
        if let Some(history) = &self.history {
            history.add(observation, handle.metrics().latency.last_s());
        }
        for writer in &self.writers {
            writer.send(observation.clone());
        }
    }
}
