//! Devices moved to a given spread around their mean distance.

use rand::RngExt;

use crate::config::{Config, Simulated};
use crate::error::{Error, Result};
use crate::world::SeededRng;

/// Equal steps over `spread_m`, nearest first.
pub fn evenly(config: &Config, spread_m: f64) -> Result<Config> {
    let gaps = config.devices.len() - 1;
    place(config, spread_m, |index| if gaps == 0 { 0.5 } else { index as f64 / gaps as f64 })
}

/// Each distance uniform over `spread_m`.
pub fn at_random(config: &Config, spread_m: f64, rng: &mut SeededRng) -> Result<Config> {
    place(config, spread_m, |_| rng.random())
}

fn place(config: &Config, spread_m: f64, mut position: impl FnMut(usize) -> f64) -> Result<Config> {
    let distances_m = config.devices.iter().map(|device| device.simulated.distance_m);
    let middle_m = distances_m.sum::<f64>() / config.devices.len() as f64;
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
