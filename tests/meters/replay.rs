//! `run --record-messages`, and `replay` of that log.

use crate::common::parse_lines;
use crate::support::Lab;

fn logged_run(blocks: usize) -> (Lab, String) {
    let lab = Lab::new(2);
    lab.run(blocks, "--set policy.name=lifetime --record-messages log").expect(0).says("from 3 of 3");
    let log = lab.text("log");
    (lab, log)
}

#[test]
fn a_replay_gives_the_runs_records_byte_for_byte() {
    let (lab, log) = logged_run(900);
    // It needs nothing of the simulated world.
    std::fs::remove_file(lab.folder.path("room.npz")).unwrap();
    lab.assert_replays("log");

    let windows = format!("\u{feff}{}\r\n", log.replace('\n', "\r\n"));
    lab.folder.write("utf-16", Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes)));
    lab.assert_replays("utf-16");

    let other = lab.wptd("replay log --jsonl - --set policy.name=uniform").records();
    assert!(other.len() == 900 && other[899]["power_w"] != lab.records()[899]["power_w"]);
}

#[test]
fn the_log_of_a_killed_run_replays_as_far_as_it_goes() {
    let (lab, log) = logged_run(400);
    lab.folder.write("cut", &log[..log.rfind(r#""counts""#).unwrap()]);
    let cut = lab.wptd("replay cut --jsonl -").says("has no end").records();
    assert!((200..400).contains(&cut.len()));
    assert!(cut.iter().zip(lab.records()).all(|(cut, live)| cut["slots"] == live["slots"]));
}

#[test]
fn a_damaged_log_is_refused_with_its_line() {
    let (lab, log) = logged_run(300);
    let header = log.lines().next().unwrap();
    let mut wider = parse_lines(header)[0]["config"].clone();
    wider["air"]["subchannels"] = 12.into();
    for (text, phrases) in [
        (log.replacen(":1,", ":2,", 1), ["line 1", "version 1, not 2"]),
        (header[..100].into(), ["line 1", "cut short"]),
        (log.replacen(r#""feedback":"meters""#, r#""feedback":"pilots""#, 1), ["line 1", "air.feedback"]),
        (format!("{header}\nnonsense\n"), ["line 2", "found nonsense"]),
        (format!("{header}\n{header}\n"), ["line 2", "another log starts"]),
        (log.replacen(r#""seq":0"#, r#""seq":"0""#, 1), ["line 2", r#"message: seq: found the text "0""#]),
        (format!("{header}\n{{\"block\":99999999999,\"event\":\"end\"}}\n"), ["line 2", "block 99999999999"]),
        (
            format!("{header}\n{{\"block\":1,\"event\":\"reload\",\"config\":{wider}}}\n"),
            ["line 2", "air.subchannels"],
        ),
    ] {
        lab.folder.write("bad", text);
        lab.wptd("replay bad --quiet").is_refused(&phrases);
    }
    lab.folder.write("twice", log.repeat(2));
    lab.wptd("replay twice --quiet").expect(0).says("what follows is not replayed");
    lab.wptd("replay log --set power.total_w=0.5").is_refused(&["power.total_w", "policy alone"]);
    lab.wptd("replay log --rate 1e6").is_refused(&["--rate is for IQ captures"]);
    lab.wptd("replay log --jsonl log").is_refused(&["in use"]);
    assert_eq!(lab.text("log"), log);
}
