//! Each study, as a list of points to measure.

use super::airtime::Airtime;
use super::job::{Experiment, Measure};
use super::kind::Kind;
use super::{antennas, limit, placement, settings, values};
use crate::config::{ChannelModel, Config, PolicyName, Simulated};
use crate::error::{Error, Result};
use crate::policy_command::{self, PolicyCommand};
use crate::text::printable;

pub(super) const MAX_POINTS: usize = 2000;
const MAX_RUNS: usize = 1_000_000;
const MAX_PANELS: usize = 4;
/// The horizon of the search for perpetual operation, before scaling.
pub(super) const PERPETUAL_HORIZON_H: f64 = 300.0;
pub(super) const LIMIT_SERIES: &str = "limit";
pub(super) const COMMAND_SERIES: &str = policy_command::NAME;
/// In place of a spread, this value leaves the devices where the config has them.
pub(super) const OWN_DISTANCES: &str = "own";

/// A study as the user asked for it. What is left out takes the study's default.
#[derive(Clone, Debug)]
pub struct Request {
    pub kind: Kind,
    /// The keys of a sweep: one for the horizontal axis, and perhaps one with a line for each value.
    pub keys: Vec<String>,
    /// A list for each key, or one for the axis of another study.
    pub values: Vec<String>,
    pub policies: Vec<String>,
    pub command: Option<PolicyCommand>,
    /// A list, like those of `values`.
    pub powers: Option<String>,
    pub runs: Option<u32>,
    pub quick: bool,
    pub seed: u64,
}

#[derive(Clone, Debug)]
pub struct StudyPlan {
    pub kind: Kind,
    /// The stem of the study's files.
    pub name: String,
    pub title: String,
    pub x_column: String,
    pub x_label: String,
    /// The second key of a sweep.
    pub second_column: Option<String>,
    pub quick: bool,
    /// A command line that makes this study, and needs no config file.
    pub settings: String,
    pub points: Vec<Point>,
}

#[derive(Clone, Debug)]
pub struct Point {
    /// The power of the point's panel. `None` where the power is the result, or is swept.
    pub panel_w: Option<f64>,
    /// The name of the point's line.
    pub series: String,
    /// The same as `--policies` has it, without what else sets the line apart.
    pub policy: String,
    pub x: String,
    /// The value of a sweep's second key.
    pub second: Option<String>,
    pub experiment: Experiment,
    pub runs: u32,
}

/// One line of each panel.
struct Series<'a> {
    name: String,
    policy: &'a str,
    second: Option<String>,
    settings: Vec<String>,
}

impl StudyPlan {
    pub(super) fn panels_w(&self) -> Vec<Option<f64>> {
        distinct(self.points.iter().map(|point| point.panel_w))
    }

    pub fn configs(&self) -> impl Iterator<Item = &Config> + Clone {
        self.points.iter().map(|point| &point.experiment.config)
    }
}

impl Request {
    pub fn plan(&self, config: &Config) -> Result<StudyPlan> {
        self.check_keys()?;
        let keys: Vec<String> = self.keys.iter().map(|key| printable(key)).collect();
        let variable = self.kind.variable(keys.first().map_or("", String::as_str));
        let written = self.values.first().map_or(self.kind.usual_values(self.quick), String::as_str);
        let values = values::parse("--values", variable.key, written)?;
        let (panels_w, series) = (self.panels_w(config)?, self.series(config)?);
        if panels_w.len() * series.len() * values.len() > MAX_POINTS {
            return Err(too_many_points());
        }
        let mut start = config.clone();
        if self.evens_charges(config) {
            start.devices.iter_mut().for_each(|device| device.simulated.charge = Simulated::default().charge);
        }
        let mut points = Vec::new();
        for panel_w in panels_w {
            let config = start.with(panel_w.map(|w| format!("power.total_w={w}")).as_slice())?;
            for series in &series {
                for x in &values {
                    let (mut experiment, runs) = self.experiment(&config, series, x)?;
                    // What the study sets is not the user's to be warned of.
                    experiment.config.stated = start.stated.clone();
                    points.push(Point {
                        panel_w,
                        series: series.name.clone(),
                        policy: series.policy.into(),
                        x: x.clone(),
                        second: series.second.clone(),
                        experiment,
                        runs,
                    });
                }
            }
        }
        if points.iter().map(|point| point.runs as usize).sum::<usize>() > MAX_RUNS {
            return Err(Error::Input(format!("a study has up to {MAX_RUNS} runs in all; lower --runs")));
        }
        let is_plain = |c: &char| c.is_ascii_alphanumeric() || "._".contains(*c);
        let stems = keys.iter().map(|key| key.chars().filter(is_plain).take(80).collect::<String>());
        Ok(StudyPlan {
            kind: self.kind,
            name: stems.fold(self.kind.name().into(), |name, stem| format!("{name}-{stem}")),
            title: self.kind.title(&keys, config),
            x_column: variable.column.into(),
            x_label: variable.label.into(),
            second_column: keys.get(1).cloned(),
            quick: self.quick,
            settings: settings::of_study(self, config),
            points,
        })
    }

