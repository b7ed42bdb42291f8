//! Seeded property tests on every parser.

use std::fs;
use std::path::Path;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::{Value, json};
use wptd::capture::SampleFormat;
use wptd::capture::read::{Stated, names};
use wptd::config::Config;
use wptd::text;

use crate::common::{Folder, project};
use crate::support::{cs16, ramp, read, read_piped, try_read};
use crate::{invariants, python, wav};

fn for_all<S: Strategy>(cases: u32, strategy: S, check: impl Fn(S::Value)) {
    let config = ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        check(value);
        Ok(())
    });
    outcome.unwrap();
}

fn files(folder: &Path, wanted: impl Fn(&str) -> bool) -> Vec<Vec<u8>> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect();
    paths.sort();
    paths.iter().filter(|path| wanted(&path.to_string_lossy())).map(|path| fs::read(path).unwrap()).collect()
}

/// The fuzz target's seeds and `more`, each with a few stretches replaced.
fn mutants(target: &str, more: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    const TOKENS: [&str; 12] =
        ["", "0", "-1", "1e999", "18446744073709551615", "null", "\"", "\\", "[", "}", "/*", "\0\0\0\0"];
    let seeds = files(&project("fuzz/seeds").join(target), |_| true);
    let patch = prop_oneof![select(&TOKENS[..]).prop_map(Vec::from), vec(any::<u8>(), 0..4)];
    let edits = vec((any::<Index>(), prop::option::of(0..9usize), patch), 0..4);
    (select([seeds, more].concat()), edits).prop_map(|(mut bytes, edits)| {
        for (place, removed, patch) in edits {
            let start = place.index(bytes.len() + 1);
            bytes.splice(start..bytes.len().min(start + removed.unwrap_or(patch.len())), patch);
        }
        bytes
    })
}

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        (-2..300).prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        any::<String>().prop_map(Value::from),
        "[\\\\\"/*\\]},\n\r\t]{0,6}".prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 24, 4, |inner| {
        let object = vec((any::<String>(), inner.clone()), 0..4).prop_map(Value::from_iter);
        prop_oneof![vec(inner, 0..4).prop_map(Value::from), object]
    })
}

/// `json` as an editor might save it.
fn saved(json: &Value, style: u8) -> Vec<u8> {
    let line_end = ["\n", "\r\n", " // \"note\n", "/* ] */\r"][usize::from(style % 4)];
    let text = format!("\u{feff}{json:#}").replace('\n', line_end);
    match style / 4 % 4 {
        0 => text[3..].into(),
        1 => text.into(),
        2 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    }
}

#[test]
fn no_damage_to_a_file_breaks_the_reader() {
    let made = python::made_files();
    let made =
        |wanted: fn(&str) -> bool| made.as_ref().map_or(Vec::new(), |made| files(&made.path(""), wanted));
    let folder = Folder::new();
    let archives = made(|name| [".sigmf", ".gz", ".tar"].iter().any(|ending| name.ends_with(ending)));
    for_all(1500, mutants("sigmf", Vec::new()), |bytes| invariants::sigmf(&folder.path(""), &bytes));
    for_all(1000, mutants("sigmf", archives), |bytes| invariants::sigmf(&folder.path(""), &bytes));
    let containers = Folder::new();
    for_all(1500, mutants("containers", Vec::new()), |bytes| {
        invariants::container(&containers.path(""), &bytes)
    });
    for_all(1500, mutants("wav", made(|name| name.ends_with(".wav"))), |bytes| {
        invariants::wav(&folder.path(""), &bytes);
        // A pipe takes other paths through the reader.
        if let Ok(piped) = read_piped(&bytes, &Stated::default()) {
            assert!(piped.samples.iter().all(|sample| sample.is_finite()));
        }
    });
}

#[test]
fn no_name_config_or_problem_breaks_its_parser() {
    for_all(3000, mutants("problems", Vec::new()), |bytes| invariants::problems(&bytes));
    for_all(3000, mutants("names", Vec::new()), |bytes| invariants::name(&bytes));
    for_all(2000, mutants("config", Vec::new()), |bytes| invariants::config(&bytes));
}

#[test]
fn any_value_for_any_config_key_is_taken_or_refused() {
    fn keys(value: &Value, path: String) -> Vec<String> {
        let below = match value {
            Value::Object(fields) => {
                fields.iter().flat_map(|(key, v)| keys(v, format!("{path}.{key}"))).collect()
            }
            Value::Array(items) => items.first().map_or(Vec::new(), |first| keys(first, format!("{path}.0"))),
            _ => Vec::new(),
        };
        [vec![path], below].concat()
    }
    let keys = keys(&Config::default().to_json(), String::new()).split_off(1);
    for_all(3000, (select(keys), any_json()), |(key, value)| {
        invariants::config(format!("{}={value}", &key[1..]).as_bytes());
    });
}

