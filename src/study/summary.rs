//! What `wptd simulate` says about a set of runs.

use std::fmt;

use serde::Serialize;

use super::SECONDS_PER_HOUR;
use super::limit::Limit;
use super::network::Outcome;
use super::statistics::Mean;
use crate::config::Config;
use crate::text::printable;
use crate::units::{hours, watts};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Summary {
    pub version: u32,
    pub policy: &'static str,
    pub power_w: f64,
    pub runs: usize,
    /// Of the runs that ended in an outage.
    pub lifetime_h: Mean,
    pub horizon_h: f64,
    pub runs_at_horizon: usize,
    /// The paper's formula: initial less residual energy, over the net drain.
    pub formula_h: Option<f64>,
    /// The upper limit for any policy. `None` if there is none, or none is known.
    pub limit_h: Option<f64>,
    /// False where no bound is known: for several antennas, a file, or a channel that changes too slowly.
    pub limit_known: bool,
    pub after_outage_h: f64,
    /// The runs that went on for that long.
    pub runs_after_outage: usize,
    /// The share of `after_outage_h` for which the mean device hibernates.
    pub outage_share: Option<f64>,
    pub devices: Vec<DeviceSummary>,
    pub blocks: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct DeviceSummary {
    pub name: String,
    pub distance_m: f64,
    /// Mean powers over all runs, each up to its first outage: the DC harvest, the load, and what reports cost.
    pub harvest_w: f64,
    pub load_w: f64,
    pub reports_w: f64,
    /// The runs in which this device was the first to run empty.
    pub first_empty: usize,
    pub outage_share: Option<f64>,
}

impl Summary {
    pub fn new(config: &Config, outcomes: &[Outcome], limit: Limit) -> Summary {
        let ended: Vec<&Outcome> = outcomes.iter().filter(|run| run.first_empty.is_some()).collect();
        let mean = |value: &dyn Fn(&Outcome) -> Option<f64>| {
            Mean::of(&ended.iter().filter_map(|run| value(run)).collect::<Vec<_>>())
        };
        let elapsed_s = outcomes.iter().map(|run| run.elapsed_h * SECONDS_PER_HOUR).sum::<f64>();
        let mean_w = |energy_j: &dyn Fn(&Outcome) -> f64| {
            if elapsed_s > 0.0 { outcomes.iter().map(energy_j).sum::<f64>() / elapsed_s } else { 0.0 }
        };
        let names = config.device_names().into_iter();
        let devices = names.zip(&config.devices).enumerate().map(|(index, (name, device))| DeviceSummary {
            name,
            distance_m: device.simulated.distance_m,
            harvest_w: mean_w(&|run| run.energy[index].harvested_j),
            load_w: device.simulated.load_w,
            reports_w: mean_w(&|run| run.energy[index].reports_j),
            first_empty: ended.iter().filter(|run| run.first_empty == Some(index)).count(),
            outage_share: mean(&|run| run.outage_shares.as_ref().map(|shares| shares[index])).mean,
        });
        Summary {
            version: 1,
            policy: config.policy.label(),
            power_w: config.power.total_w,
            runs: outcomes.len(),
            lifetime_h: mean(&|run| Some(run.elapsed_h)),
            horizon_h: config.study.horizon_h,
            runs_at_horizon: outcomes.len() - ended.len(),
            formula_h: formula_h(config, &ended),
            limit_h: limit.hours(),
            limit_known: limit != Limit::Unknown,
            after_outage_h: config.study.after_outage_h,
            runs_after_outage: ended.iter().filter(|run| run.outage_shares.is_some()).count(),
            outage_share: mean(&|run| Mean::of(run.outage_shares.as_ref()?).mean).mean,
            devices: devices.collect(),
            blocks: outcomes.iter().map(|run| run.blocks).sum(),
        }
    }
}

/// The residual energy and the rate of harvest are measured; the loads are the config's means.
fn formula_h(config: &Config, ended: &[&Outcome]) -> Option<f64> {
    let devices = || config.devices.iter().map(|device| &device.simulated);
    let initial_j: f64 = devices().map(|device| device.charge * device.capacity_j).sum();
    let load_w: f64 = devices().map(|device| device.load_w).sum();
    let total = |value: fn(&Outcome) -> f64| ended.iter().map(|run| value(run)).sum::<f64>();
    let residual_j = total(|run| run.residual_j) / ended.len() as f64;
    let income_w = total(|run| run.energy.iter().map(|books| books.income_j).sum())
        / (total(|run| run.elapsed_h) * SECONDS_PER_HOUR);
    Some((initial_j - residual_j) / (load_w - income_w) / SECONDS_PER_HOUR)
        .filter(|hours| hours.is_finite() && *hours > 0.0)
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Summary { policy, power_w, runs, blocks, runs_at_horizon, horizon_h, .. } = self;
        writeln!(f, "Policy        {policy} at {power_w} W; runs: {runs}; blocks: {blocks}")?;
        match (self.lifetime_h.mean, self.lifetime_h.ci95) {
            (None, _) => writeln!(f, "Lifetime      over {horizon_h} h in every run")?,
            (Some(mean), None) => writeln!(f, "Lifetime      {}", hours(mean))?,
            (Some(mean), Some(ci95)) => writeln!(
                f,
                "Lifetime      {} ± {:.2} % (95 % confidence)",
                hours(mean),
                100.0 * ci95 / mean.max(1e-300)
            )?,
        }
        if *runs_at_horizon > 0 {
            writeln!(
                f,
                "Horizon       {runs_at_horizon} of {runs} runs reached {horizon_h} h without an outage and are in no mean; raise study.horizon_h"
            )?;
        }
        if let Some(formula_h) = self.formula_h {
            writeln!(f, "Formula       {} (initial less residual energy, over net drain)", hours(formula_h))?;
        }
        match self.limit_h {
            Some(limit_h) => writeln!(f, "Limit         {} for any policy", hours(limit_h))?,
            None if !self.limit_known => {}
            None => writeln!(f, "Limit         none: an ideal policy might run for ever")?,
        }
        match self.outage_share {
            Some(share) => writeln!(
                f,
                "Outage share  {:.1} % of the {} h after the first outage, in {} of {runs} runs",
                100.0 * share,
                self.after_outage_h,
                self.runs_after_outage
            )?,
            None if runs_at_horizon == runs => {}
            None => writeln!(f, "Outage share  not measured; add --set study.after_outage_h=24")?,
        }
        let names: Vec<String> = self.devices.iter().map(|device| printable(&device.name)).collect();
        let width = names.iter().map(|name| name.chars().count()).fold(6, usize::max);
        let last = if self.outage_share.is_some() { "  Hibernating" } else { "" };
        writeln!(f, "\n{:width$}  Distance  DC harvest       Load    Reports  First empty{last}", "Device")?;
        for (name, device) in names.iter().zip(&self.devices) {
            let asleep =
                device.outage_share.map_or(String::new(), |share| format!("{:11.1} %", 100.0 * share));
            let first = format!("{} of {runs}", device.first_empty);
            let [harvest, load, reports] = [device.harvest_w, device.load_w, device.reports_w].map(watts);
            write!(f, "{name:width$}  {:6.2} m  {harvest:>10} {load:>10} {reports:>10}", device.distance_m)?;
            writeln!(f, "  {first:>11}{asleep}")?;
        }
        Ok(())
    }
}
