//! A USRP B200 as SoapyUHD shows it: its settings, its clock and its faults.

mod ffi;
mod queue;
mod streams;

use std::sync::Mutex;

use serde_json::json;

use crate::Shared;
use crate::air::Air;
use crate::faults::Kind;
use crate::scenario::Scenario;
use queue::Queue;

const PACKET: usize = 2040;
const TX: usize = 0;
const RX: usize = 1;
/// The radio's clock at the air's sample 0: nothing like any clock of the host.
const EPOCH_NS: i64 = 86_400_123_456_789;
/// The air time that looking for the radio takes.
const SEARCH_S: f64 = 0.05;
/// How often `lo_locked` reads false after tuning.
const UNLOCKED_POLLS: u32 = 2;

static USRP: Shared<Usrp> = Shared::new(|| Mutex::new(Usrp::new(Scenario::load())));

#[derive(Clone, Copy, Default)]
struct Settings {
    rate_hz: f64,
    frequency_hz: f64,
    offset_hz: f64,
    gain_db: f64,
    unlocked_polls: u32,
}

struct Usrp {
    air: Air,
    carriers: Vec<[f64; 2]>,
    answers: bool,
    ignores_start_time: bool,
    settings: [Settings; 2],
    /// When the radio was last closed.
    closed_at: u64,
    /// Whether it was closed during the current fault.
    was_closed: bool,
    /// While a transmit stream exists.
    queue: Option<Queue>,
    host: streams::Host,
    /// The next sample to be read, while the receiver runs.
    next_read: Option<i64>,
}

impl Usrp {
    fn new(scenario: Scenario) -> Usrp {
        Usrp {
            air: Air::new(&scenario, scenario.config(&[])),
            answers: scenario.answers,
            ignores_start_time: scenario.ignores_start_time,
            carriers: scenario.carriers,
            settings: Default::default(),
            closed_at: 0,
            was_closed: false,
            queue: None,
            host: Default::default(),
            next_read: None,
        }
    }

    fn advance(&mut self, time: u64) {
        match &mut self.queue {
            Some(queue) => queue.play_until(time, &mut self.air),
            None => self.air.keep_silent_until(time),
        }
    }

    fn follow_wall_clock(&mut self) {
        self.advance(self.air.wall_now().unwrap_or(0));
    }

    fn epoch_ns(&self) -> i64 {
        let reset = self.air.faults.active().filter(|fault| fault.kind == Kind::ClockReset);
        EPOCH_NS - reset.map_or(0, |fault| (self.air.journal.seconds(fault.length) * 1e9) as i64)
    }

    fn time_ns(&self, sample: u64) -> i64 {
        self.epoch_ns() + (self.air.journal.seconds(sample) * 1e9).round() as i64
    }

    fn sample_at(&self, time_ns: i64) -> i64 {
        ((time_ns - self.epoch_ns()) as f64 * 1e-9 * self.air.frame.sample_rate_hz()).round() as i64
    }

    fn is_present(&mut self) -> bool {
        self.follow_wall_clock();
        let Some(fault) = self.air.faults.active().filter(|fault| fault.kind == Kind::Unplugged) else {
            return true;
        };
        if self.air.wall_origin.is_none() {
            self.advance(self.air.now() + self.air.frame.samples(SEARCH_S) as u64);
        }
        let is_back = self.air.now() >= self.closed_at.max(fault.from) + fault.length;
        if is_back {
            self.air.faults.end(self.air.now());
        }
        is_back
    }

    fn open(&mut self) {
        self.settings = Default::default();
        self.air.journal.note("open", self.air.now(), json!({}));
    }

    fn close(&mut self) {
        self.closed_at = self.air.now();
        let faults = &mut self.air.faults;
        // A coerced rate lasts through one more opening.
        self.was_closed = faults.is(Kind::Coerced) && !self.was_closed;
        if faults.is(Kind::Hang)
            || faults.is(Kind::ClockReset)
            || (faults.is(Kind::Coerced) && !self.was_closed)
        {
            faults.end(self.closed_at);
        }
        self.air.journal.note("close", self.closed_at, json!({}));
    }

    fn set(&mut self, direction: usize, name: &str, value: f64) {
        let is_streaming = self.queue.is_some() || self.next_read.is_some();
        let details =
            json!({ "transmit": direction == TX, "name": name, "value": value, "streaming": is_streaming });
        self.air.journal.note("set", self.air.now(), details);
        let settings = &mut self.settings[direction];
        match name {
            // The world runs at one rate, so the radio can do no other.
            "rate" if self.was_closed => settings.rate_hz = self.air.frame.sample_rate_hz() * 1.024,
            "rate" => settings.rate_hz = self.air.frame.sample_rate_hz(),
            "frequency" => (settings.frequency_hz, settings.unlocked_polls) = (value, UNLOCKED_POLLS),
            "offset" => settings.offset_hz = value,
            "gain" => settings.gain_db = (value * 4.0).round() / 4.0,
            _ => unreachable!("{name}"),
        }
    }

    fn get(&mut self, direction: usize, name: &str) -> f64 {
        let settings = &mut self.settings[direction];
        match name {
            "rate" => settings.rate_hz,
            "frequency" => settings.frequency_hz,
            "gain" => settings.gain_db,
            "mtu" => PACKET as f64,
            "lo_locked" if settings.unlocked_polls == 0 => 1.0,
            "lo_locked" => {
                settings.unlocked_polls -= 1;
                0.0
            }
            _ => unreachable!("{name}"),
        }
    }

    /// Whether a direction is locked to the frequency on which the devices live.
    fn is_on_channel(&self, direction: usize) -> bool {
        let settings = &self.settings[direction];
        settings.frequency_hz == self.air.config.air.center_hz && settings.unlocked_polls == 0
    }

    fn set_stream(&mut self, direction: usize, on: bool, time_ns: Option<i64>) {
        self.follow_wall_clock();
        let now = self.air.now();
        if direction == RX {
            let time_ns = time_ns.filter(|_| !self.ignores_start_time);
            self.next_read = on.then(|| time_ns.map_or(now as i64, |time_ns| self.sample_at(time_ns)));
            self.host.start_reading(self.next_read.unwrap_or(0).max(0) as u64);
        } else if on {
            self.air.journal.note("tx_opened", now, json!({}));
            (self.queue, self.host) = (Some(Queue::default()), Default::default());
        } else {
            // Queued bursts cannot be cancelled.
            let give_up = now + self.air.frame.samples(1.0) as u64;
            while self.queue.as_ref().is_some_and(|queue| !queue.is_empty()) && self.air.now() < give_up {
                self.advance(self.air.now() + 64);
            }
            let details = json!({ "ended_burst": !self.host.in_burst });
            self.air.journal.note("tx_closed", self.air.now(), details);
            self.queue = None;
        }
    }
}
