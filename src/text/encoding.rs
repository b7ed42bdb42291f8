//! Decodes UTF-8 and UTF-16, with or without a byte-order mark.

use std::fs::File;
use std::io::{self, Chain, Cursor, Read};
use std::path::Path;

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use super::shown;
use crate::error::{Error, Result};

/// The text encodings that wptd reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf16 { big_endian: bool },
}

impl Encoding {
    /// The encoding of a text that starts with `head`, and the length of its byte-order mark.
    /// Unmarked UTF-16 shows itself by the zero byte in its first, ASCII, character.
    pub fn sniff(head: &[u8]) -> (Encoding, usize) {
        match head {
            [0xef, 0xbb, 0xbf, ..] => (Encoding::Utf8, 3),
            [0xff, 0xfe, ..] => (Encoding::Utf16 { big_endian: false }, 2),
            [0xfe, 0xff, ..] => (Encoding::Utf16 { big_endian: true }, 2),
            [1..=127, 0, ..] => (Encoding::Utf16 { big_endian: false }, 0),
            [0, 1..=127, ..] => (Encoding::Utf16 { big_endian: true }, 0),
            _ => (Encoding::Utf8, 0),
        }
    }

    pub fn decode(self, bytes: &[u8]) -> Result<String> {
        match self {
            Encoding::Utf8 => String::from_utf8(bytes.to_vec()).map_err(|error| {
                let valid = &bytes[..error.utf8_error().valid_up_to()];
                let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
                let byte = bytes[valid.len()];
                Error::Input(format!(
                    "line {line} is not UTF-8 or UTF-16 text, as it has the byte {byte:#04x}; save the file as UTF-8"
                ))
            }),
            Encoding::Utf16 { big_endian } => utf16(big_endian)
                .decode_without_bom_handling_and_without_replacement(bytes)
                .map(String::from)
                .ok_or_else(|| Error::Input("the UTF-16 text is damaged; save the file as UTF-8".into())),
        }
    }
}

pub fn decode(bytes: &[u8]) -> Result<String> {
    if matches!(bytes, [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) {
        return Err(Error::Input("the text is UTF-32; save the file as UTF-8".into()));
    }
    let (encoding, mark) = Encoding::sniff(bytes);
    encoding.decode(&bytes[mark..])
}

/// Reads a text file of at most `limit_bytes`. Errors name the file.
pub fn read(path: &Path, limit_bytes: u64) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit_bytes + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::Input(format!("cannot read {}: {error}", shown(path))))?;
    if bytes.len() as u64 > limit_bytes {
        return Err(Error::Input(format!(
            "{} is over the limit of {limit_bytes} bytes; check that it is the right file, or shorten it",
            shown(path)
        )));
    }
    decode(&bytes).map_err(|error| error.at(shown(path)))
}

/// Turns a text of any length into UTF-8 as it is read, without its byte-order mark. Damaged UTF-16
/// becomes U+FFFD; other bytes pass unchecked.
pub fn utf8_reader<R: Read>(mut input: R) -> io::Result<Utf8Reader<R>> {
    let mut head = Vec::new();
    input.by_ref().take(3).read_to_end(&mut head)?;
    let mut builder = DecodeReaderBytesBuilder::new();
    match Encoding::sniff(&head) {
        (Encoding::Utf8, mark) => _ = head.drain(..mark),
        // The decoder removes the mark.
        (Encoding::Utf16 { big_endian }, _) => _ = builder.encoding(Some(utf16(big_endian))),
    }
    Ok(builder.bom_sniffing(false).build(Cursor::new(head).chain(input)))
}

/// What [`utf8_reader`] returns.
pub type Utf8Reader<R> = DecodeReaderBytes<Chain<Cursor<Vec<u8>>, R>, Vec<u8>>;

fn utf16(big_endian: bool) -> &'static encoding_rs::Encoding {
    if big_endian { encoding_rs::UTF_16BE } else { encoding_rs::UTF_16LE }
}