    /// The default devices start at different charges for show. The paper's all start alike.
    pub(super) fn evens_charges(&self, config: &Config) -> bool {
        self.kind != Kind::Sweep && config.devices == Config::default().devices
    }

    fn check_keys(&self) -> Result<()> {
        let (keys, lists) = (&self.keys, self.values.len());
        let problem = match self.kind {
            _ if keys.iter().any(|key| ["policy", "policy.name"].contains(&key.trim())) => {
                "--key: each policy is a line of every study; name them in --policies"
            }
            Kind::Sweep if keys.is_empty() || lists == 0 || keys.iter().any(|key| key.contains('=')) => {
                "a sweep needs a key and its values, as in --key policy.c1 --values 0.1,0.2,0.4"
            }
            Kind::Sweep if keys.len() > 2 => "a sweep takes one or two keys; fix the others with --set",
            Kind::Sweep if keys.len() != lists => {
                "give each --key one --values, as in --key policy.c1 --values 0.1,0.2 --key policy.c2 --values 0,1"
            }
            Kind::Sweep if keys.len() == 2 && keys[0].trim() == keys[1].trim() => {
                "both --key name the same key; put all its values in one --values"
            }
            Kind::Sweep => return Ok(()),
            _ if !keys.is_empty() => "--key belongs to `study sweep`; leave it out",
            _ if lists > 1 => "this study takes --values once; put all its values in one list",
            _ => return Ok(()),
        };
        Err(Error::Input(problem.into()))
    }

    fn panels_w(&self, config: &Config) -> Result<Vec<Option<f64>>> {
        let is_swept = self.keys.iter().any(|key| ["power", "power.total_w"].contains(&key.trim()));
        let power_varies = self.kind == Kind::Perpetual || is_swept;
        let is_default = config.power.total_w == Config::default().power.total_w;
        let Some(written) = &self.powers else {
            return Ok(match self.kind {
                _ if power_varies => vec![None],
                Kind::Spread | Kind::Pilots if is_default => vec![Some(1.0), Some(3.0)],
                Kind::Spacing if is_default => vec![Some(3.0)],
                _ => vec![Some(config.power.total_w)],
            });
        };
        if power_varies {
            return Err(Error::Input("this study varies the power itself; leave out --powers".into()));
        }
        let watts = |power: &String| {
            let problem = format!("--powers: {} is not a power; write one as 3 or 30dBm", printable(power));
            power.parse().map(Some).map_err(|_| Error::Input(problem))
        };
        let powers = values::parse("--powers", "power.total_w", written)?;
        let panels_w = distinct(powers.iter().map(watts).collect::<Result<Vec<_>>>()?.into_iter());
        if panels_w.len() > MAX_PANELS {
            return Err(Error::Input(format!(
                "--powers takes up to {MAX_PANELS} values; sweep power.total_w for more"
            )));
        }
        Ok(panels_w)
    }

    fn policies(&self, config: &Config) -> Result<Vec<&str>> {
        let mut names: Vec<&str> = match self.kind {
            _ if !self.policies.is_empty() => self.policies.iter().map(String::as_str).collect(),
            Kind::Antennas => antennas::usual_series(config),
            Kind::Pilots | Kind::Sweep => vec![config.policy.name.name()],
            _ => PolicyName::ALL.iter().map(|policy| policy.name()).chain([LIMIT_SERIES]).collect(),
        };
        if self.command.is_some() {
            names.push(COMMAND_SERIES);
        } else if names.contains(&COMMAND_SERIES) {
            return Err(Error::Input(format!(
                "--policies: {COMMAND_SERIES} is your own program; name it, as in --policy-command 'python3 mine.py'"
            )));
        }
        Ok(distinct(names.into_iter()))
    }

