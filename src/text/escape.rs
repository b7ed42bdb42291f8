//! Keeps users' text from acting on a terminal or a log.

use std::path::Path;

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

/// A path, [`printable`].
pub(crate) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// The start of a user's text, [`printable`] and short enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((cut, _)) => printable(&text[..cut]) + "...",
        None => printable(text),
    }
}
