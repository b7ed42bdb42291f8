//! A simulated device's battery and load.

use rand::{Rng, RngExt};

use crate::config::Simulated;

/// The share of blocks in which the load is drawn.
pub const LOAD_DUTY: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Battery {
    energy_j: f64,
    capacity_j: f64,
    wake_j: f64,
    mean_load_w: f64,
    hibernating: bool,
    last_spent_j: f64,
}

impl Battery {
    pub fn new(device: &Simulated) -> Battery {
        Battery {
            energy_j: device.charge * device.capacity_j,
            capacity_j: device.capacity_j,
            wake_j: device.wake_charge * device.capacity_j,
            mean_load_w: device.load_w,
            hibernating: device.charge <= 0.0,
            last_spent_j: 0.0,
        }
    }

    /// The stored energy as a share of the capacity.
    pub fn charge(&self) -> f64 {
        self.energy_j / self.capacity_j
    }

    pub fn energy_j(&self) -> f64 {
        self.energy_j
    }

    pub fn capacity_j(&self) -> f64 {
        self.capacity_j
    }

    /// What the load and the reports asked of it in the last block.
    pub fn last_spent_j(&self) -> f64 {
        self.last_spent_j
    }

    /// A device that ran empty is silent and draws no load until it has harvested up to its wake threshold.
    pub fn is_hibernating(&self) -> bool {
        self.hibernating
    }

    /// The energy that the load takes in one block of `block_s`.
    #[inline]
    pub fn draw_load_j(&self, block_s: f64, rng: &mut impl Rng) -> f64 {
        let active = rng.random_bool(LOAD_DUTY) & !self.hibernating;
        f64::from(u8::from(active)) * self.mean_load_w / LOAD_DUTY * block_s
    }

    /// Adds one block's harvest and takes out what it spent.
    #[inline]
    pub fn settle(&mut self, harvested_j: f64, spent_j: f64) {
        self.energy_j = (self.energy_j + harvested_j - spent_j).clamp(0.0, self.capacity_j);
        self.last_spent_j = spent_j;
        self.hibernating = if self.hibernating { self.energy_j < self.wake_j } else { self.energy_j <= 0.0 };
    }
}

/// What one device has gained and paid so far, besides its load.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct EnergyBooks {
    /// The harvester's DC output, whether or not the battery had room for it.
    pub harvested_j: f64,
    pub reports_j: f64,
    /// What the battery took of the harvest, less the reports.
    pub income_j: f64,
}

impl EnergyBooks {
    /// Books one block, here and in `battery`.
    #[inline]
    pub fn settle(&mut self, battery: &mut Battery, harvested_j: f64, load_j: f64, reports_j: f64) {
        let spent_j = load_j + reports_j;
        self.income_j += harvested_j.min(battery.capacity_j - battery.energy_j + spent_j) - reports_j;
        self.harvested_j += harvested_j;
        self.reports_j += reports_j;
        battery.settle(harvested_j, spent_j);
    }
}
