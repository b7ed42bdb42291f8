//! A study's settings as one command line, which its CSV and its plot hold.

use serde_json::{Map, Value, json};

use super::plan::Request;
use crate::config::{Config, DeviceConfig};
use crate::text::{parse_json, printable};

const QUICK: &str = "--quick";
const RUNS: &str = "--runs";

/// The config is spelled out as `--set` flags, since its file may change or be left behind.
pub(super) fn of_study(request: &Request, config: &Config) -> String {
    let mut words = vec!["wptd".into(), "study".into(), request.kind.name().to_owned()];
    let mut add = |flag: &str, value: &str| words.extend([flag.into(), value.into()]);
    for (index, values) in request.values.iter().enumerate() {
        request.keys.get(index).inspect(|key| add("--key", key));
        add("--values", values);
    }
    if !request.policies.is_empty() {
        add("--policies", &request.policies.join(","));
    }
    request.command.as_ref().inspect(|command| add("--policy-command", command.text()));
    request.powers.as_ref().inspect(|powers| add("--powers", powers));
    differences(config).iter().for_each(|setting| add("--set", setting));
    if request.seed != 0 {
        add("--seed", &request.seed.to_string());
    }
    words.extend(request.quick.then(|| QUICK.into()));
    words.extend(request.runs.iter().flat_map(|runs| [RUNS.into(), runs.to_string()]));
    command_line(&words)
}

/// Whether a study with the settings `new` is the one with `old`, but for its runs or for being quick no longer.
pub(super) fn supersedes(new: &str, old: &str) -> bool {
    let [new, old] = [new, old].map(|settings| match settings.rsplit_once(&format!(" {RUNS} ")) {
        Some((rest, runs)) if runs.parse::<u32>().is_ok() => rest,
        _ => settings,
    });
    new == old || old.strip_suffix(QUICK).is_some_and(|old| old.trim_end() == new)
}

/// `words` as a shell reads them, and safe to show.
pub(super) fn command_line(words: &[String]) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-.,:=/@+".contains(c);
    let quoted = |word: &String| match word.chars().all(is_plain) && !word.is_empty() {
        true => word.clone(),
        false => format!("'{}'", printable(word).replace('\'', r"'\''")),
    };
    words.iter().map(quoted).collect::<Vec<_>>().join(" ")
}

/// The settings that make `config` of the defaults. Links are left out: no study reads them, and they hold secrets.
fn differences(config: &Config) -> Vec<String> {
    let (mut json, default) = (config.to_json(), Config::default().to_json());
    json["links"] = default["links"].clone();
    if json["devices"] != default["devices"] {
        let usual = json!(DeviceConfig::default());
        json["devices"] =
            config.devices.iter().map(|device| without_defaults(&json!(device), &usual)).collect();
    }
    let mut settings = Vec::new();
    flatten("", &without_defaults(&json, &default), &default, &mut settings);
    settings
}

fn without_defaults(value: &Value, default: &Value) -> Value {
    let (Value::Object(keys), Value::Object(_)) = (value, default) else { return value.clone() };
    let changed = keys.iter().filter(|(key, value)| **value != default[key]);
    changed
        .map(|(key, value)| (key.clone(), without_defaults(value, &default[key])))
        .collect::<Map<_, _>>()
        .into()
}

fn flatten(path: &str, value: &Value, default: &Value, settings: &mut Vec<String>) {
    match value {
        Value::Object(keys) if default.is_object() => keys.iter().for_each(|(key, value)| {
            flatten(format!("{path}.{key}").trim_start_matches('.'), value, &default[key], settings)
        }),
        Value::String(name)
            if name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-') && parse_json(name).is_err() =>
        {
            settings.push(format!("{path}={name}"))
        }
        _ => settings.push(format!("{path}={value}")),
    }
}
