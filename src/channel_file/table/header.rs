//! Finds a table's header, and in it the delimiter and the columns.

use csv::{Reader, ReaderBuilder, StringRecord};

use crate::channel_file::text::hertz_in;
use crate::channel_file::{invalid, listed};
use crate::error::Result;
use crate::text::excerpt;

/// How far down the header may stand, comments aside.
const MAX_TITLE_LINES: usize = 100;
const MAX_HEADER_BYTES: usize = 1 << 16;
/// Only this many comments that name a frequency are tried as the header.
const MAX_TRIED_COMMENTS: usize = 1000;
const DELIMITERS: [u8; 5] = *b",;\t| ";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ColumnRole {
    Time,
    Device,
    Antenna,
    Frequency,
    Offset,
    Real,
    Imaginary,
    /// As Python prints one: `(0.5-1j)`.
    Complex,
    Decibels,
    Phase,
    Absolute,
}

pub(super) struct Column {
    pub role: ColumnRole,
    pub index: usize,
    /// Printable.
    pub name: String,
    /// From the column's unit to hertz or radians.
    pub scale: f64,
}

pub(super) struct TableHeader {
    pub delimiter: u8,
    pub line: usize,
    pub names: Vec<String>,
    columns: Vec<Column>,
    /// The columns and the lines that mean nothing here.
    pub unused: Vec<String>,
}

impl TableHeader {
    /// The first line that names a frequency and a gain. NumPy's `savetxt` puts it in a comment, so one there
    /// counts if no other does.
    pub fn find(text: &str) -> Result<TableHeader> {
        let (mut titles, mut commented, mut tried_comments) = (Vec::new(), None, 0);
        for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| line.contains(char::is_alphanumeric))
        {
            let comment = line.trim_start().strip_prefix('#');
            let may_be_header = line.len() <= MAX_HEADER_BYTES && names_an_axis(line);
            tried_comments += usize::from(may_be_header && comment.is_some());
            let is_tried = may_be_header && (comment.is_none() || tried_comments <= MAX_TRIED_COMMENTS);
            let splits = DELIMITERS.iter().filter(|_| is_tried);
            let mut headers =
                splits.map(|&delimiter| TableHeader::split(comment.unwrap_or(line), number, delimiter));
            match (headers.find(TableHeader::is_plausible), comment) {
                (Some(header), None) => return header.checked(&titles),
                (Some(header), Some(_)) => commented = Some((header, titles.len())),
                (None, None) if titles.len() == MAX_TITLE_LINES => break,
                (None, None) if !line.trim_matches('"').starts_with("sep=") => titles.push(line),
                (None, _) => {}
            }
        }
        if let Some((header, titles_above)) = commented {
            return header.checked(&titles[..titles_above]);
        }
        Err(invalid(format!(
            "no line names the columns, and the file starts with \"{}\"; a CSV file needs frequency_hz or offset_hz, \
             and re and im, or gain_db and phase_deg",
            excerpt(titles.first().copied().or(text.lines().next()).unwrap_or_default())
        )))
    }

    fn split(line: &str, number: usize, delimiter: u8) -> TableHeader {
        let record =
            reader(line, delimiter).records().next().and_then(|record| record.ok()).unwrap_or_default();
        let names: Vec<String> = fields(&record, delimiter).map(String::from).collect();
        let column = |(index, name): (usize, &String)| {
            meaning(name).map(|(role, scale)| Column { role, index, name: excerpt(name), scale })
        };
        let columns = names.iter().enumerate().filter_map(column).collect();
        TableHeader { delimiter, line: number, names, columns, unused: Vec::new() }
    }

    pub fn column(&self, role: ColumnRole) -> Option<&Column> {
        self.columns.iter().find(|column| column.role == role)
    }

    fn count(&self, roles: &[ColumnRole]) -> usize {
        self.columns.iter().filter(|column| roles.contains(&column.role)).count()
    }

    fn is_plausible(&self) -> bool {
        self.count(&[ColumnRole::Frequency, ColumnRole::Offset]) > 0
            && self.count(&[
                ColumnRole::Real,
                ColumnRole::Imaginary,
                ColumnRole::Complex,
                ColumnRole::Decibels,
            ]) > 0
    }

    fn checked(mut self, titles: &[&str]) -> Result<TableHeader> {
        let refuse = |problem: String| Err(invalid(format!("line {}: {problem}", self.line)));
        if let Some(column) = self.columns.iter().find(|column| self.count(&[column.role]) > 1) {
            return refuse(format!("another column means the same as {}; keep one", column.name));
        }
        if self.count(&[ColumnRole::Real, ColumnRole::Imaginary]) == 1 {
            return refuse("one of the columns re and im is missing; give both".into());
        }
        // Of two ways to say one thing, the first here is used.
        for (kept, dropped) in [
            (ColumnRole::Frequency, &[ColumnRole::Offset][..]),
            (ColumnRole::Real, &[ColumnRole::Complex, ColumnRole::Decibels, ColumnRole::Phase]),
            (ColumnRole::Complex, &[ColumnRole::Decibels, ColumnRole::Phase]),
        ] {
            if self.column(kept).is_some() {
                self.columns.retain(|column| !dropped.contains(&column.role));
            }
        }
        // pandas writes its index under no name.
        let is_unused = |(index, name): &(usize, &String)| {
            !name.is_empty() && !self.columns.iter().any(|column| column.index == *index)
        };
        let others: Vec<&String> =
            self.names.iter().enumerate().filter(is_unused).map(|(_, name)| name).collect();
        let columns = (!others.is_empty()).then(|| format!("the columns {}", listed(&others)));
        let titles = (!titles.is_empty()).then(|| format!("the lines {} above the header", listed(titles)));
        self.unused = columns.into_iter().chain(titles).collect();
        Ok(self)
    }
}

