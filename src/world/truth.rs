//! What really happened in a block, for records and tests. The controller never sees it.

use wptd_control::Report;

use super::battery::Battery;

#[derive(Clone, Debug)]
pub struct Truth {
    /// The block whose start is nearest to the pilot, where block 0 starts at sample 0.
    pub block: u64,
    /// The transmit time of the pilot's first sample. With meters, that of the block's.
    pub pilot_start: u64,
    pub devices: Vec<DeviceTruth>,
}

#[derive(Clone, Debug)]
pub struct DeviceTruth {
    /// When the pilot arrived. With meters, at the block's end.
    pub charge: f64,
    pub hibernating: bool,
    pub capacity_j: f64,
    /// The DC energy since the pilot before. With meters, in the block.
    pub harvested_j: f64,
    /// What the load and the reports took in the same time.
    pub load_j: f64,
    /// Every subchannel's, in this block. With meters there are none, and no report.
    pub gains: Vec<f64>,
    /// What the device sent, with the true gains.
    pub report: Option<Report>,
}

impl DeviceTruth {
    /// Without gains or a report.
    pub fn new(battery: &Battery, harvested_j: f64) -> DeviceTruth {
        DeviceTruth {
            charge: battery.charge(),
            hibernating: battery.is_hibernating(),
            capacity_j: battery.capacity_j(),
            harvested_j,
            load_j: battery.last_spent_j(),
            gains: Vec::new(),
            report: None,
        }
    }
}

impl Truth {
    pub fn reports(&self) -> Vec<Report> {
        self.devices.iter().filter_map(|device| device.report.clone()).collect()
    }
}
