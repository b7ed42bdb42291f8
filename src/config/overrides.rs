//! `--set dotted.key=VALUE`, applied to the JSON before it is checked.

use std::sync::LazyLock;

use serde_json::{Map, Value};

use super::links::may_hold_secret;
use super::quantities::unit_of;
use super::shape::SHAPE;
use super::stated::Stated;
use super::{Config, HIDDEN};
use crate::channel_file::listed;
use crate::error::{Error, Result};
use crate::text::{self, excerpt};

/// No key lies deeper than this.
const MAX_DEPTH: usize = 8;
/// Each item that a star stands for gets a copy of the value.
const MAX_STARRED: usize = 4096;

static DEFAULTS: LazyLock<Value> = LazyLock::new(|| Config::default().to_json());

/// Applies one `key=VALUE`. An item of a list is written `devices.0.name` or `devices[0].name`, and `*` is every
/// item. A device may be called by its name.
pub(super) fn apply(root: &mut Value, setting: &str, stated: &mut Stated) -> Result<()> {
    let refuse = |problem: String| Error::Input(format!("--set {}: {problem}", shown(setting)));
    let Some((key, written)) = setting.split_once('=') else {
        return Err(refuse("write it as dotted.key=VALUE".into()));
    };
    let steps = steps(root, key, &mut stated.doubts).map_err(refuse)?;
    let value = value(written, &steps).map_err(|error| refuse(error.to_string()))?;
    let (mut places, mut default, mut shape) = (vec![(String::new(), root)], &*DEFAULTS, &*SHAPE);
    for step in &steps {
        for (path, place) in std::mem::take(&mut places) {
            if place.is_null() {
                *place = if default.is_array() { default.clone() } else { Value::Object(Map::new()) };
            }
            let inner = match place.is_array() {
                true => format!("{path}[{step}]"),
                false => format!("{path}.{step}").trim_start_matches('.').into(),
            };
            match (place, step.as_str()) {
                (Value::Array(items), "*") if items.len() + places.len() > MAX_STARRED => {
                    return Err(refuse(format!(
                        "the star stands for more than {MAX_STARRED} items; shorten the list"
                    )));
                }
                (Value::Array(items), "*") => {
                    places.extend(
                        items.iter_mut().enumerate().map(|(index, item)| (format!("{path}[{index}]"), item)),
                    );
                }
                (place, _) => {
                    places.push((inner, descend(place, step, may_hold_secret(key)).map_err(refuse)?))
                }
            }
        }
        // A list's first item shows the shape of all.
        [default, shape] = [default, shape].map(|outer| outer.get(0).unwrap_or(&outer[step]));
    }
    if places.is_empty() {
        return Err(refuse("the list is empty, so the star stands for nothing".into()));
    }
    for (path, place) in places {
        stated.add_flag(&path, &value, shape);
        *place = value.clone();
    }
    Ok(())
}

/// JSON, or else the bare text. A list of quantities needs no quotes, as in `[902M,928M]`.
fn value(written: &str, steps: &[String]) -> Result<Value> {
    let has_unit = steps.last().is_some_and(|key| unit_of(key).is_some());
    let list = written.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    match (text::parse_json(written), list) {
        (Ok(Some(value)), _) => Ok(value),
        (_, Some(list)) if has_unit && !list.contains(['[', '"']) => Ok(list.split(',').collect()),
        // An IPv6 address and its port are no list.
        (Err(error), _) if written.trim_start().starts_with(['{', '[']) && !written.contains("]:") => {
            Err(error)
        }
        _ => Ok(written.into()),
    }
}

/// The keys and indices of `key`, with a device's index for its name.
fn steps(root: &Value, key: &str, doubts: &mut Vec<String>) -> std::result::Result<Vec<String>, String> {
    let key = key.trim();
    let key = match key.strip_prefix("devices").filter(|rest| rest.starts_with(['.', '['])) {
        Some(rest) => format!("devices.{}", with_device_index(root, &rest[1..], doubts)?),
        None => key.into(),
    };
    let path = key.replace('[', ".").replace(']', "");
    let steps: Vec<String> = path.split('.').take(MAX_DEPTH + 1).map(String::from).collect();
    if steps.len() > MAX_DEPTH || steps.iter().any(String::is_empty) {
        return Err("that is no key; write one like policy.c1".into());
    }
    Ok(steps)
}

