//! The two kinds of number that the tableau computes with.

use std::ops::{Add, Mul, Neg, Sub};

pub(super) trait Real:
    Copy
    + Default
    + PartialOrd
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Neg<Output = Self>
{
    /// Entries no larger than this count as zero.
    const NEGLIGIBLE: f64;

    fn recip(self) -> Self;
    fn rounded(self) -> f64;
}

impl Real for f64 {
    const NEGLIGIBLE: f64 = 1e-12;

    fn recip(self) -> f64 {
        1.0 / self
    }

    fn rounded(self) -> f64 {
        self
    }
}

/// About 32 digits, as the sum of a float and its rounding error (Dekker, 1971).
///
/// A sum that cancels to rounding noise is exactly zero. That leaves the tableau without an absolute
/// tolerance, so the scale of a row or a column does not matter.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(super) struct Wide(f64, f64);

const NOISE: f64 = 1e-25;

fn exact_sum(a: f64, b: f64) -> Wide {
    let sum = a + b;
    let from_b = sum - a;
    Wide(sum, (a - (sum - from_b)) + (b - from_b))
}

impl From<f64> for Wide {
    fn from(value: f64) -> Wide {
        Wide(value, 0.0)
    }
}

impl Add for Wide {
    type Output = Wide;

    fn add(self, other: Wide) -> Wide {
        let Wide(high, low) = exact_sum(self.0, other.0);
        let sum = exact_sum(high, low + (self.1 + other.1));
        if sum.0.abs() < NOISE * self.0.abs() { Wide::default() } else { sum }
    }
}

impl Neg for Wide {
    type Output = Wide;

    fn neg(self) -> Wide {
        Wide(-self.0, -self.1)
    }
}

impl Sub for Wide {
    type Output = Wide;

    fn sub(self, other: Wide) -> Wide {
        self + -other
    }
}

impl Mul for Wide {
    type Output = Wide;

    fn mul(self, other: Wide) -> Wide {
        let high = self.0 * other.0;
        exact_sum(high, self.0.mul_add(other.0, -high) + (self.0 * other.1 + self.1 * other.0))
    }
}

impl Real for Wide {
    const NEGLIGIBLE: f64 = 0.0;

    /// One Newton step doubles the digits of the float's reciprocal.
    fn recip(self) -> Wide {
        let guess = 1.0 / self.0;
        exact_sum(guess, guess * (self.0.mul_add(-guess, 1.0) - self.1 * guess))
    }

    fn rounded(self) -> f64 {
        self.0
    }
}
