//! The command that confirms a power of `study perpetual` by the paper's definition.

use std::path::Path;

use super::caption::short;
use super::figure::{Figure, Row};
use super::plan::{LIMIT_SERIES, OWN_DISTANCES, Request};
use super::settings::command_line;
use crate::config::{Config, Simulated};

/// The paper calls a network perpetual if this many runs all last this long.
const RUNS: u32 = 10;
const HORIZON_H: f64 = 3000.0;
/// Covers the search's scatter, and the longer horizon.
const SPARE_POWER: f64 = 1.03;

/// For the last point of any command's line, or else of the config's policy. `file` and `settings` are the flags
/// that made `config`.
pub fn advice(
    figure: &Figure,
    request: &Request,
    config: &Config,
    file: Option<&Path>,
    settings: &[String],
) -> Option<String> {
    let found = figure.rows.iter().filter(|row| row.point.policy != LIMIT_SERIES && row.unbounded == 0);
    let rank =
        |row: &&Row| (row.point.experiment.runs_command(), row.point.policy == config.policy.name.name());
    let Row { point, y, .. } = found.max_by_key(rank)?;
    let (least_w, tried) = (y.mean?, &point.experiment.config);
    let power_w = short(least_w * SPARE_POWER).parse::<f64>().ok()?.min(point.experiment.ceiling()?);
    let mut words = vec!["wptd".to_owned(), "simulate".into()];
    let mut add = |flag: &str, value: &str| words.extend([flag.into(), value.into()]);
    file.inspect(|file| add("--config", &file.to_string_lossy()));
    // No simulation reads the links, which may hold secrets.
    let is_of_links = |setting: &&String| setting.trim_start().starts_with("links");
    settings.iter().filter(|setting| !is_of_links(setting)).for_each(|setting| add("--set", setting));
    if request.evens_charges(config) {
        add("--set", &format!("devices.*.simulated.charge={}", Simulated::default().charge));
    }
    match &tried.policy.command {
        Some(command) => add("--policy-command", command.text()),
        None => add("--set", &format!("policy.name={}", point.policy)),
    }
    if point.x != OWN_DISTANCES {
        add("--spread", &point.x);
    }
    add("--set", &format!("power.total_w={power_w}"));
    add("--set", &format!("study.horizon_h={}", tried.study.horizon_h.max(HORIZON_H)));
    if request.seed != 0 {
        add("--seed", &request.seed.to_string());
    }
    add("--runs", &RUNS.to_string());
    Some(format!(
        "These powers are extrapolated from shortened runs. To confirm one, add {:.0} % and check that every run \
         reaches the horizon. For the {} W of {}:\n  {}",
        100.0 * (SPARE_POWER - 1.0),
        short(least_w),
        point.policy,
        command_line(&words)
    ))
}
