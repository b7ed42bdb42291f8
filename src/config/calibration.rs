//! What `wptd calibrate` measured. A config holds the figures rather than their file's name, so that a
//! recording, which stores its config, replays alike after the file has changed.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::Config;
use super::check::{refuse, within};
use crate::error::{Error, Result};
use crate::text;

const KEY: &str = "radio.calibration";
const MAX_FILE_BYTES: u64 = 1 << 20;

/// A radio's delay and ripple over a loopback.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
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
        let json = text::parse_json(&text::read(path, MAX_FILE_BYTES)?);
        json.and_then(|json| Calibration::from_json(json.unwrap_or_default()))
            .map_err(|error| error.at(text::shown(path)))
    }

    fn from_json(json: Value) -> Result<Calibration> {
        let problem = match json["version"].as_u64() {
            Some(version) if version == u64::from(Self::VERSION) => match serde_json::from_value(json) {
                Ok(calibration) => return Ok(calibration),
                Err(error) => error.to_string(),
            },
            Some(version) => format!("this wptd reads calibration format {}, not {version}", Self::VERSION),
            None => "this is no calibration".into(),
        };
        Err(Error::Input(format!("{problem}; make a new one with `wptd calibrate`")))
    }

    pub(super) fn validate(&self) -> Result<()> {
        within(&format!("{KEY}.delay_s"), self.delay_s, -Self::MAX_DELAY_S..=Self::MAX_DELAY_S)?;
        let allowed = -Self::MAX_RIPPLE_DB..=Self::MAX_RIPPLE_DB;
        self.ripple_db.iter().try_for_each(|&db| within(&format!("{KEY}.ripple_db"), db, allowed.clone()))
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
