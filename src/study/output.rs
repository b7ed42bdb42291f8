//! The files of a figure, named so that one study never replaces another's.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use csv::StringRecord;

use super::figure::{Figure, SETTINGS_COLUMN};
use super::{plot, settings};
use crate::error::{Error, Result};
use crate::text::shown;

/// A CSV without settings has this many columns.
const BARE_COLUMNS: usize = 7;

/// The CSV and the plot of the `number`th study that has this `name`, counted from 1.
pub fn paths(folder: &Path, name: &str, number: u32) -> [PathBuf; 2] {
    let suffix = if number > 1 { format!("-{number}") } else { String::new() };
    ["csv", "svg"].map(|extension| folder.join(format!("{name}{suffix}.{extension}")))
}

/// Writes the figure under the first name that is free or holds the same study, and gives its [`paths`].
pub fn write(figure: &Figure, folder: &Path) -> Result<[PathBuf; 2]> {
    let unwritable = |path: &Path, error| Error::Runtime(format!("cannot write {}: {error}", shown(path)));
    let (csv, svg) = (figure.csv(true), plot::svg(figure)?);
    let mut number = 1;
    loop {
        let [csv_path, svg_path] = paths(folder, &figure.plan.name, number);
        // Making the file claims the name, even against a study that ends at the same moment.
        let is_ours = match File::create_new(&csv_path) {
            Ok(_) => true,
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                csv_path.is_file() && holds_same_study(&csv_path, &csv, &figure.plan.settings)
            }
            Err(error) => return Err(unwritable(&csv_path, error)),
        };
        if is_ours {
            for (path, text) in [(&csv_path, &csv), (&svg_path, &svg)] {
                fs::write(path, text).map_err(|error| unwritable(path, error))?;
            }
            return Ok([csv_path, svg_path]);
        }
        number += 1;
    }
}

/// By its settings, or by its figures if it states none.
fn holds_same_study(path: &Path, csv: &str, settings: &str) -> bool {
    let Ok(mut old) = csv::Reader::from_path(path) else { return false };
    let column = old.headers().ok().and_then(|header| header.iter().position(|name| name == SETTINGS_COLUMN));
    if let Some(column) = column {
        let first = old.records().next().and_then(|row| row.ok());
        return first.is_some_and(|row| settings::supersedes(settings, &row[column]));
    }
    // The power is left out, as such a file may not state it either.
    let figures = |row: csv::Result<StringRecord>| {
        row.ok().map(|row| row.iter().take(BARE_COLUMNS).skip(1).collect::<StringRecord>())
    };
    old.records().map(figures).eq(csv::Reader::from_reader(csv.as_bytes()).records().map(figures))
}
