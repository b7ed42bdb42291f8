//! What the text formats share: decoding, numbers and units.

use std::io::Read;

use wptd_control::Complex64;

use super::invalid;
use crate::error::Result;
use crate::text::{excerpt, utf8_reader};

pub const MAX_TEXT_BYTES: usize = 64 << 20;

/// The text with a line feed after every line. Instruments write comments in any code page, so bytes that are not
/// UTF-8 become U+FFFD, which no number or keyword holds.
pub(super) fn decode(bytes: &[u8]) -> Result<String> {
    if bytes.len() > MAX_TEXT_BYTES {
        let limit = MAX_TEXT_BYTES >> 20;
        return Err(invalid(format!(
            "a text file has a limit of {limit} MiB; keep less of it, or save it as .npz"
        )));
    }
    let mut utf8 = Vec::with_capacity(bytes.len());
    utf8_reader(bytes)
        .and_then(|mut reader| reader.read_to_end(&mut utf8))
        .map_err(|error| invalid(format!("cannot decode the text: {error}")))?;
    let text =
        String::from_utf8(utf8).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into());
    // DOS ends a file with Ctrl-Z, and some instruments pad one with zeros.
    let text = text.trim_end_matches(['\x1a', '\0']);
    if let Some(at) = text.find('\0') {
        let line = 1 + text[..at].matches('\n').count();
        return Err(invalid(format!(
            "this is neither text nor an .npz archive, as line {line} has a zero byte; give an .npz, CSV or Touchstone file"
        )));
    }
    Ok(if text.contains('\n') { text.replace('\r', "") } else { text.replace('\r', "\n") })
}

/// Reads the numbers of one file, which may have decimal points or decimal commas. A file with both is refused,
/// as one of them then groups thousands.
#[derive(Default)]
pub(super) struct Numbers {
    /// With the first number that had it.
    decimal_mark: Option<(char, String)>,
}

impl Numbers {
    /// NaN and the infinities pass.
    pub fn parse(&mut self, written: &str) -> Result<f64> {
        let refuse = |problem: &str| invalid(format!("\"{}\" {problem}", excerpt(written)));
        let number = written.parse().or_else(|_| written.replace(',', ".").replace('\u{2212}', "-").parse());
        let number =
            number.map_err(|_| refuse("is not a number; write one with no unit or thousands separator"))?;
        let Some(mark) = written.chars().find(|character| ['.', ','].contains(character)) else {
            return Ok(number);
        };
        match self.decimal_mark.get_or_insert_with(|| (mark, excerpt(written))) {
            (first, _) if *first == mark => Ok(number),
            (_, earlier) => Err(refuse(&format!(
                "has another decimal mark than the earlier \"{earlier}\"; use one mark, and no thousands separator"
            ))),
        }
    }

    pub fn parse_finite(&mut self, written: &str) -> Result<f64> {
        match self.parse(written)? {
            // Adding zero turns -0 into 0.
            number if number.abs() <= 1e15 => Ok(number + 0.0),
            number if number.is_nan() => Err(invalid("it is NaN; write a number")),
            _ => Err(invalid(format!("\"{}\" is out of range; write a number up to 1e15", excerpt(written)))),
        }
    }
}

/// The hertz in a lower-case `unit`.
pub(super) fn hertz_in(unit: &str) -> Option<f64> {
    [("hz", 1.0), ("khz", 1e3), ("mhz", 1e6), ("ghz", 1e9), ("thz", 1e12)]
        .into_iter()
        .find_map(|(name, hz)| (name == unit).then_some(hz))
}

/// Minus infinity, which is how scikit-rf writes a gain of zero, gives zero.
pub(super) fn from_decibels(gain_db: f64, phase_rad: f64) -> Complex64 {
    Complex64::from_polar(10f64.powf(gain_db / 20.0), phase_rad)
}
