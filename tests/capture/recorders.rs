//! The files of GNU Radio's File Meta Sink, of SDRangel, of a PortaPack and of Signal Hound, spelled out from their sources.

use wptd::capture::SampleFormat;
use wptd::capture::read::Stated;

use crate::common::Folder;
use crate::support::{assert_refused, cf32, cs16, ramp, read, read_piped, try_read};

/// One segment of a meta file.
#[derive(Clone, Copy)]
struct Segment {
    /// What starts an entry: 9 today, and 7 in older releases.
    entry_tag: u8,
    type_code: u8,
    item_bytes: u8,
    is_complex: bool,
    time_s: f64,
    rate_hz: f64,
    center_hz: f64,
}

const FLOATS: Segment = Segment {
    entry_tag: 9,
    type_code: 5,
    item_bytes: 8,
    is_complex: true,
    time_s: 0.5,
    rate_hz: 1e6,
    center_hz: 915e6,
};

impl Segment {
    fn header(self, data_bytes: usize) -> Vec<u8> {
        let dictionary = |entries: &[(&str, Vec<u8>)]| {
            let entry = |(key, value): &(&str, Vec<u8>)| {
                [&[self.entry_tag, 7, 2, 0, key.len() as u8], key.as_bytes(), value].concat()
            };
            entries.iter().flat_map(entry).chain([6]).collect::<Vec<u8>>()
        };
        let long = |value: usize| [&[11][..], &(value as u64).to_be_bytes()].concat();
        let double = |value: f64| [&[4][..], &value.to_be_bytes()].concat();
        let tags = dictionary(&[
            ("taps", b"\x0a\x08\0\0\0\x02\x01\0\x3f\x80\0\0\x3f\x80\0\0".into()),
            ("burst", b"\x0c\0\0\0\x02\x02\0\x02on\x07\x00\x06".into()),
            ("rx_freq", double(self.center_hz)),
        ]);
        let standard = dictionary(&[
            ("bytes", long(data_bytes)),
            ("strt", long(149 + tags.len())),
            ("rx_time", [vec![12, 0, 0, 0, 2], long(1_700_000_000), double(self.time_s)].concat()),
            ("cplx", vec![u8::from(!self.is_complex)]),
            ("type", vec![3, 0, 0, 0, self.type_code]),
            ("size", vec![3, 0, 0, 0, self.item_bytes]),
            ("rx_rate", double(self.rate_hz)),
            ("version", vec![3, 0, 0, 0, 0]),
        ]);
        assert_eq!(standard.len(), 149);
        [standard, tags].concat()
    }

    fn inline(self, data: &[u8]) -> Vec<u8> {
        [&self.header(data.len()), data].concat()
    }
}

#[test]
fn meta_files_give_their_gaps_and_retunings_inline_and_detached() {
    let folder = Folder::new();
    for entry_tag in [7, 9] {
        let first = Segment { entry_tag, ..FLOATS };
        let segments = [
            first,
            Segment { time_s: 0.500_100, ..first },
            // Another tag starts a segment without a new time.
            Segment { time_s: 0.500_100, ..first },
            Segment { time_s: 0.501, ..first },
            Segment { time_s: 0.501_100, center_hz: 868e6, rate_hz: 2e6, ..first },
        ];
        let data = cf32(&ramp(0, 500));
        // The sink opens a new segment as soon as one is full.
        let mut inline: Vec<u8> =
            segments.iter().zip(data.chunks(800)).flat_map(|(s, data)| s.inline(data)).collect();
        inline.extend(segments[4].header(0));
        folder.write(
            "detached.dat.hdr",
            segments.iter().flat_map(|segment| segment.header(800)).collect::<Vec<_>>(),
        );
        for path in [
            folder.write("inline.cu8", inline),
            folder.write("detached.dat", data),
            folder.path("detached.dat.hdr"),
        ] {
            let contents = read(&path);
            assert_eq!(contents.warns(&[]).samples, ramp(0, 500), "{path:?}");
            assert_eq!(
                contents.runs,
                [(0, 300, Some(915e6)), (1000, 100, Some(915e6)), (1100, 100, Some(868e6))]
            );
            assert_eq!(contents.rates_hz, [1e6, 2e6]);
        }
    }
}

#[test]
fn a_meta_file_that_was_killed_cut_or_mixed_gives_what_it_has() {
    let (folder, data) = (Folder::new(), cf32(&ramp(0, 100)));
    let first = FLOATS.inline(&data[..400]);
    let with = |rest: &[&[u8]]| read(folder.write("x", [&first[..], &rest.concat()].concat()));
    assert_eq!(with(&[&FLOATS.header(0), &data[400..]]).warns(&[]).samples, ramp(0, 100));
    assert_eq!(with(&[&FLOATS.header(480), &data[400..]]).warns(&["lacks 80 bytes"]).samples, ramp(0, 100));
    let place = format!("header at byte {} is missing", first.len());
    assert_eq!(with(&[&data[400..]]).warns(&[&place]).samples, ramp(0, 50));
    let shorts = Segment { type_code: 1, item_bytes: 4, ..FLOATS };
    assert_eq!(with(&[&shorts.inline(&data)]).warns(&["another sample type"]).samples, ramp(0, 50));
    assert_refused(try_read(&folder.write("x", &first[..100]), &Stated::default(), 7), "header at byte 0");
    assert_refused(read_piped(&first, &Stated::default()), "pipe");
}

