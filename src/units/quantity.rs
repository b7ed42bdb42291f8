//! Quantities as people type them, such as `915M`, `2.4 MS/s`, `30dBm` and `40mAh@3.7V`.

use super::number::Number;
use super::{db_to_ratio, dbm_to_w, w_to_dbm};
use crate::text::excerpt;

/// The unit that a flag or a key is in. A plain number is taken to be in this unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Hertz,
    /// Hertz, which may also be written as samples a second.
    SampleRate,
    Baud,
    Seconds,
    Hours,
    Watts,
    Dbm,
    Joules,
    Metres,
    Degrees,
    Decibels,
    Dbi,
    Dbfs,
    /// A linear power ratio.
    Ratio,
    /// A linear antenna gain.
    AntennaGain,
    /// A part of a whole, from 0 to 1.
    Share,
    Ppm,
}

/// What a symbol measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Frequency,
    SampleRate,
    Baud,
    Time,
    Power,
    Dbm,
    Energy,
    Length,
    Angle,
    Decibels,
    Dbi,
    Dbfs,
    Share,
    Current,
    Charge,
    Voltage,
}

/// How a symbol's figure becomes one in the base unit of its kind.
#[derive(Clone, Copy)]
enum Scale {
    /// Times this, and the symbol takes an SI prefix.
    Prefixed(f64),
    Times(f64),
    Plus(f64),
}

/// Symbols in lower case. Only a prefix's case matters.
const SYMBOLS: [(&str, Kind, Scale); 31] = [
    ("hz hertz", Kind::Frequency, Scale::Prefixed(1.0)),
    ("s/s sps sa/s samples/s", Kind::SampleRate, Scale::Prefixed(1.0)),
    ("bd baud bps bit/s", Kind::Baud, Scale::Prefixed(1.0)),
    ("s sec secs second seconds", Kind::Time, Scale::Prefixed(1.0)),
    ("min mins minute minutes", Kind::Time, Scale::Times(60.0)),
    ("h hr hrs hour hours", Kind::Time, Scale::Times(3600.0)),
    ("d day days", Kind::Time, Scale::Times(86_400.0)),
    ("week weeks", Kind::Time, Scale::Times(604_800.0)),
    ("y yr year years", Kind::Time, Scale::Times(365.25 * 86_400.0)),
    ("w watt watts", Kind::Power, Scale::Prefixed(1.0)),
    ("dbm dbmw", Kind::Dbm, Scale::Plus(0.0)),
    ("dbw", Kind::Dbm, Scale::Plus(30.0)),
    ("j joule joules ws", Kind::Energy, Scale::Prefixed(1.0)),
    ("wh", Kind::Energy, Scale::Prefixed(3600.0)),
    ("m metre metres meter meters", Kind::Length, Scale::Prefixed(1.0)),
    ("cm", Kind::Length, Scale::Times(0.01)),
    ("ft foot feet", Kind::Length, Scale::Times(0.3048)),
    ("in inch inches", Kind::Length, Scale::Times(0.0254)),
    ("° º deg degree degrees", Kind::Angle, Scale::Times(1.0)),
    ("rad radian radians", Kind::Angle, Scale::Prefixed(180.0 / std::f64::consts::PI)),
    ("db", Kind::Decibels, Scale::Plus(0.0)),
    ("dbi", Kind::Dbi, Scale::Plus(0.0)),
    // A half-wave dipole has 2.15 dBi.
    ("dbd", Kind::Dbi, Scale::Plus(2.15)),
    ("dbfs", Kind::Dbfs, Scale::Plus(0.0)),
    ("% percent pct", Kind::Share, Scale::Times(1e-2)),
    ("‰", Kind::Share, Scale::Times(1e-3)),
    ("ppm", Kind::Share, Scale::Times(1e-6)),
    ("ppb", Kind::Share, Scale::Times(1e-9)),
    ("a amp amps", Kind::Current, Scale::Prefixed(1.0)),
    ("ah", Kind::Charge, Scale::Prefixed(3600.0)),
    ("v volt volts", Kind::Voltage, Scale::Prefixed(1.0)),
];

