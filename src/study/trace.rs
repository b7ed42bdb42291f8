//! The trace of one simulated run: its batteries and mean powers over time, as JSON lines.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde::Serialize;

use super::network::NetworkModel;
use crate::config::Config;
use crate::telemetry::Destination;
use crate::units::whole_nanoseconds;

const VERSION: u32 = 1;

pub struct Trace {
    output: BufWriter<File>,
    /// Whether the output is a file that has yet to be emptied.
    is_outdated: bool,
    /// Lines that wait for a block to succeed, so that a failed start keeps an older trace.
    waiting: Vec<u8>,
    every_blocks: u64,
    block_s: f64,
    blocks: u64,
    /// The next line. Until it is written, its watts are sums over its blocks.
    line: Line,
    /// What each device had harvested by the last block.
    harvested_j: Vec<f64>,
}

#[derive(Serialize)]
struct Line {
    trace: u32,
    block: u64,
    blocks: u64,
    time_s: f64,
    policy: &'static str,
    names: Vec<String>,
    power_w: Vec<f64>,
    devices: Vec<Device>,
}

#[derive(Clone, Default, Serialize)]
struct Device {
    charge: f64,
    capacity_j: f64,
    dc_harvest_w: f64,
    load_w: f64,
    /// At the end of any of the line's blocks.
    hibernating: bool,
}

impl Trace {
    /// `-` is standard output.
    pub fn open(path: &Path, config: &Config, every_blocks: u64) -> io::Result<Trace> {
        let destination = Destination::new(path);
        let (output, waiting) = (BufWriter::new(destination.open()?), Vec::new());
        let is_outdated = destination != Destination::Stdout && path.is_file();
        let line = Line {
            trace: VERSION,
            block: 0,
            blocks: 0,
            time_s: 0.0,
            policy: config.policy.label(),
            names: config.device_names(),
            power_w: vec![0.0; config.air.subchannels],
            devices: vec![Device::default(); config.devices.len()],
        };
        let harvested_j = vec![0.0; config.devices.len()];
        Ok(Trace {
            output,
            is_outdated,
            waiting,
            every_blocks,
            block_s: config.air.block_s,
            blocks: 0,
            line,
            harvested_j,
        })
    }

    /// Takes in the state before the first block.
    pub(super) fn start(&mut self, network: &impl NetworkModel) -> io::Result<()> {
        self.add_devices(network);
        self.end_line()
    }

    /// Takes in the block that `network` has just run.
    pub(super) fn add(&mut self, network: &impl NetworkModel) -> io::Result<()> {
        (self.line.block, self.line.blocks) = (self.blocks, self.line.blocks + 1);
        self.blocks += 1;
        self.line.power_w.iter_mut().zip(network.power_w()).for_each(|(sum_w, power_w)| *sum_w += power_w);
        self.add_devices(network);
        if self.line.blocks == self.every_blocks {
            self.end_line()?;
        }
        self.write()
    }

    /// Writes the blocks that no line covers yet.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        if self.line.blocks > 0 {
            self.end_line()?;
        }
        self.write()?;
        self.output.flush()
    }

    fn add_devices(&mut self, network: &impl NetworkModel) {
        let devices = self.line.devices.iter_mut().zip(&mut self.harvested_j);
        for ((device, harvested_j), (battery, books)) in devices.zip(network.devices()) {
            (device.charge, device.capacity_j) = (battery.charge(), battery.capacity_j());
            let before_j = std::mem::replace(harvested_j, books.harvested_j);
            device.dc_harvest_w += (books.harvested_j - before_j) / self.block_s;
            device.load_w += battery.last_spent_j() / self.block_s;
            device.hibernating |= battery.is_hibernating();
        }
    }

    fn write(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.is_outdated) {
            self.output.get_ref().set_len(0)?;
        }
        self.output.write_all(&std::mem::take(&mut self.waiting))
    }

    fn end_line(&mut self) -> io::Result<()> {
        let line = &mut self.line;
        line.time_s = whole_nanoseconds(self.blocks as f64 * self.block_s);
        let of_devices =
            line.devices.iter_mut().flat_map(|device| [&mut device.dc_harvest_w, &mut device.load_w]);
        let blocks = line.blocks.max(1) as f64;
        line.power_w.iter_mut().chain(of_devices).for_each(|sum_w| *sum_w /= blocks);
        serde_json::to_writer(&mut self.waiting, line)?;
        line.blocks = 0;
        line.power_w.fill(0.0);
        line.devices.fill(Device::default());
        self.waiting.write_all(b"\n")
    }
}
