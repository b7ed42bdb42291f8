//! A driver's two streams, with their errors turned into counted faults, or into a lost radio if they persist.

use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, ErrorCode, RxStream, TxStream};
use wptd_dsp::Sample;

use super::Setup;
use super::shift::Shift;
use super::unit::{Tuning, Unit};
use crate::error::Result;
use crate::radio::{Fault, Faults, Lost};
use crate::text::printable;

/// How long a call may wait, besides the time that its samples take.
const TIMEOUT_S: f64 = 0.1;
/// A radio is lost after this many failed calls in a row. Overflows count for less, as they heal.
const MOST_FAILURES: u32 = 4;
const MOST_OVERFLOWS: u32 = 100;
/// A late burst leaves a status for each of its packets; those beyond this wait for the next write.
const MOST_STATUSES: usize = 256;
/// The transfers that a HackRF's driver queues: enough for a busy host, and little delay.
pub(super) const HACKRF_QUEUE: usize = 6;

type Streaming<T> = std::result::Result<T, Lost>;

fn lost(what: &str, error: &soapysdr::Error) -> Lost {
    Lost(format!("the radio {what} ({})", printable(error.to_string().trim_end_matches([':', ' ']))))
}

fn microseconds(seconds: f64) -> i64 {
    (seconds * 1e6) as i64
}

pub(super) enum Read {
    Samples(usize),
    /// Samples were lost.
    Gap,
    Nothing,
}

pub(super) struct Source {
    stream: RxStream<Sample>,
    device: Device,
    shift: Option<Shift>,
    amp_db: Option<f64>,
    pub mtu: usize,
    pub rate_hz: f64,
    failures: u32,
    overflows: u32,
    faults: Faults,
}

impl Source {
    pub fn new(unit: &Unit, Tuning { shift, amp_db }: Tuning, setup: &Setup) -> Result<Source> {
        let failure = unit.failure("set up the receive stream");
        let stream = unit.device.rx_stream(&[0]).map_err(&failure)?;
        let (mtu, rate_hz) = (stream.mtu().map_err(&failure)?.max(1), unit.rate_hz(Rx, setup)?);
        let (device, faults) = (unit.device.clone(), setup.faults.clone());
        Ok(Source { stream, device, shift, amp_db, mtu, rate_hz, failures: 0, overflows: 0, faults })
    }

    pub fn start(&mut self, time_ns: Option<i64>) -> Streaming<()> {
        self.stream.activate(time_ns).map_err(|error| lost("did not start to receive", &error))?;
        self.restore_amp()
    }

    pub fn restore_amp(&self) -> Streaming<()> {
        let Some(amp_db) = self.amp_db.filter(|&db| db > 0.0) else { return Ok(()) };
        self.device.set_gain_element(Rx, 0, "AMP", amp_db).map_err(|error| lost("took no gain", &error))
    }

    pub fn stop(&mut self) {
        let _ = self.stream.deactivate(None);
    }

    /// The time of the first sample of the last successful read.
    pub fn time_ns(&self) -> i64 {
        self.stream.time_ns()
    }

    /// One call for at most an MTU. It may take `extra_s` longer than usual.
    pub fn read(&mut self, samples: &mut [Sample], extra_s: f64) -> Streaming<Read> {
        let wanted = samples.len().min(self.mtu);
        let timeout_us = microseconds(TIMEOUT_S + extra_s + 2.0 * self.mtu as f64 / self.rate_hz);
        let error = match self.stream.read(&mut [&mut samples[..wanted]], timeout_us) {
            Ok(0) => soapysdr::Error { code: ErrorCode::Timeout, message: String::new() },
            Ok(count) => {
                let count = count.min(wanted);
                (self.failures, self.overflows) = (0, 0);
                if count < wanted {
                    self.faults
                        .note(Fault::ShortRead, "a read gave fewer samples than asked; none were lost");
                }
                if let Some(shift) = &mut self.shift {
                    shift.after_receiving(&mut samples[..count]);
                }
                return Ok(Read::Samples(count));
            }
            Err(error) => error,
        };
        let (fault, detail, outcome) = match error.code {
            ErrorCode::Overflow => (
                Fault::Overflow,
                "received samples were lost; lower the rate or the machine's load",
                Read::Gap,
            ),
            ErrorCode::Timeout => (Fault::Timeout, "the radio sent no samples in time", Read::Nothing),
            _ => (Fault::StreamError, "the driver reported a broken receive stream", Read::Gap),
        };
        self.faults.note(fault, detail);
        *if fault == Fault::Overflow { &mut self.overflows } else { &mut self.failures } += 1;
        if self.failures >= MOST_FAILURES || self.overflows >= MOST_OVERFLOWS {
            return Err(lost("has stopped receiving", &error));
        }
        Ok(outcome)
    }
}

