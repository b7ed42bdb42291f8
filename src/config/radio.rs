//! The `radio` section.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check::{refuse, within, within_if_set};
use super::{Calibration, Config};
use crate::error::Result;
use crate::units::{db_to_ratio, dbm_to_w};

/// The receiver's full scale where the config states none: a B200's highest safe input.
const ASSUMED_RX_FULL_SCALE_DBM: f64 = -15.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RadioConfig {
    /// `virtual` for simulated devices, `soapy` for a real radio.
    pub kind: RadioKind,
    /// SoapySDR device arguments. They must name the driver, as in `driver=uhd,type=b200`.
    pub args: String,
    /// The arguments of a second radio that receives, while the first only transmits. Null uses one radio.
    pub rx_args: Option<String>,
    /// Allows a real radio to transmit.
    pub transmit: bool,
    /// The number of transmit antennas: 1 to 8. Several need meter feedback.
    pub antennas: usize,
    /// The sample rate, both ways.
    pub sample_rate_hz: f64,
    /// The overall transmit gain, in the driver's decibels.
    pub tx_gain_db: f64,
    /// The overall receive gain, in the driver's decibels.
    pub rx_gain_db: f64,
    /// The transmit port. Null keeps the driver's choice.
    pub tx_antenna: Option<String>,
    /// The receive port. Null keeps the driver's choice.
    pub rx_antenna: Option<String>,
    /// The frequency reference, such as `external`. Null keeps the driver's choice.
    pub clock_source: Option<String>,
    /// How far from the carrier the oscillator is tuned. Null puts its leakage just outside the band.
    pub lo_offset_hz: Option<f64>,
    /// How far transmission is kept ahead of the newest received sample. Null picks a value for the radio.
    /// It sets no lead with two radios, or with one full-duplex radio that has no hardware time.
    pub lead_s: Option<f64>,
    /// The power at the antenna of a full-scale tone, at `tx_gain_db`. Null makes watts relative.
    pub tx_full_scale_dbm: Option<f64>,
    /// The power at the antenna that fills the receiver, at `rx_gain_db`. Null makes gains relative.
    pub rx_full_scale_dbm: Option<f64>,
    /// The path of a file that `wptd calibrate` wrote, or its contents. Null corrects nothing.
    #[serde(deserialize_with = "super::calibration::path_or_contents")]
    #[schemars(with = "Option<super::calibration::Source>")]
    pub calibration: Option<Calibration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RadioKind {
    Virtual,
    Soapy,
}

impl Default for RadioConfig {
    fn default() -> Self {
        RadioConfig {
            kind: RadioKind::Virtual,
            args: String::new(),
            rx_args: None,
            transmit: false,
            antennas: 1,
            sample_rate_hz: 1e6,
            tx_gain_db: 0.0,
            rx_gain_db: 0.0,
            tx_antenna: None,
            rx_antenna: None,
            clock_source: None,
            lo_offset_hz: None,
            lead_s: None,
            tx_full_scale_dbm: None,
            rx_full_scale_dbm: None,
            calibration: None,
        }
    }
}

impl RadioConfig {
    pub const MAX_ANTENNAS: usize = 8;

    /// The lead of the virtual radio and of studies. By default, the new waveform starts 0.5 ms after the uplink.
    pub fn virtual_lead_s(&self) -> f64 {
        self.lead_s.unwrap_or(300e-6)
    }

    /// The arguments of the radio that receives.
    pub(crate) fn receiver_args(&self) -> &str {
        self.rx_args.as_ref().unwrap_or(&self.args)
    }

    /// The value of `key` in SoapySDR device arguments, where the last one counts.
    pub(crate) fn arg<'a>(args: &'a str, key: &str) -> Option<&'a str> {
        let mut pairs = args.rsplit(',').filter_map(|token| token.split_once('='));
        pairs.find(|(name, _)| name.trim() == key).map(|(_, value)| value.trim())
    }

    pub(super) fn validate(&self) -> Result<()> {
        within("radio.antennas", self.antennas, 1..=Self::MAX_ANTENNAS)?;
        within("radio.sample_rate_hz", self.sample_rate_hz, 1e3..=1e9)?;
        within("radio.tx_gain_db", self.tx_gain_db, -100.0..=200.0)?;
        within("radio.rx_gain_db", self.rx_gain_db, -100.0..=200.0)?;
        within_if_set("radio.lo_offset_hz", self.lo_offset_hz, -1e8..=1e8)?;
        within_if_set("radio.lead_s", self.lead_s, 1e-5..=2.0)?;
        within_if_set("radio.tx_full_scale_dbm", self.tx_full_scale_dbm, -100.0..=90.0)?;
        within_if_set("radio.rx_full_scale_dbm", self.rx_full_scale_dbm, -130.0..=60.0)?;
        for (path, name) in [
            ("radio.tx_antenna", &self.tx_antenna),
            ("radio.rx_antenna", &self.rx_antenna),
            ("radio.clock_source", &self.clock_source),
        ] {
            name.as_deref().map_or(Ok(()), |name| refuse_control_characters(path, name))?;
        }
        if self.kind == RadioKind::Soapy {
            validate_args("radio.args", &self.args)?;
            self.rx_args.as_deref().map_or(Ok(()), |args| validate_args("radio.rx_args", args))?;
            if self.rx_args.as_ref() == Some(&self.args) {
                let remedy = "this names the same radio as radio.args; give each its serial=, or write null";
                return Err(refuse("radio.rx_args", remedy));
            }
        }
        Ok(())
    }

    /// The power gain that the radio itself adds to a subchannel, one way. A loopback cannot tell the two
    /// directions apart, so each is taken to cause half of its ripple.
    pub fn ripple(&self, subchannel: usize) -> f64 {
        let calibration = self.calibration.as_ref().filter(|_| self.kind == RadioKind::Soapy);
        let loop_db = calibration.and_then(|calibration| calibration.ripple_db.get(subchannel));
        loop_db.map_or(1.0, |loop_db| db_to_ratio(loop_db / 2.0))
    }
}

