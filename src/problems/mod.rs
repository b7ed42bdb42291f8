//! Allocation problems as lines of JSON, and their answers.

mod lines;
mod parse;

use std::io::{BufRead, ErrorKind, Write};

use serde_json::json;
use wptd_control::{BatteryLevel, Estimate, Limits, Planner, Settings, Sharing};

use self::lines::Lines;
use self::parse::{Device, Problem, StatedLimits};
use crate::config::{Config, Origin, is_within};
use crate::error::{Error, Result};
use crate::slots::SlotRecord;

/// Answers each problem as soon as its line ends. A bad line is an error that names it.
pub fn answer(config: &Config, input: impl BufRead, mut output: impl Write) -> Result<()> {
    let settings = config.controller_settings();
    let (mut policy, mut planner) = (config.policy.build_without_history(), Planner::new(settings.limits));
    let mut power_flag =
        config.stated.keys().find(|&(key, origin)| origin == Origin::Flag && is_within(key, "power"));
    let mut lines = Lines::new(input)?;
    for number in 1u64.. {
        let here = |error: Error| error.at(format!("line {number}"));
        let Some(line) = lines.read().map_err(here)? else { break };
        let Some(Problem { devices, limits: stated }) =
            parse::problem(&line, config.air.subchannels).map_err(here)?
        else {
            continue;
        };
        if let Some((key, _)) = power_flag.take_if(|_| stated.total_w.is_some()) {
            tracing::warn!("line {number} states its own limits, which take the place of --set {key}");
        }
        let estimate = |(index, Device { mut estimate, has_harvester })| {
            if !has_harvester {
                estimate.harvester = config.assumed_harvester(index);
            }
            estimate
        };
        let devices: Vec<Estimate> = devices.into_iter().enumerate().map(estimate).collect();
        let limits = limits(&settings, &stated, &devices).map_err(here)?;
        let plan = planner.run(policy.as_mut(), &devices, limits);
        let answer = match stated.shares_time {
            Some(true) => json!({ "slots": SlotRecord::all(&plan.slots, limits.antennas) }),
            _ => json!({ "power_w": plan.power_w(limits.subchannels) }),
        };
        match writeln!(output, "{answer}").and_then(|()| output.flush()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
            written => {
                written.map_err(|error| Error::Runtime(format!("cannot write the answer: {error}")))?
            }
        }
    }
    Ok(())
}

/// The config's limits, but for what the line states. A stated power is the one after any back-off.
fn limits(settings: &Settings, stated: &StatedLimits, devices: &[Estimate]) -> Result<Limits> {
    let all_high =
        !devices.is_empty() && devices.iter().all(|device| device.level == Some(BatteryLevel::High));
    let mut limits = settings.limits_when(all_high);
    if let Some(total_w) = stated.total_w {
        limits.peak_w *= total_w / settings.limits.total_w;
        limits.total_w = total_w;
    }
    limits.peak_w = stated.peak_w.unwrap_or(limits.peak_w);
    limits.subchannel_cap_w = stated.subchannel_cap_w.unwrap_or(limits.subchannel_cap_w);
    if let Some(shares_time) = stated.shares_time {
        limits.sharing = if shares_time { Sharing::Time } else { Sharing::Tones };
    }
    limits.antennas = stated.antennas.unwrap_or(limits.antennas);
    for (index, device) in devices.iter().enumerate() {
        let antennas = device.csi.response.as_ref().map_or(limits.antennas, |response| response.antennas());
        if antennas != limits.antennas {
            return Err(Error::Input(format!(
                "devices[{index}]: h: it has {antennas} antennas, and limits.antennas is {}; make them agree",
                limits.antennas
            )));
        }
    }
    Ok(limits)
}
