//! The energy that a device has had: RF and DC as the node estimates them, and DC as the simulator knows it.

use super::Observation;
use super::battery::RecentRate;
use crate::pipeline::DecidedBlock;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Harvest {
    /// At its antenna.
    pub rf_j: f64,
    /// From the assumed harvester, if time is shared.
    pub expected_dc_j: Option<f64>,
    pub simulated_dc_j: Option<f64>,
    pub simulated_dc: RecentRate,
    pub simulated_load: RecentRate,
}

impl Harvest {
    pub fn add(&mut self, observation: &Observation, device: usize) {
        let DecidedBlock { uplink, decision, config, sent_share, .. } = &*observation.block;
        let (view, block_s) = (&decision.devices[device], config.air.block_s);
        let powered_s = block_s - uplink.power_start as f64 / config.radio.sample_rate_hz;
        let energy_j = |power_w: Option<f64>| power_w.unwrap_or(0.0) * sent_share * powered_s;
        self.rf_j += energy_j(view.harvest_w);
        if decision.slots.is_some() {
            *self.expected_dc_j.get_or_insert(0.0) += energy_j(view.dc_w);
        }
        let Some(truth) = observation.truth.as_ref().and_then(|truth| truth.devices.get(device)) else {
            return;
        };
        *self.simulated_dc_j.get_or_insert(0.0) += truth.harvested_j;
        // With pilots, a block tells of the time before it, and the first has none.
        if uplink.block > 0 || config.has_meters() {
            self.simulated_dc.add(truth.harvested_j, block_s);
            self.simulated_load.add(truth.load_j, block_s);
        }
    }
}
