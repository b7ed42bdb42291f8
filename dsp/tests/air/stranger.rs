//! The page's formulas in continuous time, with the words read from the page. No code of the crate's is used.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use wptd_dsp::{FrameSpec, Sample};

const PAGE: &str = include_str!("../../../docs/air-interface.md");

/// The word in the row of the level `name`.
pub fn level_word(name: &str) -> &'static str {
    let row = PAGE.lines().find(|line| line.starts_with(&format!("| {name} |"))).unwrap();
    row.split('`').nth(1).unwrap()
}

pub fn number_word(number: usize) -> &'static str {
    let row = PAGE.lines().find(|line| line.starts_with(&format!("{:3}: ", number / 16 * 16))).unwrap();
    row.split_whitespace().nth(1 + number % 16).unwrap()
}

#[derive(Clone, Copy)]
pub struct Stranger {
    pub spec: FrameSpec,
    /// Added to the carrier of all that is sent.
    pub offset_hz: f64,
}

impl Stranger {
    pub fn new(spec: FrameSpec) -> Stranger {
        Stranger { spec, offset_hz: 0.0 }
    }

    pub fn chip_s(&self) -> f64 {
        2.0 * (10e-6 * self.spec.spacing_hz - 1e-9).ceil() / self.spec.spacing_hz
    }

    /// From the pilot's start to a slot's, for slots of `words` words.
    pub fn slot_s(&self, slot: usize, words: usize) -> f64 {
        let turnaround = (self.spec.turnaround_s / self.chip_s() - 1e-9).ceil();
        self.chip_s() * (3.0 + turnaround + (5 * words * slot) as f64)
    }

    /// Adds a pilot that starts at `start_s`, each subchannel with its own complex `amplitudes`.
    pub fn pilot(&self, samples: &mut [Sample], start_s: f64, amplitudes: &[Complex64]) {
        for (subchannel, amplitude) in amplitudes.iter().enumerate() {
            let phase = PI * self.m(subchannel).powi(2) / self.spec.subchannels as f64;
            self.tone(
                samples,
                start_s,
                subchannel,
                &[-phase, -phase, phase].map(|p| amplitude * Complex64::cis(p)),
            );
        }
    }

    /// Adds a reply that starts at `start_s`, with `words` on each of `tones`.
    pub fn reply(&self, samples: &mut [Sample], start_s: f64, tones: &[(usize, Complex64)], words: &[&str]) {
        let digits = words.iter().flat_map(|word| "0".chars().chain(word.chars()));
        let turns: Vec<f64> = digits.map(|digit| f64::from(digit.to_digit(16).unwrap()) / 16.0).collect();
        for &(subchannel, amplitude) in tones {
            let chips: Vec<_> = turns.iter().map(|turn| amplitude * Complex64::cis(TAU * turn)).collect();
            self.tone(samples, start_s, subchannel, &chips);
        }
    }

    fn m(&self, subchannel: usize) -> f64 {
        subchannel as f64 - (self.spec.subchannels as f64 - 1.0) / 2.0
    }

    fn tone(&self, samples: &mut [Sample], start_s: f64, subchannel: usize, chips: &[Complex64]) {
        let (chip_s, rate_hz) = (self.chip_s(), self.spec.sample_rate_hz);
        let (fade_s, frequency_hz) =
            (chip_s / 8.0, self.m(subchannel) * self.spec.spacing_hz + self.offset_hz);
        let first = (start_s * rate_hz).ceil().max(0.0) as usize;
        let mut carrier = Complex64::cis(TAU * frequency_hz * (first as f64 / rate_hz - start_s));
        let step = Complex64::cis(TAU * frequency_hz / rate_hz);
        for (index, sample) in samples.iter_mut().enumerate().skip(first) {
            let t = (index as f64 / rate_hz - start_s).max(0.0);
            let (chip, since) = ((t / chip_s) as usize, (t / chip_s).fract() * chip_s);
            if chip > chips.len() {
                break;
            }
            let at = |chip: usize| chips.get(chip).copied().unwrap_or_default();
            let g = if since < fade_s { (1.0 - (PI * since / fade_s).cos()) / 2.0 } else { 1.0 };
            let value = carrier * ((1.0 - g) * at(chip.wrapping_sub(1)) + g * at(chip));
            *sample += Sample::new(value.re as f32, value.im as f32);
            carrier *= step;
        }
    }
}
