//! NumPy's arrays, and the files that are taken for captures by mistake.

use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use wptd::capture::SampleFormat;
use wptd::capture::read::Stated;

use crate::common::{Folder, project, python_tools, skipped};
use crate::python::made_samples;
use crate::support::{assert_refused, cs16, ramp, read, read_piped, try_read};

const AS_FLOATS: Stated = Stated { format: Some(SampleFormat::CF32), rate_hz: None, center_hz: None };

/// The names and the bytes of the files that `make_arrays.py` writes into `group`.
fn made(group: &str) -> Vec<(String, Vec<u8>)> {
    static FILES: LazyLock<Vec<(String, String, Vec<u8>)>> = LazyLock::new(|| {
        let Some(tools) = python_tools() else {
            skipped("files written by NumPy and SciPy, as those are missing");
            return Vec::new();
        };
        let (folder, mut python) = (Folder::new(), Command::new(tools.join("python3")));
        assert!(
            python
                .arg(project("tests/capture/make_arrays.py"))
                .arg(folder.path(""))
                .status()
                .unwrap()
                .success()
        );
        let mut files = Vec::new();
        for group in ["plain", "partly", "refused"] {
            for file in fs::read_dir(folder.path(group)).unwrap().map(Result::unwrap) {
                files.push((
                    group.into(),
                    file.file_name().into_string().unwrap(),
                    fs::read(file.path()).unwrap(),
                ));
            }
        }
        files.sort();
        files
    });
    FILES.iter().filter(|file| file.0 == group).map(|file| (file.1.clone(), file.2.clone())).collect()
}

#[test]
fn every_dtype_order_and_shape_holds_the_same_samples() {
    let folder = Folder::new();
    for (name, bytes) in made("plain") {
        assert_eq!(read(folder.write(&name, &bytes)).warns(&[]).samples, made_samples(), "{name}");
        let piped = read_piped(&bytes, &Stated::default());
        if ["two-rows.npy", "fortran-columns.npy"].contains(&name.as_str()) {
            assert_refused(piped, "all of I before Q");
        } else {
            assert_eq!(piped.unwrap().warns(&[]).samples, made_samples(), "{name}");
        }
        let cut = read(folder.write(&name, &bytes[..bytes.len() - 16]));
        assert!(made_samples().starts_with(&cut.warns(&["cut short"]).samples), "{name}");
    }
}

#[test]
fn a_flag_cannot_misread_an_array() {
    let Some((name, bytes)) = made("plain").into_iter().find(|file| file.0 == "complex128.npy") else {
        return;
    };
    let contents = try_read(&Folder::new().write(&name, bytes), &AS_FLOATS, 7).unwrap();
    assert_eq!(contents.warns(&["--format cf32_le is ignored"]).samples, made_samples());
}

#[test]
fn what_is_left_of_an_array_is_named() {
    let folder = Folder::new();
    for (name, bytes) in made("partly") {
        let words = match name.as_str() {
            "appended.npy" => "another array follows at byte 768",
            "buffers.npy" => "(2, 4, 5); its rows are read one after another",
            _ => "3 channels, and only the first",
        };
        assert_eq!(read(folder.write(&name, bytes)).warns(&[words]).samples, made_samples(), "{name}");
    }
}

#[test]
fn other_programs_files_are_named_with_their_conversion_whatever_they_are_called() {
    let folder = Folder::new();
    for (name, bytes) in made("refused") {
        let words = match name.split_once('.').unwrap() {
            ("real", _) => "real-valued (f8)",
            ("cube", _) => "shape (5, 2, 8)",
            ("objects", _) => "pickled",
            ("half", _) => "dtype f2",
            (_, "npz") => "NumPy .npz, unpack it",
            (_, "mat") => "scipy.io.loadmat",
            (_, "csv" | "txt") => "numpy.loadtxt",
            (_, "pkl") => "Python pickle",
            (_, "gz") => "gzip -d",
            (_, "bz2") => "bzip2 -d",
            _ => "xz -d",
        };
        assert_refused(try_read(&folder.write(&name, &bytes), &Stated::default(), 7), words);
        if name != "real.npy" {
            assert_refused(try_read(&folder.write("x.cf32", &bytes), &AS_FLOATS, 7), words);
            assert_refused(read_piped(&bytes, &AS_FLOATS), words);
        }
    }
}

#[test]
fn a_stand_in_for_the_data_is_named_in_any_file_of_a_capture() {
    let meta = r#"{"global": {"core:datatype": "ci16_le"}}"#;
    for (bytes, words) in [
        (&b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n"[..], "git lfs pull"),
        (b"/annex/objects/SHA256E-s9--00.iq\n", "git annex get"),
        (b"\n\n<!DOCTYPE html>\n<html lang=\"en\">", "download the raw file"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0", "h5py"),
        (b"fLaC\0\0\0\x22\x10\0\x10\0", "ffmpeg"),
        (b"cnumpy._core.multiarray\n_reconstruct\np0\n", "Python pickle"),
        (b"ZIQ_\x01\x08\0\0\0\0\0\0", "SatDump"),
    ] {
        for name in ["x.cfile", "x.wav", "x.npy", "x.sigmf", "x.sigmf-data", "y.sigmf-data", "y.sigmf-meta"] {
            let folder = Folder::new();
            folder.write("y.sigmf-meta", meta);
            folder.write("y.sigmf-data", cs16(&ramp(0, 10)));
            assert_refused(try_read(&folder.write(name, bytes), &AS_FLOATS, 7), words);
        }
    }
}

#[test]
fn a_line_of_hexadecimal_and_a_broken_link_are_named() {
    let folder = Folder::new();
    let hex: String = cs16(&ramp(0, 1000)).iter().map(|byte| format!("{byte:02x}")).collect();
    assert_refused(try_read(&folder.write("x.cs16", hex), &Stated::default(), 7), "this is text");
    std::os::unix::fs::symlink(".git/annex/objects/00/x", folder.path("y.cs16")).unwrap();
    assert_refused(try_read(&folder.path("y.cs16"), &Stated::default(), 7), "link to .git/annex");
}

#[test]
fn samples_that_start_like_a_signature_are_samples() {
    let folder = Folder::new();
    for start in [
        &b"\x80\x02\x7f\x81"[..],
        b"\x80\x04\x95\x7f",
        b"\x1f\x8b\x08\x7f",
        b"BZh9",
        b"{\"",
        b"\n0",
        b"\x09\x07",
    ] {
        let contents = read(folder.write("x.cu8", [start, &cs16(&ramp(0, 1000))].concat()));
        assert_eq!(contents.warns(&[]).samples.len(), 2000 + start.len() / 2);
    }
    // A carrier at 0 Hz makes every byte printable.
    assert_eq!(read(folder.write("x.cs8", b"@3A2?4".repeat(500))).samples.len(), 1500);
}
