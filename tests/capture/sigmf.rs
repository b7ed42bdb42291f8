//! SigMF pairs with awkward or damaged metadata.

use std::fs;

use serde_json::{Value, json};
use wptd::capture::SampleFormat;
use wptd::capture::read::Stated;
use wptd::error::Result;

use crate::common::Folder;
use crate::recording::{mark, record};
use crate::support::{Contents, assert_refused, cs16, ramp, read, try_read};

/// Reads `data` as `ci16_le`, unless `global` says otherwise.
fn pair(mut global: Value, captures: Value, data: &[u8]) -> Result<Contents> {
    let folder = Folder::new();
    global.as_object_mut().unwrap().entry("core:datatype").or_insert("ci16_le".into());
    folder.write(
        global["core:dataset"].as_str().filter(|name| !name.contains('/')).unwrap_or("x.sigmf-data"),
        data,
    );
    let meta = folder.write("x.sigmf-meta", json!({ "global": global, "captures": captures }).to_string());
    let contents = try_read(&meta, &Stated::default(), 7)?;
    assert_eq!(contents.info.total_samples, Some(contents.samples.len() as u64));
    Ok(contents)
}

fn hundred(global: Value, captures: Value) -> Contents {
    let contents = pair(global, captures, &cs16(&ramp(0, 100))).unwrap();
    assert_eq!(contents.samples, ramp(0, 100));
    contents
}

#[test]
fn segments_give_gaps_and_retunings() {
    let captures = json!([
        { "core:sample_start": 0, "core:frequency": 915e6, "core:global_index": 1000 },
        { "core:sample_start": 10, "core:frequency": 915e6, "core:global_index": 1010 },
        { "core:sample_start": 30, "core:frequency": 915e6, "core:global_index": 5000 },
        { "core:sample_start": 50, "core:frequency": 868e6 },
        { "core:sample_start": 70 },
        { "core:sample_start": 500, "core:frequency": 1e6 },
    ]);
    let contents = hundred(json!({}), captures);
    let runs = [(1000, 30, Some(915e6)), (5000, 20, Some(915e6)), (5020, 20, Some(868e6)), (5040, 30, None)];
    assert_eq!(contents.warns(&[]).runs, runs);
    assert_eq!((contents.info.rate_hz, contents.info.center_hz), (None, Some(915e6)));
    assert_eq!(hundred(json!({}), json!([])).warns(&[]).runs, [(0, 100, None)]);
}

#[test]
fn a_split_recording_counts_from_its_offset() {
    for first in [0, 9000] {
        let captures = json!([{ "core:sample_start": first }, { "core:sample_start": first + 40, "core:frequency": 1e9 }]);
        let contents = hundred(json!({ "core:offset": 9000 }), captures);
        assert_eq!(contents.warns(&[]).runs, [(9000, 40, None), (9040, 60, Some(1e9))]);
    }
}

#[test]
fn disorder_and_impossible_values_are_named_and_survived() {
    let captures = json!([
        { "core:sample_start": 60, "core:global_index": 25 },
        { "core:sample_start": 0, "core:global_index": 500, "core:frequency": "high" },
        { "core:sample_start": 4e1, "core:global_index": "0" },
    ]);
    let contents = hundred(json!({ "core:sample_rate": -1 }), captures);
    contents.warns(&["-1 for core:sample_rate", "core:frequency", "out of order", "goes backwards at 1"]);
    assert_eq!(contents.runs, [(500, 60, None), (565, 40, None)]);
}

#[test]
fn a_non_conforming_dataset_skips_its_headers_and_its_trailer() {
    let data = [&b"HEAD1"[..], &cs16(&ramp(0, 30)), b"HD2", &cs16(&ramp(30, 70)), b"the trailer"].concat();
    let global = json!({ "core:dataset": "other.dat", "core:trailing_bytes": 11 });
    let captures = json!([
        { "core:sample_start": 0, "core:header_bytes": 5 },
        { "core:sample_start": 30, "core:header_bytes": 3 },
    ]);
    let contents = pair(global, captures, &data).unwrap();
    assert_eq!(contents.warns(&[]).samples, ramp(0, 100));
    assert_eq!(contents.runs, [(0, 100, None)]);
}

#[test]
fn the_checksum_covers_the_whole_file() {
    // The example of FIPS 180: SHA-512 of "abc".
    let sha512 = "DDAF35A193617ABACC417349AE20413112E6FA4E89A97EA20A9EEEE64B55D39A\
                  2192992A274FC1A836BA3C23A3FEEBBD454D4423643CE80E2A9AC94FA54CA49F";
    let global = json!({ "core:datatype": "ci8", "core:sha512": sha512 });
    let header = json!([{ "core:sample_start": 0, "core:header_bytes": 1 }]);
    pair(global.clone(), header.clone(), b"abc").unwrap().warns(&[]);
    pair(global.clone(), json!([]), b"abc").unwrap().warns(&["last sample is cut"]);
    assert_eq!(pair(global, header, b"xbc").unwrap().warns(&["checksum"]).samples.len(), 1);
}

