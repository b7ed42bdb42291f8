//! Reads one problem: a line of `allocate`'s own, or the line that a policy command gets.
//!
//! Nothing is kept beyond the limits on devices and gains, so a line takes little more memory than its text.

use wptd_control::{BatteryLevel, Complex64, Csi, Estimate, Harvester, Response};
use wptd_dsp::Frame;

use crate::config::RadioConfig;
use crate::error::{Error, Result};
use crate::text::{Item, JsonReader, excerpt};
use crate::units::w_to_dbm;

const MAX_GAIN: f64 = 1e30;
const MAX_POINTS: usize = 1000;
const FORM: &str = r#"write a problem as {"devices": [{"level": "low", "gains": [...]}]}"#;

const PROBLEM_KEYS: [&str; 5] = ["devices", "version", "block", "time_s", "limits"];
const LIMIT_KEYS: [&str; 6] = ["subchannels", "antennas", "sharing", "total_w", "peak_w", "subchannel_cap_w"];
const DEVICE_KEYS: [&str; 12] = [
    "level",
    "gains",
    "charge",
    "name",
    "level_known",
    "presence",
    "served",
    "out_of_reach",
    "reported",
    "mean_gain",
    "harvester",
    "h",
];

pub(super) struct Problem {
    pub devices: Vec<Device>,
    pub limits: StatedLimits,
}

pub(super) struct Device {
    pub estimate: Estimate,
    /// Whether the line states the harvester, in the place of the config's.
    pub has_harvester: bool,
}

/// What a line says in the place of the config's `power` section. The outer `None` leaves a key to the config.
#[derive(Default)]
pub(super) struct StatedLimits {
    pub shares_time: Option<bool>,
    pub antennas: Option<usize>,
    pub total_w: Option<f64>,
    pub peak_w: Option<f64>,
    pub subchannel_cap_w: Option<Option<f64>>,
}

/// The problem on `line`, if it holds one.
pub(super) fn problem(line: &str, subchannels: usize) -> Result<Option<Problem>> {
    // Files that were joined keep their byte-order marks.
    let line = line.trim_start_matches('\u{feff}');
    if line.trim_start().starts_with('#') {
        return Ok(None);
    }
    let mut reader = JsonReader::of_line(line);
    let Some(item) = reader.start()? else { return Ok(None) };
    if matches!(item, Item::List) {
        reader.skip(&item)?;
    }
    let (mut devices, mut limits) = (None, StatedLimits::default());
    object(&mut reader, item, "", &PROBLEM_KEYS, |reader, key, item| match key {
        "devices" => read_devices(reader, item, subchannels).map(|read| devices = Some(read)),
        "limits" => read_limits(reader, item, subchannels).map(|read| limits = read),
        "version" => {
            number(&item, |version| version == 1.0, "this wptd reads version 1").map(drop).map_err(at(key))
        }
        _ => reader.skip(&item),
    })?;
    reader.finish()?;
    let devices = devices.ok_or_else(|| Error::Input(format!("the key devices is missing; {FORM}")))?;
    Ok(Some(Problem { devices, limits }))
}

fn at(place: impl std::fmt::Display) -> impl FnOnce(Error) -> Error {
    move |error| error.at(place)
}

fn found(item: &Item, remedy: &str) -> Error {
    Error::Input(format!("found {}; {remedy}", item.describe()))
}

