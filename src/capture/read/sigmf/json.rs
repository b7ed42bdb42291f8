//! Walks through JSON of any length in constant memory.
//!
//! Only the values that the caller asks for are parsed. The others are merely passed over, so a `NaN`
//! or a legacy code page in someone else's field does no harm. Comments and trailing commas are allowed.

use std::io::{self, Read};

use serde_json::Value;

use super::keys;
use crate::text::{self, Utf8Reader};

/// The largest value that is parsed is a recording's config.
const MAX_VALUE_BYTES: usize = text::MAX_JSON_BYTES as usize;
const BUFFER_BYTES: usize = 64 << 10;

/// The error says what is wrong at [`Walker::line`].
pub(super) type Walk<T> = Result<T, String>;

pub(super) struct Walker<R> {
    input: Utf8Reader<R>,
    buffer: Vec<u8>,
    next: usize,
    line: u64,
    /// Whether consumed bytes go to `kept`.
    keeping: bool,
    kept: Vec<u8>,
    is_over_limit: bool,
}

impl<R: Read> Walker<R> {
    pub fn new(input: R) -> io::Result<Self> {
        let input = text::utf8_reader(input)?;
        Ok(Walker {
            input,
            buffer: Vec::new(),
            next: 0,
            line: 1,
            keeping: false,
            kept: Vec::new(),
            is_over_limit: false,
        })
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    /// Whether the walk ended at a value that is too large, and not at damage.
    pub fn is_over_limit(&self) -> bool {
        self.is_over_limit
    }

    /// Whether anything but padding is left.
    pub fn has_more(&mut self) -> bool {
        self.token().is_ok_and(|byte| byte != 0 && byte != 0x1a)
    }

    /// Whether an object comes next.
    pub fn is_at_object(&mut self) -> Walk<bool> {
        Ok(self.token()? == b'{')
    }

    /// Calls `member` with each key of an object, [normalised](keys::normalise). It must consume the key's value.
    pub fn object(&mut self, mut member: impl FnMut(&mut Self, &[u8]) -> Walk<()>) -> Walk<()> {
        let mut key = Vec::new();
        self.sequence(b'{', b'}', |walker| {
            if walker.token()? != b'"' {
                return Err(walker.fault("a key in plain double quotes is missing"));
            }
            walker.keep_value()?;
            key.clear();
            if walker.kept.contains(&b'\\') {
                key.extend(walker.parse_kept().as_str().unwrap_or_default().bytes());
            } else {
                key.extend_from_slice(&walker.kept[1..walker.kept.len() - 1]);
            }
            keys::normalise(&mut key);
            walker.expect(b':')?;
            member(walker, &key)
        })
    }

    /// Calls `item` at each object of a list. It must consume the object.
    ///
    /// MATLAB writes a list of one as the bare object, and a row of them as a list in a list. `null` is no object.
    pub fn objects(&mut self, mut item: impl FnMut(&mut Self) -> Walk<()>) -> Walk<()> {
        let mut flat = |walker: &mut Self| match walker.token()? {
            b'n' => walker.skip(),
            b'[' => walker.sequence(b'[', b']', &mut item),
            _ => item(walker),
        };
        if self.token()? == b'[' { self.sequence(b'[', b']', flat) } else { flat(self) }
    }

    /// The next value. One that is not JSON, like `NaN`, comes back as a string of its text.
    pub fn value(&mut self) -> Walk<Value> {
        self.keep_value()?;
        Ok(self.parse_kept())
    }

    /// Passes over the next value.
    pub fn skip(&mut self) -> Walk<()> {
        let mut depth = 0u64;
        loop {
            match self.token()? {
                b'"' => self.string()?,
                b'{' | b'[' => {
                    depth += 1;
                    self.advance(1)?;
                }
                b'}' | b']' | b',' | b':' if depth == 0 => return Err(self.fault("a value is missing")),
                mark @ (b'}' | b']' | b',' | b':') => {
                    depth -= u64::from(matches!(mark, b'}' | b']'));
                    self.advance(1)?;
                }
                _ => {
                    let in_word = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
                    if !in_word(self.byte()?) {
                        return Err(self.fault("the JSON breaks off"));
                    }
                    self.advance_while(in_word)?;
                }
            }
            if depth == 0 {
                return Ok(());
            }
        }
    }

    fn sequence(&mut self, open: u8, close: u8, mut item: impl FnMut(&mut Self) -> Walk<()>) -> Walk<()> {
        self.expect(open)?;
        while self.token()? != close {
            item(self)?;
            if self.token()? != close {
                self.expect(b',')?;
            }
        }
        self.advance(1)
    }

    fn keep_value(&mut self) -> Walk<()> {
        self.token()?;
        self.kept.clear();
        self.keeping = true;
        let skipped = self.skip();
        self.keeping = false;
        skipped
    }

    fn parse_kept(&self) -> Value {
        serde_json::from_slice(&self.kept).unwrap_or_else(|_| {
            let written = String::from_utf8_lossy(&self.kept);
            text::parse_json(&written).ok().flatten().unwrap_or_else(|| written.into())
        })
    }

    fn string(&mut self) -> Walk<()> {
        self.advance(1)?;
        loop {
            let stop = self.advance_while(|byte| byte != b'"' && byte != b'\\')?;
            self.advance(1)?;
            if stop == b'"' {
                return Ok(());
            }
            self.byte()?;
            self.advance(1)?;
        }
    }

    fn expect(&mut self, mark: u8) -> Walk<()> {
        if self.token()? != mark {
            return Err(self.fault(&format!("a '{}' is missing", char::from(mark))));
        }
        self.advance(1)
    }

    /// `problem`, with the text at which it shows.
    fn fault(&self, problem: &str) -> String {
        let rest = self.buffer[self.next..].iter().take(32).take_while(|byte| !b"\r\n".contains(byte));
        format!(
            "{problem} before `{}`",
            text::printable(&String::from_utf8_lossy(&rest.copied().collect::<Vec<_>>()))
        )
    }

    /// The first byte after any space and comments, not consumed.
    fn token(&mut self) -> Walk<u8> {
        loop {
            match self.byte()? {
                b'/' => self.comment()?,
                b'\n' => {
                    self.line += 1;
                    self.advance(1)?;
                }
                b' ' | b'\t' | b'\r' => {
                    self.advance_while(|byte| matches!(byte, b' ' | b'\t' | b'\r'))?;
                }
                byte => return Ok(byte),
            }
        }
    }

    fn comment(&mut self) -> Walk<()> {
        self.advance(1)?;
        match self.byte()? {
            b'/' => self.advance_while(|byte| byte != b'\n' && byte != b'\r').map(drop),
            b'*' => {
                self.advance(1)?;
                let mut after_star = false;
                loop {
                    let byte = self.byte()?;
                    self.advance(1)?;
                    self.line += u64::from(byte == b'\n');
                    if after_star && byte == b'/' {
                        return Ok(());
                    }
                    after_star = byte == b'*';
                }
            }
            _ => Err("a '/' starts no comment".into()),
        }
    }

    /// Returns the first byte that fails `test`, not consumed.
    fn advance_while(&mut self, test: impl Fn(u8) -> bool) -> Walk<u8> {
        loop {
            self.byte()?;
            let rest = &self.buffer[self.next..];
            let stop = rest.iter().position(|&byte| !test(byte));
            self.advance(stop.unwrap_or(rest.len()))?;
            if stop.is_some() {
                return Ok(self.buffer[self.next]);
            }
        }
    }

    /// Consumes `count` bytes that are in the buffer.
    #[inline]
    fn advance(&mut self, count: usize) -> Walk<()> {
        if self.keeping {
            if self.kept.len() + count > MAX_VALUE_BYTES {
                self.is_over_limit = true;
                return Err(format!("a value is over the limit of {} MiB", MAX_VALUE_BYTES >> 20));
            }
            self.kept.extend_from_slice(&self.buffer[self.next..self.next + count]);
        }
        self.next += count;
        Ok(())
    }

    /// The next byte, not consumed. The walk is over before the text is, so its end is an error.
    #[inline]
    fn byte(&mut self) -> Walk<u8> {
        match self.buffer.get(self.next) {
            Some(&byte) => Ok(byte),
            None => self.refill(),
        }
    }

    #[cold]
    fn refill(&mut self) -> Walk<u8> {
        self.buffer.clear();
        self.next = 0;
        let outcome = self.input.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut self.buffer);
        self.buffer.first().copied().ok_or_else(|| match outcome {
            Ok(_) => "the text ends too soon".into(),
            Err(error) => text::excerpt(&error.to_string()),
        })
    }
}
