//! WAV files, spelled out chunk by chunk.

use std::fs::File;
use std::os::unix::fs::FileExt;

use wptd::capture::SampleFormat;
use wptd::capture::read::{Capture, Stated};

use crate::common::Folder;
use crate::support::{Contents, assert_refused, cf32, cs16, ramp, read, read_piped, try_read};

pub fn chunk(name: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [&claiming(name, body.len() as u32, body)[..], &[0][..body.len() % 2]].concat()
}

fn claiming(name: &[u8; 4], size: u32, body: &[u8]) -> Vec<u8> {
    [name, &size.to_le_bytes(), body].concat()
}

/// At 2.4 MS/s, with a byte rate and a block size that are wrong.
fn format_body(tag: u8, channels: u8, bits: u8) -> Vec<u8> {
    vec![tag, 0, channels, 0, 0x00, 0x9f, 0x24, 0x00, 1, 0, 0, 0, 1, 0, bits, 0]
}

pub fn format(tag: u8, channels: u8, bits: u8) -> Vec<u8> {
    chunk(b"fmt ", &format_body(tag, channels, bits))
}

pub fn riff(chunks: &[&[u8]]) -> Vec<u8> {
    chunk(b"RIFF", &[b"WAVE", &chunks.concat()[..]].concat())
}

fn auxi() -> Vec<u8> {
    chunk(b"auxi", &[&[7; 32][..], &915_000_000u32.to_le_bytes(), &[0; 128]].concat())
}

/// Asserts that a file and a pipe both give `ramp(0, 1000)`.
#[track_caller]
fn both_ways(bytes: &[u8]) -> [Contents; 2] {
    let both = [read(Folder::new().write("x.bin", bytes)), read_piped(bytes, &Stated::default()).unwrap()];
    for contents in &both {
        assert!(contents.samples == ramp(0, 1000), "{} samples", contents.samples.len());
        assert_eq!(contents.info.rate_hz, Some(2.4e6));
    }
    both
}

#[test]
fn chunks_around_the_samples_are_walked() {
    let data = chunk(b"data", &cs16(&ramp(0, 1000)));
    let (padded, unpadded) = (chunk(b"JUNK", b"odd"), claiming(b"note", 3, b"odd"));
    for contents in both_ways(&riff(&[&padded, &unpadded, &format(1, 2, 16), &auxi(), &data, &padded])) {
        assert_eq!(contents.warns(&[]).info.center_hz, Some(915e6));
    }
    let [file, _] = both_ways(&riff(&[&format(1, 2, 16), &data, &padded, &auxi()]));
    assert_eq!(file.info.center_hz, Some(915e6));
    let [file, _] = both_ways(&riff(&[&format(1, 2, 16), &chunk(b"auxi", &b"<\0?\0x\0".repeat(20)), &data]));
    assert_eq!(file.info.center_hz, None);
}

#[test]
fn floats_read_plain_extensible_and_as_rf64() {
    let samples = cf32(&ramp(0, 1000));
    both_ways(&riff(&[&format(3, 2, 32), &chunk(b"fact", &[0; 4]), &chunk(b"data", &samples)]));

    let guid = b"\x03\0\0\0\0\0\x10\0\x80\0\0\xaa\0\x38\x9b\x71";
    let extensible = [b"\xfe\xff", &format_body(0, 2, 32)[2..], b"\x16\0\x20\0\x03\0\0\0", guid].concat();
    let ds64 = chunk(b"ds64", &[[0; 8], 8000u64.to_le_bytes(), 1000u64.to_le_bytes()].concat());
    let data = claiming(b"data", u32::MAX, &samples);
    let rf64 =
        [&b"RF64\xff\xff\xff\xffWAVE"[..], &ds64, &chunk(b"fmt ", &extensible), &data, &auxi()].concat();
    for contents in both_ways(&rf64) {
        contents.warns(&[]);
    }
}

#[test]
fn wrong_lengths_lose_no_samples_and_add_none() {
    let file = |size, tail: &[u8]| {
        [&riff(&[&format(1, 2, 16)])[..], &claiming(b"data", size, &cs16(&ramp(0, 1000))), tail].concat()
    };
    both_ways(&file(0, &[]))[0].warns(&["length is too small"]);
    both_ways(&file(u32::MAX, &[]))[0].warns(&[]);
    both_ways(&file(8000, &[1]))[0].warns(&["4001 of 8000 bytes", "last sample is cut"]);
    for contents in both_ways(&file(402, &[])) {
        contents.warns(&["length is too small"]);
    }
    for contents in both_ways(&file(4000, &[0; 100_000])) {
        contents.warns(&[]);
    }
}

#[test]
fn a_length_that_wrapped_at_4_gib_is_unwrapped() {
    let folder = Folder::new();
    let head = riff(&[&format(1, 2, 16), &claiming(b"data", 4000, &[])]);
    let path = folder.write("sparse.wav", &head);
    let file = File::options().write(true).open(&path).unwrap();
    file.write_all_at(&auxi(), head.len() as u64 + (1 << 32) + 4000).unwrap();
    let info = Capture::open(&path, &Stated::default()).unwrap().info().clone();
    assert_eq!((info.total_samples, info.center_hz), (Some((1 << 30) + 1000), Some(915e6)));
}

#[test]
fn what_is_not_iq_is_refused_unless_a_flag_says_otherwise() {
    let folder = Folder::new();
    let data = chunk(b"data", &cs16(&ramp(0, 1000)));
    let open = |chunks: &[&[u8]], format| {
        try_read(&folder.write("x.wav", riff(chunks)), &Stated { format, ..Stated::default() }, 64)
    };
    assert_refused(open(&[&format(1, 1, 16), &data], None), "real-valued");
    assert_refused(open(&[&format(7, 2, 8), &data], None), "encoding 7");
    assert_refused(open(&[&format(1, 0, 16), &data], None), "0 channels");
    assert_refused(open(&[&data], None), "--format");
    assert_refused(open(&[&format(1, 2, 16)], None), "no data chunk");
    assert_refused(open(&[&format(1, 2, 16), &chunk(b"data", &[]), &auxi()], None), "empty");
    assert_eq!(open(&[&format(1, 1, 16), &data], Some(SampleFormat::CS16)).unwrap().samples, ramp(0, 1000));
    assert_eq!(open(&[&format(1, 4, 16), &data], None).unwrap().warns(&["4 channels"]).samples.len(), 500);
}