/// Calls `read` with each entry of the object that `item` starts. `place` goes in front of its own refusals.
fn object<'a>(
    reader: &mut JsonReader<'a>,
    item: Item<'a>,
    place: &str,
    known: &[&'static str],
    mut read: impl FnMut(&mut JsonReader<'a>, &'static str, Item<'a>) -> Result<()>,
) -> Result<()> {
    if !matches!(item, Item::Object) {
        let problem = found(&item, &format!("write an object in {{ }} with {}", known[0]));
        return Err(Error::Input(format!("{place}{problem}")));
    }
    let mut seen = Vec::new();
    while let Some((key, item)) = reader.next_entry()? {
        let Some(&key) = known.iter().find(|known| **known == key) else {
            return Err(Error::Input(format!(
                "{place}{}: unknown key; {}",
                excerpt(&key),
                suggestion(&key, known)
            )));
        };
        if seen.contains(&key) {
            return Err(reader.refuse_repeated_key());
        }
        seen.push(key);
        read(reader, key, item)?;
    }
    Ok(())
}

fn suggestion(key: &str, known: &[&str]) -> String {
    let key = excerpt(key).to_lowercase();
    if key.starts_with("gain") && known.contains(&"gains") {
        return "write gains, as linear power ratios: 10^(dB / 10)".into();
    }
    format!("use {}", known.join(", "))
}

fn number(item: &Item, is_valid: impl Fn(f64) -> bool, remedy: &str) -> Result<f64> {
    match item {
        Item::Number(digits) => {
            digits.parse().ok().filter(|&number| is_valid(number)).ok_or_else(|| found(item, remedy))
        }
        Item::Text(_) => Err(found(item, &format!("{remedy}, without quotes"))),
        _ => Err(found(item, remedy)),
    }
}

fn number_or_null(item: &Item, is_valid: impl Fn(f64) -> bool, remedy: &str) -> Result<Option<f64>> {
    if matches!(item, Item::Null) { Ok(None) } else { number(item, is_valid, remedy).map(Some) }
}

fn truth(item: &Item) -> Result<bool> {
    if let Item::Bool(value) = *item { Ok(value) } else { Err(found(item, "write true or false")) }
}

fn list(item: &Item) -> Result<()> {
    if matches!(item, Item::List) { Ok(()) } else { Err(found(item, "write a list in [ ]")) }
}

fn read_limits<'a>(reader: &mut JsonReader<'a>, item: Item<'a>, subchannels: usize) -> Result<StatedLimits> {
    const WATTS: &str = "write a power from 0 to 1e9 W";
    let (mut limits, is_power) = (StatedLimits::default(), |power_w| (0.0..=1e9).contains(&power_w));
    let mut read = |key, item: &Item| {
        match (key, item) {
            ("subchannels", _) => {
                let count = number(item, |count| count >= 1.0, "write a count")?;
                if count != subchannels as f64 {
                    return Err(Error::Input(format!(
                        "the line has {count}, but air.subchannels is {subchannels}; give `wptd allocate` the same \
                         config, or --set air.subchannels={count}"
                    )));
                }
            }
            ("antennas", _) => {
                let is_count = |count| (1..=RadioConfig::MAX_ANTENNAS).any(|valid| valid as f64 == count);
                limits.antennas = Some(number(item, is_count, "write a count from 1 to 8")? as usize);
            }
            ("sharing", Item::Text(name)) if name == "tones" || name == "time" => {
                limits.shares_time = Some(name == "time")
            }
            ("sharing", _) => return Err(found(item, r#"write "tones" or "time""#)),
            ("total_w", _) => limits.total_w = Some(number(item, is_power, WATTS)?),
            ("peak_w", _) => limits.peak_w = Some(number(item, is_power, WATTS)?),
            _ => {
                limits.subchannel_cap_w =
                    Some(number_or_null(item, |cap_w| cap_w >= 0.0 && cap_w.is_finite(), WATTS)?)
            }
        }
        Ok(())
    };
    object(reader, item, "limits: ", &LIMIT_KEYS, |_, key, item| {
        read(key, &item).map_err(at(format!("limits.{key}")))
    })?;
    Ok(limits)
}

fn read_devices<'a>(reader: &mut JsonReader<'a>, item: Item<'a>, subchannels: usize) -> Result<Vec<Device>> {
    if !matches!(item, Item::List) {
        return Err(found(&item, FORM).at("devices"));
    }
    let mut devices = Vec::new();
    while let Some(item) = reader.next_item()? {
        if devices.len() == Frame::MAX_DEVICES {
            return Err(Error::Input(format!(
                "devices: more than {0} are listed; list up to {0}",
                devices.len()
            )));
        }
        devices.push(
            read_device(reader, item, subchannels).map_err(at(format_args!("devices[{}]", devices.len())))?,
        );
    }
    Ok(devices)
}

fn read_device<'a>(reader: &mut JsonReader<'a>, item: Item<'a>, subchannels: usize) -> Result<Device> {
    const LEVELS: &str = r#"write "low", "moderate" or "high""#;
    let (mut level, mut gains, mut charge, mut harvester) = (None, None, None, None);
    let (mut is_served, mut is_known, mut response) = (true, true, None);
    object(reader, item, "", &DEVICE_KEYS, |reader, key, item| {
        match key {
            "level" => {
                let is_named =
                    |level: &BatteryLevel| matches!(&item, Item::Text(name) if name == level.name());
                level = Some(
                    BatteryLevel::ALL
                        .into_iter()
                        .find(is_named)
                        .ok_or_else(|| found(&item, LEVELS).at(key))?,
                );
            }
            "gains" => gains = Some(read_gains(reader, &item, subchannels)?),
            "charge" => {
                let is_share = |charge| (0.0..=1.0).contains(&charge);
                charge = number_or_null(&item, is_share, "write a share of the capacity from 0 to 1")
                    .map_err(at(key))?;
            }
            "served" => is_served = truth(&item).map_err(at(key))?,
            "level_known" => is_known = truth(&item).map_err(at(key))?,
            "harvester" => harvester = Some(read_harvester(reader, &item).map_err(at(key))?),
            "h" => response = read_response(reader, &item, subchannels).map_err(at(key))?,
            // No policy here reads the other keys.
            _ => reader.skip(&item)?,
        }
        Ok(())
    })?;
    let level = level.ok_or_else(|| Error::Input(format!("level: the key is missing; {LEVELS}")))?;
    let gains = gains
        .ok_or_else(|| Error::Input("gains: the key is missing; list one for each subchannel".into()))?;
    let mut estimate =
        Estimate::new(level, response.map_or_else(|| Csi::from_gains(gains), Csi::from_response));
    estimate.level = estimate.level.filter(|_| is_known);
    (estimate.charge, estimate.is_served) = (charge, is_served && is_known);
    let has_harvester = harvester.is_some();
    estimate.harvester = harvester.unwrap_or_default();
    Ok(Device { estimate, has_harvester })
}

