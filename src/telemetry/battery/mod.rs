//! Follows a battery through a run: its outages, its trend and its time to empty. What the node knows and what
//! the simulator knows are kept apart.

mod series;
mod trend;

use serde::{Deserialize, Serialize};
use wptd_control::{DeviceView, Presence};
use wptd_dsp::BatteryLevel;

pub use self::series::{BatteryBin, BatterySeries, Extremes};
pub(super) use self::trend::RecentRate;
use self::trend::{LevelTrend, ReadingTrend};
use super::Observation;
use super::timeline::{Merge, Timeline};

/// The length of [`BatteryOutlook::charge_history`].
const HISTORY_POINTS: usize = 8;
/// A battery that runs empty sooner than this is needier than any that does not, whatever their charges.
const URGENT_S: f64 = 3600.0;

/// What is known of a battery at one instant.
#[derive(Clone, Copy, Debug, Default)]
pub struct BatterySample {
    pub level: Option<BatteryLevel>,
    /// By its fine reading.
    pub charge: Option<f64>,
    /// It fell silent when low.
    pub seems_empty: bool,
    /// A report was expected of it, and none was read.
    pub is_unheard: bool,
    pub truth: Option<BatteryTruth>,
}

#[derive(Clone, Copy, Debug)]
pub struct BatteryTruth {
    pub charge: f64,
    /// It ran empty, and has not woken again.
    pub is_empty: bool,
}

impl From<&DeviceView> for BatterySample {
    fn from(view: &DeviceView) -> BatterySample {
        BatterySample {
            level: view.level,
            charge: view.charge,
            seems_empty: view.presence == Presence::Hibernating,
            is_unheard: matches!(view.presence, Presence::Held | Presence::Hibernating | Presence::Silent),
            truth: None,
        }
    }
}

impl Observation {
    pub(super) fn battery(&self, device: usize) -> BatterySample {
        let truth = self.truth.as_ref().and_then(|truth| truth.devices.get(device));
        BatterySample {
            truth: truth.map(|truth| BatteryTruth { charge: truth.charge, is_empty: truth.hibernating }),
            ..(&self.block.decision.devices[device]).into()
        }
    }
}

/// How a battery has fared, and where it is heading.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BatteryOutlook {
    pub empty: bool,
    pub outages: u64,
    pub first_outage_s: Option<f64>,
    /// The change of the charge, as a share of the capacity.
    pub charge_per_s: Option<f64>,
    /// `None` unless it is known to drain.
    pub time_to_empty_s: Option<f64>,
    /// The charge in equal parts of the run, oldest first.
    pub charge_history: Vec<Option<f64>>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Outages {
    is_empty: bool,
    count: u64,
    first_s: Option<f64>,
}

impl Outages {
    fn add(&mut self, time_s: f64, is_empty: bool) {
        if is_empty && !self.is_empty {
            self.count += 1;
            self.first_s.get_or_insert(time_s);
        }
        self.is_empty = is_empty;
    }
}

#[derive(Clone, Debug)]
pub struct BatteryTracker {
    now_s: f64,
    latest: BatterySample,
    readings: ReadingTrend,
    levels: LevelTrend,
    outages: Outages,
    /// The newest true charge, and its time.
    truth: Option<(f64, f64)>,
    true_rate: RecentRate,
    true_outages: Outages,
    history: Timeline<BatteryBin>,
}

impl Default for BatteryTracker {
    fn default() -> BatteryTracker {
        BatteryTracker {
            now_s: 0.0,
            latest: BatterySample::default(),
            readings: ReadingTrend::default(),
            levels: LevelTrend::default(),
            outages: Outages::default(),
            truth: None,
            true_rate: RecentRate::default(),
            true_outages: Outages::default(),
            history: Timeline::new(4 * HISTORY_POINTS),
        }
    }
}