/// Prefixes and their powers of ten. Micro has the micro sign, the Greek letter and `u`.
const PREFIXES: [(&str, i32); 7] = [
    ("p pico", -12),
    ("n nano", -9),
    ("\u{b5} \u{3bc} u U micro", -6),
    ("m milli", -3),
    ("k K kilo", 3),
    ("M mega", 6),
    ("G g giga", 9),
];

/// Why a text is no quantity, as the end of a sentence that starts with the text.
type Problem = String;

impl Unit {
    /// Reads a number, with or without a unit, and converts it to this unit. The error quotes the text, and
    /// gives the remedy.
    pub fn parse(self, text: &str) -> Result<f64, String> {
        let finite = |value: f64| if value.is_finite() { Ok(value) } else { Err("is too large".to_string()) };
        self.convert(text).and_then(finite).map_err(|problem| {
            let remedy = if problem.contains("; ") { String::new() } else { format!("; {}", self.remedy()) };
            format!("\"{}\" {problem}{remedy}", excerpt(text.trim()))
        })
    }

    /// Says how to write a value.
    pub fn remedy(self) -> String {
        let (what, examples) = self.description();
        format!("write {what}, such as {examples}")
    }

    fn description(self) -> (&'static str, &'static str) {
        match self {
            Unit::Hertz => ("a frequency", "915e6, 915M or 10 kHz"),
            Unit::SampleRate => ("a sample rate", "2.4e6, 2.4M or 250 kS/s"),
            Unit::Baud => ("a baud rate", "115200 or 115.2k"),
            Unit::Seconds => ("a time", "0.1 for seconds, 100 ms or 5 min"),
            Unit::Hours => ("a time", "100 for hours, 30 min or 7 days"),
            Unit::Watts => ("a power", "0.5 for watts, 7 mW or 30 dBm"),
            Unit::Dbm => ("a power", "-15 for dBm, or 1 mW"),
            Unit::Joules => ("an energy", "64.8 for joules, 18 mWh or 40mAh@3.7V"),
            Unit::Metres => ("a distance", "2 for metres, or 50 cm"),
            Unit::Degrees => ("an angle", "30 for degrees, or 0.5 rad"),
            Unit::Decibels => ("a ratio in decibels", "6 or 6 dB"),
            Unit::Dbi => ("an antenna gain", "4 dBi, which a plain 4 means too"),
            Unit::Dbfs => ("a level under full scale", "-45 or -45 dBFS"),
            Unit::Ratio => ("a ratio", "4, which is linear, or 6 dB"),
            Unit::AntennaGain => ("an antenna gain", "2.5, which is linear, or 4 dBi"),
            Unit::Share => ("a share", "0.8 or 80 %"),
            Unit::Ppm => ("a clock error", "20 or 20 ppm"),
        }
    }

    /// The kind whose base unit this is, for a prefix that stands alone.
    fn prefixed_kind(self) -> Option<Kind> {
        match self {
            Unit::Hertz | Unit::SampleRate => Some(Kind::Frequency),
            Unit::Baud => Some(Kind::Baud),
            Unit::Seconds => Some(Kind::Time),
            Unit::Watts => Some(Kind::Power),
            Unit::Joules => Some(Kind::Energy),
            _ => None,
        }
    }

