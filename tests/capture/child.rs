//! What needs a process of its own: standard input, a kill, and a disk that takes no more.
//!
//! Each test starts this binary again to run itself alone, with `FOLDER` set to mark the child's part.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use wptd::capture::SampleFormat;
use wptd::capture::read::Stated;
use wptd::capture::write::{Annotation, Label};
use wptd::error::Error;

use crate::common::Folder;
use crate::recording::{WINDOW, add_block, mark, metadata, record};
use crate::support::{Contents, cs16, ramp, read, try_read};
use crate::wav;

const FOLDER: &str = "WPTD_TEST_CHILD_FOLDER";

fn child_prefix() -> Option<PathBuf> {
    std::env::var_os(FOLDER).map(|folder| Path::new(&folder).join("x"))
}

fn child(test: &str, folder: &Folder, shell_setup: &str) -> Command {
    let mut command = Command::new("sh");
    command.arg("-c").arg(format!("{shell_setup} exec \"$0\" --exact child::{test}"));
    command.arg(std::env::current_exe().unwrap()).env(FOLDER, folder.path(""));
    command
}

fn assert_passes(command: &mut Command) {
    let output = command.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
}

/// Asserts that every sample is in its place, and that at most the last block's mark is missing.
fn assert_whole_up_to_the_end(contents: &Contents) {
    assert!(contents.info.config.is_some());
    assert!(contents.runs.iter().zip(0..).all(|(run, block)| run.0 == mark(block).stream_index));
    assert!(contents.samples.iter().copied().eq(contents.runs.iter().flat_map(|run| ramp(run.0, run.1))));
    assert!(contents.blocks.iter().zip(0..).all(|(found, block)| *found == mark(block)));
    assert!(contents.blocks.len() + 1 >= contents.runs.len() && contents.runs.len() > 10);
}

#[test]
fn standard_input() {
    if child_prefix().is_some() {
        return assert_eq!(try_read(Path::new("-"), &Stated::default(), 64).unwrap().samples, ramp(0, 1000));
    }
    let folder = Folder::new();
    let bytes = wav::riff(&[&wav::format(1, 2, 16), &wav::chunk(b"data", &cs16(&ramp(0, 1000)))]);
    assert_passes(child("standard_input", &folder, "").stdin(File::open(folder.write("in", bytes)).unwrap()));
}

#[test]
fn killed() {
    if let Some(prefix) = child_prefix() {
        let _unfinished = record(&prefix, SampleFormat::CS16, 50_000);
        return;
    }
    for blocks in [20, 170, 700, 1500] {
        let folder = Folder::new();
        let mut writer = child("killed", &folder, "").stdout(Stdio::null()).spawn().unwrap();
        let written = || fs::metadata(folder.path("x.sigmf-data")).map_or(0, |file| file.len());
        while written() < blocks * 4 * WINDOW as u64 && writer.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_micros(200));
        }
        writer.kill().unwrap();
        writer.wait().unwrap();
        let contents = read(folder.path("x"));
        assert_whole_up_to_the_end(&contents);
        assert!(contents.warnings.iter().any(|warning| warning.contains("did not finish")));
    }
}

/// A limit on file size fails a write part of the way through, as a full disk does.
const SMALL_DISK: &str = "trap '' XFSZ; ulimit -f 101;";

#[test]
fn no_room_for_samples() {
    if let Some(prefix) = child_prefix() {
        let mut recording = record(&prefix, SampleFormat::CF32, 0);
        let error = (0..1000).find_map(|block| add_block(&mut recording, block).err());
        assert!(matches!(error, Some(Error::Runtime(message)) if message.contains("is kept")));
        return recording.finish().unwrap();
    }
    let folder = Folder::new();
    assert_passes(&mut child("no_room_for_samples", &folder, SMALL_DISK));
    let contents = read(folder.path("x"));
    assert_whole_up_to_the_end(contents.warns(&[]));
    assert_ne!(contents.samples.len() % WINDOW, 0);
    assert!(metadata(&folder.path("x"))["global"]["core:sha512"].is_string());
}

#[test]
fn no_room_for_metadata() {
    if let Some(prefix) = child_prefix() {
        let mut recording = record(&prefix, SampleFormat::CS16, 20);
        let start = mark(19).stream_index + 400;
        recording.append(start + 100_000, &ramp(start + 100_000, 1)).unwrap();
        let note = Annotation::new(start + 100_000, 1, Label::Power);
        assert!((0..10_000).any(|_| recording.annotate(note.clone()).is_err()));
        let mut starts = (1..10_000).map(|gap| start + 100_000 + 2 * gap);
        assert!(starts.any(|start| recording.append(start, &ramp(start, 1)).is_err()));
        return recording.finish().unwrap();
    }
    let folder = Folder::new();
    assert_passes(&mut child("no_room_for_metadata", &folder, SMALL_DISK));
    assert!(metadata(&folder.path("x"))["annotations"].as_array().unwrap().len() > 500);
    let contents = read(folder.path("x"));
    assert_eq!(contents.warns(&[]).blocks.len(), 20);
    assert!(contents.samples.iter().copied().eq(contents.runs.iter().flat_map(|run| ramp(run.0, run.1))));
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 2);
}
