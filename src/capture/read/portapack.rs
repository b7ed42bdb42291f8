//! The text file that a PortaPack writes beside a `.C16` or `.C8` capture, with lines like `sample_rate=500000`.

use std::path::Path;

use super::dataset::Dataset;
use super::source::ByteSource;
use crate::text::{self, excerpt, shown};
use crate::units::Unit;

const MAX_BYTES: u64 = 64 << 10;
const KEYS: [&str; 2] = ["sample_rate", "center_frequency"];

/// Each line that sets one of the keys: its number, the key's index and the value.
fn settings(path: &Path) -> Vec<(usize, usize, String)> {
    let text = if path.is_file() { text::read(path, MAX_BYTES).unwrap_or_default() } else { String::new() };
    let setting = |(number, line): (usize, &str)| {
        let (key, value) = line.split_once('=')?;
        let key = KEYS.iter().position(|known| key.trim().eq_ignore_ascii_case(known))?;
        Some((number, key, value.trim().into()))
    };
    (1..)
        .zip(text.split_terminator(if text.contains('\n') { '\n' } else { '\r' }))
        .filter_map(setting)
        .collect()
}

pub(super) fn is_side_file(path: &Path) -> bool {
    !settings(path).is_empty()
}

pub(super) fn describe(source: ByteSource, side_file: &Path) -> Dataset {
    let mut dataset = Dataset::raw(source, "neither the file's name nor its .TXT file says");
    dataset.origin = "the .TXT file";
    let mut values = [None; 2];
    for (line, key, value) in settings(side_file) {
        values[key] = Unit::SampleRate.parse(&value).ok().filter(|&hz| hz > 0.0);
        if values[key].is_none() && dataset.warnings.len() < KEYS.len() {
            dataset.warnings.push(format!(
                "line {line} of {} has the impossible value \"{}\" for {}, which is ignored",
                shown(side_file),
                excerpt(&value),
                KEYS[key]
            ));
        }
    }
    dataset.rate_hz = values[0];
    dataset.layout.segments[0].set_center_hz(values[1]);
    dataset
}
