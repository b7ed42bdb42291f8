//! From the power at a device's antenna to the power that reaches its battery.

use crate::config::Config;
use crate::units::{dbm_to_w, w_to_dbm};

/// Efficiency is linear in dBm between the points of `simulation.harvester`.
#[derive(Clone, Debug)]
pub struct Harvester {
    /// `[input_dbm, efficiency]`. Empty for a perfect harvester.
    points: Vec<[f64; 2]>,
}

impl Harvester {
    pub fn new(config: &Config) -> Harvester {
        Harvester { points: config.simulation.harvester.clone().unwrap_or_default() }
    }

    /// Never more than `input_w`.
    #[inline]
    pub fn output_w(&self, input_w: f64) -> f64 {
        if self.points.is_empty() { input_w } else { self.interpolate_w(input_w) }
    }

    fn interpolate_w(&self, input_w: f64) -> f64 {
        let input_dbm = w_to_dbm(input_w);
        let above = self.points.partition_point(|point| point[0] <= input_dbm);
        let Some(&[from_dbm, from]) = self.points[..above].last() else { return 0.0 };
        match self.points.get(above) {
            Some(&[to_dbm, to]) => {
                input_w * (from + (to - from) * (input_dbm - from_dbm) / (to_dbm - from_dbm))
            }
            None => dbm_to_w(from_dbm).min(input_w) * from,
        }
    }

    /// The highest efficiency at any input.
    pub fn peak_efficiency(&self) -> f64 {
        self.points.iter().map(|point| point[1]).reduce(f64::max).unwrap_or(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_has_a_floor_a_slope_and_a_ceiling() {
        let config =
            Config::default().with(&["simulation.harvester=[[-10, 0.2], [0, 0.6], [10, 0.5]]"]).unwrap();
        let harvester = Harvester::new(&config);
        assert_eq!(harvester.output_w(0.0), 0.0);
        for (input_dbm, efficiency) in [(-10.01, 0.0), (-5.0, 0.4), (0.0, 0.6), (10.0, 0.5), (20.0, 0.05)] {
            let input_w = dbm_to_w(input_dbm);
            assert!((harvester.output_w(input_w) / input_w - efficiency).abs() < 1e-12, "{input_dbm} dBm");
        }
        assert_eq!(Harvester::new(&Config::default()).output_w(0.003), 0.003);
    }
}
