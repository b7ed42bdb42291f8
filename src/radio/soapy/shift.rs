//! Offset tuning for a radio that has no digital mixer of its own.

use wptd_dsp::{Frame, Sample, phasor};

/// About how many samples the estimate of the receiver's DC offset remembers.
const DC_MEMORY: usize = 1 << 20;

/// Shifts by a whole number of cycles per period, so that waveforms stay periodic.
pub(super) struct Shift {
    offset_hz: f64,
    /// One period of the oscillator's offset.
    turns: Vec<Sample>,
    phase: usize,
    dc: Sample,
    dc_samples: usize,
}

impl Shift {
    /// `wanted_hz` is rounded towards the carrier, to a multiple of half the spacing.
    pub fn new(frame: &Frame, wanted_hz: f64) -> Shift {
        let (period, step_hz) = (frame.period(), frame.spec().spacing_hz / 2.0);
        let cycles = (wanted_hz / step_hz * (1.0 + 1e-9)).trunc();
        let turns = (0..period).map(|index| phasor(cycles * index as f64 / period as f64)).collect();
        Shift { offset_hz: cycles * step_hz, turns, phase: 0, dc: Sample::ZERO, dc_samples: 0 }
    }

    /// How far from the carrier the oscillator must be tuned.
    pub fn offset_hz(&self) -> f64 {
        self.offset_hz
    }

    /// From around the carrier to around the oscillator.
    pub fn before_sending(&mut self, samples: &mut [Sample]) {
        self.mix(samples, |sample, turn| sample * turn.conj());
    }

    /// From around the oscillator to around the carrier, without the receiver's DC offset.
    pub fn after_receiving(&mut self, samples: &mut [Sample]) {
        let sum: Sample = samples.chunks(1024).map(|part| part.iter().sum::<Sample>()).sum();
        let weight = (self.dc_samples + samples.len()).max(1);
        self.dc += (sum - self.dc * samples.len() as f32) / weight as f32;
        self.dc_samples = weight.min(DC_MEMORY);
        let dc = self.dc;
        self.mix(samples, |sample, turn| (sample - dc) * turn);
    }

    fn mix(&mut self, mut samples: &mut [Sample], mixed: impl Fn(Sample, Sample) -> Sample) {
        while !samples.is_empty() {
            let turns = &self.turns[self.phase..];
            let (head, rest) = samples.split_at_mut(turns.len().min(samples.len()));
            for (sample, turn) in head.iter_mut().zip(turns) {
                *sample = mixed(*sample, *turn);
            }
            self.phase = (self.phase + head.len()) % self.turns.len();
            samples = rest;
        }
    }
}
