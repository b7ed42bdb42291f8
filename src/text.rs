//! Text and JSON as people save them: with a byte-order mark, in UTF-16, with comments.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use jsonc_parser::{CollectOptions, ParseOptions, ast};
use serde_json::Value;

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
        .map_err(|error| Error::Input(format!("cannot read {}: {error}", path.display())))?;
    if bytes.len() as u64 > limit_bytes {
        return Err(Error::Input(format!("{} is over the limit of {limit_bytes} bytes", path.display())));
    }
    decode(&bytes).map_err(|error| error.at(path.display()))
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

/// Parses JSON with comments and trailing commas. A text with no value in it gives `None`.
pub fn parse_json(text: &str) -> Result<Option<Value>> {
    let options = ParseOptions {
        allow_comments: true,
        allow_trailing_commas: true,
        allow_loose_object_property_names: false,
        allow_missing_commas: false,
        allow_single_quoted_strings: false,
        allow_hexadecimal_numbers: false,
        allow_unary_plus_numbers: false,
        allow_bare_decimal_point_numbers: false,
        allow_non_finite_numbers: false,
        allow_extended_string_escapes: false,
    };
    // The parser ends a comment at a line feed only.
    let text =
        if text.contains('\n') { text.into() } else { std::borrow::Cow::from(text.replace('\r', "\n")) };
    let parsed = jsonc_parser::parse_to_ast(&text, &CollectOptions::default(), &options)
        .map_err(|error| Error::Input(format!("not valid JSON: {error}")))?;
    let Some(value) = parsed.value else { return Ok(None) };
    refuse_repeated_keys(&value, &text)?;
    Ok(Some(value.into()))
}

/// A repeated key would silently replace the first one's value.
fn refuse_repeated_keys(value: &ast::Value, text: &str) -> Result<()> {
    match value {
        ast::Value::Array(array) => {
            array.elements.iter().try_for_each(|item| refuse_repeated_keys(item, text))
        }
        ast::Value::Object(object) => {
            let mut seen = HashSet::new();
            object.properties.iter().try_for_each(|property| {
                let key = property.name.as_str();
                if !seen.insert(key) {
                    let line = 1 + text[..property.range.start].matches('\n').count();
                    return Err(Error::Input(format!("line {line}: the key {key:?} stands twice; keep one")));
                }
                refuse_repeated_keys(&property.value, text)
            })
        }
        _ => Ok(()),
    }
}

/// A user's text, safe to show in a terminal or a log: control characters are spelled out.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// The start of a user's text, [`printable`] and short enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((cut, _)) => printable(&text[..cut]) + "...",
        None => printable(text),
    }
}
