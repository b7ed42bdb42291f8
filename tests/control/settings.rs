//! Configs, calibrations and `--set` as people type them: units, names, and keys in the wrong place.

use serde_json::{Value, json};
use wptd::config::{Config, unit_of};

use crate::common::{Folder, finish, wptd};
use crate::config;

fn refusal(settings: &[&str]) -> String {
    Config::default().with(settings).unwrap_err().to_string()
}

#[track_caller]
fn assert_says(message: &str, phrases: &[&str]) {
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{phrases:?} in {message}");
}

#[test]
fn a_quantity_gives_the_config_of_its_plain_number() {
    for (key, quantity, plain) in [
        ("air.center_hz", "916M", "916e6"),
        ("radio.sample_rate_hz", "2.4 MS/s", "2.4e6"),
        ("power.total_w", "20dBm", "0.1"),
        ("power.total_w", ".5", "0.5"),
        ("power.subchannel_cap_w", "\"70 mW\"", "0.07"),
        ("air.turnaround_s", "300 µs", "3e-4"),
        ("radio.tx_full_scale_dbm", "10 W", "40"),
        ("safety.band_hz", "[903M, 927 MHz]", "[903e6,927e6]"),
        ("safety.band_hz.0", "903M", "903e6"),
        ("study.horizon_h", "2 days", "48"),
        ("devices.*.simulated.capacity_j", "40mAh@3.7V", "532.8"),
        ("devices.0.simulated.charge", "35%", "0.35"),
        ("devices.0.simulated.away_s", r#"[["1 min", "1h"], [0, "5 ms"]]"#, "[[60,3600],[0,0.005]]"),
        ("simulation.node_antenna_gain", "10 dBi", "10"),
        ("simulation.channel.rician_k", "\u{2212}10 dB", "0.1"),
        ("simulation.interference.0.offset_hz", "-100k", "-1e5"),
        ("simulation.harvester", r#"[["10 uW", "5 %"], [0, 0.5]]"#, "[[-20,0.05],[0,0.5]]"),
        ("air.meters.meter", r#"{"dbm": "1 mW", "counts": 256}"#, r#"{"dbm": 0, "counts": 256}"#),
    ] {
        let [converted, wanted] =
            [quantity, plain].map(|value| config(&[format!("{key}={value}")]).to_json());
        assert_eq!(converted, wanted, "{key}");
    }
    let link = json!({"air": {"feedback": "meters"}, "power": {"sharing": "time"}, "links": [{"serial": "tty", "baud": "9.6k"}]});
    assert_eq!(Config::from_json(link, &[""; 0]).unwrap().links[0].baud, 9600);
}

/// A new key with a fraction must get a unit, or be listed here.
#[test]
fn every_number_with_a_unit_takes_a_quantity_in_the_schema() {
    fn walk(schema: &Value, plain: &mut Vec<String>) {
        for (key, inner) in schema["properties"].as_object().into_iter().flatten() {
            let types = inner["type"].to_string();
            if types.contains("number") {
                assert_eq!(types.contains("string"), unit_of(key).is_some(), "{key}");
                plain.extend(unit_of(key).is_none().then(|| key.clone()));
            }
            walk(inner, plain);
            walk(&inner["items"], plain);
        }
    }
    let mut plain = Vec::new();
    walk(&Config::schema(), &mut plain);
    assert_eq!(plain, ["c1", "c2", "path_loss_exponent", "noise_counts"]);
}

#[test]
fn a_wrong_value_is_quoted_with_its_remedy() {
    for (setting, phrases) in [
        ("power.total_w=30dB", &["power.total_w: \"30dB\" is a ratio, not a power", "30 dBm"][..]),
        ("air.center_hz=915m", &["air.center_hz", "write 915M"]),
        ("air.center_hz=915", &["out of range", "is in hertz"]),
        ("devices.0.simulated.charge=80", &["out of range", "\"80 %\""]),
        ("air.spacing_hz=10,000", &["write 10000 or 10.000"]),
        ("devices.1.simulated.capacity_j=40mAh", &["devices[1].simulated.capacity_j", "needs a voltage"]),
        ("safety.band_hz=[902M,928W]", &["safety.band_hz[1]", "not a frequency"]),
        ("safety.band_hz=902e6", &["found `902000000.0`", "two values"]),
        ("safety.band_hz=[1,2,3]", &["a list of 3", "two values"]),
        ("power.total_w=null", &["found null", "write a power"]),
        ("power.total_w=[1]", &["found a list", "write a power"]),
        ("power.total_w=1e999", &["\"1e999\" is too large"]),
        ("policy.c1=20%", &["found the text \"20%\"", "without quotes or a unit"]),
        ("air.subchannels=\"50\"", &["found the text \"50\"", "whole number"]),
        ("radio.transmit=yes", &["found the text \"yes\"", "true or false"]),
        ("policy=mcc", &["this is a section, not the text \"mcc\"", "name"]),
        ("devices.0.simulated.pilot_counts=[4,2,1]", &["this is a section", "low"]),
    ] {
        assert_says(&refusal(&[setting]), phrases);
    }
    assert!(refusal(&[&format!("policy.name={}", "x".repeat(10_000))]).len() < 300);
}

#[test]
fn an_unknown_key_leads_to_the_right_one_and_its_unit() {
    for (setting, phrases) in [
        ("devices.0.simulated.capacity_mah=40", &[r#""capacity_j": "40mAh@3.7V""#, "532.8", "voltage"][..]),
        ("devices.0.simulated.capacityMWh=10", &[r#""capacity_j": "10 mWh""#, "36"]),
        ("devices.0.simulated.load_ma=2", &[r#""load_w": "2mA@3.7V""#]),
        ("devices.0.simulated.charge_percent=50", &[r#""charge": "50 percent""#, "0.5"]),
        ("power.total_dbm=20", &[r#""total_w": "20 dBm""#, "0.1"]),
        ("power.totl_mw=20", &[r#""total_w": "20 mW""#, "0.02"]),
        ("power.total_db=20", &["total_w, which is not in dB", "write a power"]),
        ("power.total=20", &["total_w", "0.5 for watts"]),
        ("air.center_mhz=916", &[r#""center_hz": "916 MHz""#, "916000000"]),
        ("air.block_ms=50", &[r#""block_s": "50 ms""#, "0.05"]),
        ("safety.band_mhz=[902,928]", &["band_hz", "\"902 MHz\""]),
        ("simulation.node_antenna_gain_dbi=10", &[r#""node_antenna_gain": "10 dBi""#]),
        ("safety.antenna_gain=4", &["antenna_gain_dbi", "4 dBi"]),
        ("power.power_dbm=20", &[r#""total_w": "20 dBm""#]),
        ("radio.rate=2M", &["nearest is sample_rate_hz"]),
        ("radio.frequency_mhz=916", &["belongs at air.center_hz", "\"916 MHz\""]),
        ("policy.hold_s=2", &["hold_blocks, which is not in s"]),
        ("radio.center_hz=916e6", &["radio.center_hz", "belongs at air.center_hz"]),
        ("total_dbm=20", &["belongs at power.total_w", "\"20 dBm\""]),
        ("devices.c.distance_m=3", &["belongs at devices[2].simulated.distance_m"]),
        ("simulation.load_w=1", &["belongs at devices[*].simulated.load_w"]),
        ("simulation.delay_spread_ns=20", &["simulation.channel.delay_spread_s", "\"20 ns\""]),
        ("channel.model=file", &["belongs at simulation.channel"]),
        ("harvester=p2110b", &["policy.harvester", "simulation.harvester"]),
        ("policy.command=./mine", &["only from the flag --policy-command"]),
    ] {
        let message = refusal(&[setting]);
        assert_says(&message, phrases);
        assert!(!message.contains("did you mean"), "{message}");
    }
    let dotted = Config::from_json(json!({"power.total_w": 1}), &[""; 0]).unwrap_err().to_string();
    assert_says(&dotted, &[r#""power": {"total_w": ...}"#]);
}

#[test]
fn a_setting_takes_a_device_by_its_name() {
    let devices = r#"devices=[{"name": "2"}, {"name": "lab"}, {"name": "lab.door [1]"}, {}, {"name": "17"}]"#;
    let changed = |device: &str| {
        let config = config(&[devices.into(), format!("devices{device}.simulated.load_w=1")]);
        config.devices.iter().position(|device| device.simulated.load_w == 1.0).unwrap()
    };
    let spellings = [".lab", "[lab]", "['lab']", ".lab.door [1]", ".device-3", ".17", ".2", "[\"2\"]"];
    assert_eq!(spellings.map(changed), [1, 1, 1, 2, 3, 4, 2, 0]);
    assert_says(&config(&[devices, "devices.2.name=x"]).stated.doubts()[0], &["by its index", "devices.0"]);
    assert_eq!(
        config(&["devices.f.name=x", "devices.x.simulated.charge=1"]).devices[5].simulated.charge,
        1.0
    );
    assert_says(
        &refusal(&["devices.door.name=x"]),
        &["no device is named \"door\"", "\"a\", \"b\"", "* for all"],
    );
}

#[test]
fn a_refusal_names_the_file_and_the_line() {
    let folder = Folder::new();
    let check = |file: &str, text: &str, flag: &str| {
        folder.write(file, text);
        finish(wptd(&["check", flag]).current_dir(folder.path("")))
    };
    let of_config = |text: &str| check("a.json", text, "--config=a.json");
    of_config("{\n\u{201c}power\u{201d}: {}}").is_refused(&["a.json: line 2, column 1", "typographic"]);
    of_config("{\"devices\": [{},\n{\"simulated\":\n{\"charge\": 80}}]}")
        .is_refused(&["a.json: line 3: devices[1].simulated.charge: 80"]);
    for empty in ["", "\u{feff}\r\n", "// to do\n"] {
        of_config(empty).expect(0).says("a.json is empty");
    }
    assert!(of_config("{}").expect(0).stderr.is_empty());

    let good = json!({
        "version": 1, "center_hz": "915 MHz", "spacing_hz": 1e4, "sample_rate_hz": 1e6, "delay_s": 0, "ripple_db": [0, 1],
    });
    let good = format!("{good:#}");
    let of_calibration = |text: &str| check("c.json", text, "--set=radio.calibration=c.json");
    of_calibration(&good).expect(0);
    of_config(&good).is_refused(&["no config but a calibration"]);
    for (from, to, cause) in [
        ("\"delay_s\": 0", "\"delay_s\": null", "c.json: line 6: delay_s: found null; write a time"),
        ("\"delay_s\": 0", "\"delay_s\": 12", "c.json: line 6: delay_s: 12.0 is out of range"),
        ("\"delay_s\": 0", "\"delay_us\": 12", r#""delay_s": "12 us""#),
        ("\"delay_s\": 0,", "", "c.json: the key `delay_s` is missing"),
        ("    1\n", "    NaN\n", "c.json: line 9, column 5"),
        ("    1\n", "    99\n", "c.json: line 9: ripple_db[1]: 99.0"),
        (
            "\"version\": 1",
            "\"version\": \"1\"",
            "line 2: version: this wptd reads calibration format 1, not the text",
        ),
        (&good, "", "c.json: the file is empty"),
    ] {
        of_calibration(&good.replace(from, to)).is_refused(&["radio.calibration", cause]);
    }
}
