//! `--policy-command`, with programs that behave and programs that do not.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::common::{
    Finished, Running, WPTD, finish, items, number, numbers, project, read_lines, wait_until,
};
use crate::support::Bench;

/// A policy of policies.py.
fn python(kind: &str) -> String {
    format!("python3 -S '{}' {kind}", project("tests/daemon/policies.py").display())
}

fn command(bench: &Bench, words: &str, policy: &str, settings: &[&str]) -> Command {
    let mut command = bench.command(words, settings);
    command.args(["--policy-command", policy]);
    command
}

fn under(bench: &Bench, words: &str, policy: &str, settings: &[&str]) -> Finished {
    finish(&mut command(bench, words, policy, settings))
}

fn keys(object: &Value) -> String {
    object.as_object().unwrap().keys().map(String::as_str).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_program_sees_the_reports_and_no_more_and_its_answers_are_sent() {
    let bench = Bench::new();
    // Under `uniform` alone, devices would not answer. Device b is never there.
    let settings = ["policy.name=uniform", "devices.1.simulated.away_s=[[0, 99]]"];
    let words = "run --unpaced --blocks 6 --record rx --record-windows --jsonl -";
    let records = under(&bench, words, &python("spy"), &settings).records();
    let lines = read_lines(&bench.path("seen.jsonl"));
    assert_eq!((records.len(), lines.len()), (6, 6));
    assert!(bench.path("saved").exists(), "the program had no time to end");
    for (block, (record, line)) in records.iter().zip(&lines).enumerate() {
        assert_eq!(keys(line), "version block time_s limits devices");
        assert_eq!(
            keys(&line["devices"][0]),
            "name level level_known charge presence served out_of_reach gains reported mean_gain harvester h"
        );
        assert_eq!([&record["time_s"], &line["time_s"]], [&json!(block as f64 / 10.0); 2]);
        assert_eq!((&record["policy"], &record["power_w"][block]), (&json!("command"), &json!(0.5)));
        assert_eq!(items(&record["reports"]).len(), 5);
        for report in items(&record["reports"]) {
            let index = number(&report["device"]) as usize;
            let device = &line["devices"][index];
            assert_eq!(device["name"], record["names"][index]);
            assert_eq!((&device["level"], &device["reported"]), (&report["level"], &report["subchannels"]));
            let gains = numbers(&device["gains"]);
            let reported =
                numbers(&report["subchannels"]).into_iter().map(|subchannel| gains[subchannel as usize]);
            assert_eq!(reported.collect::<Vec<_>>(), numbers(&report["gains"]));
            // The simulator knows 50 different gains, and the node one more than were reported.
            let mut distinct = gains;
            distinct.sort_by(f64::total_cmp);
            distinct.dedup();
            assert_eq!(distinct.len(), items(&report["gains"]).len() + 1);
        }
        let absent = &line["devices"][1];
        assert_eq!(json!([absent["level_known"], absent["served"]]), json!([false, false]));
        assert_eq!(numbers(&absent["gains"]), [0.0; 50]);
    }

    // A recording brings no command with it, and replays alike when given the same one.
    assert!(!String::from_utf8(bench.read("rx.sigmf-meta")).unwrap().contains("policies.py"));
    assert_eq!(bench.records("replay rx", &[])[0]["policy"], "uniform");
    under(&bench, "replay rx --quiet", &python("spy"), &[]).expect(0);
    assert_eq!(read_lines(&bench.path("seen.jsonl"))[6..], lines);
}

#[test]
fn allocate_as_the_command_decides_as_the_built_in_policy_does() {
    let bench = Bench::new();
    let words = "run --unpaced --blocks 1 --seed 4 --jsonl -";
    let own = under(&bench, words, &format!("'{WPTD}' allocate --set policy.name=max-min"), &[]).records();
    let built_in = bench.wptd(words, &["policy.name=max-min"]).records();
    let [own, built_in] = [own, built_in].map(|records| numbers(&records[0]["power_w"]));
    assert!(own.iter().zip(&built_in).all(|(a, b)| (a - b).abs() < 1e-9), "{own:?} against {built_in:?}");
}

#[test]
fn a_config_cannot_name_a_command() {
    let bench = Bench::new();
    bench.write("config.json", r#"{"policy": {"command": "touch ran"}}"#);
    bench.wptd("run --unpaced --blocks 1 --config config.json", &[]).is_refused(&["command"]);
    bench.wptd("run --unpaced --blocks 1", &["policy.command=touch ran"]).is_refused(&["command"]);
    assert!(!bench.path("ran").exists());
}

#[test]
fn no_program_costs_a_paced_run_a_block_or_breaks_a_limit() {
    const BLOCKS: usize = 25;
    let cases = [
        (python("hang"), Some("late")),
        (python("slow"), Some("late")),
        (python("crash"), Some("dead")),
        (python("chatty"), Some("malformed")),
        (python("greedy"), None),
        ("yes rubbish".into(), Some("malformed")),
        ("yes flood >&2".into(), Some("late")),
        ("no-such-program".into(), Some("dead")),
    ];
    let check = |(policy, fault): &(String, Option<&str>)| {
        let bench = Bench::new();
        let words = format!("run --blocks {BLOCKS} --record-tx tx --jsonl -");
        let records = under(&bench, &words, policy, &["policy.name=max-rate"]).records();
        assert!(records.iter().map(|record| number(&record["block"]) as usize).eq(0..BLOCKS), "{policy}");
        for (block, record) in records.iter().enumerate() {
            let power_w = numbers(&record["power_w"]);
            let total_w: f64 = power_w.iter().sum();
            if record["policy"] == "command" {
                // Each answer names its block, so one that came late would show.
                assert!(total_w == power_w[block] && (0.5..=1.0).contains(&total_w), "{policy}: {record}");
            } else {
                assert!(record["policy"] == "max-rate" && record["policy_fault"].is_string(), "{record}");
                assert!((total_w - 1.0).abs() < 1e-9, "{policy}: {record}");
            }
        }
        let faults: Vec<_> = records.iter().map(|record| record["policy_fault"].as_str()).collect();
        assert!(faults.contains(fault), "{policy}: {faults:?}");
        if policy.ends_with("slow") || policy.ends_with("chatty") {
            assert!(faults[BLOCKS / 2..].contains(&None), "{policy} did not recover: {faults:?}");
        }
        let full_scale_w = wptd::config::Config::default().tx_full_scale_w();
        for block in bench.samples("tx").chunks(100_000) {
            let energy: f64 = block.iter().map(|sample| f64::from(sample.norm_sqr())).sum();
            let mean_w = full_scale_w * energy / block.len() as f64;
            assert!((0.4..=1.0).contains(&mean_w), "{policy}: {mean_w} W");
        }
    };
    std::thread::scope(|scope| cases.iter().for_each(|case| drop(scope.spawn(move || check(case)))));
}

#[test]
fn outside_a_paced_run_a_fault_is_an_error_with_the_programs_message() {
    let bench = Bench::new();
    bench.records("run --unpaced --blocks 5 --record rx --record-windows", &[]);
    for words in ["run --unpaced --blocks 5", "replay rx", "simulate --runs 3"] {
        let error = |words: &str, policy: &str| {
            let stderr = under(&bench, words, policy, &[]).expect(1).stderr;
            stderr[stderr.find("error: --policy-command").unwrap()..].to_owned()
        };
        let crash = error(words, &python("crash"));
        assert!(crash.contains("block 2") && crash.contains("ValueError: my own message"), "{crash}");
        assert!(error(words, &python("chatty")).contains("it printed `thinking`"));
        assert!(error(words, "no-such-program").contains("not found"));
        assert!(error(&format!("{words} --policy-timeout 0.1"), "sleep 100").contains("within 100ms"));
        assert!(error(words, r#"while read _; do echo '{"slots": []}'; done"#).contains("power.sharing"));
        assert!(error(words, "read _; cat /dev/zero").contains("MiB"));
    }
    under(&bench, "run --policy-timeout 5", "cat", &[]).is_refused(&["up to 0.07 s"]);
    under(&bench, "simulate", " ", &[]).is_refused(&["is empty"]);
}

#[test]
fn a_hung_program_neither_delays_a_stop_nor_outlives_wptd() {
    for (words, signal, status) in
        [("run --unpaced --quiet", "INT", Some(0)), ("simulate --runs 1", "KILL", None)]
    {
        let bench = Bench::new();
        let mut command = command(&bench, &format!("{words} --policy-timeout 0"), &python("hang"), &[]);
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let running = Running::start(command);
        wait_until(|| bench.path("pid").exists());
        running.signal(signal);
        let finished = running.wait();
        assert_eq!(finished.status, status, "{finished:?}");
        let stat = format!("/proc/{}/stat", String::from_utf8(bench.read("pid")).unwrap().trim());
        wait_until(|| std::fs::read_to_string(&stat).ok().is_none_or(|stat| stat.contains(") Z ")));
    }
}

#[test]
fn a_reload_keeps_the_program_and_tells_it_the_new_limits() {
    let bench = Bench::new();
    bench.write("config.json", "{}");
    let mut command = command(&bench, "run --quiet --config config.json", &python("spy"), &[]);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let running = Running::start(command);
    let has_seen =
        |text| std::fs::read_to_string(bench.path("seen.jsonl")).is_ok_and(|seen| seen.contains(text));
    wait_until(|| has_seen(r#""total_w": 1.0"#));
    bench.write("config.json", r#"{"policy": {"name": "uniform"}, "power": {"total_w": 0.75}}"#);
    running.signal("HUP");
    wait_until(|| has_seen(r#""total_w": 0.75"#));
    running.signal("INT");
    running.wait().expect(0);
    let blocks: Vec<_> =
        read_lines(&bench.path("seen.jsonl")).iter().map(|line| number(&line["block"])).collect();
    assert!(blocks.is_sorted_by(|a, b| a < b), "{blocks:?}");
}

#[test]
fn with_meters_a_program_steers_a_beam_as_well_as_the_planner() {
    let settings = [
        "air.feedback=meters",
        "power.sharing=time",
        "radio.antennas=4",
        "air.subchannels=4",
        r#"devices=[{"simulated": {"distance_m": 2}}]"#,
        r#"simulation.channel={"model": "multipath", "coherence_s": 1e9}"#,
        "study.horizon_h=0.02",
    ];
    let bench = Bench::new();
    let harvest_w = |finished: Finished| number(&finished.records()[0]["devices"][0]["harvest_w"]);
    let words = "simulate --runs 2 --json";
    let own_w = harvest_w(under(&bench, words, &python("beam"), &settings));
    let built_in_w = harvest_w(bench.wptd(words, &[&settings[..], &["policy.name=max-rate"]].concat()));
    assert!((own_w / built_in_w - 1.0).abs() < 0.03, "{own_w} W against {built_in_w} W");
}
