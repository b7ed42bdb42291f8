//! The opened radios on one air: their time, their streams and their faults.

use std::sync::Mutex;

use serde_json::json;
use wptd_dsp::Sample;

use super::profile::Driver;
use super::queue::Queue;
use super::unit::{Args, RX, TX, Unit};
use crate::air::SimulatedAir;
use crate::faults::FaultKind;
use crate::multipath::DelayLine;
use crate::scenario::Scenario;
use crate::shared::SharedRadio;

/// The radio's clock at the air's sample 0: nothing like any clock of the host.
const EPOCH_NS: i64 = 86_400_123_456_789;
/// The air time that looking for the radio takes.
const SEARCH_S: f64 = 0.05;
/// The delay round a B200, which is 45 us at 1 MS/s. Its half-band filters make 34.5 samples; the rest is estimated.
const FILTER_DELAY_SAMPLES: f64 = 40.0;
const FIXED_DELAY_S: f64 = 5e-6;

pub static SDRS: SharedRadio<Sdrs> = SharedRadio::new(|| Mutex::new(Sdrs::new(Scenario::load())));

/// What the virtual clock knows of the host.
#[derive(Default)]
pub struct Host {
    /// The times after the last sample that it read, and the last that it wrote.
    pub read_until: u64,
    pub written_until: i64,
    pub in_burst: bool,
    /// The last samples that it wrote, but for zeros, were only as many as the ramp that ends a burst.
    pub wrote_ramp: bool,
    /// A wait for its next write timed out, and it has not written since.
    pub is_absent: bool,
    /// A wait for its next read timed out, and it has not read since.
    pub reads_no_more: bool,
}

pub struct Sdrs {
    pub air: SimulatedAir,
    pub scenario: Scenario,
    units: Vec<Option<Unit>>,
    /// The unit that last made a stream, by direction.
    streaming: [usize; 2],
    /// When the radio was last closed.
    closed_at: u64,
    /// Whether it was closed during the current fault.
    was_closed: bool,
    /// When the transmit stream was made.
    opened_at: u64,
    /// While a transmit stream exists.
    pub queue: Option<Queue>,
    pub host: Host,
    /// The next sample to be read, while the receiver runs.
    pub next_read: Option<i64>,
    /// How the channel to a second antenna differs from that to the first.
    pub other_antenna: DelayLine,
}

impl Sdrs {
    fn new(scenario: Scenario) -> Sdrs {
        let delay_s = FILTER_DELAY_SAMPLES / scenario.config(&[]).radio.sample_rate_hz + FIXED_DELAY_S;
        let air = SimulatedAir::new(
            &scenario,
            scenario.config(&[&format!("simulation.impairments.delay_s={delay_s}")]),
        );
        let echo = air.frame.samples(2.0 / air.config.air.bandwidth_hz());
        Sdrs {
            other_antenna: DelayLine::new(vec![(0, Sample::new(0.8, 0.0)), (echo, Sample::new(0.0, 0.6))]),
            air,
            scenario,
            units: Vec::new(),
            streaming: [0; 2],
            closed_at: 0,
            was_closed: false,
            opened_at: 0,
            queue: None,
            host: Default::default(),
            next_read: None,
        }
    }

    pub fn unit(&mut self, index: usize) -> &mut Unit {
        self.units[index].as_mut().expect("the radio is open")
    }

    /// The unit whose stream runs in a direction.
    pub fn streamer(&self, way: usize) -> &Unit {
        self.units[self.streaming[way]].as_ref().expect("the radio is open")
    }

    pub fn advance(&mut self, time: u64) {
        match &mut self.queue {
            Some(queue) => queue.play_until(time, &mut self.air),
            None => self.air.keep_silent_until(time),
        }
    }

    pub fn follow_wall_clock(&mut self) {
        self.advance(self.air.wall_now().unwrap_or(0));
    }

    fn epoch_ns(&self) -> i64 {
        let reset = self.air.faults.active().filter(|fault| fault.kind == FaultKind::ClockReset);
        EPOCH_NS - reset.map_or(0, |fault| (self.air.log.seconds(fault.length) * 1e9) as i64)
    }

    /// Counts with the rate that was asked for, as LimeSuite does.
    pub fn time_ns(&self, sample: u64) -> i64 {
        self.epoch_ns() + (self.air.log.seconds(sample) * 1e9).round() as i64
    }

    pub fn sample_at(&self, time_ns: i64) -> i64 {
        ((time_ns - self.epoch_ns()) as f64 * 1e-9 * self.air.frame.sample_rate_hz()).round() as i64
    }

    /// On all but a USRP, the time is the receiver's count of samples, and stands still without it.
    pub fn hardware_time_ns(&mut self, index: usize) -> i64 {
        self.follow_wall_clock();
        let is_counting = self.unit(index).is(Driver::Uhd) || self.next_read.is_some();
        self.time_ns(if is_counting { self.air.now() } else { self.opened_at })
    }

    pub fn is_dead(&self) -> bool {
        self.air.faults.is(FaultKind::Unplugged) || self.air.faults.is(FaultKind::Offline)
    }

    /// Whether a USB transfer would now end the process.
    pub fn aborts(&self) -> bool {
        self.air.faults.is(FaultKind::Unplugged)
            && self.units.iter().flatten().any(|unit| unit.is(Driver::Uhd))
    }

