//! Measured channels on disk: NumPy's `.npz`, CSV and Touchstone. `docs/channels.md` defines the formats.

mod npz;
mod signature;
mod table;
mod text;
mod touchstone;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use wptd_control::Complex64;

pub use npz::to_npz;
pub use text::MAX_TEXT_BYTES;

use crate::error::{Error, Result};
pub(crate) use crate::formats::listed;
use crate::text::shown;

pub const MAX_FILE_BYTES: u64 = 256 << 20;
/// Each takes 16 bytes of memory.
pub const MAX_GAINS: usize = 16_000_000;
/// 120 dB. A larger number is not an amplitude gain.
const MAX_AMPLITUDE: f64 = 1e6;

/// What a channel file holds, on its own frequencies. No axis is empty, and every number is finite.
#[derive(Clone, Debug, PartialEq)]
pub struct ChannelFile {
    pub snapshots: usize,
    pub devices: usize,
    pub antennas: usize,
    pub labels: Labels,
    /// Strictly ascending.
    pub frequencies_hz: Vec<f64>,
    /// The lowest and the highest frequency that the gains stand for.
    pub band_hz: [f64; 2],
    /// Whether the frequencies are offsets from whichever carrier the file is used on.
    pub centred: bool,
    /// From one snapshot to the next. It is positive if there are several.
    pub interval_s: f64,
    /// Whether the gains include the path loss.
    pub absolute: bool,
    /// Complex amplitude gains, by snapshot, device, antenna and frequency.
    pub gains: Vec<Complex64>,
    /// The parts of the file that were passed over, as printable phrases.
    pub unused: Vec<String>,
}

/// How a file tells its devices apart.
#[derive(Clone, Debug, PartialEq)]
pub enum Labels {
    Order,
    Names(Vec<String>),
    /// A scattering matrix: every port is on both the device axis and the antenna axis.
    Ports,
}

impl ChannelFile {
    /// The content decides the format. `name` matters only to Touchstone 1, whose extension counts the ports.
    pub fn parse(name: &Path, bytes: &[u8]) -> Result<ChannelFile> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06") {
            return npz::parse(bytes);
        }
        signature::refuse_foreign(bytes)?;
        let text = text::decode(bytes)?;
        if touchstone::is_touchstone(name, &text) {
            touchstone::parse(name, &text)
        } else {
            table::parse(&text)
        }
    }

    /// The gains from one antenna to one device, at every frequency.
    pub fn trace(&self, snapshot: usize, device: usize, antenna: usize) -> &[Complex64] {
        let length = self.frequencies_hz.len();
        &self.gains[((snapshot * self.devices + device) * self.antennas + antenna) * length..][..length]
    }
}

/// A file's bytes, if they are within the limit. Errors name the file.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error| invalid(format!("cannot read {}: {error}", shown(path)));
    let file = File::open(path).map_err(unreadable)?;
    let (mut bytes, stated) = (Vec::new(), file.metadata().map_err(unreadable)?.len());
    if stated <= MAX_FILE_BYTES {
        bytes.reserve_exact(stated as usize);
        file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    }
    if stated.max(bytes.len() as u64) > MAX_FILE_BYTES {
        let limit = MAX_FILE_BYTES >> 20;
        return Err(invalid(format!(
            "{} is over the limit of {limit} MiB; keep fewer snapshots",
            shown(path)
        )));
    }
    Ok(bytes)
}

fn invalid(message: impl Into<String>) -> Error {
    Error::Input(message.into())
}

/// Why `gain` cannot be a channel's gain, if it cannot.
fn flaw(gain: Complex64) -> Option<&'static str> {
    if gain.is_nan() {
        Some("is NaN; fill in or drop what was not measured")
    } else if gain.is_infinite() {
        Some("is infinite; fill in or drop what was not measured")
    } else {
        (gain.norm_sqr() > MAX_AMPLITUDE * MAX_AMPLITUDE)
            .then_some("is over 120 dB; scale it to an amplitude gain")
    }
}
