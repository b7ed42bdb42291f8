//! What an archive holds besides its recording, and the limits on that.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use wptd::capture::read::Stated;

use crate::common::Folder;
use crate::support::{assert_refused, cs16, ramp, read, try_read};

const META: &[u8] = br#"{"global": {"core:datatype": "ci16_le"}}"#;

fn header(name: &str, bytes: u64) -> Vec<u8> {
    let mut header = tar::Header::new_gnu();
    header.set_path(name).unwrap();
    header.set_size(bytes);
    header.set_cksum();
    header.as_bytes().into()
}

fn member(name: &str, bytes: &[u8]) -> Vec<u8> {
    [&header(name, bytes.len() as u64), bytes, &vec![0; bytes.len().wrapping_neg() % 512]].concat()
}

fn recording(stem: &str) -> Vec<u8> {
    [member(&format!("{stem}.sigmf-meta"), META), member(&format!("{stem}.sigmf-data"), &cs16(&ramp(0, 100)))]
        .concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_file_that_is_not_read_is_named() {
    let folder = Folder::new();
    let joined = [recording("a"), vec![0; 10_240], recording("b"), vec![0; 1024]].concat();
    read(folder.write("x.sigmf", joined))
        .warns(&["2 recordings and only a.sigmf-data is read; unpack it for \"b.sigmf-meta\""]);
    let contents = read(folder.write("x.sigmf", [recording("a"), member("notes.txt", b"n")].concat()));
    assert!(contents.warns(&[]).info.assumptions.iter().any(|note| note.contains("not used: \"notes.txt\"")));
    let upper = [member("A.SIGMF-META", META), member("A.SIGMF-DATA", &cs16(&ramp(0, 100)))].concat();
    assert_eq!(read(folder.write("X.SIGMF", upper)).warns(&[]).samples, ramp(0, 100));
    let other = folder.write("x.iq.tar", member("x.complex.1ch.float32", &[0; 8]));
    assert_refused(try_read(&other, &Stated::default(), 7), "only \"x.complex.1ch.float32\"");
}

/// Each archive claims 32 GiB and ends in damage after 256 MiB, so a reader that went on would name that instead.
#[test]
fn unpacking_stops_where_a_limit_is_passed() {
    let (folder, spaces) = (Folder::new(), gzip(&[b' '; 1 << 20]).repeat(256));
    let open = |before: &[u8], name: &str, start: &[u8]| {
        let head = gzip(&[before, &header(name, 32 << 30), start].concat());
        try_read(&folder.write("x.sigmf.gz", [&head[..], &spaces, b"damage"].concat()), &Stated::default(), 7)
    };
    let value = b"{\"global\":\n{\"core:datatype\": \"";
    assert_refused(
        open(&[], "a.sigmf-meta", value),
        "a.sigmf-meta: the metadata, line 2: a value is over the limit of 4 MiB",
    );
    let samples = member("a.sigmf-data", &[1; 64]);
    for (name, start) in [("a.sigmf-meta", &b"{\"a:b\": \""[..]), ("a.sigmf-meta", b"{"), ("notes", b"")] {
        assert_refused(open(&samples, name, start), "over the limit of 200 times its size");
    }
    let contents = open(&recording("a"), "notes", b"").unwrap();
    assert_eq!(contents.warns(&["200 times its size, so its later files"]).samples, ramp(0, 100));
}

#[test]
fn too_many_files_are_named_as_the_cause() {
    let (folder, many) = (Folder::new(), member("empty", b"").repeat(4096));
    let late = folder.write("late.sigmf", [many.clone(), recording("a")].concat());
    assert_refused(try_read(&late, &Stated::default(), 7), "over the limit of 4096 files");
    read(folder.write("early.sigmf", [recording("a"), many].concat()))
        .warns(&["over the limit of 4096 files"]);
}
