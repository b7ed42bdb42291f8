//! What a config would radiate, and the refusals that follow from it. None of this is legal advice.

use std::f64::consts::PI;

use crate::config::{Config, FeedbackKind, PolicyName, Power, RadioKind, SharingKind};
use crate::error::{Error, Result};
use crate::units::{db_to_ratio, ratio_to_db, w_to_dbm};

/// FCC 15.247: at most 8 dBm in any 3 kHz.
pub const DENSITY_LIMIT_DBM: f64 = 8.0;
const DENSITY_WIDTH_HZ: f64 = 3e3;

/// Refuses a config that must not go on the air, or that its radio cannot carry out. Opens no radio.
pub fn refuse_unfit(config: &Config) -> Result<()> {
    if config.has_meters() {
        config.tone_grid()?;
    } else {
        config.frame()?;
    }
    refuse_outside_band(config)?;
    refuse_clipping(config)?;
    refuse_clipped_pilot(config)?;
    crate::radio::refuse_unfit(config)
}

fn refuse_outside_band(config: &Config) -> Result<()> {
    let (air, [lower_hz, upper_hz]) = (&config.air, config.safety.band_hz);
    let band = format!("safety.band_hz, {} to {} MHz", lower_hz / 1e6, upper_hz / 1e6);
    let [from_hz, to_hz] = air.edges_hz();
    if !config.safety.holds(air.center_hz, air.bandwidth_hz()) {
        return Err(Error::Input(format!(
            "air.center_hz: the emission, {} to {} MHz, lies outside {band}; move or narrow it, \
             or state the band that you may use",
            from_hz / 1e6,
            to_hz / 1e6
        )));
    }
    let oscillator_hz = air.center_hz + config.lo_offset_hz();
    if config.radio.kind == RadioKind::Soapy && !config.safety.holds(oscillator_hz, 0.0) {
        return Err(Error::Input(format!(
            "radio.lo_offset_hz: the oscillator would leak at {} MHz, outside {band}; use a smaller offset",
            oscillator_hz / 1e6
        )));
    }
    Ok(())
}

/// How strong the image is depends on the radio, so this is no refusal.
fn mirror_warning(config: &Config) -> Option<String> {
    let mirror_hz = config.air.center_hz + 2.0 * config.lo_offset_hz();
    let is_outside = !config.safety.holds(mirror_hz, config.air.bandwidth_hz());
    (config.radio.kind == RadioKind::Soapy && is_outside).then(|| {
        format!(
            "IQ imbalance mirrors the band to {} MHz, outside safety.band_hz; filter it, or use a smaller \
             radio.lo_offset_hz",
            mirror_hz / 1e6
        )
    })
}

pub(crate) fn warnings(config: &Config) -> impl Iterator<Item = String> {
    mirror_warning(config).into_iter().chain(crate::radio::warnings(config))
}

/// For a command that is about to transmit.
pub(crate) fn log_warnings(config: &Config) {
    for warning in warnings(config) {
        tracing::warn!("{warning}");
    }
}

fn refuse_clipping(config: &Config) -> Result<()> {
    let Power { burst_db, headroom_db, .. } = config.power;
    let most_w = config.tx_full_scale_w() / db_to_ratio(burst_db + headroom_db);
    if config.power.total_w > most_w * (1.0 + 1e-9) {
        let bursts = if burst_db > 0.0 {
            format!(" over bursts of {burst_db} dB (power.burst_db)")
        } else {
            String::new()
        };
        return Err(Error::Input(format!(
            "power.total_w: {} W would clip, as full scale is {:.1} dBm and peaks need {headroom_db} dB{bursts}; \
             use at most {:.3e} W, or raise the transmit gain and radio.tx_full_scale_dbm",
            config.power.total_w,
            w_to_dbm(config.tx_full_scale_w()),
            // Rounded down, so that the printed figure passes.
            most_w * 0.9995
        )));
    }
    Ok(())
}

/// The pilot is sent at `power.total_w`, so its peaks have the room of the bursts too.
fn refuse_clipped_pilot(config: &Config) -> Result<()> {
    let Power { burst_db, headroom_db, .. } = config.power;
    if config.air.feedback != FeedbackKind::Pilots {
        return Ok(());
    }
    let papr_db = ratio_to_db(wptd_dsp::pilot_papr(config.air.subchannels));
    if burst_db + headroom_db < papr_db {
        return Err(Error::Input(format!(
            "power.headroom_db: the pilot would clip, as its peaks are {papr_db:.2} dB over power.total_w; \
             use at least {:.1}, or raise power.burst_db",
            // Rounded up, so that the printed figure passes.
            (10.0 * (papr_db - burst_db)).ceil() / 10.0
        )));
    }
    Ok(())
}

/// The worst case of what a config radiates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Emission {
    /// The most that the antennas gain together over one of them, as a ratio: their number.
    pub beam_gain: f64,
    /// The EIRP in the beam, as a mean over time and during a burst.
    pub mean_eirp_w: f64,
    pub peak_eirp_w: f64,
    /// The most conducted power in any 3 kHz at any time, times the beam gain.
    pub density_w: f64,
    /// The public exposure limit of FCC 1.1310 at this frequency.
    pub exposure_limit_w_per_m2: f64,
    /// The far-field distance at which the power density falls to that limit, even during a burst.
    pub exposure_distance_m: f64,
}

impl Emission {
    pub fn of(config: &Config) -> Emission {
        let (air, power) = (&config.air, &config.power);
        let tone_w = match config.policy.name {
            // Every tone has the whole power in its turn, as the cap is on the mean.
            _ if power.sharing == SharingKind::Time => power.peak_w(),
            PolicyName::Uniform if config.policy.command.is_none() => power.total_w / air.subchannels as f64,
            _ => power.subchannel_cap_w.unwrap_or(power.total_w),
        };
        let beam_gain = config.radio.antennas as f64;
        let gain = beam_gain * db_to_ratio(config.safety.antenna_gain_dbi);
        let peak_eirp_w = power.peak_w() * gain;
        // f / 1500 mW/cm² from 300 to 1500 MHz, and level on either side. Under 30 MHz this errs on the safe side.
        let exposure_limit_w_per_m2 = 10.0 * (air.center_hz / 1500e6).clamp(0.2, 1.0);
        Emission {
            beam_gain,
            mean_eirp_w: power.total_w * gain,
            peak_eirp_w,
            density_w: beam_gain * (tone_w * (DENSITY_WIDTH_HZ / air.spacing_hz).ceil()).min(power.peak_w()),
            exposure_limit_w_per_m2,
            exposure_distance_m: (peak_eirp_w / (4.0 * PI * exposure_limit_w_per_m2)).sqrt(),
        }
    }
}
