//! When each key of the config is without effect. `tests/control/unused.rs` holds these rules to what the models do.

use super::Purpose;
use crate::config::{
    Accounting, ChannelModel, Config, DeviceConfig, PolicyName, RadioKind, UplinkForm, WhenAllHigh, is_within,
};
use crate::world::room::FileTraits;

/// What only a real radio takes.
const DRIVER: &str = "radio.args radio.rx_args radio.transmit radio.tx_gain_db radio.rx_gain_db radio.tx_antenna \
                      radio.rx_antenna radio.clock_source radio.lo_offset_hz";
/// A replay of a real radio takes it too.
const CALIBRATION: &str = "radio.calibration";
/// What the block's layout follows from.
const LAYOUT: &str =
    "air.turnaround_s air.uplink air.repeat_s air.max_offset_ppm radio.sample_rate_hz radio.lead_s";
/// What only a command that makes samples takes, besides those.
const SAMPLES: &str =
    "radio.kind radio.tx_full_scale_dbm radio.rx_full_scale_dbm power.headroom_db safety.band_hz links";
/// What spoils the reception of pilots.
const RECEPTION: &str = "simulation.interference simulation.impairments devices.simulated.crystal_ppm";
const REPLIES: &str =
    "air.pilot_counts air.pilot_w devices.simulated.pilot_counts devices.simulated.fine_reading";
const METERS: &str = "air.meters devices.meter simulation.meters devices.simulated.meter";
const WORLD: &str = "simulation devices.simulated";
const ASSUMED_HARVESTERS: &str = "policy.harvester devices.harvester";

pub(super) struct Rule {
    /// Keys and sections, without indices, with spaces between them.
    keys: Vec<&'static str>,
    /// The words after "is not used, as".
    pub reason: &'static str,
    /// One file serves several commands, so a key that is plainly meant for another is only worth a word in a flag.
    pub warns_of_files: bool,
}

impl Rule {
    pub fn covers(&self, key: &str) -> bool {
        self.keys.iter().flat_map(|keys| keys.split(' ')).any(|outer| is_within(key, outer))
    }
}

struct Rules<'a> {
    config: &'a Config,
    rules: Vec<Rule>,
}

/// The rules that hold for `config`. Of those that cover a key, the first gives the reason.
pub(super) fn rules(config: &Config, purpose: Purpose) -> Vec<Rule> {
    let mut rules = Rules { config, rules: Vec::new() };
    match purpose {
        Purpose::Check => rules.of_radio(),
        Purpose::Run => rules.of_run(),
        Purpose::Replay => rules.of_replay(),
        Purpose::Simulate => rules.of_block_model(),
        Purpose::Plan => rules.of_plan(),
        Purpose::Allocate => rules.of_allocate(),
    }
    rules.of_policy(purpose);
    if purpose != Purpose::Allocate {
        rules.of_feedback(purpose);
        rules.of_channel();
    }
    rules.rules
}