fn refuse_control_characters(path: &str, text: &str) -> Result<()> {
    if text.contains(char::is_control) {
        return Err(refuse(path, format!("{text:?} holds a control character; remove it")));
    }
    Ok(())
}

/// Without a driver, SoapySDR asks every installed module, and some of those broadcast on the network.
fn validate_args(path: &str, args: &str) -> Result<()> {
    refuse_control_characters(path, args)?;
    if let Some(token) =
        args.split(',').map(str::trim).find(|token| !token.is_empty() && !token.contains('='))
    {
        return Err(refuse(path, format!("{token:?} would be ignored; write it as key=value")));
    }
    if RadioConfig::arg(args, "driver").is_none_or(str::is_empty) {
        return Err(refuse(
            path,
            "no driver is named; use \"driver=uhd,type=b200\" or \"driver=hackrf\", say",
        ));
    }
    Ok(())
}

impl Config {
    /// How far from the carrier the oscillator is tuned: by default just past the subchannels, on their
    /// grid, and towards the middle of the allowed band.
    pub fn lo_offset_hz(&self) -> f64 {
        let (air, [lower_hz, upper_hz]) = (&self.air, self.safety.band_hz);
        let past = |spacings: f64| {
            let distance_hz = air.bandwidth_hz() / 2.0 + (spacings + 0.5) * air.spacing_hz;
            distance_hz.copysign((lower_hz + upper_hz) / 2.0 - air.center_hz)
        };
        // The other radio sees the leakage moved by the crystals' error. Allow for that where there is room.
        let error = (air.max_offset_ppm * 1e-6 * air.center_hz / air.spacing_hz).ceil();
        let (near_hz, far_hz) = (past(2.0), past((error + 1.0).max(2.0)));
        let fits_rate = |offset_hz| self.width_hz(offset_hz) <= self.radio.sample_rate_hz;
        let has_room =
            self.safety.holds(air.center_hz + far_hz, 0.0) && fits_rate(far_hz) == fits_rate(near_hz);
        self.radio.lo_offset_hz.unwrap_or(if has_room { far_hz } else { near_hz })
    }

    /// The sample rate, or the filter, that passes the band from an oscillator tuned off-centre.
    pub(crate) fn off_center_width_hz(&self) -> f64 {
        self.width_hz(self.lo_offset_hz())
    }

    fn width_hz(&self, offset_hz: f64) -> f64 {
        2.5 * (offset_hz.abs() + self.air.bandwidth_hz() / 2.0)
    }

    /// The transmitted power of a sample of magnitude 1.
    pub fn tx_full_scale_w(&self) -> f64 {
        let assumed_w = self.power.peak_w() * db_to_ratio(self.power.headroom_db);
        self.radio.tx_full_scale_dbm.map_or(assumed_w, dbm_to_w)
    }

    /// The mean power of the samples that give `power.total_w`, where full scale is 1.
    pub(crate) fn drive(&self) -> f64 {
        self.power.total_w / self.tx_full_scale_w()
    }

    /// The received power of a sample of magnitude 1.
    pub fn rx_full_scale_w(&self) -> f64 {
        dbm_to_w(self.radio.rx_full_scale_dbm.unwrap_or(ASSUMED_RX_FULL_SCALE_DBM))
    }
}
