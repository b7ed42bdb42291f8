//! One run of a network, from its first block to its first outage.

use std::borrow::Cow;
use std::io;

use super::SECONDS_PER_HOUR;
use super::channel::{ChannelSampler, Direct, Full};
use super::meter_network::MeterNetwork;
use super::pilot_network::PilotNetwork;
use super::trace::Trace;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::policy_command::PolicyCommand;
use crate::world::SeededRng;
use crate::world::battery::{Battery, EnergyBooks};

/// A node and its devices, block by block.
pub trait NetworkModel {
    fn advance(&mut self);

    /// The mean power of each subchannel in the last block.
    fn power_w(&self) -> Vec<f64>;

    fn devices(&self) -> impl Iterator<Item = (&Battery, &EnergyBooks)>;
}

/// How one run went.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// The first device to run empty. `None` if the run reached the horizon.
    pub first_empty: Option<usize>,
    /// The time to the first outage, or to the horizon.
    pub elapsed_h: f64,
    /// What all batteries held by then.
    pub residual_j: f64,
    /// Each device's books, up to the same time.
    pub energy: Vec<EnergyBooks>,
    /// The share of `study.after_outage_h` for which each device hibernated.
    pub outage_shares: Option<Vec<f64>>,
    pub blocks: u64,
}

pub fn run(config: &Config, rng: SeededRng) -> Result<Outcome> {
    run_traced(config, rng, None)
}

/// Any policy command gets a process of its own for the run.
pub fn run_traced(config: &Config, rng: SeededRng, trace: Option<Trace>) -> Result<Outcome> {
    config.refuse_antennas_with_pilots()?;
    let mut config = Cow::Borrowed(config);
    if let Some(command) = &config.policy.command {
        config.to_mut().policy.command = Some(command.for_new_run());
    }
    let config = &*config;
    if config.has_meters() {
        live(config, MeterNetwork::new(config, rng)?, trace)
    } else if Direct::applies_to(config) {
        live(config, PilotNetwork::<Direct>::new(config, rng)?, trace)
    } else {
        live(config, PilotNetwork::<Full>::new(config, rng)?, trace)
    }
}

/// A run under pilot feedback, on the channel sampler `C`.
pub fn run_on<C: ChannelSampler>(config: &Config, rng: SeededRng) -> Result<Outcome> {
    live(config, PilotNetwork::<C>::new(config, rng)?, None)
}

fn first_empty(network: &impl NetworkModel) -> Option<usize> {
    network.devices().position(|(battery, _)| battery.is_hibernating())
}

fn advance(config: &Config, network: &mut impl NetworkModel, trace: &mut Option<Trace>) -> Result<()> {
    network.advance();
    config.policy.command.as_ref().map_or(Ok(()), PolicyCommand::check)?;
    write(trace, |trace| trace.add(network))
}

fn write(trace: &mut Option<Trace>, step: impl FnOnce(&mut Trace) -> io::Result<()>) -> Result<()> {
    match trace.as_mut().map(step) {
        // The reader has left, as `head` does once it has enough.
        Some(Err(error)) if error.kind() == io::ErrorKind::BrokenPipe => *trace = None,
        Some(Err(error)) => return Err(Error::Runtime(format!("cannot write the --trace file: {error}"))),
        _ => {}
    }
    Ok(())
}

fn live(config: &Config, mut network: impl NetworkModel, mut trace: Option<Trace>) -> Result<Outcome> {
    write(&mut trace, |trace| trace.start(&network))?;
    let blocks_in = |hours: f64| (hours * SECONDS_PER_HOUR / config.air.block_s - 1e-6).ceil() as u64;
    let (horizon, mut blocks) = (blocks_in(config.study.horizon_h), 0);
    while blocks < horizon && first_empty(&network).is_none() {
        advance(config, &mut network, &mut trace)?;
        blocks += 1;
    }
    write(&mut trace, Trace::flush)?;
    let mut outcome = Outcome {
        first_empty: first_empty(&network),
        elapsed_h: blocks as f64 * config.air.block_s / SECONDS_PER_HOUR,
        residual_j: network.devices().map(|(battery, _)| battery.energy_j()).sum(),
        energy: network.devices().map(|(_, books)| *books).collect(),
        outage_shares: None,
        blocks,
    };
    let after = blocks_in(config.study.after_outage_h);
    if outcome.first_empty.is_some() && after > 0 {
        let mut asleep = vec![0u64; config.devices.len()];
        for _ in 0..after {
            for (blocks, (battery, _)) in asleep.iter_mut().zip(network.devices()) {
                *blocks += u64::from(battery.is_hibernating());
            }
            advance(config, &mut network, &mut trace)?;
        }
        outcome.outage_shares = Some(asleep.iter().map(|&blocks| blocks as f64 / after as f64).collect());
        outcome.blocks += after;
    }
    write(&mut trace, Trace::flush)?;
    Ok(outcome)
}
