//! The frequencies and rates in a file's name, such as `915M`, `2,4Msps`, `914M8` and `fs2e6`.

use super::{HIGHEST_RATE_HZ, LOWEST_UHF_HZ, SampleFormat, is_in_ism_band};

/// What stands before a figure, and says what it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Key {
    Rate,
    Centre,
    /// A bandwidth or the like.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    /// `Hz` to `GHz`.
    Hertz(u8),
    /// `sps` to `Gsps`.
    Rate(u8),
    /// A prefix alone.
    Prefix(u8),
    /// A small `m`, which may be metres.
    SmallM,
    None,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Figure {
    /// Positive and finite.
    pub hz: f64,
    pub key: Option<Key>,
    pub unit: Unit,
    /// Whether it is written like `2M4` or `2.4e6`, which no count or distance is.
    pub is_technical: bool,
}

/// `underscores_are_points` holds for a name that parts its fields with `-` alone.
pub(super) fn figures(name: &str, underscores_are_points: bool) -> Vec<Figure> {
    let (mut found, mut rest) = (Vec::new(), name);
    // The last word if it was a key, and whether it was a figure.
    let (mut key_before, mut follows_figure) = (None, false);
    while let Some(start) = rest.find(|c: char| c.is_ascii_alphanumeric()) {
        let starts_field = rest[..start].ends_with('-');
        let (letters, figure) = split(&rest[start..], u8::is_ascii_alphabetic);
        let is_format = split(&rest[start..], u8::is_ascii_alphanumeric).0.parse::<SampleFormat>().is_ok();
        let key = if letters.is_empty() { key_before } else { key(letters).filter(|_| !is_format) };
        let place = Place { is_field: underscores_are_points && starts_field, follows_figure };
        let parsed = (letters.is_empty() || key.is_some()).then(|| parse(figure, key, place)).flatten();
        // A key of one letter starts many other words.
        let parsed = parsed
            .filter(|(figure, _)| letters.len() != 1 || figure.is_technical || figure.unit != Unit::None);
        follows_figure = parsed.is_some_and(|(figure, _)| figure.unit != Unit::None);
        key_before = key.filter(|_| letters.len() > 1 && !figure.starts_with(|c: char| c.is_ascii_digit()));
        found.extend(parsed.map(|(figure, _)| figure));
        rest = parsed.map_or_else(|| after_word(figure), |(_, rest)| rest);
    }
    found
}

#[derive(Clone, Copy)]
struct Place {
    /// At the start of a field in which `_` is the decimal point.
    is_field: bool,
    follows_figure: bool,
}

fn key(letters: &str) -> Option<Key> {
    match letters.to_ascii_lowercase().as_str() {
        "s" | "fs" | "sr" | "rate" | "srate" | "samprate" | "samplerate" => Some(Key::Rate),
        "f" | "fc" | "cf" | "freq" | "frequency" | "center" | "centre" => Some(Key::Centre),
        "bw" | "bandwidth" | "span" | "offset" => Some(Key::Other),
        _ => None,
    }
}

/// The figure that `text` starts with, and what follows it.
fn parse(text: &str, key: Option<Key>, place: Place) -> Option<(Figure, &str)> {
    let (whole, rest) = split(text, u8::is_ascii_digit);
    if whole.is_empty() {
        return None;
    }
    let read = |digits: &str, rest| with_unit(digits, rest, key);
    let (decimals, after) = rest.get(1..).map_or(("", ""), |rest| split(rest, u8::is_ascii_digit));
    let decimal = || read(&format!("{whole}.{decimals}"), after);
    let is_short = whole.len() <= 4 && (whole == "0" || !whole.starts_with('0'));
    let joined = match rest.bytes().next() {
        _ if decimals.is_empty() => None,
        Some(b'.') => return decimal(),
        Some(b'p' | b'P') if is_short => decimal(),
        Some(b',') if is_short => thousands(whole, rest, key)
            .or_else(|| decimal().filter(|(figure, _)| !is_after_a_count(whole, decimals, figure.unit))),
        Some(b'_') if is_short && whole.len() <= 3 => {
            decimal().filter(|(figure, _)| place.is_field || is_point(whole, decimals, figure, place))
        }
        Some(prefix @ (b'k' | b'K' | b'm' | b'M' | b'g' | b'G')) if is_short => {
            let moved = format!("{}{after}", char::from(prefix));
            let figure = with_unit(&format!("{whole}.{decimals}"), &moved, key);
            let figure = figure.map(|(figure, rest)| (Figure { is_technical: true, ..figure }, rest.len()));
            figure.and_then(|(figure, left)| Some((figure, after.get(after.len().checked_sub(left)?..)?)))
        }
        _ => None,
    };
    joined
        .filter(|(figure, _)| figure.unit != Unit::None || figure.is_technical)
        .or_else(|| read(whole, rest))
}

