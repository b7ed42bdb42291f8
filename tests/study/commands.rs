//! `wptd simulate` and `wptd study`, on batteries that last seconds.

use std::fs;
use std::path::Path;
use std::process::Output;

use serde_json::Value;
use tempfile::tempdir;

use crate::assert_near;

/// Two devices on a narrow band, so that even the limit is quick.
pub const SMALL: &str = r#"{"air": {"subchannels": 8}, "devices": [
    {"name": "a\u001b[2J", "simulated": {"distance_m": 1.8, "capacity_j": 0.1}},
    {"simulated": {"distance_m": 2.2, "capacity_j": 0.1}}]}"#;

fn wptd(folder: &Path, line: &str) -> Output {
    fs::write(folder.join("small.json"), SMALL).unwrap();
    let mut command = crate::common::wptd(&[]);
    command.current_dir(folder).args(line.split(' ')).args(["--config", "small.json"]).output().unwrap()
}

/// Standard output and standard error.
fn succeed(folder: &Path, line: &str) -> [String; 2] {
    let output = wptd(folder, line);
    let texts = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{line}: {}", texts[1]);
    texts
}

#[test]
fn simulate_depends_on_the_seed_and_not_on_the_threads() {
    let folder = tempdir().unwrap();
    let json = |flags: &str| succeed(folder.path(), &format!("simulate --json --runs 9 {flags}"))[0].clone();
    let first = json("--threads 1 --seed 5");
    assert_eq!(first, json("--threads 3 --seed 5"));
    assert_ne!(first, json("--threads 1 --seed 6"));
    let summary: Value = serde_json::from_str(&first).unwrap();
    assert_eq!(summary["version"], 1);
    let mean_h = summary["lifetime_h"]["mean"].as_f64().unwrap();
    assert_near(summary["blocks"].as_f64().unwrap(), 9.0 * mean_h * 36_000.0, 1e-9);
    assert!(
        summary["lifetime_h"]["ci95"].as_f64().unwrap() > 0.0
            && summary["limit_h"].as_f64().unwrap() > mean_h
    );
    assert!(summary["runs_after_outage"] == 1 && summary["outage_share"].as_f64().unwrap() > 0.0);
    let [text, _] = succeed(folder.path(), "simulate --set study.after_outage_h=0.01");
    assert!(text.contains("Hibernating") && !text.contains('\u{1b}'), "{text}");
}

#[test]
fn shards_and_a_resumed_study_give_the_figure_of_one_run() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let study = "study spread --values 0,1 --policies mcc,lifetime --runs 5";
    let [whole, _] = succeed(folder, &format!("{study} --out whole --threads 3"));
    assert_eq!(whole.lines().count(), 1 + 2 * 2 * 2);
    assert_eq!(whole, fs::read_to_string(folder.join("whole/spread.csv")).unwrap());

    for shards in [["0/2", "1/2"], ["1/2", "2/2"]] {
        let study = format!("{study} --threads 1 --out from-{}", &shards[0][..1]);
        succeed(folder, &format!("{study} --shard {}", shards[0]));
        let early = wptd(folder, &format!("{study} --merge"));
        assert!(
            early.status.code() == Some(2) && String::from_utf8_lossy(&early.stderr).contains("20 of 40")
        );
        succeed(folder, &format!("{study} --shard {}", shards[1]));
        assert_eq!(succeed(folder, &format!("{study} --merge"))[0], whole);
    }

    let journal = folder.join("whole/spread.runs.jsonl");
    let lines = fs::read_to_string(&journal).unwrap();
    assert_eq!(serde_json::from_str::<Value>(lines.lines().next().unwrap()).unwrap()["version"], 1);
    fs::write(&journal, &lines[..lines.match_indices('\n').nth(30).unwrap().0 - 5]).unwrap();
    for to_do in ["10 of 40", " 0 of 40"] {
        let [resumed, log] = succeed(folder, &format!("{study} --out whole"));
        assert!(resumed == whole && log.contains(to_do), "{log}");
    }
    let [other, log] = succeed(folder, &format!("{study} --out whole --set policy.c1=3"));
    assert!(other != whole && log.contains("40 of 40"), "{log}");
}

#[test]
fn every_study_gives_a_table_and_a_plot() {
    let folder = tempdir().unwrap();
    for (study, stem, row, label) in [
        ("pilots --values 4,8", "pilots", "\n3,mcc with 0.04 mW pilots,8,", "Pilots when low"),
        ("spacing --policies mcc --set study.harvest_time=real", "spacing", "\n3,mcc,400000,", "400k"),
        (
            "sweep --key devices.*.simulated.load_w --values 0.007,0 --set study.horizon_h=0.1",
            "sweep-devices..simulated.load_w",
            "\n1,mcc,0,,,3,3,0.1,,1,mcc,",
            "horizon of 0.1 h",
        ),
        (
            "sweep --key devices.0.name --values =a<b>,c\"d",
            "sweep-devices.0.name",
            "\n1,mcc,'=a<b>,",
            "=a&lt;b&gt;",
        ),
        (
            r#"sweep --key air.pilot_counts --values {"low":2,"high":0},{"low":8}"#,
            "sweep-air.pilot_counts",
            r#","{""low"":2,""high"":0}","#,
            "air.pilot_counts",
        ),
    ] {
        let [csv, _] = succeed(folder.path(), &format!("study {study} --quick"));
        assert!(csv.contains(row), "{csv}");
        assert!(
            fs::read_to_string(folder.path().join(format!("wptd-study/{stem}.svg"))).unwrap().contains(label),
            "{study}"
        );
    }
}

