//! What recording tools put into a file's name.

use std::path::Path;

use super::{SampleFormat, Stated};

/// A lone `4MHz` or `20M` is as likely a sample rate as a centre. No common radio samples faster than this.
const HIGHEST_RATE_HZ: f64 = 62e6;

/// The format, rate and centre that a path gives away.
pub fn parse(path: &Path) -> Stated {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    if let Some(gqrx) = gqrx(&name) {
        return Stated { format: format(&extension).or(gqrx.format), ..gqrx };
    }
    let name = if extension.starts_with("complex") { with_decimal_points(&name) } else { name.into() };
    let mut found = from_words(&name);
    found.format = format(&extension)
        .or_else(|| words(&name).find_map(|word| word.parse().ok()))
        .or((name == "usrp_samples.dat").then_some(SampleFormat::CS16));
    // rtl_433 also reads the folders' names.
    if ["cu8", "cs8", "cs16", "cf32"].contains(&extension.as_str()) {
        for folder in path.iter().rev().skip(1) {
            let outer = from_words(&folder.to_string_lossy());
            found.rate_hz = found.rate_hz.or(outer.rate_hz);
            found.center_hz = found.center_hz.or(outer.center_hz);
        }
    }
    found
}

fn format(extension: &str) -> Option<SampleFormat> {
    match extension {
        "cfile" | "complex" => Some(SampleFormat::CF32),
        // URH counts the bits of I and Q together.
        "complex16s" => Some(SampleFormat::CS8),
        "complex16u" => Some(SampleFormat::CU8),
        "complex32s" => Some(SampleFormat::CS16),
        "complex32u" => "cu16".parse().ok(),
        other => other.parse().ok(),
    }
}

/// `gqrx_20240131_120000_915000000_2400000_fc.raw`
fn gqrx(name: &str) -> Option<Stated> {
    let words: Vec<&str> = words(name).collect();
    words.windows(6).find_map(|window| match window {
        ["gqrx", _date, _time, center, rate, "fc"] => Some(Stated {
            format: Some(SampleFormat::CF32),
            rate_hz: positive(rate, 0),
            center_hz: positive(center, 0),
        }),
        _ => None,
    })
}

/// URH parts its fields with `-` and spells the decimal point `_`: `HackRF-433_92MHz-2_4MSps.complex`.
fn with_decimal_points(name: &str) -> String {
    let mend = |field: &str| match field.split_once(['_', ',']) {
        Some((whole, rest))
            if (1..=3).contains(&whole.len())
                && whole.bytes().all(|byte| byte.is_ascii_digit())
                && rest.starts_with(|c: char| c.is_ascii_digit()) =>
        {
            format!("{whole}.{rest}")
        }
        _ => field.into(),
    };
    let mut fields = name.split('-');
    let device = fields.next().map(String::from);
    device.into_iter().chain(fields.map(mend)).collect::<Vec<_>>().join("-")
}

/// The first rate and the first centre among words like `2400k`, `2.4Msps`, `915M` and `915000kHz`.
fn from_words(name: &str) -> Stated {
    let quantities =
        || words(name).filter_map(|word| Some(word.split_at(word.find(|c: char| c.is_ascii_alphabetic())?)));
    let rate_hz = quantities().find_map(|(number, unit)| match unit.to_ascii_lowercase().as_str() {
        "sps" => positive(number, 0),
        "k" | "ksps" => positive(number, 3),
        "msps" => positive(number, 6),
        "gsps" => positive(number, 9),
        _ => None,
    });
    let centers = || {
        quantities().filter_map(|(number, unit)| match unit.to_ascii_lowercase().as_str() {
            "hz" => Some((positive(number, 0)?, true)),
            "khz" => Some((positive(number, 3)?, true)),
            // A small m is metres.
            "m" if unit == "m" => None,
            "m" | "mhz" => Some((positive(number, 6)?, rate_hz.is_some())),
            "ghz" => Some((positive(number, 9)?, true)),
            _ => None,
        })
    };
    let center =
        centers().find(|&(hz, _)| hz > HIGHEST_RATE_HZ).or_else(|| centers().find(|&(_, sure)| sure));
    Stated { format: None, rate_hz, center_hz: center.map(|(hz, _)| hz) }
}

/// Runs of letters and digits. A point between two digits belongs to its word, as does `_be` after a format.
fn words(name: &str) -> impl Iterator<Item = &str> {
    let bytes = name.as_bytes();
    let digit = |index: usize| bytes.get(index).is_some_and(u8::is_ascii_digit);
    let in_word = move |index: usize| match bytes[index..] {
        [b'.', ..] => index > 0 && digit(index - 1) && digit(index + 1),
        [b'_', b'b', b'e'] | [b'_', b'b', b'e', b'.' | b'_' | b'-', ..] => index > 0 && digit(index - 1),
        _ => bytes[index].is_ascii_alphanumeric(),
    };
    let mut next = 0;
    std::iter::from_fn(move || {
        let start = (next..bytes.len()).find(|&index| in_word(index))?;
        next = (start..bytes.len()).find(|&index| !in_word(index)).unwrap_or(bytes.len());
        Some(&name[start..next])
    })
}

/// `number` times ten to the `exponent`, rounded once, so that 2.048 M is exactly 2,048,000.
fn positive(number: &str, exponent: u8) -> Option<f64> {
    format!("{number}e{exponent}").parse().ok().filter(|value: &f64| value.is_finite() && *value > 0.0)
}
