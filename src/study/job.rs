//! The unit of a study's work: one run of one point.

use serde::Serialize;

use super::outlook::Rooms;
use super::{SECONDS_PER_HOUR, limit, network, placement, run_rng};
use crate::config::{ChannelModel, Config, Power};
use crate::error::Result;
use crate::world::SeededRng;

/// The search for the least power stops when it is known to this ratio.
pub(super) const POWER_RESOLUTION: f64 = 1.005;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Measure {
    Lifetime,
    LifetimeLimit {
        draws: usize,
    },
    /// The least power that lasts to the horizon, with the batteries and the horizon both times `scale`.
    LeastPower {
        scale: f64,
    },
    LeastPowerLimit {
        draws: usize,
    },
    /// The worst device's mean DC power in microwatts: up to the first outage, under the best plan for a known
    /// channel, and under a fixed tone.
    WorstHarvest,
    BestPlan,
    FixedTone,
}

/// Everything that a run's result depends on, but its number.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Experiment {
    pub config: Config,
    pub measure: Measure,
    /// Each run places the devices at random over this spread.
    pub random_spread_m: Option<f64>,
    pub seed: u64,
}

impl Experiment {
    /// `None` stands for a result beyond the horizon, or without bound.
    pub fn run(&self, run: u32) -> Result<Option<f64>> {
        let mut rng = run_rng(self.seed, run);
        let mut config = match self.random_spread_m {
            Some(spread_m) => placement::at_random(&self.config, spread_m, self.seed, run)?,
            None => self.config.clone(),
        };
        config.study.after_outage_h = 0.0;
        match self.measure {
            Measure::Lifetime => network::run(&config, rng).map(|run| run.first_empty.map(|_| run.elapsed_h)),
            Measure::LifetimeLimit { draws } => limit::lifetime(&config, draws, rng).map(limit::Limit::hours),
            Measure::LeastPower { scale } => least_power_w(config, scale, &rng),
            Measure::LeastPowerLimit { .. } if !limit::holds(&config, config.study.horizon_h) => Ok(None),
            Measure::LeastPowerLimit { draws } => limit::least_power_w(&config, draws, rng),
            Measure::WorstHarvest => {
                let run = network::run(&config, rng)?;
                let elapsed_s = (run.elapsed_h * SECONDS_PER_HOUR).max(config.air.block_s);
                Ok(worst_uw(run.energy.iter().map(|books| books.harvested_j / elapsed_s)))
            }
            Measure::BestPlan => Ok(worst_uw(Rooms::of_one_draw(&config, &mut rng)?.mean_planned_w())),
            Measure::FixedTone => Ok(worst_uw(Rooms::of_one_draw(&config, &mut rng)?.mean_fixed_tone_w())),
        }
    }

    /// Whether each run draws a placement or a room and keeps it. A lucky draw then gives the results a long tail.
    pub(super) fn is_skewed(&self) -> bool {
        self.random_spread_m.is_some_and(|spread_m| spread_m > 0.0) || is_still(&self.config)
    }

    pub fn runs_command(&self) -> bool {
        self.config.policy.command.is_some()
    }

    /// What a run without a result has passed: the horizon, or the most power. `None` if it may be that no bound
    /// is known.
    pub fn ceiling(&self) -> Option<f64> {
        let (config, horizon_h) = (&self.config, self.config.study.horizon_h);
        match self.measure {
            Measure::Lifetime => Some(horizon_h),
            Measure::LifetimeLimit { .. } => limit::holds(config, 0.0).then_some(horizon_h),
            Measure::LeastPower { .. } => Some(most_power_w(config)),
            Measure::LeastPowerLimit { .. } => limit::holds(config, horizon_h).then(|| most_power_w(config)),
            Measure::WorstHarvest | Measure::BestPlan | Measure::FixedTone => None,
        }
    }
}

/// Whether each run stays in one draw of a generated channel.
pub(super) fn is_still(config: &Config) -> bool {
    let channel = &config.simulation.channel;
    channel.model != ChannelModel::File && channel.coherence_s > config.study.horizon_h * SECONDS_PER_HOUR
}

fn most_power_w(config: &Config) -> f64 {
    let cap_w = config.power.subchannel_cap_w.unwrap_or(f64::INFINITY);
    Power::TOTAL_RANGE_W.end().min(cap_w * config.air.subchannels as f64)
}

fn worst_uw(harvests_w: impl IntoIterator<Item = f64>) -> Option<f64> {
    harvests_w.into_iter().reduce(f64::min).map(|harvest_w| 1e6 * harvest_w)
}

/// Bisection on the power. Battery size and horizon shrink by the same factor, which shortens each run, while the
/// net drain that just empties a battery stays the same.
fn least_power_w(mut config: Config, scale: f64, rng: &SeededRng) -> Result<Option<f64>> {
    let (least_w, most_w) = Power::TOTAL_RANGE_W.into_inner();
    let guess_w = limit::least_power_w(&config, 0, rng.clone())?.unwrap_or(most_w).clamp(least_w, most_w);
    let most_w = most_power_w(&config);
    config.study.horizon_h *= scale;
    config.devices.iter_mut().for_each(|device| device.simulated.capacity_j *= scale);
    let mut lasts = |total_w: f64| -> Result<bool> {
        config.power.total_w = total_w;
        Ok(network::run(&config, rng.clone())?.first_empty.is_none())
    };
    let (mut fails_w, mut lasts_w) = (0.0, guess_w.min(most_w));
    while !lasts(lasts_w)? {
        if lasts_w >= most_w {
            return Ok(None);
        }
        (fails_w, lasts_w) = (lasts_w, (lasts_w * 1.3).min(most_w));
    }
    while lasts_w > fails_w * POWER_RESOLUTION && lasts_w > least_w {
        // A run that fails ends early, so the search leans to that side.
        let trial_w = fails_w + 0.4 * (lasts_w - fails_w);
        *(if lasts(trial_w)? { &mut lasts_w } else { &mut fails_w }) = trial_w;
    }
    Ok(Some(lasts_w))
}
