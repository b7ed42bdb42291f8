//! Works out what a person meant where a text stops being JSON.

use std::ops::Range;

use crate::text::{excerpt_of, printable};

const TYPOGRAPHIC_QUOTES: [char; 11] = ['“', '”', '„', '‘', '’', '‚', '«', '»', '″', '＂', '´'];
const DASHES: [char; 5] = ['\u{2212}', '\u{2010}', '\u{2011}', '\u{2013}', '\u{2014}'];
const QUOTED_CHARACTERS: usize = 40;
const STRAIGHT_QUOTES: &str = "a typographic quote; write straight double quotes, as in \"name\"";

/// What should have come next.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Expected {
    Value,
    Key,
    Colon,
    Comma,
    End,
}

/// Places are byte offsets into `text`.
pub(super) struct Mistake<'a> {
    pub text: &'a str,
    pub is_line: bool,
    pub expected: Expected,
    pub at: usize,
    /// The last good token, and the last key.
    pub previous: Range<usize>,
    pub key: Range<usize>,
    /// The start of the innermost open list or object.
    pub open: Option<usize>,
}

/// The place of the cause, and the cause with its remedy.
type Explanation = (usize, String);

/// The line and the column of a byte offset, from 1. A line ends with LF, CRLF or CR.
pub(super) fn place(text: &str, at: usize) -> (usize, usize) {
    let before = &text[..at];
    let breaks = before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
    (1 + breaks, 1 + before.chars().rev().take_while(|c| !matches!(c, '\n' | '\r')).count())
}

/// `text` up to the first of `ends` after its first character.
fn until<'a>(text: &'a str, ends: &[char]) -> &'a str {
    let end = text.char_indices().skip(1).find(|(_, c)| ends.contains(c) || matches!(c, '\n' | '\r'));
    text[..end.map_or(text.len(), |(index, _)| index)].trim_end()
}

