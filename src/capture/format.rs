//! IQ sample formats: their names, and their conversion to floats.

use std::fmt;
use std::str::FromStr;

use wptd_dsp::Sample;

use crate::error::{Error, Result};
use crate::text;

/// The type of one component, I or Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scalar {
    F64,
    F32,
    I32,
    I24,
    I16,
    I8,
    U32,
    U16,
    U8,
}

impl Scalar {
    fn bytes(self) -> usize {
        match self {
            Scalar::F64 => 8,
            Scalar::F32 | Scalar::I32 | Scalar::U32 => 4,
            Scalar::I24 => 3,
            Scalar::I16 | Scalar::U16 => 2,
            Scalar::I8 | Scalar::U8 => 1,
        }
    }
}

/// Each type's SigMF name, then other tools' names for it.
const NAMES: [(Scalar, &[&str]); 9] = [
    (Scalar::F64, &["cf64", "fc64", "complex128"]),
    (Scalar::F32, &["cf32", "fc32", "complex64"]),
    (Scalar::I32, &["ci32", "cs32", "sc32"]),
    (Scalar::I24, &["ci24", "cs24"]),
    (Scalar::I16, &["ci16", "cs16", "sc16", "sc16q11"]),
    (Scalar::I8, &["ci8", "cs8", "sc8", "sc8q7"]),
    (Scalar::U32, &["cu32"]),
    (Scalar::U16, &["cu16"]),
    (Scalar::U8, &["cu8", "uc8"]),
];

/// A complex sample type, I first. It parses from common names and prints as its SigMF name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleFormat {
    scalar: Scalar,
    big_endian: bool,
}

impl SampleFormat {
    pub const CF32: SampleFormat = SampleFormat::little_endian(Scalar::F32);
    pub const CS16: SampleFormat = SampleFormat::little_endian(Scalar::I16);
    pub const CS8: SampleFormat = SampleFormat::little_endian(Scalar::I8);
    pub const CU8: SampleFormat = SampleFormat::little_endian(Scalar::U8);

    pub(super) const fn little_endian(scalar: Scalar) -> SampleFormat {
        SampleFormat { scalar, big_endian: false }
    }

    pub(super) fn new(scalar: Scalar, big_endian: bool) -> SampleFormat {
        SampleFormat { scalar, big_endian: big_endian && scalar.bytes() > 1 }
    }

    /// The size of one complex sample.
    pub fn bytes(self) -> usize {
        2 * self.scalar.bytes()
    }

    /// The name that most tools use, where there is one.
    pub fn short_name(self) -> String {
        let name = self.to_string();
        if self.big_endian { name } else { name.trim_end_matches("_le").replace("ci", "cs") }
    }

    pub fn is_float(self) -> bool {
        matches!(self.scalar, Scalar::F32 | Scalar::F64)
    }

    /// Whether the bytes are those of [`Sample`] on this machine.
    pub(super) fn is_native(self) -> bool {
        self.scalar == Scalar::F32 && self.big_endian == cfg!(target_endian = "big")
    }

    /// Converts to full scale 1. `u8_zero` is the unsigned byte that means no signal.
    pub(super) fn decode(self, bytes: &[u8], u8_zero: f32, samples: &mut [Sample]) {
        const SCALE_8: f32 = 1.0 / 128.0;
        const SCALE_16: f32 = 1.0 / 32_768.0;
        const SCALE_32: f32 = 1.0 / 2_147_483_648.0;
        let parts = bytemuck::cast_slice_mut(samples);
        match self.scalar {
            Scalar::F64 => self.convert(bytes, parts, |le| f64::from_le_bytes(le) as f32),
            Scalar::F32 => self.convert(bytes, parts, f32::from_le_bytes),
            Scalar::I32 => self.convert(bytes, parts, |le| i32::from_le_bytes(le) as f32 * SCALE_32),
            Scalar::I24 => {
                self.convert(bytes, parts, |[a, b, c]| i32::from_le_bytes([0, a, b, c]) as f32 * SCALE_32)
            }
            Scalar::I16 => self.convert(bytes, parts, |le| f32::from(i16::from_le_bytes(le)) * SCALE_16),
            Scalar::I8 => self.convert(bytes, parts, |le| f32::from(i8::from_le_bytes(le)) * SCALE_8),
            Scalar::U32 => {
                self.convert(bytes, parts, |le| (i32::from_le_bytes(le) ^ i32::MIN) as f32 * SCALE_32)
            }
            Scalar::U16 => {
                self.convert(bytes, parts, |le| f32::from(i16::from_le_bytes(le) ^ i16::MIN) * SCALE_16)
            }
            Scalar::U8 => self.convert(bytes, parts, |[byte]| (f32::from(byte) - u8_zero) * SCALE_8),
        }
    }

    fn convert<const N: usize>(self, bytes: &[u8], parts: &mut [f32], from_le: impl Fn([u8; N]) -> f32) {
        let pairs = parts.iter_mut().zip(bytes.as_chunks::<N>().0);
        if self.big_endian {
            pairs.for_each(|(part, be)| *part = from_le(std::array::from_fn(|index| be[N - 1 - index])));
        } else {
            pairs.for_each(|(part, le)| *part = from_le(*le));
        }
    }
}

impl FromStr for SampleFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<SampleFormat> {
        let lower = name.trim().to_ascii_lowercase();
        let (stem, big_endian) = match lower.strip_suffix("be") {
            Some(stem) => (stem, true),
            None => (lower.strip_suffix("le").unwrap_or(&lower), false),
        };
        let stem = stem.trim_end_matches(['_', '-']);
        let Some(&(scalar, _)) = NAMES.iter().find(|(_, names)| names.contains(&stem)) else {
            let name = text::excerpt(name);
            return Err(Error::Input(format!(
                "\"{name}\" is no complex sample format; use cf32, cs16, cs8, cu8 or a SigMF name like ci16_be"
            )));
        };
        Ok(SampleFormat::new(scalar, big_endian))
    }
}

impl fmt::Display for SampleFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let stem = NAMES.iter().find(|(scalar, _)| *scalar == self.scalar).map_or("", |(_, names)| names[0]);
        let order = match (self.scalar.bytes(), self.big_endian) {
            (1, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        write!(formatter, "{stem}{order}")
    }
}
