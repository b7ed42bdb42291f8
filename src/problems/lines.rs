//! The lines of a stream in UTF-8 or UTF-16, each handed over as soon as it ends.

use std::io::{self, BufRead, Bytes, Chain, Cursor, Read};

use crate::error::{Error, Result};
use crate::text::Encoding;

/// Room for 256 devices with 4,096 gains each.
const MAX_LINE_BYTES: usize = 32 << 20;

pub(super) struct Lines<R> {
    bytes: Bytes<Chain<Cursor<Vec<u8>>, R>>,
    encoding: Encoding,
    after_carriage_return: bool,
}

fn unreadable(error: io::Error) -> Error {
    Error::Input(format!("cannot read standard input: {error}"))
}

impl<R: BufRead> Lines<R> {
    pub fn new(mut input: R) -> Result<Lines<R>> {
        let mut head = Vec::new();
        input.by_ref().take(3).read_to_end(&mut head).map_err(unreadable)?;
        let (encoding, mark) = Encoding::sniff(&head);
        let bytes = Cursor::new(head.split_off(mark)).chain(input).bytes();
        Ok(Lines { bytes, encoding, after_carriage_return: false })
    }

    /// The next line, without its LF, CRLF or CR.
    pub fn read(&mut self) -> Result<Option<String>> {
        let (line_feed, carriage_return): (&[u8], &[u8]) = match self.encoding {
            Encoding::Utf8 => (b"\n", b"\r"),
            Encoding::Utf16 { big_endian: true } => (b"\0\n", b"\0\r"),
            Encoding::Utf16 { big_endian: false } => (b"\n\0", b"\r\0"),
        };
        let mut line = Vec::new();
        for byte in &mut self.bytes {
            line.push(byte.map_err(unreadable)?);
            if !line.len().is_multiple_of(line_feed.len()) {
                continue;
            }
            let ends_crlf = self.after_carriage_return && line == line_feed;
            self.after_carriage_return = line.ends_with(carriage_return);
            if ends_crlf {
                line.clear();
            } else if self.after_carriage_return || line.ends_with(line_feed) {
                return decode(self.encoding, &line[..line.len() - line_feed.len()]).map(Some);
            } else if line.len() > MAX_LINE_BYTES {
                let limit = MAX_LINE_BYTES >> 20;
                return Err(Error::Input(format!(
                    "over the limit of {limit} MiB; put each problem on its own line"
                )));
            }
        }
        if line.is_empty() { Ok(None) } else { decode(self.encoding, &line).map(Some) }
    }
}

fn decode(encoding: Encoding, line: &[u8]) -> Result<String> {
    encoding
        .decode(line)
        .map_err(|_| Error::Input("this is not UTF-8 or UTF-16 text; save the input as UTF-8".into()))
}
