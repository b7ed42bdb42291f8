//! JSON lines as they are found: compressed by logrotate, saved by an editor, or cut by a power failure.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::text::{check_json_line, excerpt, utf8_reader};

const GZIP_SIGNATURE: [u8; 2] = [0x1f, 0x8b];
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// How much of a file tells whether it holds records.
const HEAD_BYTES: u64 = 1 << 16;
/// Far over a record of 256 devices on 4,096 subchannels.
const MAX_LINE_BYTES: u64 = 16 << 20;

/// Whether the file at `path` holds block records or a trace, by its name or its start.
pub fn holds_records(path: &Path) -> bool {
    let mut head = Vec::new();
    // A damaged file is judged by what could be read of it.
    let _ = File::open(path).and_then(text_of).and_then(|text| text.take(HEAD_BYTES).read_to_end(&mut head));
    let is_named = |name| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(name));
    let head = String::from_utf8_lossy(&head);
    is_named("jsonl") || is_named("ndjson") || (head.contains("\"block\":") && !head.contains("\"core:"))
}

fn text_of(mut input: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let mut head = Vec::new();
    input.by_ref().take(2).read_to_end(&mut head)?;
    let (is_compressed, input) = (head == GZIP_SIGNATURE, Cursor::new(head).chain(input));
    Ok(if is_compressed {
        Box::new(utf8_reader(MultiGzDecoder::new(input))?)
    } else {
        Box::new(utf8_reader(input)?)
    })
}

pub(super) struct JsonLines {
    input: BufReader<Box<dyn Read>>,
    line: Vec<u8>,
    /// That of the line which was read last, from 1.
    pub number: u64,
    /// How many lines were cut short, and the number of the first.
    cut: Option<(u64, u64)>,
}

impl JsonLines {
    pub fn new(input: impl Read + 'static) -> Result<JsonLines> {
        let input = BufReader::with_capacity(1 << 16, text_of(input).map_err(unreadable)?);
        Ok(JsonLines { input, line: Vec::new(), number: 0, cut: None })
    }

    /// The next whole line. Errors name it.
    pub fn next<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        while self.read_line()? {
            // A power failure can leave zeros where data should be, and joined files each bring their mark.
            let blank = self.line.iter().take_while(|byte| **byte == 0 || byte.is_ascii_whitespace()).count();
            let line = self.line[blank..].strip_prefix(BYTE_ORDER_MARK).unwrap_or(&self.line[blank..]);
            let end = line.iter().rposition(|byte| *byte != 0 && !byte.is_ascii_whitespace());
            let line = &line[..end.map_or(0, |last| last + 1)];
            if line.is_empty() || line.starts_with(b"#") || line.starts_with(b"//") {
                continue;
            }
            let error = match serde_json::from_slice(line) {
                Ok(value) => return Ok(Some(value)),
                Err(error) => error,
            };
            let lacks_end = error.is_eof() && line.starts_with(b"{\"");
            // As `tail -c` leaves the first line.
            let lacks_start = self.number == 1 && !line.starts_with(b"{\"block\"") && line.ends_with(b"}");
            if !(lacks_end || lacks_start && serde_json::from_slice::<serde::de::IgnoredAny>(line).is_err()) {
                return Err(refusal::<T>(line, &error).at(format!("line {}", self.number)));
            }
            self.cut.get_or_insert((0, self.number)).0 += 1;
        }
        Ok(None)
    }

    /// Returns false at the end.
    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        self.number += 1;
        match self.input.by_ref().take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut self.line) {
            Err(error) => Err(unreadable(error).at(format!("line {}", self.number))),
            Ok(length) if length as u64 > MAX_LINE_BYTES => Err(Error::Input(format!(
                "line {} is over the limit of {} MiB; put each record on its own line, or give --format for samples",
                self.number,
                MAX_LINE_BYTES >> 20
            ))),
            Ok(length) => Ok(length > 0),
        }
    }

    /// What was left out, if anything was.
    pub fn warning(&self) -> Option<String> {
        self.cut.map(|(count, first)| match count {
            1 => format!("Line {first} is cut short, and was left out."),
            _ => format!("{count} lines are cut short, and were left out. The first is line {first}."),
        })
    }
}

fn unreadable(error: io::Error) -> Error {
    Error::Input(format!("cannot be read: {error}"))
}

fn refusal<T: DeserializeOwned>(line: &[u8], error: &serde_json::Error) -> Error {
    let Some(text) = str::from_utf8(line).ok().filter(|text| !text.contains('\0')) else {
        return Error::Input("this is not text; if it is a capture, give --format and --rate".into());
    };
    if !text.starts_with('{') || error.is_eof() {
        let found = excerpt(text);
        return Error::Input(format!(
            "`{found}` is no record; put one JSON object on each line, as `jq -c` does"
        ));
    }
    // Only now is it worth reading the line slowly, to name the mistake or the key.
    if let Err(mistake) = check_json_line(text) {
        return mistake;
    }
    let located =
        serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text)).err();
    let key = located.map(|error| error.path().to_string()).filter(|key| key != "." && key != "?");
    let cause = error.to_string().replace(" at line 1 column", " at column");
    Error::Input(format!(
        "{}{}; give the output of `--jsonl` or `simulate --trace`, or remove this line",
        key.map_or(String::new(), |key| excerpt(&key) + ": "),
        excerpt(&cause)
    ))
}
