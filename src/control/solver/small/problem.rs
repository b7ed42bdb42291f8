//! A small problem as it was posed, and the proof that an answer to it is optimal.

use std::hint::select_unpredictable;

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, mask64x8};

use super::table::{COLUMNS, LANES, LINES, Largest, Strip, Table, at_least, at_most};
use crate::control::Estimate;
use crate::control::objective::{MINIMA, Objective};

/// The lines: the objective's sums, the shares of the power, and a harvest for each device in a minimum.
pub(super) const OBJECTIVE: usize = 0;
pub(super) const POWER: usize = 1;
pub(super) const FIRST_DEVICE: usize = 2;
/// The first strip is left to the search, and each pilot has a column after it. Pilots on one subchannel all go
/// into the first one's column. That leaves the others blank, as an unreported subchannel's is.
const FIRST_SHARE: usize = LANES;
/// What rounding can hide from the proof, as a share of the largest weighted gain.
const ROUNDING: f64 = 1e-14;

/// Each line is its base, which an unreported subchannel gives too, plus what the reports add to that.
#[derive(Clone, Debug)]
pub(super) struct Problem {
    added: Table,
    pub bases: [f64; LINES],
    /// The most that is added to each line of the first minimum, and in which column.
    pub peaks: [f64; LINES],
    pub peak_columns: [u8; LINES],
    /// A bit for each line of each minimum.
    pub minima: [u64; MINIMA],
    /// The largest weighted gain.
    pub largest: f64,
    /// How many are in use, with the first.
    strips: usize,
    subchannel_of: [usize; COLUMNS],
    /// Counted from `epoch`, which rises with each problem and so outdates all entries at once.
    column_of: Vec<u64>,
    epoch: u64,
}

impl Problem {
    pub fn new(subchannels: usize) -> Problem {
        Problem {
            added: Table::default(),
            bases: [0.0; LINES],
            peaks: [0.0; LINES],
            peak_columns: [0; LINES],
            minima: [0; MINIMA],
            largest: 0.0,
            strips: 1,
            subchannel_of: [0; COLUMNS],
            column_of: vec![0; subchannels],
            epoch: 0,
        }
    }

    /// The strips that hold shares.
    #[inline(always)]
    pub fn strips(&self) -> &[Strip] {
        &self.added.0[1..self.strips]
    }

    /// Whether no minimum has two devices.
    #[inline(always)]
    pub fn is_linear(&self) -> bool {
        self.minima.iter().all(|lines| lines.count_ones() < 2)
    }

    /// `None` if there are too many pilots, or too many devices in minima.
    #[inline(always)]
    pub fn pose<S: Simd>(&mut self, simd: S, objective: &Objective, devices: &[Estimate]) -> Option<()> {
        self.epoch += COLUMNS as u64;
        (self.bases, self.minima) = ([0.0; LINES], [0; MINIMA]);
        let (added, column_of, epoch) = (&mut self.added, &mut self.column_of[..], self.epoch);
        let (mut place, mut strips) = (FIRST_SHARE, 1);
        let (mut next_line, mut largest) = (FIRST_DEVICE, 0.0);
        for device in devices {
            let Some(term) = objective.of(device) else { continue };
            while strips * LANES < place + device.reported.len() {
                added.0.get_mut(strips)?.clear(simd);
                strips += 1;
            }
            let mut line = OBJECTIVE;
            if let Some(minimum) = term.minimum {
                self.minima[usize::from(minimum) % MINIMA] |= 1 << next_line;
                line = next_line;
                next_line += 1;
            }
            *self.bases.get_mut(line)? += term.weight * device.unreported_gain;
            let (mut peak, mut peak_column) = (device.unreported_gain, 0);
            for &(subchannel, gain) in &device.reported {
                // Without a branch, as no processor can guess which subchannels two devices share.
                let column = column_of[subchannel].wrapping_sub(epoch).min(place as u64) as usize;
                column_of[subchannel] = epoch + column as u64;
                self.subchannel_of[place % COLUMNS] = subchannel;
                place += 1;
                *added.at(line, column) += term.weight * (gain - device.unreported_gain);
                peak_column = select_unpredictable(gain > peak, column, peak_column);
                peak = at_least(gain, peak);
            }
            (self.peaks[line], self.peak_columns[line]) =
                (term.weight * (peak - device.unreported_gain), peak_column as u8);
            largest = at_least(term.weight.abs() * peak, largest);
        }
        (self.strips, self.largest) = (strips, largest);
        Some(())
    }

