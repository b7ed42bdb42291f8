//! What `wptd calibrate` measured. A config holds the figures rather than their file's name, so that a
//! recording, which stores its config, replays alike after the file has changed.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

use super::check::{refuse, within};
use super::load::in_file;
use super::{Config, shape};
use crate::error::{Error, Result};
use crate::text;

const KEY: &str = "radio.calibration";
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAKE_ANEW: &str = "make a new one with `wptd calibrate`";

/// A radio's delay and ripple over a loopback.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    /// The version of the calibration format.
    pub version: u32,
    /// The carrier at which it was measured.
    pub center_hz: f64,
    /// The subchannel spacing at which it was measured.
    pub spacing_hz: f64,
    /// The sample rate at which it was measured.
    pub sample_rate_hz: f64,
    /// From a transmit timestamp to the receive timestamp of the same instant.
    pub delay_s: f64,
    /// Each subchannel's gain around the loop, against their mean.
    pub ripple_db: Vec<f64>,
}

/// A calibration file's path, or its contents.
#[derive(JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "CalibrationSource")]
#[expect(dead_code, reason = "it only describes the key in the schema")]
pub(super) enum Source {
    Path(PathBuf),
    Contents(Calibration),
}

pub(super) fn path_or_contents<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Option<Calibration>, D::Error> {
    let calibration = match Value::deserialize(deserializer)? {
        Value::Null => return Ok(None),
        Value::String(path) => Calibration::read(Path::new(&path)),
        contents => Calibration::from_json(contents),
    };
    calibration.map(Some).map_err(D::Error::custom)
}

impl Calibration {
    pub const VERSION: u32 = 1;
    pub const MAX_DELAY_S: f64 = 0.01;
    /// More than this is a bad cable or an echo, not a filter.
    pub const MAX_RIPPLE_DB: f64 = 12.0;

    fn read(path: &Path) -> Result<Calibration> {
        if !path.is_file() {
            let remedy = "make it with `wptd calibrate`, or give its path from the working directory";
            return Err(Error::Input(format!("there is no file {}; {remedy}", text::shown(path))));
        }
        let json = text::parse_json(&text::read(path, MAX_FILE_BYTES)?)
            .map_err(|error| error.at(text::shown(path)))?;
        let json = json.ok_or_else(|| Error::Input(format!("the file is empty; {MAKE_ANEW}")));
        json.and_then(Calibration::from_json).map_err(|error| in_file(error, path))
    }

    fn from_json(json: Value) -> Result<Calibration> {
        match &json["version"] {
            _ if !json.is_object() => {
                let found = text::describe(&json);
                return Err(Error::Input(format!(
                    "found {found}, which is no calibration; name a file, or {MAKE_ANEW}"
                )));
            }
            Value::Null => {
                return Err(Error::Input(format!("it has no version, so it is no calibration; {MAKE_ANEW}")));
            }
            version if version.as_f64() == Some(Self::VERSION.into()) => {}
            version => {
                let (known, found) = (Self::VERSION, text::describe(version));
                return Err(refuse(
                    "version",
                    format!("this wptd reads calibration format {known}, not {found}; {MAKE_ANEW}"),
                ));
            }
        }
        let shape = json!(Calibration { ripple_db: vec![0.0], ..Calibration::default() });
        let calibration = shape::read::<Calibration>(json, &shape).and_then(Calibration::validated);
        calibration.map_err(|error| Error::Input(format!("{error}; or {MAKE_ANEW}")))
    }

    fn validated(self) -> Result<Calibration> {
        within("delay_s", self.delay_s, -Self::MAX_DELAY_S..=Self::MAX_DELAY_S)?;
        for (index, &db) in self.ripple_db.iter().enumerate() {
            within(&format!("ripple_db[{index}]"), db, -Self::MAX_RIPPLE_DB..=Self::MAX_RIPPLE_DB)?;
        }
        Ok(self)
    }

    /// Refuses figures that were measured with other settings than those of `config`.
    pub fn refuse_mismatch(&self, config: &Config) -> Result<()> {
        for (key, measured, wanted) in [
            ("air.center_hz", self.center_hz, config.air.center_hz),
            ("air.spacing_hz", self.spacing_hz, config.air.spacing_hz),
            ("air.subchannels", self.ripple_db.len() as f64, config.air.subchannels as f64),
            ("radio.sample_rate_hz", self.sample_rate_hz, config.radio.sample_rate_hz),
        ] {
            if measured != wanted {
                let remedy = "run `wptd calibrate` again, or write null";
                return Err(refuse(KEY, format!("it is for {key} = {measured}, not {wanted}; {remedy}")));
            }
        }
        Ok(())
    }
}
