//! A battery over time, in the form that the live page and the report draw.

use serde::Serialize;
use wptd_dsp::BatteryLevel;

use super::{BatterySample, middle};
use crate::telemetry::timeline::Merge;

/// The bits of [`BatteryBin::flags`] above those of the three levels. `web/page/batteries.js` reads them.
const EMPTY: u8 = 8;
const UNHEARD: u8 = 16;
/// Charges are written in hundredths of a percent.
const CHARGE_STEPS: f32 = 1e4;

/// The least and the most of some values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extremes(pub Option<[f32; 2]>);

impl Extremes {
    pub fn of(value: Option<f64>) -> Extremes {
        Extremes(value.map(|value| [value as f32; 2]))
    }

    fn middle(self) -> Option<f64> {
        self.0.map(|[least, most]| f64::from(least + most) / 2.0)
    }
}

impl Merge for Extremes {
    fn merge(&mut self, later: &Extremes) {
        let both = self.0.zip(later.0).map(|(a, b)| [a[0].min(b[0]), a[1].max(b[1])]);
        self.0 = both.or(self.0).or(later.0);
    }
}

/// All that a battery was in some span of time.
#[derive(Clone, Copy, Debug, Default)]
pub struct BatteryBin {
    /// A bit for each level that it had, from low to high, and [`EMPTY`] and [`UNHEARD`].
    flags: u8,
    charge: Extremes,
    simulated_charge: Extremes,
}

impl From<&BatterySample> for BatteryBin {
    fn from(sample: &BatterySample) -> BatteryBin {
        let is_empty = sample.truth.map_or(sample.seems_empty, |truth| truth.is_empty);
        BatteryBin {
            flags: sample.level.map_or(0, |level| 1 << level as u8)
                | (EMPTY * u8::from(is_empty))
                | (UNHEARD * u8::from(sample.is_unheard)),
            charge: Extremes::of(sample.charge),
            simulated_charge: Extremes::of(sample.truth.map(|truth| truth.charge)),
        }
    }
}

impl Merge for BatteryBin {
    fn merge(&mut self, later: &BatteryBin) {
        self.flags |= later.flags;
        self.charge.merge(&later.charge);
        self.simulated_charge.merge(&later.simulated_charge);
    }
}

impl BatteryBin {
    /// By the fine readings, or else the middle of the lowest level.
    pub(super) fn known_charge(&self) -> Option<f64> {
        let lowest = BatteryLevel::ALL.into_iter().find(|&level| self.flags & (1 << level as u8) != 0);
        self.charge.middle().or(lowest.map(middle))
    }

    pub(super) fn simulated_charge(&self) -> Option<f64> {
        self.simulated_charge.middle()
    }
}

/// Each list has an entry for each bin, or is empty if nothing of its kind is known.
#[derive(Serialize)]
pub struct BatterySeries {
    flags: Vec<u8>,
    charge: Vec<Option<[u16; 2]>>,
    simulated_charge: Vec<Option<[u16; 2]>>,
}

impl BatterySeries {
    pub fn new(bins: impl Iterator<Item = BatteryBin> + Clone) -> BatterySeries {
        let charges = |part: fn(BatteryBin) -> Extremes| {
            let steps = |charge: f32| (CHARGE_STEPS * charge).round() as u16;
            let all = bins.clone().map(|bin| part(bin).0.map(|extremes| extremes.map(steps)));
            if all.clone().any(|extremes| extremes.is_some()) { all.collect() } else { Vec::new() }
        };
        BatterySeries {
            charge: charges(|bin| bin.charge),
            simulated_charge: charges(|bin| bin.simulated_charge),
            flags: bins.map(|bin| bin.flags).collect(),
        }
    }
}
