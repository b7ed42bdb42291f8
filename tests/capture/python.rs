//! Files that Python wrote, and recordings that the `sigmf` package reads.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};
use wptd::capture::SampleFormat;
use wptd::capture::read::Stated;
use wptd_dsp::Sample;

use crate::common::{Folder, project, python_tools, skipped};
use crate::recording::{WINDOW, mark, metadata, record};
use crate::support::{assert_refused, ramp, read, try_read};

fn script(name: &str) -> PathBuf {
    project("tests/capture").join(name)
}

/// What `make_files.py` writes, unless there is no Python.
pub fn made_files() -> Option<Folder> {
    let folder = Folder::new();
    let Ok(status) = Command::new("python3").arg(script("make_files.py")).arg(folder.path("")).status()
    else {
        skipped("files written by Python, as python3 is missing");
        return None;
    };
    assert!(status.success());
    Some(folder)
}

pub fn made_samples() -> Vec<Sample> {
    (0..40).map(|n| Sample::new((3 * n - 60) as f32, (50 - 2 * n) as f32) / 128.0).collect()
}

#[test]
fn every_datatype_archive_and_wav_holds_the_same_samples() {
    let Some(folder) = made_files() else { return };
    let mut files = 0;
    for file in fs::read_dir(folder.path("")).unwrap() {
        let path = file.unwrap().path();
        let contents = read(&path);
        contents.warns(if path.ends_with("two.sigmf") { &["2 recordings and only a/a"] } else { &[] });
        assert_eq!(contents.samples, made_samples(), "{path:?}");
        assert_eq!((contents.info.rate_hz, contents.info.center_hz), (Some(2.4e6), Some(915e6)), "{path:?}");
        files += 1;
    }
    assert_eq!(files, 2 * 14 + 7 + 4);
    assert_eq!(read(folder.path("gzip")).samples, made_samples());
}

#[test]
fn a_cut_archive_gives_what_it_has() {
    let Some(folder) = made_files() else { return };
    let cut = |name: &str, kept_data_bytes: usize| {
        let bytes = fs::read(folder.path(name)).unwrap();
        let data = bytes.windows(4).position(|four| four == [0, 0xc4, 0, 0x32]).unwrap();
        folder.write(&format!("cut-{name}"), &bytes[..data + kept_data_bytes])
    };
    let contents = read(cut("long.sigmf", 102));
    assert_eq!(
        contents.warns(&["archive is damaged", "cut short", "checksum"]).samples,
        made_samples()[..25]
    );

    let contents = try_read(&cut("stored.sigmf.gz", 100), &Stated::default(), 7).unwrap();
    assert_eq!(contents.warns(&["archive is damaged", "after 25 samples"]).samples, made_samples()[..25]);

    let before_its_metadata = cut("pax.sigmf", 100);
    assert_refused(try_read(&before_its_metadata, &Stated::default(), 7), "--format");
    let stated = Stated { format: Some(SampleFormat::CS16), ..Stated::default() };
    assert_eq!(try_read(&before_its_metadata, &stated, 7).unwrap().samples, made_samples()[..25]);
}

/// The folder that holds `sigmf_validate`.
fn sigmf_tools() -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    python_tools()
        .into_iter()
        .chain(std::env::split_paths(&path))
        .find(|bin| bin.join("sigmf_validate").is_file())
}

#[test]
fn the_sigmf_package_validates_and_reads_our_recordings() {
    let Some(bin) = sigmf_tools() else {
        return skipped("validation, as sigmf_validate is neither on PATH nor in $WPTD_TOOLS/bin");
    };
    let folder = Folder::new();
    record(&folder.path("float"), SampleFormat::CF32, 60).finish().unwrap();
    record(&folder.path("short"), SampleFormat::CS16, 60).finish().unwrap();
    let _still_open = record(&folder.path("unfinished"), SampleFormat::CF32, 60);
    let metas = ["float", "short", "unfinished"].map(|name| folder.path(&format!("{name}.sigmf-meta")));
    let validate = |metas: &[PathBuf]| Command::new(bin.join("sigmf_validate")).args(metas).output().unwrap();
    let verdict = validate(&metas);
    assert!(verdict.status.success(), "{verdict:?}");

    let python = Some(bin.join("python3")).filter(|own| own.exists()).unwrap_or("python3".into());
    assert!(Command::new(python).arg(script("read_sigmf.py")).args(&metas).status().unwrap().success());
    let samples: Vec<_> = (0..60).flat_map(|block| ramp(mark(block).stream_index, WINDOW)).collect();
    for meta in &metas {
        assert!(
            fs::read(meta.with_extension("native")).unwrap() == bytemuck::cast_slice::<_, u8>(&samples),
            "{meta:?}"
        );
        assert!(read(meta.with_extension("sigmf")).samples == samples, "{meta:?}");
    }

    folder.write("float.sigmf-data", vec![0; 8 * samples.len()]);
    assert!(!validate(&metas[..1]).status.success(), "the validator never looked at the checksum");
}

#[test]
fn recordings_keep_the_rules_that_the_validator_does_not_check() {
    for (format, datatype, sample_bytes) in
        [(SampleFormat::CF32, "cf32_le", 8), (SampleFormat::CS16, "ci16_le", 4)]
    {
        let folder = Folder::new();
        record(&folder.path("x"), format, 3).finish().unwrap();
        let metadata = metadata(&folder.path("x"));
        let list = |name: &str| metadata[name].as_array().unwrap().iter();
        assert_eq!(metadata["global"]["core:datatype"], datatype);
        assert_eq!(
            fs::metadata(folder.path("x.sigmf-data")).unwrap().len(),
            3 * WINDOW as u64 * sample_bytes
        );

        let extensions = json!([{ "name": "wptd", "version": "1.0.0", "optional": true }]);
        assert_eq!(metadata["global"]["core:extensions"], extensions);
        for object in list("captures").chain(list("annotations")).chain([&metadata["global"]]) {
            let mut keys = object.as_object().unwrap().keys();
            assert!(keys.all(|key| key.starts_with("core:") || key.starts_with("wptd:")));
            assert_eq!(
                object.get("core:freq_lower_edge").is_some(),
                object.get("core:freq_upper_edge").is_some()
            );
        }
        let time = metadata["captures"][0]["core:datetime"].as_str().unwrap();
        assert_eq!(time.replace(|c: char| c.is_ascii_digit(), "0"), "0000-00-00T00:00:00.000000Z");

        // Other programs rely on these key names, so they must not change.
        let second_block: Value = list("annotations").skip(3).take(3).cloned().collect();
        let expected = json!([
            { "core:sample_start": 300, "core:sample_count": 100, "core:label": "pilot", "wptd:block": 1 },
            { "core:sample_start": 420, "core:sample_count": 180, "core:label": "uplink", "wptd:block": 1,
              "wptd:listen_index": 105_000, "wptd:listen_count": 300 },
            { "core:sample_start": 450, "core:sample_count": 30, "core:label": "device-pilot", "wptd:block": 1,
              "core:freq_lower_edge": 914.99e6, "core:freq_upper_edge": 915e6, "core:comment": "low",
              "wptd:device": 2, "wptd:subchannel": 24 },
        ]);
        assert_eq!(second_block, expected);
    }
}
