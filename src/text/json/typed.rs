//! serde's errors in words that mean something to a person who edits JSON.

use std::fmt;

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::text::{excerpt, excerpt_of};

pub(crate) const WRITE_A_NUMBER: &str = "write a number such as 0.5, without quotes or a unit";

/// A value that does not fit its type. Every part is printable.
pub(crate) struct Mismatch {
    /// Such as `devices[2].name`. Empty for the outermost value.
    pub path: String,
    pub found: Option<String>,
    pub remedy: String,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_empty() {
            write!(f, "{}: ", self.path)?;
        }
        self.found.iter().try_for_each(|found| write!(f, "{found}; "))?;
        f.write_str(&self.remedy)
    }
}

pub(crate) fn from_json<T: DeserializeOwned>(json: Value) -> Result<T, Mismatch> {
    serde_path_to_error::deserialize(json).map_err(|error| {
        let (path, problem) =
            (excerpt_of(error.path().to_string().trim_matches('.'), 200), error.inner().to_string());
        // serde quotes a value of any length before it says what it expected.
        match (problem.rsplit_once(", expected "), problem.strip_prefix("missing field ")) {
            (_, Some(key)) => {
                Mismatch { path, found: None, remedy: format!("the key {key} is missing; add it") }
            }
            (Some((value, expected)), _) => {
                Mismatch { path, found: Some(found(value)), remedy: remedy(expected) }
            }
            _ => Mismatch { path, found: None, remedy: excerpt_of(&problem, 1000) },
        }
    })
}

fn found(problem: &str) -> String {
    let mut found = excerpt(problem);
    for (rust, plain) in [
        ("invalid type: string", "found the text"),
        ("invalid type: sequence", "found a list"),
        ("invalid type: map", "found an object"),
        ("invalid type: unit value", "found null"),
        ("invalid type:", "found"),
        ("invalid value:", "found"),
        ("invalid length", "found a list of"),
        ("unknown variant", "unknown value"),
        ("found floating point", "found"),
        ("found integer", "found"),
        ("found boolean", "found"),
    ] {
        if found.starts_with(rust) {
            found.replace_range(..rust.len(), plain);
        }
    }
    found
}

fn remedy(expected: &str) -> String {
    match expected {
        "f64" => WRITE_A_NUMBER.into(),
        "usize" | "u64" | "u32" => "write a whole number, 0 or more, without quotes".into(),
        "a boolean" => "write true or false".into(),
        "a string" => "write a text in quotes".into(),
        "path string" => "write a path in quotes".into(),
        "a sequence" => "write a list in [ ]".into(),
        "string or map" | "variant identifier" => "write a name in quotes".into(),
        "an array of length 2" | "fewer elements in array" => "write two values in [ ]".into(),
        _ if expected.contains("struct ") || expected.contains("enum ") => "write an object in { }".into(),
        other => format!("write {}", excerpt_of(other, 200)),
    }
}
