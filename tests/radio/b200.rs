//! What is peculiar to a B200: its clock, ports, queues and filters, and its driver's end.

use serde_json::json;

use crate::bench::RadioBench;
use crate::common::{ReportScore, WPTD, finish, number};
use crate::score;

fn scored(bench: &RadioBench) -> ReportScore {
    score::in_step(&bench.records(), &score::answered(bench))
}

#[test]
fn a_clock_that_only_the_radio_knows_is_held_against_the_offset() {
    let wide = ["air.spacing_hz=100e3", "radio.sample_rate_hz=8e6"];
    let bench = RadioBench::usrp(json!({ "master_clock_hz": 8e6 }), &wide);
    bench.wptd("check").expect(0);
    for command in ["probe", "run --blocks 1"] {
        bench.wptd(command).is_refused(&["radio.lo_offset_hz", "master clock of 8 MHz", "at most 700000"]);
    }
    assert!(bench.events(&["tx_opened"]).is_empty());
}

#[test]
fn the_preset_is_reciprocal_and_a_second_antenna_gets_a_warning() {
    let outcome = |settings: &[&str]| {
        let bench = RadioBench::usrp(json!({}), settings);
        let warnings = [bench.wptd("check").expect(0).stdout, bench.run(10).stderr];
        (warnings.map(|text| text.contains("not reciprocal")), scored(&bench).gain_error_db())
    };
    let (warns, error_db) = outcome(&[]);
    assert!(warns == [false; 2] && error_db < 0.5, "{warns:?} {error_db}");
    for port in ["radio.rx_antenna=RX2", "radio.rx_antenna=null"] {
        let (warns, error_db) = outcome(&[port]);
        assert!(warns == [true; 2] && error_db > 2.0, "{port}: {warns:?} {error_db}");
    }
}

#[test]
fn the_queue_holds_the_lead_at_a_high_rate() {
    let fast = ["air.spacing_hz=100e3", "radio.sample_rate_hz=16e6", "air.block_s=0.04"];
    let bench = RadioBench::usrp(json!({}), &fast);
    assert!(!bench.run(3).stderr.contains("num_send_frames"));
    let queue_s = number(&bench.events(&["tx_closed"])[0]["queue_capacity_s"]);
    assert!(queue_s > 0.01, "{queue_s}");
    let stated = "check --set radio.args=driver=wptd_standin,type=b200,num_send_frames=16";
    bench.wptd(stated).expect(0).says("holds 3.3 ms").says("num_send_frames=157");
}

#[test]
fn no_burst_loses_its_fade() {
    let bench = RadioBench::usrp(json!({}), &[]);
    bench.run(3);
    assert_eq!(bench.events(&["carrier_drop"]).len(), 4);
    assert!(bench.events(&["cut_tail"]).is_empty());
}

#[test]
fn a_missing_reference_is_noticed() {
    let external = ["radio.clock_source=external"];
    RadioBench::usrp(json!({ "has_reference": true }), &external).run(1);
    let bench = RadioBench::usrp(json!({}), &external);
    bench.wptd("run --blocks 1").expect(1).says("did not lock to its external reference");
    assert!(bench.events(&["tx_opened"]).is_empty());
}

#[test]
fn a_strong_neighbour_is_filtered_out_before_the_converter() {
    for preset in ["usrp.json", "bladerf.json", "pluto.json"] {
        let bench = RadioBench::of(preset, json!({ "carriers": [[921e6, 10]] }), &[]);
        bench.run(3);
        assert_eq!(scored(&bench).right, 18, "{preset}");
    }
}

#[test]
fn the_oscillator_stays_off_the_subchannels_of_a_radio_with_the_worst_crystal() {
    let bench = RadioBench::usrp(json!({}), &[]);
    bench.run(1);
    let distance_hz = (number(&bench.events(&["tx_opened"])[0]["oscillator_hz"]) - 915e6).abs();
    assert!(distance_hz - 60.0 * 915.0 > 250e3 + 10e3, "{distance_hz}");
}

#[test]
fn unplugging_ends_the_run_with_a_reason_and_whole_files() {
    let unplugged = json!([{ "kind": "unplugged", "at_s": 1.0, "length_s": 1 }]);
    let bench = RadioBench::usrp(json!({ "faults": unplugged }), &[]);
    bench.wptd("run --quiet --jsonl records.jsonl --record rx").expect(1).says("unplugged");
    assert!(std::fs::read_to_string(bench.path("records.jsonl")).unwrap().ends_with('\n'));
    let live = bench.records();
    assert!(live.len() >= 8, "{}", live.len());
    finish(bench.program(WPTD).args(["replay", "rx.sigmf-meta", "--jsonl", "replayed.jsonl"])).expect(0);
    let replayed = bench.lines("replayed.jsonl");
    assert!((0..8).all(|block| replayed[block]["reports"] == live[block]["reports"]));

    // The service starts it again, with `--append` if it keeps records.
    bench.wptd("run --quiet --blocks 2 --jsonl records.jsonl --append").expect(0);
    assert_eq!(bench.records().len(), live.len() + 2);
    let device = RadioBench::usrp(json!({ "answers": true, "faults": unplugged }), &[]);
    device.wptd("device").expect(1).says("unplugged");
}