    /// The optimum of a linear problem, if that is a reported subchannel.
    #[inline(always)]
    pub fn best_subchannel<S: Simd>(&self, simd: S) -> Option<usize> {
        // The line of the shares is still blank.
        let [first, second] =
            self.minima.map(|lines| lines.checked_ilog2().map_or(POWER, |line| line as usize));
        let mut largest = Largest::new(simd);
        for strip in self.strips() {
            largest.see(strip.line(simd, OBJECTIVE) + strip.line(simd, first) + strip.line(simd, second));
        }
        Some(self.subchannel_of[(FIRST_SHARE + largest.above(f64::MIN_POSITIVE)?) % COLUMNS])
    }

    /// Adds to a column's share of the power.
    #[inline(always)]
    pub fn spend(&mut self, column: usize, share: f64) {
        *self.added.at(POWER, column) += share;
    }

    /// Writes a tone for each reported subchannel among `columns` that has a share. Returns their sum.
    #[inline(always)]
    pub fn take_tones(&mut self, columns: &[u8; LINES], total_w: f64, tones: &mut Vec<(usize, f64)>) -> f64 {
        let (mut count, mut spent) = (0, 0.0);
        tones.extend([(0, 0.0); LINES]);
        for column in columns[POWER..].iter().map(|&column| usize::from(column) % COLUMNS) {
            // A column that comes twice has nothing left the second time.
            let (subchannel, share) =
                (self.subchannel_of[column], std::mem::take(self.added.at(POWER, column)));
            let is_reported = self.column_of[subchannel] == self.epoch + column as u64;
            tones[count] = (subchannel, total_w * at_most(share, 1.0));
            count += usize::from(is_reported & (share > 0.0));
            spent += share * f64::from(u8::from(is_reported));
        }
        tones.truncate(count);
        spent
    }

    /// Whether the shares reach the dual bound.
    ///
    /// Any `weights` on a minimum's lines that sum to 1 give a linear objective, whose optimum is an upper bound.
    #[inline(always)]
    pub fn proves<S: Simd>(&self, simd: S, weights: f64x8<S>) -> bool {
        let zero = f64x8::splat(simd, 0.0);
        let mut scaled = zero;
        for lines in self.minima.into_iter().filter(|&lines| lines != 0) {
            let own = mask64x8::from_bitmask(simd, lines).select(weights, zero);
            scaled += own / own.reduce_sum();
        }
        let weights = scaled.to_array();
        let (mut sums, mut best) = ([zero; LINES], zero);
        for strip in self.strips() {
            let (shares, mut scores) = (strip.line(simd, POWER), strip.line(simd, OBJECTIVE));
            sums[OBJECTIVE] = scores.mul_add_precise(shares, sums[OBJECTIVE]);
            for line in FIRST_DEVICE..LINES {
                sums[line] = strip.line(simd, line).mul_add_precise(shares, sums[line]);
                scores = strip.line(simd, line).mul_add_precise(weights[line], scores);
            }
            best = best.max(scores);
        }
        let bases = f64x8::load_array_ref(simd, &self.bases);
        let reached = bases + totals(sums);
        let mut value = reached[OBJECTIVE];
        for lines in self.minima.into_iter().filter(|&lines| lines != 0) {
            value += mask64x8::from_bitmask(simd, lines)
                .select(reached, f64x8::splat(simd, f64::MAX))
                .reduce_min();
        }
        let bound =
            bases[OBJECTIVE] + (bases * scaled).reduce_sum() + best.reduce_max() + ROUNDING * self.largest;
        bound - value <= 1e-9 * value.abs()
    }
}

/// The sum of each vector's lanes.
#[inline(always)]
fn totals<S: Simd>(mut vectors: [f64x8<S>; LANES]) -> f64x8<S> {
    for count in [4, 2, 1] {
        for index in 0..count {
            let (even, odd) = vectors[2 * index].deinterleave(vectors[2 * index + 1]);
            vectors[index] = even + odd;
        }
    }
    vectors[0]
}
