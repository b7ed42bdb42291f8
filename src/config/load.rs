//! From a file and `--set` flags to a checked [`Config`].

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::check::refuse;
use super::links::may_hold_secret;
use super::{Config, FORMAT_VERSION, LinkConfig, overrides};
use crate::error::{Error, Result};
use crate::text;

impl Config {
    /// The defaults, then `file`, then each of `settings` (`dotted.key=VALUE`).
    pub fn load(file: Option<&Path>, settings: &[String]) -> Result<Config> {
        Config::load_read(Config::read_json(file)?, file, settings)
    }

    /// [`Config::load`], for a `file` that has been read as `json`.
    pub(crate) fn load_read(json: Value, file: Option<&Path>, settings: &[String]) -> Result<Config> {
        let mut config = Config::from_json(json.clone(), settings).map_err(|error| match file {
            // The file is at fault if it fails in the same way without the flags.
            Some(file) if Config::from_json(json, &[""; 0]).as_ref() == Err(&error) => {
                error.at(text::shown(file))
            }
            _ => error,
        })?;
        config.simulation.channel.look_beside(file);
        Ok(config)
    }

    /// What `file` says, unchecked. No file, or an empty one, says nothing.
    pub fn read_json(file: Option<&Path>) -> Result<Value> {
        let Some(file) = file else { return Ok(json!({})) };
        let parsed = text::parse_json(&text::read(file, text::MAX_JSON_BYTES)?);
        Ok(parsed.map_err(|error| error.at(text::shown(file)))?.unwrap_or_else(|| json!({})))
    }

    pub fn from_json(mut json: Value, settings: &[impl AsRef<str>]) -> Result<Config> {
        if !json.is_object() {
            return Err(Error::Input("a config is a JSON object; put its keys between { and }".into()));
        }
        for setting in settings {
            overrides::apply(&mut json, setting.as_ref())?;
        }
        if let Some(sections) = json.as_object_mut() {
            // Editors find the schema through this key.
            sections.shift_remove("$schema");
            if let Some(http @ Value::Null) = sections.get_mut("http") {
                *http = json!({ "listen": null });
            }
        }
        if let Some(version) = json["version"].as_u64().filter(|v| !(1..=FORMAT_VERSION.into()).contains(v)) {
            let problem =
                format!("this wptd reads format {FORMAT_VERSION}, not {version}; use a release that does");
            return Err(refuse("version", problem));
        }
        let shape = Config { links: vec![LinkConfig::default()], ..Config::default() };
        conform(&mut json, &shape.to_json(), "")?;
        let config: Config = serde_path_to_error::deserialize(json).map_err(|error| {
            let (path, mut problem) = (error.path().to_string(), error.inner().to_string());
            // serde quotes the value before it says what it expected.
            if let Some(remedy) = problem.rfind("expected ").filter(|_| may_hold_secret(&path)) {
                problem.drain(..remedy);
            }
            refuse(&text::printable(&path), plain_words(&problem))
        })?;
        config.validate()?;
        Ok(config)
    }

    /// The file that `radio.calibration` names. A loaded config holds only its contents.
    pub(crate) fn calibration_file(mut json: Value, settings: &[String]) -> Option<PathBuf> {
        for setting in settings {
            // Loading reports a bad one.
            let _ = overrides::apply(&mut json, setting);
        }
        json["radio"]["calibration"].as_str().map(PathBuf::from)
    }

    /// This config with each of `settings` (`dotted.key=VALUE`) applied.
    pub fn with(&self, settings: &[impl AsRef<str>]) -> Result<Config> {
        let mut config = Config::from_json(self.to_json_with_secrets(), settings)?;
        config.simulation.channel.look_beside(self.simulation.channel.config_file.as_deref());
        Ok(config)
    }

    /// Every key with its value, except that secrets are hidden.
    pub fn to_json(&self) -> Value {
        json!(self)
    }
}

/// Holds `given` to the shape of the defaults, which gives better messages than serde's and stops it
/// from reading a list as a section. A count written as `50.0` or `1e3` becomes a whole number.
fn conform(given: &mut Value, default: &Value, path: &str) -> Result<()> {
    match (given, default) {
        (Value::Object(keys), Value::Object(known)) => keys.iter_mut().try_for_each(|(key, value)| {
            let shown = text::printable(key);
            let path = if path.is_empty() { shown } else { format!("{path}.{shown}") };
            match known.get(key) {
                Some(default) => conform(value, default, &path),
                None => Err(refuse(&path, unknown_key(key, known.keys().map(String::as_str).collect()))),
            }
        }),
        (_, Value::Object(known)) => {
            let keys: Vec<&str> = known.keys().map(String::as_str).collect();
            Err(refuse(path, format!("this is a section; write {{ }} with any of {}", keys.join(", "))))
        }
        (Value::Array(items), Value::Array(defaults)) => defaults.first().map_or(Ok(()), |default| {
            let conform_item = |(index, item)| conform(item, default, &format!("{path}[{index}]"));
            items.iter_mut().enumerate().try_for_each(conform_item)
        }),
        (given, default) => {
            let whole = given.as_f64().filter(|number| number.fract() == 0.0 && (0.0..1e15).contains(number));
            if let Some(whole) = whole.filter(|_| default.is_u64()) {
                *given = json!(whole as u64);
            }
            Ok(())
        }
    }
}

fn unknown_key(key: &str, known: Vec<&str>) -> String {
    let key: String = text::excerpt(key);
    let likeness = |name: &&str| strsim::jaro_winkler(&key.to_lowercase(), name);
    match known.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(&nearest) > 0.8 => format!("unknown key; did you mean {nearest:?}?"),
        _ => format!("unknown key; use one of {}", known.join(", ")),
    }
}

/// serde names Rust's types, which mean nothing to someone editing JSON.
fn plain_words(problem: &str) -> String {
    let mut message = text::printable(problem);
    for (rust, plain) in [
        ("expected f64", "write a number, without quotes or a unit"),
        ("expected usize", "write a whole number, 0 or more"),
        ("expected u64", "write a whole number, 0 or more"),
        ("expected u32", "write a whole number, 0 or more"),
        ("expected a boolean", "write true or false"),
        ("expected a string", "write a text in quotes"),
        ("expected path string", "write a path in quotes"),
        ("expected a sequence", "write a list in [ ]"),
        ("expected string or map", "write a name in quotes"),
        ("unknown variant", "unknown value"),
        ("unknown field", "unknown key"),
    ] {
        message = message.replace(rust, plain);
    }
    message
}
