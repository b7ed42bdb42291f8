//! Replay of our own recordings.

use serde_json::{Value, json};

use crate::common::{gists, items, numbers, parse_lines, project};
use crate::support::Bench;

fn decisions(records: &[Value]) -> Vec<Value> {
    records.iter().map(|r| json!([r["block"], r["reports"], r["power_w"], r["missing"]])).collect()
}

#[test]
fn a_recording_gives_the_live_reports_and_allocations_to_the_bit() {
    let wideband =
        format!("--blocks 3 --record-windows --config {}", project("config/wideband.json").display());
    let cases: [(&str, &[&str]); 5] = [
        (
            "--blocks 25",
            &[
                "devices.1.simulated.away_s=[[0.3,2]]",
                "simulation.interference=[{\"power_dbm\":-35,\"offset_hz\":71e3}]",
            ],
        ),
        ("--blocks 25 --record-windows", &["policy.name=lifetime", "air.subchannels=33"]),
        ("--blocks 4", &["simulation.impairments.leakage_db=null", "power.total_w=3"]),
        ("--blocks 4", &["air.uplink=repeated"]),
        (&wideband, &[]),
    ];
    for (flags, settings) in cases {
        let bench = Bench::new();
        let live = bench.records(&format!("run --unpaced --record rx {flags}"), settings);
        let replayed = bench.records("replay rx.sigmf-meta", &[]);
        assert_eq!(decisions(&replayed), decisions(&live), "{settings:?}");
        assert!(
            replayed
                .iter()
                .all(|record| record.get("truth").is_none() && items(&record["reports"]).len() >= 5)
        );
    }
}

#[test]
fn samples_alone_give_the_same_whole_or_as_windows() {
    for flags in ["--record-format cf32", "--record-windows"] {
        let bench = Bench::new();
        let live = bench.records(&format!("run --unpaced --blocks 12 --record rx {flags}"), &[]);
        assert_eq!(decisions(&bench.records("replay rx --search", &[])), decisions(&live));
        bench.write("bare.cf32", bench.read("rx.sigmf-data"));
        assert_eq!(decisions(&bench.records("replay bare.cf32 --rate 1e6", &[])), decisions(&live));
    }
}

/// `tests/data` holds a recording in format 1, and what its simulated devices sent. It is never made again,
/// so that every release must still open it.
#[test]
fn the_committed_capture_replays_to_exact_reports() {
    let replay = Bench::new()
        .wptd(&format!("replay {} --jsonl -", project("tests/data/format-1.sigmf-meta").display()), &[]);
    let sent = parse_lines(&std::fs::read_to_string(project("tests/data/format-1.truth.jsonl")).unwrap());
    assert_eq!(gists(&replay.records(), "reports"), gists(&sent, "truth"));
    assert!(sent.len() == 4 && !replay.stderr.contains("WARN"), "{}", replay.stderr);
}