    pub fn is_present(&mut self) -> bool {
        self.follow_wall_clock();
        let Some(fault) = self.air.faults.active().filter(|_| self.is_dead()) else { return true };
        if self.air.wall_origin.is_none() {
            self.advance(self.air.now() + self.air.frame.samples(SEARCH_S) as u64);
        }
        let is_back = self.air.now() >= self.closed_at.max(fault.from) + fault.length;
        if is_back {
            self.air.faults.end(self.air.now());
        }
        is_back
    }

    pub fn open(&mut self, args: Args) -> usize {
        self.air.log.note("open", self.air.now(), json!({}));
        self.units.push(Some(Unit::open(args, &self.scenario)));
        self.units.len() - 1
    }

    pub fn close(&mut self, index: usize) {
        self.units[index] = None;
        self.closed_at = self.air.now();
        let faults = &mut self.air.faults;
        // A coerced rate lasts through one more opening.
        self.was_closed = faults.is(FaultKind::Coerced) && !self.was_closed;
        if faults.is(FaultKind::Hang)
            || faults.is(FaultKind::ClockReset)
            || (faults.is(FaultKind::Coerced) && !self.was_closed)
        {
            faults.end(self.closed_at);
        }
        self.air.log.note("close", self.closed_at, json!({}));
    }

    pub fn set(
        &mut self,
        index: usize,
        way: usize,
        channel: usize,
        name: &str,
        text: &str,
    ) -> Result<(), String> {
        let is_streaming = self.queue.is_some() || self.next_read.is_some();
        let value = text.parse::<f64>().map_or(json!(text), |number| json!(number));
        let details = json!({ "transmit": way == TX, "channel": channel, "name": name, "value": value, "streaming": is_streaming });
        self.air.log.note("set", self.air.now(), details);
        let unit = self.units[index].as_mut().expect("the radio is open");
        unit.set(way, channel, name, text, &self.scenario)?;
        if name == "rate" && self.was_closed {
            unit.chains[way][channel].rate_hz *= 1.024;
        }
        Ok(())
    }

    /// Where the devices' carrier lies in a stream, in cycles a sample, if all their subchannels get through.
    /// The world runs at one sample rate, so a radio at another is silent.
    pub fn carrier_step(&self, way: usize, channel: usize) -> Option<f64> {
        let (unit, air, rate_hz) =
            (self.streamer(way), &self.air.config.air, self.air.frame.sample_rate_hz());
        let passes = |side: f64| {
            let edge_hz = air.center_hz + side * air.bandwidth_hz() / 2.0;
            unit.filter_passes(way, channel, edge_hz) && unit.stream_hz(way, channel, edge_hz).is_some()
        };
        let has_rate = (unit.chains[way][channel].rate_hz / rate_hz - 1.0).abs() < 2e-6;
        let is_through = has_rate && unit.is_locked(way, channel) && passes(-1.0) && passes(1.0);
        Some(unit.stream_hz(way, channel, air.center_hz).filter(|_| is_through)? / rate_hz)
    }

    pub fn setup_stream(
        &mut self,
        index: usize,
        way: usize,
        channels: usize,
        args: &Args,
    ) -> Result<(), String> {
        self.follow_wall_clock();
        self.unit(index).make_room_for(channels)?;
        let sends_two =
            self.queue.as_ref().is_some_and(|queue| queue.channels == 2) && self.streaming[TX] == index;
        if way == RX && sends_two && channels == 1 && self.unit(index).is(Driver::Uhd) {
            return Err("2 RX 1 TX and 1 RX 2 TX configurations not possible".into());
        }
        self.streaming[way] = index;
        if way == TX {
            let unit = self.streamer(TX);
            let details = json!({ "oscillator_hz": unit.oscillator_hz(TX, 0), "clock_hz": unit.clock_hz });
            let mut queue = Queue::new(unit, channels, args);
            // Each opening adds a unit.
            queue.oscillator_skew = self.scenario.reopening_turn * index as f64;
            self.air.log.note("tx_opened", self.air.now(), details);
            (self.queue, self.host, self.opened_at) = (Some(queue), Default::default(), self.air.now());
        }
        Ok(())
    }

    pub fn close_stream(&mut self, way: usize) {
        if way == RX {
            return self.set_receiving(false, None);
        }
        self.follow_wall_clock();
        // Queued bursts cannot be cancelled.
        let give_up = self.air.now() + self.air.frame.samples(1.0) as u64;
        while self.queue.as_ref().is_some_and(|queue| !queue.is_empty()) && self.air.now() < give_up {
            self.advance(self.air.now() + 64);
        }
        let Some(queue) = self.queue.take() else { return };
        let details = json!({
            "ended_burst": !self.host.in_burst,
            "carrier_s": self.air.carrier_s(),
            "longest_queue_s": self.air.log.seconds(queue.most_queued as u64),
            "queue_capacity_s": self.air.log.seconds(queue.capacity() as u64),
            "status_polls": queue.status_polls,
        });
        self.air.log.note("tx_closed", self.air.now(), details);
    }

    pub fn set_receiving(&mut self, on: bool, time_ns: Option<i64>) {
        self.follow_wall_clock();
        let now = self.air.now() as i64;
        let time_ns = time_ns.filter(|_| !self.scenario.ignores_start_time);
        self.next_read = on.then(|| time_ns.map_or(now, |time_ns| self.sample_at(time_ns)));
        self.host.read_until = self.next_read.unwrap_or(0).max(0) as u64;
    }
}
