//! JSON as people write it: with comments and trailing commas, and with errors that say what to mend.

mod mistake;
mod reader;
mod typed;

use serde_json::{Map, Value};

pub(crate) use reader::{Item, JsonReader};
pub(crate) use typed::{WRITE_A_NUMBER, from_json};

use super::excerpt;
use crate::error::Result;

/// The limit for a config, whether it is a file or a part of a recording's metadata.
pub const MAX_JSON_BYTES: u64 = 4 << 20;
/// A value takes 72 bytes of memory, and as few as 2 of text. Only a list of spans is ever rightly longer.
const MAX_LIST_ITEMS: usize = 100_000;
/// As many as the largest config can hold.
const MAX_VALUES: usize = MAX_JSON_BYTES as usize / 2;
/// An object takes some hundred bytes. A policy's longest answer has 4,097, and a config fewer.
const MAX_OBJECTS: usize = 10_000;

/// What a text has held so far.
#[derive(Default)]
struct Counts {
    values: usize,
    objects: usize,
}

/// Parses a JSON text. One with no value in it gives `None`. An error names the line and the column, what stands
/// there, and the remedy.
pub fn parse_json(text: &str) -> Result<Option<Value>> {
    parse(JsonReader::new(text))
}

/// [`parse_json`] for one line of many, whose number the caller knows.
pub fn parse_json_line(line: &str) -> Result<Option<Value>> {
    parse(JsonReader::of_line(line))
}

/// The error of [`parse_json_line`], if it would find a mistake of syntax. No value is kept.
pub(crate) fn check_json_line(line: &str) -> Result<()> {
    let mut reader = JsonReader::of_line(line);
    if let Some(item) = reader.start()? {
        reader.skip(&item)?;
    }
    reader.finish()
}

fn parse(mut reader: JsonReader) -> Result<Option<Value>> {
    let Some(item) = reader.start()? else { return Ok(None) };
    let value = value(&mut reader, item, &mut Counts::default())?;
    reader.finish().map(|()| Some(value))
}

fn value(reader: &mut JsonReader, item: Item, counts: &mut Counts) -> Result<Value> {
    counts.values += 1;
    counts.objects += usize::from(matches!(item, Item::Object));
    for (count, limit, what) in
        [(counts.values, MAX_VALUES, "values"), (counts.objects, MAX_OBJECTS, "objects")]
    {
        if count > limit {
            return Err(
                reader.refuse_item(&format!("the text is over the limit of {limit} {what}; shorten it"))
            );
        }
    }
    Ok(match item {
        Item::Null => Value::Null,
        Item::Bool(value) => value.into(),
        // A number that is too large stays text, so that its key's check can quote it.
        Item::Number(digits) => digits.parse().map_or_else(|_| digits.into(), Value::Number),
        Item::Text(text) => text.into(),
        Item::List => {
            let mut items = Vec::new();
            while let Some(item) = reader.next_item()? {
                if items.len() >= MAX_LIST_ITEMS && !matches!(item, Item::List) {
                    return Err(reader.refuse_item(&format!(
                        "the list is over the limit of {MAX_LIST_ITEMS} values; shorten it"
                    )));
                }
                items.push(value(reader, item, counts)?);
            }
            items.shrink_to_fit();
            items.into()
        }
        Item::Object => {
            let mut keys = Map::new();
            while let Some((key, item)) = reader.next_entry()? {
                if keys.contains_key(&*key) {
                    return Err(reader.refuse_repeated_key());
                }
                keys.insert(key.into(), value(reader, item, counts)?);
            }
            keys.into()
        }
    })
}

/// The line of the value at `path`, such as `devices[2].name`, if `text` has one there.
pub(crate) fn line_of(text: &str, path: &str) -> Option<usize> {
    let mut reader = JsonReader::new(text);
    let mut item = reader.start().ok()??;
    for step in path.split(['.', '[']) {
        let is_list = matches!(item, Item::List);
        if !is_list && !matches!(item, Item::Object) {
            return None;
        }
        for index in 0.. {
            let name;
            (name, item) = match is_list {
                true => (format!("{index}]").into(), reader.next_item().ok()??),
                false => reader.next_entry().ok()??,
            };
            if name == step {
                break;
            }
            reader.skip(&item).ok()?;
        }
    }
    Some(reader.line())
}

