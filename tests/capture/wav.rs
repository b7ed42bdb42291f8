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

#[test]
fn every_data_chunk_is_read() {
    let (samples, layout) = (cs16(&ramp(0, 1000)), format(1, 2, 16));
    let timed = |data: &[u8]| [chunk(b"kiwi", &[1; 10]), chunk(b"data", data)].concat();
    // The second size parts samples, and needs padding.
    for size in [2048, 333] {
        let [file, piped] =
            both_ways(&riff(&[&layout, &samples.chunks(size).flat_map(timed).collect::<Vec<_>>()]));
        assert!(file.warns(&[]).info.assumptions.iter().any(|note| note.contains("not used: \"kiwi\"")));
        piped.warns(&[]);
    }
    let whole = |data: &[u8]| riff(&[&layout, &auxi(), &chunk(b"data", data)]);
    for contents in both_ways(&[whole(&samples[..1200]), whole(&samples[1200..])].concat()) {
        contents.warns(&[]);
    }
}

#[test]
fn a_later_data_chunk_whose_size_was_never_filled_in_lasts_to_the_end() {
    let (samples, layout) = (cs16(&ramp(0, 1000)), format(1, 2, 16));
    for closed in [1200, samples.len()] {
        let (first, open) = (chunk(b"data", &samples[..closed]), claiming(b"data", 0, &samples[closed..]));
        both_ways(&riff(&[&layout, &first, &open]));
    }
}

#[test]
fn what_follows_the_samples_and_is_not_read_is_named() {
    let data = chunk(b"data", &cs16(&ramp(0, 1000)));
    let first = riff(&[&format(1, 2, 16), &auxi(), &data]);
    let retuned = chunk(b"auxi", &[&[7; 32][..], &868_000_000u32.to_le_bytes()].concat());
    for (rest, words) in [
        (
            riff(&[&format(3, 2, 32), &data]),
            "from byte 4228 on, as what stands there has another sample format",
        ),
        (riff(&[&format(1, 2, 16), &retuned, &data]), "another centre"),
        (
            [chunk(b"LIST", b"INFO"), vec![0xee; 99]].concat(),
            "from byte 4228 on, as what stands there is no chunk",
        ),
        (claiming(b"data", 400, &[]), "announces 400 more bytes"),
        ([chunk(b"JUNK", &[]).repeat(4096), data.clone()].concat(), "after 4096 chunks"),
    ] {
        for contents in both_ways(&[first.clone(), rest].concat()) {
            contents.warns(&[words]);
        }
    }
    let split = chunk(b"auxi", &[&auxi()[8..76], b"part_002.wav\0\0"].concat());
    both_ways(&riff(&[&format(1, 2, 16), &split, &data]))[0].warns(&["goes on in part_002.wav"]);
}

#[test]
fn each_program_s_centre_is_found() {
    let (layout, data) = (format(1, 2, 16), chunk(b"data", &cs16(&ramp(0, 1000))));
    let xml = r#"<?xml version="1.0"?><SDR-XML-Root><Definition Filename="a" RadioCenterFreq="914800000"/></SDR-XML-Root>"#;
    let wide = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for tuning in [
        chunk(b"auxi", xml.as_bytes()),
        chunk(b"auxi", &wide(&format!("{xml}\0"))),
        chunk(b"auxi", &wide(&format!("\u{feff}{xml}"))),
        chunk(b"rcvr", &[&914_800_000u32.to_le_bytes()[..], &[0; 30]].concat()),
    ] {
        for contents in both_ways(&riff(&[&layout, &tuning, &data])) {
            assert_eq!(contents.warns(&[]).info.center_hz, Some(914.8e6));
        }
    }
    both_ways(&riff(&[&layout, &chunk(b"auxi", b"<a/>"), &data]))[0]
        .warns(&["without a valid RadioCenterFreq"]);
    let wrapped = chunk(b"auxi", &[&[7; 32][..], &(5_800_000_000u64 as u32).to_le_bytes()].concat());
    let path = Folder::new();
    assert_eq!(
        read(path.write("x_5800000000Hz.wav", riff(&[&layout, &wrapped, &data]))).info.center_hz,
        Some(5.8e9)
    );
}
