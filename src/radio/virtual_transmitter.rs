//! The virtual radio under meter feedback: a transmitter, and a link to simulated devices that see only its samples.
//!
//! The transmitter reads the tones back from each block's samples. The link lets the devices live through them.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use rand::SeedableRng;
use wptd_dsp::{Sample, Segment, ToneTracker};
use wptd_meter::{Answer, Message, Refusal};

use super::pacer::Pacer;
use super::virtual_radio::TRUTH_QUEUE;
use super::{ContinuousTx, Faults, Lost, Transmitter};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::world::meters::{MeterDevice, MeterWorld, Stretch};
use crate::world::reception::received_power;
use crate::world::{DeviceTruth, SeededRng, Truth};

/// How far a paced transmitter is written ahead of the air, as a real one is.
const QUEUE_S: f64 = 0.1;
/// Under this, the shortest probe has too few samples to be read back.
const LEAST_RATE_HZ: f64 = 100e3;

pub struct VirtualTransmitter {
    config: Config,
    paced: bool,
    segments: Option<Sender<Vec<Segment>>>,
}

impl VirtualTransmitter {
    /// A transmitter that nobody receives. It keeps real time, for devices on links.
    pub fn alone(config: &Config) -> VirtualTransmitter {
        VirtualTransmitter { config: config.clone(), paced: true, segments: None }
    }

    /// Also returns the link to its devices, and where each block's truth arrives, for the records.
    pub fn with_devices(
        config: &Config,
        seed: u64,
        paced: bool,
    ) -> Result<(VirtualTransmitter, VirtualLink, Receiver<Truth>)> {
        if config.radio.sample_rate_hz < LEAST_RATE_HZ {
            return Err(Error::Input(format!(
                "radio.sample_rate_hz: simulated meters cannot tell probes apart at this rate; use at least {LEAST_RATE_HZ}"
            )));
        }
        // The transmitter is never ahead of the link by more than the blocks that have been decided.
        let ((sender, segments), (truths, receiver)) = (unbounded(), bounded(TRUTH_QUEUE));
        let world = MeterWorld::new(config, SeededRng::seed_from_u64(seed))?;
        let link = VirtualLink { world, config: Arc::new(config.clone()), segments, truths, block: 0 };
        Ok((VirtualTransmitter { config: config.clone(), paced, segments: Some(sender) }, link, receiver))
    }
}

impl Transmitter for VirtualTransmitter {
    fn open(&mut self, faults: &Faults) -> Result<Box<dyn ContinuousTx>> {
        let (config, grid) = (&self.config, self.config.tone_grid()?);
        let rate_hz = config.radio.sample_rate_hz;
        Ok(Box::new(VirtualStream {
            pacer: self.paced.then(|| Pacer::new(rate_hz, QUEUE_S, faults)),
            queue: (QUEUE_S * rate_hz) as u64,
            written: 0,
            reader: self.segments.take().map(|sender| BlockReader {
                tracker: ToneTracker::new(grid, rate_hz, config.radio.antennas),
                config: config.clone(),
                block: 0,
                segments: Vec::new(),
                sender,
            }),
        }))
    }
}

struct VirtualStream {
    pacer: Option<Pacer>,
    /// In samples.
    queue: u64,
    written: u64,
    reader: Option<BlockReader>,
}

impl VirtualStream {
    fn wait_for(&mut self, sample: u64) {
        while self.pacer.as_mut().is_some_and(|pacer| !pacer.sleep_towards(sample)) {}
    }
}

impl ContinuousTx for VirtualStream {
    fn write(&mut self, antennas: &[&[Sample]]) -> std::result::Result<(), Lost> {
        if let Some(reader) = &mut self.reader {
            reader.push(self.written, antennas);
        }
        self.written += antennas[0].len() as u64;
        self.wait_for(self.written.saturating_sub(self.queue));
        Ok(())
    }

    fn aired(&mut self) -> std::result::Result<u64, Lost> {
        Ok(self.pacer.as_ref().map_or(self.written, |pacer| pacer.now().min(self.written)))
    }

    fn finish(mut self: Box<Self>) -> std::result::Result<(), Lost> {
        self.wait_for(self.written);
        Ok(())
    }
}

/// Divides the samples into segments, and hands those over block by block.
struct BlockReader {
    tracker: ToneTracker,
    config: Config,
    block: u64,
    segments: Vec<Segment>,
    sender: Sender<Vec<Segment>>,
}

impl BlockReader {
    fn push(&mut self, start: u64, antennas: &[&[Sample]]) {
        let mut done = 0;
        while done < antennas[0].len() {
            let block_end = (self.config.block_start(self.block + 1) - start) as usize;
            let until = block_end.min(antennas[0].len());
            let parts: Vec<&[Sample]> = antennas.iter().map(|antenna| &antenna[done..until]).collect();
            self.tracker.push(&parts, &mut |segment| self.segments.push(segment));
            if until == block_end {
                self.tracker.flush(&mut |segment| self.segments.push(segment));
                let _ = self.sender.send(std::mem::take(&mut self.segments));
                self.block += 1;
            }
            done = until;
        }
    }
}

/// A message as the node gets it, with its time of arrival.
pub type Arrival = (f64, std::result::Result<Message, Refusal>);

/// The node's end of the link to the virtual radio's devices. Messages cross it as text.
pub struct VirtualLink {
    world: MeterWorld,
    config: Arc<Config>,
    segments: Receiver<Vec<Segment>>,
    truths: Sender<Truth>,
    block: u64,
}

impl VirtualLink {
    /// Lets the devices live through the next block, which has been written under `config`. Returns the messages
    /// that arrive in it.
    pub fn pass_block(&mut self, config: &Arc<Config>) -> Result<Vec<Arrival>> {
        if !Arc::ptr_eq(config, &self.config) {
            self.world.reconfigure(&self.config, config)?;
            self.config = config.clone();
        }
        let segments = self.segments.try_recv().unwrap_or_default();
        let (start, full_scale_w) = (config.block_start(self.block), config.tx_full_scale_w());
        self.world.run_block(|response, power| {
            power.extend(segments.iter().map(|segment| Stretch {
                until_s: (segment.start + segment.length).saturating_sub(start) as f64
                    / config.radio.sample_rate_hz,
                power_w: full_scale_w * received_power(&segment.content, response),
            }));
            // The tracker holds the last few samples back, until it knows whether they are an edge.
            power.last_mut().into_iter().for_each(|last| last.until_s = config.air.block_s);
        });
        let truth = |device: &MeterDevice| DeviceTruth::new(&device.battery, device.harvested_j);
        let devices = self.world.devices().iter().map(truth).collect();
        // Full only if nobody reads the truth.
        let _ = self.truths.try_send(Truth { block: self.block, pilot_start: start, devices });
        self.block += 1;
        let messages = std::iter::from_fn(|| self.world.next_message());
        Ok(messages.map(|(arrival_s, message)| (arrival_s, as_received(&message))).collect())
    }

    /// Sends the answer to a message that arrived at `sent_s`.
    pub fn answer(&mut self, sent_s: f64, answer: Answer) {
        if let Ok(Message::Answer(answer)) = as_received(&Message::Answer(answer)) {
            self.world.answer(sent_s, &answer);
        }
    }
}

fn as_received(message: &Message) -> std::result::Result<Message, Refusal> {
    Message::parse(message.to_json().as_bytes())
}
