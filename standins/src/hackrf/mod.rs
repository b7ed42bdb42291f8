//! One or two HackRFs as libhackrf 2022.09 shows them: transfers, their queue and their cancellation.

mod clock;
mod ffi;

use std::collections::VecDeque;
use std::sync::Mutex;

use rand::{RngExt, SeedableRng};
use serde_json::json;
use wptd::world::SeededRng;
use wptd_dsp::{Sample, phasor, rotate};

use crate::Shared;
use crate::air::Air;
use crate::faults::Kind;
use crate::scenario::Scenario;
use ffi::Callback;

/// In samples, of two bytes each.
const TRANSFER: usize = 131_072;
const IN_FLIGHT: usize = 4;
const DEVICE_BUFFER: usize = 16_384;
/// How long a start takes. A guess, as nobody has measured it.
const START_S: std::ops::Range<f64> = 0.001..0.008;
/// The receiver's DC offset, at its oscillator: about -25 dBFS.
const DC: Sample = Sample::new(0.05, -0.03);
/// The air time that looking for the radio takes.
const SEARCH_S: f64 = 0.25;

static BENCH: Shared<Bench> = Shared::new(|| Mutex::new(Bench::new(Scenario::load())));

#[derive(Default)]
enum Mode {
    #[default]
    Off,
    Transmit {
        callback: Callback,
        /// The radio's own buffer and the transfers in flight, in the order in which they air.
        queued: VecDeque<Vec<i8>>,
        /// The lowest I value that has aired, which shows a wrapped peak.
        lowest: i8,
    },
    Receive {
        callback: Callback,
        /// The time of the next transfer's first sample.
        next: u64,
        is_first: bool,
    },
}

#[derive(Default)]
struct Unit {
    mode: Mode,
    frequency_hz: f64,
    rate_hz: f64,
    filter_hz: u32,
    amp: bool,
    crystal_error: f64,
    /// The end of the last transfer received. It opens the next reception, to punish a host that trusts that.
    leftover: Vec<i8>,
}

struct Bench {
    air: Air,
    units: Vec<Unit>,
    turns: clock::Turns,
    rng: SeededRng,
    samples: Vec<Sample>,
}

impl Bench {
    fn new(scenario: Scenario) -> Bench {
        let config =
            scenario.config(&["simulation.impairments.adc_bits=8", "simulation.impairments.dc_dbfs=null"]);
        let crystals = std::iter::once(0.0).chain(scenario.second_hackrf_ppm);
        if scenario.wall_clock {
            std::thread::spawn(clock::keep_real_time);
        }
        Bench {
            air: Air::new(&scenario, config),
            units: crystals.map(|ppm| Unit { crystal_error: ppm * 1e-6, ..Unit::default() }).collect(),
            turns: Default::default(),
            rng: SeededRng::seed_from_u64(scenario.seed),
            samples: Vec::new(),
        }
    }

    fn is_present(&mut self) -> bool {
        let Some(fault) = self.air.faults.active().filter(|fault| fault.kind == Kind::Unplugged) else {
            return true;
        };
        let searched = self.air.now() + self.air.frame.samples(SEARCH_S) as u64;
        self.air.keep_silent_until(self.air.wall_now().unwrap_or(searched));
        let is_back = self.air.now() >= fault.from + fault.length;
        if is_back {
            self.air.faults.end(self.air.now());
        }
        is_back
    }

    fn start(&mut self, index: usize, callback: Callback, transmits: bool) {
        let delay = self.air.frame.samples(self.rng.random_range(START_S)) as u64;
        let now = self.air.now().max(self.air.wall_now().unwrap_or(0)) + delay;
        if self.transmitter().is_none() {
            self.air.keep_silent_until(now);
        }
        self.units[index].mode = if transmits {
            let queued = (0..IN_FLIGHT).map(|_| callback.fill(vec![0; 2 * TRANSFER]));
            Mode::Transmit { callback, queued: queued.collect(), lowest: 0 }
        } else {
            Mode::Receive { callback, next: now, is_first: true }
        };
        let unit = &self.units[index];
        let details =
            json!({ "unit": index, "frequency_hz": unit.frequency_hz, "filter_hz": unit.filter_hz });
        self.air.journal.note(if transmits { "tx_on" } else { "rx_on" }, now, details);
    }

    /// Whatever has not aired is lost, and the firmware clears the amplifier.
    fn stop(&mut self, index: usize) {
        let unit = &mut self.units[index];
        let lowest = if let Mode::Transmit { lowest, .. } = std::mem::take(&mut unit.mode) {
            Some(lowest)
        } else {
            None
        };
        let details = json!({ "unit": index, "amp": std::mem::take(&mut unit.amp), "lowest": lowest });
        self.air.journal.note(if lowest.is_some() { "tx_off" } else { "idle" }, self.air.now(), details);
    }