/// `rest`, which starts with a device, with an index or a star there. A name in quotes is never an index.
fn with_device_index(
    root: &Value,
    rest: &str,
    doubts: &mut Vec<String>,
) -> std::result::Result<String, String> {
    let devices = if root["devices"].is_null() { &DEFAULTS["devices"] } else { &root["devices"] };
    let Some(devices) = devices.as_array() else { return Ok(rest.into()) };
    let name = |(index, device): (usize, &Value)| {
        device["name"].as_str().map_or(format!("device-{index}"), String::from)
    };
    let names: Vec<String> = devices.iter().enumerate().map(name).collect();
    let quote = rest.get(..1).filter(|first| ["\"", "'"].contains(first)).unwrap_or("");
    // A name may hold dots, so the longest that fits is meant.
    let fits = names.iter().enumerate().filter_map(|(index, name)| {
        let after = rest[quote.len()..].strip_prefix(name.as_str())?.strip_prefix(quote)?;
        (after.is_empty() || after.starts_with(['.', ']'])).then_some((index, after))
    });
    let (named, step) =
        (fits.min_by_key(|(_, after)| after.len()), rest.split(['.', '[', ']']).next().unwrap_or(rest));
    match (step.parse::<usize>(), named) {
        (Ok(index), Some((other, _))) if index <= names.len() => {
            doubts.extend((other != index).then(|| {
                format!(
                    "--set devices.{index} picks a device by its index, from 0, and not the one named \"{index}\"; \
                     for that one, write devices.{other}"
                )
            }));
            Ok(rest.into())
        }
        (_, Some((index, after))) if step != "*" => Ok(format!("{index}{after}")),
        (Err(_), None) if !matches!(step, "*" | "") => Err(format!(
            "no device is named \"{}\"; after devices, write one of {}, an index from 0, or * for all",
            excerpt(step.trim_matches(['"', '\''])),
            listed(&names)
        )),
        _ => Ok(rest.into()),
    }
}

fn descend<'a>(
    place: &'a mut Value,
    step: &str,
    is_secret: bool,
) -> std::result::Result<&'a mut Value, String> {
    match place {
        Value::Object(keys) => Ok(keys.entry(step).or_insert(Value::Null)),
        Value::Array(items) => {
            let count = items.len();
            let index = step.parse().ok().filter(|&index: &usize| index <= count).ok_or_else(|| {
                format!("the list has {count} items; use an index under {count}, or {count} to add one")
            })?;
            if index == count {
                items.push(Value::Null);
            }
            Ok(&mut items[index])
        }
        _ if is_secret => Err(format!("a plain value has no key \"{}\"", excerpt(step))),
        other => Err(format!("{} has no key \"{}\"", excerpt(&other.to_string()), excerpt(step))),
    }
}

/// The setting as an error may quote it: only its key, if its value may hold a secret.
fn shown(setting: &str) -> String {
    if !may_hold_secret(setting) {
        return text::excerpt_of(setting, 200);
    }
    let is_of_key = |character: &char| character.is_ascii_alphanumeric() || "._[]*".contains(*character);
    format!("{}={HIDDEN}", setting.trim_start().chars().take_while(is_of_key).collect::<String>())
}

impl Config {
    /// `key`, in any spelling that `--set` takes, without its indices and device names: `devices.simulated.load_w`.
    pub fn general_key(&self, key: &str) -> Option<String> {
        let mut steps = steps(&self.to_json(), key, &mut Vec::new()).ok()?;
        steps.retain(|step| step != "*" && step.parse::<usize>().is_err());
        Some(steps.join("."))
    }
}
