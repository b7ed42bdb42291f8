//! SDRangel's `.sdriq`: a header of 32 bytes, then samples of 16 bits, or of 24 bits in 32.
//!
//! The header holds the rate (4 bytes), the centre (8), the time (8), the sample size in bits (4), a filler (4)
//! and the CRC-32 of all those, least significant byte first.

use super::SampleFormat;
use super::dataset::{Dataset, Datatype};
use super::source::{ByteSource, little_endian, unreadable};
use crate::capture::format::Scalar;
use crate::error::Result;

const HEADER_BYTES: usize = 32;
/// What brings 24 bits in a 32-bit integer to full scale.
pub(super) const GAIN_24_BITS: f32 = 256.0;

/// The checksum stands in for a signature. A file `is_named` so needs only a possible sample size.
pub(super) fn is_sdriq(head: &[u8], is_named: bool) -> bool {
    head.len() >= HEADER_BYTES
        && matches!(little_endian(head, 20, 4), Some(16 | 24))
        && (is_named || is_intact(head))
}

fn is_intact(head: &[u8]) -> bool {
    let mut crc = flate2::Crc::new();
    crc.update(head.get(..28).unwrap_or_default());
    little_endian(head, 28, 4) == Some(crc.sum().into())
}

pub(super) fn open(mut source: ByteSource) -> Result<Dataset> {
    let head = source.peek(HEADER_BYTES).map_err(unreadable)?.to_vec();
    source.skip(HEADER_BYTES as u64).map_err(unreadable)?;
    let hertz = |offset, width| little_endian(&head, offset, width).filter(|&hz| hz > 0).map(|hz| hz as f64);
    let (format, gain) = match little_endian(&head, 20, 4) {
        Some(24) => (SampleFormat::little_endian(Scalar::I32), GAIN_24_BITS),
        _ => (SampleFormat::CS16, 1.0),
    };
    let mut dataset = Dataset::described(source, "the .sdriq header", Datatype::Fixed(format));
    dataset.rate_hz = hertz(0, 4);
    dataset.layout.segments[0].set_center_hz(hertz(4, 8));
    dataset.layout.gain = gain;
    if !is_intact(&head) {
        let warning = "the .sdriq header's checksum is wrong, so its rate and centre may be wrong too";
        dataset.warnings.push(warning.into());
    }
    Ok(dataset)
}
