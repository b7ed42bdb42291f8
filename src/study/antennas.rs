//! The `antennas` study: the worst device's DC power in the same rooms, from a fixed tone up to the best plan.

use super::job::Measure;
use super::plan::COMMAND_SERIES;
use crate::config::{Config, FeedbackKind, PolicyName, Power};
use crate::error::{Error, Result};

const FIXED_TONE: &str = "fixed-tone";
const STEADY_PLAN: &str = "plan-without-bursts";
const PLAN: &str = "plan";
const METERS: &str = "meters";
/// Meter feedback is followed for this long. The mean includes the first minute, in which it learns the room.
pub(super) const METER_RUN_H: f64 = 0.5;

/// The study's lines, where the user names none.
pub(super) fn usual_series(config: &Config) -> Vec<&'static str> {
    let mut series = vec![FIXED_TONE, "uniform", "mcc", "lifetime", STEADY_PLAN, PLAN, METERS];
    series.retain(|&name| name != STEADY_PLAN || config.power.burst_db > 0.0);
    series
}

/// The config and the measure of one line at `antennas`. A policy's line is the paper's loop, with its multitone
/// from one antenna, so it is level. A command plans for every antenna, from meters.
pub(super) fn point(config: &Config, series: &str, antennas: &str) -> Result<(Config, Measure)> {
    let mut config = config.with(&["power.sharing=time".into(), format!("radio.antennas={antennas}")])?;
    let measure = match series {
        FIXED_TONE => Measure::FixedTone,
        PLAN => Measure::BestPlan,
        STEADY_PLAN => {
            config.power.burst_db = 0.0;
            Measure::BestPlan
        }
        METERS | COMMAND_SERIES => {
            config.air.feedback = FeedbackKind::Meters;
            if series == METERS {
                config.policy.name = PolicyName::MaxMin;
            }
            config.study.horizon_h = config.study.horizon_h.min(METER_RUN_H);
            Measure::WorstHarvest
        }
        _ => {
            let unknown = || {
                let known = PolicyName::ALL.map(PolicyName::name).join(", ");
                Error::Input(format!(
                    "--policies: {series:?} is no line of this study; use {FIXED_TONE}, {PLAN}, {STEADY_PLAN}, {METERS}, {COMMAND_SERIES}, {known}"
                ))
            };
            config.policy.name =
                PolicyName::ALL.into_iter().find(|policy| policy.name() == series).ok_or_else(unknown)?;
            config.policy.harvester = None;
            config.devices.iter_mut().for_each(|device| device.harvester = None);
            config.air.feedback = FeedbackKind::Pilots;
            config.radio.antennas = 1;
            let Power { total_w, subchannel_cap_w, .. } = config.power;
            config.power = Power { total_w, subchannel_cap_w, ..Power::default() };
            Measure::WorstHarvest
        }
    };
    config.validate()?;
    Ok((config, measure))
}
