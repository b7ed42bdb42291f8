//! The bytes of a capture's first samples, to be tried in other formats.

use wptd_dsp::Sample;

use super::SampleFormat;

/// Two seconds of cf32 at 2 MS/s.
pub(super) const MAX_BYTES: usize = 32 << 20;
/// A pipe's start has to be kept while it is analysed, so less of it is.
pub(super) const MAX_PIPED_BYTES: usize = 8 << 20;

pub struct Head {
    pub(super) bytes: Vec<u8>,
    pub(super) channels: usize,
    pub(super) u8_zero: f32,
}

impl Head {
    /// How many samples the bytes hold in `format`.
    pub fn count(&self, format: SampleFormat) -> usize {
        self.bytes.len() / (format.bytes() * self.channels)
    }

    /// Those of the first channel's samples in `span` that there are. They may be NaN or infinite.
    pub fn decode(&self, format: SampleFormat, span: std::ops::Range<usize>) -> Vec<Sample> {
        let (end, frame_bytes) = (span.end.min(self.count(format)), format.bytes() * self.channels);
        let bytes = &self.bytes[span.start.min(end) * frame_bytes..end * frame_bytes];
        let mut samples = vec![Sample::ZERO; bytes.len() / format.bytes()];
        format.decode(bytes, self.u8_zero, &mut samples);
        if self.channels > 1 { samples.into_iter().step_by(self.channels).collect() } else { samples }
    }
}