/// A value as a message quotes it: `the text "0.5"`, `null`, `a list`.
pub(crate) fn describe(value: &Value) -> String {
    match value {
        Value::String(text) => format!("the text \"{}\"", excerpt(text)),
        Value::Array(_) => "a list".into(),
        Value::Object(_) => "an object".into(),
        plain => plain.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_mistake_is_named_with_its_place_and_its_remedy() {
        for (text, place, phrases) in [
            ("{\u{201c}a\u{201d}: 1}", (1, 2), &["\u{201c}a\u{201d}", "typographic quote", "straight"][..]),
            ("{\"a\u{201d}: 1,\n\"b\": 2}", (1, 4), &["typographic quote"]),
            ("{\"a\": \"x,\n\"b\": 2}", (1, 7), &["\"x,", "no closing quote"]),
            ("{\"a\": \"x", (1, 7), &["no closing quote"]),
            ("{'a': 1}", (1, 2), &["'a'", "double quotes"]),
            ("{\r\n\"a\": NaN}", (2, 6), &["NaN", "finite number"]),
            ("{\r\"a\": -Infinity}", (2, 6), &["-Infinity", "finite number"]),
            ("[-inf]", (1, 2), &["-inf", "finite number"]),
            ("{\"é\": \u{2212}3}", (1, 7), &["\u{2212}3", "U+2212", "write -"]),
            ("[1e\u{2212}3]", (1, 2), &["1e\u{2212}3", "write -"]),
            ("# mine\n{}", (1, 1), &["#", "comment with //"]),
            ("{\"a\": 1 # watts\n}", (1, 9), &["#", "comment with //"]),
            ("{\"a\": True}", (1, 7), &["True", "write true"]),
            ("{\"a\": None}", (1, 7), &["None", "write null"]),
            ("{a: 1}", (1, 2), &["found a", "double quotes"]),
            ("{\"a\": mcc}", (1, 7), &["mcc", "double quotes"]),
            ("{\"a\" = 1}", (1, 6), &["=", "colon"]),
            ("{\"a\": 30 dBm}", (1, 7), &["30 dBm", "in quotes"]),
            ("{\"a\": 915M}", (1, 7), &["915M", "in quotes"]),
            ("{\"a\": 0,5}", (1, 7), &["0,5", "decimal point"]),
            ("{\"a\": 1_000}", (1, 7), &["1_000", "write a number"]),
            ("{\"a\": .5}", (1, 7), &[".5", "write a number"]),
            ("{\"a\": 007}", (1, 7), &["007", "write a number"]),
            ("{\"a\": 1\n\"b\": 2}", (1, 8), &["comma is missing", "\"b\""]),
            ("[1 2]", (1, 3), &["comma is missing"]),
            ("{\"a\": 1;}", (1, 8), &[";", "comma"]),
            ("[1,,2]", (1, 4), &["value is missing"]),
            ("{\"a\": [1}", (1, 9), &["}", "the [ of line 1"]),
            ("{\"a\": {\n\"b\": 1\n}", (3, 2), &["ends", "the { of line 1"]),
            ("{}\n{}", (2, 1), &["after the end"]),
            ("\"a\": 1", (1, 4), &["between { and }"]),
            ("power:\n  total_w: 1", (1, 1), &["power", "YAML"]),
            ("[power]\ntotal_w = 1", (1, 2), &["power", "TOML"]),
            ("{\"a\": \"C:\\data\"}", (1, 10), &["\\d", "backslash"]),
            ("{\u{200b}}", (1, 2), &["U+200B", "invisible"]),
            ("{\n<<<<<<< HEAD\n}", (2, 1), &["merge"]),
            (&format!("[{}", "1,".repeat(200_000)), (1, 200_002), &["limit of 100000"]),
            ("{} /* x", (1, 4), &["*/"]),
            ("{\"a\": 1,\n \"a\": 2}", (2, 2), &["\"a\" stands twice"]),
        ] {
            let message = parse_json(text).unwrap_err().to_string();
            assert!(message.starts_with(&format!("line {}, column {}: ", place.0, place.1)), "{message}");
            assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{phrases:?} in {message}");
        }
    }

    #[test]
    fn no_mistake_shows_a_secret() {
        for value in [
            "Sesame",
            "'Sesame'",
            "\u{201c}Sesame\u{201d}",
            "\"a\"Sesame\"",
            "1Sesame",
            "\"Sesame,\n\"b\": 1",
        ] {
            for key in ["\"password\":\n", "\"mqtt\": ", "\"pasword\": ", "\"user\": "] {
                let message = parse_json(&format!("{{{key}{value}}}")).unwrap_err().to_string();
                assert!(!message.contains("esame"), "{message}");
            }
        }
    }

    #[test]
    fn a_path_leads_to_its_line() {
        let text = "{\"a\": {\"b\": [0]},\n\"b\": [{},\n{\"c\":\n1}]}";
        let lines = ["a.b[0]", "b", "b[1]", "b[1].c", "b[2]", "a.b.c"].map(|path| line_of(text, path));
        assert_eq!(lines, [Some(1), Some(2), Some(3), Some(4), None, None]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn plain_json_is_read_as_serde_json_reads_it(
            text in r#"([\[\]{},:]|\[\]|\{"k":|"é"|-?[01](\.5)?|null|[ \n"\\#−“]){0,7}"#,
        ) {
            match (parse_json(&text), serde_json::from_str::<Value>(&text)) {
                (ours, Ok(theirs)) => prop_assert_eq!(ours, Ok(Some(theirs))),
                (Err(error), _) => prop_assert!(!error.to_string().contains(char::is_control)),
                // Only trailing commas and line breaks in texts go beyond JSON here.
                (Ok(Some(_)), Err(_)) => prop_assert!(text.contains([',', '\n'])),
                (Ok(None), _) => prop_assert!(text.trim().is_empty()),
            }
        }
    }

    #[test]
    fn a_text_is_refused_where_its_objects_or_values_pass_their_limit() {
        let list = |item: &str, count: usize| format!("[{}]", vec![item; count].join(","));
        assert!(parse_json(&list("[{}]", MAX_OBJECTS)).is_ok());
        for (text, limit) in
            [(list("[{}]", MAX_OBJECTS + 1), "objects"), (list("[0]", MAX_VALUES / 2), "values")]
        {
            assert!(parse_json(&text).unwrap_err().to_string().contains(&format!(" {limit}; shorten")));
        }
    }
}
