//! Text with a byte-order mark, or in UTF-16.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::shown;
use crate::error::{Error, Result};

/// How the bytes of a text spell its characters.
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
                Error::Input(format!("line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8"))
            }),
            Encoding::Utf16 { big_endian } => {
                let (pairs, rest) = bytes.as_chunks::<2>();
                let unit = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
                let text = char::decode_utf16(pairs.iter().copied().map(unit)).map(|c| c.ok()).collect();
                Option::filter(text, |_| rest.is_empty())
                    .ok_or_else(|| Error::Input("the UTF-16 text is damaged; save the file as UTF-8".into()))
            }
        }
    }
}

pub fn decode(bytes: &[u8]) -> Result<String> {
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
        return Err(Error::Input(format!("{} is over the limit of {limit_bytes} bytes", shown(path))));
    }
    decode(&bytes).map_err(|error| error.at(shown(path)))
}

/// Turns a text of any length into UTF-8 as it is read, without its byte-order mark. Damaged UTF-16
/// becomes U+FFFD; other bytes pass unchecked.
pub struct Utf8Reader<R> {
    input: R,
    encoding: Encoding,
    /// Bytes not yet decoded: at most a cut unit or half a surrogate pair, once reading has begun.
    raw: Vec<u8>,
    decoded: VecDeque<u8>,
}

impl<R: Read> Utf8Reader<R> {
    pub fn new(mut input: R) -> io::Result<Self> {
        let mut raw = Vec::new();
        input.by_ref().take(3).read_to_end(&mut raw)?;
        let (encoding, mark) = Encoding::sniff(&raw);
        raw.drain(..mark);
        let decoded = if encoding == Encoding::Utf8 { std::mem::take(&mut raw) } else { Vec::new() };
        Ok(Utf8Reader { input, encoding, raw, decoded: decoded.into() })
    }

    fn decode_more(&mut self, big_endian: bool) -> io::Result<()> {
        const STEP_BYTES: usize = 8192;
        let ended = self.input.by_ref().take(STEP_BYTES as u64).read_to_end(&mut self.raw)? < STEP_BYTES;
        let unit = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        let mut pairs = self.raw.as_chunks::<2>().0;
        if let [whole @ .., last] = pairs
            && !ended
            && (0xd800..0xdc00).contains(&unit(*last))
        {
            pairs = whole;
        }
        let characters = char::decode_utf16(pairs.iter().copied().map(unit));
        let text: String = characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
        self.raw.drain(..2 * pairs.len());
        self.decoded = text.into_bytes().into();
        Ok(())
    }
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.is_empty() {
            match self.encoding {
                Encoding::Utf8 => return self.input.read(buffer),
                Encoding::Utf16 { big_endian } => self.decode_more(big_endian)?,
            }
        }
        self.decoded.read(buffer)
    }
}
