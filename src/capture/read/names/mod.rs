//! What recording tools put into a file's name.

mod figures;

use std::ops::RangeInclusive;
use std::path::Path;

use self::figures::{Figure, Key, Unit, figures};
use super::{SampleFormat, Stated};

/// A lone `4MHz` or `20M` is as likely a sample rate as a centre. No common radio samples faster than this.
const HIGHEST_RATE_HZ: f64 = 62e6;
/// From here on a figure is a centre, even if it is written like a rate.
const LOWEST_UHF_HZ: f64 = 300e6;
/// The licence-free bands. A spelling that could also be a distance or a count is a frequency only in these.
const ISM_BANDS_HZ: [RangeInclusive<f64>; 4] =
    [433e6..=435e6, 863e6..=928e6, 2400e6..=2500e6, 5725e6..=5875e6];

/// The format, rate and centre that a path gives away.
pub fn parse(path: &Path) -> Stated {
    let name = path.file_name().unwrap_or_default().to_string_lossy().replace(char::is_whitespace, " ");
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let lower = name.to_ascii_lowercase();
    let words: Vec<&str> = words(&lower).collect();
    let format = format(&extension).or_else(|| format_in(&words));
    if let Some(found) = by_position(&words) {
        return Stated { format: format.or(found.format), ..found };
    }
    // URH parts its fields with `-` and spells the decimal point `_`: `HackRF-433_92MHz-2_4MSps.complex`.
    let figures =
        figures(&name, extension.starts_with("complex") || (name.contains("Hz-") && name.contains("Sps")));
    let is_rtl_433 = words.first().and_then(|word| word.strip_prefix('g')).is_some_and(is_digits);
    let mut found = choose(&figures, format, is_rtl_433);
    // To inspectrum and rtl_433 these extensions mean real samples, but SatDump gives them to IQ.
    if figures.iter().any(|figure| figure.unit == Unit::Rate(0)) && !extension.is_empty() {
        found.format = found.format.or_else(|| format!("c{extension}").parse().ok());
    }
    // rtl_433 also reads the folders' names.
    if ["cu8", "cs8", "cs16", "cf32"].contains(&extension.as_str()) {
        for folder in path.iter().rev().skip(1) {
            let outer = choose(&self::figures(&folder.to_string_lossy(), false), None, false);
            found.rate_hz = found.rate_hz.or(outer.rate_hz);
            found.center_hz = found.center_hz.or(outer.center_hz);
        }
    }
    found
}

fn format(extension: &str) -> Option<SampleFormat> {
    match extension {
        "cfile" | "complex" => Some(SampleFormat::CF32),
        // URH counts the bits of I and Q together, and a PortaPack those of each.
        "complex16s" | "c8" => Some(SampleFormat::CS8),
        "complex16u" => Some(SampleFormat::CU8),
        "complex32s" | "c16" => Some(SampleFormat::CS16),
        "c32" => "cs32".parse().ok(),
        "complex32u" => "cu16".parse().ok(),
        other => other.parse().ok(),
    }
}

fn format_in(words: &[&str]) -> Option<SampleFormat> {
    let by_part = |pair: &[&str]| match pair {
        ["float32", "iq"] | ["iq", "float32"] => Some(SampleFormat::CF32),
        ["int16", "iq"] | ["iq", "int16"] => Some(SampleFormat::CS16),
        ["int8", "iq"] | ["iq", "int8"] => Some(SampleFormat::CS8),
        ["uint8", "iq"] | ["iq", "uint8"] => Some(SampleFormat::CU8),
        _ => None,
    };
    match words {
        // With several channels, UHD numbers the files.
        ["usrp", "samples", "dat"] | ["usrp", "samples", "00" | "01" | "02" | "03", "dat"] => {
            Some(SampleFormat::CS16)
        }
        // RF Analyzer names the radio, whose own format it stores: `test_HACKRF_915MHz_2MSps.iq`.
        [before @ .., radio @ ("hackrf" | "rtlsdr" | "airspy" | "hydrasdr"), center, rate, "iq"]
            if center.ends_with("hz") && rate.ends_with("sps") && format_in(before).is_none() =>
        {
            Some(match *radio {
                "hackrf" => SampleFormat::CS8,
                "rtlsdr" => SampleFormat::CU8,
                _ => SampleFormat::CS16,
            })
        }
        _ => words.iter().find_map(|word| word.parse().ok()).or_else(|| words.windows(2).find_map(by_part)),
    }
}

