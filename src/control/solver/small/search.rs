//! The primal simplex method on a condensed tableau.
//!
//! Each line reads `basic = value + sum of entry * nonbasic`. A variable is named by its column in the problem:
//! a share, or in the first strip how far the line of that number lies above its minimum.

use std::array::from_fn;
use std::hint::select_unpredictable;

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use super::problem::{OBJECTIVE, POWER};
use super::table::{COLUMNS, LINES, Largest, Table, at_least};

/// The column of the values.
pub(super) const VALUES: usize = 0;
/// Only a search that cycles comes near this.
const MOST_PIVOTS: usize = 50;
/// Entries no larger than this count as zero.
const NEGLIGIBLE: f64 = 1e-12;

pub(super) struct Search<'a, S: Simd> {
    pub simd: S,
    pub table: &'a mut Table,
    pub strips: usize,
    pub steepest: Largest<S>,
    pub basic: [u8; LINES],
}

impl<S: Simd> Search<'_, S> {
    /// Brings in the steepest column until none improves the objective. Returns the dual solution: each line's
    /// weight in its minimum.
    #[inline(always)]
    pub fn run(&mut self) -> Option<f64x8<S>> {
        let mut nonbasic: [u8; COLUMNS] = from_fn(|column| column as u8);
        // For each line, the column that its slack is in. A basic slack points at a column whose cost is zero.
        let mut places: [u8; LINES] = from_fn(|line| line as u8);
        for _ in 0..MOST_PIVOTS {
            let Some(column) = self.steepest.above(NEGLIGIBLE) else {
                let costs = f64x8::from_fn(self.simd, |line| *self.table.at(OBJECTIVE, places[line].into()));
                return Some((-costs).max(0.0));
            };
            let line = self.pivot(column);
            std::mem::swap(&mut self.basic[line], &mut nonbasic[column]);
            // Only slacks are followed. A share is written to the objective's entry, which is never used.
            let line_of = |variable: u8| {
                select_unpredictable(usize::from(variable) < LINES, variable.into(), OBJECTIVE)
            };
            places[line_of(self.basic[line])] = POWER as u8;
            places[line_of(nonbasic[column])] = column as u8;
        }
        None
    }

    #[inline(always)]
    pub fn value(&mut self, line: usize) -> f64 {
        at_least(*self.table.at(line, VALUES), 0.0)
    }

    #[inline(always)]
    fn column(&mut self, column: usize) -> f64x8<S> {
        f64x8::from_fn(self.simd, |line| *self.table.at(line, column))
    }

    /// Exchanges `column` for the line whose variable reaches zero first, and returns that line.
    #[inline(always)]
    fn pivot(&mut self, column: usize) -> usize {
        let (simd, slopes) = (self.simd, self.column(column));
        // The fastest line loses the largest part of its value. The objective rises, so its line is never taken.
        // Multiplying by the inverse lets the division start before the column is known.
        let mut fastest = Largest::new(simd);
        fastest.see((-slopes - NEGLIGIBLE) * self.column(VALUES).max(1e-100).recip());
        let (line, table) = (fastest.place() % LINES, &mut *self.table);
        let factors: [f64; LINES] = from_fn(|other| *table.at(other, column));
        let (inverse, mut steepest) = (1.0 / *table.at(line, column), Largest::new(simd));
        for strip in &mut table.0[..self.strips] {
            let is_entering = steepest.columns.simd_eq(column as u64);
            let unit = is_entering.select(f64x8::splat(simd, 1.0), f64x8::splat(simd, 0.0));
            let by = (unit - strip.line(simd, line)) * inverse;
            for (other, factor) in factors.into_iter().enumerate() {
                strip.set(other, by.mul_add_precise(factor, strip.line(simd, other)));
            }
            steepest.see(strip.line(simd, OBJECTIVE));
            strip.set(line, by + unit);
        }
        self.steepest = steepest;
        line
    }
}
