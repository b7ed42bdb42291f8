//! Every battery since the start of the run, for the page's charts.

use std::sync::Arc;

use serde_json::{Value, json};

use super::Observation;
use super::battery::{BatteryBin, BatterySeries};
use super::status::{follow_names, rearrange};
use super::timeline::{Merge, Timeline};
use crate::config::Config;

/// About one for each pixel of a chart.
const BINS: usize = 240;

#[derive(Clone)]
pub(super) struct ChargeHistory {
    /// The config whose devices the bins hold.
    config: Option<Arc<Config>>,
    timeline: Timeline<Vec<BatteryBin>>,
}

impl Default for ChargeHistory {
    fn default() -> ChargeHistory {
        ChargeHistory { config: None, timeline: Timeline::new(BINS) }
    }
}

impl ChargeHistory {
    pub fn add(&mut self, observation: &Observation) {
        let config = &observation.block.config;
        if let Some(old) = self.config.replace(config.clone()).filter(|old| !Arc::ptr_eq(old, config)) {
            let places = follow_names(&old, config);
            self.timeline.values_mut().for_each(|bins| rearrange(bins, &places));
        }
        let time_s = observation.block.time_s();
        let bins = self.timeline.at(time_s..time_s + config.air.block_s);
        bins.resize(config.devices.len(), BatteryBin::default());
        for (device, bin) in bins.iter_mut().enumerate() {
            bin.merge(&(&observation.battery(device)).into());
        }
    }

    pub fn json(&self) -> Value {
        let names = self.config.as_ref().map(|config| config.device_names()).unwrap_or_default();
        let series =
            |device| BatterySeries::new(self.timeline.bins().iter().map(move |bin| bin.value[device]));
        let batteries: Vec<_> = (0..names.len()).map(series).collect();
        json!({ "spans_s": self.timeline.spans_s(), "names": names, "batteries": batteries })
    }
}
