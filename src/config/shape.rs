//! Holds JSON to the shape of a config before serde reads it: quantities become numbers, and a wrong key or type is
//! refused in words that mean something to a person who edits JSON.

use std::sync::LazyLock;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::check::refuse;
use super::links::may_hold_secret;
use super::quantities::{POINT_UNITS, unit_of};
use super::suggest::unknown_key;
use super::{Config, Counts, DeviceConfig, Interferer, LinkConfig};
use crate::error::{Error, Result};
use crate::text::{WRITE_A_NUMBER, describe, excerpt, from_json};
use crate::units::Unit;

/// Every key of a config with its default. Each list of sections has one item.
pub(super) static SHAPE: LazyLock<Value> = LazyLock::new(|| {
    let mut config = Config {
        links: vec![LinkConfig::default()],
        devices: vec![DeviceConfig::default()],
        ..Config::default()
    };
    config.simulation.interference.push(Interferer::default());
    config.to_json()
});

/// Reads `json`, which should have the keys of `shape`.
pub(super) fn read<T: DeserializeOwned>(mut json: Value, shape: &Value) -> Result<T> {
    conform(&mut json, shape, "", shape)?;
    from_json(json).map_err(|mut mismatch| {
        let unit = unit_of(mismatch.path.trim_end_matches(|c: char| c.is_ascii_digit() || "[]".contains(c)));
        if let Some(unit) = unit.filter(|_| mismatch.remedy == WRITE_A_NUMBER) {
            mismatch.remedy = unit.remedy();
        }
        mismatch.found.take_if(|_| may_hold_secret(&mismatch.path));
        Error::Input(mismatch.to_string())
    })
}

fn conform(given: &mut Value, default: &Value, path: &str, root: &Value) -> Result<()> {
    match (given, default) {
        (Value::Object(keys), Value::Object(known)) => keys.iter_mut().try_for_each(|(key, value)| {
            let inner = if path.is_empty() { excerpt(key) } else { format!("{path}.{}", excerpt(key)) };
            match (known.get(key), unit_of(key)) {
                (None, _) => Err(refuse(&inner, unknown_key(key, value, path, known, root))),
                (Some(default), Some(unit)) => convert(value, default, unit, &inner),
                (Some(default), None) => conform(value, default, &inner, root),
            }
        }),
        // serde would read a list as a section.
        (given, Value::Object(known)) => {
            let keys = known.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
            Err(refuse(
                path,
                format!("this is a section{}; write {{ }} with any of {keys}", found(given, path)),
            ))
        }
        (Value::Array(items), Value::Array(defaults)) => defaults.first().map_or(Ok(()), |default| {
            let conform_item = |(index, item)| conform(item, default, &format!("{path}[{index}]"), root);
            items.iter_mut().enumerate().try_for_each(conform_item)
        }),
        // The keys that are null by default, and have an inner shape.
        (given, _) if path.ends_with(".pilot_counts") && !given.is_null() => {
            conform(given, &json!(Counts::default()), path, root)
        }
        (point @ Value::Object(_), _) if path.ends_with(".meter") && !path.ends_with("simulated.meter") => {
            conform(point, &json!({ "dbm": 0.0, "counts": 0.0 }), path, root)
        }
        (Value::Array(points), _) if path.ends_with(".harvester") => {
            let points = points
                .iter_mut()
                .enumerate()
                .filter_map(|(index, point)| Some((index, point.as_array_mut()?)));
            for (index, point) in points {
                for (part, (value, unit)) in point.iter_mut().zip(POINT_UNITS).enumerate() {
                    convert(value, &json!(0.0), unit, &format!("{path}[{index}][{part}]"))?;
                }
            }
            Ok(())
        }
        (given, default) => {
            if default.is_u64() || path.ends_with("_ports") {
                make_whole(given);
            }
            Ok(())
        }
    }
}

/// A count may be written as `50.0` or `1e3`.
fn make_whole(value: &mut Value) {
    if let Some(whole) = value.as_f64().filter(|number| number.fract() == 0.0 && (0.0..1e15).contains(number))
    {
        *value = json!(whole as u64);
    }
}

/// Turns a quantity, or each in a list, into a number in `unit`.
fn convert(given: &mut Value, default: &Value, unit: Unit, path: &str) -> Result<()> {
    let is_hidden = may_hold_secret(path);
    match given {
        Value::Array(items) if default.is_array() => {
            for (index, item) in items.iter_mut().enumerate().filter(|(_, item)| !item.is_number()) {
                // The spans of `away_s` are lists themselves.
                convert(item, default.get(0).unwrap_or(&json!([0.0])), unit, &format!("{path}[{index}]"))?;
            }
        }
        _ if default.is_array() => {}
        Value::String(text) => match unit.parse(text) {
            Ok(number) => *given = json!(number),
            Err(_) if is_hidden => {}
            Err(problem) => return Err(refuse(path, problem)),
        },
        // Whether null is allowed is for serde to say.
        Value::Number(_) | Value::Null => {}
        _ => return Err(refuse(path, format!("found {}; {}", describe(given), unit.remedy()))),
    }
    if default.is_u64() {
        make_whole(given);
    }
    Ok(())
}

fn found(given: &Value, path: &str) -> String {
    if may_hold_secret(path) { String::new() } else { format!(", not {}", describe(given)) }
}