#[test]
fn of_several_channels_the_first_is_read() {
    let contents = pair(json!({ "core:num_channels": 3 }), json!([]), &cs16(&ramp(0, 99))).unwrap();
    assert!(contents.warns(&["3 channels"]).samples.iter().eq(ramp(0, 99).iter().step_by(3)));
}

#[test]
fn metadata_that_rules_the_samples_out_is_refused() {
    let extension = |name, version, optional| json!({ "core:extensions": [{ "name": name, "version": version, "optional": optional }] });
    for (global, words) in [
        (json!({ "core:datatype": "rf32_le" }), "real-valued"),
        (json!({ "core:datatype": "cf16_le" }), "cf16_le"),
        (json!({ "core:datatype": null }), "--format"),
        (json!({ "core:num_channels": 1025 }), "limit of 1024"),
        (json!({ "core:dataset": "../x.sigmf-data" }), "bare name"),
        (json!({ "core:trailing_bytes": 400 }), "empty"),
        (extension("packing", "1.0.0", false), "extension \"packing\""),
        (extension("wptd", "2.0.0", true), "format 2.0.0"),
    ] {
        assert_refused(pair(global, json!([]), &cs16(&ramp(0, 100))), words);
    }
    hundred(extension("packing", "1.0.0", true), json!([])).warns(&[]);
    hundred(extension("wptd", "1.7.0", true), json!([])).warns(&["did not finish"]);
}

#[test]
fn half_a_pair_is_named() {
    let folder = Folder::new();
    let data = folder.write("x.sigmf-data", cs16(&ramp(0, 100)));
    assert_refused(try_read(&data, &Stated::default(), 7), "file is missing; give --format");
    let stated = Stated { format: Some(SampleFormat::CS16), ..Stated::default() };
    assert_eq!(try_read(&folder.path("x"), &stated, 7).unwrap().warns(&["missing"]).samples, ramp(0, 100));
    let meta = folder.write("y.sigmf-meta", r#"{"global": {"core:metadata_only": true}}"#);
    assert_refused(try_read(&meta, &stated, 7), "core:metadata_only");
}

#[test]
fn metadata_reads_the_same_however_it_was_saved() {
    let folder = Folder::new();
    record(&folder.path("x"), SampleFormat::CS16, 200).finish().unwrap();
    let clean = fs::read_to_string(folder.path("x.sigmf-meta")).unwrap();
    // Long enough for surrogate pairs to straddle every kind of buffer.
    let clean = clean.replace("caf", &"\u{1f4e1}x".repeat(30_000));
    let expected = read(folder.write("x.sigmf-meta", &clean));
    assert!(expected.warns(&[]).info.config.as_ref().unwrap().to_string().contains("x\u{1f4e1}x"));

    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let commented = clean.replace(",\n", ", // \"a\" }\n/** ] **/").replace("}\n  ]", "},\n  ]");
    let foreign = [b"{\"x:y\": [NaN, -Infinity, \"\xe9\"],", &clean.as_bytes()[1..]].concat();
    for (index, variant) in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        commented.replace('\n', "\r").into_bytes(),
        commented.into_bytes(),
        clean.replace("core:datatype", "core\\u003adatatype").into_bytes(),
        foreign,
    ]
    .into_iter()
    .enumerate()
    {
        assert!(read(folder.write("x.sigmf-meta", variant)) == expected, "variant {index}");
    }
}

#[test]
fn cut_metadata_gives_all_that_comes_before_the_cut() {
    let folder = Folder::new();
    record(&folder.path("x"), SampleFormat::CS16, 4).finish().unwrap();
    let (whole, text) = (read(folder.path("x")), fs::read_to_string(folder.path("x.sigmf-meta")).unwrap());
    for cut in (text.find("\"annotations\"").unwrap()..text.len() - 1).step_by(3) {
        let contents = read(folder.write("x.sigmf-meta", &text[..cut]));
        assert_eq!(
            (&contents.warns(&["metadata is damaged"]).info, &contents.runs),
            (&whole.info, &whole.runs)
        );
        let marks = text[..cut].matches("\"wptd:listen_count\":300}").count() as u64;
        assert_eq!(contents.blocks, (0..marks).map(mark).collect::<Vec<_>>());
    }
    assert_refused(
        try_read(&folder.write("x.sigmf-meta", &text[..20]), &Stated::default(), 7),
        "damaged (line 3",
    );
}

