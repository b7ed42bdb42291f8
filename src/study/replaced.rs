//! What a study puts in place of the config's settings, so that the user is told.

use super::antennas::METER_RUN_H;
use super::caption::{distances, short};
use super::kind::Kind;
use super::placement::middle_m;
use super::plan::{OWN_DISTANCES, PERPETUAL_HORIZON_H, Request, StudyPlan};
use super::unread::ENDS_AT_OUTAGE;
use crate::config::{ChannelModel, Config, Simulated};

pub struct Replacement {
    /// It starts with the keys.
    pub sentence: String,
    /// Whether the user chose what is replaced. Otherwise it is a default.
    pub is_users: bool,
}

pub fn all(request: &Request, plan: &StudyPlan, config: &Config) -> Vec<Replacement> {
    let (default, mut all) = (Config::default(), Vec::new());
    let mut add = |is_users: bool, sentence: String| all.push(Replacement { sentence, is_users });
    let (power_w, horizon_h) = (config.power.total_w, config.study.horizon_h);
    let is_placed = matches!(plan.kind, Kind::Spread | Kind::Perpetual);
    if is_placed && plan.points.iter().any(|point| point.x != OWN_DISTANCES) {
        let distances_m = |config: &Config| -> Vec<f64> {
            config.devices.iter().map(|device| device.simulated.distance_m).collect()
        };
        add(
            distances_m(config) != distances_m(&default),
            format!(
                "devices.*.simulated.distance_m: this study replaces the config's distances of {}, and places the \
                 devices {} around their mean of {} m; use --values {OWN_DISTANCES} to keep them",
                distances(config),
                if plan.kind == Kind::Spread { "at random" } else { "evenly" },
                short(middle_m(config))
            ),
        );
    }
    if request.evens_charges(config) {
        let percent = 100.0 * Simulated::default().charge;
        add(false, format!("devices.*.simulated.charge: the default devices all start at {percent} % here"));
    }
    if plan.kind == Kind::Spacing && request.powers.is_none() && power_w == default.power.total_w {
        add(
            config.stated.has("power.total_w"),
            format!("power.total_w: this study runs at 3 W; use --powers {power_w} for {power_w} W"),
        );
    }
    match plan.kind {
        Kind::Perpetual => {
            if power_w != default.power.total_w {
                add(true, format!("power.total_w: this study searches for the power, and ignores {power_w} W"));
            }
            if horizon_h < PERPETUAL_HORIZON_H {
                add(
                    horizon_h != default.study.horizon_h,
                    format!("study.horizon_h: this study raises it from {horizon_h} h to {PERPETUAL_HORIZON_H} h"),
                );
            }
        }
        Kind::Pilots => add(
            config.air.pilot_counts != default.air.pilot_counts,
            "air.pilot_counts, air.pilot_w: this study replaces the counts by those of --values, and also tries \
             twice the pilot power"
                .into(),
        ),
        Kind::Spacing => {
            add(
                config.air.spacing_hz != default.air.spacing_hz,
                "air.spacing_hz, radio.sample_rate_hz: this study replaces the spacing by those of --values, and \
                 scales the rate with it"
                    .into(),
            );
            if config.simulation.channel.model == ChannelModel::Independent {
                let sentence = "simulation.channel.model: this study uses multipath, as the spacing means nothing \
                                to independent subchannels";
                add(config.stated.has("simulation.channel.model"), sentence.into());
            }
        }
        Kind::Antennas => {
            add(
                config.radio.antennas != default.radio.antennas || config.has_meters(),
                "radio.antennas, air.feedback, power, policy: each line of this study sets its own. A policy's line \
                 is the paper's loop, with one antenna, pilots, a multitone, and no harvester to plan for"
                    .into(),
            );
            if plan.configs().any(|point| point.study.horizon_h != horizon_h) {
                add(false, format!("study.horizon_h: a line with meter feedback ends after {METER_RUN_H} h"));
            }
        }
        Kind::Spread | Kind::Sweep => {}
    }
    if config.study.after_outage_h > 0.0 {
        add(true, format!("study.after_outage_h is not used, as {ENDS_AT_OUTAGE}; use wptd simulate"));
    }
    all
}
