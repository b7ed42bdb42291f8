//! Allocation problems as lines of JSON, and their answers.

mod lines;

use std::io::{BufRead, ErrorKind, Write};

use serde_json::{Map, Value, json};
use wptd_control::{BatteryLevel, Csi, Estimate, Planner};
use wptd_dsp::Frame;

use self::lines::Lines;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::text;

const MAX_GAIN: f64 = 1e30;

/// Answers each problem as soon as its line ends. A bad line is an error that names it.
pub fn answer(config: &Config, input: impl BufRead, mut output: impl Write) -> Result<()> {
    let settings = config.controller_settings();
    let (mut policy, mut planner) = (config.policy.build_without_history(), Planner::new(settings.limits));
    let mut lines = Lines::new(input)?;
    for number in 1u64.. {
        let here = |error: Error| error.at(format!("line {number}"));
        let Some(line) = lines.read().map_err(here)? else { break };
        let Some(mut devices) = parse(&line, config.air.subchannels).map_err(here)? else { continue };
        for (index, device) in devices.iter_mut().enumerate() {
            device.harvester = config.assumed_harvester(index);
        }
        let all_high =
            !devices.is_empty() && devices.iter().all(|device| device.level == Some(BatteryLevel::High));
        let power_w = planner
            .run(policy.as_mut(), &devices, settings.limits_when(all_high))
            .power_w(config.air.subchannels);
        match writeln!(output, "{}", json!({ "power_w": power_w })).and_then(|()| output.flush()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
            written => {
                written.map_err(|error| Error::Runtime(format!("cannot write the answer: {error}")))?
            }
        }
    }
    Ok(())
}

/// The devices of the problem on `line`, if it holds one.
fn parse(line: &str, subchannels: usize) -> Result<Option<Vec<Estimate>>> {
    // Files that were joined keep their byte-order marks.
    let line = line.trim_start_matches('\u{feff}');
    if line.trim_start().starts_with('#') {
        return Ok(None);
    }
    // The parser counts lines too, and sees only this one.
    let renumbered =
        |error: Error| Error::Input(error.to_string().replace("on line 1 ", "at ").replace("line 1: ", ""));
    let Some(problem) = text::parse_json(line).map_err(renumbered)? else { return Ok(None) };
    let Some(Value::Array(devices)) = object(&problem, &["devices"])?.get("devices") else {
        return Err(Error::Input(
            r#"write a problem as {"devices": [{"level": "low", "gains": [...]}]}"#.into(),
        ));
    };
    if devices.len() > Frame::MAX_DEVICES {
        return Err(Error::Input(format!(
            "{} devices are listed; list up to {}",
            devices.len(),
            Frame::MAX_DEVICES
        )));
    }
    let parse = |(index, device)| {
        parse_device(device, subchannels).map_err(|error| error.at(format!("devices[{index}]")))
    };
    devices.iter().enumerate().map(parse).collect::<Result<_>>().map(Some)
}

fn parse_device(device: &Value, subchannels: usize) -> Result<Estimate> {
    object(device, &["level", "gains", "charge"])?;
    let level = BatteryLevel::ALL.into_iter().find(|level| device["level"] == level.name());
    let level = level.ok_or_else(|| Error::Input(r#"level: write "low", "moderate" or "high""#.into()))?;
    let charge = device["charge"].as_f64().filter(|charge| (0.0..=1.0).contains(charge));
    if charge.is_none() && !device["charge"].is_null() {
        return Err(Error::Input("charge: write a number from 0 to 1".into()));
    }
    let gains =
        device["gains"].as_array().ok_or_else(|| Error::Input("gains: write a list in [ ]".into()))?;
    if gains.len() != subchannels {
        return Err(Error::Input(format!(
            "gains: {} are listed, but air.subchannels is {subchannels}; list one for each, or set that key",
            gains.len()
        )));
    }
    let parse_gain = |(index, gain): (usize, &Value)| {
        let gain = gain.as_f64().filter(|gain| (0.0..=MAX_GAIN).contains(gain));
        gain.ok_or_else(|| {
            Error::Input(format!(
                "gains[{index}]: write a linear power ratio from 0 to {MAX_GAIN:e}, not decibels"
            ))
        })
    };
    let gains: Vec<f64> = gains.iter().enumerate().map(parse_gain).collect::<Result<_>>()?;
    let mut estimate = Estimate::new(level, Csi::from_gains(gains));
    estimate.charge = charge;
    Ok(estimate)
}

fn object<'a>(value: &'a Value, known: &[&str]) -> Result<&'a Map<String, Value>> {
    let keys = || known.join(", ");
    let object =
        value.as_object().ok_or_else(|| Error::Input(format!("write an object in {{ }} with {}", keys())))?;
    match object.keys().find(|key| !known.contains(&key.as_str())) {
        Some(key) => Err(Error::Input(format!("{}: unknown key; use {}", text::excerpt(key), keys()))),
        None => Ok(object),
    }
}