#[test]
fn a_meta_file_states_its_sample_type() {
    let (folder, data) = (Folder::new(), cs16(&ramp(0, 100)));
    // The second kept the sink's default type.
    for type_code in [1, 5] {
        let path = folder.write("x", Segment { type_code, item_bytes: 4, ..FLOATS }.inline(&data));
        assert_eq!(read(path).warns(&[]).samples, ramp(0, 100));
    }
    let path =
        folder.write("x", Segment { type_code: 1, item_bytes: 2, is_complex: false, ..FLOATS }.inline(&data));
    assert_refused(try_read(&path, &Stated::default(), 7), "real-valued");
    let stated = Stated { format: Some(SampleFormat::CS16), ..Stated::default() };
    assert_eq!(try_read(&path, &stated, 7).unwrap().samples, ramp(0, 100));
}

fn sdriq(bits: u32, data: &[u8]) -> Vec<u8> {
    let fields = [
        &2_400_000u32.to_le_bytes()[..],
        &5_800_000_000u64.to_le_bytes(),
        &[7; 8],
        &bits.to_le_bytes(),
        &[0; 4],
    ];
    // CRC-32 bit by bit, with the reflected polynomial.
    let step = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
    let crc = !fields.concat().iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step));
    [&fields.concat()[..], &crc.to_le_bytes(), data].concat()
}

#[test]
fn an_sdriq_file_is_known_by_its_checksum() {
    let folder = Folder::new();
    let parts = ramp(0, 300).into_iter().flat_map(|sample| [sample.re, sample.im]);
    let wide: Vec<u8> = parts.flat_map(|part| ((part * 8_388_608.0) as i32).to_le_bytes()).collect();
    for mut bytes in [sdriq(16, &cs16(&ramp(0, 300))), sdriq(24, &wide)] {
        for contents in [read(folder.write("x.cu8", &bytes)), read_piped(&bytes, &Stated::default()).unwrap()]
        {
            assert_eq!(contents.warns(&[]).samples, ramp(0, 300));
            assert_eq!((contents.info.rate_hz, contents.info.center_hz), (Some(2.4e6), Some(5.8e9)));
        }
        bytes[12] ^= 1;
        assert_eq!(read(folder.write("X.SDRIQ", &bytes)).warns(&["checksum is wrong"]).samples, ramp(0, 300));
    }
}

#[test]
fn a_portapack_capture_is_found_by_either_file() {
    for (data, text) in
        [("BBD_0001.C16", "BBD_0001.TXT"), ("bbd_0001.c16", "bbd_0001.txt"), ("a.c16", "a.Txt")]
    {
        let folder = Folder::new();
        folder.write(data, cs16(&ramp(0, 100)));
        folder.write(text, "center_frequency=915000000\r\nsample_rate=500000\r\nlatitude=1.5\r\n");
        for contents in [data, text].map(|name| read(folder.path(name))) {
            assert_eq!(contents.warns(&[]).samples, ramp(0, 100));
            assert_eq!((contents.info.rate_hz, contents.info.center_hz), (Some(5e5), Some(915e6)));
        }
        folder.write(text, "center_frequency=915000000\nsample_rate=fast\n");
        assert_eq!(read(folder.path(data)).warns(&["\"fast\" for sample_rate"]).info.rate_hz, None);
    }
}

#[test]
fn a_signal_hound_capture_is_found_by_either_file() {
    let folder = Folder::new();
    let describe = |datatype: &str| {
        let xml = format!(
            "<?xml version=\"1.0\"?>\r\n<SignalHoundIQFile Version=\"1.0\">\r\n<DataType>{datatype}</DataType>\r\n\
             <CenterFrequency>914800000.000</CenterFrequency>\r\n<SampleRate>2500000</SampleRate>\r\n</SignalHoundIQFile>"
        );
        folder.write("lab.xml", xml);
    };
    for (datatype, bytes) in [("Complex Short", cs16(&ramp(0, 100))), ("Complex Float", cf32(&ramp(0, 100)))]
    {
        folder.write("lab.iq", bytes);
        describe(datatype);
        for contents in ["lab.iq", "lab.xml"].map(|name| read(folder.path(name))) {
            assert_eq!(contents.warns(&[]).samples, ramp(0, 100));
            assert_eq!((contents.info.rate_hz, contents.info.center_hz), (Some(2.5e6), Some(914.8e6)));
        }
    }
    assert_eq!(read(folder.write("lab.cs16", cs16(&ramp(0, 100)))).samples, ramp(0, 100));
    describe("Packed");
    let stated = Stated { format: Some(SampleFormat::CF32), ..Stated::default() };
    try_read(&folder.path("lab.iq"), &stated, 7).unwrap().warns(&["\"Packed\" for DataType"]);
}
