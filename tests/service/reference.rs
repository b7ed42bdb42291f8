//! Keeps the tables of docs/configuration.md in step with the config's types.

use std::fmt::Write;

use serde_json::{Value, json};
use wptd::config::Config;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/configuration.md");
const MARKER: &str =
    "<!-- The rest is generated: UPDATE_DOCS=1 cargo test --workspace --test service reference -->\n";

/// The schema of a value that may also be null.
fn without_null(schema: &Value) -> &Value {
    schema["anyOf"].get(0).unwrap_or(schema)
}

fn description(path: &str, schema: &Value) -> String {
    let text = schema["description"].as_str().unwrap_or_else(|| panic!("{path} has no doc comment"));
    text.split_whitespace().collect::<Vec<_>>().join(" ").replace('|', "\\|")
}

fn number(value: f64) -> String {
    let is_plain = value == 0.0 || (1e-3..1e5).contains(&value.abs());
    if is_plain { format!("{value}") } else { format!("{value:e}") }
}

fn shown(value: &Value) -> String {
    match value {
        Value::Number(value) => number(value.as_f64().unwrap()),
        Value::Array(items) => format!("[{}]", items.iter().map(shown).collect::<Vec<_>>().join(", ")),
        _ => value.to_string(),
    }
}

/// The range that the checks name when they are given a number far out of it.
fn range(path: &str) -> Option<String> {
    let setting = format!("{}=-1e300", path.replace("[]", ".0"));
    let named =
        [setting.clone(), setting.replace("-1e300", "4000000000")].into_iter().find_map(|setting| {
            let error = Config::from_json(json!({}), &[setting]).err()?.to_string();
            Some(error.split_once("use a value from ")?.1.to_owned())
        })?;
    let (least, most) = named.split_once(" to ")?;
    Some(format!("{} to {}", number(least.parse().ok()?), number(most.parse().ok()?)))
}

fn add_rows(table: &mut String, path: &str, schema: &Value) {
    let inner = without_null(schema);
    let (keys, path_of_keys) = match inner["items"]["properties"].as_object() {
        Some(keys) => (Some(keys), format!("{path}[]")),
        None => (inner["properties"].as_object(), path.into()),
    };
    let is_section = keys.is_some() && !path.contains('.');
    if !is_section {
        let default = &schema["default"];
        let default = if default.is_object() { String::new() } else { format!("`{}`", shown(default)) };
        let (range, meaning) = (range(path).unwrap_or_default(), description(path, schema));
        writeln!(table, "| `{path}` | {default} | {range} | {meaning} |").unwrap();
    }
    // A group that is null by default is described where it is the rule.
    for (key, schema) in keys.filter(|_| !schema["default"].is_null()).into_iter().flatten() {
        add_rows(table, &format!("{path_of_keys}.{key}"), schema);
    }
}

fn reference() -> String {
    const HEAD: &str = "| Key | Default | Range | Meaning |\n|---|---|---|---|\n";
    let schema = Config::schema();
    let (mut loose, mut sections) = (format!("\n## Top level\n\n{HEAD}"), String::new());
    for (key, schema) in schema["properties"].as_object().unwrap().iter().filter(|(key, _)| *key != "$schema")
    {
        if schema["properties"].is_object() || schema["items"]["properties"].is_object() {
            write!(sections, "\n## {key}\n\n{}\n\n{HEAD}", description(key, schema)).unwrap();
            add_rows(&mut sections, key, schema);
        } else {
            add_rows(&mut loose, key, schema);
        }
    }
    loose + &sections
}

#[test]
fn the_config_reference_is_in_step_with_the_code() {
    let page = std::fs::read_to_string(PAGE).unwrap();
    let current = format!("{}{MARKER}{}", page.split_once(MARKER).unwrap().0, reference());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(PAGE, current).unwrap();
    }
    assert!(page == current, "docs/configuration.md is out of date.\n{MARKER}");
}
