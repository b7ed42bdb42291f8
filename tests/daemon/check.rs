//! `wptd check`, and the refusals that `run` shares with it.

use crate::common::{items, number, project};
use crate::support::Bench;

#[test]
fn every_preset_passes() {
    let presets: Vec<_> =
        std::fs::read_dir(project("config")).unwrap().map(|file| file.unwrap().path()).collect();
    for name in ["paper", "usrp", "hackrf", "wideband"] {
        assert!(presets.contains(&project(&format!("config/{name}.json"))), "{name}");
    }
    for preset in presets.iter().filter(|preset| !preset.to_string_lossy().contains("schema")) {
        let check = Bench::new().wptd(&format!("check --config {}", preset.display()), &[]);
        assert_eq!(check.status, Some(0), "{check:?}");
    }
}

#[test]
fn it_prints_the_closed_forms() {
    // 4 W EIRP reaches 0.61 mW/cm2 at 22.8 cm, and one tone of 1 W is 22 dB over 8 dBm.
    let printed = Bench::new().wptd("check", &["safety.antenna_gain_dbi=6.02"]).stdout;
    for phrase in
        ["36.0 dBm, 4 W", "22.8 cm", "0.61 mW/cm2", "22.0 dB over", "outside FCC 15.247", "power 93.1 %"]
    {
        assert!(printed.contains(phrase), "{phrase} in {printed}");
    }
    assert!(Bench::new().wptd("check", &["policy.name=uniform"]).stdout.contains("5.0 dB over"));
    assert!(!printed.contains("relative") && !printed.contains("mirrors"));
    let at_the_edge = [
        r#"radio={"kind":"soapy","args":"driver=uhd,type=b200","lo_offset_hz":1e5}"#,
        "air.center_hz=927.7e6",
    ];
    let check = Bench::new().wptd("check", &at_the_edge);
    assert!(
        check.stdout.contains("mirrors the band to 927.9 MHz") && check.stdout.contains("(relative)"),
        "{check:?}"
    );
}

#[test]
fn bursts_and_beams_count_in_what_is_radiated() {
    // Four antennas and bursts of 6.02 dB give 16 times the EIRP, and so four times the distance.
    let settings =
        ["safety.antenna_gain_dbi=6.02", "power.sharing=time", "power.burst_db=6.02", "radio.antennas=4"];
    let printed = Bench::new().wptd("check", &settings).expect(0).stdout;
    for phrase in [
        "30.0 dBm mean; 36.0 dBm, 4 W peak",
        "42.0 dBm, 16 W mean; 48.1 dBm, 64 W peak",
        "6.0 dB of beam gain",
        "density   42.0 dBm",
        "91.4 cm",
        "`run` and `simulate` will refuse",
    ] {
        assert!(printed.contains(phrase), "{phrase} in {printed}");
    }
    Bench::new().wptd("run --blocks 1", &settings).is_refused(&["radio.antennas", "meters"]);
    // In its turn, a tone has the whole power, whatever its mean.
    let in_turn = ["power.sharing=time", "policy.name=uniform", "power.subchannel_cap_w=0.02"];
    assert!(Bench::new().wptd("check", &in_turn).stdout.contains("density   30.0 dBm"));
}

#[test]
fn bursts_that_would_clip_are_refused() {
    let settings =
        ["power.sharing=time", "power.burst_db=7", "power.headroom_db=3", "radio.tx_full_scale_dbm=39"];
    for command in ["check", "run --blocks 1"] {
        Bench::new().wptd(command, &settings).is_refused(&["power.burst_db", "use at most 7.939e-1 W"]);
    }
}

