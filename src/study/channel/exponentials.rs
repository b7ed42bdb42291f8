//! Eight exponential draws at once.

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, u32x4, u64x2};

/// Exponentials of mean 1, each minus the logarithm of one of 65,536 even steps.
#[inline(always)]
pub(super) fn exponentials<S: Simd>(simd: S, bits: [u64; 2]) -> f32x8<S> {
    let pairs: u32x4<S> = u64x2::load_array(simd, bits).bitcast();
    let steps: f32x8<S> = (pairs & 0xffff).combine(pairs >> 16).cast_signed().to_float();
    // Each step stands at its middle, but the lowest, which holds the whole tail, where it has the tail's mean.
    let middles = (steps + 0.5).min(steps * 2.0 + 1.0 / std::f32::consts::E);
    let uniform = (middles * (1.0 / 65_536.0)).to_bits().cast_signed();
    // A power of two times a number within a factor of √2 of 1, whose logarithm is a short series.
    let exponent = (uniform - std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let rest = f32x8::from_bits((uniform - (exponent << 23)).cast_unsigned());
    let ratio = (rest - 1.0) / (rest + 1.0);
    let square = ratio * ratio;
    exponent.to_float::<f32x8<S>>() * -std::f32::consts::LN_2
        - ratio * ((square * 0.4 + 2.0 / 3.0) * square + 2.0)
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;

    #[test]
    fn each_draw_is_the_logarithm_of_its_own_bits() {
        for first in (0..=u16::MAX).step_by(8) {
            let steps: [u16; 8] = std::array::from_fn(|lane| first + lane as u16);
            let draw = |level| dispatch!(level, simd => exponentials(simd, bytemuck::cast(steps)).to_array());
            let mut draws = draw(Level::new());
            assert_eq!(draws, draw(Level::baseline()));
            draws.sort_by(|a, b| b.total_cmp(a));
            for (draw, step) in draws.into_iter().zip(steps) {
                let exact = 65_536f64.ln() + if step == 0 { 1.0 } else { -(f64::from(step) + 0.5).ln() };
                assert!((f64::from(draw) - exact).abs() < 3e-6, "step {step}: {draw} for {exact}");
            }
        }
    }
}