#[test]
fn another_policy_shows_what_it_would_have_sent() {
    let bench = Bench::new();
    let live = bench.records("run --unpaced --blocks 6 --record rx", &["air.subchannels=40"]);
    let max_rate = bench.records("run --unpaced --blocks 6", &["air.subchannels=40", "policy.name=max-rate"]);
    bench.write("policy.json", r#"{"policy": {"name": "max-rate"}}"#);
    for replayed in [
        bench.records("replay rx", &["policy.name=max-rate"]),
        bench.records("replay rx --config policy.json", &[]),
    ] {
        assert_eq!(gists(&replayed, "reports"), gists(&live, "reports"));
        for (replayed, real) in replayed.iter().zip(&max_rate) {
            assert_eq!(numbers(&replayed["power_w"]), numbers(&real["power_w"]));
        }
    }
}

#[test]
fn annotations_frame_the_parts_and_every_detected_pilot() {
    let bench = Bench::new();
    let live = bench.records("run --unpaced --blocks 2 --record rx", &[]);
    let meta: Value = serde_json::from_slice(&bench.read("rx.sigmf-meta")).unwrap();
    let labelled =
        |label: &'static str| items(&meta["annotations"]).iter().filter(move |a| a["core:label"] == label);
    // The simulated radio's delay is 12 samples.
    for (label, start, count) in [("pilot", 12, 600), ("uplink", 812, 6000), ("power", 6912, 93_100)] {
        let first = labelled(label).next().unwrap();
        assert_eq!(
            (&first["core:sample_start"], &first["core:sample_count"]),
            (&json!(start), &json!(count))
        );
        assert_eq!(labelled(label).count(), 2);
    }
    let reports = live.iter().flat_map(|record| items(&record["reports"]));
    let expected: Vec<_> =
        reports.flat_map(|r| numbers(&r["subchannels"])).map(|i| 914.75e6 + i * 10e3).collect();
    let edges: Vec<_> =
        labelled("device-pilot").map(|a| a["core:freq_lower_edge"].as_f64().unwrap()).collect();
    assert_eq!(edges, expected);
}

#[test]
fn damage_is_named_and_the_rest_is_used() {
    let bench = Bench::new();
    let live = gists(&bench.records("run --unpaced --blocks 5 --record rx", &[]), "truth");
    let mut data = bench.read("rx.sigmf-data");
    data[8 * 250_000..8 * 250_100].fill(0xff);
    data.truncate(data.len() - 3);
    bench.write("rx.sigmf-data", &data);
    let replay = bench.wptd("replay rx --jsonl -", &[]);
    assert_eq!(gists(&replay.records(), "reports"), live);
    assert!(
        ["NaN", "checksum", "last sample"].iter().all(|word| replay.stderr.contains(word)),
        "{}",
        replay.stderr
    );
}

#[test]
fn blocks_past_the_end_of_cut_metadata_are_searched_for() {
    let bench = Bench::new();
    let live = bench.records("run --unpaced --blocks 10 --record rx", &[]);
    let meta = bench.read("rx.sigmf-meta");
    bench.write("rx.sigmf-meta", &meta[..meta.len() / 2]);
    assert_eq!(decisions(&bench.records("replay rx", &[])), decisions(&live));
}

#[test]
fn one_huge_sample_spoils_nothing_else() {
    let bench = Bench::new();
    let live = bench.records("run --unpaced --blocks 3 --record rx", &[]);
    let mut samples = bench.samples("rx");
    samples[10_000].re = 1e20;
    bench.write("spike.cf32", bytemuck::cast_slice(&samples));
    assert_eq!(decisions(&bench.records("replay spike.cf32 --rate 1e6", &[])), decisions(&live));
}

#[test]
fn an_unmarked_gap_and_a_hidden_pilot_cost_no_other_block() {
    let bench = Bench::new();
    let live = gists(&bench.records("run --unpaced --blocks 10 --record rx", &[]), "truth");
    let mut data = bench.read("rx.sigmf-data");
    data[8 * 700_000..8 * 700_700].fill(0);
    data.drain(8 * 420_000..8 * 451_234);
    bench.write("gap.cf32", &data);
    let replayed = bench.records("replay gap.cf32 --rate 1e6", &[]);
    let mut expected = live;
    expected[7].clear();
    assert_eq!(gists(&replayed, "reports"), expected);
    assert_eq!(replayed[7]["missing"][0]["slot"], "lost");
}

#[test]
fn a_capture_without_a_frame_says_why_that_may_be() {
    let bench = Bench::new();
    let live = bench.records("run --unpaced --blocks 3 --record rx", &[]);
    let data = bench.read("rx.sigmf-data");
    bench.write("bare.cf32", &data);
    // The power between two pilots, and so no frame under any flags.
    bench.write("power.cf32", &data[8 * 20_000..8 * 60_000]);
    for (words, remedy) in [
        ("bare.cf32 --rate 2e6", "give --rate 1M"),
        ("bare.cf32 --rate 1e6 --format cs16", "give --format cf32"),
        ("bare.cf32 --rate 1e6 --format cu8", "give --format cf32"),
        ("power.cf32 --rate 1e6", "likely causes"),
    ] {
        let replay = bench.wptd(&format!("replay {words} --jsonl -"), &[]);
        assert!(replay.says("no frame was found").says(remedy).records().is_empty(), "{words}");
    }
    bench.wptd("replay bare.cf32", &[]).is_refused(&["--rate"]);
    bench
        .wptd("replay bare.cf32 --rate 1e6 --center 868e6", &[])
        .is_refused(&["867.5 to 868.5 MHz", "--center"]);

    let swapped: Vec<u8> = data.chunks(8).flat_map(|sample| [&sample[4..], &sample[..4]].concat()).collect();
    bench.write("swapped.cf32", swapped);
    let replay = bench.wptd("replay swapped.cf32 --rate 1e6 --jsonl -", &[]);
    assert!(replay.records().is_empty() && replay.stderr.contains("a pilot shows with I and Q swapped"));
    assert_eq!(decisions(&bench.records("replay swapped.cf32 --rate 1e6 --swap-iq", &[])), decisions(&live));
}
