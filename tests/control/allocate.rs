//! `wptd allocate`, as a script would use it.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Output, Stdio};

use serde_json::{Value, json};

use crate::common::{items, number, numbers};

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
        (r#"{"devices": [{"level": "low", "gains": ["0.5", 1, 1]}]}"#, "gains[0]: found the text \"0.5\""),
        (r#"{"devices": [{"level": "low", "gains": [1, null, 1]}]}"#, "gains[1]: found null"),
        (r#"{"devices": [{"level": "low", "gains": [1, NaN, 1]}]}"#, "column 44: not valid JSON: found NaN"),
        (r#"{"devices": [{"level": "Low", "gains": [1, 1, 1]}]}"#, "found the text \"Low\""),
        (r#"{"devices": [{"level": "low", "gains_db": [1, 1, 1]}]}"#, "10^(dB / 10)"),
        (r#"{"devices": [{"level": "low", "level": "high"}]}"#, "stands twice"),
        (r#"{"devices": [{"level": "low", "gains": [1, 1, 1], "serve": false}]}"#, "serve: unknown key"),
        (r#"{"devices": [{"level": "low", "gains": [1, 1, 1], "h": [[[1, 0]]]}]}"#, "h: antenna 0 has 1"),
        (r#"{"devices": [{"level": "low", "gains": [1, 1, 1], "harvester": []}]}"#, "no harvester's table"),
        (r#"{"limits": {"subchannels": 50}, "devices": []}"#, "--set air.subchannels=50"),
        (r#"{"limits": {"total": 1}, "devices": []}"#, "limits: total: unknown key"),
        (r#"{"version": 2, "devices": []}"#, "reads version 1"),
        // A limit is refused where it is passed, so the mistake after it is never reached.
        (&format!(r#"{{"devices": [{{"gains": [{} oops"#, "1,".repeat(5000)), "air.subchannels is 3"),
        (
            &format!(r#"{{"devices": [{} oops"#, r#"{"level": "low", "gains": [1, 1, 1]},"#.repeat(257)),
            "up to 256",
        ),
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

#[test]
fn a_policy_line_brings_its_own_limits_and_leaves_out_who_is_not_served() {
    let device = |gains: [u8; 3], served: bool| {
        json!({
            "name": "a", "level": "low", "level_known": true, "charge": null, "presence": "reporting", "served": served,
            "out_of_reach": false, "gains": gains, "reported": [0], "mean_gain": 1e-3, "harvester": null, "h": null,
        })
    };
    let mut line = json!({
        "version": 1, "block": 0, "time_s": 0.0,
        "limits": {
            "subchannels": 3, "antennas": 1, "sharing": "tones", "total_w": 4.0, "peak_w": 4.0, "subchannel_cap_w": null,
        },
        "devices": [device([3, 0, 0], true), device([0, 1, 0], true), device([0, 0, 1], false)],
    });
    let answer =
        |line: &Value| serde_json::from_slice::<Value>(&allocate(&[], line.to_string()).stdout).unwrap();
    assert_eq!(answer(&line), json!({"power_w": [1.0, 3.0, 0.0]}));

    // Maximum-ratio transmission gives one device the power times the sum of both antennas' gains.
    (line["limits"]["sharing"], line["limits"]["antennas"]) = (json!("time"), json!(2));
    line["devices"] = json!([device([0, 1, 0], true)]);
    line["devices"][0]["h"] = json!([[[0, 0], [1, 0], [0, 0]], [[0, 0], [0, 2], [0, 0]]]);
    let received_w = |slot: &Value| {
        let [first, second] = [0, 1].map(|antenna| numbers(&slot["weights"][antenna]));
        let field = [first[0] - 2.0 * second[1], first[1] + 2.0 * second[0]];
        number(&slot["share"]) * (field[0].powi(2) + field[1].powi(2))
    };
    let total_w: f64 = items(&answer(&line)["slots"]).iter().map(received_w).sum();
    assert!((total_w - 20.0).abs() < 0.05, "{total_w}");
}
