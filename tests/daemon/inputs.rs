//! `--jsonl` replaces no file that its command reads.

use serde_json::{Value, json};

use crate::support::Bench;

#[track_caller]
fn assert_kept(bench: &Bench, words: &str, settings: &[&str], file: &str) {
    let before = bench.read(file);
    bench.wptd(&format!("{words} --jsonl {file}"), settings).is_refused(&["would overwrite", file]);
    assert!(bench.read(file) == before);
}

#[test]
fn a_capture_is_kept_by_whatever_name_it_was_found() {
    let bench = Bench::new();
    bench.records("run --unpaced --blocks 1 --record rx", &[]);
    let mut meta: Value = serde_json::from_slice(&bench.read("rx.sigmf-meta")).unwrap();
    meta["global"]["core:dataset"] = json!("samples.bin");
    bench.write("named.sigmf-meta", meta.to_string());
    bench.write("samples.bin", bench.read("rx.sigmf-data"));
    let mut archive = tar::Builder::new(Vec::new());
    for name in ["rx.sigmf-meta", "rx.sigmf-data"] {
        archive.append_path_with_name(bench.path(name), name).unwrap();
    }
    bench.write("packed.sigmf", archive.into_inner().unwrap());

    for (capture, file) in [
        ("named", "samples.bin"),
        ("packed", "packed.sigmf"),
        ("rx.sigmf-", "rx.sigmf-data"),
        ("rx.", "rx.sigmf-meta"),
        ("rx.sigmf-data", "rx.sigmf-meta"),
    ] {
        assert_kept(&bench, &format!("replay {capture}"), &[], file);
        let interference = format!("simulation.interference={}", json!([{ "file": capture }]));
        assert_kept(&bench, "run --unpaced --blocks 1", &[&interference], file);
    }
    bench.wptd("replay rx --jsonl samples.bin", &[]).expect(0);
}

#[test]
fn a_calibration_is_kept() {
    let bench = Bench::new();
    bench.records("run --unpaced --blocks 1 --record rx", &[]);
    let calibration = json!({
        "version": 1, "center_hz": 915e6, "spacing_hz": 10e3, "sample_rate_hz": 1e6,
        "delay_s": 0, "ripple_db": vec![0.0; 50],
    });
    bench.write("c.json", calibration.to_string());
    bench.write("config.json", r#"{"radio": {"calibration": "c.json"}}"#);
    for words in ["run --unpaced --blocks 1", "replay rx"] {
        assert_kept(&bench, words, &["radio.calibration=c.json"], "c.json");
        assert_kept(&bench, &format!("{words} --config config.json"), &[], "c.json");
    }
}
