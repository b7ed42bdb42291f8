//! Keeps users' text from acting on a terminal or a log.

use std::path::Path;

/// A user's text, safe to show in a terminal or a log: control characters and invisible ones are spelled out.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let is_invisible = matches!(
            character,
            '\u{200b}' | '\u{2028}'..='\u{202e}' | '\u{2060}' | '\u{2066}'..='\u{2069}' | '\u{feff}'
        );
        if character.is_control() || is_invisible {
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
    excerpt_of(text, 80)
}

/// An [`excerpt`] of up to this many characters, as for another program's whole message.
pub fn excerpt_of(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((cut, _)) => printable(&text[..cut]) + "...",
        None => printable(text),
    }
}
