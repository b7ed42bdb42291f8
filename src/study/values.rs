//! The lists of `--values` and `--powers`: plain values, quantities with units, and ranges.

use serde_json::Value;

use super::caption::rounded;
use super::plan::{MAX_POINTS, distinct, too_many_points};
use crate::config::unit_of;
use crate::error::{Error, Result};
use crate::text::{excerpt, parse_json};
use crate::units::{Unit, db_to_ratio};

const RANGE_FORM: &str = "write a range as FROM..TO:STEP, as in 0.1..0.5:0.1, or as FROM..TO:xFACTOR";
/// A range's values are rounded to this many digits, so that 0.1 + 0.2 is 0.3.
const DIGITS: usize = 12;

/// The values that `flag` lists for the config's `key`. Quantities come back as numbers in the key's unit.
pub(super) fn parse(flag: &str, key: &str, written: &str) -> Result<Vec<String>> {
    let unit = unit_of(key);
    // Values that are JSON may hold commas of their own.
    let items: Vec<String> = match parse_json(&format!("[{written}]")) {
        Ok(Some(Value::Array(items))) => items.iter().map(Value::to_string).collect(),
        _ => written.split(',').map(|item| item.trim().to_owned()).collect(),
    };
    let mut values = Vec::new();
    for item in &items {
        let bare = item.trim_matches('"');
        let refuse = |problem: String| Error::Input(format!("{flag}: {problem}"));
        if is_range(item) {
            let range =
                range(item, unit).map_err(|problem| refuse(format!("{}: {problem}", excerpt(item))))?;
            values.extend(range.iter().map(f64::to_string));
        } else if item.matches(':').count() == 2 && item.split(':').all(is_numeric) {
            // MATLAB puts the step in the middle, and Python at the end.
            return Err(refuse(format!("{} may be read in two ways; {RANGE_FORM}", excerpt(item))));
        } else if let Some(unit) = unit.filter(|_| is_numeric(bare) && item.parse::<f64>().is_err()) {
            values.push(unit.parse(bare).map_err(refuse)?.to_string());
        } else {
            values.push(item.clone());
        }
        if values.len() > MAX_POINTS {
            values = distinct(values.into_iter());
        }
        if values.len() > MAX_POINTS {
            return Err(too_many_points());
        }
    }
    if let [earlier @ .., last] = &items[..]
        && unit.is_some()
        && !symbol(last).is_empty()
        && earlier.iter().all(|item| item.parse::<f64>().is_ok())
        && let Some(first) = earlier.iter().find(|item| item.parse() != Ok(0.0))
    {
        tracing::warn!(
            "{flag}: only {} has a unit, so {first} is in the unit of {}; give each value its unit",
            excerpt(last),
            excerpt(key)
        );
    }
    if values.is_empty() {
        return Err(Error::Input(format!("{flag} is empty; list values with commas between them")));
    }
    Ok(distinct(values.into_iter()))
}

fn is_numeric(text: &str) -> bool {
    let digits = text.trim().trim_start_matches(['-', '+', '\u{2212}']);
    digits.strip_prefix('.').unwrap_or(digits).starts_with(|c: char| c.is_ascii_digit())
}

fn is_range(item: &str) -> bool {
    item.split_once("..").is_some_and(|(from, rest)| is_numeric(from) && is_numeric(rest))
}

/// What follows the number in a quantity.
fn symbol(text: &str) -> &str {
    let text = text.trim();
    let mut ends = (1..=text.len().min(40)).rev().filter(|&end| text.is_char_boundary(end));
    ends.find(|&end| text[..end].parse::<f64>().is_ok()).map_or("", |end| text[end..].trim())
}

/// Both ends are included. The start and the step take the unit of the end, if they have none.
fn range(item: &str, unit: Option<Unit>) -> std::result::Result<Vec<f64>, String> {
    let (ends, step) = item.split_once(':').map_or((item, None), |(ends, step)| (ends, Some(step.trim())));
    let (from, to) = ends.split_once("..").filter(|(_, to)| !to.starts_with('.')).ok_or(RANGE_FORM)?;
    if symbol(to).is_empty() && !symbol(from).is_empty() {
        return Err("the end of the range has no unit; give it one, as in 1..5mW:1".into());
    }
    let with_symbol = |text: &str| format!("{text}{}", if symbol(text).is_empty() { symbol(to) } else { "" });
    let plain = |text: &str| {
        let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| format!("\"{}\" is not a plain number; {RANGE_FORM}", excerpt(text)))
    };
    let quantity = |text: &str| unit.map_or_else(|| plain(text), |unit| unit.parse(text));
    let (first, last) = (quantity(&with_symbol(from))?, quantity(to)?);
    let step = match step {
        Some(step) => step,
        None if [from, to].iter().all(|end| end.trim().parse::<i64>().is_ok()) => "1",
        None => return Err(format!("the step is missing; {RANGE_FORM}")),
    };
    let factor = step.strip_prefix(['x', 'X', '*']).map(plain).transpose()?;
    let step = with_symbol(step);
    let is_in_db = symbol(&step).to_lowercase().starts_with("db");
    let step_db = || plain(step.trim().trim_end_matches(symbol(&step)));
    let factor = match unit {
        Some(Unit::Watts | Unit::Ratio | Unit::AntennaGain) if factor.is_none() && is_in_db => {
            Some(db_to_ratio(step_db()?))
        }
        _ => factor,
    };
    match factor {
        Some(factor) if factor > 0.0 && first > 0.0 && last > 0.0 => {
            let logarithms = steps(first.ln(), last.ln(), factor.ln())?;
            Ok(logarithms.map(|logarithm| rounded(logarithm.exp(), DIGITS)).collect())
        }
        Some(_) => Err("a factor, or a step in dB, needs numbers above zero".into()),
        None => {
            let is_level = matches!(unit, Some(Unit::Dbm | Unit::Dbi | Unit::Dbfs));
            let step = match (is_level, is_in_db || symbol(&step).is_empty()) {
                (true, true) => step_db()?,
                (true, false) => return Err("this key is a level; give the step in dB".into()),
                (false, _) => quantity(&step)?,
            };
            let tidy =
                |value: f64| if value.abs() < 1e-9 * step.abs() { 0.0 } else { rounded(value, DIGITS) };
            Ok(steps(first, last, step)?.map(tidy).collect())
        }
    }
}

