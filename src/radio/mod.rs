//! Radios behind one trait. Driver quirks stop here.
//!
//! Time is the sample count. On every opening of a radio, sample 0 is the start of the first block.

mod carrier;
mod faults;
mod hackrf;
mod limits;
mod pilot_level;
mod retry;
#[cfg(feature = "soapy")]
mod soapy;
mod survey;
mod virtual_radio;

use std::ops::Range;

use wptd_dsp::{Frame, Sample};

pub use carrier::CarrierWatch;
pub use faults::{Fault, Faults};
pub use limits::{power_share, refuse_unfit};
pub use pilot_level::PilotLevel;
pub use retry::Retry;
#[cfg(feature = "soapy")]
use soapy as backend;
pub use survey::{Channel, Probe};
pub use virtual_radio::VirtualRadio;

use crate::config::{Config, RadioKind};
use crate::error::{Error, Result};

/// How far a radio's delay may move after it was calibrated.
const CALIBRATION_ERROR_S: f64 = 20e-6;

pub trait Radio: Send {
    /// Opens and tunes the radio. It is called again, after both halves are dropped, if the radio is lost.
    fn open(&mut self, faults: &Faults) -> Result<Connection>;
}

/// What a real radio is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Sends pilots and power, and listens in between.
    Node,
    /// Listens, and answers pilots.
    Device,
    /// Sends pilots and hears them itself.
    Loopback,
}

/// The real radio that `config` names, as a node, not yet opened.
pub fn real(config: &Config) -> Result<Box<dyn Radio>> {
    real_as(Role::Node, config)
}

/// Every real transmitter is made here, so none exists unless the config allows it.
pub fn real_as(role: Role, config: &Config) -> Result<Box<dyn Radio>> {
    refuse_virtual(config)?;
    if !config.radio.transmit {
        return Err(Error::Input(
            "radio.transmit: a real radio stays silent until the config says \"transmit\": true; \
             read what `wptd check` prints first"
                .into(),
        ));
    }
    limits::refuse_role(role, config)?;
    backend::radio(role, config)
}

/// Opens the radio that `config` names, asks what it offers, and listens. It never transmits.
pub fn probe(config: &Config) -> Result<Probe> {
    refuse_virtual(config)?;
    backend::probe(config)
}

fn refuse_virtual(config: &Config) -> Result<()> {
    match config.radio.kind {
        RadioKind::Soapy => Ok(()),
        RadioKind::Virtual => Err(Error::Input(
            "radio.kind: this command needs a real radio; start from config/usrp.json or config/hackrf.json"
                .into(),
        )),
    }
}

#[cfg(not(feature = "soapy"))]
mod backend {
    use super::{Config, Error, Probe, Radio, Result, Role};

    pub fn radio(_: Role, _: &Config) -> Result<Box<dyn Radio>> {
        Err(missing())
    }

    pub fn probe(_: &Config) -> Result<Probe> {
        Err(missing())
    }

    fn missing() -> Error {
        Error::Input(
            "radio.kind: this wptd was built without SoapySDR; build it with its default features, \
             or use \"virtual\""
                .into(),
        )
    }
}

/// An open radio. Each half runs on its own thread.
pub struct Connection {
    pub transmitter: Box<dyn Transmitter>,
    pub receiver: Box<dyn Receiver>,
    pub timing: Timing,
}

/// The radio no longer works and must be opened again. The text says why.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Lost(pub String);

impl From<Lost> for Error {
    fn from(lost: Lost) -> Error {
        Error::Runtime(lost.0)
    }
}

/// Dropping a transmitter ends any transmission.
pub trait Transmitter: Send {
    /// Queues all of `samples` to air from `start`. Within a burst, each write starts where the last ended.
    /// A fault that the next burst can survive is counted, not returned. It blocks for a bounded time.
    fn write(&mut self, start: u64, samples: &[Sample], ends_burst: bool) -> std::result::Result<(), Lost>;

    /// Hears of a new policy or power, just before the first waveform that follows it.
    fn retune(&mut self, _config: &Config) {}
}

pub trait Receiver: Send {
    /// Fills the front of `samples` and returns the first one's time and their number, or `None` after a
    /// short wait with nothing to give. Times rise, and jump where samples were lost; a number of zero
    /// only tells the time. Nothing before `wanted` is needed, so a radio may skip to it.
    fn read(
        &mut self,
        wanted: u64,
        samples: &mut [Sample],
    ) -> std::result::Result<Option<(u64, usize)>, Lost>;
}

/// How a radio fits into the block, in samples.
#[derive(Clone, Debug, PartialEq)]
pub struct Timing {
    /// What the detector is given, from the block's start. It begins before the pilot if the radio hears that.
    pub listen: Range<i64>,
    /// Where the power waveform starts, from the block's start.
    pub power_start: usize,
    /// How far transmission is kept ahead of the newest received sample.
    pub lead: usize,
    /// Whether the radio's clock stands still until it is written to. If not, the previous allocation is
    /// sent for as long as the new one is late, and a block whose time has passed is skipped.
    pub waits_for_host: bool,
    /// The most samples to ask for in one read.
    pub read_length: usize,
}

impl Timing {
    /// The lead of a radio whose own queue paces the writes.
    pub const UNLIMITED_LEAD: usize = Frame::MAX_BLOCK_SAMPLES;

    /// The timing of a full-duplex radio with timestamps, whose clock runs on by itself.
    pub fn timed(frame: &Frame, lead_s: f64) -> Timing {
        let margin = frame.listen_margin() as i64;
        Timing {
            listen: -margin..frame.listen_length() as i64 - margin,
            power_start: frame.power().start,
            lead: frame.samples(lead_s),
            waits_for_host: false,
            // The transmitter knows the time only as of the last read, which must leave it most of its lead.
            read_length: frame.samples((lead_s / 4.0).clamp(0.5e-3, 2.5e-3)).max(64),
        }
    }

    /// The same for a radio whose delay is known, and which need not listen on in case the uplink is late.
    pub fn calibrated(frame: &Frame, lead_s: f64) -> Timing {
        let timed = Timing::timed(frame, lead_s);
        let end = frame.uplink().end + (frame.window() / 2).max(frame.samples(CALIBRATION_ERROR_S));
        Timing { listen: timed.listen.start..timed.listen.end.min(end as i64), ..timed }
    }
}
