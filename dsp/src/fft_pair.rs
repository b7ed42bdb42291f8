//! A forward and an inverse FFT of one length, planned once and sharing their scratch.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Sample;

/// Both work in place and neither scales, so a round trip multiplies by the length.
pub struct FftPair {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Sample>,
}

impl FftPair {
    pub fn new(length: usize) -> FftPair {
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        let scratch_length = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        FftPair { forward, inverse, scratch: vec![Sample::ZERO; scratch_length] }
    }

    pub fn length(&self) -> usize {
        self.forward.len()
    }

    pub fn forward(&mut self, samples: &mut [Sample]) {
        self.forward.process_with_scratch(samples, &mut self.scratch);
    }

    pub fn inverse(&mut self, bins: &mut [Sample]) {
        self.inverse.process_with_scratch(bins, &mut self.scratch);
    }
}
