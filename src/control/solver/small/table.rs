//! A few lines of numbers, laid out for vector registers.

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u64x8};

pub(super) const LANES: usize = 8;
pub(super) const LINES: usize = 8;
/// A power of two, as a column's place rides in the last bits of its cost.
pub(super) const COLUMNS: usize = 128;

/// Every line's entries in `LANES` columns.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub(super) struct Strip(pub [[f64; LANES]; LINES]);

impl Strip {
    #[inline(always)]
    pub fn line<S: Simd>(&self, simd: S, line: usize) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0[line % LINES])
    }

    #[inline(always)]
    pub fn clear<S: Simd>(&mut self, simd: S) {
        (0..LINES).for_each(|line| self.set(line, f64x8::splat(simd, 0.0)));
    }

    #[inline(always)]
    pub fn set<S: Simd>(&mut self, line: usize, entries: f64x8<S>) {
        entries.store_array(&mut self.0[line % LINES]);
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Table(pub [Strip; COLUMNS / LANES]);

impl Table {
    #[inline(always)]
    pub fn at(&mut self, line: usize, column: usize) -> &mut f64 {
        &mut self.0[column % COLUMNS / LANES].0[line % LINES][column % LANES]
    }
}

/// Finds the largest entry of a line, strip by strip. Each carries its column in its last bits, so a plain
/// maximum finds both.
pub(super) struct Largest<S: Simd> {
    /// Those of the next strip.
    pub columns: u64x8<S>,
    most: f64x8<S>,
}

impl<S: Simd> Largest<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Largest { columns: u64x8::load_array(simd, [0, 1, 2, 3, 4, 5, 6, 7]), most: f64x8::splat(simd, 0.0) }
    }

    #[inline(always)]
    pub fn see(&mut self, entries: f64x8<S>) {
        self.most = self.most.max(f64x8::from_bits(entries.to_bits() & !(COLUMNS as u64 - 1) | self.columns));
        self.columns += LANES as u64;
    }

    #[inline(always)]
    pub fn place(&self) -> usize {
        self.most.reduce_max().to_bits() as usize % COLUMNS
    }

    /// Its column, if it is above the positive `least`.
    #[inline(always)]
    pub fn above(&self, least: f64) -> Option<usize> {
        let most = self.most.reduce_max();
        (most > least).then_some(most.to_bits() as usize % COLUMNS)
    }
}

/// Unlike `f64::max`, this is a single instruction. A NaN in `value` gives `floor`.
#[inline(always)]
pub(super) fn at_least(value: f64, floor: f64) -> f64 {
    if value > floor { value } else { floor }
}

#[inline(always)]
pub(super) fn at_most(value: f64, ceiling: f64) -> f64 {
    if value < ceiling { value } else { ceiling }
}