#[test]
fn a_study_logs_in_the_format_asked_for() {
    let study = "study pilots --values 4 --quick --log-format json";
    let [_, log] = succeed(tempdir().unwrap().path(), study);
    let entries: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(entries.last().unwrap()["message"], "Wrote wptd-study/pilots.svg");
}

#[test]
fn the_least_perpetual_power_just_covers_the_load() {
    let folder = tempdir().unwrap();
    let study = "study perpetual --quick --values 0 --policies uniform,limit --set devices=[{}] --set air.block_s=0.2";
    let [csv, log] = succeed(folder.path(), study);
    let least_w: Vec<f64> =
        csv.lines().skip(1).map(|row| row.split(',').nth(3).unwrap().parse().unwrap()).collect();
    // 7 mW over the mean gain at 2 m, and over the mean of the best of eight.
    assert_near(least_w[0], 8.238, 0.03);
    assert_near(least_w[1], 8.238 * 280.0 / 761.0, 0.01);
    assert!(log.contains("extrapolated"));
}

#[test]
fn a_bad_request_is_refused_before_any_work() {
    let folder = tempdir().unwrap();
    for (line, cause) in [
        ("simulate --runs 0", "--runs"),
        ("simulate --spread 5", "does not fit"),
        ("simulate --spread NaN", "not a number"),
        ("simulate --set study.harvest_time=real --set air.block_s=0.001", "air.block_s"),
        ("simulate --set simulation.harvester=[[0,0.5],[10,50]]", "simulation.harvester[1][1]"),
        ("study sweep", "--key"),
        ("study sweep --key policy.c3 --values 1", "policy.c3"),
        ("study sweep --key policy.c1 --values 1,-1", "policy.c1"),
        ("study sweep --key policy.c1 --values 1 --key policy.c2", "each --key one --values"),
        ("study sweep --key policy.c1 --values 1 --key policy.c1 --values 2", "the same key"),
        ("study sweep --key policy.c1 --values 0..99 --key policy.c2 --values 0..99", "up to 2000 points"),
        ("study sweep --key devices.z.simulated.load_w --values 1mW", "no device is named"),
        ("study sweep --key air.block_s --values 7mW", "is a power, not a time"),
        ("study spread --powers 100ms", "is a time, not a power"),
        ("study spread --policies command", "--policy-command"),
        ("study spread --policies best", "no policy"),
        ("study spread --values wide", "a distance"),
        ("study spread --powers -1", "-1"),
        ("study spread --shard 3/2", "I/N"),
        ("study spread --runs 100000", "lower --runs"),
        ("study spread --out small.json", "--out"),
        ("study pilots --values 9", "air.pilot_counts"),
    ] {
        let output = wptd(folder.path(), line);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(cause), "{line}: {message}");
    }
    assert!(!folder.path().join("wptd-study").exists());
}

/// If this fails, experiments now give other results: raise `MODEL_REVISION`, and note the new figures here.
#[test]
fn the_model_revision_goes_with_the_models_results() {
    let folder = tempdir().unwrap();
    let meters = "--set power.sharing=time --set air.feedback=meters --set radio.antennas=2";
    let bursts = "--set power.sharing=time --set power.burst_db=6 --set policy.harvester=p2110b";
    let blocks = [
        "--set policy.name=mcc",
        "--set policy.name=lifetime",
        "--set simulation.channel.model=multipath",
        bursts,
        meters,
    ]
    .map(|settings| {
        let [json, _] = succeed(folder.path(), &format!("simulate --json --runs 3 {settings}"));
        serde_json::from_str::<Value>(&json).unwrap()["blocks"].as_u64().unwrap()
    });
    assert_eq!((wptd::study::journal::MODEL_REVISION, blocks), (4, [454, 435, 422, 366, 367]));
}

/// The journal was written by the first release, whose draws were others.
#[test]
fn runs_of_an_older_model_stay_in_their_journal_but_are_done_again() {
    let folder = tempdir().unwrap();
    let old = include_str!("../data/journal-1.runs.jsonl");
    fs::create_dir(folder.path().join("out")).unwrap();
    fs::write(folder.path().join("out/pilots.runs.jsonl"), old).unwrap();
    assert_eq!(wptd::study::journal::read_all(&folder.path().join("out")).unwrap().len(), 2);
    let [_, log] = succeed(folder.path(), "study pilots --values 4 --powers 1 --runs 1 --out out");
    assert!(log.contains("2 of 2"), "{log}");
    assert!(fs::read_to_string(folder.path().join("out/pilots.runs.jsonl")).unwrap().starts_with(old));
}
