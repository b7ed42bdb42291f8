//! A pull parser over `jsonc_parser`'s tokens. It builds nothing, so a caller can stop as soon as a limit is passed.

use std::borrow::Cow;
use std::ops::Range;

use jsonc_parser::errors::ParseErrorKind;
use jsonc_parser::tokens::Token;
use jsonc_parser::{ParseStringErrorKind, Scanner, ScannerOptions};

use super::mistake::{Expected, Mistake, place};
use crate::error::{Error, Result};
use crate::text::excerpt;

const MAX_DEPTH: usize = 512;

/// A plain value, or the start of a list or an object, whose contents the reader gives next.
pub(crate) enum Item<'a> {
    Null,
    Bool(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
    List,
    Object,
}

impl Item<'_> {
    /// As a message quotes it.
    pub fn describe(&self) -> String {
        match self {
            Item::Null => "null".into(),
            Item::Bool(value) => value.to_string(),
            Item::Number(digits) => excerpt(digits),
            Item::Text(text) => format!("the text \"{}\"", excerpt(text)),
            Item::List => "a list".into(),
            Item::Object => "an object".into(),
        }
    }
}

pub(crate) struct JsonReader<'a> {
    text: &'a str,
    scanner: Scanner<'a>,
    /// Whether `text` is one line of many.
    is_line: bool,
    /// Where each open list or object starts.
    open: Vec<usize>,
    /// Whether the innermost one has had no item yet.
    is_first: bool,
    /// The bytes of the last token, of the one before it, and of the last key.
    token: Range<usize>,
    previous: Range<usize>,
    key: Range<usize>,
}

impl<'a> JsonReader<'a> {
    pub fn new(text: &'a str) -> Self {
        let options = ScannerOptions {
            allow_single_quoted_strings: false,
            allow_hexadecimal_numbers: false,
            allow_unary_plus_numbers: false,
            allow_bare_decimal_point_numbers: false,
            allow_non_finite_numbers: false,
            allow_extended_string_escapes: false,
        };
        JsonReader {
            text,
            scanner: Scanner::new(text, &options),
            is_line: false,
            open: Vec::new(),
            is_first: true,
            token: 0..0,
            previous: 0..0,
            key: 0..0,
        }
    }

    /// A reader whose errors name only the column.
    pub fn of_line(line: &'a str) -> Self {
        JsonReader { is_line: true, ..JsonReader::new(line) }
    }

