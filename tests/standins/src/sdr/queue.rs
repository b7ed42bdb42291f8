//! A transmit queue. A B200's is under its default underflow policy.

use std::collections::VecDeque;
use std::ffi::c_int;

use serde_json::json;
use wptd_dsp::{Sample, rotate};

use super::profile::Driver;
use super::unit::{Args, TX, Unit};
use crate::air::SimulatedAir;
use crate::faults::FaultKind;
use crate::soapy_codes::{NOT_SUPPORTED, STREAM_ERROR, TIME_ERROR, TIMEOUT, UNDERFLOW};

/// The samples of each channel that a B200's FPGA queues.
const FPGA_QUEUE: usize = 20_000;
/// The samples that are still in a B200's interpolators when it switches its amplifier off.
const CUT_TAIL: usize = 18;
/// LimeSuite's default queue in samples, and its USB transfers of an MTU each.
const LIME_QUEUE: f64 = 4_194_304.0;
const LIME_TRANSFERS: usize = 16;
/// How long a bladeRF's transfer may wait for its time.
const BLADERF_TIMEOUT_S: f64 = 1.0;
const MOST_STATUSES: usize = 1000;

pub struct Packet {
    /// Without one, it airs as soon as it can.
    pub time: Option<i64>,
    /// By channel.
    pub samples: Vec<Vec<Sample>>,
    /// Where the devices' carrier lies in the stream, in cycles a sample.
    pub carrier_step: f64,
    pub ends_burst: bool,
}

impl Packet {
    fn len(&self) -> usize {
        self.samples[0].len()
    }
}

enum Capacity {
    /// Each packet takes a USB frame for every channel, however short it is.
    Frames(usize),
    Samples(usize),
}

pub struct Queue {
    driver: Driver,
    pub channels: usize,
    capacity: Capacity,
    mtu: usize,
    /// The radio's own digital mixer, in cycles a sample.
    mixer_step: f64,
    packets: VecDeque<Packet>,
    queued: usize,
    pub most_queued: usize,
    /// Of the first packet.
    played: usize,
    /// When the burst that is on the air began.
    burst: Option<u64>,
    /// An underflow costs a B200 the next packet.
    discards_next: bool,
    /// The phase of the second channel's mixer against the first's, in cycles.
    skew: f64,
    /// The same for its oscillator, which holds until the radio is closed.
    pub oscillator_skew: f64,
    /// The start of the burst that is being written, and the end of the last one with its padding.
    written_burst: Option<i64>,
    padded_until: i64,
    /// SoapySDR's codes, with 0 for a burst's acknowledgement.
    statuses: VecDeque<c_int>,
    pub status_polls: u64,
}

impl Queue {
    pub fn new(unit: &Unit, channels: usize, args: &Args) -> Queue {
        let (driver, mtu) = (unit.profile.driver, unit.profile.mtu[TX]);
        let capacity = match driver {
            Driver::Uhd => Capacity::Frames(unit.args.number("num_send_frames").unwrap_or(16.0) as usize),
            Driver::Lime => {
                let length = args.number("bufferLength").or(unit.args.number("txBufferLength"));
                Capacity::Samples(length.unwrap_or(LIME_QUEUE) as usize + LIME_TRANSFERS * mtu)
            }
            Driver::BladeRf => Capacity::Samples(args.number("buffers").unwrap_or(32.0) as usize * mtu),
            Driver::Pluto | Driver::RtlSdr => Capacity::Samples(4 * mtu),
        };
        Queue {
            driver,
            channels,
            capacity,
            mtu,
            mixer_step: unit.mixer_hz(TX, 0) / unit.chains[TX][0].rate_hz,
            packets: VecDeque::new(),
            queued: 0,
            most_queued: 0,
            played: 0,
            burst: None,
            discards_next: false,
            skew: 0.0,
            oscillator_skew: 0.0,
            written_burst: None,
            padded_until: 0,
            statuses: VecDeque::new(),
            status_polls: 0,
        }
    }

    /// The most samples of each channel that fit.
    pub fn capacity(&self) -> usize {
        match self.capacity {
            Capacity::Samples(samples) => samples,
            Capacity::Frames(frames) => frames / self.channels * self.mtu + FPGA_QUEUE,
        }
    }

