//! The one linear program behind every policy.

use std::ops::Range;

use super::Shares;
use super::real::Real;
use crate::control::Estimate;

/// Maximise `linear . p` plus, for each group, the least `row . p`, over shares `p` that sum to 1.
#[derive(Clone, Debug, Default)]
pub(in crate::control) struct Program {
    pub(super) linear: Vec<f64>,
    /// The rows of every group, one after the other.
    pub(super) rows: Vec<f64>,
    pub(super) groups: Vec<Range<usize>>,
    /// Brings the largest gain to between 1 and 2. As a power of two, it rounds nothing.
    scale: f64,
    /// The largest share of one subchannel.
    cap: f64,
    /// How many subchannels share the last column.
    last_column_subchannels: usize,
}

pub(super) fn dot(row: &[f64], shares: &[(usize, f64)]) -> f64 {
    shares.iter().map(|&(column, share)| row[column] * share).sum()
}

/// The place of the largest value, to within 1e-12 of it.
///
/// Each value carries its place in its last bits, so that a plain maximum, without a branch, finds both.
pub(super) fn argmax<R: Real>(values: &[R]) -> usize {
    const PLACE: u64 = (1 << 13) - 1;
    // The addend lifts zeros out of the subnormal range, which is slow.
    let key =
        |place: usize, value: R| f64::from_bits((value.rounded() + 1e-300).to_bits() & !PLACE | place as u64);
    let larger = |a: f64, b: f64| if b > a { b } else { a };
    let mut most = [key(0, values[0]); 4];
    let (fours, rest) = values.as_chunks::<4>();
    for (index, four) in fours.iter().enumerate() {
        most = std::array::from_fn(|lane| larger(most[lane], key(4 * index + lane, four[lane])));
    }
    let most = larger(larger(most[0], most[1]), larger(most[2], most[3]));
    let most =
        (4 * fours.len()..).zip(rest).fold(most, |most, (place, &value)| larger(most, key(place, value)));
    (most.to_bits() & PLACE) as usize
}

impl Program {
    pub fn reset(&mut self, reported: usize, unreported: usize, cap: f64, largest_gain: f64) {
        self.linear.clear();
        self.linear.resize(reported + unreported.min(1), 0.0);
        self.rows.clear();
        self.groups.clear();
        self.cap = cap;
        let exponent = (largest_gain.to_bits() >> 52).clamp(23, 2023);
        self.scale = f64::from_bits((2046 - exponent) << 52);
        self.last_column_subchannels = unreported.max(1);
    }

    /// Adds `weight` times the device's harvest, less a constant.
    pub fn add_sum(&mut self, device: &Estimate, weight: f64, column_of: &[usize]) {
        let weight = weight * self.scale;
        for &(subchannel, gain) in &device.reported {
            self.linear[column_of[subchannel]] += weight * (gain - device.unreported_gain);
        }
    }

    /// Adds the least of `weight` times each device's harvest.
    pub fn add_minimum<'a>(
        &mut self,
        devices: impl Iterator<Item = &'a Estimate> + Clone,
        weight: f64,
        column_of: &[usize],
    ) {
        let count = devices.clone().count();
        if count < 2 || weight == 0.0 {
            return devices.for_each(|device| self.add_sum(device, weight, column_of));
        }
        let (first, weight) = (self.height(), weight * self.scale);
        self.groups.push(first..first + count);
        for device in devices {
            let start = self.rows.len();
            self.rows.resize(start + self.width(), weight * device.unreported_gain);
            for &(subchannel, gain) in &device.reported {
                self.rows[start + column_of[subchannel]] = weight * gain;
            }
        }
    }

    /// Whether every allocation is plainly as good as any other.
    pub fn is_indifferent(&self) -> bool {
        let constant = |row: &[f64]| row.iter().all(|&entry| entry == row[0]);
        constant(&self.linear) && self.rows.chunks(self.width()).all(constant)
    }

    pub(super) fn is_linear(&self) -> bool {
        self.groups.is_empty()
    }

    pub(super) fn width(&self) -> usize {
        self.linear.len()
    }

    pub(super) fn height(&self) -> usize {
        self.groups.last().map_or(0, |group| group.end)
    }

    pub(super) fn row(&self, row: usize) -> &[f64] {
        &self.rows[row * self.width()..][..self.width()]
    }

    pub(super) fn is_capped(&self) -> bool {
        self.cap < 1.0
    }

    pub(super) fn cap(&self, column: usize) -> f64 {
        if column + 1 == self.width() { self.cap * self.last_column_subchannels as f64 } else { self.cap }
    }

    pub(super) fn add_row_to(&self, scores: &mut [f64], row: usize, weight: f64) {
        scores.iter_mut().zip(self.row(row)).for_each(|(score, entry)| *score += weight * entry);
    }

    /// The shares that maximise `scores . p`. All but the last are at their cap.
    pub(super) fn fill_greedily(&self, scores: &[f64], shares: &mut Shares) {
        shares.clear();
        if !self.is_capped() {
            return shares.push((argmax(scores), 1.0));
        }
        shares.extend((0..self.width()).map(|column| (column, self.cap(column))));
        shares.sort_unstable_by(|a, b| scores[b.0].total_cmp(&scores[a.0]).then(a.0.cmp(&b.0)));
        let mut left = 1.0;
        shares.retain_mut(|(_, share)| {
            // What is left after the last full subchannel may be rounding alone.
            let wanted = left > 1e-14;
            *share = share.min(left);
            left -= *share;
            wanted
        });
    }

    pub(super) fn value(&self, shares: &[(usize, f64)]) -> f64 {
        let least = |group: &Range<usize>| {
            group.clone().map(|row| dot(self.row(row), shares)).fold(f64::MAX, f64::min)
        };
        dot(&self.linear, shares) + self.groups.iter().map(least).sum::<f64>()
    }

    pub(super) fn is_feasible(&self, shares: &[(usize, f64)]) -> bool {
        let sum: f64 = shares.iter().map(|&(_, share)| share).sum();
        (sum - 1.0).abs() <= 1e-11 && shares.iter().all(|&(column, share)| share <= self.cap(column) + 1e-12)
    }
}
