//! Range checks that name the key, its value and what is allowed.

use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;

use crate::error::{Error, Result};

pub(super) fn refuse(path: &str, problem: impl Display) -> Error {
    Error::Input(format!("{path}: {problem}"))
}

pub(super) fn within<T: PartialOrd + Debug>(path: &str, value: T, range: RangeInclusive<T>) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(refuse(path, format!("{value:?} is out of range; use a value from {least:?} to {most:?}")))
}

pub(super) fn within_if_set(path: &str, value: Option<f64>, range: RangeInclusive<f64>) -> Result<()> {
    value.map_or(Ok(()), |value| within(path, value, range))
}
