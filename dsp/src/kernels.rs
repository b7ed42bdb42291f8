//! The inner loops. Each is compiled for plain and for wide vectors, and picks one when it first runs.
//!
//! Sums are kept in a fixed number of lanes and nothing is fused, so every processor gives the same bits.
//! 64-bit ARM always has its vectors, and needs no second version.

use multiversion::multiversion;

use crate::Sample;

pub(crate) const LANES: usize = 8;
/// One value of each of `LANES` things that are worked on together.
pub(crate) type Lanes = [f32; LANES];

/// `LANES` complex numbers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ComplexLanes {
    pub re: Lanes,
    pub im: Lanes,
}

/// Unlike `f32::max`, this is a single instruction. A NaN in `b` is passed over.
#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}

/// The largest of `values`, and at least zero.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn largest(values: &[f32]) -> f32 {
    let (runs, rest) = values.as_chunks::<LANES>();
    let lanes = runs
        .iter()
        .fold([0.0; LANES], |top: Lanes, run| std::array::from_fn(|lane| larger(top[lane], run[lane])));
    lanes.iter().chain(rest).copied().fold(0.0, larger)
}

/// The mean of `samples`, and their largest I or Q.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn mean_and_peak(samples: &[Sample]) -> (Sample, f32) {
    const WIDTH: usize = 4 * LANES;
    let (runs, rest) = bytemuck::cast_slice::<Sample, f32>(samples).as_chunks::<WIDTH>();
    let mut last = [0.0; WIDTH];
    last[..rest.len()].copy_from_slice(rest);
    let (mut sums, mut peaks) = (last, last.map(f32::abs));
    for run in runs {
        for lane in 0..WIDTH {
            sums[lane] += run[lane];
            peaks[lane] = larger(peaks[lane], run[lane].abs());
        }
    }
    let sum: Sample = bytemuck::cast_slice::<f32, Sample>(&sums).iter().sum();
    (sum / samples.len().max(1) as f32, largest(&peaks))
}

#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn subtract(samples: &[Sample], constant: Sample, out: &mut Vec<Sample>) {
    out.resize(samples.len(), Sample::ZERO);
    out.iter_mut().zip(samples).for_each(|(out, sample)| *out = sample - constant);
}

/// Multiplies `window` by `mixer`, and adds up the parts of `folded`'s length.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn mix_and_fold(window: &[Sample], mixer: &[Sample], folded: &mut [Sample]) {
    let length = folded.len();
    folded.iter_mut().zip(window.iter().zip(mixer)).for_each(|(out, (sample, mix))| *out = sample * mix);
    for (part, mixer) in window[length..].chunks_exact(length).zip(mixer[length..].chunks_exact(length)) {
        folded.iter_mut().zip(part.iter().zip(mixer)).for_each(|(out, (sample, mix))| *out += sample * mix);
    }
}

/// Replaces each sample by its direction. Zero stays zero.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn normalise(samples: &mut [Sample]) {
    samples.iter_mut().for_each(|sample| *sample *= (sample.norm_sqr() + f32::MIN_POSITIVE).sqrt().recip());
}

/// Spreads `samples` over `rows`, which hold one group of lanes in every `stride`.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn scatter(samples: &[Sample], rows: &mut [ComplexLanes], stride: usize) {
    let (runs, rest) = samples.as_chunks::<LANES>();
    for (group, run) in runs.iter().enumerate() {
        rows[group * stride] =
            ComplexLanes { re: run.map(|sample| sample.re), im: run.map(|sample| sample.im) };
    }
    for (lane, sample) in rest.iter().enumerate() {
        let last = &mut rows[runs.len() * stride];
        (last.re[lane], last.im[lane]) = (sample.re, sample.im);
    }
}

/// For each group of `stride` rows, the energy of the rows in `within`.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn energies(
    rows: &[ComplexLanes],
    stride: usize,
    within: std::ops::Range<usize>,
    out: &mut [Lanes],
) {
    for (group, out) in rows.chunks_exact(stride).zip(out) {
        *out = group[within.clone()].iter().fold([0.0; LANES], |sum: Lanes, row| {
            std::array::from_fn(|lane| {
                sum[lane] + (row.re[lane] * row.re[lane] + row.im[lane] * row.im[lane])
            })
        });
    }
}

/// For each group of as many rows as `pattern` has, raises `out` to `|start + Σ conj(row) pattern|² scale`.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn raise_to_match(
    rows: &[ComplexLanes],
    pattern: &[Sample],
    start: Sample,
    scale: f32,
    out: &mut [Lanes],
) {
    for (group, out) in rows.chunks_exact(pattern.len()).zip(out) {
        let (mut re, mut im) = ([start.re; LANES], [start.im; LANES]);
        for (row, factor) in group.iter().zip(pattern) {
            re = std::array::from_fn(|lane| re[lane] + (factor.re * row.re[lane] + factor.im * row.im[lane]));
            im = std::array::from_fn(|lane| im[lane] + (factor.im * row.re[lane] - factor.re * row.im[lane]));
        }
        *out = std::array::from_fn(|lane| {
            larger(out[lane], (re[lane] * re[lane] + im[lane] * im[lane]) * scale)
        });
    }
}

/// The value with half of `values` under it. They must not be negative.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn rough_median(values: &[f32]) -> f32 {
    // Bisects a float's top bits, which needs no branch and no copy, and is right to 1 part in 64.
    const LOWEST_BIT: u32 = 18;
    let mut bits = 0u32;
    for bit in (LOWEST_BIT..31).rev() {
        let trial = f32::from_bits(bits | 1 << bit);
        let under: u32 = values.iter().map(|&value| u32::from(value < trial)).sum();
        bits |= u32::from(under as usize <= values.len() / 2) << bit;
    }
    if bits == 0 { 0.0 } else { f32::from_bits(bits | 1 << (LOWEST_BIT - 1)) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_rough_median_is_within_a_64th_of_the_sorted_one(exponents in prop::collection::vec(-30.0..30.0f32, 1..70)) {
            let mut values: Vec<f32> = exponents.iter().map(|&exponent| 10f32.powf(exponent)).collect();
            let rough = rough_median(&values);
            values.sort_by(f32::total_cmp);
            prop_assert!((rough / values[values.len() / 2] - 1.0).abs() <= 1.0 / 64.0);
        }

        #[test]
        fn mean_and_peak_are_the_plain_ones(parts in prop::collection::vec((-1.0..1.0f32, -1.0..1.0f32), 1..100)) {
            let samples: Vec<_> = parts.iter().map(|&(re, im)| Sample::new(re, im)).collect();
            let (mean, peak) = mean_and_peak(&samples);
            prop_assert!((mean - samples.iter().sum::<Sample>() / samples.len() as f32).norm() < 1e-6);
            prop_assert_eq!(peak, parts.iter().map(|(re, im)| re.abs().max(im.abs())).fold(0.0, f32::max));
        }
    }
}
