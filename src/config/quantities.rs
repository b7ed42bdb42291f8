//! Which keys take a quantity, and in which unit.

use crate::units::Unit;

/// Of a point in a harvester's table.
pub(super) const POINT_UNITS: [Unit; 2] = [Unit::Dbm, Unit::Share];

/// The unit of a key, which may be a dotted path. Most keys end in theirs.
pub fn unit_of(key: &str) -> Option<Unit> {
    let key = key.rsplit('.').next()?;
    Some(match (key, key.rsplit('_').next()?) {
        ("node_antenna_gain" | "device_antenna_gain", _) => Unit::AntennaGain,
        ("rician_k", _) => Unit::Ratio,
        ("loss" | "clock_error", _) | (_, "share" | "charge") => Unit::Share,
        ("rate_hz" | "sample_rate_hz", _) => Unit::SampleRate,
        (_, "hz") => Unit::Hertz,
        (_, "baud") => Unit::Baud,
        (_, "s") => Unit::Seconds,
        (_, "h") => Unit::Hours,
        (_, "w") => Unit::Watts,
        (_, "dbm") => Unit::Dbm,
        (_, "j") => Unit::Joules,
        (_, "m") => Unit::Metres,
        (_, "deg") => Unit::Degrees,
        (_, "db") => Unit::Decibels,
        (_, "dbi") => Unit::Dbi,
        (_, "dbfs") => Unit::Dbfs,
        (_, "ppm") => Unit::Ppm,
        _ => return None,
    })
}
