//! Our recordings after other tools have cropped, joined, resampled or retuned them.

use std::f64::consts::TAU;

use serde_json::{Value, json};
use wptd_dsp::Sample;

use crate::common::{Finished, gists, items};
use crate::support::Bench;

const BLOCK: usize = 100_000;
const STALE: &str = "marks do not fit its samples";
const DEAF: &str = "simulation.impairments.leakage_db=null";

struct Recorded {
    bench: Bench,
    /// Each block's reports.
    live: Vec<Vec<Value>>,
    samples: Vec<Sample>,
    meta: Value,
}

impl Recorded {
    fn new(flags: &str, settings: &[&str]) -> Recorded {
        let bench = Bench::new();
        let live = gists(
            &bench.records(&format!("run --unpaced --blocks 6 --record rx{flags}"), settings),
            "reports",
        );
        let mut meta: Value = serde_json::from_slice(&bench.read("rx.sigmf-meta")).unwrap();
        meta["global"].as_object_mut().unwrap().remove("core:sha512");
        meta["global"].as_object_mut().unwrap().remove("core:extensions");
        Recorded { samples: bench.samples("rx"), bench, live, meta }
    }

    /// The annotations, moved by `shift`. Those that would start before the file are dropped.
    fn annotations(&self, shift: i64) -> Vec<Value> {
        let moved = |annotation: &Value| {
            let start = annotation["core:sample_start"].as_u64().unwrap().checked_add_signed(shift)?;
            let mut annotation = annotation.clone();
            annotation["core:sample_start"] = start.into();
            Some(annotation)
        };
        items(&self.meta["annotations"]).iter().filter_map(moved).collect()
    }

    /// Replays `samples` with these parts of the metadata replaced.
    fn replay(&self, samples: &[Sample], parts: Value) -> Finished {
        let mut meta = self.meta.clone();
        meta.as_object_mut().unwrap().extend(parts.as_object().unwrap().clone());
        self.bench.write("edited.sigmf-meta", meta.to_string());
        self.bench.write("edited.sigmf-data", bytemuck::cast_slice(samples));
        self.bench.wptd("replay edited --jsonl -", &[])
    }

    /// As a tool that knows SigMF crops.
    fn cropped(&self, start: usize) -> Finished {
        let parts = json!({ "captures": [{ "core:sample_start": 0 }], "annotations": self.annotations(-(start as i64)) });
        self.replay(&self.samples[start..], parts)
    }
}

fn reports(replay: &Finished) -> Vec<Vec<Value>> {
    gists(&replay.records(), "reports")
}

fn shifted(samples: &[Sample], cycles_per_sample: f64) -> Vec<Sample> {
    let turn = |index: usize| Sample::cis((TAU * (cycles_per_sample * index as f64).fract()) as f32);
    samples.iter().enumerate().map(|(index, sample)| sample * turn(index)).collect()
}

/// By padding the spectrum with zeros.
fn at_twice_the_rate(samples: &[Sample]) -> Vec<Sample> {
    let (mut planner, mut bins, len) = (rustfft::FftPlanner::new(), samples.to_vec(), samples.len());
    planner.plan_fft_forward(len).process(&mut bins);
    bins.splice(len / 2..len / 2, vec![Sample::ZERO; len]);
    planner.plan_fft_inverse(2 * len).process(&mut bins);
    bins.iter().map(|sample| sample / len as f32).collect()
}

#[test]
fn no_crop_gives_a_report_to_another_device() {
    // With no delay, the annotations do not show that the node heard its pilot.
    for settings in [&[][..], &["simulation.impairments.delay_s=0"]] {
        let rx = Recorded::new("", settings);
        for start in [1024, 3000, 60_000, BLOCK - 1000] {
            assert_eq!(reports(&rx.cropped(start).says(STALE)), rx.live[1..], "{start}");
            let bare = rx.replay(&rx.samples[start..], json!({}));
            assert_eq!(reports(&bare.says(STALE)), rx.live[1..], "{start}");
        }
        for block in [2, 4] {
            let cut = [&rx.samples[..block * BLOCK + 50_000], &rx.samples[block * BLOCK + 52_000..]].concat();
            assert_eq!(reports(&rx.replay(&cut, json!({})).says(STALE)), rx.live, "{block}");
        }
        let padded = [&[Sample::ZERO; 2000][..], &rx.samples].concat();
        assert_eq!(reports(&rx.replay(&padded, json!({})).says(STALE)), rx.live);
    }
}

