//! What was probably meant by an unknown key. A key in another unit is never suggested without the conversion.

use serde_json::{Map, Value};

use super::quantities::unit_of;
use crate::text::excerpt;
use crate::units::is_unit;

/// The least Jaro-Winkler likeness of a suggestion: in the same section, and in any other.
const LIKE_HERE: f64 = 0.8;
const LIKE_ELSEWHERE: f64 = 0.95;

/// The symbols that keys spell in lower case, where that matters or looks wrong.
const SYMBOLS: [&str; 24] = [
    "Hz", "kHz", "MHz", "GHz", "ksps", "Msps", "W", "mW", "uW", "nW", "kW", "dB", "dBm", "dBW", "dBi", "dBd",
    "mJ", "uJ", "Wh", "mWh", "Ah", "mAh", "mA", "uA",
];

/// What other tools and papers call some keys, without their units.
const OTHER_NAMES: [(&str, &str); 5] = [
    ("center", "frequency freq carrier centre center_freq center_frequency fc"),
    ("sample_rate", "rate samp_rate fs"),
    ("total", "power tx_power total_power"),
    ("capacity", "battery battery_capacity"),
    ("tx_gain", "gain"),
];

/// A key in lower case with underscores, and the unit that it ends in.
struct Name {
    whole: String,
    stem: String,
    symbol: Option<String>,
}

impl Name {
    fn of(key: &str) -> Name {
        let (mut whole, mut is_lower) = (String::new(), false);
        for character in excerpt(key.trim()).chars() {
            if is_lower && character.is_uppercase() && !key.contains('_') {
                whole.push('_');
            }
            is_lower = character.is_lowercase();
            whole.extend((if "- ".contains(character) { '_' } else { character }).to_lowercase());
        }
        let split = whole.rsplit_once('_').filter(|(_, last)| is_unit(last));
        let (stem, symbol) =
            split.map_or((whole.clone(), None), |(stem, last)| (stem.into(), Some(last.into())));
        Name { whole, stem, symbol }
    }

    /// 1 for the same key, and nearly that for one in another unit or by another name.
    fn likeness(&self, known: &str) -> f64 {
        let known = Name::of(known);
        let is_other_name = |&(stem, others): &(&str, &str)| {
            known.stem == stem && others.split(' ').any(|other| other == self.stem)
        };
        let of_stems = if OTHER_NAMES.iter().any(is_other_name) {
            1.0
        } else {
            strsim::jaro_winkler(&self.stem, &known.stem)
        };
        strsim::jaro_winkler(&self.whole, &known.whole).max(0.999 * of_stems)
    }
}

/// The refusal of `key` in `section`, whose keys are `known`. `root` is the shape of the whole file.
pub(super) fn unknown_key(
    key: &str,
    value: &Value,
    section: &str,
    known: &Map<String, Value>,
    root: &Value,
) -> String {
    if key == "command" && matches!(section, "policy" | "") || key == "policy_command" {
        return "a command comes only from the flag --policy-command, as configs are passed around; move it there".into();
    }
    if key.starts_with(['#', '/']) || key.trim_start_matches(['_', '$']).starts_with("comment") {
        return "unknown key; write a comment after //, without quotes".into();
    }
    if let Some((outer, inner)) = key.split_once('.').filter(|(outer, _)| known.contains_key(*outer)) {
        return format!(
            "unknown key; only --set takes dots, so write \"{outer}\": {{\"{}\": ...}}",
            excerpt(inner)
        );
    }
    let (name, mut all) = (Name::of(key), Vec::new());
    paths(root, "", section, key, &mut all);
    let likeness = |path: &str| name.likeness(last_key(path));
    let best = |paths: &[&str]| paths.iter().map(|path| likeness(path)).fold(0.0, f64::max);
    let here: Vec<&str> = known.keys().map(String::as_str).collect();
    // The keys of interferers and simulated meters have common names, and are rarely meant outside the simulation.
    let is_rare = |path: &str| path.contains("interference[") || path == "simulation.meters.rate_hz";
    let is_near =
        |path: &&str| !is_rare(path) || section.starts_with("simulation") || section == "air.meters";
    let elsewhere: Vec<&str> = all.iter().map(String::as_str).filter(is_near).collect();
    let (best_here, best_elsewhere) = (best(&here), best(&elsewhere));
    if best_elsewhere > best_here.max(LIKE_ELSEWHERE) {
        let homes: Vec<&str> =
            elsewhere.into_iter().filter(|path| likeness(path) == best_elsewhere).collect();
        let advice = conversion(&name, value, last_key(homes[0]));
        return format!("unknown key here; it belongs at {}{advice}", homes.join(" or "));
    }
    match here.iter().find(|key| likeness(key) == best_here && best_here > LIKE_HERE) {
        Some(nearest) => match conversion(&name, value, nearest) {
            advice if advice.is_empty() => format!("unknown key; did you mean \"{nearest}\"?"),
            advice => format!("unknown key; the nearest is {nearest}{advice}"),
        },
        None if name.symbol.is_some() => {
            format!(
                "unknown key; use one of {}; a value may carry its own unit, as in \"7 mW\"",
                here.join(", ")
            )
        }
        None => format!("unknown key; use one of {}", here.join(", ")),
    }
}

fn last_key(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}

/// The path of every key under `shape`. A list's item is that of `section`, if it lies in one. A section counts only
/// if its name is `given`.
fn paths(shape: &Value, path: &str, section: &str, given: &str, all: &mut Vec<String>) {
    match shape {
        Value::Object(keys) => keys.iter().for_each(|(key, inner)| {
            let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
            paths(inner, &path, section, given, all);
            all.extend((key == given || !inner.is_object()).then_some(path));
        }),
        Value::Array(items) => items.iter().for_each(|item| {
            let index = section.strip_prefix(path).and_then(|rest| Some(&rest[..=rest.find(']')?]));
            paths(item, &format!("{path}{}", index.unwrap_or("[*]")), section, given, all);
        }),
        _ => {}
    }
}

/// How to write `value` under the key `known`, as the end of a sentence. Empty if it can stay as it is.
fn conversion(given: &Name, value: &Value, known: &str) -> String {
    let (symbol, unit) = match (&given.symbol, unit_of(known)) {
        (symbol, _) if *symbol == Name::of(known).symbol => return String::new(),
        (None, None) => return String::new(),
        (None, Some(unit)) => return format!("; {}", unit.remedy()),
        (Some(symbol), None) => {
            return format!(", which is not in {symbol}; look it up, and convert the value");
        }
        (Some(symbol), Some(unit)) => (symbol.as_str(), unit),
    };
    let symbol = SYMBOLS.into_iter().find(|known| known.eq_ignore_ascii_case(symbol)).unwrap_or(symbol);
    let Some(number) = value.as_number().or(value[0].as_number()) else {
        return format!(", in another unit; {}", unit.remedy());
    };
    let (plain, with_voltage) = (format!("{number} {symbol}"), format!("{number}{symbol}@3.7V"));
    match (unit.parse(&plain), unit.parse(&with_voltage)) {
        (Ok(converted), _) if value.is_array() => {
            format!(", in another unit; write each value as in \"{plain}\", which is {converted:?}")
        }
        (Ok(converted), _) => {
            format!(", in another unit; write \"{known}\": \"{plain}\", which is {converted:?}")
        }
        (_, Ok(converted)) => format!(
            ", in another unit; write \"{known}\": \"{with_voltage}\", which is {converted:?}, with your own voltage"
        ),
        _ => format!(", which is not in {symbol}; {}", unit.remedy()),
    }
}
