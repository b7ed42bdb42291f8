//! What `wptd study` tells its user, and what its files hold.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::assert_near;
use crate::commands::SMALL;
use crate::common::{Finished, Folder, WPTD, finish};

/// A folder with the config `small.json`.
pub fn site() -> Folder {
    let folder = Folder::new();
    folder.write("small.json", SMALL);
    folder
}

/// `line` as a user would type it there.
pub fn shell(folder: &Folder, line: &str) -> Finished {
    let path = format!("{}:{}", Path::new(WPTD).parent().unwrap().display(), std::env::var("PATH").unwrap());
    finish(
        Command::new("sh")
            .args(["-c", line])
            .current_dir(folder.path(""))
            .env("PATH", path)
            .env_remove("RUST_LOG"),
    )
}

pub fn study(folder: &Folder, flags: &str) -> Finished {
    shell(folder, &format!("wptd study {flags} --config small.json")).expect(0)
}

pub fn rows(csv: &str) -> Vec<HashMap<String, String>> {
    csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect()
}

pub fn column(csv: &str, name: &str) -> Vec<String> {
    rows(csv).iter().map(|row| row[name].clone()).collect()
}

fn file(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(&format!("wptd-study/{name}"))).unwrap()
}

/// The text of a plot, with the rows of its caption joined.
fn words(folder: &Folder, name: &str) -> String {
    file(folder, name).lines().filter(|line| !line.starts_with('<')).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_sweep_of_two_keys_agrees_with_simulate_and_names_its_best_point() {
    let folder = site();
    let sweep = "sweep --key power.total_w --values 20..30dBm:10 --key devices.device-1.simulated.load_w \
                 --values 9mW,7mW,11mW --runs 4";
    let Finished { stdout: csv, stderr: log, .. } = study(&folder, sweep);
    assert!(csv.starts_with("power_w,series,power.total_w,lifetime_h,ci95,runs,runs_unbounded,"), "{csv}");
    assert_eq!(column(&csv, "power_w"), ["0.1", "1"].repeat(3));
    assert_eq!(column(&csv, "best"), ["0", "0", "0", "1", "0", "0"]);
    for row in rows(&csv).iter().step_by(5) {
        let settings = format!(
            "--set power.total_w={} --set devices.1.simulated.load_w={}",
            row["power.total_w"], row["devices.device-1.simulated.load_w"]
        );
        let json =
            shell(&folder, &format!("wptd simulate --config small.json --json --runs 4 {settings}")).stdout;
        let lifetime_h = &serde_json::from_str::<Value>(&json).unwrap()["lifetime_h"];
        assert_near(row["lifetime_h"].parse().unwrap(), lifetime_h["mean"].as_f64().unwrap(), 1e-6);
        assert_near(row["ci95"].parse().unwrap(), lifetime_h["ci95"].as_f64().unwrap(), 1e-6);
    }
    let best = " h: mcc with devices.device-1.simulated.load_w=0.007 and power.total_w=1.";
    let plot = words(&folder, "sweep-power.total_w-devices.device1.simulated.load_w.svg");
    assert!(log.contains(best) && plot.contains(best), "{log}{plot}");
    assert!(plot.contains("2 devices, at 1.8 to 2.2 m") && plot.contains("rests on 4 runs"), "{plot}");
}

#[test]
fn runs_that_reach_the_horizon_count_at_the_horizon() {
    let folder = site();
    // At 1 W the mean life is about this horizon.
    let sweep = "sweep --key power.total_w --values 0.1,1,50,60 --set study.horizon_h=0.0036 --runs 12";
    let Finished { stdout: csv, stderr: log, .. } = study(&folder, sweep);
    let row = &rows(&csv)[1];
    let [ended_h, unbounded, at_least_h] =
        ["lifetime_h", "runs_unbounded", "at_least"].map(|name| row[name].parse::<f64>().unwrap());
    assert!(unbounded > 0.0 && unbounded < 12.0, "{csv}");
    assert_near(12.0 * at_least_h, (12.0 - unbounded) * ended_h + unbounded * 0.0036, 1e-6);
    assert_eq!(column(&csv, "at_least")[2..], ["0.0036"; 2]);
    assert_eq!(column(&csv, "best"), ["0", "0", "1", "1"]);
    assert!(
        log.contains("at least 0.003600 h: mcc with power.total_w=50; mcc with power.total_w=60."),
        "{log}"
    );
    // A triangle for each point with a run at the horizon.
    let reached = column(&csv, "runs_unbounded").iter().filter(|runs| *runs != "0").count();
    assert_eq!(file(&folder, "sweep-power.total_w.svg").matches("<polygon").count(), reached);
}

#[test]
fn another_study_never_replaces_a_figure_and_the_same_one_does() {
    let folder = site();
    let sweep = |flags: &str, name: &str| {
        let done = study(&folder, &format!("sweep --key policy.c1 {flags}"));
        let csv = done.says(&format!("Wrote wptd-study/sweep-policy.c1{name}.svg")).stdout;
        assert_eq!(file(&folder, &format!("sweep-policy.c1{name}.csv")), csv);
        csv
    };
    sweep("--values 0,9 --quick", "");
    sweep("--values 0,9 --runs 2", "");
    let first = sweep("--values 0,9 --runs 3", "");
    sweep("--values 0,9 --runs 3 --set power.total_w=2", "-2");
    sweep("--values 0,5 --runs 3", "-3");
    sweep("--values 0,9 --runs 3 --seed 1", "-4");
    sweep("--values 0,9 --runs 3 --set power.total_w=2000mW", "-2");
    assert_eq!(file(&folder, "sweep-policy.c1.csv"), first);

    // A CSV of seven columns states no settings, and is known by its figures.
    let bare: String =
        first.lines().map(|line| line.split(',').take(7).collect::<Vec<_>>().join(",") + "\n").collect();
    folder.write("wptd-study/sweep-policy.c1.csv", &bare);
    sweep("--values 0,7 --runs 3", "-5");
    assert_eq!(file(&folder, "sweep-policy.c1.csv"), bare);
    sweep("--values 0,9 --runs 3", "");
}

#[test]
fn the_settings_in_both_files_make_the_figure_again_without_the_config() {
    for flags in [
        "spread --values 0,own --policies max-min,lifetime --powers 30dBm --seed 7 --runs 2",
        "pilots --values 2..4:2 --quick --set simulation.harvester=p2110b --set power.subchannel_cap_w=0.5",
        r#"sweep --key 'devices.*.simulated.load_w' --values '7 mW,0.008' --runs 2 --set "devices.1.name=it's <&>"
           --set 'devices.0.simulated.away_s=[[1,2]]' --set 'simulation.harvester=[[-50,0.5],[30,0.6]]'"#,
        r#"sweep --key air.block_s --values 100ms --runs 1 --set power.sharing=time --set air.feedback=meters
           --set devices.0.name=a --set 'links=[{"mqtt":"mqtt://me:hunter2@localhost"}]'"#,
    ] {
        let (folder, elsewhere) = (site(), Folder::new());
        let Finished { stdout: csv, stderr: log, .. } = study(&folder, &flags.replace('\n', " "));
        let settings = &rows(&csv)[0]["settings"];
        assert_eq!(shell(&elsewhere, settings).expect(0).stdout, csv);
        let plot = file(&folder, log.trim_end().rsplit('/').next().unwrap());
        let escaped = settings.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        assert!(plot.contains(&format!("<desc>{escaped}</desc>")), "{plot}");
        assert!(!(csv + &plot + &log).contains("hunter2"));
    }
}

#[test]
fn perpetual_says_that_it_moves_the_devices_and_its_advice_confirms_the_same_network() {
    let folder = site();
    let flags = "perpetual --quick --policies uniform --set 'devices.*.simulated.capacity_j=500' --set air.block_s=2 \
                 --set 'devices.*.simulated.load_w=1 mW'";
    let moved = study(&folder, &format!("{flags} --values 0")).says("WARN devices.*.simulated.distance_m");
    let Finished { stdout: csv, stderr: log, .. } = study(&folder, &format!("{flags} --values own"));
    assert!(!log.contains("distance_m"), "{log}");
    // 1 mW over the mean gain of the farthest device: at 2 m, and at its own 2.2 m.
    let least_w = |csv: &str| rows(csv)[0]["least_power_w"].parse::<f64>().unwrap();
    assert_near(least_w(&csv) / least_w(&moved.stdout), 1.21, 0.02);
    assert_eq!(column(&csv, "power_w"), column(&csv, "least_power_w"));

    let advice = moved.stderr.lines().find(|line| line.starts_with("  wptd simulate")).unwrap();
    assert!(advice.ends_with("--set study.horizon_h=3000 --runs 10"), "{advice}");
    let shortened = advice.replace("=3000 --runs 10", "=1 --runs 1 --json");
    let summary: Value = serde_json::from_str(&shell(&folder, &shortened).expect(0).stdout).unwrap();
    assert_eq!((&summary["policy"], &summary["blocks"]), (&"uniform".into(), &1800.into()));
    assert_near(summary["power_w"].as_f64().unwrap(), 1.03 * least_w(&moved.stdout), 1e-3);
    let devices = summary["devices"].as_array().unwrap();
    assert!(devices.len() == 2 && devices.iter().all(|d| d["distance_m"] == 2.0 && d["load_w"] == 0.001));
}

#[test]
fn every_setting_that_a_study_replaces_is_named() {
    use clap::ValueEnum;
    use wptd::config::{Config, is_within};
    use wptd::study::{kind::Kind, plan::Request, replaced};

    let room = crate::common::project("config/room.json");
    let own = ["air.pilot_counts.low=6", "power.total_w=2", "air.spacing_hz=20e3", "study.horizon_h=5"];
    let own = Config::default().with(&own).unwrap();
    for config in [Config::default(), own, Config::load(Some(&room), &[]).unwrap()] {
        for &kind in Kind::value_variants().iter().filter(|kind| **kind != Kind::Sweep) {
            let (keys, values, policies) = Default::default();
            let request = Request {
                kind,
                keys,
                values,
                policies,
                command: None,
                powers: None,
                runs: None,
                quick: true,
                seed: 0,
            };
            let plan = request.plan(&config).unwrap();
            let told = replaced::all(&request, &plan, &config);
            let named = told.iter().flat_map(|told| told.sentence.split(':').next().unwrap().split(", "));
            // Lines and panels are labelled with these.
            let mut named: Vec<String> =
                named.map(|key| key.replace(".*", "")).chain(["policy.name".into()]).collect();
            if plan.points.iter().any(|point| point.panel_w == Some(config.power.total_w)) {
                named.push("power.total_w".into());
            }
            for change in plan.configs().flat_map(|point| config.changes(point)) {
                let key = config.general_key(&change.key).unwrap();
                assert!(named.iter().any(|outer| is_within(&key, outer)), "{kind:?}: {key}");
            }
        }
    }
    let spacing = "spacing --values 10k --policies uniform --runs 1";
    let folder = site();
    assert_eq!(column(&study(&folder, spacing).says("runs at 3 W").stdout, "power_w"), ["3"]);
    assert_eq!(column(&study(&folder, &format!("{spacing} --set power.total_w=1")).stdout, "power_w"), ["1"]);
}

#[test]
fn a_key_without_effect_gets_one_warning_and_any_other_none() {
    let folder = site();
    let meters = "--set power.sharing=time --set air.feedback=meters";
    let sweep = |flags: &str| format!("sweep --runs 2 --key {flags}");
    for (flags, warning) in [
        (sweep("radio.tx_gain_db --values 0,9"), "varies radio.tx_gain_db, which is not used"),
        (sweep("http.listen --values null,127.0.0.1:0"), "serves no page"),
        (sweep("simulation.impairments.noise_figure_db --values 3,90"), "without error"),
        (sweep("simulation.channel.delay_spread_s --values 20ns,90ns"), "multipath"),
        (sweep("policy.c1 --values 0,9 --policies lifetime,max-min"), "mcc"),
        (sweep(&format!("air.pilot_w --values 1uW,1mW {meters}")), "no pilots"),
        (sweep("power.total_w --values 1,2 --key air.meters.period_s --values 1,9"), "varies air.meters"),
        (sweep("devices.1.name --values x,y"), "exactly the same results"),
        (sweep("power.total_w --values 1,2 --set simulation.channel.delay_spread_s=1e-7"), "is not used"),
        (sweep("power.total_w --values 20,30dBm --set study.horizon_h=0.01"), "only 30dBm has a unit"),
        (format!("pilots --values 4,8 --runs 1 {meters}"), "no pilots"),
        (sweep("policy.c1 --values 0,9 --policies lifetime,mcc"), ""),
        (sweep("power.total_w --values 50,60 --set study.horizon_h=0.01"), ""),
        (
            sweep(
                "simulation.channel.model --values independent,multipath --set simulation.channel.delay_spread_s=1e-7",
            ),
            "",
        ),
        ("spacing --quick --policies uniform --set simulation.channel.delay_spread_s=1e-7".into(), ""),
    ] {
        let log = study(&folder, &format!("{flags} --out \"$(mktemp -d -p .)\"")).stderr;
        let warnings: Vec<&str> = log.lines().filter(|line| line.contains("WARN")).collect();
        assert_eq!(warnings.len(), usize::from(!warning.is_empty()), "{flags}: {log}");
        assert!(warnings.iter().all(|line| line.contains(warning)), "{flags}: {log}");
    }
}
