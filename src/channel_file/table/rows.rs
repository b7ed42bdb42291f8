//! Reads the rows under a table's header.

use std::cmp::Ordering;
use std::collections::HashMap;

use csv::StringRecord;
use wptd_control::Complex64;

use super::header::{Column, ColumnRole, TableHeader, fields, reader};
use crate::channel_file::text::{Numbers, from_decibels};
use crate::channel_file::{flaw, invalid, listed};
use crate::error::Result;
use crate::text::excerpt;

const MAX_ROW_BYTES: usize = 1 << 20;
const MAX_DEVICES: usize = 1 << 16;

pub(super) struct TableRow {
    /// The time, the device, the antenna and the frequency. A device stands for its place in [`Rows::devices`].
    pub key: [f64; 4],
    pub gain: Complex64,
    pub line: usize,
}

#[derive(Default)]
pub(super) struct Rows {
    pub rows: Vec<TableRow>,
    /// What the device column holds, in order of first appearance.
    pub devices: Vec<String>,
    pub absolute: Option<bool>,
    places: HashMap<String, usize>,
    numbers: Numbers,
}

/// Sorts by key, and then by line. No number in a key is NaN.
pub(super) fn sort(rows: &mut [TableRow]) {
    rows.sort_unstable_by(|a, b| {
        a.key.partial_cmp(&b.key).unwrap_or(Ordering::Equal).then(a.line.cmp(&b.line))
    });
}

/// The first two of the sorted `rows` that have the same key.
pub(super) fn repeat(rows: &[TableRow]) -> Option<&[TableRow]> {
    rows.windows(2).find(|pair| pair[0].key == pair[1].key)
}

impl Rows {
    /// Stops early at rows that [`repeat`], as short ones would take many times the file's size.
    pub fn read(text: &str, header: &TableHeader) -> Result<Rows> {
        let body = text.splitn(header.line + 1, '\n').nth(header.line).unwrap_or_default();
        if let Some(index) =
            body.lines().position(|line| line.len() > MAX_ROW_BYTES && !line.starts_with('#'))
        {
            let line = header.line + index + 1;
            return Err(invalid(format!(
                "line {line} is over the limit of 1 MiB; write one gain in each row"
            )));
        }
        let (mut input, mut record, mut rows) =
            (reader(body, header.delimiter), StringRecord::new(), Rows::default());
        while input.read_record(&mut record).map_err(|error| invalid(excerpt(&error.to_string())))? {
            // The reader has just passed the row's line feed, unless the file ends without one.
            let end = input.position();
            let has_feed = body.as_bytes()[..end.byte() as usize].ends_with(b"\n");
            let line = header.line + end.line() as usize - usize::from(has_feed);
            let cells = || fields(&record, header.delimiter);
            if cells().all(str::is_empty) || cells().eq(header.names.iter().map(String::as_str)) {
                continue;
            }
            if cells().skip(header.names.len()).any(|cell| !cell.is_empty()) {
                return Err(invalid(format!(
                    "line {line}: the row has more cells than the header's {}; quote a cell that holds the delimiter",
                    header.names.len()
                )));
            }
            let cells: Vec<&str> = cells().take(header.names.len()).collect();
            rows.add(header, &cells, line).map_err(|error| error.at(format_args!("line {line}")))?;
            if rows.devices.len() > MAX_DEVICES {
                return Err(invalid(format!(
                    "line {line}: the table is over the limit of {MAX_DEVICES} devices; keep fewer"
                )));
            }
            if rows.rows.len().is_power_of_two() {
                sort(&mut rows.rows);
                if repeat(&rows.rows).is_some() {
                    break;
                }
            }
        }
        Ok(rows)
    }

    fn add(&mut self, header: &TableHeader, cells: &[&str], line: usize) -> Result<()> {
        let cell = |role| header.column(role).map(|column| filled(column, cells)).transpose();
        let mut number = |role, parse: fn(&mut Numbers, &str) -> Result<f64>| -> Result<Option<f64>> {
            let Some((column, written)) = cell(role)? else { return Ok(None) };
            let number = parse(&mut self.numbers, written).map_err(|error| error.at(&column.name))?;
            Ok(Some(number * column.scale))
        };
        let mut key = |role| number(role, Numbers::parse_finite);
        let (time_s, antenna, hz) = (
            key(ColumnRole::Time)?,
            key(ColumnRole::Antenna)?,
            key(ColumnRole::Frequency)?.or(key(ColumnRole::Offset)?),
        );
        let mut part = |role| number(role, Numbers::parse).map(Option::unwrap_or_default);
        let gain = if let Some((column, written)) = cell(ColumnRole::Complex)? {
            written.trim_matches(['(', ')']).parse().map_err(|_| {
                invalid(format!(
                    "{}: \"{}\" is not a complex number; write one as in 0.5-1j",
                    column.name,
                    excerpt(written)
                ))
            })?
        } else if header.column(ColumnRole::Real).is_some() {
            Complex64::new(part(ColumnRole::Real)?, part(ColumnRole::Imaginary)?)
        } else {
            from_decibels(part(ColumnRole::Decibels)?, part(ColumnRole::Phase)?)
        };
        if let Some(problem) = flaw(gain) {
            return Err(invalid(format!("the gain {problem}")));
        }
        if let Some((column, written)) = cell(ColumnRole::Absolute)? {
            self.set_absolute(written).map_err(|error| error.at(&column.name))?;
        }
        let device = cell(ColumnRole::Device)?.map(|(_, label)| self.place_of(label) as f64);
        self.rows.push(TableRow {
            key: [time_s, device, antenna, hz].map(Option::unwrap_or_default),
            gain,
            line,
        });
        Ok(())
    }

    fn place_of(&mut self, device: &str) -> usize {
        self.places.get(device).copied().unwrap_or_else(|| {
            self.places.insert(device.into(), self.devices.len());
            self.devices.push(device.into());
            self.devices.len() - 1
        })
    }

    fn set_absolute(&mut self, written: &str) -> Result<()> {
        let absolute = match (written.to_lowercase().as_str(), self.numbers.parse(written)) {
            ("true" | "yes", _) | (_, Ok(1.0)) => true,
            ("false" | "no", _) | (_, Ok(0.0)) => false,
            _ => {
                return Err(invalid(format!(
                    "\"{}\" is neither true nor false; write 1 or 0",
                    excerpt(written)
                )));
            }
        };
        if *self.absolute.get_or_insert(absolute) != absolute {
            return Err(invalid("it differs from the rows above; give every row the same value"));
        }
        Ok(())
    }
}

fn filled<'a, 'b>(column: &'a Column, cells: &[&'b str]) -> Result<(&'a Column, &'b str)> {
    match cells.get(column.index) {
        Some(cell) if !cell.is_empty() => Ok((column, cell)),
        None => Err(invalid(format!(
            "the row {} ends before {}; complete it, or delete it",
            listed(cells),
            column.name
        ))),
        _ => Err(invalid(format!(
            "{} is empty, as NaN is saved; fill in or drop what was not measured",
            column.name
        ))),
    }
}