#[test]
fn metadata_reads_as_matlab_and_data_sets_write_it() {
    let standard = r#""global": {"core:datatype": "ci16_le", "core:sample_rate": 2e6}"#;
    let jsonlab = r#"{"core_0x3A_global": {"core_0x3A_datatype": "ci16_le", "core_0x3A_sha512": []},
        "core_0x3A_capture": [[{"core_0x3A_frequency": [9.15e+08], "core_0x3A_sample_rate": 2e+06}]]}"#;
    let jsonencode = r#"{"xGlobal": {"core_datatype": "ci16_le", "core_sample_rate": 2.0E+6},
        "captures": {"core_sample_start": 0, "core_frequency": 9.15E+8}}"#;
    let in_global = r#"{"Global": {"Core:Datatype": "CI16_LE", "core:sample_rate": "2 MS/s", "core:frequency": "915 MHz"}}"#;
    for text in [
        format!(
            r#"{{"annotations": {{"core:sample_start": 0}}, "captures": {{"core:frequency": 915e6}}, {standard}}}"#
        ),
        format!(r#"{{"captures": {{"core:center_frequency": "915000000"}}, {standard}}}"#),
        format!(
            r#"{{"version": "0.02", "_metadata": {{{standard}, "captures": [{{"frequency": 915e6}}]}}}}"#
        ),
        format!(
            r#"{{{standard}, "captures": [{{"core:frequency": 915e6, "frequency": 1}}], "metadata": 7}}"#
        ),
        r#"{"global": {"datatype": "ci16_le", "sample_rate": 2e6}, "captures": [{"frequency": 915e6}]}"#
            .into(),
        jsonlab.into(),
        jsonencode.into(),
        in_global.into(),
    ] {
        for names in [
            ["x.sigmf-meta", "x.sigmf-data"],
            ["X.SIGMF-META", "X.SIGMF-DATA"],
            ["x.Sigmf-Meta", "x.SigMF-data"],
            ["x.json", "x.bin"],
            ["x.iq.sigmf-meta", "x.iq"],
        ] {
            let folder = Folder::new();
            for contents in
                [folder.write(names[0], &text), folder.write(names[1], cs16(&ramp(0, 100)))].map(read)
            {
                assert_eq!(contents.warns(&[]).samples, ramp(0, 100), "{names:?} {text}");
                assert_eq!(
                    (contents.info.rate_hz, contents.info.center_hz),
                    (Some(2e6), Some(915e6)),
                    "{text}"
                );
            }
        }
    }
}

#[test]
fn a_rate_that_is_passed_over_is_named() {
    let captures = json!([{ "core:sample_start": 0, "uhd:sample_rate": 1e6 }, { "core:sample_start": 50, "uhd:sample_rate": 2e6 }]);
    let contents = hundred(json!({ "core:sample_rate": 1e6 }), captures);
    assert_eq!(contents.warns(&["a segment's own uhd:sample_rate"]).info.rate_hz, Some(1e6));

    let folder = Folder::new();
    folder.write("x.sigmf-data", cs16(&ramp(0, 100)));
    let twice =
        r#"{"global": {"core:datatype": "ci16_le", "core:sample_rate": 1e6, "core:sample_rate": 2e6}}"#;
    let contents = read(folder.write("x.sigmf-meta", twice));
    assert_eq!(contents.warns(&["core:sample_rate again"]).info.rate_hz, Some(2e6));
}

#[test]
fn metadata_is_not_applied_to_a_converted_copy() {
    let folder = Folder::new();
    record(&folder.path("x"), SampleFormat::CF32, 2).finish().unwrap();
    let contents = read(folder.write("x.cs16", cs16(&ramp(0, 100))));
    assert_eq!((&contents.warns(&[]).samples, contents.info.rate_hz), (&ramp(0, 100), None));
}

#[test]
fn a_segment_s_own_rate_is_used_and_its_own_datatype_is_named() {
    let captures = json!([
        { "sdrangel:sample_rate": 1e6 },
        { "core:sample_start": 20, "sdrangel:sample_rate": 2e6 },
        { "core:sample_start": 40, "core:sample_rate": 3e6, "core:datatype": "ci8" },
        { "core:sample_start": 60 },
    ]);
    let contents = hundred(json!({ "core:sample_rate": 5e5 }), captures);
    assert_eq!(contents.warns(&["a segment's own core:datatype"]).rates_hz, [1e6, 2e6, 3e6, 5e5]);
}

#[test]
fn a_fault_of_the_text_is_named_with_its_line_even_in_a_refusal() {
    let folder = Folder::new();
    let open = |text: &str| try_read(&folder.write("x.sigmf-meta", text), &Stated::default(), 7);
    let typed = "{\"global\": {\n\u{201c}core:dataset\u{201d}: \"other\"}}";
    assert_refused(
        open(typed),
        "line 2: a key in plain double quotes is missing before `\u{201c}core:dataset",
    );
    folder.write("x.sigmf-data", cs16(&ramp(0, 100)));
    let whole = "{\"global\": {\"core:datatype\": \"ci16_le\"}}\n";
    open(&whole.repeat(2)).unwrap().warns(&["ends on line 2, and the text after that is not read"]);
    let long = whole.replace("}}", &format!(", \"core:sha512\": \"{}\"}}}}", "0".repeat(4 << 20)));
    assert_refused(open(&long), "line 1: a value is over the limit of 4 MiB");
}