    fn series(&self, config: &Config) -> Result<Vec<Series<'_>>> {
        let mut lines = Vec::new();
        for policy in self.policies(config)? {
            let own = if [LIMIT_SERIES, COMMAND_SERIES].contains(&policy) || self.kind == Kind::Antennas {
                None
            } else if PolicyName::ALL.iter().any(|known| known.name() == policy) {
                Some(format!("policy.name={policy}"))
            } else {
                let known = PolicyName::ALL.map(PolicyName::name).join(", ");
                return Err(Error::Input(format!(
                    "--policies: {policy:?} is no policy; use {known}, {LIMIT_SERIES} or {COMMAND_SERIES}"
                )));
            };
            let line = |name: String, second: Option<String>, setting: Option<String>| Series {
                name,
                policy,
                second,
                settings: own.iter().cloned().chain(setting).collect(),
            };
            if let (Some(key), Some(written)) = (self.keys.get(1), self.values.get(1)) {
                lines.extend(values::parse("--values", key, written)?.into_iter().map(|value| {
                    let name = format!("{policy} with {}={value}", printable(key));
                    line(name, Some(value.clone()), Some(format!("{key}={value}")))
                }));
            } else if self.kind == Kind::Pilots && policy != LIMIT_SERIES {
                lines.extend([config.air.pilot_w, 2.0 * config.air.pilot_w].map(|pilot_w| {
                    let name = format!("{policy} with {} mW pilots", (pilot_w * 1e3) as f32);
                    line(name, None, Some(format!("air.pilot_w={pilot_w}")))
                }));
            } else {
                lines.push(line(policy.into(), None, None));
            }
        }
        Ok(lines)
    }

    fn experiment(&self, config: &Config, series: &Series, x: &str) -> Result<(Experiment, u32)> {
        let is_limit = series.policy == LIMIT_SERIES;
        let mut config = self.vary(config, &series.settings, x)?;
        Airtime::new(&config)?;
        let random_spread_m = x.parse().ok().filter(|_| self.kind == Kind::Spread);
        let runs = self.runs.unwrap_or(self.kind.usual_runs(self.quick, &config));
        // Over random placements, the limit's sampling error averages out.
        let draws = limit::USUAL_DRAWS / if self.quick || random_spread_m.is_some() { 4 } else { 1 };
        let measure = match (self.kind, is_limit) {
            (Kind::Antennas, _) => {
                let measure;
                (config, measure) = antennas::point(&config, series.policy, x)?;
                measure
            }
            (Kind::Perpetual, false) => Measure::LeastPower { scale: perpetual_scale(self.quick) },
            (Kind::Perpetual, true) => Measure::LeastPowerLimit { draws },
            (_, false) => Measure::Lifetime,
            (_, true) => Measure::LifetimeLimit { draws },
        };
        if matches!(measure, Measure::Lifetime | Measure::LeastPower { .. }) {
            config.refuse_antennas_with_pilots()?;
        }
        if self.kind == Kind::Perpetual {
            config.study.horizon_h = config.study.horizon_h.max(PERPETUAL_HORIZON_H);
        }
        config.policy.command = self.command.clone().filter(|_| series.policy == COMMAND_SERIES);
        let runs = if is_limit && random_spread_m.is_none() { 1 } else { runs };
        Ok((Experiment { config, measure, random_spread_m, seed: self.seed }, runs))
    }

    /// `config` with a line's `settings`, at one value of the study's variable.
    fn vary(&self, config: &Config, settings: &[String], x: &str) -> Result<Config> {
        let refuse = |wanted: &str| Error::Input(format!("--values: {} is not {wanted}", printable(x)));
        // All at once, since two keys may be valid only together.
        let with = |own: &[String]| config.with(&[own, settings].concat());
        match self.kind {
            Kind::Antennas => with(&[]),
            Kind::Spread | Kind::Perpetual if x == OWN_DISTANCES => with(&[]),
            Kind::Spread | Kind::Perpetual => {
                let wanted = format!("a distance in metres, or {OWN_DISTANCES}");
                placement::evenly(&with(&[])?, x.parse().map_err(|_| refuse(&wanted))?)
            }
            Kind::Pilots => {
                let low: usize = x.parse().map_err(|_| refuse("a whole number"))?;
                let counts = [("low", low), ("moderate", low.div_ceil(2)), ("high", low.div_ceil(4))];
                with(&counts.map(|(level, count)| format!("air.pilot_counts.{level}={count}")))
            }
            Kind::Spacing => {
                let mut wide = with(&[format!("air.spacing_hz={x}")])?;
                if wide.simulation.channel.model == ChannelModel::Independent {
                    wide.simulation.channel.model = ChannelModel::Multipath;
                }
                // The rate keeps pace, so that a block layout exists for real airtime.
                wide.radio.sample_rate_hz *= wide.air.spacing_hz / config.air.spacing_hz;
                Ok(wide)
            }
            Kind::Sweep => {
                // The shorter key goes first, so that a section does not replace a key inside it.
                let mut all = [settings, &[format!("{}={x}", self.keys[0])]].concat();
                all.sort_by_key(|setting| setting.split('=').next().map(|key| key.split(['.', '[']).count()));
                config.with(&all)
            }
        }
    }
}

/// The scale of the batteries and the horizon in the search for perpetual operation.
pub(super) fn perpetual_scale(quick: bool) -> f64 {
    if quick { 0.015 } else { 0.05 }
}

pub(super) fn too_many_points() -> Error {
    Error::Input(format!("a study has up to {MAX_POINTS} points; list fewer values, or take longer steps"))
}

/// The first of each value, in order, and no more than is needed to see that there are too many.
pub(super) fn distinct<T: PartialEq>(values: impl Iterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for value in values {
        if kept.len() <= MAX_POINTS && !kept.contains(&value) {
            kept.push(value);
        }
    }
    kept
}
