//! CSV and Touchstone files as people and instruments write them, and files of other kinds.

use wptd::channel_file::{Labels, MAX_FILE_BYTES, MAX_TEXT_BYTES, read_bytes};
use wptd_control::Complex64;

use crate::common::Folder;
use crate::support::{assert_close, assert_refused, npz, parse, pattern};

const TABLE: &str =
    "device,frequency_hz,re,im\n0,914e6,0.5,-0.25\n0,916e6,1,0\n1,914e6,0,2\n1,916e6,-1.5,0\n";
const SWEEP: &str = "# MHz S RI R 50\n914 0 0 0.5 -0.25 0.125 0 0 0\n916 0 0 1 0 0.25 0 0 0\n";

/// The same text in other encodings and with other line ends.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    vec![
        text.trim_end().into(),
        format!("\u{feff}{}\x1a", text.replace('\n', "\r\n")).into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', " \r\r\n\n").into(),
        utf16(format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(text.into(), u16::to_be_bytes),
    ]
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let clean = parse("a.csv", TABLE).unwrap();
    let expected = [(0.5, -0.25), (1.0, 0.0), (0.0, 2.0), (-1.5, 0.0)].map(|(re, im)| Complex64::new(re, im));
    assert_eq!((clean.gains.as_slice(), clean.band_hz), (&expected[..], [914e6, 916e6]));
    assert!(!clean.absolute && !clean.centred && clean.unused.is_empty());
    let typed = [
        format!("sep=;\n{}", TABLE.replace(',', ";").replace('.', ",")),
        format!(
            "# columns: device, frequency_hz, re, im\n{}# the end\n",
            TABLE.replace("\n1,914", "\n# \"moved\n1,914")
        ),
        TABLE.replace(',', " , ").replace('-', "\u{2212}"),
        TABLE.replace(',', "   "),
        TABLE.replace('\n', ",,\n,,,,,\n"),
        TABLE.replace("\n1,914", "\ndevice,frequency_hz,re,im\n1,914"),
        TABLE.replace("device,frequency_hz,re,im", "Device,Freq [MHz],Real,Imag").replace("e6", ""),
        TABLE.replace("\n1,", "\n2.0,").replace("\n0,", "\n1,"),
        TABLE.replace("0.5", "\"0,5\"").replace("-0.25", "\"-0,25\"").replace("-1.5", "\"-1,5\""),
    ];
    for bytes in savings(TABLE).into_iter().chain(typed.map(String::into_bytes)) {
        assert_eq!(parse("a.csv", &bytes).as_ref(), Ok(&clean), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_table_names_its_devices_and_what_is_not_used() {
    let text = "Office, east\nrssi,device,offset_khz,gain_db\n-1,door,0,-20\n-2,\"a,\x1b[2J\",0,-inf\n";
    let file = parse("a.csv", text).unwrap();
    assert_eq!(file.labels, Labels::Names(vec!["door".into(), "a,\x1b[2J".into()]));
    assert_eq!(file.gains, [0.1.into(), Complex64::ZERO]);
    assert_eq!(file.unused, [r#"the columns "rssi""#, r#"the lines "Office, east" above the header"#]);
}

#[test]
fn a_flawed_table_is_refused_with_its_line() {
    let times = |times: [f64; 3]| {
        times.iter().fold("time_s,offset_hz,h\n".into(), |text: String, s| format!("{text}{s},0,1\n"))
    };
    for (text, cause) in [
        (TABLE.replace("-1.5", "NaN"), "line 5: the gain is NaN"),
        (TABLE.replace("-1.5", "").replace("\n1,916", "\n\n# moved\n1,916"), "line 7: re is empty"),
        (TABLE.replace("-1.5,0\n", "-1.5 V,0"), "line 5: re: \"-1.5 V\" is not a number"),
        (TABLE.replace("-1.5", "-1,5"), "line 5: the row has more cells"),
        (
            TABLE.replace(',', ";").replace("916e6", "916,000"),
            "line 3: frequency_hz: \"916,000\" has another decimal",
        ),
        (TABLE.replace("1,916e6,-1.5,0\n", ""), "no row is for device 1, 916000000 Hz"),
        (TABLE.replace("1,916", "#N/A,916"), "(the comments \"#N/A,916e6,-1.5,0\" are not used)"),
        (TABLE.replace("device", "devise"), "lines 2 and 4 are both for 914000000 Hz"),
        (TABLE.replace("\n1,", "\n2,"), "device 2.0 where device 1 is due"),
        (TABLE.replace("frequency_hz", "frequency"), "no line names the columns"),
        (format!("{TABLE}Total,3660e6,1,1\n"), "delete line 6, which stands alone with device \"Total\""),
        (format!("{TABLE}end\n"), "line 6: the row \"end\" ends before frequency_hz"),
        // Reading stops at the repeat, so the flaw at the end is never reached.
        (format!("offset_hz,h\n{}oops", "1,1\n2,1\n".repeat(100)), "lines 2 and 4 are both for 1 Hz"),
        (format!("{TABLE}{}", ",".repeat(2 << 20)), "line 6 is over the limit of 1 MiB"),
        (
            (0..70_000)
                .fold("device,offset_hz,h\n".into(), |text: String, index| text + &format!("d{index},0,1\n")),
            "line 65538: the table is over the limit of 65536 devices",
        ),
        (TABLE.replace(",im", ",q"), "one of the columns re and im is missing"),
        (TABLE.replace("device", "freq_mhz"), "another column means the same"),
        (
            TABLE.replace("device", "antenna").replace("re,im", "gain_db,x"),
            "several antennas need their phases",
        ),
        (TABLE.replace("device", "absolute"), "line 4: absolute: it differs"),
        ("offset_hz,re,im\n".into(), "no rows"),
        (times([0.0, 1.0, 3.0]), "time_s: 1.0 is off the even steps"),
    ] {
        assert_refused(parse("a.csv", text), &[cause]);
    }
    assert_eq!(parse("a.csv", times([0.0, 0.33, 0.67])).unwrap().interval_s, 0.335);
}

#[test]
fn a_sweep_reads_the_same_however_it_was_written() {
    let clean = parse("a.s2p", SWEEP).unwrap();
    assert_eq!(clean.trace(0, 1, 0), [Complex64::new(0.5, -0.25), Complex64::ONE]);
    assert_eq!(clean.trace(0, 0, 1), [0.125.into(), Complex64::from(0.25)]);
    let by_rows = "[VERSION] 2.0\n# ri mhz\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference] 50\n75\n\
        [Begin Information]\n[Anything] 1\n[End Information]\n[Number of Frequencies] 2\n[Network Data]\n\
        914 0 0 0.125\n0 0.5 -0.25 0 0\n916 0 0 0.25 0 1 0 0 0\n[End]\n! done\n";
    let written = [
        b"!Agilent Technologies,E5071C\n!23 \xb0C\n"
            .iter()
            .chain(SWEEP.replace(' ', "\t").as_bytes())
            .copied()
            .collect(),
        SWEEP.replace("\n9", " ! a comment\n  +9").into(),
        SWEEP.replace("# MHz S RI R 50", "#R 75.0 RI s MHZ\n#MHz RI").into(),
        SWEEP.replace(" 0.125", "\n0.125").into(),
        SWEEP.replace('.', ",").into(),
        by_rows.into(),
    ];
    for bytes in savings(SWEEP).into_iter().chain(written) {
        assert_eq!(parse("A.S2P", &bytes).as_ref(), Ok(&clean), "{}", String::from_utf8_lossy(&bytes));
    }
    assert_eq!(parse("a.txt", by_rows), Ok(clean.clone()));

    let more = format!("{SWEEP}916 0 0 1 0 0.25 0 0 0\n900 1.5 0.1 20 0.3\n920 1.6 0.1 20 0.3\n");
    let file = parse("a.s2p", more).unwrap();
    assert_eq!(file.gains, clean.gains);
    assert_eq!(file.unused, ["the noise data", "the repeats of a frequency (1)"]);
}

#[test]
fn an_empty_option_line_means_gigahertz_and_magnitudes() {
    let file = parse("a.s2p", "#\n0.9 0 0 0.5 90 0 0 0 0").unwrap();
    assert_eq!(file.frequencies_hz, [900e6]);
    assert_close(file.trace(0, 1, 0)[0], Complex64::new(0.0, 0.5), 1e-15);
}

#[test]
fn half_a_matrix_is_mirrored() {
    for (half, entries) in [("Lower", [11, 21, 22, 31, 32, 33]), ("Upper", [11, 21, 31, 22, 32, 33])] {
        let pairs: String = entries.map(|entry| format!(" {entry} 0")).concat();
        let text = format!(
            "[Version] 2.1\n# Hz RI\n[Number of Ports] 3\n[Matrix Format] {half}\n[Network Data]\n1{pairs}"
        );
        let full = [11.0, 21.0, 31.0, 21.0, 22.0, 32.0, 31.0, 32.0, 33.0].map(Complex64::from);
        assert_eq!(parse("a.ts", text).unwrap().gains, full);
    }
}

#[test]
fn a_flawed_sweep_is_refused_with_its_line() {
    let version_2 = |keyword: &str| format!("[Version] 2.0\n[Number of Ports] 2\n{keyword}\n{SWEEP}");
    for (name, text, cause) in [
        ("a.s2p", SWEEP.replace("0.5", "nan"), "line 2: S(2,1) at 914000000 Hz is NaN"),
        ("a.s2p", SWEEP.replace("0.5", "0.5x"), "line 2: \"0.5x\" is not a number"),
        ("a.s2p", SWEEP.replace(" 0.5", ""), "line 2: the numbers do not fit 2 ports"),
        ("a.s3p", SWEEP.into(), "line 3: the numbers do not fit 3 ports"),
        ("a.s2p", "# MHz S RI\n1 0 0\n2 0 0\n3 0 0".into(), "line 3: the numbers do not fit 2 ports"),
        ("a.s1p", "# MHz S RI\n1 0 0".into(), "the number of ports is 1"),
        ("a.txt", SWEEP.into(), "nothing states the number of ports"),
        ("a.s2p", SWEEP.replace("916", "913"), "line 3: the frequency falls"),
        ("a.s2p", SWEEP.replace(" 0.25 0 0 0\n", ""), "ends in the middle"),
        ("a.z2p", SWEEP.replace(" S ", " Z "), "these are Z-parameters"),
        ("a.s2p", SWEEP.replace("MHz", "MHzz"), "\"MHzz\" is no option"),
        ("a.s2p", SWEEP.replace('#', "!"), "before any option line"),
        ("a.s2p", format!("{SWEEP}# GHz S RI"), "contradicts the first"),
        ("a.s2p", "! only a comment".into(), "no network data"),
        ("a.ts", version_2("[Number of Frequencies] 3"), "is 3, but the file holds 2"),
        ("a.ts", version_2("[Mixed-Mode Order] D1,2 C1,2"), "[mixed-mode order]"),
        ("a.ts", version_2("[End]"), "goes on after [End]"),
    ] {
        assert_refused(parse(name, text), &[cause]);
    }
}

#[test]
fn other_files_are_recognised() {
    let whole = npz([1, 1, 1, 50], pattern);
    let mut flipped = whole.clone();
    flipped[400] ^= 1;
    for (bytes, cause) in [
        (&b""[..], "empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"\x80\x80\0\x01", "neither text nor"),
        (&whole[..whole.len() - 30], "cut short"),
        (&flipped, "h: it is damaged"),
    ] {
        assert_refused(parse("room.npz", bytes), &[cause]);
    }
}

#[test]
fn the_size_limits_apply_before_parsing() {
    let folder = Folder::new();
    let path = folder.write("big.npz", "");
    std::fs::File::create(&path).unwrap().set_len(MAX_FILE_BYTES + 1).unwrap();
    assert_refused(read_bytes(&path), &["big.npz is over the limit of 256 MiB"]);
    assert_refused(parse("big.csv", vec![b' '; MAX_TEXT_BYTES + 1]), &["limit of 64 MiB"]);
}
