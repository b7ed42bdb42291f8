//! The warnings of settings without effect, against what the models and the daemon really do.

use serde_json::json;
use wptd::config::{Config, RadioKind};
use wptd::study::outlook::{Outlook, Rooms};
use wptd::study::{network, run_rng};
use wptd::unused::{Purpose, warnings, why_ignored};

use crate::common::{Folder, finish, project, wptd};
use crate::config;

/// Another valid value for each key that does not switch between the cases of `BASES`.
const CHANGES: &str = r#"air.center_hz=920M air.subchannels=40 air.spacing_hz=12.5k air.block_s=0.2 air.pilot_w=1e-4
    air.pilot_counts.low=3 air.turnaround_s=1ms air.repeat_s=30ms air.max_offset_ppm=200
    air.meters.meter={"dbm":0,"counts":20} air.meters.period_s=20 air.meters.link_delay_s=0.5 air.meters.sweep_share=0.02
    radio.args=driver=none radio.rx_args=driver=other radio.transmit=true radio.sample_rate_hz=2M radio.tx_gain_db=9
    radio.rx_gain_db=9 radio.tx_antenna=A radio.rx_antenna=B radio.clock_source=external radio.lo_offset_hz=1k
    radio.lead_s=2ms radio.tx_full_scale_dbm=50 radio.rx_full_scale_dbm=-5 power.total_w=0.9 power.burst_db=3
    power.subchannel_cap_w=0.03 power.headroom_db=9 power.back_off_share=0.5 policy.c1=0.001 policy.c2=50
    policy.hold_blocks=0 policy.harvester=p1110b safety.band_hz=[900M,930M] devices.*.harvester=p1110b
    devices.*.meter={"dbm":0,"counts":20} devices.0.simulated.distance_m=2.1 devices.0.simulated.loss_db=1
    devices.0.simulated.angle_deg=10 devices.0.simulated.load_w=1mW devices.0.simulated.report_j=1uJ
    devices.0.simulated.harvester=p1110b devices.0.simulated.meter=linear devices.0.simulated.charge=0.2
    devices.0.simulated.capacity_j=0.4 devices.0.simulated.crystal_ppm=3 devices.*.simulated.fine_reading=true
    devices.0.simulated.pilot_counts.low=1 devices.0.simulated.away_s=[[0.1,9]] simulation.node_antenna_gain=3
    simulation.device_antenna_gain=3 simulation.harvester=p1110b simulation.channel.file=absent.npz
    simulation.channel.antenna_ports=1 simulation.channel.delay_spread_s=1us simulation.channel.coherence_s=3
    simulation.channel.rician_k=5 simulation.channel.path_loss_exponent=3 simulation.impairments.noise_figure_db=30
    simulation.impairments.crystal_ppm=5 simulation.impairments.adc_bits=8 simulation.interference.0.power_dbm=-60
    simulation.meters.kind=linear simulation.meters.rate_hz=3k simulation.meters.samples=500
    simulation.meters.noise_counts=9 simulation.meters.period_s=5 simulation.meters.loss=0.5
    simulation.meters.one_way=true simulation.meters.chain_span_db=9"#;

const DEVICES: &str =
    r#"devices=[{"simulated":{"charge":0.3}},{"simulated":{"charge":0.6}},{"simulated":{"charge":0.95}}]"#;
const BASES: [&str; 7] = [
    "",
    "policy.name=uniform power.sharing=time",
    "policy.name=max-min power.sharing=time simulation.channel.model=multipath study.pilot_time=real",
    "study.harvest_time=real air.uplink=repeated power.when_all_high=back-off",
    "policy.name=max-rate power.sharing=time policy.harvester=p2110b simulation.harvester=p2110b",
    "power.sharing=time air.feedback=meters simulation.channel.coherence_s=100",
    "power.sharing=time air.feedback=meters radio.antennas=2 simulation.channel.rician_k=1 simulation.channel.coherence_s=100",
];

fn key(change: &str) -> &str {
    change.split_once('=').unwrap().0
}

fn base(settings: &str) -> Config {
    config(&[DEVICES, if settings.contains("meters") { "study.horizon_h=25s" } else { "study.horizon_h=3s" }])
        .with(&settings.split_whitespace().collect::<Vec<_>>())
        .unwrap()
}