#[test]
fn any_json_survives_any_way_of_saving_it() {
    let folder = Folder::new();
    folder.write("x.sigmf-data", [0; 8]);
    for_all(400, (any_json(), any_json(), any::<u8>()), |(kept, skipped, style)| {
        let config = json!({ "key": kept });
        let global = json!({ "a:b": skipped, "wptd:config": config, "core:datatype": "cu8" });
        let metadata = json!({ "annotations": [{ "a:b": skipped }], "global": global });
        let bytes = saved(&metadata, style);
        assert_eq!(text::parse_json(&text::decode(&bytes).unwrap()).unwrap(), Some(metadata));
        assert_eq!(read(folder.write("x.sigmf-meta", bytes)).warns(&[]).info.config, Some(config));
    });
}

#[test]
fn every_sample_keeps_its_place_in_any_layout() {
    let folder = Folder::new();
    let segments = vec((0..3u64, 0..20usize, 0..6usize), 1..8);
    for_all(300, (segments, 0..6usize, 1..30usize), |(segments, trailing_bytes, buffer_len)| {
        let (mut captures, mut data, mut expected, mut stream_index) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        for (gap, len, header_bytes) in segments.into_iter().chain([(1, 1, 0)]) {
            stream_index += gap;
            captures.push(json!({
                "core:sample_start": expected.len(),
                "core:global_index": stream_index,
                "core:header_bytes": header_bytes,
            }));
            data.extend([vec![0xaa; header_bytes], cs16(&ramp(stream_index, len))].concat());
            expected.extend(ramp(stream_index, len));
            stream_index += len as u64;
        }
        let global = json!({ "core:datatype": "ci16_le", "core:trailing_bytes": trailing_bytes });
        folder.write("x.sigmf-meta", json!({ "global": global, "captures": captures }).to_string());
        folder.write("x.sigmf-data", [data, vec![0xbb; trailing_bytes]].concat());
        let contents = try_read(&folder.path("x"), &Stated::default(), buffer_len).unwrap();
        assert_eq!(contents.warns(&[]).samples, expected);
        assert_eq!(contents.runs.iter().flat_map(|run| ramp(run.0, run.1)).collect::<Vec<_>>(), expected);
    });
}

#[test]
fn any_chunks_may_surround_wav_samples() {
    let folder = Folder::new();
    let chunks = || {
        let chunk = |body: &Vec<u8>| wav::chunk(b"LIST", body);
        vec(vec(any::<u8>(), 0..90), 0..3)
            .prop_map(move |bodies| bodies.iter().flat_map(chunk).collect::<Vec<_>>())
    };
    for_all(200, (chunks(), chunks(), chunks(), 1..60usize), |(first, second, last, len)| {
        let data = wav::chunk(b"data", &cs16(&ramp(0, len)));
        let bytes = wav::riff(&[&first, &wav::format(1, 2, 16), &second, &data, &last]);
        assert_eq!(read(folder.write("x.wav", &bytes)).warns(&[]).samples, ramp(0, len));
        assert_eq!(read_piped(&bytes, &Stated::default()).unwrap().warns(&[]).samples, ramp(0, len));
    });
}

#[test]
fn any_tuning_comes_back_from_its_name() {
    for_all(500, (1..6_000_000u32, 1..60_000u32), |(center_khz, rate_khz)| {
        let (center_hz, rate_hz) = (f64::from(center_khz) * 1e3, f64::from(rate_khz) * 1e3);
        let expected =
            Stated { format: Some(SampleFormat::CF32), rate_hz: Some(rate_hz), center_hz: Some(center_hz) };
        let urh_center = match center_hz {
            ..1e9 => format!("{}MHz", center_hz / 1e6),
            _ => format!("{}GHz", center_hz / 1e9),
        };
        for name in [
            format!("g001_{}M_{rate_khz}k.cf32", center_hz / 1e6),
            format!("lab_{}MHz_{}Msps", center_hz / 1e6, rate_hz / 1e6).replace('.', "p") + ".cf32",
            format!("GQRX_20240131_120000_{center_hz}_{rate_hz}_FC.RAW"),
            format!("gqrx_20240131_120000_{center_hz}_{rate_hz}_fc.raw"),
            format!("USRP-20240131_120000-{urh_center}-{}MSps", rate_hz / 1e6).replace('.', "_") + ".complex",
        ] {
            assert_eq!(names::parse(Path::new(&name)), expected, "{name}");
        }
    });
}