#[test]
fn marks_that_still_hold_are_kept() {
    let rx = Recorded::new("", &[]);
    let captures = json!([{ "core:sample_start": 0, "core:global_index": 150_000 }]);
    let aware = rx.replay(
        &rx.samples[150_000..],
        json!({ "captures": captures, "annotations": rx.annotations(-150_000) }),
    );
    assert_eq!(aware.records()[0]["block"], 2);
    let shortened = rx.replay(&rx.samples[..4 * BLOCK + 3000], json!({}));
    let mut hidden = rx.samples.clone();
    (2..4).for_each(|block| hidden[block * BLOCK..][..700].fill(Sample::ZERO));
    for (replay, blocks) in [(aware, 2..6), (shortened, 0..4), (rx.replay(&hidden, json!({})), 0..6)] {
        assert_eq!(reports(&replay), rx.live[blocks]);
        assert!(!replay.stderr.contains("WARN"), "{}", replay.stderr);
    }
}

#[test]
fn joined_recordings_and_blocks_without_marks_are_all_read() {
    let rx = Recorded::new("", &[]);
    let joined = [&rx.samples[..550_000], &rx.samples].concat();
    for annotations in [rx.annotations(0), [rx.annotations(0), rx.annotations(550_000)].concat()] {
        let replay = rx.replay(&joined, json!({ "annotations": annotations }));
        assert_eq!(reports(&replay), [&rx.live[..], &rx.live].concat());
    }
    for block in [0, 3] {
        let mut annotations = rx.annotations(0);
        annotations.retain(|annotation| annotation["wptd:block"] != block);
        let replay = rx.replay(&rx.samples, json!({ "annotations": annotations }));
        assert_eq!(reports(&replay.says("has no mark")), rx.live);
    }
}

#[test]
fn without_a_pilot_the_annotations_place_the_blocks() {
    for (flags, settings) in
        [("", &[DEAF][..]), (" --record-windows", &[DEAF]), ("", &[DEAF, "air.uplink=repeated"])]
    {
        let rx = Recorded::new(flags, settings);
        assert_eq!(reports(&rx.cropped(2000).says("taken from the annotations")), rx.live[1..], "{flags}");
    }
    let rx = Recorded::new("", &[DEAF]);
    rx.replay(&rx.samples[1000..], json!({})).says("no pilot to check the marks by");
}

#[test]
fn samples_that_were_changed_under_their_metadata_are_told_the_remedy() {
    let rx = Recorded::new("", &[]);
    let swapped = rx.samples.iter().map(|sample| Sample::new(sample.im, sample.re)).collect();
    let doubles = rx
        .samples
        .iter()
        .flat_map(|sample| [sample.re, sample.im])
        .map(|part| bytemuck::cast(f64::from(part)));
    for (samples, remedy) in [
        (shifted(&rx.samples, 0.2), "give --center 914.8M"),
        (at_twice_the_rate(&rx.samples), "give --rate 2M"),
        (doubles.collect(), "give --format cf64"),
        (swapped, "--swap-iq"),
    ] {
        rx.replay(&samples, json!({})).expect(0).says(STALE).says(remedy);
    }
}

#[test]
fn each_segment_is_read_at_its_own_rate_and_centre() {
    let rx = Recorded::new("", &[]);
    let fast = shifted(&at_twice_the_rate(&rx.samples[250_000..450_000]), 0.1);
    let samples = [&rx.samples[..250_000], &fast, &rx.samples[450_000..]].concat();
    let captures = json!([
        { "core:sample_start": 0, "core:frequency": 868e6 },
        { "core:sample_start": 50_000, "core:frequency": 915e6 },
        { "core:sample_start": 250_000, "core:frequency": 914.8e6, "sdrangel:sample_rate": 2e6 },
        { "core:sample_start": 650_000, "core:frequency": 915e6 },
    ]);
    let replay = rx.replay(&samples, json!({ "captures": captures }));
    let replay =
        replay.says("0.050 s of the capture cannot hold a frame").says("868 MHz").says("0.60 s read");
    assert_eq!(reports(&replay), rx.live[1..]);
    assert!(replay.records().iter().map(|record| &record["block"]).eq(&[1, 2, 3, 4, 5]));
}

