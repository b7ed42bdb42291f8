//! How fast a charge changes, from each of three kinds of knowledge. Rates are shares of the capacity a second.

use std::collections::VecDeque;

use wptd_dsp::BatteryLevel;

/// The rate of fine readings is taken over this many of their edges, which is 6 % of the capacity.
const EDGES: usize = 16;
/// A reading that stands this many times longer than the ones before it has stopped moving.
const OVERDUE: f64 = 3.0;
/// The time constant of a [`RecentRate`].
const MEMORY_S: f64 = 60.0;
/// A load that comes and goes at random says little in less time than this.
const LEAST_S: f64 = 2.0;

/// The slope through the edges between fine readings. A reading is only good to 1/255, but the charge at the
/// moment when it changes is exact.
#[derive(Clone, Debug, Default)]
pub(super) struct ReadingTrend {
    reading: Option<f64>,
    /// When each edge was last crossed, and its charge.
    edges: VecDeque<(f64, f64)>,
}

impl ReadingTrend {
    pub fn add(&mut self, time_s: f64, charge: f64) {
        let reading = (255.0 * charge).round();
        let Some(before) = self.reading.replace(reading).filter(|&before| before != reading) else { return };
        let edge = (before + reading) / 2.0 / 255.0;
        // A charge that wavers about one edge makes no progress.
        if self.edges.back().is_some_and(|last| last.1 == edge) {
            self.edges.pop_back();
        } else if self.edges.len() == EDGES {
            self.edges.pop_front();
        }
        self.edges.push_back((time_s, edge));
    }

    pub fn rate(&self, now_s: f64) -> Option<f64> {
        let (&(first_s, first), &(last_s, last)) = self.edges.front().zip(self.edges.back())?;
        (last_s > first_s).then(|| {
            let interval_s = (last_s - first_s) / (self.edges.len() - 1) as f64;
            if now_s - last_s > OVERDUE * interval_s { 0.0 } else { (last - first) / (last_s - first_s) }
        })
    }
}

/// The time that a battery took to fall through the moderate level, which is all that levels tell of a rate.
#[derive(Clone, Debug, Default)]
pub(super) struct LevelTrend {
    level: Option<BatteryLevel>,
    left_high_s: Option<f64>,
    became_low_s: Option<f64>,
}

impl LevelTrend {
    pub fn add(&mut self, time_s: f64, level: Option<BatteryLevel>) {
        use BatteryLevel::{High, Low, Moderate};
        match (std::mem::replace(&mut self.level, level), level) {
            (Some(High), Some(Moderate)) => self.left_high_s = Some(time_s),
            (Some(Moderate), Some(Low)) => self.became_low_s = Some(time_s),
            (_, Some(High)) => (self.left_high_s, self.became_low_s) = (None, None),
            (_, Some(Moderate)) => self.became_low_s = None,
            _ => {}
        }
    }

    /// The rate, and the charge that it leaves by now. A battery that has outlived it has neither.
    pub fn rate_and_charge(&self, now_s: f64) -> Option<(f64, f64)> {
        let (from_s, until_s) = self.left_high_s.zip(self.became_low_s)?;
        let rate = (BatteryLevel::Low.top() - BatteryLevel::Moderate.top()) / (until_s - from_s);
        let charge = BatteryLevel::Low.top() + rate * (now_s - until_s);
        (self.level.is_some() && charge > 0.0).then_some((rate, charge))
    }
}

/// An exponentially weighted mean rate of something that is known exactly.
#[derive(Clone, Copy, Debug, Default)]
pub struct RecentRate {
    amount: f64,
    time_s: f64,
}

impl RecentRate {
    pub fn add(&mut self, amount: f64, elapsed_s: f64) {
        let kept = (-elapsed_s / MEMORY_S).exp();
        (self.amount, self.time_s) = (kept * self.amount + amount, kept * self.time_s + elapsed_s);
    }

    pub fn rate(&self) -> Option<f64> {
        (self.time_s >= LEAST_S).then(|| self.amount / self.time_s)
    }
}