    fn convert(self, text: &str) -> Result<f64, Problem> {
        let (text, voltage) = match text.split_once('@').or_else(|| text.split_once(" at ")) {
            Some((text, voltage)) => (text, Some(volts(voltage)?)),
            None => (text, None),
        };
        let (number, symbol) = Number::split(text)?;
        if symbol.is_empty() && voltage.is_none() {
            return Ok(number.scaled(0));
        }
        let (kind, value) = match measure(&number, symbol, self.prefixed_kind())? {
            (Kind::Current, amperes) if self == Unit::Watts => {
                (Kind::Power, amperes * voltage.ok_or("needs a voltage; write one like 2mA@3.3V")?)
            }
            (Kind::Charge, coulombs) if self == Unit::Joules => {
                (Kind::Energy, coulombs * voltage.ok_or("needs a voltage; write one like 40mAh@3.7V")?)
            }
            (Kind::Current | Kind::Charge, _) if voltage.is_some() => {
                return Err(format!("is not {}", self.description().0));
            }
            _ if voltage.is_some() => {
                return Err("has a voltage, which only a current or a charge takes".into());
            }
            measured => measured,
        };
        let converted = match (self, kind) {
            (Unit::Hertz | Unit::SampleRate, Kind::Frequency)
            | (Unit::SampleRate, Kind::SampleRate)
            | (Unit::Baud, Kind::Baud)
            | (Unit::Seconds, Kind::Time)
            | (Unit::Watts, Kind::Power)
            | (Unit::Dbm, Kind::Dbm)
            | (Unit::Joules, Kind::Energy)
            | (Unit::Metres, Kind::Length)
            | (Unit::Degrees, Kind::Angle)
            | (Unit::Decibels | Unit::Dbi | Unit::Dbfs, Kind::Decibels)
            | (Unit::Dbi, Kind::Dbi)
            | (Unit::Dbfs, Kind::Dbfs)
            | (Unit::Share, Kind::Share) => value,
            (Unit::Hours, Kind::Time) => value / 3600.0,
            (Unit::Watts, Kind::Dbm) => dbm_to_w(value),
            (Unit::Dbm, Kind::Power) if value > 0.0 => w_to_dbm(value),
            (Unit::Dbm, Kind::Power) => return Err("has no level in dBm; write a power above zero".into()),
            (Unit::Ratio | Unit::AntennaGain, Kind::Decibels) | (Unit::AntennaGain, Kind::Dbi) => {
                db_to_ratio(value)
            }
            (Unit::Ppm, Kind::Share) => value * 1e6,
            _ => return Err(format!("is {}, not {}", kind.name(), self.description().0)),
        };
        // Fifteen digits drop the conversion's rounding errors, so that 35 % is the same number as 0.35.
        Ok(format!("{converted:.14e}").parse().unwrap_or(converted))
    }
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Kind::Frequency => "a frequency",
            Kind::SampleRate => "a sample rate",
            Kind::Baud => "a baud rate",
            Kind::Time => "a time",
            Kind::Power | Kind::Dbm => "a power",
            Kind::Energy => "an energy",
            Kind::Length => "a distance",
            Kind::Angle => "an angle",
            Kind::Decibels => "a ratio",
            Kind::Dbi => "an antenna gain",
            Kind::Dbfs => "a level under full scale",
            Kind::Share => "a share",
            Kind::Current => "a current",
            Kind::Charge => "a charge",
            Kind::Voltage => "a voltage",
        }
    }
}

fn volts(text: &str) -> Result<f64, Problem> {
    match Number::split(text).and_then(|(number, symbol)| measure(&number, symbol, None)) {
        Ok((Kind::Voltage, volts)) if volts > 0.0 => Ok(volts),
        _ => Err("has no voltage after the @; write one like 3.7V there".into()),
    }
}

fn look_up(symbol: &str) -> Option<(Kind, Scale)> {
    let symbol = symbol.to_lowercase();
    SYMBOLS.iter().find(|entry| entry.0.split(' ').any(|name| name == symbol)).map(|entry| (entry.1, entry.2))
}

/// Whether `symbol` names a unit, with or without a prefix and in any case.
pub fn is_unit(symbol: &str) -> bool {
    look_up(symbol).is_some() || prefixed(symbol, None).is_some()
}