#[test]
fn a_capture_of_unknown_format_and_rate_is_told_its_flags() {
    let rx = Recorded::new("", &[]);
    let (slow, fast) = (&rx.samples[..300_000], at_twice_the_rate(&rx.samples[..300_000]));
    let peak = fast.iter().map(|sample| sample.norm()).fold(0.0, f32::max);
    let encoded = |samples: &[Sample], encode: &dyn Fn(f32) -> Vec<u8>| -> Vec<u8> {
        bytemuck::cast_slice::<_, f32>(samples).iter().flat_map(|part| encode(part / peak)).collect()
    };
    let late = [&vec![Sample::ZERO; 700_000], slow].concat();
    for (bytes, flags) in [
        (encoded(&fast, &|part| part.to_le_bytes().into()), "--format cf32 --rate 2M"),
        (encoded(&late, &|part| ((part * 2047.0) as i16).to_le_bytes().into()), "--format cs16 --rate 1M"),
        (encoded(&fast, &|part| ((part * 32e3) as i16).to_be_bytes().into()), "--format ci16_be --rate 2M"),
        (encoded(&fast, &|part| vec![(part * 127.0).round() as i8 as u8]), "--format cs8 --rate 2M"),
        (encoded(slow, &|part| vec![(part * 127.0 + 128.0) as u8]), "--format cu8 --rate 1M"),
    ] {
        let path = rx.bench.write("x.bin", bytes);
        let advice = format!("has frames: give {flags}\n");
        rx.bench.wptd("replay x.bin", &[]).is_refused(&["x.bin", &advice]);
        let piped = rx.bench.command("replay -", &[]).stdin(std::fs::File::open(path).unwrap()).output();
        Finished::from(piped.unwrap()).is_refused(&[&advice]);
        let replay = rx.bench.wptd(&format!("replay x.bin --center 915MHz --jsonl - {flags}"), &[]);
        assert_eq!(reports(&replay), rx.live[..3], "{flags}");
    }
    rx.bench.wptd("replay x.bin --format cu8 --rate 1.024M", &[]).expect(0).says("give --rate 1M");
}

#[test]
fn a_capture_that_is_tuned_beside_the_carrier_is_told_its_centre_too() {
    let rx = Recorded::new("", &[]);
    let fast = at_twice_the_rate(&at_twice_the_rate(&rx.samples[..300_000]));
    for (turns, centre) in [(0.075, "914.7M"), (-0.3, "916.2M")] {
        // With a DC offset that is stronger than the signal.
        let samples = Vec::from_iter(shifted(&fast, turns).iter().map(|sample| sample + 0.3));
        rx.bench.write("x.bin", bytemuck::cast_slice::<_, u8>(&samples));
        let flags = format!("--format cf32 --rate 4M --center {centre}");
        rx.bench.wptd("replay x.bin", &[]).is_refused(&[&format!("has frames: give {flags}\n")]);
        assert_eq!(reports(&rx.bench.wptd(&format!("replay x.bin --jsonl - {flags}"), &[])), rx.live[..3]);
    }
}

#[test]
fn a_recording_without_replies_is_not_suspected() {
    for setting in ["policy.name=uniform", "devices.*.simulated.away_s=[[0,9]]"] {
        let bench = Bench::new();
        bench.records("run --unpaced --blocks 3 --record rx", &[setting]);
        let replay = bench.wptd("replay rx --jsonl -", &[]);
        assert!(replay.records().len() == 3 && !replay.stderr.contains("WARN"), "{}", replay.stderr);
    }
}

#[test]
fn a_bad_config_for_a_capture_is_refused_with_its_file_and_line() {
    let rx = Recorded::new("", &[]);
    rx.bench.write("mine.json", "{\"power\": {\n\"total_w\": \"30 dB\"}}");
    for command in ["replay", "report"] {
        let refused = rx.bench.wptd(&format!("{command} rx --config mine.json"), &[]);
        refused.is_refused(&["mine.json: line 2: power.total_w"]);
    }
}

#[test]
fn a_refusal_comes_with_the_warnings_about_the_metadata() {
    let rx = Recorded::new("", &[]);
    let global = json!({ "core:datatype": "cf32_le", "core:sample_rate": "fast" });
    let phrases = ["edited: ", "impossible value \"fast\" for core:sample_rate", "give --rate 1M"];
    rx.replay(&rx.samples, json!({ "global": global })).is_refused(&phrases);
}