impl BatteryTracker {
    pub fn add(&mut self, time_s: f64, sample: &BatterySample) {
        (self.now_s, self.latest) = (time_s, *sample);
        self.history.at(time_s..time_s).merge(&sample.into());
        self.outages.add(time_s, sample.seems_empty);
        // An empty device draws no load, so no trend holds across an outage.
        if sample.seems_empty {
            (self.readings, self.levels) = Default::default();
        } else {
            self.levels.add(time_s, sample.level);
            sample.charge.into_iter().for_each(|charge| self.readings.add(time_s, charge));
        }
        let Some(BatteryTruth { charge, is_empty }) = sample.truth else { return };
        self.true_outages.add(time_s, is_empty);
        match self.truth.replace((charge, time_s)) {
            Some((before, before_s)) if !is_empty => self.true_rate.add(charge - before, time_s - before_s),
            _ => self.true_rate = RecentRate::default(),
        }
    }

    /// Another run begins. Only the outages so far carry over.
    pub fn restart(&mut self) {
        let [outages, true_outages] =
            [self.outages, self.true_outages].map(|outages| Outages { is_empty: false, ..outages });
        *self = BatteryTracker { outages, true_outages, ..BatteryTracker::default() };
    }

    pub fn latest(&self) -> &BatterySample {
        &self.latest
    }

    /// By the levels and the fine readings.
    pub fn outlook(&self) -> BatteryOutlook {
        let by_readings = self.readings.rate(self.now_s).zip(self.latest.charge);
        let trend = by_readings.or_else(|| self.levels.rate_and_charge(self.now_s));
        self.outlook_of(self.outages, trend, BatteryBin::known_charge)
    }

    pub fn simulated_outlook(&self) -> Option<BatteryOutlook> {
        let trend = self.true_rate.rate().zip(Some(self.truth?.0));
        Some(self.outlook_of(self.true_outages, trend, BatteryBin::simulated_charge))
    }

    /// `trend` is a rate and the charge that it starts from.
    fn outlook_of(
        &self,
        outages: Outages,
        trend: Option<(f64, f64)>,
        charge_of: fn(&BatteryBin) -> Option<f64>,
    ) -> BatteryOutlook {
        let left_s = trend.map(|(rate, charge)| (rate, -charge / rate));
        let left_s =
            left_s.filter(|&(rate, left_s)| rate < 0.0 && left_s.is_finite()).map(|(_, left_s)| left_s);
        let bins = self.history.bins();
        let point = |part: usize| {
            let bin = bins.get(((part + 1) * bins.len()).div_ceil(HISTORY_POINTS).checked_sub(1)?)?;
            charge_of(&bin.value).map(|charge| (1e3 * charge).round() / 1e3)
        };
        BatteryOutlook {
            empty: outages.is_empty,
            outages: outages.count,
            first_outage_s: outages.first_s,
            charge_per_s: trend.map(|(rate, _)| rate),
            time_to_empty_s: if outages.is_empty { Some(0.0) } else { left_s },
            charge_history: (0..HISTORY_POINTS).map(point).collect(),
        }
    }

    /// Sorts the needier first: by the time to empty where that is urgent, and then by the charge. A battery of
    /// which nothing is known comes just after the low ones.
    fn need(&self) -> (f64, f64) {
        let outlook = self.simulated_outlook().unwrap_or_else(|| self.outlook());
        let charge =
            self.truth.map(|(charge, _)| charge).or(self.latest.charge).or(self.latest.level.map(middle));
        let charge = charge.unwrap_or(BatteryLevel::Low.top());
        // One that has just woken has no trend yet, but is nearly empty.
        let has_just_woken =
            outlook.outages > 0 && outlook.charge_per_s.is_none() && charge < BatteryLevel::Low.top();
        let unknown_s = if has_just_woken { f64::MIN_POSITIVE } else { URGENT_S };
        (outlook.time_to_empty_s.unwrap_or(unknown_s).min(URGENT_S), charge)
    }
}