#[test]
fn a_bad_value_is_refused_with_its_path_and_the_remedy() {
    let cases: [(&str, &[&str]); 19] = [
        (
            r#"simulation.interference=[{"file":"absent.cf32"}]"#,
            &["simulation.interference[0]", "absent.cf32"],
        ),
        ("air.subchanels=40", &["air.subchanels", "did you mean \"subchannels\""]),
        ("devices.2.simulated.colour=1", &["devices[2].simulated.colour", "use one of distance_m"]),
        ("power.total_w=1V", &["power.total_w", "is a voltage, not a power"]),
        ("air=[1,2]", &["air: this is a section"]),
        ("policy.name=best", &["policy.name", "max-rate"]),
        ("power.total_w=-1", &["power.total_w", "use a value from"]),
        ("air.subchannels=5000", &["air.subchannels", "4096"]),
        ("air.subchannels=100", &["radio.sample_rate_hz", "use at least 1250000"]),
        ("radio.sample_rate_hz=2.048e6", &["radio.sample_rate_hz", "use 2050000"]),
        ("air.block_s=0.005", &["air.block_s", "use at least 0.0077"]),
        ("air.pilot_counts.low=51", &["air.pilot_counts.low", "lower the count"]),
        ("devices=[]", &["devices", "list 1 to 256"]),
        ("devices.1.name=a", &["devices[1].name", "another name"]),
        ("version=2", &["version", "reads format 1"]),
        ("air.center_hz=927.9e6", &["927.65 to 928.15 MHz", "safety.band_hz"]),
        ("radio.tx_full_scale_dbm=10", &["power.total_w", "would clip", "use at most 1.584e-3 W"]),
        (r#"radio={"kind":"soapy","args":"serial=1","transmit":true}"#, &["radio.args", "driver="]),
        ("power.subchannel_cap_w=0.01", &["power.subchannel_cap_w", "use at least 0.02"]),
    ];
    for (setting, phrases) in cases {
        for command in ["check", "run --blocks 1"] {
            Bench::new().wptd(command, &[setting]).is_refused(phrases);
        }
    }
}

#[test]
fn a_star_in_a_setting_stands_for_every_item_of_a_list() {
    let loads_w = |settings: &[&str]| {
        let printed = Bench::new().wptd("config", settings).expect(0).stdout;
        let config: serde_json::Value = serde_json::from_str(&printed).unwrap();
        items(&config["devices"])
            .iter()
            .map(|device| number(&device["simulated"]["load_w"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(loads_w(&["devices.*.simulated.load_w=0.25"]), [0.25; 6]);
    let in_order =
        ["devices=[{},{},{}]", "devices[*].simulated.load_w=0.25", "devices.1.simulated.load_w=0.5"];
    assert_eq!(loads_w(&in_order), [0.25, 0.5, 0.25]);

    let many = format!("devices=[{}]", ["{}"; 5000].join(","));
    let refusals: [(&[&str], &str); 4] = [
        (&["devices.*.simulated.lode_w=1"], "did you mean \"load_w\""),
        (&["air.*=1"], "air.*: unknown key"),
        (&["devices=[]", "devices.*.name=x"], "the list is empty"),
        (&[&many, "devices.*.name=x"], "more than 4096"),
    ];
    for (settings, phrase) in refusals {
        Bench::new().wptd("check", settings).is_refused(&[phrase]);
    }
}

#[test]
fn a_setting_indexes_a_list_that_only_the_defaults_hold() {
    let settings = [
        "safety.band_hz.0=903e6",
        "simulation.interference.0.power_dbm=-40",
        "devices.6.simulated.away_s.0=[1,2]",
    ];
    let config = wptd::config::Config::from_json(serde_json::json!({}), &settings).unwrap();
    assert_eq!(config.safety.band_hz, [903e6, 928e6]);
    assert_eq!(config.simulation.interference[0].power_dbm, -40.0);
    assert_eq!(config.devices[6].simulated.away_s, [[1.0, 2.0]]);
    Bench::new().wptd("check", &["simulation.interference.1.power_dbm=-40"]).is_refused(&["has 0 items"]);
}

#[test]
fn a_config_reads_the_same_however_it_was_saved() {
    let bench = Bench::new();
    let text =
        "// Küche\n{ \"air\": { \"subchannels\": 40, }, /* two */\n \"devices\": [{\"name\": \"é\"}, {}] }\n";
    let utf16 =
        |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let saved = [
        text.as_bytes().to_vec(),
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        utf16(format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text.into(), u16::to_le_bytes),
    ];
    for bytes in saved {
        bench.write("config.json", bytes);
        let check = bench.wptd("check --config config.json", &[]);
        assert!(check.stdout.contains("40 subchannels") && check.stdout.contains("2 devices"), "{check:?}");
    }
    for (text, phrase) in [
        ("{\n\"air\": {}\n\"radio\": {}}", "line 2"),
        ("{\"air\": {},\n\"air\": {}}", "line 2"),
        ("[]", "object"),
    ] {
        bench.write("config.json", text);
        bench.wptd("check --config config.json", &[]).is_refused(&["config.json", phrase]);
    }
    bench.wptd("check --config absent.json", &[]).is_refused(&["absent.json"]);
    bench.wptd("check --config a\u{1b}[2J", &[]).is_refused(&[r"a\u{1b}[2J"]);
}

/// A config with every key of format 1, as that release wrote it into a recording.
#[test]
fn a_stored_config_of_format_1_opens_whole() {
    let meta: serde_json::Value =
        serde_json::from_slice(&std::fs::read(project("tests/data/format-1.sigmf-meta")).unwrap()).unwrap();
    let stored = &meta["global"]["wptd:config"];
    fn holds(now: &serde_json::Value, stored: &serde_json::Value) -> bool {
        match stored {
            serde_json::Value::Object(keys) => keys.iter().all(|(key, value)| holds(&now[key], value)),
            serde_json::Value::Array(items) => {
                items.iter().enumerate().all(|(index, value)| holds(&now[index], value))
            }
            _ => now == stored,
        }
    }
    assert_eq!(stored["version"], 1);
    assert!(holds(&wptd::config::Config::from_json(stored.clone(), &[""; 0]).unwrap().to_json(), stored));
}
