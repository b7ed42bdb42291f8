//! Works out the config for a capture, and how to bring its samples onto that config's rate and carrier.

use serde_json::{Value, json};
use wptd_dsp::{Resampler, ResamplerSpec};

use crate::capture::read::Info;
use crate::config::Config;
use crate::error::{Error, Result};

/// A cheap receiver's crystal may be off by this much.
const FOREIGN_OFFSET_PPM: f64 = 120.0;

pub struct ReplaySettings {
    pub config: Config,
    pub rate_hz: f64,
    pub center_hz: f64,
    /// Whether the capture is a recording of ours whose block marks fit `config`.
    pub trusts_marks: bool,
    pub swaps_iq: bool,
    /// What was assumed, as sentences for the user.
    pub assumptions: Vec<String>,
}

/// The recording's own config, overlaid by the keys of `given` and then by `settings`.
pub fn resolve_settings(info: &Info, given: Value, settings: &[String]) -> Result<ReplaySettings> {
    let mut assumptions = info.assumptions.clone();
    let recorded = info.config.clone().map(|json| Config::from_json(json, &[""; 0])).transpose();
    let recorded = recorded.map_err(|error| error.at("the recording's wptd:config"))?;
    let states_rate = given["radio"]["sample_rate_hz"].is_number()
        || settings.iter().any(|setting| setting.contains("sample_rate_hz"));
    let mut json = match &recorded {
        Some(recorded) => {
            assumptions.push("the air settings are the recording's own".into());
            recorded.to_json()
        }
        None => json!({ "air": { "max_offset_ppm": FOREIGN_OFFSET_PPM } }),
    };
    overlay(&mut json, given);
    let mut config = Config::from_json(json, settings)?;
    // A recording may come from anyone, and a replay talks to no device.
    config.links.clear();

    let rate_hz = match info.rate_hz {
        Some(rate_hz) => rate_hz,
        None if states_rate || recorded.is_some() => {
            assumptions.push(format!(
                "the sample rate is taken to be the config's, {} Hz",
                config.radio.sample_rate_hz
            ));
            config.radio.sample_rate_hz
        }
        None => {
            let remedy = "nothing states the capture's sample rate; give it with --rate, as in --rate 1e6";
            return Err(Error::Input(remedy.into()));
        }
    };
    if !states_rate && config.frame().is_err() {
        config.radio.sample_rate_hz = (rate_hz / config.air.spacing_hz).round() * config.air.spacing_hz;
    }
    let center_hz = info.center_hz.unwrap_or_else(|| {
        assumptions.push(format!(
            "the centre is taken to be the node's, {} Hz; --center says otherwise",
            config.air.center_hz
        ));
        config.air.center_hz
    });
    let frame = config.frame()?;
    let on_grid = rate_hz == config.radio.sample_rate_hz && center_hz == config.air.center_hz;
    let trusts_marks =
        on_grid && recorded.is_some_and(|recorded| recorded.frame().is_ok_and(|own| own == frame));
    let settings = ReplaySettings { config, rate_hz, center_hz, trusts_marks, swaps_iq: false, assumptions };
    settings.resampler(center_hz)?;
    Ok(settings)
}

impl ReplaySettings {
    /// The resampler from a segment tuned to `center_hz` to the config's rate and carrier, if one is needed.
    pub fn resampler(&self, center_hz: f64) -> Result<Option<Resampler>> {
        let (air, output_rate_hz) = (&self.config.air, self.config.radio.sample_rate_hz);
        let shift_hz = center_hz - air.center_hz;
        if shift_hz == 0.0 && self.rate_hz == output_rate_hz {
            return Ok(None);
        }
        if shift_hz.abs() + air.bandwidth_hz() / 2.0 > self.rate_hz / 2.0 {
            let mhz = |center_hz: f64, width_hz: f64| {
                format!(
                    "{} to {} MHz",
                    (center_hz - width_hz / 2.0) / 1e6,
                    (center_hz + width_hz / 2.0) / 1e6
                )
            };
            return Err(Error::Input(format!(
                "the capture covers {}, so it cannot hold a frame at {}; correct --rate or --center, or set air.center_hz",
                mhz(center_hz, self.rate_hz),
                mhz(air.center_hz, air.bandwidth_hz())
            )));
        }
        let wanted_hz = air.bandwidth_hz() + 2.0 * air.max_offset_ppm * 1e-6 * air.center_hz;
        let passband_hz = wanted_hz.min(0.9 * self.rate_hz.min(output_rate_hz));
        let spec = ResamplerSpec { input_rate_hz: self.rate_hz, output_rate_hz, passband_hz, shift_hz };
        let refuse = |error| {
            Error::Input(format!(
                "cannot resample {} Hz to {output_rate_hz} Hz: {error}; check --rate",
                self.rate_hz
            ))
        };
        Resampler::new(spec).map(Some).map_err(refuse)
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
