//! The block-level model under pilot feedback: the daemon's controller, fed with reports of drawn gains.

use std::time::Duration;

use wptd_control::{BatteryLevel, Controller, Harvester, PilotCounts, Plan, Report, SlotResult, Solver};

use super::airtime::Airtime;
use super::channel::ChannelSampler;
use super::network::NetworkModel;
use crate::config::{Config, Simulated};
use crate::error::Result;
use crate::world::SeededRng;
use crate::world::battery::{Battery, EnergyBooks};
use crate::world::propagation::mean_gain;

/// What a device sends at one level.
struct ReplyCost {
    count: usize,
    /// The count, as far as the band has room for it.
    pilots: usize,
    cost_j: f64,
    is_miscount: bool,
}

struct BlockDevice<'a> {
    config: &'a Simulated,
    battery: Battery,
    harvester: Harvester,
    books: EnergyBooks,
    mean_gain: f64,
    replies: [ReplyCost; BatteryLevel::ALL.len()],
    sends_reading: bool,
    /// In this block: the cost of its reply, and its mean gain, which is zero while it is away.
    reply_j: f64,
    gain: f64,
}

impl<'a> BlockDevice<'a> {
    fn new(config: &'a Config, airtime: &Airtime, index: usize) -> BlockDevice<'a> {
        let device = &config.devices[index].simulated;
        let (air, counts) = (&config.air, device.counts(config));
        let reply = |level| {
            let count = if config.policy.asks_for_reports() { counts.of(level) } else { 0 };
            let pilots = count.min(air.subchannels);
            let is_miscount = count != PilotCounts::from(air.pilot_counts).of(level);
            let cost_j = pilots as f64 * air.pilot_w * airtime.reply_s + device.report_j;
            ReplyCost { count, pilots, cost_j, is_miscount }
        };
        BlockDevice {
            config: device,
            battery: Battery::new(device),
            harvester: config.simulated_harvester(index),
            books: EnergyBooks::default(),
            mean_gain: mean_gain(config, index),
            replies: BatteryLevel::ALL.map(reply),
            sends_reading: device.sends_reading(config),
            reply_j: 0.0,
            gain: 0.0,
        }
    }
}

pub(super) struct PilotNetwork<'a, C> {
    config: &'a Config,
    airtime: Airtime,
    controller: Controller,
    channel: C,
    devices: Vec<BlockDevice<'a>>,
    uplink: Vec<SlotResult>,
    /// The previous block's plan, which stays on the air until the new one arrives.
    stale_plan: Plan,
    /// What each device receives of one slot, over its mean gain.
    received_w: Vec<f64>,
    harvested_j: Vec<f64>,
    rng: SeededRng,
    blocks: u64,
    block: Duration,
    now: Duration,
}

impl<'a, C: ChannelSampler> PilotNetwork<'a, C> {
    pub fn new(config: &'a Config, mut rng: SeededRng) -> Result<Self> {
        let (airtime, zeros) = (Airtime::new(config)?, vec![0.0; config.devices.len()]);
        let mut settings = config.controller_settings();
        settings.solver = Solver::Simplex;
        Ok(PilotNetwork {
            config,
            airtime,
            controller: Controller::new(settings, config.build_policy()),
            channel: C::new(config, &mut rng)?,
            devices: (0..config.devices.len())
                .map(|index| BlockDevice::new(config, &airtime, index))
                .collect(),
            uplink: vec![SlotResult::Silence; config.devices.len()],
            stale_plan: Plan::default(),
            received_w: zeros.clone(),
            harvested_j: zeros,
            rng,
            blocks: 0,
            block: config.block_duration(),
            now: Duration::ZERO,
        })
    }

    fn reply(&mut self) {
        let now_s = self.blocks as f64 * self.config.air.block_s;
        for (index, (device, uplink)) in self.devices.iter_mut().zip(&mut self.uplink).enumerate() {
            let charge = device.battery.charge();
            let (level, is_away) = (BatteryLevel::of_charge(charge), device.config.is_away(now_s));
            let reply = &device.replies[level as usize];
            device.gain = if is_away { 0.0 } else { device.mean_gain };
            if is_away || device.battery.is_hibernating() || reply.count == 0 {
                (*uplink, device.reply_j) = (SlotResult::Silence, 0.0);
                continue;
            }
            device.reply_j = reply.cost_j;
            if reply.is_miscount {
                *uplink = SlotResult::Miscount { count: reply.count };
            } else if !matches!(uplink, SlotResult::Report(_)) {
                *uplink = SlotResult::Report(Report::new(index, level, &[]));
            }
            if let SlotResult::Report(report) = uplink {
                report.level = level;
                if device.sends_reading {
                    report.reading = Some(BatteryLevel::reading_of_charge(charge));
                }
                self.channel.report(report, reply.pilots, device.mean_gain, &mut self.rng);
            }
        }
    }

    fn harvest(&mut self) {
        let PilotNetwork { config, airtime, channel, devices, received_w, harvested_j, rng, .. } = self;
        self.now += self.block;
        let plan = self.controller.step(self.now, &self.uplink);
        harvested_j.fill(0.0);
        let mut send = |plan: &Plan, duration_s: f64| {
            for slot in &plan.slots {
                channel.receive(&slot.tones, received_w, rng);
                for ((harvested_j, device), received_w) in
                    harvested_j.iter_mut().zip(&*devices).zip(&*received_w)
                {
                    *harvested_j +=
                        slot.share * duration_s * device.harvester.output_w(device.gain * received_w);
                }
            }
        };
        send(plan, airtime.fresh_s);
        if airtime.pilot_s > 0.0 {
            send(&self.stale_plan, airtime.stale_s);
            self.stale_plan.clone_from(plan);
            for (index, (harvested_j, device)) in harvested_j.iter_mut().zip(&*devices).enumerate() {
                let pilot_w = device.gain * config.power.total_w * channel.band_mean(index);
                *harvested_j += airtime.pilot_s * device.harvester.output_w(pilot_w);
            }
        }
    }

    fn settle(&mut self) {
        for (device, &harvested_j) in self.devices.iter_mut().zip(&self.harvested_j) {
            let load_j = device.battery.draw_load_j(self.config.air.block_s, &mut self.rng);
            device.books.settle(&mut device.battery, harvested_j, load_j, device.reply_j);
        }
    }
}

impl<C: ChannelSampler> NetworkModel for PilotNetwork<'_, C> {
    fn advance(&mut self) {
        self.channel.next_block(&mut self.rng);
        self.reply();
        self.harvest();
        self.settle();
        self.blocks += 1;
    }

    fn power_w(&self) -> Vec<f64> {
        self.controller.decision().power_w
    }

    fn devices(&self) -> impl Iterator<Item = (&Battery, &EnergyBooks)> {
        self.devices.iter().map(|device| (&device.battery, &device.books))
    }
}
