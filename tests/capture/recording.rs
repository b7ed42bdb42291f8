//! Writing recordings.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use wptd::capture::write::{Annotation, Label, Options, Recording};
use wptd::capture::{BlockMark, SampleFormat};
use wptd::error::Result;
use wptd_dsp::Sample;

use crate::common::Folder;
use crate::support::{assert_refused, options, ramp, read};

pub const WINDOW: usize = 300;

pub fn mark(block: u64) -> BlockMark {
    BlockMark { block, stream_index: 5000 + block * 100_000, len: WINDOW as u64 }
}

/// One block of a recording that keeps only the windows.
pub fn add_block(recording: &mut Recording, block: u64) -> Result<()> {
    let start = mark(block).stream_index;
    recording.append(start, &ramp(start, WINDOW))?;
    let note =
        |offset, len, label| Annotation { block: Some(block), ..Annotation::new(start + offset, len, label) };
    recording.annotate(note(0, 100, Label::Pilot))?;
    recording.annotate(Annotation { mark: Some(mark(block)), ..note(120, 180, Label::Uplink) })?;
    recording.annotate(Annotation {
        band_hz: Some((914.99e6, 915e6)),
        device: Some(2),
        subchannel: Some(24),
        comment: Some("low".into()),
        ..note(150, 30, Label::DevicePilot)
    })?;
    recording.annotate(note(320, 99_000, Label::Power))
}

pub fn record(prefix: &Path, format: SampleFormat, blocks: u64) -> Recording {
    let mut recording = Recording::create(prefix, &options(format)).unwrap();
    (0..blocks).for_each(|block| add_block(&mut recording, block).unwrap());
    recording
}

/// The metadata, by a strict parser.
pub fn metadata(prefix: &Path) -> Value {
    serde_json::from_slice(&fs::read(&Recording::paths(prefix)[0]).unwrap()).unwrap()
}

#[test]
fn a_recording_reads_back_whole() {
    for format in [SampleFormat::CF32, SampleFormat::CS16] {
        let folder = Folder::new();
        let prefix = folder.path("run.2");
        record(&prefix, format, 500).finish().unwrap();
        assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 2);
        assert_eq!(metadata(&prefix)["annotations"].as_array().unwrap().len(), 1500);

        let marks: Vec<_> = (0..500).map(mark).collect();
        for name in ["run.2", "run.2.sigmf-meta", "run.2.sigmf-data", "run.2.sigmf-"] {
            let contents = read(folder.path(name));
            assert_eq!(contents.warns(&[]).blocks, marks);
            assert!(contents.runs.into_iter().eq(marks.iter().map(|m| (
                m.stream_index,
                WINDOW,
                Some(915e6)
            ))));
            assert!(contents.samples.into_iter().eq(marks.iter().flat_map(|m| ramp(m.stream_index, WINDOW))));
            assert_eq!((contents.info.format, contents.info.rate_hz), (format, Some(1e6)));
            assert_eq!(contents.info.config, Some(options(format).config));
        }
    }
}

#[test]
fn the_metadata_is_valid_and_current_after_every_block() {
    let folder = Folder::new();
    let prefix = folder.path("live");
    let mut recording = record(&prefix, SampleFormat::CF32, 0);
    assert_eq!(metadata(&prefix)["captures"], json!([]));
    for block in 0..120 {
        add_block(&mut recording, block).unwrap();
        let metadata = metadata(&prefix);
        let count = |list: &str| metadata[list].as_array().unwrap().len() as u64;
        assert_eq!((count("captures"), count("annotations")), (block + 1, 3 * (block + 1)));
    }
    assert_eq!(read(&prefix).warns(&["did not finish"]).blocks.len(), 120);
}