/// The names whose figures have no unit.
fn by_position(words: &[&str]) -> Option<Stated> {
    let floats = |rate, center| {
        Some(Stated {
            format: Some(SampleFormat::CF32),
            rate_hz: positive(rate, 0),
            center_hz: positive(center, 0),
        })
    };
    let wav = |center_hz: Option<f64>| center_hz.and(Some(Stated { center_hz, ..Stated::default() }));
    match words {
        // kiwirecorder: `20240131T120000Z_7100000_station_iq.wav`
        [time, center, .., "iq", "wav"] if time.len() == 16 && time.ends_with('z') && is_digits(center) => {
            wav(positive(center, 0))
        }
        // CubicSDR: `915.000_2024-01-31_12-00-00.wav`
        [center, _, _, _, _, _, _, "wav"]
            if center.split_once('.').is_some_and(|(_, khz)| khz.len() == 3) =>
        {
            wav(positive(center, 6))
        }
        _ => (0..words.len()).find_map(|start| match words[start..] {
            ["gqrx", _, _, center, rate, "fc", ..]
            | ["sigdigger", _, _, rate, center, "float32", "iq", ..]
            | ["sigdigger", rate, center, "float32", "iq", ..] => floats(rate, center),
            _ => None,
        }),
    }
}

/// The rate and the centre among a name's figures.
fn choose(figures: &[Figure], format: Option<SampleFormat>, is_rtl_433: bool) -> Stated {
    let first =
        |test: &dyn Fn(&Figure) -> bool| figures.iter().find(|figure| test(figure)).map(|figure| figure.hz);
    // Without a unit, a figure after a key may still be a date or a count.
    let keyed = |key: Key, possible: RangeInclusive<f64>| {
        let is_round =
            |figure: &Figure| figure.unit != Unit::None || figure.is_technical || figure.hz % 100.0 == 0.0;
        first(&|figure| figure.key == Some(key) && possible.contains(&figure.hz) && is_round(figure))
    };
    let is_mega = |figure: &Figure| match figure.unit {
        _ if figure.key.is_some() => false,
        Unit::Prefix(6) => true,
        Unit::Prefix(9) => figure.is_technical || figure.hz % 1e9 != 0.0,
        Unit::SmallM => is_rtl_433 || figure.is_technical || is_in_ism_band(figure.hz),
        Unit::None => figure.is_technical && figure.hz >= 1e5,
        _ => false,
    };
    let is_plain = |figure: &Figure, unit: fn(Unit) -> bool| figure.key.is_none() && unit(figure.unit);
    let is_hertz = |figure: &Figure| is_plain(figure, |unit| matches!(unit, Unit::Hertz(_)));
    let is_kilo = |figure: &Figure| is_plain(figure, |unit| unit == Unit::Prefix(3));
    let is_high = |figure: &Figure| figure.hz > HIGHEST_RATE_HZ;

    let high_center_hz = keyed(Key::Centre, 1e6..=1e12)
        .or_else(|| first(&|figure| is_high(figure) && (is_hertz(figure) || is_mega(figure))))
        .or_else(|| first(&|figure| is_kilo(figure) && figure.hz >= LOWEST_UHF_HZ));
    let mut low = figures.iter().filter(|figure| is_mega(figure) && !is_high(figure));
    let beside_center = match (low.next(), low.next(), high_center_hz) {
        (Some(only), None, Some(_)) if only.is_technical || format.is_some() => Some(only.hz),
        _ => None,
    };
    let rate_hz = keyed(Key::Rate, 1e4..=1e9)
        .or_else(|| first(&|figure| matches!(figure.unit, Unit::Rate(_))))
        .or_else(|| first(&|figure| is_kilo(figure) && figure.hz < LOWEST_UHF_HZ))
        .or(beside_center);
    let is_low_center = |figure: &Figure| match figure.unit {
        Unit::Hertz(prefix) if prefix != 6 => is_hertz(figure),
        _ if figure.is_technical && !is_hertz(figure) => false,
        _ => rate_hz.is_some() && (is_hertz(figure) || is_mega(figure)),
    };
    Stated { format, rate_hz, center_hz: high_center_hz.or_else(|| first(&is_low_center)) }
}

fn is_in_ism_band(hz: f64) -> bool {
    ISM_BANDS_HZ.iter().any(|band| band.contains(&hz))
}

fn is_digits(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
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