pub(super) struct Sink {
    stream: TxStream<Sample>,
    device: Device,
    shift: Option<Shift>,
    amp_db: Option<f64>,
    pub mtu: usize,
    rate_hz: f64,
    /// A full queue may have to wait out the uplink before it moves.
    timeout_us: i64,
    scratch: Vec<Sample>,
    faults: Faults,
}

impl Sink {
    pub fn new(unit: &Unit, Tuning { shift, amp_db }: Tuning, setup: &Setup) -> Result<Sink> {
        let failure = unit.failure("set up the transmit stream");
        let args = if unit.is_hackrf { format!("buffers={HACKRF_QUEUE}") } else { String::new() };
        let stream = unit.device.tx_stream_args(&[0], args.as_str()).map_err(&failure)?;
        let (mtu, rate_hz) = (stream.mtu().map_err(&failure)?.max(1), unit.rate_hz(Tx, setup)?);
        let timeout_us = microseconds(TIMEOUT_S + (2 * mtu + setup.frame.power().start) as f64 / rate_hz);
        let (device, faults) = (unit.device.clone(), setup.faults.clone());
        Ok(Sink { stream, device, shift, amp_db, mtu, rate_hz, timeout_us, scratch: Vec::new(), faults })
    }

    pub fn is_hackrf(&self) -> bool {
        self.amp_db.is_some()
    }

    pub fn start(&mut self) -> Streaming<()> {
        // The wrapper's own flag is blind to a HackRF that has turned to receiving.
        self.stop();
        self.stream.activate(None).map_err(|error| lost("did not start to transmit", &error))?;
        if let Some(amp_db) = self.amp_db {
            self.device
                .set_gain_element(Tx, 0, "AMP", amp_db)
                .map_err(|error| lost("took no gain", &error))?;
            // Every start underflows, as it fills the transfers from an empty queue.
            let _ = self.stream.read_status(&mut 0, &mut 0, &mut 0, 0);
        }
        Ok(())
    }

    pub fn stop(&mut self) {
        let _ = self.stream.deactivate(None);
    }

    /// Writes all of `samples`, at most an MTU a call. With `time_ns`, every call carries its own time, so
    /// that whatever follows a fault is dropped or airs when it should, and never slides into the uplink.
    pub fn write(&mut self, samples: &[Sample], time_ns: Option<i64>, ends_burst: bool) -> Streaming<()> {
        for (index, part) in samples.chunks(self.mtu).enumerate() {
            self.prepare(part);
            let before = index * self.mtu;
            let ends_burst = ends_burst && before + part.len() == samples.len();
            let (mut written, mut failures) = (0, 0);
            while written < part.len() {
                let time_ns =
                    time_ns.map(|ns| ns + ((before + written) as f64 * 1e9 / self.rate_hz).round() as i64);
                match self.stream.write(&[&self.scratch[written..]], time_ns, ends_burst, self.timeout_us) {
                    Ok(count @ 1..) => {
                        (written, failures) = (written + count, 0);
                        if written < part.len() {
                            self.faults.note(
                                Fault::ShortWrite,
                                "a write took fewer samples than given; the rest followed",
                            );
                        }
                    }
                    outcome => {
                        failures += 1;
                        self.note_failure(outcome.err(), failures)?;
                    }
                }
            }
        }
        self.drain_status();
        Ok(())
    }