#[test]
fn annotations_are_clipped_to_what_was_stored() {
    let folder = Folder::new();
    let prefix = folder.path("clip");
    let mut recording = record(&prefix, SampleFormat::CF32, 0);
    recording.append(100, &ramp(100, 50)).unwrap();
    for (start, len) in [(0, 100), (90, 20), (140, 80), (150, 50), (190, 20), (230, u64::MAX), (250, 5)] {
        recording.annotate(Annotation::new(start, len, Label::Power)).unwrap();
    }
    recording.append(200, &ramp(200, 30)).unwrap();
    recording.append(230, &ramp(230, 20)).unwrap();
    assert!(recording.annotate(Annotation::new(249, 1, Label::Pilot)).is_err());
    assert!(recording.append(249, &ramp(249, 1)).is_err());
    recording.finish().unwrap();

    let metadata = metadata(&prefix);
    let span = |entry: &Value| json!([entry["core:sample_start"], entry["core:sample_count"]]);
    let spans: Value = metadata["annotations"].as_array().unwrap().iter().map(span).collect();
    assert_eq!(spans, json!([[0, 10], [40, 30], [50, 10], [80, 20]]));
    assert_eq!(metadata["captures"].as_array().unwrap().len(), 2);
}

#[test]
fn cs16_rounds_and_saturates() {
    let folder = Folder::new();
    let mut recording = record(&folder.path("loud"), SampleFormat::CS16, 0);
    let step = 1.0 / 32_768.0;
    let samples = [Sample::new(1.0, -7.0), Sample::new(0.6 * step, -1.4 * step), Sample::new(f32::NAN, 0.5)];
    recording.append(0, &samples).unwrap();
    let expected = [0xff, 0x7f, 0x00, 0x80, 0x01, 0x00, 0xff, 0xff, 0x00, 0x00, 0x00, 0x40];
    assert_eq!(fs::read(folder.path("loud.sigmf-data")).unwrap(), expected);
}

#[test]
fn nothing_is_overwritten_unless_told() {
    let options = options(SampleFormat::CF32);
    for (old, other) in [("x.sigmf-meta", "x.sigmf-data"), ("x.sigmf-data", "x.sigmf-meta")] {
        let folder = Folder::new();
        let (prefix, precious) = (folder.path("x"), vec![b'p'; 100_000]);
        folder.write(old, &precious);
        assert_refused(Recording::check(&prefix, false), "exists");
        assert_refused(Recording::create(folder.path(other), &options), "exists");
        assert_eq!(fs::read(folder.path(old)).unwrap(), precious);
        assert!(!folder.path(other).exists());

        let mut recording =
            Recording::create(&prefix, &Options { overwrite: true, ..options.clone() }).unwrap();
        add_block(&mut recording, 0).unwrap();
        assert_refused(
            Recording::create(&prefix, &Options { overwrite: true, ..options.clone() }),
            "already",
        );
        recording.finish().unwrap();
        assert_eq!(read(&prefix).warns(&[]).samples.len(), WINDOW);
        assert_eq!(metadata(&prefix)["global"]["core:datatype"], "cf32_le");
    }
}

#[test]
fn a_large_recording_is_replaced_through_its_link_and_keeps_its_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = Folder::new();
    let (prefix, large) = (folder.path("x"), folder.path("large"));
    fs::File::create(&large).unwrap().set_len(1 << 30).unwrap();
    fs::set_permissions(&large, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&large, folder.path("x.sigmf-data")).unwrap();
    let options = Options { overwrite: true, ..options(SampleFormat::CF32) };
    let mut recording = Recording::create(&prefix, &options).unwrap();
    assert_eq!(large.metadata().unwrap().len(), 1 << 30);
    add_block(&mut recording, 0).unwrap();
    assert_refused(Recording::create(&prefix, &options), "already");
    recording.finish().unwrap();

    assert_eq!(read(&prefix).warns(&[]).samples.len(), WINDOW);
    let replaced = large.metadata().unwrap();
    assert_eq!((replaced.len(), replaced.permissions().mode() & 0o777), (8 * WINDOW as u64, 0o640));
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 3);
}

#[test]
fn a_bad_prefix_or_format_is_refused() {
    let folder = Folder::new();
    assert_refused(Recording::check(folder.path("no/such"), true), "is no folder");
    assert_refused(Recording::check(folder.path(""), true), "is no prefix");
    assert_refused(Recording::check("-", true), "is no prefix");
    assert_refused(Recording::create(folder.path("x"), &options(SampleFormat::CU8)), "cf32 or cs16");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 0);
}
