//! The energies in records and traces must explain each battery's charge.

use serde_json::Value;

use crate::common::{items, number, numbers, read_lines};
use crate::support::Bench;

const SMALL_BATTERIES: &str = "devices.*.simulated.capacity_j=0.2";
const METERS: [&str; 3] = ["air.feedback=meters", "power.sharing=time", SMALL_BATTERIES];

/// Checks each step in which the battery was neither full nor empty, and returns how many there were.
fn balanced_steps(lines: &[Value], key: &str, gain_j: impl Fn(&Value, &Value) -> f64) -> usize {
    let mut steps = 0;
    for pair in lines.windows(2) {
        for (before, after) in items(&pair[0][key]).iter().zip(items(&pair[1][key])) {
            let charges = [before, after].map(|device| number(&device["charge"]));
            if charges.iter().all(|charge| (0.1..0.9).contains(charge)) {
                let stored_j = (charges[1] - charges[0]) * number(&after["capacity_j"]);
                assert!((stored_j - gain_j(&pair[1], after)).abs() < 1e-9, "{before} and then {after}");
                steps += 1;
            }
        }
    }
    steps
}

#[test]
fn a_records_harvest_less_its_load_is_what_the_battery_gained() {
    for settings in [&[SMALL_BATTERIES][..], &METERS] {
        let records = Bench::new().records("run --unpaced --blocks 12", settings);
        let gain_j = |_: &Value, device: &Value| number(&device["dc_harvest_j"]) - number(&device["load_j"]);
        assert!(balanced_steps(&records, "simulated", gain_j) > 30);
    }
}

#[test]
fn a_trace_balances_covers_every_block_and_changes_no_result() {
    for settings in [&[SMALL_BATTERIES][..], &METERS] {
        let (bench, settings) = (Bench::new(), [settings, &["study.after_outage_h=0.002"]].concat());
        let words = "simulate --runs 1 --json";
        let summary =
            bench.wptd(&format!("{words} --trace t --trace-every 7"), &settings).records().remove(0);
        assert_eq!(summary, bench.wptd(words, &settings).records()[0]);
        let lines = read_lines(&bench.path("t"));
        assert_eq!((&lines[0]["trace"], &lines[0]["blocks"]), (&1.into(), &0.into()));
        assert_eq!(lines.iter().map(|line| number(&line["blocks"])).sum::<f64>(), number(&summary["blocks"]));
        let gain_j = |line: &Value, device: &Value| {
            (number(&device["dc_harvest_w"]) - number(&device["load_w"])) * number(&line["blocks"]) * 0.1
        };
        assert!(balanced_steps(&lines, "devices", gain_j) > 30);
        let mean_w =
            lines.iter().map(|line| numbers(&line["power_w"]).iter().sum::<f64>() * number(&line["blocks"]));
        assert!((mean_w.sum::<f64>() / number(&summary["blocks"]) - 1.0).abs() < 0.1);
        let is_outage =
            |line: &&Value| items(&line["devices"]).iter().any(|device| device["hibernating"] == true);
        let outage_s = number(&lines.iter().find(is_outage).unwrap()["time_s"]);
        assert!((outage_s - 3600.0 * number(&summary["lifetime_h"]["mean"])).abs() < 1e-6);
    }
}

#[test]
fn an_output_that_cannot_be_written_is_named_as_the_cause() {
    let bench = Bench::new();
    let run = bench.wptd("run --blocks 2 --quiet --jsonl /dev/full", &[]).expect(1).says("No space left");
    assert!(run.stdout.contains("2 records were dropped as a write failed") && !run.stderr.contains("slow"));
    bench.wptd("simulate --runs 1 --trace /dev/full", &[SMALL_BATTERIES]).expect(1).says("No space left");
    bench.write("config.json", "{}");
    bench.wptd("simulate --config config.json --trace config.json", &[]).is_refused(&["would overwrite"]);
}

#[test]
fn a_trace_replaces_an_older_one_only_once_a_block_has_succeeded() {
    let (bench, old) = (Bench::new(), "old\n".repeat(100_000));
    bench.write("t", &old);
    bench.wptd("simulate --runs 1 --trace t --policy-command false", &[]).expect(1);
    assert!(bench.read("t") == old.as_bytes());
    bench.wptd("simulate --runs 1 --trace t", &["study.horizon_h=1s"]).expect(0);
    assert_eq!(read_lines(&bench.path("t")).len(), 2);
}