impl Rules<'_> {
    /// Keys that mislead wherever they are set.
    fn anywhere(&mut self, holds: bool, keys: &[&'static str], reason: &'static str) {
        self.rules.extend(holds.then(|| Rule { keys: keys.into(), reason, warns_of_files: true }));
    }

    /// Keys that a file may well hold for another command.
    fn in_flags(&mut self, holds: bool, keys: &[&'static str], reason: &'static str) {
        self.rules.extend(holds.then(|| Rule { keys: keys.into(), reason, warns_of_files: false }));
    }

    fn every_device(&self, has: impl Fn(&DeviceConfig) -> bool) -> bool {
        self.config.devices.iter().all(has)
    }

    fn of_radio(&mut self) {
        let is_real = self.config.radio.kind == RadioKind::Soapy;
        self.anywhere(
            !is_real,
            &[DRIVER, CALIBRATION],
            "the radio is virtual; set radio.kind to \"soapy\" for a real one",
        );
        self.anywhere(is_real, &[RECEPTION], "only the virtual radio simulates reception");
    }

    fn of_run(&mut self) {
        let config = self.config;
        self.of_radio();
        let is_real = config.radio.kind == RadioKind::Soapy;
        self.in_flags(is_real, &[WORLD], "a real radio charges real devices");
        self.in_flags(!config.links.is_empty(), &[WORLD], "the devices on the links are real");
        self.in_flags(true, &["study"], "only `simulate` and `study` read that section");
        let receiver = "radio.rx_args radio.rx_antenna radio.rx_gain_db radio.rx_full_scale_dbm";
        self.anywhere(config.has_meters(), &[receiver], "a node with meter feedback does not receive");
        self.anywhere(config.has_meters() && !is_real, &["radio.lead_s"], "simulated meters need no lead");
    }

    fn of_replay(&mut self) {
        self.in_flags(
            true,
            &[WORLD, "study"],
            "a replay takes its devices and their channels from the capture",
        );
        self.in_flags(true, &[DRIVER, "radio.lead_s safety links"], "a replay opens no radio or link");
    }

    fn of_block_model(&mut self) {
        let (config, study) = (self.config, &self.config.study);
        let reason = "the block-level model reads every report without error; try `wptd run --unpaced`";
        self.anywhere(!config.has_meters(), &[RECEPTION], reason);
        self.in_flags(
            true,
            &[DRIVER, CALIBRATION, SAMPLES, "air.max_offset_ppm"],
            "the block-level model has no radio",
        );
        let named = "policy.name policy.c1 policy.c2";
        self.in_flags(config.policy.command.is_some(), &[named], "--policy-command decides every block");
        let is_whole = [study.harvest_time, study.pilot_time] == [Accounting::Block; 2];
        let reason = "the model counts whole blocks; set study.harvest_time and study.pilot_time to \"real\"";
        self.in_flags(is_whole && !config.has_meters(), &[LAYOUT], reason);
        let reason = "devices harvest for the whole block; set study.harvest_time to \"real\"";
        let harvests_whole = study.harvest_time == Accounting::Block && !config.has_meters();
        self.in_flags(harvests_whole, &["air.turnaround_s radio.lead_s"], reason);
        self.in_flags(config.has_meters(), &[LAYOUT], "the model of meter feedback makes no samples");
        self.of_spacing(is_whole);
        let reason = "the policy `uniform` asks for no reports";
        self.in_flags(
            is_whole && !config.has_meters() && !config.policy.asks_for_reports(),
            &["air.pilot_counts"],
            reason,
        );
        let reason = "only the policy `lifetime` reads it";
        let is_unread = !config.policy.asks_for_fine_readings();
        self.anywhere(is_unread && !config.has_meters(), &["devices.simulated.fine_reading"], reason);
    }

    fn of_spacing(&mut self, holds: bool) {
        let is_independent = self.config.simulation.channel.model == ChannelModel::Independent;
        let reason = "independent subchannels fade alike at any spacing; set simulation.channel.model to \"multipath\"";
        self.in_flags(holds && is_independent, &["air.spacing_hz"], reason);
    }

    fn of_plan(&mut self) {
        let config = self.config;
        let is_linear =
            (0..config.devices.len()).all(|device| config.simulated_harvester(device).is_linear());
        self.anywhere(true, &[RECEPTION], "`plan` is told the channel, and receives nothing");
        self.anywhere(true, &["devices.simulated.away_s"], "`plan` takes every device to be in range");
        let reason = "`plan` takes the harvester from simulation.harvester";
        self.anywhere(is_linear, &[ASSUMED_HARVESTERS], reason);
        self.in_flags(true, &[ASSUMED_HARVESTERS], reason);
        let policy = "policy power.when_all_high power.back_off_share";
        self.in_flags(true, &[policy], "`plan` finds the best plan, and follows no policy");
        self.in_flags(true, &[DRIVER, CALIBRATION, SAMPLES, LAYOUT], "`plan` has no radio");
        let course = "study simulation.channel.coherence_s devices.simulated.wake_charge";
        self.in_flags(true, &[course], "`plan` does not follow a room through time");
        self.in_flags(true, &[REPLIES], "`plan` is told the channel, and counts only report_j for a report");
        let are_free = self.every_device(|device| device.simulated.report_j == 0.0);
        self.in_flags(
            are_free,
            &[METERS, "air.block_s"],
            "`plan` is told the channel, and reports cost nothing",
        );
        self.of_spacing(true);
        let reason = "bursts gain nothing with a perfect harvester; set simulation.harvester";
        self.anywhere(is_linear, &["power.burst_db"], reason);
    }

    fn of_allocate(&mut self) {
        let rest = "air.center_hz air.spacing_hz air.block_s air.feedback devices.name policy.hold_blocks safety study";
        let reason = "`allocate` takes its devices and their gains from its input";
        self.in_flags(true, &[DRIVER, CALIBRATION, SAMPLES, LAYOUT, REPLIES, METERS, WORLD, rest], reason);
    }

    fn of_policy(&mut self, purpose: Purpose) {
        let (config, policy, power) = (self.config, &self.config.policy, &self.config.power);
        if purpose == Purpose::Plan {
            return;
        }
        let is_model = matches!(purpose, Purpose::Simulate | Purpose::Allocate);
        self.anywhere(policy.name != PolicyName::Mcc, &["policy.c1 policy.c2"], "policy.name is not \"mcc\"");
        let reason = "power.when_all_high is not \"back-off\"";
        self.anywhere(power.when_all_high != WhenAllHigh::BackOff, &["power.back_off_share"], reason);
        let is_slack = power.subchannel_cap_w.is_some_and(|cap_w| cap_w >= power.peak_w());
        self.anywhere(is_slack, &["power.subchannel_cap_w"], "it is no less than power.total_w");
        if purpose != Purpose::Allocate {
            let has_own = self.every_device(|device| device.harvester.is_some());
            self.anywhere(has_own, &["policy.harvester"], "every device has a harvester of its own");
        }
        if config.has_meters() || policy.command.is_some() {
            return;
        }
        // A file's keys may be meant for the policy that `uniform` is the baseline of.
        let is_uniform = policy.name == PolicyName::Uniform;
        let reason = "the policy `uniform` spreads the power evenly, and asks for no reports";
        self.in_flags(is_uniform, &["policy.hold_blocks devices.simulated.report_j"], reason);
        self.in_flags(is_uniform && is_model, &[ASSUMED_HARVESTERS, "power.burst_db air.pilot_w"], reason);
        self.in_flags(
            is_uniform && is_model,
            &["devices.simulated.pilot_counts power.subchannel_cap_w"],
            reason,
        );
        let back_off = "power.when_all_high power.back_off_share";
        self.anywhere(is_uniform && purpose != Purpose::Allocate, &[back_off], reason);
        let is_linear = (0..config.devices.len()).all(|device| config.assumed_harvester(device).is_linear());
        let reason = "a plan on RF power has no bursts; set policy.harvester";
        self.anywhere(is_linear && purpose == Purpose::Simulate, &["power.burst_db"], reason);
    }

    fn of_feedback(&mut self, purpose: Purpose) {
        let (config, has_meters) = (self.config, self.config.has_meters());
        self.anywhere(!has_meters, &[METERS], "air.feedback is not \"meters\"");
        let pilots = "air.turnaround_s air.uplink air.repeat_s policy.hold_blocks";
        let reason = "meter feedback has no pilots";
        self.anywhere(has_meters, &[REPLIES, RECEPTION, pilots], reason);
        // A real radio's oscillator keeps this far from the band.
        self.anywhere(has_meters && config.radio.kind == RadioKind::Virtual, &["air.max_offset_ppm"], reason);
        self.in_flags(has_meters && purpose != Purpose::Check, &["study.pilot_time"], reason);
        let is_slotted = config.air.uplink != UplinkForm::Repeated;
        self.anywhere(is_slotted, &["air.repeat_s"], "air.uplink is not \"repeated\"");
        let reason = "one antenna has no other to differ from";
        self.anywhere(config.radio.antennas == 1, &["simulation.meters.chain_span_db"], reason);
        let are_tones = config.simulation.interference.iter().all(|interferer| interferer.file.is_none());
        let capture = "simulation.interference.format simulation.interference.rate_hz";
        self.anywhere(are_tones, &[capture], "an interferer without a file is a steady tone");
        for (has_own, key) in [
            (self.every_device(|device| device.meter.is_some()), "air.meters.meter"),
            (self.every_device(|device| device.simulated.meter.is_some()), "simulation.meters.kind"),
            (self.every_device(|device| device.simulated.harvester.is_some()), "simulation.harvester"),
            (
                self.every_device(|device| device.simulated.crystal_ppm.is_some()),
                "simulation.impairments.crystal_ppm",
            ),
        ] {
            self.anywhere(has_own, &[key], "every device has its own");
        }
    }

    fn of_channel(&mut self) {
        let (config, channel) = (self.config, &self.config.simulation.channel);
        let reason = "simulation.channel.model is not \"multipath\"";
        self.anywhere(
            channel.model != ChannelModel::Multipath,
            &["simulation.channel.delay_spread_s"],
            reason,
        );
        let file = "simulation.channel.file simulation.channel.antenna_ports";
        self.anywhere(
            channel.model != ChannelModel::File,
            &[file],
            "simulation.channel.model is not \"file\"",
        );
        let fading = "simulation.channel.coherence_s simulation.channel.rician_k devices.simulated.angle_deg";
        self.anywhere(channel.model == ChannelModel::File, &[fading], "the channel comes from a file");
        if let Some(FileTraits { are_absolute, have_ports }) = FileTraits::of(config) {
            self.anywhere(
                !have_ports,
                &["simulation.channel.antenna_ports"],
                "only Touchstone files have ports",
            );
            let path = "simulation.channel.path_loss_exponent simulation.node_antenna_gain simulation.device_antenna_gain";
            let reason = "the channel file's gains are absolute";
            self.anywhere(are_absolute, &[path], reason);
            self.in_flags(are_absolute, &["devices.simulated.distance_m"], reason);
        }
        let reason = "there is no direct path; set simulation.channel.rician_k";
        self.anywhere(channel.rician_k == 0.0, &["devices.simulated.angle_deg"], reason);
        let reason = "one antenna sends alike in every direction";
        self.anywhere(config.radio.antennas == 1, &["devices.simulated.angle_deg"], reason);
        let are_near = self.every_device(|device| device.simulated.distance_m <= 1.0);
        self.anywhere(
            are_near,
            &["simulation.channel.path_loss_exponent"],
            "it holds only beyond the first metre",
        );
    }
}