    /// The outermost value, if the text holds one.
    pub fn start(&mut self) -> Result<Option<Item<'a>>> {
        self.scan(Expected::Value)?.map(|token| self.item(Some(token))).transpose()
    }

    /// The next item of the open list, or `None` at its end.
    pub fn next_item(&mut self) -> Result<Option<Item<'a>>> {
        self.after_comma(Token::CloseBracket, Expected::Value)?
            .map(|token| self.item(Some(token)))
            .transpose()
    }

    /// The next key and value of the open object, or `None` at its end.
    pub fn next_entry(&mut self) -> Result<Option<(Cow<'a, str>, Item<'a>)>> {
        let key = match self.after_comma(Token::CloseBrace, Expected::Key)? {
            None => return Ok(None),
            Some(Token::String(key)) => key,
            Some(_) => return Err(self.unexpected(Expected::Key)),
        };
        self.key = self.token.clone();
        if self.scan(Expected::Colon)? != Some(Token::Colon) {
            return Err(self.unexpected(Expected::Colon));
        }
        let token = self.scan(Expected::Value)?;
        Ok(Some((key, self.item(token)?)))
    }

    /// Passes over the contents of `item`, which was the last one read.
    pub fn skip(&mut self, item: &Item) -> Result<()> {
        loop {
            let inner = match item {
                Item::List => self.next_item()?,
                Item::Object => self.next_entry()?.map(|entry| entry.1),
                _ => None,
            };
            let Some(inner) = inner else { return Ok(()) };
            self.skip(&inner)?;
        }
    }

    /// Refuses anything after the outermost value.
    pub fn finish(mut self) -> Result<()> {
        self.scan(Expected::End)?.map_or(Ok(()), |_| Err(self.unexpected(Expected::End)))
    }

    /// The line of the last item.
    pub fn line(&self) -> usize {
        place(self.text, self.token.start).0
    }

    /// For the last key, which would silently replace an earlier one's value.
    pub fn refuse_repeated_key(&self) -> Error {
        let key = excerpt(&self.text[self.key.clone()]);
        self.refuse(self.key.start, format!("the key {key} stands twice; keep one"))
    }

    pub(super) fn refuse_item(&self, problem: &str) -> Error {
        self.refuse(self.token.start, problem.into())
    }

    fn item(&mut self, token: Option<Token<'a>>) -> Result<Item<'a>> {
        let item = match token {
            Some(Token::Null) => Item::Null,
            Some(Token::Boolean(value)) => Item::Bool(value),
            Some(Token::Number(digits)) => Item::Number(digits),
            Some(Token::String(text)) => Item::Text(text),
            Some(Token::OpenBracket) => Item::List,
            Some(Token::OpenBrace) => Item::Object,
            _ => return Err(self.unexpected(Expected::Value)),
        };
        self.is_first = matches!(item, Item::List | Item::Object);
        if self.is_first {
            if self.open.len() == MAX_DEPTH {
                let problem =
                    format!("not valid JSON: it nests deeper than the limit of {MAX_DEPTH}; flatten it");
                return Err(self.refuse(self.token.start, problem));
            }
            self.open.push(self.token.start);
        }
        Ok(item)
    }

    /// The token that starts the next item or entry, or `None` if `close` comes first.
    fn after_comma(&mut self, close: Token, expected: Expected) -> Result<Option<Token<'a>>> {
        let mut token = self.scan(if self.is_first { expected } else { Expected::Comma })?;
        if !self.is_first && token.as_ref() != Some(&close) {
            if token != Some(Token::Comma) {
                return Err(self.unexpected(Expected::Comma));
            }
            token = self.scan(expected)?;
        }
        match token {
            None => Err(self.unexpected(expected)),
            Some(token) if token == close => {
                self.open.pop();
                self.is_first = false;
                Ok(None)
            }
            token => Ok(token),
        }
    }

    /// The next token that is no comment.
    fn scan(&mut self, expected: Expected) -> Result<Option<Token<'a>>> {
        self.previous = self.token.clone();
        loop {
            let scanned = self.scanner.scan();
            self.token = self.scanner.token_start()..self.scanner.token_end();
            let error = match scanned {
                Ok(Some(Token::CommentLine(_) | Token::CommentBlock(_))) => continue,
                Ok(token) => return Ok(token),
                Err(error) => error,
            };
            let mistake = self.mistake(expected);
            let (at, problem) = match error.kind() {
                ParseErrorKind::String(ParseStringErrorKind::UnterminatedStringLiteral) => {
                    mistake.open_text()
                }
                ParseErrorKind::String(_) => mistake.bad_escape(error.range().start),
                _ => mistake.explain(),
            };
            return Err(self.refuse(at, format!("not valid JSON: {problem}")));
        }
    }

    fn mistake(&self, expected: Expected) -> Mistake<'a> {
        Mistake {
            text: self.text,
            is_line: self.is_line,
            expected,
            at: self.token.start,
            previous: self.previous.clone(),
            key: self.key.clone(),
            open: self.open.last().copied(),
        }
    }

    fn unexpected(&self, expected: Expected) -> Error {
        let (at, problem) = self.mistake(expected).explain();
        self.refuse(at, format!("not valid JSON: {problem}"))
    }

    fn refuse(&self, at: usize, problem: String) -> Error {
        let (line, column) = place(self.text, at);
        let line = if self.is_line { String::new() } else { format!("line {line}, ") };
        Error::Input(format!("{line}column {column}: {problem}"))
    }
}
