//! CSV: a table with one gain in each row, and the rows in any order.

mod header;
mod rows;

use header::{ColumnRole, TableHeader};
use rows::{Rows, TableRow};

use super::{ChannelFile, Labels, invalid, listed};
use crate::error::Result;

/// How far a snapshot's time may lie from an even grid, in intervals.
const TIME_TOLERANCE: f64 = 0.05;

pub(super) fn parse(text: &str) -> Result<ChannelFile> {
    let mut header = TableHeader::find(text)?;
    header.unused.extend(commented_rows(text, &header));
    let Rows { mut rows, devices, absolute, .. } = Rows::read(text, &header)?;
    if rows.is_empty() {
        return Err(invalid("the table has no rows under its header; save it again"));
    }
    let numbers: Option<Vec<f64>> =
        devices.iter().map(|label| label.replace(',', ".").parse().ok()).collect();
    let labels = match numbers {
        Some(numbers) => {
            rows.iter_mut()
                .for_each(|row| row.key[1] = numbers.get(row.key[1] as usize).map_or(0.0, |n| n + 0.0));
            Labels::Order
        }
        None => Labels::Names(devices),
    };
    let axes: [Vec<f64>; 4] = std::array::from_fn(|axis| distinct(rows.iter().map(|row| row.key[axis])));
    let [times_s, devices, antennas, frequencies_hz] = &axes;
    rows::sort(&mut rows);
    // After a repeat, the later rows may not have been read.
    if rows::repeat(&rows).is_none() {
        refuse_gaps("device", devices)?;
        refuse_gaps("antenna", antennas)?;
    }
    refuse_incomplete(&rows, &axes, &header, &labels)?;
    if antennas.len() > 1
        && header.column(ColumnRole::Decibels).is_some()
        && header.column(ColumnRole::Phase).is_none()
    {
        return Err(invalid("several antennas need their phases; add the column phase_deg"));
    }
    let centred = header.column(ColumnRole::Offset).is_some();
    Ok(ChannelFile {
        snapshots: times_s.len(),
        devices: devices.len(),
        antennas: antennas.len(),
        labels,
        band_hz: band_hz(frequencies_hz, centred),
        frequencies_hz: frequencies_hz.clone(),
        centred,
        interval_s: interval_s(times_s)?,
        absolute: absolute.unwrap_or(false),
        gains: rows.iter().map(|row| row.gain).collect(),
        unused: header.unused,
    })
}

/// A spreadsheet's `#N/A` in the first column makes a row look like a comment.
fn commented_rows(text: &str, header: &TableHeader) -> Option<String> {
    let is_row = |line: &&str| {
        line.starts_with('#') && line.split(char::from(header.delimiter)).count() == header.names.len()
    };
    let rows: Vec<&str> = text.lines().skip(header.line).filter(is_row).collect();
    (!rows.is_empty()).then(|| format!("the comments {}", listed(&rows)))
}

/// Offsets are subchannels, as in an `.npz` file, so each stands for half a step to either side.
fn band_hz(frequencies_hz: &[f64], centred: bool) -> [f64; 2] {
    let (last, inward) = (frequencies_hz.len() - 1, usize::from(centred && frequencies_hz.len() > 1));
    let edge_hz = |outer_hz: f64, inner_hz: f64| outer_hz + (outer_hz - inner_hz) / 2.0;
    [
        edge_hz(frequencies_hz[0], frequencies_hz[inward]),
        edge_hz(frequencies_hz[last], frequencies_hz[last - inward]),
    ]
}

/// Ascending.
fn distinct(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values.dedup();
    values.shrink_to_fit();
    values
}

/// A missing number would shift all the later ones onto the wrong device or antenna.
fn refuse_gaps(axis: &str, numbers: &[f64]) -> Result<()> {
    let first = if numbers[0] == 0.0 { 0.0 } else { 1.0 };
    match (0..).map(|place| first + f64::from(place)).zip(numbers).find(|(due, number)| due != *number) {
        Some((due, number)) if numbers.len() > 1 || !number.is_finite() => Err(invalid(format!(
            "the table has {axis} {number:?} where {axis} {due} is due; number them without gaps, from 0 or from 1"
        ))),
        _ => Ok(()),
    }
}

/// The sorted `rows` must hold each combination of the `axes` once.
fn refuse_incomplete(
    rows: &[TableRow],
    axes: &[Vec<f64>; 4],
    header: &TableHeader,
    labels: &Labels,
) -> Result<()> {
    let shown = |[time_s, device, antenna, hz]: [f64; 4]| {
        let device = match labels {
            Labels::Names(names) => listed(&names[device as usize..][..1]),
            _ => device.to_string(),
        };
        let parts = [
            (ColumnRole::Time, format!("{time_s} s")),
            (ColumnRole::Device, format!("device {device}")),
            (ColumnRole::Antenna, format!("antenna {antenna}")),
        ];
        let stated = parts.into_iter().filter(|(role, _)| header.column(*role).is_some());
        stated.map(|(_, part)| part + ", ").collect::<String>() + &format!("{} Hz", (hz * 1e3).round() / 1e3)
    };
    let unused: String = header.unused.iter().map(|unused| format!(" ({unused} are not used)")).collect();
    if let Some([first, second]) = rows::repeat(rows) {
        return Err(invalid(format!(
            "lines {} and {} are both for {}; tell rows apart by time_s, device and antenna{unused}, \
             and save every digit of the frequencies",
            first.line,
            second.line,
            shown(first.key)
        )));
    }
    let key_at = |mut index: usize| {
        let mut key = [0.0; 4];
        for (value, axis) in key.iter_mut().zip(axes).rev() {
            (*value, index) = (axis[index % axis.len()], index / axis.len());
        }
        key
    };
    let combinations = axes.iter().fold(1usize, |count, axis| count.saturating_mul(axis.len()));
    let is_missing = |&index: &usize| rows.get(index).is_none_or(|row| row.key != key_at(index));
    let Some(key) = (0..combinations).find(is_missing).map(key_at) else { return Ok(()) };
    // A row of totals or a mistyped name makes a device or a frequency of its own, and all its other rows seem missing.
    let only_row = |axis: usize| {
        let mut alike = rows.iter().filter(|row| row.key[axis] == key[axis]);
        alike.next().filter(|_| alike.next().is_none() && combinations / axes[axis].len() > 2)
    };
    let stray = (0..axes.len()).find_map(only_row).map_or(String::new(), |row| {
        format!("correct or delete line {}, which stands alone with {}; or ", row.line, shown(row.key))
    });
    Err(invalid(format!(
        "no row is for {}{unused}; {stray}give every time, device and antenna the same frequencies",
        shown(key)
    )))
}

fn interval_s(times_s: &[f64]) -> Result<f64> {
    let [first_s, .., last_s] = times_s else { return Ok(0.0) };
    let interval_s = (last_s - first_s) / (times_s.len() - 1) as f64;
    let is_off = |(index, time_s): &(usize, &f64)| {
        interval_s < 1e-9 || ((*time_s - first_s) / interval_s - *index as f64).abs() > TIME_TOLERANCE
    };
    match times_s.iter().enumerate().find(is_off) {
        Some((_, time_s)) => Err(invalid(format!(
            "time_s: {time_s:?} is off the even steps of {interval_s:?} s from the first time to the last; \
             space the snapshots evenly"
        ))),
        None => Ok(interval_s),
    }
}
