//! From a file and `--set` flags to a checked [`Config`].

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::check::refuse;
use super::shape::{self, SHAPE};
use super::stated::Stated;
use super::{Config, FORMAT_VERSION, overrides};
use crate::error::{Error, Result};
use crate::text;

impl Config {
    /// The defaults, then `file`, then each of `settings` (`dotted.key=VALUE`).
    pub fn load(file: Option<&Path>, settings: &[String]) -> Result<Config> {
        Config::load_over(json!({}), Config::read_json(file)?, file, settings)
    }

    /// [`Config::load`], for a `file` that has been read as `json`, and with `base` in place of some defaults.
    pub(crate) fn load_over(
        mut base: Value,
        json: Value,
        file: Option<&Path>,
        settings: &[String],
    ) -> Result<Config> {
        let stated = Stated::of_file(&json);
        overlay(&mut base, json);
        let without_flags = (!settings.is_empty()).then(|| base.clone());
        let mut config = Config::from_stated(base, stated, settings).map_err(|error| {
            // The file is at fault if it fails in the same way without the flags.
            let is_at_fault =
                without_flags.is_none_or(|json| Config::from_json(json, &[""; 0]).as_ref() == Err(&error));
            match file {
                Some(file) if is_at_fault => in_file(error, file),
                _ => error,
            }
        })?;
        config.simulation.channel.look_beside(file);
        Ok(config)
    }

    /// What `file` says, unchecked. No file says nothing, and so does an empty one, with a warning.
    pub fn read_json(file: Option<&Path>) -> Result<Value> {
        let Some(file) = file else { return Ok(json!({})) };
        let parsed = text::parse_json(&text::read(file, text::MAX_JSON_BYTES)?);
        Ok(parsed.map_err(|error| error.at(text::shown(file)))?.unwrap_or_else(|| {
            tracing::warn!(
                "{} is empty or all comments, so every setting has its default; write {{}} in it if that is meant",
                text::shown(file)
            );
            json!({})
        }))
    }

    pub fn from_json(json: Value, settings: &[impl AsRef<str>]) -> Result<Config> {
        let stated = Stated::of_file(&json);
        Config::from_stated(json, stated, settings)
    }

    fn from_stated(mut json: Value, mut stated: Stated, settings: &[impl AsRef<str>]) -> Result<Config> {
        if !json.is_object() {
            let found = if json.is_array() { "a list" } else { "a plain value" };
            return Err(Error::Input(format!(
                "a config is a JSON object, not {found}; put its keys between {{ and }}"
            )));
        }
        for setting in settings {
            overrides::apply(&mut json, setting.as_ref(), &mut stated)?;
        }
        if let Some(sections) = json.as_object_mut() {
            // Editors find the schema through this key.
            sections.shift_remove("$schema");
            if let Some(http @ Value::Null) = sections.get_mut("http") {
                *http = json!({ "listen": null });
            }
        }
        if let Some(version) = json["version"].as_f64().filter(|v| !(1.0..=FORMAT_VERSION.into()).contains(v))
        {
            let problem =
                format!("this wptd reads format {FORMAT_VERSION}, not {version}; use a release that does");
            return Err(refuse("version", problem));
        }
        refuse_other_file(&json)?;
        let config = Config { stated, ..shape::read(json, &SHAPE)? };
        config.validate()?;
        Ok(config)
    }

    /// The file that `radio.calibration` names. A loaded config holds only its contents.
    pub(crate) fn calibration_file(mut json: Value, settings: &[String]) -> Option<PathBuf> {
        for setting in settings {
            // Loading reports a bad one.
            let _ = overrides::apply(&mut json, setting, &mut Stated::default());
        }
        json["radio"]["calibration"].as_str().map(PathBuf::from)
    }

    /// This config with each of `settings` (`dotted.key=VALUE`) applied.
    pub fn with(&self, settings: &[impl AsRef<str>]) -> Result<Config> {
        let mut config = Config::from_stated(self.to_json_with_secrets(), self.stated.clone(), settings)?;
        config.simulation.channel.look_beside(self.simulation.channel.config_file.as_deref());
        Ok(config)
    }

    /// Every key with its value, except that secrets are hidden.
    pub fn to_json(&self) -> Value {
        json!(self)
    }
}

/// Sections merge key by key. Everything else, lists included, is replaced.
fn overlay(base: &mut Value, over: Value) {
    match (base, over) {
        (Value::Object(base), Value::Object(over)) => {
            over.into_iter().for_each(|(key, value)| overlay(base.entry(key).or_insert(Value::Null), value));
        }
        (base, over) => *base = over,
    }
}

/// wptd's other JSON files, by a key that only they have.
fn refuse_other_file(json: &Value) -> Result<()> {
    let others = [
        ("ripple_db", "a calibration; name it in radio.calibration"),
        ("global", "SigMF metadata; give it to `wptd replay`"),
        ("properties", "a JSON Schema; name it in \"$schema\""),
    ];
    match others.into_iter().find(|(key, _)| json.get(key).is_some()) {
        Some((key, what)) => {
            Err(refuse(key, format!("unknown key, so this seems to be no config but {what}")))
        }
        None => Ok(()),
    }
}

/// Puts the file's name in front of a refusal, and the line of the key that it starts with.
pub(super) fn in_file(error: Error, file: &Path) -> Error {
    let line = || {
        // A pipe cannot be read again.
        let text = file.is_file().then(|| text::read(file, text::MAX_JSON_BYTES).ok())??;
        text::line_of(&text, error.to_string().split_once(": ")?.0)
    };
    match line() {
        Some(line) => error.at(format_args!("{}: line {line}", text::shown(file))),
        None => error.at(text::shown(file)),
    }
}