/// A quick test that spares most lines the splitting.
fn names_an_axis(line: &str) -> bool {
    let has = |word: &[u8]| line.as_bytes().windows(word.len()).any(|part| part.eq_ignore_ascii_case(word));
    has(b"hz") && (has(b"freq") || has(b"offset"))
}

/// Case and punctuation do not matter, so `Frequency (MHz)` is `frequency_mhz`.
fn meaning(name: &str) -> Option<(ColumnRole, f64)> {
    let name = name.to_lowercase();
    let words: Vec<&str> =
        name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    Some(match words[..] {
        ["time", "s"] => (ColumnRole::Time, 1.0),
        ["device"] => (ColumnRole::Device, 1.0),
        ["antenna"] => (ColumnRole::Antenna, 1.0),
        ["frequency" | "freq", unit] => (ColumnRole::Frequency, hertz_in(unit)?),
        ["offset", unit] => (ColumnRole::Offset, hertz_in(unit)?),
        ["re" | "real"] => (ColumnRole::Real, 1.0),
        ["im" | "imag"] => (ColumnRole::Imaginary, 1.0),
        ["h"] => (ColumnRole::Complex, 1.0),
        ["gain", "db"] => (ColumnRole::Decibels, 1.0),
        ["phase", "deg"] => (ColumnRole::Phase, 1f64.to_radians()),
        ["phase", "rad"] => (ColumnRole::Phase, 1.0),
        ["absolute"] => (ColumnRole::Absolute, 1.0),
        _ => return None,
    })
}

pub(super) fn reader(text: &str, delimiter: u8) -> Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter).comment(Some(b'#'));
    builder.from_reader(text.as_bytes())
}

/// A run of spaces is one delimiter.
pub(super) fn fields(record: &StringRecord, delimiter: u8) -> impl Iterator<Item = &str> {
    record.iter().map(str::trim).filter(move |field| delimiter != b' ' || !field.is_empty())
}