/// `2,400,000sps` and `2,048ksps`. Before a larger prefix, one comma is a decimal comma.
fn thousands<'a>(first: &str, mut rest: &'a str, key: Option<Key>) -> Option<(Figure, &'a str)> {
    let mut digits = first.to_owned();
    while let Some((group, after)) = rest.strip_prefix(',').map(|rest| split(rest, u8::is_ascii_digit))
        && group.len() == 3
    {
        digits += group;
        rest = after;
    }
    let is_small = |unit| matches!(unit, Unit::Hertz(..=3) | Unit::Rate(..=3) | Unit::Prefix(..=3));
    with_unit(&digits, rest, key).filter(|(figure, _)| digits != first && is_small(figure.unit))
}

/// Whether a comma only parts two fields, as in `2024-01-31,915MHz`.
fn is_after_a_count(whole: &str, decimals: &str, unit: Unit) -> bool {
    unit == Unit::Hertz(6) && whole.len() <= 2 && decimals.len() >= 3 && decimals >= "300"
}

/// Whether an underscore is a decimal point, as in `433_92MHz`, and not as in `take_1_915MHz`.
fn is_point(whole: &str, decimals: &str, figure: &Figure, place: Place) -> bool {
    match figure.unit {
        Unit::Hertz(6 | 9) => {
            is_in_ism_band(figure.hz) && !decimals.parse().is_ok_and(|mhz: f64| is_in_ism_band(mhz * 1e6))
        }
        Unit::Rate(6) if whole.len() <= 2 => {
            let is_usual = place.follows_figure && [2.4e6, 2.5e6, 2.56e6, 3.2e6, 12.5e6].contains(&figure.hz);
            is_usual
                || decimals.starts_with('0')
                || decimals.parse().is_ok_and(|rate: f64| rate * 1e6 > HIGHEST_RATE_HZ)
        }
        _ => false,
    }
}

/// The figure of these `digits`, with the exponent and the unit that `rest` starts with.
fn with_unit<'a>(digits: &str, rest: &'a str, key: Option<Key>) -> Option<(Figure, &'a str)> {
    let exponent = rest
        .strip_prefix(['e', 'E'])
        .map(|rest| split(rest.strip_prefix('+').unwrap_or(rest), u8::is_ascii_digit));
    let exponent = exponent
        .and_then(|(power, rest)| Some((power.parse::<u8>().ok().filter(|power| *power <= 10)?, rest)));
    let (power, rest) = exponent.unwrap_or((0, rest));
    let (letters, after) = split(rest, u8::is_ascii_alphabetic);
    // A whole unit may stand apart, as in `915 MHz`.
    let apart = rest.strip_prefix([' ', '_', '-']).map(|rest| split(rest, u8::is_ascii_alphabetic));
    let (unit, after) = match apart.map(|(letters, after)| (unit(letters), after)) {
        Some((Some(unit @ (Unit::Hertz(_) | Unit::Rate(_))), after)) => (unit, after),
        _ => (unit(letters)?, after),
    };
    let prefix = match unit {
        Unit::Hertz(prefix) | Unit::Rate(prefix) => prefix,
        _ if after.starts_with(|c: char| c.is_ascii_digit()) => return None,
        Unit::Prefix(prefix) => prefix,
        Unit::SmallM => 6,
        Unit::None => 0,
    };
    let hz = super::positive(digits, power + prefix)?;
    // The word before a figure may mean something else, as in `high_rate_915MHz`.
    let key = key.filter(|key| match (key, unit) {
        (Key::Centre, Unit::Rate(_)) => false,
        (Key::Centre, Unit::Prefix(3)) => hz > HIGHEST_RATE_HZ,
        (Key::Centre, _) => true,
        (Key::Rate | Key::Other, _) => hz < LOWEST_UHF_HZ,
    });
    Some((Figure { hz, key, unit, is_technical: exponent.is_some() }, after))
}

fn unit(letters: &str) -> Option<Unit> {
    let lower = letters.to_ascii_lowercase();
    let (prefix, stem) = match lower.split_at_checked(1) {
        Some(("k", stem)) => (3, stem),
        Some(("m", stem)) => (6, stem),
        Some(("g", stem)) => (9, stem),
        _ => (0, lower.as_str()),
    };
    match (prefix, stem) {
        (0, "") => Some(Unit::None),
        _ if letters == "m" => Some(Unit::SmallM),
        (_, "") => Some(Unit::Prefix(prefix)),
        (_, "hz") => Some(Unit::Hertz(prefix)),
        (_, "sps") | (3.., "ss" | "sa" | "sas") => Some(Unit::Rate(prefix)),
        // `ms` is a time.
        _ if matches!(letters, "MS" | "kS" | "Ms") => Some(Unit::Rate(prefix)),
        _ => None,
    }
}

/// Parts `text` after the bytes that pass `test`, which only ASCII does.
fn split(text: &str, test: fn(&u8) -> bool) -> (&str, &str) {
    text.split_at(text.bytes().take_while(test).count())
}

/// What follows the letters and digits that `text` starts with, and any decimals of theirs.
fn after_word(text: &str) -> &str {
    let (word, rest) = split(text, u8::is_ascii_alphanumeric);
    let is_digit = |c: char| c.is_ascii_digit();
    match rest.strip_prefix('.').filter(|decimals| word.ends_with(is_digit) && decimals.starts_with(is_digit))
    {
        Some(decimals) => split(decimals, u8::is_ascii_alphanumeric).1,
        None => rest,
    }
}