fn read_gains(reader: &mut JsonReader, item: &Item, subchannels: usize) -> Result<Vec<f64>> {
    list(item).map_err(at("gains"))?;
    let miscounted = |count: String| {
        Error::Input(format!(
            "gains: {count} are listed, but air.subchannels is {subchannels}; list one for each, or set that key"
        ))
    };
    let mut gains = Vec::with_capacity(subchannels);
    while let Some(item) = reader.next_item()? {
        if gains.len() == Frame::MAX_SUBCHANNELS {
            return Err(miscounted(format!("more than {}", gains.len())));
        }
        let remedy = match item {
            Item::Number(digits) if digits.starts_with('-') => {
                "write a linear power ratio, 0 or more, and not decibels"
            }
            Item::Null => "write a number, such as 0 for a gain that is not known",
            Item::List | Item::Object => "write one number for each subchannel: the power gain, |h|^2",
            _ => "write a number from 0 to 1e30",
        };
        let gain = number(&item, |gain| (0.0..=MAX_GAIN).contains(&gain), remedy);
        gains.push(gain.map_err(at(format_args!("gains[{}]", gains.len())))?);
    }
    if gains.len() == subchannels { Ok(gains) } else { Err(miscounted(gains.len().to_string())) }
}

/// A list of up to `most` pairs of numbers, each of which `is_valid`.
fn read_pairs(
    reader: &mut JsonReader,
    item: &Item,
    most: usize,
    is_valid: fn(f64) -> bool,
    remedy: &str,
) -> Result<Vec<[f64; 2]>> {
    let misshapen = |what: &str| Error::Input(format!("found {what}; {remedy}"));
    if !matches!(item, Item::List) {
        return Err(found(item, remedy));
    }
    let mut pairs = Vec::new();
    while let Some(pair) = reader.next_item()? {
        if !matches!(pair, Item::List) {
            return Err(found(&pair, remedy));
        } else if pairs.len() == most {
            return Err(misshapen(&format!("more than {most} pairs")));
        }
        let mut next =
            || number(&reader.next_item()?.ok_or_else(|| misshapen("a short pair"))?, is_valid, remedy);
        pairs.push([next()?, next()?]);
        if reader.next_item()?.is_some() {
            return Err(misshapen("more than two values in a pair"));
        }
    }
    Ok(pairs)
}

/// Null is the linear harvester.
fn read_harvester(reader: &mut JsonReader, item: &Item) -> Result<Harvester> {
    const REMEDY: &str =
        "write null, or points [input_w, efficiency] with rising input and efficiency from 0 to 1";
    if matches!(item, Item::Null) {
        return Ok(Harvester::default());
    }
    let mut points = read_pairs(reader, item, MAX_POINTS, |number| (0.0..=1e8).contains(&number), REMEDY)?;
    points.iter_mut().for_each(|point| point[0] = w_to_dbm(point[0]));
    let harvester = Harvester::from_table(&points).filter(|_| points[0][0] > -201.0);
    harvester.ok_or_else(|| Error::Input(format!("this is no harvester's table; {REMEDY}")))
}

fn read_response(reader: &mut JsonReader, item: &Item, subchannels: usize) -> Result<Option<Response>> {
    let remedy = format!("write null, or a list of {subchannels} gains [re, im] for each of 1 to 8 antennas");
    match item {
        Item::Null => return Ok(None),
        Item::List => {}
        _ => return Err(found(item, &remedy)),
    }
    let mut antennas = Vec::new();
    while let Some(item) = reader.next_item()? {
        let gains = read_pairs(reader, &item, subchannels, |part| part * part <= MAX_GAIN, &remedy)?;
        if gains.len() < subchannels || antennas.len() == RadioConfig::MAX_ANTENNAS {
            return Err(Error::Input(format!(
                "antenna {} has {} gains; {remedy}",
                antennas.len(),
                gains.len()
            )));
        }
        antennas.push(gains);
    }
    let gain = |antenna: usize, subchannel: usize| {
        let [re, im] = antennas[antenna][subchannel];
        Complex64::new(re, im)
    };
    Ok((!antennas.is_empty()).then(|| Response::from_fn(antennas.len(), subchannels, gain)))
}
