//! The M-th strongest of N exponential gains of mean 1, drawn from a table of its quantiles.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

const CELL_BITS: u32 = 10;
const CELLS: usize = 1 << CELL_BITS;
/// The density is integrated in this many steps.
const STEPS: usize = 16 * CELLS;

/// Equally likely cells, each with its true mean. The mean is therefore exact, and the distribution is right
/// to within one cell, 0.1 %.
#[derive(Clone)]
pub(super) struct Ranked {
    cells: Arc<[f32; CELLS]>,
}

impl Ranked {
    /// A table takes as long to make as a thousand blocks, so runs share them.
    pub fn new(rank: usize, of: usize) -> Ranked {
        static TABLES: Mutex<BTreeMap<(usize, usize), Ranked>> = Mutex::new(BTreeMap::new());
        let mut tables = TABLES.lock().unwrap_or_else(PoisonError::into_inner);
        tables.entry((rank, of)).or_insert_with(|| Ranked::tabulate(rank, of)).clone()
    }

    fn tabulate(rank: usize, of: usize) -> Ranked {
        // It is the sum of independent exponentials with means 1/M to 1/N.
        let mean: f64 = (rank..=of).map(|j| 1.0 / j as f64).sum();
        let deviation = (rank..=of).map(|j| (j as f64).powi(-2)).sum::<f64>().sqrt();
        let from = (mean - 8.0 * deviation).max(0.0);
        let step = (mean + 18.0 * deviation - from) / STEPS as f64;
        let log_density = |gain: f64| (of - rank) as f64 * (-(-gain).exp_m1()).ln() - rank as f64 * gain;
        let peak = log_density(mean);
        let masses: Vec<f64> =
            (0..STEPS).map(|i| (log_density(from + (i as f64 + 0.5) * step) - peak).exp()).collect();
        let cell_mass = masses.iter().sum::<f64>() / CELLS as f64;

        let mut cells = [0.0; CELLS];
        let (mut index, mut used, mut gain) = (0, 0.0, from);
        for cell in &mut cells {
            let (mut wanted, mut moment) = (cell_mass, 0.0);
            while wanted > 0.0 && index < STEPS {
                let left = masses[index] * (1.0 - used);
                let (taken, before) = (left.min(wanted), gain);
                (index, used) =
                    if left <= wanted { (index + 1, 0.0) } else { (index, used + taken / masses[index]) };
                gain = from + (index as f64 + used) * step;
                moment += taken * (before + gain) / 2.0;
                wanted -= taken;
            }
            *cell = (moment / cell_mass) as f32;
        }
        Ranked { cells: Arc::new(cells) }
    }

    /// The gain for the front of `bits`. The others move up.
    #[inline(always)]
    pub fn take(&self, bits: &mut u64) -> f32 {
        *bits = bits.rotate_left(CELL_BITS);
        self.cells[*bits as usize % CELLS]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_has_the_moments_of_the_closed_form() {
        for (rank, of) in [(1, 1), (1, 50), (4, 50), (50, 50), (2, 4096), (2000, 4096)] {
            let table = Ranked::new(rank, of);
            let gains: Vec<f64> =
                (0..CELLS as u64).map(|cell| table.take(&mut cell.rotate_right(CELL_BITS)).into()).collect();
            let mean = gains.iter().sum::<f64>() / gains.len() as f64;
            let variance = gains.iter().map(|gain| (gain - mean).powi(2)).sum::<f64>() / gains.len() as f64;
            let moment = |power: i32| (rank..=of).map(|j| (j as f64).powi(-power)).sum::<f64>();
            assert!((mean / moment(1) - 1.0).abs() < 1e-5, "{rank} of {of}: mean {mean}");
            assert!((variance / moment(2) - 1.0).abs() < 2e-3, "{rank} of {of}: variance {variance}");
        }
    }
}
