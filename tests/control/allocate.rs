//! `wptd allocate`, as a script would use it.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Output, Stdio};

use serde_json::{Value, json};

const PROBLEM: &str =
    r#"{"devices": [{"level": "low", "gains": [3, 0, 0]}, {"level": "low", "gains": [0, 1, 0]}]}"#;
const ANSWER: &str = "{\"power_w\":[0.25,0.75,0.0]}\n";

fn start(settings: &[&str]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wptd"));
    command
        .args(["allocate", "--set", "air.subchannels=3"])
        .args(settings.iter().flat_map(|setting| ["--set", setting]));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn allocate(settings: &[&str], input: impl AsRef<[u8]>) -> Output {
    let mut child = start(settings);
    // A refusal may close the pipe early.
    let _ = child.stdin.take().unwrap().write_all(input.as_ref());
    child.wait_with_output().unwrap()
}

fn power_w(settings: &[&str], devices: Value) -> Value {
    let output = allocate(settings, json!({ "devices": devices }).to_string());
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["power_w"].take()
}

#[test]
fn each_answer_comes_before_the_next_problem() {
    let mut child = start(&[]);
    let mut answers = BufReader::new(child.stdout.take().unwrap());
    for _ in 0..2 {
        writeln!(child.stdin.as_ref().unwrap(), "{PROBLEM}").unwrap();
        let mut answer = String::new();
        answers.read_line(&mut answer).unwrap();
        assert_eq!(answer, ANSWER);
    }
    drop(answers);
    writeln!(child.stdin.as_ref().unwrap(), "{PROBLEM}").unwrap();
    assert!(child.wait().unwrap().success(), "a reader that leaves is no failure");
}

#[test]
fn every_way_of_saving_text_gives_the_same_answers() {
    for end in ["\n", "\r\n", "\r"] {
        let text = format!(
            "\u{feff}// \u{a0a}\u{d00} first{end}{PROBLEM}{end}{end}  # second{end}{PROBLEM} /* last */"
        );
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
        for input in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(String::from_utf8(allocate(&[], input).stdout).unwrap(), ANSWER.repeat(2));
        }
    }
    assert!(allocate(&[], "").status.success());
}

#[test]
fn a_bad_line_is_named_and_earlier_answers_are_kept() {
    let endless = "1".repeat(33 << 20);
    for (line, cause) in [
        ("{\"devices\": [", "not valid JSON"),
        ("[1]", "write an object"),
        ("{}", "write a problem"),
        (r#"{"devices": [{"level": "empty", "gains": [1, 1, 1]}]}"#, "devices[0]: level"),
        (r#"{"devices": [{"level": "low", "gains": [1, 1]}]}"#, "air.subchannels is 3"),
        (r#"{"devices": [{"level": "low", "gains": [1, -30, 1]}]}"#, "gains[1]"),
        (r#"{"devices": [{"level": "low", "gains": [1, 1e999, 1]}]}"#, "gains[1]"),
        (r#"{"devices": [{"level": "low", "gains": [1, 1, 1], "charge": 80}]}"#, "charge"),
        (r#"{"devices": [{"level": "low", "gain": [1, 1, 1]}]}"#, "gain: unknown key"),
        (&"[".repeat(100_000), "not valid JSON"),
        (&endless, "32 MiB"),
    ] {
        let output = allocate(&[], format!("{PROBLEM}\r\n\r\n{line}\r\n{PROBLEM}\r\n"));
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains("line 3: ") && message.contains(cause), "{message}");
        assert_eq!((output.status.code(), output.stdout), (Some(2), ANSWER.into()));
    }
}

#[test]
fn lifetime_serves_the_emptier_battery() {
    let devices = |a: f64, b: f64| json!([{"level": "low", "gains": [3, 0, 0], "charge": a}, {"level": "low", "gains": [0, 1, 0], "charge": b}]);
    assert_eq!(power_w(&["policy.name=lifetime"], devices(0.3, 0.2)), json!([0.0, 1.0, 0.0]));
    assert_eq!(power_w(&["policy.name=lifetime"], devices(0.3, 0.3)), json!([1.0, 0.0, 0.0]));
}

#[test]
fn with_every_device_high_the_node_spends_or_backs_off() {
    let high = || json!([{"level": "high", "gains": [3, 1, 2]}]);
    assert_eq!(power_w(&[], high()), json!([0.0, 1.0, 0.0]));
    assert_eq!(power_w(&["power.subchannel_cap_w=0.75"], high()), json!([0.0, 0.75, 0.25]));
    assert_eq!(power_w(&["power.when_all_high=back-off"], high()), json!([0.0, 0.0, 0.0]));
    assert_eq!(
        power_w(&["power.when_all_high=back-off", "power.back_off_share=0.1"], high()),
        json!([0.0, 0.1, 0.0])
    );
}
