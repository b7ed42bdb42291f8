//! Text and JSON as people save them, and their text as it is safe to show.

mod encoding;
mod escape;
mod json;

pub use encoding::{Encoding, Utf8Reader, decode, read, utf8_reader};
pub(crate) use escape::shown;
pub use escape::{excerpt, excerpt_of, printable};
pub(crate) use json::{Item, JsonReader, WRITE_A_NUMBER, check_json_line, describe, from_json, line_of};
pub use json::{MAX_JSON_BYTES, parse_json, parse_json_line};