/// A prefix's power of ten, and the kind and the factor of what follows it. `alone` is the kind of a bare prefix.
fn prefixed(symbol: &str, alone: Option<Kind>) -> Option<(i32, Kind, f64)> {
    let mut prefixes =
        PREFIXES.iter().flat_map(|&(names, power)| names.split(' ').map(move |name| (name, power)));
    prefixes.find_map(|(name, power)| match symbol.strip_prefix(name)?.trim_start() {
        "" => Some((power, alone?, 1.0)),
        rest => match look_up(rest)? {
            (kind, Scale::Prefixed(factor)) => Some((power, kind, factor)),
            _ => None,
        },
    })
}

/// The kind of `symbol`, and `number` in that kind's base unit.
fn measure(number: &Number, symbol: &str, alone: Option<Kind>) -> Result<(Kind, f64), Problem> {
    if let Some((kind, scale)) = look_up(symbol).filter(|_| alone.is_none() || !matches!(symbol, "m" | "M")) {
        return Ok(match scale {
            Scale::Prefixed(factor) | Scale::Times(factor) => (kind, number.scaled(0) * factor),
            Scale::Plus(offset) => (kind, number.scaled(0) + offset),
        });
    }
    // Whoever writes these all in lower case means mega.
    let symbol = match symbol {
        "mhz" => "MHz",
        "msps" | "ms/s" => "MS/s",
        other => other,
    };
    let Some((power, kind, factor)) = prefixed(symbol, alone) else {
        return Err(format!("has the unknown unit \"{}\"", excerpt(symbol)));
    };
    // Milli and mega differ only in case. Where one of them is absurd, it is more likely a slip than meant.
    let is_rate = matches!(kind, Kind::Frequency | Kind::SampleRate | Kind::Baud);
    let rest = symbol.get(1..).unwrap_or_default();
    match symbol.chars().next() {
        Some('m') if power == -3 && is_rate => {
            Err(format!("is ambiguous, as m is milli; write {number}M{rest} for mega, or a plain number"))
        }
        Some('m') if rest.is_empty() => Err("is ambiguous, as m may be milli, metres or minutes".into()),
        Some('M') if !is_rate => {
            Err("is ambiguous, as M is mega; write m for milli, or a plain number".to_string())
        }
        _ => Ok((kind, number.scaled(power) * factor)),
    }
}

/// Value parsers for flags: `#[arg(value_parser = units::parse::hertz)]`.
pub mod parse {
    use super::Unit;

    pub fn hertz(text: &str) -> Result<f64, String> {
        Unit::Hertz.parse(text)
    }

    pub fn sample_rate(text: &str) -> Result<f64, String> {
        Unit::SampleRate.parse(text)
    }

    pub fn seconds(text: &str) -> Result<f64, String> {
        Unit::Seconds.parse(text)
    }

    pub fn watts(text: &str) -> Result<f64, String> {
        Unit::Watts.parse(text)
    }

    pub fn metres(text: &str) -> Result<f64, String> {
        Unit::Metres.parse(text)
    }

