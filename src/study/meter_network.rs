//! The block-level model under meter feedback: the daemon's node and the virtual radio's devices, with the power at
//! each antenna worked out from the slots instead of from samples.

use wptd_control::Plan;
use wptd_meter::{Block, MeterNode};

use super::network::NetworkModel;
use crate::config::Config;
use crate::error::Result;
use crate::world::SeededRng;
use crate::world::battery::{Battery, EnergyBooks};
use crate::world::meters::{MeterWorld, Stretch};

pub struct MeterNetwork {
    pub node: MeterNode,
    pub world: MeterWorld,
    block_s: f64,
    subchannels: usize,
    last_plan: Plan,
}

impl MeterNetwork {
    pub fn new(config: &Config, rng: SeededRng) -> Result<MeterNetwork> {
        Ok(MeterNetwork {
            node: MeterNode::new(config.meter_settings(0.0), config.build_policy()),
            world: MeterWorld::new(config, rng)?,
            block_s: config.air.block_s,
            subchannels: config.air.subchannels,
            last_plan: Plan::default(),
        })
    }

    /// Lets one block pass, and returns what was sent in it.
    pub fn step(&mut self) -> Block {
        while let Some((arrival_s, message)) = self.world.next_message() {
            if let Ok(Some(answer)) = self.node.receive(arrival_s, message) {
                self.world.answer(arrival_s, &answer);
            }
        }
        let block = self.node.next_block();
        self.world.run_block(|response, power| {
            let mut until_s = 0.0;
            for slot in &block.plan.slots {
                until_s += slot.share * self.block_s;
                let power_w = slot
                    .tones
                    .iter()
                    .map(|tone| tone.power_w * response.gain(tone.subchannel, &slot.beam))
                    .sum();
                power.push(Stretch { until_s, power_w });
            }
        });
        block
    }
}

impl NetworkModel for MeterNetwork {
    fn advance(&mut self) {
        self.last_plan = self.step().plan;
    }

    fn power_w(&self) -> Vec<f64> {
        self.last_plan.power_w(self.subchannels)
    }

    fn devices(&self) -> impl Iterator<Item = (&Battery, &EnergyBooks)> {
        self.world.devices().iter().map(|device| (&device.battery, &device.books))
    }
}
