//! Reads a link's messages, says what is wrong with a malformed one, and names what it passes over.

use std::collections::BTreeMap;

use serde::de::IgnoredAny;
use serde_json::Value;
use wptd_meter::{Answer, Ask, Message, MeterReport, Refusal};

use crate::text::{self, excerpt};

/// Of the things that are passed over, this many are logged, each once.
const MOST_NOTES: usize = 16;

#[derive(Default)]
pub struct MessageReader {
    noted: Vec<String>,
}

impl MessageReader {
    /// Reads one line or payload. `note` gets a sentence on each part that is not used, the first time.
    pub fn read(&mut self, bytes: &[u8], mut note: impl FnMut(&str)) -> Result<Message, Refusal> {
        let (before, object) = bytes.split_at(bytes.iter().position(|&byte| byte == b'{').unwrap_or(0));
        let message = Message::parse(bytes).map_err(|refusal| match refusal {
            Refusal::Malformed(problem) => Refusal::Malformed(cause(object).unwrap_or(problem)),
            other => other,
        })?;
        let has_prefix =
            !before.strip_prefix("\u{feff}".as_bytes()).unwrap_or(before).trim_ascii().is_empty();
        let prefix = has_prefix.then(|| "what stands before a message's { is skipped".to_owned());
        let keys: BTreeMap<String, IgnoredAny> = serde_json::from_slice(object).unwrap_or_default();
        let unknown = keys.keys().filter(|key| !message.keys().contains(&key.as_str())).map(|key| {
            format!(
                "the key \"{}\" is ignored; such a message has {}",
                excerpt(key),
                message.keys().join(", ")
            )
        });
        for sentence in prefix.into_iter().chain(unknown).take(MOST_NOTES) {
            if self.noted.len() < MOST_NOTES && !self.noted.contains(&sentence) {
                note(&sentence);
                self.noted.push(sentence);
            }
        }
        Ok(message)
    }
}

/// What is wrong with a message's JSON or with its types, if anything is.
fn cause(object: &[u8]) -> Option<String> {
    match text::parse_json_line(&String::from_utf8_lossy(object)) {
        Ok(json) => wrong_type(json?),
        Err(error) => Some(error.to_string()),
    }
}

/// serde cannot name the key inside a tagged enum, so each kind is tried as itself.
pub fn wrong_type(message: Value) -> Option<String> {
    let mismatch = match message["type"].as_str() {
        Some("ask") => text::from_json::<Ask>(message).err(),
        Some("answer") => text::from_json::<Answer>(message).err(),
        Some("report") => text::from_json::<MeterReport>(message).err(),
        _ => {
            let found = message.get("type").map_or("none".into(), text::describe);
            return Some(format!(r#"type: found {found}; write "ask" or "report""#));
        }
    };
    mismatch.map(|mismatch| mismatch.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    const REPORT: &str = r#"{"v":1,"type":"report","device":"a","seq":0,"charge":0.5,"counts":[1,2]}"#;

    #[test]
    fn a_malformed_message_names_its_key_or_its_column() {
        for (from, to, cause) in [
            ("0.5", "nan", "column 54: not valid JSON: found nan"),
            ("0.5", "0,5", "decimal point"),
            ("0.5", "\"50%\"", "charge: found the text \"50%\"; write a number"),
            ("0.5", "50", "charge is 50.0; use 0 to 1"),
            ("2]", "null]", "counts[1]: found null"),
            ("2]", "1e13]", "counts[1] is"),
            ("\"seq\":0", "\"seq\":-1", "seq: found `-1`; write a whole number"),
            ("\"seq\":0,", "", "the key `seq` is missing"),
            ("report", "Report", "type: found the text \"Report\""),
            ("\"a\"", "'a'", "double quotes"),
            ("]}", "", "the line ends before the [ of column 67"),
            ("]}", "]}{}", "after the end"),
        ] {
            let refusal =
                MessageReader::default().read(REPORT.replace(from, to).as_bytes(), |_| {}).unwrap_err();
            assert!(refusal.name() == "malformed" && refusal.to_string().contains(cause), "{refusal}");
        }
    }

    #[test]
    fn what_is_passed_over_is_named_once_and_cannot_fill_the_log() {
        let (mut reader, mut notes) = (MessageReader::default(), Vec::new());
        let mut read =
            |line: String| assert!(reader.read(line.as_bytes(), |note| notes.push(note.to_owned())).is_ok());
        let ask = Ask { v: 1, rate_hz: 1.0, samples: 16, ..Ask::default() };
        let (charge, meter, count_mv, wait_ms) = (Some(0.5), Some("p2110b".into()), Some(1.0), Some(1));
        read(Message::Ask(Ask { charge, meter, count_mv, wait_ms, ..ask }).to_json());
        read(Message::Answer(Answer { v: 1, ..Answer::default() }).to_json());
        read(format!("\u{feff} {REPORT}"));
        for index in 0..100 {
            read(format!("boot{}", REPORT.replace("charge", &format!("charge{}", index / 2))));
        }
        assert!(notes[0].contains("before") && notes[1].contains("\"charge0\""), "{notes:?}");
        assert!(notes[2].contains("\"charge1\"") && notes.len() == MOST_NOTES, "{notes:?}");
    }
}