/// Each battery's place in the order of need, where 0 is the neediest.
pub fn need_ranks<'a>(batteries: impl Iterator<Item = &'a BatteryTracker>) -> Vec<usize> {
    let mut needs: Vec<_> = batteries.map(BatteryTracker::need).enumerate().collect();
    needs.sort_by(|(_, a), (_, b)| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let mut ranks = vec![0; needs.len()];
    needs.iter().enumerate().for_each(|(rank, &(device, _))| ranks[device] = rank);
    ranks
}

fn middle(level: BatteryLevel) -> f64 {
    let below = BatteryLevel::ALL.into_iter().rfind(|&other| other < level);
    (below.map_or(0.0, BatteryLevel::top) + level.top()) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A battery that is sampled ten times a second until `until_s`, as the node sees it.
    fn followed(charge_at: impl Fn(f64) -> f64, until_s: f64, sends_readings: bool) -> BatteryTracker {
        let mut tracker = BatteryTracker::default();
        for time_s in (0..=(10.0 * until_s) as u32).map(|block| f64::from(block) / 10.0) {
            let reading = BatteryLevel::reading_of_charge(charge_at(time_s));
            let sample = BatterySample {
                level: Some(BatteryLevel::of_reading(reading)),
                charge: sends_readings.then(|| BatteryLevel::charge_of_reading(reading)),
                ..BatterySample::default()
            };
            tracker.add(time_s, &sample);
        }
        tracker
    }

    #[test]
    fn a_steady_drain_is_foretold_from_readings_and_from_levels_alone() {
        // It is empty at 950 s, and wavers by a third of a reading.
        let drain = |time_s: f64| 0.95 - 1e-3 * time_s + 6e-4 * (7.0 * time_s).sin();
        for (until_s, sends_readings) in [(60.0, true), (500.0, true), (900.0, true), (600.0, false)] {
            let left_s = followed(drain, until_s, sends_readings).outlook().time_to_empty_s.unwrap();
            assert!((left_s / (950.0 - until_s) - 1.0).abs() < 0.08, "{left_s} s at {until_s} s");
        }
        assert_eq!(followed(drain, 500.0, false).outlook().time_to_empty_s, None);
    }

    #[test]
    fn a_battery_that_wavers_rises_or_has_stopped_falling_has_no_time_to_empty() {
        let charges: [fn(f64) -> f64; 3] = [
            |time_s| 0.4 + 1e-3 * time_s.sin(),
            |time_s| 0.1 + 5e-4 * time_s,
            |time_s| (0.95 - 2e-3 * time_s).max(0.3),
        ];
        for (case, charge_at) in charges.into_iter().enumerate() {
            for sends_readings in [true, false] {
                let outlook = followed(charge_at, 1000.0, sends_readings).outlook();
                assert_eq!(outlook.time_to_empty_s, None, "case {case}: {outlook:?}");
            }
        }
    }

    #[test]
    fn the_neediest_runs_empty_soonest_or_else_holds_least() {
        let batteries = [
            followed(|_| 0.95, 100.0, false),
            followed(|_| 0.1, 100.0, true),
            BatteryTracker::default(),
            followed(|time_s| 0.9 - 1e-3 * time_s, 100.0, true),
            followed(|_| 0.3, 100.0, false),
        ];
        assert_eq!(need_ranks(batteries.iter()), [4, 1, 3, 0, 2]);
    }

    #[test]
    fn a_battery_that_has_just_woken_comes_next_after_the_empty_ones() {
        let low = BatterySample { level: Some(BatteryLevel::Low), ..BatterySample::default() };
        let mut empty = followed(|_| 0.1, 1.0, false);
        empty.add(2.0, &BatterySample { seems_empty: true, ..low });
        let mut woken = empty.clone();
        woken.add(3.0, &low);
        let draining = followed(|time_s| 0.9 - 1e-3 * time_s, 100.0, true);
        assert_eq!(need_ranks([draining, woken, empty].iter()), [2, 1, 0]);
    }
}