/// A word or a figure, with any unit after it.
fn word(text: &str) -> &str {
    until(text, &[',', ':', ';', '=', '#', ']', '}'])
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

impl Mistake<'_> {
    pub fn explain(&self) -> Explanation {
        self.runaway_text()
            .or_else(|| self.early_end())
            .or_else(|| self.foreign_character())
            .or_else(|| self.bad_number())
            .unwrap_or_else(|| self.misplaced())
    }

    /// For a text that is still open at the end of the input.
    pub fn open_text(&self) -> Explanation {
        self.runaway_text().unwrap_or_else(|| self.unclosed(self.at..self.text.len()))
    }

    /// For a text whose escape at `at` is none.
    pub fn bad_escape(&self, at: usize) -> Explanation {
        let escape: String = self.text[at..].chars().take(2).collect();
        let remedy = "which is no escape; write a backslash as \\\\, or a path with /";
        (at, format!("found {}, {remedy}", self.quoted(&escape)))
    }

    /// `found`, unless it may be a part of a login.
    fn quoted(&self, found: &str) -> String {
        let start = self.text[..self.at].rfind(['\n', '\r']).map_or(0, |index| index + 1);
        let line = &self.text[start..self.at + until(&self.text[self.at..], &[]).len()];
        let is_login = |text: &str| {
            let has = |sign: &str| {
                text.as_bytes().windows(sign.len()).any(|w| w.eq_ignore_ascii_case(sign.as_bytes()))
            };
            ["sword", "passw", "mqtt", "user\""].into_iter().any(has)
        };
        let is_sign = found.chars().nth(1).is_none() && !found.contains(char::is_alphanumeric);
        if !is_sign && [line, found, &self.text[self.key.clone()]].into_iter().any(is_login) {
            return "***".into();
        }
        excerpt_of(found, QUOTED_CHARACTERS)
    }

    /// A text without its closing quote runs on to the next one's opening quote, and the error shows only after it.
    fn runaway_text(&self) -> Option<Explanation> {
        let previous = &self.text[self.previous.clone()];
        let has_run_on = previous.contains(['\n', '\r']) || previous.contains(TYPOGRAPHIC_QUOTES);
        let is_stuck = self.at == self.previous.end && self.at < self.text.len();
        (previous.starts_with('"') && has_run_on && is_stuck).then(|| self.unclosed(self.previous.clone()))
    }

    fn unclosed(&self, text: Range<usize>) -> Explanation {
        let found = until(&self.text[text.clone()], &[]);
        match found.char_indices().find(|(_, c)| TYPOGRAPHIC_QUOTES.contains(c)) {
            Some((index, quote)) => (text.start + index, format!("found {quote}, {STRAIGHT_QUOTES}")),
            None => (text.start, format!("the text {} has no closing quote; add one", self.quoted(found))),
        }
    }

    /// The innermost open bracket with its place, and the one that closes it.
    fn bracket(&self) -> Option<(String, char)> {
        let (start, (line, column)) = (self.open?, place(self.text, self.open?));
        let (open, close) = if self.text[start..].starts_with('[') { ('[', ']') } else { ('{', '}') };
        let place = if self.is_line { format!("column {column}") } else { format!("line {line}") };
        Some((format!("the {open} of {place}"), close))
    }

    fn early_end(&self) -> Option<Explanation> {
        let (bracket, close) = self.bracket().filter(|_| self.at == self.text.len())?;
        let problem = match self.is_line {
            true => format!("the line ends before {bracket} is closed; keep the whole object on one line"),
            false => format!("the text ends before {bracket} is closed; add {close}, or copy the text again"),
        };
        Some((self.previous.end, problem))
    }

    /// What other formats, word processors and tools leave in a text.
    fn foreign_character(&self) -> Option<Explanation> {
        let rest = &self.text[self.at..];
        let first = rest.chars().next()?;
        let code = format!("U+{:04X}", u32::from(first));
        let (found, problem) = match first {
            _ if TYPOGRAPHIC_QUOTES.contains(&first) => (word(rest), format!("with {STRAIGHT_QUOTES}")),
            _ if DASHES.contains(&first) => {
                (word(rest), format!("with the dash {code}; write - for a minus"))
            }
            _ if printable(&rest[..first.len_utf8()]).starts_with('\\') && first != '\\' => {
                return Some((self.at, format!("found the invisible character {code}; delete it")));
            }
            _ if rest.starts_with("```") => ("```", "a Markdown fence; delete its line".into()),
            _ if ["<<<<<<<", "=======", ">>>>>>>"].iter().any(|mark| rest.starts_with(mark)) => {
                (&rest[..7], "the mark of a merge conflict; resolve it".into())
            }
            _ if rest.starts_with("\\rtf") => ("\\rtf", "so this is rich text; save it as plain text".into()),
            _ if rest.starts_with("/*") => ("/*", "a comment that never ends; add */".into()),
            '\'' | '`' => (word(rest), "which JSON takes for no text; write double quotes".into()),
            '%' if self.at == self.previous.end && self.at > 0 => return None,
            '#' | '%' => (&rest[..1], "which starts no comment in JSON; start a comment with //".into()),
            '<' => (word(rest), "as in HTML or XML; write JSON, or download the raw file".into()),
            '\u{ff00}'..='\u{ffef}' => (&rest[..3], format!("the full-width {code}; type its ASCII form")),
            _ => return None,
        };
        Some((self.at, format!("found {}, {problem}", self.quoted(found))))
    }

    /// A figure that JSON does not take. The scanner may have taken its start for a whole number.
    fn bad_number(&self) -> Option<Explanation> {
        let (before, rest) = (&self.text[..self.at], &self.text[self.at..]);
        if self.expected == Expected::Key && starts_with_digit(rest) && before.ends_with(',') {
            let start = before[..self.at - 1].trim_end_matches(|c: char| c.is_ascii_digit()).len();
            let found = self.quoted(&self.text[start..self.at + word(rest).len()]);
            let problem = format!("found {found}; write a decimal point, and no mark between thousands");
            return (start < self.at - 1).then_some((start, problem));
        }
        let is_figure = |text: &str| text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
        let gap = &self.text[self.previous.end..self.at];
        let goes_on = match gap {
            "" => !rest.starts_with(['"', ',', ':', ';', '[', ']', '{', '}']),
            _ => !gap.contains(['\n', '\r']) && rest.starts_with(|c: char| c.is_alphabetic() || c == '°'),
        };
        let start = match self.expected {
            Expected::Comma | Expected::End if goes_on && is_figure(&self.text[self.previous.clone()]) => {
                self.previous.start
            }
            Expected::Value if is_figure(rest) && !rest.starts_with("---") => self.at,
            _ => return None,
        };
        let figure = word(&self.text[start..]);
        let remedy = if is_not_finite(figure.trim_start_matches(['+', '-'])) {
            NOT_FINITE
        } else if figure.contains(DASHES) {
            ", with a dash; write - for a minus"
        } else if figure.ends_with(|c: char| c.is_alphabetic() || "%°".contains(c))
            && !figure.starts_with("0x")
        {
            "; write a plain number or, in a config, put the number and its unit in quotes"
        } else {
            "; write a number as in 12, 0.5 or -1e-3"
        };
        Some((start, format!("found {}{remedy}", self.quoted(figure))))
    }

    fn misplaced(&self) -> Explanation {
        let rest = &self.text[self.at..];
        let is_sign = rest.starts_with([',', ':', ';', '=', '[', ']', '{', '}', '(', ')']);
        let word = if is_sign { &rest[..1] } else { word(rest) };
        let found = self.quoted(word);
        let is_section = self.open == Some(self.previous.start) && self.text[..self.at].trim() == "[";
        let remedy = match (self.expected, word, self.bracket()) {
            (Expected::End, ":", _) => "; put the keys between { and }".into(),
            (Expected::End, ..) => " after the end of the value; remove it, or look for a } too many".into(),
            (Expected::Colon, ..) => " after a key; put a colon there".into(),
            (Expected::Value, "," | "}", Some((_, '}'))) | (Expected::Value, ",", Some(_)) => {
                " where a value is missing; write one, or null".into()
            }
            (_, "]" | "}", Some((bracket, close))) => {
                format!(", but {bracket} is open; close that with {close}")
            }
            (Expected::Comma, ..) if is_sign && !rest.starts_with(['[', '{']) => {
                " after a value; put a comma there, or look for a missing bracket".into()
            }
            (Expected::Comma, ..) => {
                return (self.previous.end, format!("a comma is missing before {found}; add it"));
            }
            (Expected::Key, ",", _) => ", one too many; remove it".into(),
            (Expected::Key, ..) => " where a key should be; write a key in double quotes".into(),
            (Expected::Value, ..) if is_not_finite(word) => NOT_FINITE.into(),
            (Expected::Value, ..) => match word.get(..10).unwrap_or(word).to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" => "; write true".into(),
                "false" | "no" | "off" => "; write false".into(),
                "null" | "none" | "nil" | "undefined" => "; write null".into(),
                _ if rest.starts_with("version https://git-lfs") => {
                    ", a Git LFS pointer; run `git lfs pull`".into()
                }
                _ if self.open.is_none() || is_section => {
                    "; write JSON, which starts with {, and not YAML or TOML".into()
                }
                _ if word.contains('(') => "; write plain numbers, and a list in [ ]".into(),
                _ if is_sign => " where a value should be; remove it".into(),
                _ => "; put a text in double quotes".into(),
            },
        };
        (self.at, format!("found {found}{remedy}"))
    }
}

const NOT_FINITE: &str = ", which JSON cannot hold; write a finite number";

fn is_not_finite(word: &str) -> bool {
    ["nan", "na", "inf", "infinity", "∞"].iter().any(|name| word.eq_ignore_ascii_case(name))
}