    pub fn decibels(text: &str) -> Result<f64, String> {
        Unit::Decibels.parse(text)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Unit::{self, *};

    #[test]
    fn a_quantity_is_exactly_the_number_that_one_would_write() {
        for (unit, texts, value) in [
            (Hertz, "915M|915 MHz|915MHZ|0.915 GHz|0.915g|915000k|915e6|+915_000_000|915,000,000", 915e6),
            (Hertz, "915 000 000 Hz|915\u{a0}Mhz|915 megahertz", 915e6),
            (Hertz, "-10k|\u{2212}10 kHz|\u{2013}10KHz", -1e4),
            (SampleRate, "2.4 MS/s|2.4Msps|2,4 MSPS|2M4|2400 kSa/s|2.4MHz", 2.4e6),
            (Baud, "115.2k|115200 baud|115k2", 115_200.0),
            (Seconds, "100ms|100 msec|.1 s|0.1|1e5 us|1e5\u{b5}s|1e5 \u{3bc}s|1e8n", 0.1),
            (Hours, "90 min|1.5h|5400 s|0.0625 days", 1.5),
            (Hertz, "915mhz|915MHZ", 915e6),
            (SampleRate, "2.4msps|2.4 ms/s", 2.4e6),
            (Watts, "30dBm|30 dbm|0 dBW|1 W|1000mw|1e-3 kW", 1.0),
            (Watts, "7 mW|7000uW|2mA@3.5V|0,007 W", 0.007),
            (Dbm, "10 uW|-20 dBm|-50dBW", -20.0),
            (Joules, "40mAh@3.7V|40 mAh at 3.7 V|0.04Ah @ 3700mV|148 mWh|532.8 J", 532.8),
            (Metres, "3.048m|10 ft|304.8 cm|3048mm|120in", 3.048),
            (Degrees, "30°|30 deg", 30.0),
            (Dbi, "4 dBi|4dB|1.85 dBd", 4.0),
            (AntennaGain, "10 dBi|10dB|10", 10.0),
            (Share, "35%|35 %|350000 ppm", 0.35),
            (Ppm, "20ppm|0.002 %", 20.0),
        ] {
            for text in texts.split('|') {
                assert_eq!(unit.parse(text), Ok(value), "{text}");
            }
        }
    }

    #[test]
    fn a_wrong_or_doubtful_quantity_is_refused_with_its_cause() {
        for (unit, text, cause) in [
            (Hertz, "915m", "write 915M for mega"),
            (Hertz, "915mHz", "write 915MHz for mega"),
            (Hertz, "1,000", "write 1000 or 1.000"),
            (Hertz, "2,400 MHz", "write 2400 or 2.400"),
            (Hertz, "1.000.000", "not a number"),
            (Hertz, "2 MS/s", "is a sample rate, not a frequency"),
            (Hertz, "915 MHz!", "unknown unit"),
            (Hertz, "", "not a number"),
            (Hertz, "NaN", "not a number"),
            (Hertz, "1e308 GHz", "too large"),
            (Seconds, "5m", "milli, metres or minutes"),
            (Seconds, "100 MS", "M is mega"),
            (Seconds, "1h30min", "unknown unit"),
            (Watts, "1,5", "write 1.5"),
            (Watts, "7 MW", "M is mega"),
            (Watts, "30 dB", "is a ratio, not a power"),
            (Watts, "100ms", "is a time, not a power"),
            (Watts, "1W@3V", "has a voltage"),
            (Watts, "40mAh@3V", "is not a power"),
            (Dbm, "0 W", "above zero"),
            (Decibels, "30 dBm", "is a power, not a ratio"),
            (Decibels, "3k", "unknown unit"),
            (Ratio, "3 dBi", "is an antenna gain"),
            (Joules, "40 mAh", "needs a voltage"),
            (Joules, "40mAh@3.7", "no voltage after"),
        ] {
            let refusal = unit.parse(text).unwrap_err();
            assert!(refusal.contains(cause) && refusal.contains("; write"), "{refusal}");
        }
    }

    proptest! {
        #[test]
        fn a_plain_number_is_read_as_rust_reads_it(value in proptest::num::f64::NORMAL) {
            prop_assert_eq!(Watts.parse(&format!("{value:e}")), Ok(value));
            prop_assert_eq!(Hertz.parse(&value.to_string()), Ok(value));
        }

        #[test]
        fn no_text_panics_or_gives_an_infinity(text in "[-+−0-9.,_ eE]{0,9}[ mMkµ@VAhzWdB°%s/]{0,7}") {
            for unit in [Hertz, Seconds, Watts, Dbm, Joules, Ratio] {
                prop_assert!(Unit::parse(unit, &text).map_or(true, f64::is_finite));
            }
        }
    }
}
