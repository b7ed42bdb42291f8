//! Which keys the user set, and where. Only warnings depend on it.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;

use super::shape::SHAPE;

/// A file with this many sections was written by `wptd config`, which states every default too.
const SECTIONS_OF_A_DUMP: usize = 10;
/// No valid list of sections is longer.
const MAX_ITEMS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    File,
    Flag,
}

/// Keys by their paths, such as `devices[2].name`.
#[derive(Clone, Debug, Default)]
pub struct Stated {
    keys: Arc<BTreeMap<String, Origin>>,
    /// Sentences on what may not have been read as it was meant.
    pub(super) doubts: Vec<String>,
}

/// Configs with the same values are the same, however they were written.
impl PartialEq for Stated {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Stated {
    pub(super) fn of_file(json: &Value) -> Stated {
        let is_dump = json.as_object().is_some_and(|sections| sections.len() >= SECTIONS_OF_A_DUMP);
        let mut stated = Stated::default();
        stated.add("", json, &SHAPE, Origin::File, is_dump);
        stated
    }

    /// Notes a `--set` of `value` at `path`, whose shape is `default`.
    pub(super) fn add_flag(&mut self, path: &str, value: &Value, default: &Value) {
        let keys = Arc::make_mut(&mut self.keys);
        let replaced =
            keys.range(path.to_owned()..).map(|(key, _)| key).take_while(|key| key.starts_with(path));
        let replaced: Vec<String> = replaced.filter(|key| is_within(key, path)).cloned().collect();
        for key in replaced {
            keys.remove(&key);
        }
        self.add(path, value, default, Origin::Flag, false);
    }

    fn add(&mut self, path: &str, value: &Value, default: &Value, origin: Origin, is_dump: bool) {
        match (value, default) {
            (Value::Object(keys), Value::Object(defaults)) => {
                if path.starts_with("simulation.interference[") {
                    Arc::make_mut(&mut self.keys).insert(path.into(), origin);
                }
                for (key, (value, default)) in
                    defaults.iter().filter_map(|(key, d)| Some((key, (keys.get(key)?, d))))
                {
                    self.add(
                        format!("{path}.{key}").trim_start_matches('.'),
                        value,
                        default,
                        origin,
                        is_dump,
                    );
                }
            }
            (Value::Array(items), _) if default[0].is_object() => {
                for (index, item) in items.iter().enumerate().take(MAX_ITEMS) {
                    self.add(&format!("{path}[{index}]"), item, &default[0], origin, is_dump);
                }
            }
            _ => {
                let is_default =
                    value == default || (value.is_number() && value.as_f64() == default.as_f64());
                let says_nothing = value.is_null()
                    || value == false
                    || value == 0.0
                    || value.as_array().is_some_and(Vec::is_empty);
                if !(is_default && (is_dump || says_nothing)) {
                    Arc::make_mut(&mut self.keys).insert(path.into(), origin);
                }
            }
        }
    }

    /// In the order of their paths.
    pub fn keys(&self) -> impl Iterator<Item = (&str, Origin)> {
        self.keys.iter().map(|(key, &origin)| (key.as_str(), origin))
    }

    pub fn has(&self, path: &str) -> bool {
        self.keys.contains_key(path)
    }

    pub fn doubts(&self) -> &[String] {
        &self.doubts
    }
}

/// Whether `path` is `outer`, or lies inside it.
pub fn is_within(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}
