//! A capture's samples as they are stored, on the clock of the replay's blocks. A spectrogram is drawn from these.

use std::ops::Range;

use wptd_dsp::Sample;

use super::clock::Clock;
use super::{MarkUse, ReplaySettings};
use crate::capture::read::Capture;
use crate::error::Result;

/// The powers of amplitudes outside about this range would overflow or vanish in the detector's 32-bit floats.
const USABLE_SIZES: Range<f32> = 1e-12..1e8;

pub struct Samples {
    capture: Capture,
    rate_hz: f64,
    center_hz: f64,
    swaps_iq: bool,
    clock: Clock,
    /// What the clock shows at time 0.
    origin_s: Option<f64>,
}

/// Samples with no gap, and one rate and tuning.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stretch {
    /// The first sample's time. It never goes back, and jumps over a gap.
    pub time_s: f64,
    pub len: usize,
    pub rate_hz: f64,
    pub center_hz: f64,
}

impl Samples {
    pub fn new(mut capture: Capture, settings: &ReplaySettings) -> Samples {
        capture.skip_checksum();
        let ReplaySettings { rate_hz, center_hz, swaps_iq, mark_use, .. } = *settings;
        Samples {
            capture,
            rate_hz,
            center_hz,
            swaps_iq,
            clock: Clock::default(),
            origin_s: (mark_use == MarkUse::Marks).then_some(0.0),
        }
    }

    /// How many samples are stored. Gaps do not count.
    pub fn total(&self) -> Option<u64> {
        self.capture.info().total_samples
    }

    /// Fills the start of `samples`, which must not be empty. `None` is the end.
    pub fn read(&mut self, samples: &mut [Sample]) -> Result<Option<Stretch>> {
        let Some(chunk) = self.capture.read(samples)? else { return Ok(None) };
        if self.swaps_iq {
            swap_iq(&mut samples[..chunk.len]);
        }
        let rate_hz = chunk.rate_hz.unwrap_or(self.rate_hz);
        let (since_s, count) = self.clock.place(chunk.stream_index, rate_hz);
        let time_s = since_s + count as f64 / rate_hz;
        Ok(Some(Stretch {
            time_s: time_s - *self.origin_s.get_or_insert(time_s),
            len: chunk.len,
            rate_hz,
            center_hz: chunk.center_hz.unwrap_or(self.center_hz),
        }))
    }
}

pub(super) fn swap_iq(samples: &mut [Sample]) {
    samples.iter_mut().for_each(|sample| *sample = Sample::new(sample.im, sample.re));
}

/// The factor that brings `samples` into the usable range, judged by their median so that a spike does not
/// decide it. `None` for silence.
pub(super) fn scale_for(samples: &[Sample]) -> Option<f32> {
    let mut sizes: Vec<f32> = samples.iter().map(Sample::l1_norm).filter(|size| size.is_normal()).collect();
    let middle = sizes.len().checked_sub(1)? / 2;
    let typical = *sizes.select_nth_unstable_by(middle, f32::total_cmp).1;
    Some(if USABLE_SIZES.contains(&typical) { 1.0 } else { 0.01 / typical })
}