/// Holds the rules to `result`, both ways. The keys in `subtle` are read, but need not show in so short a trial.
fn compare(purpose: Purpose, bases: &[&str], subtle: &str, result: impl Fn(&Config) -> String) {
    let mut faults = Vec::new();
    for settings in bases {
        let base = base(settings);
        let usual = result(&base);
        // Some keys need time sharing.
        for (change, changed) in
            CHANGES.split_whitespace().filter_map(|change| Some((change, base.with(&[change]).ok()?)))
        {
            let (is_ignored, is_same) =
                (why_ignored(&changed, purpose, key(change)).is_some(), result(&changed) == usual);
            if is_ignored != is_same && (is_ignored || !subtle.split(' ').any(|subtle| subtle == key(change)))
            {
                faults.push(format!(
                    "{change} under \"{settings}\": ignored {is_ignored}, same result {is_same}"
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn the_block_level_model_ignores_just_the_keys_that_the_rules_name() {
    let subtle = "policy.hold_blocks policy.c1 policy.c2 policy.harvester devices.*.harvester power.back_off_share \
                  radio.sample_rate_hz air.meters.meter air.meters.sweep_share devices.*.meter \
                  simulation.meters.kind simulation.meters.noise_counts";
    compare(Purpose::Simulate, &BASES, subtle, |config| {
        format!("{:?}", network::run(config, run_rng(1, 0)).unwrap())
    });
}

#[test]
fn plan_ignores_just_the_keys_that_the_rules_name() {
    compare(Purpose::Plan, &[BASES[2], BASES[4], BASES[6]], "", |config| {
        json!(Outlook::of(config, &Rooms::of(config, 1, 1).unwrap()))["devices"].to_string()
    });
}

#[test]
fn no_key_that_is_called_unused_changes_a_run() {
    let folder = Folder::new();
    for settings in [BASES[0], BASES[1], BASES[3], BASES[5]] {
        let records = |config: &Config| {
            let (file, blocks) = (
                folder.write("config.json", config.to_json().to_string()),
                if config.has_meters() { "120" } else { "4" },
            );
            let mut run =
                wptd(&["run", "--unpaced", "--jsonl=-", "--set=http=null", "--blocks", blocks, "--config"]);
            finish(run.arg(file)).records()
        };
        let base = base(settings);
        let is_ignored = |change: &&str| why_ignored(&base, Purpose::Run, key(change)).is_some();
        let ignored: Vec<&str> = CHANGES.split_whitespace().filter(is_ignored).collect();
        assert!(
            ignored.len() > 15 && records(&base.with(&ignored).unwrap()) == records(&base),
            "{settings}: {ignored:?}"
        );
    }
}

#[test]
fn no_key_that_is_called_unused_changes_a_replay() {
    let folder = Folder::new();
    let recording = folder.path("rx");
    finish(wptd(&["run", "--unpaced", "--blocks=4", "--set=http=null", "--record"]).arg(&recording))
        .expect(0);
    let replay = |changes: &[&str]| {
        let flags = changes.iter().map(|change| format!("--set={change}"));
        finish(wptd(&["replay", "--jsonl=-"]).arg(&recording).args(flags))
    };
    let usual = Config::default();
    let is_ignored = |change: &&str| {
        usual.with(&[change]).is_ok() && why_ignored(&usual, Purpose::Replay, key(change)).is_some()
    };
    let ignored: Vec<&str> = CHANGES.split_whitespace().filter(is_ignored).collect();
    let (plain, changed) = (replay(&[]), replay(&ignored));
    assert!(ignored.len() > 30 && changed.records() == plain.records(), "{ignored:?}");
    assert!(!plain.stderr.contains(" not used, as"), "{}", plain.stderr);
    changed.says("not used, as a replay opens no radio").says("not used, as a replay takes its devices");
}

#[test]
fn no_preset_and_no_printed_config_gets_a_warning() {
    let presets = std::fs::read_dir(project("config")).unwrap().map(|file| file.unwrap().path());
    for path in presets.chain([project("packaging/config.json")]) {
        let preset = Config::load(Some(&path), &[]).unwrap();
        for config in [Config::from_json(preset.to_json(), &[""; 0]).unwrap(), preset] {
            for purpose in [
                Purpose::Check,
                Purpose::Run,
                Purpose::Replay,
                Purpose::Simulate,
                Purpose::Plan,
                Purpose::Allocate,
            ] {
                // A real radio's preset describes no room, so `plan` rightly asks for the simulated harvester.
                if purpose == Purpose::Plan && config.radio.kind == RadioKind::Soapy {
                    continue;
                }
                assert_eq!(warnings(&config, purpose), [""; 0], "{} for {purpose:?}", path.display());
            }
        }
    }
}

#[test]
fn each_command_warns_of_what_it_leaves_unused() {
    let folder = Folder::new();
    let (run, simulate) =
        ("run --unpaced --blocks 1 --set http=null", "simulate --runs 1 --set study.horizon_h=1s");
    let spread = json!({"simulation": {"channel": {"delay_spread_s": 50e-9}}});
    let gains =
        |linear| json!({"safety": {"antenna_gain_dbi": 10}, "simulation": {"node_antenna_gain": linear}});
    let interference = json!({"simulation": {"interference": [{"power_dbm": -40}]}});
    for (command, file, warning) in [
        (
            "check",
            &spread,
            Some("simulation.channel.delay_spread_s is not used, as simulation.channel.model is not"),
        ),
        (run, &spread, Some("delay_spread_s is not used")),
        ("plan --rooms 1", &spread, Some("delay_spread_s is not used")),
        ("check --set simulation.channel.model=multipath", &spread, None),
        (simulate, &interference, Some("simulation.interference[0] is not used")),
        (run, &interference, None),
        ("check", &gains(4), Some("two gains")),
        (simulate, &gains(4), Some("two gains")),
        (simulate, &gains(10), None),
        (
            run,
            &json!({"radio": {"args": "driver=none", "transmit": true}}),
            Some("radio.args and radio.transmit are"),
        ),
        ("allocate", &json!({"policy": {"name": "max-min", "c1": 1}}), Some("policy.c1 is not used")),
        (
            "allocate --set devices.*.simulated.load_w=1",
            &json!({}),
            Some("devices[*].simulated.load_w is not"),
        ),
        ("plan --rooms 1", &json!({"policy": {"name": "max-min"}}), None),
        ("plan --rooms 1 --set policy.name=max-min", &json!({}), Some("follows no policy")),
    ] {
        let file = folder.write("config.json", file.to_string());
        let finished =
            finish(wptd(&command.split(' ').collect::<Vec<_>>()).arg("--config").arg(file)).expect(0);
        let said = finished.stdout + &finished.stderr;
        let count = said.matches(" not used, as").count() + said.matches("two gains").count();
        assert_eq!(count, usize::from(warning.is_some()), "{command}: {said}");
        assert!(warning.is_none_or(|warning| said.contains(warning)), "{command}: {said}");
    }
}
