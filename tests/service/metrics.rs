//! `/metrics`, as Prometheus reads it.

use serde_json::Value;

use crate::common::wait_for;
use crate::support::{Daemon, pipe_to};

const MANUAL: &str = include_str!("../../docs/metrics.md");

fn value(metrics: &str, series: &str) -> f64 {
    let found = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    found.unwrap_or_else(|| panic!("no {series} in {metrics}")).parse().unwrap()
}

#[test]
fn promtool_accepts_the_metrics_whatever_the_names() {
    let daemon = Daemon::start(&[r#"--set=devices=[{"name": "a\"} 1\nfake\\"}, {"name": "温度\r\t"}]"#]);
    daemon.run_on(2);
    let (code, metrics) = daemon.get("/metrics");
    assert_eq!(code, 200);
    assert!(value(&metrics, r#"wptd_device_slots_total{device="a\"} 1\nfake\\",held="report"}"#) >= 2.0);
    // Where scripts/test-service puts it on a machine that has none.
    let unpacked = concat!(env!("CARGO_TARGET_TMPDIR"), "/../tools/promtool");
    let promtool = if std::path::Path::new(unpacked).exists() { unpacked } else { "promtool" };
    if let Some(checked) = pipe_to(promtool, &["check", "metrics"], &metrics) {
        assert!(checked.status.success(), "{checked:?}");
    }
}

#[test]
fn the_metrics_agree_with_the_status() {
    // An unpaced run stands still once its records are not read.
    let daemon = Daemon::start(&["--unpaced", "--jsonl=-", "--set=power.total_w=2"]);
    let (metrics, status) = wait_for(|| {
        let (metrics, status) = (daemon.get("/metrics").1, daemon.status());
        let blocks = value(&metrics, "wptd_blocks_total");
        (blocks > 256.0 && status["blocks"] == blocks).then_some((metrics, status))
    });
    let (device, number) = (&status["devices"][2], |json: &Value| json.as_f64().unwrap());
    for (series, expected) in [
        ("wptd_power_budget_watts", 2.0),
        (r#"wptd_device_level{device="c",level="low"}"#, 1.0),
        (r#"wptd_device_level{device="c",level="high"}"#, 0.0),
        (r#"wptd_device_slots_total{device="c",held="report"}"#, number(&device["slots"]["report"])),
        (r#"wptd_device_cfo_hertz{device="c"}"#, number(&device["cfo_hz"])),
        (r#"wptd_device_rf_joules_total{device="c"}"#, number(&device["rf_j"])),
        (
            r#"wptd_device_simulated_time_to_empty_seconds{device="c"}"#,
            number(&device["simulated_battery"]["time_to_empty_s"]),
        ),
        (r#"wptd_device_harvest_watts{device="c"}"#, number(&device["harvest_w"])),
        (r#"wptd_device_harvest_joules_total{device="c"}"#, number(&device["harvested_j"])),
    ] {
        assert_eq!(value(&metrics, series), expected, "{series}");
    }
    let count = value(&metrics, "wptd_latency_seconds_count");
    assert!(count > 0.0 && count == value(&metrics, r#"wptd_latency_seconds_bucket{le="+Inf"}"#));
}

#[test]
fn the_status_the_metrics_and_the_table_show_slots_dc_power_and_a_device_out_of_reach() {
    let daemon = Daemon::start(&[
        "--unpaced",
        "--jsonl=-",
        r#"--set=devices=[{"name":"near","simulated":{"distance_m":9}},{"name":"far","simulated":{"distance_m":60}}]"#,
        "--set=simulation.channel.coherence_s=1e9",
        "--set=policy.harvester=p2110b",
        "--set=power.sharing=time",
        "--set=power.burst_db=6",
    ]);
    let (metrics, status) = wait_for(|| {
        let (metrics, status) = (daemon.get("/metrics").1, daemon.status());
        let blocks = value(&metrics, "wptd_blocks_total");
        (blocks > 256.0 && status["blocks"] == blocks).then_some((metrics, status))
    });
    let (slot, number) = (&status["latest"]["slots"][0], |json: &Value| json.as_f64().unwrap());
    let dc_w = number(&status["devices"][0]["dc_w"]);
    assert!(dc_w > 0.0 && dc_w < 0.62 * number(&status["devices"][0]["harvest_w"]), "{status}");
    for (series, expected) in [
        (r#"wptd_time_slot_share_ratio{slot="0"}"#, number(&slot["share"])),
        (r#"wptd_time_slot_power_watts{slot="0"}"#, number(&slot["power_w"])),
        (r#"wptd_time_slot_subchannel{slot="0"}"#, number(&slot["subchannel"])),
        (r#"wptd_device_dc_watts{device="near"}"#, dc_w),
        (r#"wptd_device_out_of_reach{device="near"}"#, 0.0),
        (r#"wptd_device_out_of_reach{device="far"}"#, 1.0),
    ] {
        assert_eq!(value(&metrics, series), expected, "{series}");
    }
    let table = wptd::telemetry::table(&serde_json::from_value(status.clone()).unwrap(), 50);
    println!("{table}");
    let slot = format!("% on #{} at {:.2} W", slot["subchannel"], number(&slot["power_w"]));
    for phrase in [&slot, &format!("{:.1}", 1e6 * dc_w), "uW DC", "unreachable"] {
        assert!(table.contains(phrase), "{phrase}");
    }
    assert!(table.lines().all(|line| line.chars().count() <= 80));
}

#[test]
fn the_manual_lists_every_metric_and_every_key_of_the_status() {
    let daemon = Daemon::start(&[]);
    let status = daemon.run_on(1);
    let metrics = daemon.get("/metrics").1;
    let served: Vec<_> =
        metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let listed =
        MANUAL.lines().filter(|line| line.starts_with("| `wptd_")).filter_map(|line| line.split('`').nth(1));
    assert_eq!(served, listed.collect::<Vec<_>>());
    let device = &status["devices"][0];
    for part in
        [&status, &status["latest"], &status["timing"], &status["reloads"], device, &device["battery"]]
    {
        for key in part.as_object().unwrap().keys() {
            assert!(MANUAL.contains(&format!("`{key}`")), "docs/metrics.md lacks {key}");
        }
    }
}
