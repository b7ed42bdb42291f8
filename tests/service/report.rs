//! `wptd report`, by the data in its page. `web/test/report.test.js` tests what a browser makes of that.

use std::fs::File;
use std::io::Write;

use serde_json::{Value, json};

use crate::common::{Finished, Folder, finish, items, number, parse_lines, wptd};

/// Device `a` has a tiny battery, and runs empty within a few seconds.
const DEVICES: &str = r#"--set=devices=[{"name":"a","simulated":{"capacity_j":0.05,"charge":0.3,"distance_m":4}},{"name":"b"}]"#;

fn run_in(folder: &Folder, args: &[&str]) -> Finished {
    finish(wptd(args).current_dir(folder.path("")))
}

fn data_of(html: &str) -> Value {
    let (_, data) = html.split_once(r#"type="application/json">"#).unwrap();
    serde_json::from_str(data.split_once("</script>").unwrap().0).unwrap()
}

fn report(folder: &Folder, args: &[&str]) -> Value {
    data_of(&run_in(folder, &[&["report", "--out=-"], args].concat()).expect(0).stdout)
}

/// A record of a real radio.
fn record(block: u64, names: &[&str]) -> Value {
    let report = |device| json!({"device": device, "level": "low", "subchannels": [1], "gains": [0.004]});
    json!({
        "block": block, "reports": Vec::from_iter((0..names.len()).map(report)), "power_w": [0.75, 0.25],
        "missing": [], "time_s": block as f64 / 10.0, "policy": "mcc", "names": names, "version": 1,
    })
}

fn lines(records: impl IntoIterator<Item = Value>) -> String {
    records.into_iter().map(|record| format!("{record}\n")).collect()
}

#[track_caller]
fn assert_near(found: &Value, expected: f64) {
    assert!((number(found) - expected).abs() <= 1e-6 * expected.abs(), "{found} is not {expected}");
}

/// The shade of a picture at a time and a frequency, from 0 to 63.
fn shade(picture: &Value, time_s: f64, frequency_hz: f64) -> u8 {
    let at = items(&picture["spans_s"]).iter().position(|span| number(&span[1]) > time_s).unwrap();
    let column = picture["columns"][at].as_str().unwrap().as_bytes();
    let [low_hz, high_hz] = [0, 1].map(|end| number(&picture["band_hz"][end]));
    column[((frequency_hz - low_hz) / (high_hz - low_hz) * column.len() as f64) as usize] - b'?'
}

#[test]
fn the_report_and_the_summary_agree_with_the_records() {
    let folder = Folder::new();
    let flags =
        ["run", "--unpaced", "--blocks=60", "--jsonl=lab.jsonl", "--quiet", "--set=http=null", DEVICES];
    let run = run_in(&folder, &flags).expect(0);
    let records = parse_lines(str::from_utf8(&folder.read("lab.jsonl")).unwrap());
    let emptied = records.iter().find(|record| record["simulated"][0]["hibernating"] == true).unwrap();
    run.says(&format!("simulated batteries that ran empty: a at {:.1} s", number(&emptied["time_s"])));

    run_in(&folder, &["report", "lab.jsonl"]).expect(0).says("wrote lab.html");
    let data = data_of(str::from_utf8(&folder.read("lab.html")).unwrap());
    assert_eq!(data["devices"][0]["simulated_battery"]["first_outage_s"], emptied["time_s"]);
    assert_eq!(data["devices"][1]["simulated_battery"]["outages"], 0);
    for (power, energy) in [("dc_harvest_w", "dc_harvest_j"), ("load_w", "load_j")] {
        let sum_j: f64 = records.iter().map(|record| number(&record["simulated"][1][energy])).sum();
        assert_near(&data["devices"][1]["powers"][power]["mean"], sum_j / 5.9);
    }
}

#[test]
fn a_trace_shows_its_outage_and_keeps_the_energy_balance() {
    let folder = Folder::new();
    run_in(
        &folder,
        &["simulate", "--trace=trace", "--trace-every=3", "--set=study.after_outage_h=0.001", DEVICES],
    )
    .expect(0);
    let trace = parse_lines(str::from_utf8(&folder.read("trace")).unwrap());
    let (data, last) = (report(&folder, &["trace"]), trace.last().unwrap());
    assert_eq!((&data["kind"], &data["runs"]), (&json!("Trace"), &json!(1)));
    let emptied = trace.iter().find(|line| line["devices"][0]["hibernating"] == true).unwrap();
    assert_eq!(data["devices"][0]["simulated_battery"]["first_outage_s"], emptied["time_s"]);
    let powers = &data["devices"][1]["powers"];
    let net_w = number(&powers["dc_harvest_w"]["mean"]) - number(&powers["load_w"]["mean"]);
    assert_near(&last["devices"][1]["charge"], 0.8 + net_w * number(&last["time_s"]) / 64.8);
}

#[test]
fn one_bad_block_in_many_stays_in_a_small_page() {
    let folder = Folder::new();
    let mut records = Vec::from_iter((0..20_000).map(|block| record(block, &["a"])));
    records[7001]["reports"] = json!([]);
    records[7001]["missing"] =
        json!([{"device": 0, "slot": "silent", "state": "hibernating", "level": "low"}]);
    records[12_345]["faults"] = json!({"overflow": 2});
    records[12_345]["policy_fault"] = json!("late");
    records.remove(15_000);
    folder.write("long", lines(records));
    let data = report(&folder, &["long"]);
    assert!(data.to_string().len() < 60_000);
    let spans = |bin: &Value| [0, 1].map(|end| number(&data["spans_s"][number(bin) as usize][end]));
    for (kind, count, time_s) in [
        ("slot: silent", 1, 700.15),
        ("radio: overflow", 2, 1234.55),
        ("policy command: late", 1, 1234.55),
        ("blocks without a record", 1, 1500.15),
    ] {
        let [mark] = items(&data["faults"][kind]) else { panic!("{}", data["faults"]) };
        assert!(mark[1] == count && spans(&mark[0])[0] < time_s && time_s < spans(&mark[0])[1], "{kind}");
    }
    let device = &data["devices"][0];
    let empty = items(&device["series"]["flags"]).iter().position(|flags| number(flags) as u8 & 8 != 0);
    assert_eq!(json!(empty), data["faults"]["slot: silent"][0][0]);
    assert!(device["simulated_battery"].is_null() && device["powers"]["load_w"].is_null());
    assert_near(&device["powers"]["rf_w"]["mean"], 0.25 * 0.004);
}

#[test]
fn records_read_the_same_however_they_were_saved() {
    let folder = Folder::new();
    let text = lines((0..5).map(|block| record(block, &["温度"])));
    folder.write("records", &text);
    let clean = report(&folder, &["records"]);
    let utf16 = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(text.as_bytes()).unwrap();
    for (saved, cut_line) in [
        (format!("\u{feff}# the lab\r\n\r\n{}", text.trim_end()).into_bytes(), None),
        (utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(), None),
        (gzip.finish().unwrap(), None),
        (format!("{text}{}\0\0", &text[..40]).into_bytes(), Some(6)),
        (format!("{}\n{text}", &text[..40]).into_bytes(), Some(1)),
        (format!("{}{text}", &text[40..=text.find('\n').unwrap()]).into_bytes(), Some(1)),
    ] {
        let path = folder.write("records", saved);
        let piped = finish(wptd(&["report", "-", "-o", "-"]).stdin(File::open(path).unwrap())).expect(0);
        for data in [report(&folder, &["records"]), data_of(&piped.stdout)] {
            assert!(data["devices"] == clean["devices"] && data["spans_s"] == clean["spans_s"], "{data}");
            let said = cut_line.map(|line| format!("Line {line} is cut short"));
            assert!(
                said.is_none_or(
                    |said| data["notes"].to_string().contains(&said) && piped.stderr.contains(&said)
                )
            );
        }
    }
}

#[test]
fn appended_runs_follow_each_other_and_devices_keep_their_names() {
    let folder = Folder::new();
    let released = |block| {
        let mut record = record(block, &["x"]);
        record
            .as_object_mut()
            .unwrap()
            .retain(|key, _| !["time_s", "names", "policy"].contains(&key.as_str()));
        record
    };
    let mut reloaded = record(2, &["c", "a"]);
    reloaded["reports"][1]["level"] = json!("high");
    reloaded["power_w"] = json!(vec![0.001; 1000]);
    let runs = [released(0), released(1), record(0, &["a", "b"]), record(1, &["a", "b"]), reloaded];
    folder.write("runs", lines(runs));
    let data = report(&folder, &["runs"]);
    let flags =
        Vec::from_iter(items(&data["devices"]).iter().map(|d| json!([d["name"], d["series"]["flags"]])));
    let expected = json!([
        ["device-0", [1, 1, 0, 0, 0]],
        ["a", [0, 0, 1, 1, 4]],
        ["b", [0, 0, 1, 1, 0]],
        ["c", [0, 0, 0, 0, 1]]
    ]);
    assert_eq!(json!(flags), expected);
    assert_eq!((&data["run_starts"], &data["spans_s"][4]), (&json!([2]), &json!([0.4, 0.5])));
    assert_near(&data["allocation"]["top_w"], 1.0);

    let stated = report(&folder, &["runs", r#"--set=devices=[{"name":"old"}]"#, "--set=air.block_s=0.5"]);
    assert_eq!((&stated["devices"][0]["name"], &stated["spans_s"][1]), (&json!("old"), &json!([0.5, 1.0])));
}

#[test]
fn with_meters_a_battery_holds_from_report_to_report() {
    let folder = Folder::new();
    let mut records = Vec::from_iter((0..4).map(|block| record(block, &["a"])));
    for record in &mut records {
        (record["sweep"], record["expected"]) = (json!(false), json!([{"dc_w": 5e-5}]));
        record["reports"] = json!([]);
    }
    records[1]["reports"] =
        json!([{"device": 0, "level": "moderate", "subchannels": [], "gains": [], "charge": 0.5}]);
    records[1]["events"] = json!([{"device": 0, "event": "found"}, {"device": 0, "event": "saturated"}]);
    folder.write("records", lines(records));
    let data = report(&folder, &["records"]);
    assert_eq!(
        data["devices"][0]["series"]["charge"],
        json!([null, [5000, 5000], [5000, 5000], [5000, 5000]])
    );
    assert_eq!(data["faults"], json!({"meter: saturated": [[1, 1]]}));
    assert_near(&data["devices"][0]["powers"]["expected_dc_w"]["mean"], 5e-5);
}

#[test]
fn a_refusal_names_its_cause_and_touches_no_file() {
    let folder = Folder::new();
    let good = lines([record(0, &["a", "b"])]);
    folder.write("page.html", "kept");
    for (from, to, phrase) in [
        ("\"low\"", "\"full\"", "reports[0].level: \"full\" is not low"),
        ("\"version\":1", "\"version\":2", "not 2"),
        ("\"device\":1", "\"device\":9", "10 devices, but `names` has 2"),
        ("\"time_s\":0.0", "\"time_s\":1e300", "`time_s` is 1e300"),
        ("\"b\"", "\"a\"", "two devices are named"),
        ("\"power_w\"", "\"watts\"", "missing field `power_w`"),
        ("{\"block\"", "summary: ", "is no record"),
        ("\"time_s\":0.0", "\"time_s\":NaN", "found NaN"),
    ] {
        folder.write("bad", format!("{good}{}", good.replacen(from, to, 1)));
        run_in(&folder, &["report", "bad", "-o", "page.html"]).is_refused(&["bad: line 2: ", phrase]);
    }
    assert_eq!(folder.read("page.html"), b"kept");
    folder.write("empty.jsonl", "");
    run_in(&folder, &["report", "empty.jsonl"]).is_refused(&["holds no record"]);

    let path = folder.write("good.html", &good);
    run_in(&folder, &["report", "good.html"]).is_refused(&["would overwrite good.html"]);
    finish(wptd(&["report", "-", "-o"]).arg(&path).stdin(File::open(&path).unwrap()))
        .is_refused(&["overwrite"]);
    run_in(&folder, &["report", "good.html", "--rate=1e6"]).is_refused(&["--rate is for IQ captures"]);
    run_in(&folder, &["report", "good.html", "-o", "no/page"]).is_refused(&["folder does not exist"]);
    assert_eq!(folder.read("good.html"), good.as_bytes());
}

#[test]
fn a_captures_marks_lie_on_the_tones_that_were_sent() {
    let folder = Folder::new();
    let flags = ["run", "--unpaced", "--blocks=3", "--record=lab", "--jsonl=-", "--set=http=null"];
    let records = run_in(&folder, &flags).records();
    run_in(&folder, &["report", "lab", "-o", "lab.sigmf-data"]).is_refused(&["would overwrite"]);
    // Without its metadata, and from the middle of a block.
    folder.write("raw", &folder.read("lab.sigmf-data")[8 * 30_000..]);
    for (input, pilots) in [(&["lab"][..], 3), (&["raw", "--format=cf32", "--rate=1e6"], 2)] {
        let capture = &report(&folder, input)["capture"];
        assert_eq!(items(&capture["pilots_s"]).len(), pilots);
        let (replies, sent) = (items(&capture["marks"]["replies"]), items(&records[1]["truth"]));
        assert_eq!(replies.len(), 6);
        for (reply, sent) in replies.iter().zip(sent) {
            let time_s = (number(&reply["span_s"][0]) + number(&reply["span_s"][1])) / 2.0;
            let at = |frequency_hz| shade(&capture["close_up"], time_s, frequency_hz);
            for (tone_hz, subchannel) in items(&reply["tones_hz"]).iter().zip(items(&sent["subchannels"])) {
                assert!((number(tone_hz) - 915e6 - 1e4 * (number(subchannel) - 24.5)).abs() < 2e3);
                assert!(at(number(tone_hz)) > at(915.285e6) + 10, "{reply}");
            }
        }
    }
}

#[test]
fn a_capture_without_a_frame_still_shows_its_spectrum() {
    let folder = Folder::new();
    let phase = |index: u32| std::f64::consts::TAU * 0.3 * f64::from(index);
    let tone = (0..100_000).flat_map(|index| [phase(index).cos(), phase(index).sin()]);
    folder.write("tone", Vec::from_iter(tone.map(|part| (100.0 * part) as i8 as u8)));
    let data = report(&folder, &["tone", "--format=cs8", "--rate=2e6", "--center=915.1e6"]);
    let whole = &data["capture"]["whole"];
    assert!(shade(whole, 0.02, 915.7e6) > 60 && shade(whole, 0.02, 914.5e6) < 40, "{whole}");
    assert_eq!((&data["blocks"], &data["capture"]["pilots_s"]), (&json!(0), &json!([])));
}
