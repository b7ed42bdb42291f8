//! A capture's samples as they are stored, on the clock of the replay's blocks. A spectrogram is drawn from these.

use wptd_dsp::Sample;

use super::ReplaySettings;
use crate::capture::read::Capture;
use crate::error::Result;

pub struct Samples {
    capture: Capture,
    rate_hz: f64,
    center_hz: f64,
    swaps_iq: bool,
    /// The stream index of time 0.
    origin: Option<u64>,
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
        let ReplaySettings { rate_hz, center_hz, swaps_iq, trusts_marks, .. } = *settings;
        Samples { capture, rate_hz, center_hz, swaps_iq, origin: trusts_marks.then_some(0) }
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
        let index = chunk.stream_index - *self.origin.get_or_insert(chunk.stream_index);
        Ok(Some(Stretch {
            time_s: index as f64 / self.rate_hz,
            len: chunk.len,
            rate_hz: self.rate_hz,
            center_hz: chunk.center_hz.unwrap_or(self.center_hz),
        }))
    }
}

pub(super) fn swap_iq(samples: &mut [Sample]) {
    samples.iter_mut().for_each(|sample| *sample = Sample::new(sample.im, sample.re));
}
