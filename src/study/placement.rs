//! Devices moved to a given spread around their mean distance.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::run_rng;
use crate::config::{Config, Simulated};
use crate::error::{Error, Result};

/// Random placements are balanced in groups of this many runs.
pub const STRATA: u32 = 4;

/// Equal steps over `spread_m`, nearest first.
pub fn evenly(config: &Config, spread_m: f64) -> Result<Config> {
    let gaps = config.devices.len() - 1;
    place(config, spread_m, |index| if gaps == 0 { 0.5 } else { index as f64 / gaps as f64 })
}

/// The placement of one run of a study. Each distance is uniform over `spread_m`, and independent of the others.
///
/// Latin hypercube sampling: in each group of [`STRATA`] runs, every device stands once in each part of the range.
/// So a few runs cannot all put the devices far away, and agree closely on a lifetime that is not typical.
pub fn at_random(config: &Config, spread_m: f64, seed: u64, run: u32) -> Result<Config> {
    // Studies number their runs from 0, so the generators at the far end are free.
    let mut rng = run_rng(seed, u32::MAX - run / STRATA);
    place(config, spread_m, |_| {
        let mut positions: [f64; STRATA as usize] =
            std::array::from_fn(|stratum| (stratum as f64 + rng.random::<f64>()) / f64::from(STRATA));
        positions.shuffle(&mut rng);
        positions[(run % STRATA) as usize]
    })
}

/// The mean of the devices' distances, around which they are placed.
pub(super) fn middle_m(config: &Config) -> f64 {
    config.devices.iter().map(|device| device.simulated.distance_m).sum::<f64>() / config.devices.len() as f64
}

fn place(config: &Config, spread_m: f64, mut position: impl FnMut(usize) -> f64) -> Result<Config> {
    let middle_m = middle_m(config);
    let widest_m = (2.0 * (middle_m - Simulated::NEAREST_M)).max(0.0);
    if !(0.0..=widest_m).contains(&spread_m) {
        return Err(Error::Input(format!(
            "a spread of {spread_m} m does not fit around {middle_m:.2} m; use 0 to {widest_m:.2}"
        )));
    }
    let mut config = config.clone();
    for (index, device) in config.devices.iter_mut().enumerate() {
        device.simulated.distance_m =
            (middle_m + spread_m * (position(index) - 0.5)).max(Simulated::NEAREST_M);
    }
    Ok(config)
}
