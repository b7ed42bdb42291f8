//! One network, from its first block to its first outage, under the daemon's controller.

use wptd_dsp::{Level, PilotCounts};

use super::SECONDS_PER_HOUR;
use super::channel::{Channel, Direct, Full};
use crate::config::{Accounting, Config, Simulated};
use crate::control::{Controller, Heard, Report, Solver};
use crate::error::Result;
use crate::world::SeededRng;
use crate::world::battery::Battery;
use crate::world::harvester::Harvester;
use crate::world::propagation::mean_gain;

/// How one run went.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// The first device to run empty. `None` if the run reached the horizon.
    pub first_empty: Option<usize>,
    /// The time to the first outage, or to the horizon.
    pub elapsed_h: f64,
    /// What all batteries held by then.
    pub residual_j: f64,
    /// What they had taken in by then, less the pilots' energy. A full battery takes nothing.
    pub income_j: f64,
    /// The share of `study.after_outage_h` for which each device hibernated.
    pub outage_shares: Option<Vec<f64>>,
    pub blocks: u64,
}

pub fn run(config: &Config, rng: SeededRng) -> Result<Outcome> {
    if Direct::applies_to(config) { run_on::<Direct>(config, rng) } else { run_on::<Full>(config, rng) }
}

pub fn run_on<C: Channel>(config: &Config, rng: SeededRng) -> Result<Outcome> {
    let mut network = Network::<C>::new(config, rng)?;
    let blocks_in = |hours: f64| (hours * SECONDS_PER_HOUR / config.air.block_s - 1e-6).ceil() as u64;
    let horizon = blocks_in(config.study.horizon_h);
    while network.blocks < horizon && network.first_empty().is_none() {
        network.advance()?;
    }
    let mut outcome = Outcome {
        first_empty: network.first_empty(),
        elapsed_h: network.blocks as f64 * config.air.block_s / SECONDS_PER_HOUR,
        residual_j: network.devices.iter().map(|device| device.battery.energy_j()).sum(),
        income_j: network.income_j,
        outage_shares: None,
        blocks: network.blocks,
    };
    let after = blocks_in(config.study.after_outage_h);
    if outcome.first_empty.is_some() && after > 0 {
        let mut asleep = vec![0u64; network.devices.len()];
        for _ in 0..after {
            for (blocks, device) in asleep.iter_mut().zip(&network.devices) {
                *blocks += u64::from(device.battery.is_hibernating());
            }
            network.advance()?;
        }
        outcome.outage_shares = Some(asleep.iter().map(|&blocks| blocks as f64 / after as f64).collect());
        outcome.blocks += after;
    }
    Ok(outcome)
}

/// The parts of a block, in seconds, as the `study` section counts them.
#[derive(Clone, Copy, Debug)]
pub struct Airtime {
    /// The node's pilot: the whole power, spread evenly.
    pilot_s: f64,
    /// The previous block's allocation, while the new one is on its way.
    stale_s: f64,
    fresh_s: f64,
    /// One of a device's pilots.
    reply_s: f64,
}

impl Airtime {
    pub fn new(config: &Config) -> Result<Airtime> {
        let block_s = config.air.block_s;
        let mut airtime = Airtime { pilot_s: 0.0, stale_s: 0.0, fresh_s: block_s, reply_s: block_s };
        if config.study.pilot_time == Accounting::Real {
            let frame = config.frame()?;
            airtime.reply_s = frame.seconds(frame.rounds() * frame.slot());
        }
        if config.study.harvest_time == Accounting::Real {
            let frame = config.frame()?;
            let power_s = frame.seconds(frame.power().len());
            airtime.pilot_s = frame.seconds(frame.pilot().len());
            // The node listens on for a margin after the uplink, and keeps its lead from there.
            let margin_s = frame.seconds(frame.uplink().end + frame.listen_margin() - frame.power().start);
            airtime.stale_s = (margin_s + config.radio.virtual_lead_s()).min(power_s);
            airtime.fresh_s = power_s - airtime.stale_s;
        }
        Ok(airtime)
    }

    /// The time for which the node sends anything.
    pub fn sending_s(&self) -> f64 {
        self.pilot_s + self.stale_s + self.fresh_s
    }
}

struct Device<'a> {
    config: &'a Simulated,
    battery: Battery,
    mean_gain: f64,
    counts: PilotCounts,
    sends_reading: bool,
    /// In this block.
    pilots: usize,
    is_away: bool,
}

