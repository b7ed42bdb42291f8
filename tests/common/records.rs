//! Reading JSON lines and the block records in them.

use std::path::Path;

use serde_json::{Value, json};

pub fn parse_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn read_lines(path: &Path) -> Vec<Value> {
    parse_lines(&std::fs::read_to_string(path).unwrap())
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    items(list).iter().map(number).collect()
}

/// A report's device, level and subchannels.
pub fn gist(report: &Value) -> Value {
    json!([report["device"], report["level"], report["subchannels"]])
}

/// The gists of each record's `reports` or `truth`.
pub fn gists(records: &[Value], key: &str) -> Vec<Vec<Value>> {
    records.iter().map(|record| items(&record[key]).iter().map(gist).collect()).collect()
}
