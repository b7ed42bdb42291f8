//! The daemon on the virtual radio, sample by sample, against the block-level model with real airtime.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;
use wptd::config::Config;
use wptd::study::statistics::Mean;

use crate::{assert_near, lifetime_h, paper};

/// The time to the first outage.
fn daemon_h(config: &Config, seed: u32) -> f64 {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config.to_json().to_string()).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_wptd"));
    command.args(["run", "--unpaced", "--blocks", "100000", "--jsonl", "-", "--set", "http=null"]);
    command.args(["--seed", &seed.to_string(), "--config"]).arg(file.path());
    let mut daemon = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let blocks = BufReader::new(daemon.stdout.take().unwrap()).lines().position(|line| {
        let record: Value = serde_json::from_str(&line.unwrap()).unwrap();
        record["simulated"].as_array().unwrap().iter().any(|device| device["hibernating"] == true)
    });
    daemon.kill().unwrap();
    daemon.wait().unwrap();
    blocks.unwrap() as f64 * config.air.block_s / 3600.0
}

fn compare(scale: f64, runs: u32, tolerance: f64, settings: &[&str]) {
    for policy in ["policy.name=mcc", "policy.name=lifetime"] {
        let config =
            paper(scale, &[&[policy, "study.harvest_time=real", "study.pilot_time=real"], settings].concat());
        let lives_h: Vec<f64> = (0..runs).map(|seed| daemon_h(&config, seed)).collect();
        let (daemon, model_h) = (Mean::of(&lives_h), lifetime_h(&config, 20 * runs));
        eprintln!("{policy}: the daemon lives {daemon:?} h, the model {model_h} h");
        assert_near(daemon.mean.unwrap(), model_h, tolerance);
    }
}

/// Short blocks make the runs cheap, and a third of each goes to the uplink. A model that left out airtime
/// would be far off.
#[test]
fn the_daemon_lives_about_as_long_as_the_model() {
    compare(0.002, 4, 0.12, &["air.block_s=0.02", "power.total_w=4"]);
}

#[test]
#[ignore = "takes minutes"]
fn the_daemon_lives_within_three_per_cent_of_the_model() {
    compare(0.05, 20, 0.03, &[]);
}
