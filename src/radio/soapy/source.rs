//! A driver's receive stream.

use soapysdr::Direction::Rx;
use soapysdr::{Device, ErrorCode, RxStream};
use wptd_dsp::Sample;

use super::Setup;
use super::shift::Shift;
use super::streams::{MOST_FAILURES, Streaming, TIMEOUT_S, lost, microseconds};
use super::tuning::Tuning;
use super::unit::Unit;
use crate::error::Result;
use crate::radio::{Fault, Faults};

/// Overflows heal by themselves, so it takes this many in a row to lose a radio.
const MOST_OVERFLOWS: u32 = 100;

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