    /// One attempt to end an open burst, for when there is no time to spare.
    pub fn cut_burst(&mut self) {
        let _ = self.stream.write(&[&[Sample::ZERO]], None, true, self.timeout_us);
    }

    fn prepare(&mut self, samples: &[Sample]) {
        self.scratch.clear();
        self.scratch.extend_from_slice(samples);
        if let Some(shift) = &mut self.shift {
            shift.before_sending(&mut self.scratch);
        }
        // A HackRF wraps above full scale.
        for part in bytemuck::cast_slice_mut::<Sample, f32>(&mut self.scratch) {
            *part = part.clamp(-1.0, 1.0);
        }
    }

    fn note_failure(&self, error: Option<soapysdr::Error>, failures: u32) -> Streaming<()> {
        let error = error.unwrap_or(soapysdr::Error { code: ErrorCode::Timeout, message: String::new() });
        match error.code {
            ErrorCode::Timeout => self.faults.note(Fault::Timeout, "the radio took no samples in time"),
            code => self.note_status(code),
        }
        if failures < MOST_FAILURES { Ok(()) } else { Err(lost("has stopped transmitting", &error)) }
    }

    /// A late or starved burst is accepted all the same, and shows only here.
    fn drain_status(&mut self) {
        for _ in 0..MOST_STATUSES {
            match self.stream.read_status(&mut 0, &mut 0, &mut 0, 0).map_err(|error| error.code) {
                Ok(_) => {}
                Err(ErrorCode::Timeout | ErrorCode::NotSupported) => break,
                Err(code) => self.note_status(code),
            }
        }
    }

    fn note_status(&self, code: ErrorCode) {
        let (fault, detail) = match code {
            ErrorCode::TimeError => {
                (Fault::Late, "samples reached the radio after their time; raise radio.lead_s")
            }
            ErrorCode::Underflow => (
                Fault::Underflow,
                "the transmitter ran out of samples; raise radio.lead_s, or lower the rate or the machine's load",
            ),
            _ => (Fault::StreamError, "the driver reported a broken transmit stream"),
        };
        self.faults.note(fault, detail);
    }
}

/// Gives a sink nothing but whole MTUs: a HackRF holds back a part of one, and sends it with the next burst.
pub(super) struct Feeder {
    pub sink: Sink,
    pending: Vec<Sample>,
}

impl Feeder {
    pub fn new(sink: Sink) -> Feeder {
        Feeder { pending: Vec::with_capacity(sink.mtu), sink }
    }

    pub fn push(&mut self, mut samples: &[Sample]) -> Streaming<()> {
        while !samples.is_empty() {
            let (head, rest) = samples.split_at(samples.len().min(self.room()));
            self.pending.extend_from_slice(head);
            self.write_if_whole()?;
            samples = rest;
        }
        Ok(())
    }

    pub fn push_zeros(&mut self, mut count: usize) -> Streaming<()> {
        while count > 0 {
            let part = count.min(self.room());
            self.pending.resize(self.pending.len() + part, Sample::ZERO);
            self.write_if_whole()?;
            count -= part;
        }
        Ok(())
    }

    /// Sends what is pending, with at least `zeros` after it.
    pub fn flush(&mut self, zeros: usize) -> Streaming<()> {
        self.push_zeros((self.pending.len() + zeros).next_multiple_of(self.sink.mtu) - self.pending.len())
    }

    fn room(&self) -> usize {
        self.sink.mtu - self.pending.len()
    }

    fn write_if_whole(&mut self) -> Streaming<()> {
        if self.room() == 0 {
            self.sink.write(&self.pending, None, false)?;
            self.pending.clear();
        }
        Ok(())
    }
}
