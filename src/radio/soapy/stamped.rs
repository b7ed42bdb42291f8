//! A stretch of samples with a time of our own making, handed out in pieces.

use wptd_dsp::Sample;

#[derive(Default)]
pub(super) struct Stamped {
    start: u64,
    samples: Vec<Sample>,
    given: usize,
}

impl Stamped {
    /// Starts again with a copy of `samples`, in the same buffer. With none, it only tells the time.
    pub fn refill(&mut self, start: u64, samples: &[Sample]) {
        (self.start, self.given) = (start, 0);
        self.samples.clear();
        self.samples.extend_from_slice(samples);
    }

    pub fn is_spent(&self) -> bool {
        self.given == self.samples.len()
    }

    /// Fills the front of `out`, and returns the first sample's time and their number.
    pub fn give(&mut self, out: &mut [Sample]) -> (u64, usize) {
        let (from, count) = (self.given, out.len().min(self.samples.len() - self.given));
        out[..count].copy_from_slice(&self.samples[from..from + count]);
        self.given += count;
        (self.start + from as u64, count)
    }
}
