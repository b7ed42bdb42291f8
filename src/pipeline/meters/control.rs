//! The control stage: gives the node each message with its time on the air, sends the answers, and decides blocks.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, never, select_biased};
use wptd_meter::{Answer, Message, Refusal};

use super::layout::BlockLayout;
use super::{AirTime, ConfiguredNode, Cue, LogEvent, MessageLog};
use crate::config::Config;
use crate::error::Result;
use crate::links::{Incoming, Links};
use crate::pipeline::{BackpressureSender, DecidedBlock, PipelineHandle};
use crate::radio::VirtualLink;

/// A message that has waited this long for the node is refused, as its device is about to ask again.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// The way to the devices.
pub enum DeviceLinks {
    /// The virtual radio's own devices. Their time is the sample count, so a seed fixes the whole run.
    Virtual(Box<VirtualLink>),
    Real(Arc<Links>),
}

pub(super) struct ControlStage {
    handle: PipelineHandle,
    node: ConfiguredNode,
    links: DeviceLinks,
    layouts: Sender<BlockLayout>,
    blocks: BackpressureSender<DecidedBlock>,
    log: Option<MessageLog>,
    /// For the log: what the node has been given since the last decision.
    events: Vec<LogEvent>,
    /// Blocks are recorded and logged only once they have been sent.
    unsent: VecDeque<(DecidedBlock, Vec<LogEvent>)>,
    /// `None` while no radio is open.
    air: Option<AirTime>,
}

impl ControlStage {
    pub fn new(
        handle: PipelineHandle,
        links: DeviceLinks,
        layouts: Sender<BlockLayout>,
        blocks: BackpressureSender<DecidedBlock>,
        log: Option<MessageLog>,
    ) -> Result<ControlStage> {
        let node = ConfiguredNode::new(Arc::new(handle.first_config().clone()))?;
        let (events, unsent) = (Vec::new(), VecDeque::new());
        Ok(ControlStage { handle, node, links, layouts, blocks, log, events, unsent, air: None })
    }

    pub fn run(mut self, cues: &Receiver<Cue>) -> Result<()> {
        let incoming = self.real_links().map_or_else(never, |links| links.incoming().clone());
        loop {
            // Cues come first, so that no flood of messages delays a block.
            select_biased! {
                recv(cues) -> cue => match cue {
                    Ok(cue) => self.follow(cue)?,
                    Err(_) => break,
                },
                recv(incoming) -> message => message.into_iter().for_each(|message| self.take(message)),
            }
        }
        self.log.map_or(Ok(()), MessageLog::finish)
    }

    fn real_links(&self) -> Option<&Arc<Links>> {
        if let DeviceLinks::Real(links) = &self.links { Some(links) } else { None }
    }

    fn follow(&mut self, cue: Cue) -> Result<()> {
        match cue {
            Cue::Decide(air) => self.decide(air)?,
            Cue::Sent { stream_index } => self.publish(stream_index)?,
            Cue::RadioLost => {
                self.air = None;
                self.events.extend(self.log.as_ref().map(|_| LogEvent::Reopen));
                self.node.measure_again();
            }
        }
        Ok(())
    }

    fn decide(&mut self, air: AirTime) -> Result<()> {
        self.air = Some(air);
        let newest = self.handle.config();
        if newest != *self.node.config() {
            self.events.extend(self.log.as_ref().map(|_| LogEvent::reload(&newest)));
            self.real_links().inspect(|links| links.set_devices(&newest));
            self.node.reconfigure(newest);
        }
        let block = self.node.next_block()?;
        let slots = block.decision.slots.as_deref().unwrap_or_default();
        // The radio stage may have ended, and then this block is never sent.
        let _ = self.layouts.send(BlockLayout::new(block.uplink.block, slots, &block.config));
        self.handle.metrics().latency.add(air.at.elapsed());
        self.handle.metrics().heartbeat.add(1);
        self.unsent.push_back((block, std::mem::take(&mut self.events)));
        Ok(())
    }

    fn publish(&mut self, stream_index: u64) -> Result<()> {
        let Some((mut block, events)) = self.unsent.pop_front() else { return Ok(()) };
        block.uplink.block_start = stream_index as i64;
        if let Some(log) = &mut self.log {
            log.add_block(events);
        }
        self.pass_virtual_block(&block.config)?;
        if self.blocks.send(block).is_err() {
            self.handle.metrics().dropped_records.add(1);
        }
        Ok(())
    }

    fn pass_virtual_block(&mut self, config: &Arc<Config>) -> Result<()> {
        let DeviceLinks::Virtual(link) = &mut self.links else { return Ok(()) };
        for (arrival_s, message) in link.pass_block(config)? {
            match (message.and_then(|message| self.receive(arrival_s, message)), &mut self.links) {
                (Ok(Some(answer)), DeviceLinks::Virtual(link)) => link.answer(arrival_s, answer),
                (Ok(_), _) => {}
                (Err(refusal), _) => self.handle.metrics().messages.refuse(&refusal),
            }
        }
        Ok(())
    }

    /// Takes a message from a link. While no radio is open, no sweep can be promised, so its device must ask again.
    fn take(&mut self, Incoming { arrived, link, message }: Incoming) {
        let Some(air) = self.air else { return };
        let is_fresh = arrived.elapsed() < LONGEST_WAIT;
        let outcome = if is_fresh { self.receive(air.time_s(arrived), message) } else { Err(Refusal::Stale) };
        let Some(links) = self.real_links() else { return };
        match outcome {
            Ok(Some(answer)) => {
                // The node counted both times from the ask's arrival.
                let spent_ms = arrived.elapsed().as_millis() as u32;
                let [wait_ms, next_ms] =
                    [answer.wait_ms, answer.next_ms].map(|ms| ms.saturating_sub(spent_ms));
                links.answer(link, &Answer { wait_ms, next_ms, ..answer });
            }
            Ok(None) => {}
            Err(refusal) => links.refuse(&refusal),
        }
    }

    fn receive(&mut self, time_s: f64, message: Message) -> std::result::Result<Option<Answer>, Refusal> {
        if self.log.is_some() {
            self.events.push(LogEvent::Message { time_s, message: message.clone() });
        }
        self.node.receive(time_s, message).inspect(|_| self.handle.metrics().messages.accepted.add(1))
    }
}