struct Network<'a, C> {
    config: &'a Config,
    airtime: Airtime,
    harvester: Harvester,
    controller: Controller,
    channel: C,
    devices: Vec<Device<'a>>,
    heard: Vec<Heard>,
    stale_tones: Vec<(usize, f64)>,
    /// What each device gets of the new and of the stale tones, over its mean gain.
    fresh_w: Vec<f64>,
    stale_w: Vec<f64>,
    rng: SeededRng,
    blocks: u64,
    income_j: f64,
}

impl<'a, C: Channel> Network<'a, C> {
    fn new(config: &'a Config, mut rng: SeededRng) -> Result<Self> {
        let policy = config.policy.name;
        let devices = config.devices.iter().map(|device| &device.simulated).map(|device| Device {
            config: device,
            battery: Battery::new(device),
            mean_gain: mean_gain(config, device.distance_m),
            counts: device.pilot_counts.unwrap_or(config.air.pilot_counts).into(),
            sends_reading: device.fine_reading.unwrap_or(policy.asks_for_fine_readings()),
            pilots: 0,
            is_away: false,
        });
        Ok(Network {
            config,
            airtime: Airtime::new(config)?,
            harvester: Harvester::new(config),
            controller: Controller::with_solver(config, Solver::Tableau),
            channel: C::new(config, &mut rng),
            devices: devices.collect(),
            heard: vec![Heard::Silence; config.devices.len()],
            stale_tones: Vec::new(),
            fresh_w: vec![0.0; config.devices.len()],
            stale_w: vec![0.0; config.devices.len()],
            rng,
            blocks: 0,
            income_j: 0.0,
        })
    }

    fn first_empty(&self) -> Option<usize> {
        self.devices.iter().position(|device| device.battery.is_hibernating())
    }

    fn advance(&mut self) -> Result<()> {
        self.channel.next_block(&mut self.rng);
        self.reply();
        let Network { config, airtime, harvester, channel, rng, .. } = self;
        let tones = &self.controller.allocate(&self.heard)?.tones;
        channel.receive(tones, &mut self.fresh_w, rng);
        if airtime.pilot_s > 0.0 {
            channel.receive(&self.stale_tones, &mut self.stale_w, rng);
            self.stale_tones.clone_from(tones);
        }
        for (index, device) in self.devices.iter_mut().enumerate() {
            let mean_gain = if device.is_away { 0.0 } else { device.mean_gain };
            let output_w = |relative_w: f64| harvester.output_w(mean_gain * relative_w);
            let mut harvested_j = airtime.fresh_s * output_w(self.fresh_w[index]);
            if airtime.pilot_s > 0.0 {
                harvested_j += airtime.pilot_s * output_w(config.power.total_w * channel.band_mean(index))
                    + airtime.stale_s * output_w(self.stale_w[index]);
            }
            let pilots_j = device.pilots as f64 * config.air.pilot_w * airtime.reply_s;
            let spent_j = device.battery.draw_load_j(config.air.block_s, rng) + pilots_j;
            let room_j = device.config.capacity_j - device.battery.energy_j() + spent_j;
            self.income_j += harvested_j.min(room_j) - pilots_j;
            device.battery.settle(harvested_j, spent_j);
        }
        self.blocks += 1;
        Ok(())
    }

    fn reply(&mut self) {
        let air = &self.config.air;
        let now_s = self.blocks as f64 * air.block_s;
        let asked = self.config.policy.name.asks_for_reports();
        for (index, (device, heard)) in self.devices.iter_mut().zip(&mut self.heard).enumerate() {
            let charge = device.battery.charge();
            let level = Level::of_charge(charge);
            device.is_away = device.config.away_s.iter().any(|&[from, until]| (from..until).contains(&now_s));
            let answers = asked && !device.is_away && !device.battery.is_hibernating();
            let count = if answers { device.counts.of(level) } else { 0 };
            device.pilots = count.min(air.subchannels);
            if count == 0 {
                *heard = Heard::Silence;
            } else if count != PilotCounts::from(air.pilot_counts).of(level) {
                *heard = Heard::Miscount { count };
            } else if !matches!(heard, Heard::Report(_)) {
                *heard = Heard::Report(Report {
                    device: index,
                    level,
                    subchannels: Vec::new(),
                    gains: Vec::new(),
                    reading: None,
                });
            }
            if let Heard::Report(report) = heard {
                report.level = level;
                report.reading = device.sends_reading.then(|| Level::reading_of_charge(charge));
                self.channel.report(report, device.pilots, device.mean_gain, &mut self.rng);
            }
        }
    }
}