/// From `first` towards `last`, whatever the sign of `step`.
fn steps(first: f64, last: f64, step: f64) -> std::result::Result<impl Iterator<Item = f64>, String> {
    let count = ((last - first) / step).abs() + 1e-9;
    if step == 0.0 || count >= MAX_POINTS as f64 {
        return Err(format!("the range has more than {MAX_POINTS} values; take a longer step"));
    }
    if count < 1.0 && first != last {
        return Err(format!("the step is longer than the range; {RANGE_FORM}"));
    }
    Ok((0..=count as usize).map(move |index| first + index as f64 * step.copysign(last - first)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn lists_and_ranges_come_in_the_unit_of_their_key() {
        for (key, written, values) in [
            ("policy.c1", "0.1..0.5:0.1", "0.1 0.2 0.3 0.4 0.5"),
            ("policy.c1", "0, 1..8:x2, 8", "0 1 2 4 8"),
            ("policy.c1", "0.3..-0.1:0.1", "0.3 0.2 0.1 0 -0.1"),
            ("policy.c1", "0..1:0.4", "0 0.4 0.8"),
            ("air.subchannels", "8..10", "8 9 10"),
            ("power.total_w", "30dBm, 7 mW,2", "1 0.007 2"),
            ("power.total_w", "10..30dBm:10", "0.01 0.1 1"),
            ("power.total_w", "-10dBm..1W:20dB", "0.0001 0.01 1"),
            ("power.total_w", "500mW..1.5W:500mW", "0.5 1 1.5"),
            ("devices.b.simulated.load_w", "1..3mW:1", "0.001 0.002 0.003"),
            ("devices[0].simulated.charge", "20..60%:20", "0.2 0.4 0.6"),
            ("air.block_s", r#""100ms",1"#, "0.1 1"),
            ("power.subchannel_cap_w", "null,100mW", "null 0.1"),
            ("radio.tx_full_scale_dbm", "1mW..10mW:5dB", "0 5 10"),
            ("simulation.channel.file", "../a.npz,2..b.npz", "../a.npz 2..b.npz"),
            ("air.pilot_counts", r#"{"low":2,"high":0},{}"#, r#"{"low":2,"high":0} {}"#),
        ] {
            assert_eq!(parse("--values", key, written).unwrap().join(" "), values);
        }
    }

    #[test]
    fn a_doubtful_list_is_refused_with_its_cause() {
        for (written, cause) in [
            ("0:0.1:1", "FROM..TO:STEP"),
            ("0.1..0.5", "step is missing"),
            ("0...5:1", "FROM..TO:STEP"),
            ("0..1:11", "longer than the range"),
            ("0..1:0", "more than 2000"),
            ("1..2:x1", "more than 2000"),
            ("0..1e300:1", "more than 2000"),
            ("0..1500,1501..3000", "up to 2000"),
            ("0..8:x2", "above zero"),
            ("1mW..5:1", "has no unit"),
            ("100ms", "is a time, not a power"),
            ("", "is empty"),
        ] {
            let refusal = parse("--values", "power.total_w", written).unwrap_err().to_string();
            assert!(refusal.contains(cause), "{written}: {refusal}");
        }
    }

    proptest! {
        #[test]
        fn a_decimal_range_has_the_values_that_one_would_write(first in -99..99, step in 1..30, count in 1..40) {
            let tenths = |tenths: i32| (f64::from(tenths) / 10.0).to_string();
            let written = format!("{}..{}:{}", tenths(first), tenths(first + step * count), tenths(step));
            let expected: Vec<String> = (0..=count).map(|index| tenths(first + step * index)).collect();
            prop_assert_eq!(parse("--values", "policy.c1", &written).unwrap(), expected);
        }

        #[test]
        fn no_text_panics(written in "[-0-9.eµ]{0,4}(mW|dBm)?(\\.\\.)?[-0-9.e]{0,4}(mW|dBm)?:?[-x0-9.µ]{0,3}(dB)?") {
            for key in ["power.total_w", "policy.c1", "radio.tx_full_scale_dbm"] {
                prop_assert!(parse("--values", key, &written).map_or(true, |values| !values.is_empty()));
            }
        }
    }
}