    fn close(&mut self, index: usize) {
        self.stop(index);
        if self.air.faults.is(Kind::Hang) {
            self.air.faults.end(self.air.now());
        }
    }

    fn transmitter(&self) -> Option<usize> {
        self.units.iter().position(|unit| matches!(unit.mode, Mode::Transmit { .. }))
    }

    fn receiver(&self) -> Option<usize> {
        self.units.iter().position(|unit| matches!(unit.mode, Mode::Receive { .. }))
    }

    /// Lets one transfer's time pass.
    fn tick(&mut self) {
        let is_dead = self.air.faults.is(Kind::Unplugged);
        match self.transmitter().filter(|_| !is_dead) {
            Some(index) => self.complete_sending(index),
            None => self.air.keep_silent_until(self.air.now() + TRANSFER as u64),
        }
        if let Some(index) = self.receiver().filter(|_| !is_dead && !self.air.faults.is(Kind::Hang)) {
            self.complete_receiving(index);
        }
    }

    /// A transfer is complete once its last sample is in the radio's buffer.
    fn complete_sending(&mut self, index: usize) {
        let turns = self.oscillator(index);
        let Mode::Transmit { callback, queued, lowest } = &mut self.units[index].mode else { return };
        let buffered = if queued.len() > IN_FLIGHT { queued.pop_front() } else { None };
        let transfer = queued.pop_front().expect("four transfers are in flight");
        let (aired, kept) = transfer.split_at(2 * (TRANSFER - DEVICE_BUFFER));
        self.samples.clear();
        for bytes in buffered.as_deref().into_iter().chain([aired]) {
            let pairs = bytes.as_chunks::<2>().0;
            *lowest = pairs.iter().fold(*lowest, |lowest, pair| lowest.min(pair[0]));
            self.samples.extend(pairs.iter().map(|&[i, q]| Sample::new(i.into(), q.into()) * (1.0 / 127.0)));
        }
        queued.push_front(kept.to_vec());
        queued.push_back(callback.fill(transfer));
        mix(&mut self.samples, self.air.now(), &turns);
        self.air.transmit(&self.samples);
    }

    fn complete_receiving(&mut self, index: usize) {
        let turns: Vec<Sample> = self.oscillator(index).iter().map(Sample::conj).collect();
        let is_alone = self.transmitter().is_none();
        let Unit { mode: Mode::Receive { callback, next, is_first }, leftover, crystal_error, .. } =
            &mut self.units[index]
        else {
            return;
        };
        let needed = *next + TRANSFER as u64 + self.air.lookahead();
        if is_alone {
            self.air.keep_silent_until(needed);
        } else if self.air.now() < needed {
            return;
        }
        self.samples.resize(TRANSFER, Sample::ZERO);
        self.air.receive(*next, &mut self.samples);
        mix(&mut self.samples, *next, &turns);
        if *crystal_error != 0.0 {
            let step = -*crystal_error * self.air.config.air.center_hz / self.air.frame.sample_rate_hz();
            rotate(&mut self.samples, step * *next as f64, step);
        }
        let convert = |part: f32| ((part * 127.0 + 128.5).clamp(0.0, 255.0) as u8 ^ 0x80) as i8;
        let pairs: Vec<_> =
            self.samples.iter().map(|s| [convert(s.re + DC.re), convert(s.im + DC.im)]).collect();
        let mut bytes = pairs.into_flattened();
        if std::mem::take(is_first) {
            bytes[..leftover.len()].copy_from_slice(leftover);
        }
        *leftover = bytes[2 * (TRANSFER - DEVICE_BUFFER)..].to_vec();
        *next += TRANSFER as u64;
        callback.fill(bytes);
    }

    /// One period of a unit's oscillator against the devices' carrier. Silence if it is set up for other air.
    fn oscillator(&self, index: usize) -> Vec<Sample> {
        let (unit, frame, air) = (&self.units[index], &self.air.frame, &self.air.config.air);
        let offset_hz = unit.frequency_hz - air.center_hz;
        let passes = offset_hz.abs() + air.bandwidth_hz() / 2.0 < f64::from(unit.filter_hz) / 2.0;
        let gain = if passes && unit.rate_hz == frame.sample_rate_hz() { 1.0 } else { 0.0 };
        (0..frame.period()).map(|sample| phasor(offset_hz * frame.seconds(sample)) * gain).collect()
    }
}

fn mix(samples: &mut [Sample], start: u64, turns: &[Sample]) {
    let phase = (start % turns.len() as u64) as usize;
    let (head, rest) = samples.split_at_mut(samples.len().min(turns.len() - phase));
    for (part, turns) in
        std::iter::once((head, &turns[phase..])).chain(rest.chunks_mut(turns.len()).map(|part| (part, turns)))
    {
        part.iter_mut().zip(turns).for_each(|(sample, turn)| *sample *= turn);
    }
}