    pub fn is_full(&self) -> bool {
        match self.capacity {
            Capacity::Samples(samples) => self.queued + self.mtu > samples,
            Capacity::Frames(frames) => {
                let ends = self.packets.iter().scan(0, |end, packet| {
                    *end += packet.len();
                    Some(*end)
                });
                let in_fpga = ends.take_while(|&end| end <= FPGA_QUEUE).count();
                (self.packets.len() - in_fpga + 1) * self.channels > frames
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub fn push(&mut self, packet: Packet, air: &SimulatedAir) -> Result<(), c_int> {
        if let Some(time) = packet.time.filter(|_| self.driver == Driver::BladeRf) {
            self.pad_like_bladerf(time, &packet, air)?;
        }
        let is_cut = packet.ends_burst && self.driver == Driver::Uhd;
        self.queued += packet.len();
        self.most_queued = self.most_queued.max(self.queued);
        self.packets.push_back(packet);
        if is_cut {
            self.cut_tail(air);
        }
        self.drop_spoilt(air);
        Ok(())
    }

    /// libbladeRF compares a time only with earlier writes, and fills a burst's last buffer with zeros.
    fn pad_like_bladerf(&mut self, time: i64, packet: &Packet, air: &SimulatedAir) -> Result<(), c_int> {
        if time < self.padded_until {
            return Err(TIME_ERROR);
        }
        if time > (air.now() + air.frame.samples(BLADERF_TIMEOUT_S) as u64) as i64 {
            return Err(STREAM_ERROR);
        }
        let start = *self.written_burst.get_or_insert(time);
        if packet.ends_burst {
            let length = (time - start) as usize + packet.len();
            (self.padded_until, self.written_burst) =
                (start + length.next_multiple_of(self.mtu) as i64, None);
        }
        Ok(())
    }

    fn cut_tail(&mut self, air: &SimulatedAir) {
        let mut was_audible = false;
        for channel in 0..self.channels {
            let backwards =
                self.packets.iter_mut().rev().flat_map(|packet| packet.samples[channel].iter_mut().rev());
            backwards.take(CUT_TAIL).for_each(|sample| was_audible |= std::mem::take(sample) != Sample::ZERO);
        }
        if was_audible {
            air.log.note("cut_tail", air.now(), json!({}));
        }
    }

    /// Airs whatever is due before `time`, and silence in between.
    pub fn play_until(&mut self, time: u64, air: &mut SimulatedAir) {
        while air.now() < time {
            self.drop_spoilt(air);
            let start = match self.packets.front() {
                Some(_) if self.played > 0 => air.now(),
                Some(packet) => self.due_time(packet).map_or(air.now(), |start| start as u64),
                None => u64::MAX,
            };
            if start > air.now() {
                if self.burst.take().is_some() {
                    self.discards_next = self.driver == Driver::Uhd;
                    self.report(UNDERFLOW);
                    air.log.note("underflow", air.now(), json!({}));
                }
                air.keep_silent_until(start.min(time));
                continue;
            }
            self.follow_mixers(air);
            let packet = &mut self.packets[0];
            let end = packet.len().min(self.played + (time - air.now()) as usize);
            for (channel, samples) in packet.samples.iter_mut().enumerate() {
                let (due, step) = (&mut samples[self.played..end], -packet.carrier_step);
                let skew = (self.skew + self.oscillator_skew) * channel as f64;
                if step != 0.0 || skew != 0.0 {
                    rotate(due, step * air.now() as f64 + skew, step);
                }
                if air.faults.is(FaultKind::Faded) {
                    due.iter_mut().for_each(|sample| *sample *= 0.25);
                }
            }
            let antennas: Vec<_> = packet.samples.iter().map(|samples| &samples[self.played..end]).collect();
            air.transmit_from(&antennas);
            self.played = end;
            if end == packet.len() {
                if packet.ends_burst {
                    self.burst = None;
                    self.report(0);
                }
                self.pop();
            }
        }
    }

    /// Each channel's mixer starts at phase 0 with its burst, so one that resumes alone is out of phase.
    fn follow_mixers(&mut self, air: &mut SimulatedAir) {
        let now = air.now();
        let skew = match self.burst {
            None => 0.0,
            Some(start) if air.faults.is(FaultKind::ChannelUnderflow) => {
                air.faults.end(now);
                self.report(UNDERFLOW);
                -self.mixer_step * (now - start) as f64
            }
            Some(_) => self.skew,
        };
        if skew != self.skew {
            air.log.note("skew", now, json!({ "cycles": skew.rem_euclid(1.0) }));
        }
        (self.skew, self.burst) = (skew, self.burst.or(Some(now)));
    }

    /// A B200 looks at a packet's time only between bursts.
    fn due_time(&self, packet: &Packet) -> Option<i64> {
        packet.time.filter(|_| self.driver != Driver::Uhd || self.burst.is_none())
    }

    fn drop_spoilt(&mut self, air: &SimulatedAir) {
        while let Some(packet) = self.packets.front().filter(|_| self.played == 0) {
            let now = air.now() as i64;
            let is_late = self.due_time(packet).is_some_and(|time| time < now)
                || (packet.time == Some(now) && air.faults.is(FaultKind::Late));
            if !is_late && !self.discards_next {
                break;
            }
            if !std::mem::take(&mut self.discards_next) {
                self.report(TIME_ERROR);
            }
            self.burst = None;
            self.pop();
        }
    }

    fn pop(&mut self) {
        self.queued -= self.packets.pop_front().map_or(0, |packet| packet.len());
        self.played = 0;
    }

    /// A bladeRF tells of nothing but the end of a burst.
    fn report(&mut self, status: c_int) {
        if self.statuses.len() < MOST_STATUSES && (self.driver != Driver::BladeRf || status == 0) {
            self.statuses.push_back(status);
        }
    }

    pub fn next_status(&mut self) -> c_int {
        self.status_polls += 1;
        if self.driver == Driver::Pluto {
            NOT_SUPPORTED
        } else {
            self.statuses.pop_front().unwrap_or(TIMEOUT)
        }
    }
}
