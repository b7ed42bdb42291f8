//! Batteries and a policy command's faults, in the status, the metrics, the table and the summary.

use serde_json::{Value, json};
use wptd::telemetry::{Snapshot, table};

use crate::common::number;
use crate::support::Daemon;

fn snapshot(status: &Value) -> Snapshot {
    serde_json::from_value(status.clone()).unwrap()
}

#[test]
fn the_time_to_empty_is_the_energy_over_the_net_load() {
    // Its reports are its whole load, 10 mW, and it harvests next to nothing. It is empty at 80 s.
    let device =
        json!({"load_w": 0, "report_j": 1e-3, "capacity_j": 1, "fine_reading": true, "distance_m": 4});
    let devices = format!("--set=devices={}", json!([{"simulated": {"charge": 0.1}}, {"simulated": device}]));
    // An unpaced run stands still once its records are not read.
    let daemon = Daemon::start(&["--unpaced", "--jsonl=-", "--set=power.total_w=0.01", &devices]);
    let status = daemon.status_when(|status| number(&status["blocks"]) > 100.0);
    let (device, left_s) = (&status["devices"][1], 80.0 - 0.1 * number(&status["latest"]["block"]));
    for battery in ["battery", "simulated_battery"] {
        let foretold_s = number(&device[battery]["time_to_empty_s"]);
        assert!((foretold_s / left_s - 1.0).abs() < 0.05, "{foretold_s} s, not {left_s} s: {device}");
    }
    assert!(status["devices"][0]["battery"]["time_to_empty_s"].is_null(), "its level tells no rate");
    assert_eq!((&device["need_rank"], &device["rf_j"]), (&json!(0), &device["harvested_j"]));
    let table = table(&snapshot(&status), 24);
    assert!(table.find("device-1") < table.find("device-0"), "{table}");
}

#[test]
fn sixty_devices_fit_a_terminal_neediest_first() {
    let device = |index| json!({"name": format!("n{index:02}"), "simulated": {"charge": 0.99 - 0.01 * f64::from(index)}});
    let daemon = Daemon::start(&[&format!("--set=devices={}", Value::from_iter((0..60).map(device)))]);
    let mut status = daemon.run_on(1);
    for rows in [8, 21, 24, 30, 50, 200] {
        let table = table(&snapshot(&status), rows);
        assert!(table.lines().all(|line| line.chars().count() <= 80), "{table}");
        if rows > 8 {
            let places = Vec::from_iter((0..60).rev().map(|index| table.find(&format!("n{index:02}"))));
            assert!(table.lines().count() < rows && places[0].is_some() && places.is_sorted(), "{table}");
        }
    }

    // As from a daemon of the release before, on a real radio.
    status["simulated"] = json!(false);
    for device in status["devices"].as_array_mut().unwrap() {
        let is_new = |key: &str| ["battery", "need_rank", "rf_w", "rf_j", "dc_j"].contains(&key);
        device.as_object_mut().unwrap().retain(|key, _| !is_new(key) && !key.starts_with("simulated"));
    }
    let table = table(&snapshot(&status), 24);
    assert!(!table.contains("sim") && table.matches(" mod ").count() > 40, "{table}");
}

#[test]
fn a_policy_commands_faults_show_everywhere() {
    let mut daemon = Daemon::start(&["--policy-command=exit 3"]);
    let status = daemon.status_when(|status| status["policy_faults"]["dead"].as_u64() > Some(0));
    let table = table(&snapshot(&status), 24);
    assert!(table.contains("policy command") && table.contains(" dead"), "{table}");
    assert!(daemon.get("/metrics").1.contains("wptd_policy_faults_total{kind=\"malformed\"} 0"));
    let (_, summary) = daemon.stop();
    assert!(summary.contains("policy command faults: ") && summary.contains(" dead"), "{summary}");
}
