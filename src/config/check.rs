//! Range checks that name the key, its value and what is allowed.

use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;

use super::unit_of;
use crate::error::{Error, Result};
use crate::units::Unit;

pub(super) fn refuse(path: &str, problem: impl Display) -> Error {
    Error::Input(format!("{path}: {problem}"))
}

pub(super) fn within<T: PartialOrd + Debug>(path: &str, value: T, range: RangeInclusive<T>) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    let found = format!("{value:?}");
    // The likely slips: megahertz for hertz, and per cent for a share.
    let hint = match unit_of(path) {
        _ if found.starts_with('-') => String::new(),
        Some(Unit::Hertz | Unit::SampleRate) if value < least => {
            ", as a plain number is in hertz, or write its unit".into()
        }
        Some(Unit::Share)
            if value > most && found.parse().is_ok_and(|share: f64| share > 1.0 && share <= 100.0) =>
        {
            format!(", or write \"{} %\"", found.trim_end_matches(".0"))
        }
        _ => String::new(),
    };
    Err(refuse(path, format!("{found} is out of range; use a value from {least:?} to {most:?}{hint}")))
}

pub(super) fn within_if_set(path: &str, value: Option<f64>, range: RangeInclusive<f64>) -> Result<()> {
    value.map_or(Ok(()), |value| within(path, value, range))
}
