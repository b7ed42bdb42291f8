//! What a capture's values suggest before any search: their format, and where in the band the signal lies.

use std::f64::consts::TAU;

use wptd_dsp::Sample;

use crate::capture::SampleFormat;
use crate::capture::read::Head;
use crate::replay::samples::{scale_for, swap_iq};

/// A guess rests on this many stretches of samples, spread over the capture's start.
const STRETCHES: usize = 32;
const STRETCH_SAMPLES: usize = 1024;
/// The narrowest first, as its samples also pass for half as many of the next.
const FLOATS: [&str; 3] = ["cf32", "cf64", "cf32_be"];
const INTEGERS: [&str; 6] = ["cs8", "cu8", "cs16", "cu16", "ci16_be", "cs32"];
/// The most that the ninth decile of real samples' sizes is over the first. Empirical, as are the next two.
const MOST_FLOAT_RANGE: f32 = 1e7;
/// The right integer format is about the quietest, as a wrong sign wraps small values around.
const MOST_LOUDNESS_RATIO: f32 = 1.5;
/// The low bytes of wider samples fill each eighth of the range to within this share of its due.
const UNIFORM_TOLERANCE: f32 = 0.15;
const PARTS: [fn(Sample) -> f32; 2] = [|sample| sample.re, |sample| sample.im];

fn stretches(head: &Head, format: SampleFormat) -> impl Iterator<Item = Vec<Sample>> {
    let starts = (0..STRETCHES).map(move |part| part * head.count(format) / STRETCHES);
    starts.map(move |start| head.decode(format, start..start + STRETCH_SAMPLES))
}

/// The power-weighted mean frequency, in cycles a sample, from the phase of the autocorrelation at lag 1.
/// White noise does not bias it, and the receiver's DC offset is taken out.
pub(super) fn mean_frequency(head: &Head, format: SampleFormat, swaps_iq: bool) -> f64 {
    let (mut scale, mut correlation) = (None, Sample::ZERO);
    for mut samples in stretches(head, format) {
        samples.retain(|sample| sample.is_finite());
        if swaps_iq {
            swap_iq(&mut samples);
        }
        scale = scale.or_else(|| scale_for(&samples));
        let mean = samples.iter().sum::<Sample>() / samples.len() as f32;
        samples.iter_mut().for_each(|sample| *sample = (*sample - mean) * scale.unwrap_or(1.0));
        correlation += samples.windows(2).map(|pair| pair[1] * pair[0].conj()).sum::<Sample>();
    }
    f64::from(correlation.arg()) / TAU
}

/// The one or two formats in which the bytes look like a radio's samples.
pub(super) fn likely_formats(head: &Head) -> Vec<SampleFormat> {
    let parsed = |names: &'static [&str]| names.iter().filter_map(|name| name.parse::<SampleFormat>().ok());
    let spread_over = |format| stretches(head, format).flatten().collect::<Vec<_>>();
    let floats: Vec<_> = parsed(&FLOATS).filter(|&format| are_floats(&spread_over(format))).take(2).collect();
    if !floats.is_empty() {
        return floats;
    }
    let integers = parsed(&INTEGERS).map(|format| (format, spread_over(format)));
    let integers = integers.filter(|(_, samples)| !PARTS.iter().any(|&part| is_uniform(samples, part)));
    let integers: Vec<_> = integers.map(|(format, samples)| (format, loudness(&samples))).collect();
    let quietest = integers.iter().map(|&(_, loudness)| loudness).fold(f32::INFINITY, f32::min);
    let quiet = integers.into_iter().filter(|&(_, loudness)| loudness <= MOST_LOUDNESS_RATIO * quietest);
    quiet.map(|(format, _)| format).take(2).collect()
}

/// Other bytes, read as floats, have exponents from all over the range.
fn are_floats(samples: &[Sample]) -> bool {
    let parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
    let mut sizes: Vec<f32> = parts.filter(|&part| part != 0.0).map(f32::abs).collect();
    sizes.sort_unstable_by(f32::total_cmp);
    let deciles = sizes.get(sizes.len() / 10).zip(sizes.get(sizes.len() * 9 / 10));
    deciles.is_some_and(|(low, high)| low.is_normal() && high / low < MOST_FLOAT_RANGE)
}

fn is_uniform(samples: &[Sample], part: fn(Sample) -> f32) -> bool {
    let mut counts = [0.0; 8];
    samples.iter().for_each(|&sample| counts[((4.0 * (part(sample) + 1.0)) as usize).min(7)] += 1.0);
    counts.iter().all(|count: &f32| (8.0 * count / samples.len() as f32 - 1.0).abs() < UNIFORM_TOLERANCE)
}

/// The mean absolute deviation of I or of Q, whichever is larger.
fn loudness(samples: &[Sample]) -> f32 {
    let count = samples.len().max(1) as f32;
    let mean = samples.iter().sum::<Sample>() / count;
    let deviation =
        |part: fn(Sample) -> f32| samples.iter().map(|sample| part(sample - mean).abs()).sum::<f32>() / count;
    PARTS.map(deviation).into_iter().fold(0.0, f32::max)
}
