//! Works out the config for a capture, and how to bring its samples onto that config's rate and carrier.

use std::path::Path;

use serde_json::{Value, json};
use wptd_dsp::{Resampler, ResamplerSpec};

use super::trial::{self, Known};
use crate::capture::read::{Capture, Tuning};
use crate::config::Config;
use crate::error::{Error, Result};

/// A cheap receiver's crystal may be off by this much.
const FOREIGN_OFFSET_PPM: f64 = 120.0;

/// What a recording of ours can say of where its blocks are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MarkUse {
    /// Its marks fit the settings.
    Marks,
    /// It was resampled or retuned. Its annotations serve if no pilot shows, as its replies name their senders.
    Annotations,
    Nothing,
}

#[derive(Clone)]
pub struct ReplaySettings {
    pub config: Config,
    /// Of the first segment, and of any that states none.
    pub rate_hz: f64,
    pub center_hz: f64,
    pub mark_use: MarkUse,
    pub swaps_iq: bool,
    /// What was assumed, as sentences for the user.
    pub assumptions: Vec<String>,
}

/// The recording's own config, overlaid by the keys `given` in `file` and then by `settings`.
///
/// If the capture's format, rate or centre is refused, the refusal says under which it has frames.
pub fn resolve_settings(
    capture: Capture,
    given: Value,
    file: Option<&Path>,
    settings: &[String],
    swaps_iq: bool,
) -> Result<(Capture, ReplaySettings)> {
    let (info, name) = (capture.info(), capture.name().to_owned());
    let mut assumptions = info.assumptions.clone();
    let recorded = info.config.clone().map(|json| Config::from_json(json, &[""; 0])).transpose();
    let recorded = recorded.map_err(|error| error.at("the recording's wptd:config").at(&name))?;
    let states_rate = !given["radio"]["sample_rate_hz"].is_null()
        || settings.iter().any(|setting| setting.contains("sample_rate_hz"));
    let base = match &recorded {
        Some(recorded) => {
            assumptions.push("the air settings are the recording's own".into());
            recorded.to_json()
        }
        None => json!({ "air": { "max_offset_ppm": FOREIGN_OFFSET_PPM } }),
    };
    let mut config = Config::load_over(base, given, file, settings)?;
    if config.has_meters() {
        let problem = "with meters a capture holds no reports; replay the log of `run --record-messages`";
        return Err(Error::Input(problem.into()).at("air.feedback"));
    }
    // A recording may come from anyone, and a replay talks to no device.
    config.links.clear();

    let rate_hz = info.rate_hz.or_else(|| {
        let rate_hz = (states_rate || recorded.is_some()).then_some(config.radio.sample_rate_hz)?;
        assumptions.push(format!("the sample rate is taken to be the config's, {rate_hz} Hz"));
        Some(rate_hz)
    });
    let center_hz = info.center_hz.unwrap_or_else(|| {
        assumptions.push(format!(
            "the centre is taken to be the node's, {} Hz; --center says otherwise",
            config.air.center_hz
        ));
        config.air.center_hz
    });
    let format = capture.check_format().map(|()| info.format);
    let known = Known { format: format.clone().ok(), rate_hz, center_hz, swaps_iq };
    let refuse = |capture, config: &Config, error: Error| {
        let refusal = error.to_string();
        let (problem, remedy) = refusal.rsplit_once("; ").unwrap_or((&refusal, "check the capture"));
        Err(Error::Input(trial::explained(problem, remedy, trial::advice(capture, config, known))).at(&name))
    };
    let rate_hz = match format.and(rate_hz.ok_or_else(|| no_rate(&capture))) {
        Ok(rate_hz) => rate_hz,
        Err(error) => return refuse(capture, &config, error),
    };
    if !states_rate && config.frame().is_err() {
        config.radio.sample_rate_hz = (rate_hz / config.air.spacing_hz).round() * config.air.spacing_hz;
    }
    let frame = config.frame()?;
    let mut settings =
        ReplaySettings { config, rate_hz, center_hz, mark_use: MarkUse::Nothing, swaps_iq, assumptions };
    let tunings = || {
        capture.tunings().map(|Tuning { rate_hz: own_rate_hz, center_hz: own_center_hz }| {
            (own_rate_hz.unwrap_or(rate_hz), own_center_hz.unwrap_or(center_hz))
        })
    };
    let usable = tunings().find(|&(rate_hz, center_hz)| settings.holds_frame(rate_hz, center_hz));
    let on_grid = tunings()
        .all(|tuning| tuning == (settings.config.radio.sample_rate_hz, settings.config.air.center_hz));
    let (usable_rate_hz, usable_center_hz) = usable.unwrap_or((rate_hz, center_hz));
    if let Err(error) = settings.resampler(usable_rate_hz, usable_center_hz) {
        return refuse(capture, &settings.config, error);
    }
    if !capture.blocks().is_empty() {
        let has_own_frame = recorded.is_some_and(|recorded| recorded.frame().is_ok_and(|own| own == frame));
        let mut unused =
            |reason| settings.assumptions.push(format!("the recording's marks are not used, as {reason}"));
        match (has_own_frame, on_grid) {
            (true, true) => settings.mark_use = MarkUse::Marks,
            (true, false) => unused("its rate or centre is not the run's"),
            (false, _) => unused("the air settings are not the run's"),
        }
        if has_own_frame && !on_grid && frame.is_repeated() {
            settings.mark_use = MarkUse::Annotations;
        }
    }
    Ok((capture, settings))
}

