//! The weights of the `lifetime` policy.

use wptd_dsp::Level;

use super::Estimate;
use super::fading::Fading;
use super::tracker::Tracker;

/// A device that holds this much more charge weighs e times less.
const SOFTNESS: f64 = 0.01;

/// The weight of a device of which nothing is known but one reading, or just its level.
pub fn lifetime_weight(level: Level, charge: Option<f64>) -> f64 {
    let middle = match level {
        Level::Low => 0.2,
        Level::Moderate => 0.65,
        Level::High => 0.95,
    };
    (-charge.unwrap_or(middle) / SOFTNESS).exp()
}

#[derive(Clone, Debug)]
pub(super) struct Balancer {
    charges: Vec<f64>,
}

impl Balancer {
    pub fn new(devices: usize) -> Balancer {
        Balancer { charges: vec![0.0; devices] }
    }

    pub fn weigh(&mut self, trackers: &[Tracker], _fadings: &[Fading], estimates: &mut [Estimate]) {
        for ((charge, tracker), estimate) in self.charges.iter_mut().zip(trackers).zip(estimates) {
            *charge = tracker.charge().unwrap_or(match tracker.level {
                Some(Level::Low) => 0.2,
                Some(Level::Moderate) => 0.65,
                _ => 0.95,
            });
            estimate.weight = (-*charge / SOFTNESS).exp();
        }
    }
}