fn no_rate(capture: &Capture) -> Error {
    let cause = capture.why_no_rate().map(|cause| format!(", as {cause}")).unwrap_or_default();
    Error::Input(format!(
        "nothing states the capture's sample rate{cause}; give it with --rate, as in --rate 2.4M"
    ))
}

impl ReplaySettings {
    /// Whether a segment of this tuning covers the node's band, and can be resampled.
    pub(super) fn holds_frame(&self, rate_hz: f64, center_hz: f64) -> bool {
        let ratios = 1.0 / Resampler::MAX_RATIO..=Resampler::MAX_RATIO;
        self.covers_band(rate_hz, center_hz) && ratios.contains(&(rate_hz / self.config.radio.sample_rate_hz))
    }

    fn covers_band(&self, rate_hz: f64, center_hz: f64) -> bool {
        (center_hz - self.config.air.center_hz).abs() + self.config.air.bandwidth_hz() / 2.0 <= rate_hz / 2.0
    }

    /// The resampler from a segment of this tuning to the config's rate and carrier, if one is needed.
    pub(super) fn resampler(&self, rate_hz: f64, center_hz: f64) -> Result<Option<Resampler>> {
        let (air, output_rate_hz) = (&self.config.air, self.config.radio.sample_rate_hz);
        let shift_hz = center_hz - air.center_hz;
        if shift_hz == 0.0 && rate_hz == output_rate_hz {
            return Ok(None);
        }
        if !self.covers_band(rate_hz, center_hz) {
            let mhz = |center_hz: f64, width_hz: f64| {
                format!(
                    "{} to {} MHz",
                    (center_hz - width_hz / 2.0) / 1e6,
                    (center_hz + width_hz / 2.0) / 1e6
                )
            };
            return Err(Error::Input(format!(
                "the capture covers {}, so it cannot hold a frame at {}; correct --rate or --center, or set air.center_hz",
                mhz(center_hz, rate_hz),
                mhz(air.center_hz, air.bandwidth_hz())
            )));
        }
        let wanted_hz = air.bandwidth_hz() + 2.0 * air.max_offset_ppm * 1e-6 * air.center_hz;
        let passband_hz = wanted_hz.min(0.9 * rate_hz.min(output_rate_hz));
        let spec = ResamplerSpec { input_rate_hz: rate_hz, output_rate_hz, passband_hz, shift_hz };
        let refuse = |error| {
            Error::Input(format!(
                "cannot resample {rate_hz} Hz to {output_rate_hz} Hz: {error}; check --rate"
            ))
        };
        Resampler::new(spec).map(Some).map_err(refuse)
    }
}
