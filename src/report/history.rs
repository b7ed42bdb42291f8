//! Adds up the steps of one or more runs. Its size does not depend on their length.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::image;
use super::step::{DeviceStep, Step};
use crate::error::{Error, Result};
use crate::telemetry::battery::{BatteryBin, BatterySeries, BatteryTracker, Extremes, need_ranks};
use crate::telemetry::timeline::{Merge, Timeline};
use crate::text::excerpt;

/// The bins of all devices together, and the range of each one's.
const DEVICE_BINS: usize = 24_000;
const FEWEST_BINS: usize = 100;
pub(super) const MOST_BINS: usize = 800;
/// Neighbouring subchannels share a row of the allocation where there are more than this.
const MAX_ROWS: usize = 128;
/// The allocation's scale ends at this quantile of the cells with power, so that one short bin does not darken it.
const TOP_QUANTILE: f64 = 0.999;
/// Of all runs together.
const MAX_DEVICES: usize = 1024;
/// The most policies, and kinds of fault, that are told apart. wptd itself has far fewer.
const MAX_KINDS: usize = 64;
/// The keys of [`DeviceBin::powers_w`] in the page's data.
const POWERS: [&str; 4] = ["dc_harvest_w", "load_w", "expected_dc_w", "rf_w"];

pub struct History {
    timeline: Timeline<RunBin>,
    devices: Vec<Device>,
    /// The last step's names, and the place of each in `devices`.
    names: Vec<String>,
    places: Vec<usize>,
    policies: Vec<String>,
    fault_kinds: Vec<String>,
    subchannels: usize,
    /// Subchannels in a row of the allocation: a power of two.
    row_width: usize,
    blocks: u64,
    runs: u64,
    /// What is added to the current run's clock, so that it follows the run before.
    offset_s: f64,
    end_s: f64,
    /// Sentences for the reader: what was assumed, or left out.
    pub notes: Vec<String>,
}

struct Device {
    name: String,
    battery: BatteryTracker,
    last_seen_s: f64,
}

#[derive(Default)]
struct RunBin {
    starts_run: bool,
    time_s: f64,
    /// The energy sent in each row of subchannels.
    sent_j: Vec<Sum>,
    power_w: Extremes,
    devices: Vec<DeviceBin>,
    /// By the place of their kind in [`History::fault_kinds`].
    faults: Vec<Sum>,
}

#[derive(Clone, Copy, Default)]
struct DeviceBin {
    battery: BatteryBin,
    powers_w: [Mean; POWERS.len()],
}

#[derive(Clone, Copy, Default)]
struct Sum(f64);

/// A mean over the time in which a value was known.
#[derive(Clone, Copy, Default)]
struct Mean {
    integral: f64,
    time_s: f64,
}

impl Merge for Sum {
    fn merge(&mut self, later: &Sum) {
        self.0 += later.0;
    }
}

impl Merge for Mean {
    fn merge(&mut self, later: &Mean) {
        self.integral += later.integral;
        self.time_s += later.time_s;
    }
}

impl Merge for DeviceBin {
    fn merge(&mut self, later: &DeviceBin) {
        self.battery.merge(&later.battery);
        self.powers_w.iter_mut().zip(&later.powers_w).for_each(|(mean, later)| mean.merge(later));
    }
}

impl Merge for RunBin {
    fn merge(&mut self, later: &RunBin) {
        self.starts_run |= later.starts_run;
        self.time_s += later.time_s;
        self.sent_j.merge(&later.sent_j);
        self.power_w.merge(&later.power_w);
        self.devices.merge(&later.devices);
        self.faults.merge(&later.faults);
    }
}

impl Mean {
    fn value(self) -> Option<f64> {
        (self.time_s > 0.0).then(|| self.integral / self.time_s)
    }
}

impl DeviceBin {
    fn new(step: &DeviceStep, time_s: f64) -> DeviceBin {
        let mean = |power_w: f64| Mean { integral: power_w * time_s, time_s };
        let powers_w = [step.dc_harvest_w, step.load_w, step.expected_dc_w, step.rf_w];
        DeviceBin {
            battery: (&step.battery).into(),
            powers_w: powers_w.map(|power_w| power_w.map(mean).unwrap_or_default()),
        }
    }
}

impl Default for History {
    fn default() -> History {
        History {
            timeline: Timeline::new(MOST_BINS),
            devices: Vec::new(),
            names: Vec::new(),
            places: Vec::new(),
            policies: Vec::new(),
            fault_kinds: Vec::new(),
            subchannels: 0,
            row_width: 1,
            blocks: 0,
            runs: 0,
            offset_s: 0.0,
            end_s: 0.0,
            notes: Vec::new(),
        }
    }
}

impl History {
    pub(super) fn add(&mut self, step: Step) -> Result<()> {
        self.follow_devices(&step.names)?;
        self.fit_subchannels(step.power_w.len());
        let starts_run = step.starts_run && self.runs > 0;
        if starts_run {
            self.offset_s = self.end_s - step.span_s.start;
            self.places.iter().for_each(|&place| self.devices[place].battery.restart());
        }
        self.runs += u64::from(starts_run || self.runs == 0);
        self.blocks = self.blocks.saturating_add(step.blocks);
        if let Some(policy) = &step.policy {
            place_of(&mut self.policies, policy);
        }
        let time_s = step.span_s.end - step.span_s.start;
        self.end_s = step.span_s.end + self.offset_s;
        let bin = self.timeline.at(step.span_s.start + self.offset_s..self.end_s);
        bin.starts_run |= starts_run;
        bin.time_s += time_s;
        for (row, part) in step.power_w.chunks(self.row_width).enumerate() {
            grown(&mut bin.sent_j, row).0 += time_s * part.iter().sum::<f64>();
        }
        bin.power_w.merge(&Extremes::of((time_s > 0.0).then(|| step.power_w.iter().sum())));
        for (&place, device) in self.places.iter().zip(&step.devices) {
            grown(&mut bin.devices, place).merge(&DeviceBin::new(device, time_s));
            self.devices[place].battery.add(step.read_s + self.offset_s, &device.battery);
            self.devices[place].last_seen_s = self.end_s;
        }
        for (kind, count) in step.faults.iter().filter(|(_, count)| *count > 0) {
            grown(&mut bin.faults, place_of(&mut self.fault_kinds, kind)).0 += *count as f64;
        }
        Ok(())
    }

    /// A device is known by its name, through reloads and from run to run.
    fn follow_devices(&mut self, names: &[String]) -> Result<()> {
        if names == self.names {
            return Ok(());
        }
        self.places.clear();
        for name in names {
            let place =
                self.devices.iter().position(|device| device.name == *name).unwrap_or(self.devices.len());
            if self.places.contains(&place) {
                let name = excerpt(name);
                return Err(Error::Input(format!("two devices are named \"{name}\"; rename one of them")));
            } else if place == MAX_DEVICES {
                return Err(Error::Input(format!(
                    "the runs have over {MAX_DEVICES} devices in all; make a report of fewer runs"
                )));
            } else if place == self.devices.len() {
                self.devices.push(Device {
                    name: name.clone(),
                    battery: Default::default(),
                    last_seen_s: 0.0,
                });
            } else if !self.names.contains(name) {
                self.devices[place].battery.restart();
            }
            self.places.push(place);
        }
        self.names = names.into();
        self.timeline.set_limit((DEVICE_BINS / self.devices.len().max(1)).clamp(FEWEST_BINS, MOST_BINS));
        Ok(())
    }

    fn fit_subchannels(&mut self, subchannels: usize) {
        self.subchannels = self.subchannels.max(subchannels);
        while self.subchannels > MAX_ROWS * self.row_width {
            self.row_width *= 2;
            for bin in self.timeline.values_mut() {
                bin.sent_j =
                    bin.sent_j.chunks(2).map(|pair| Sum(pair.iter().map(|sum| sum.0).sum())).collect();
            }
        }
    }

    pub(super) fn runs(&self) -> u64 {
        self.runs
    }

    /// What it holds, in a few words.
    pub fn gist(&self) -> String {
        format!("{} blocks of {} devices", self.blocks, self.devices.len())
    }

    /// The page's data, as `web/report/types.js` describes it.
    pub(super) fn json(&self) -> Value {
        let bins = || self.timeline.bins().iter().map(|bin| &bin.value);
        let ranks = need_ranks(self.devices.iter().map(|device| &device.battery));
        let counts = |kind: usize| {
            let counts = bins().map(|bin| bin.faults.get(kind).map_or(0, |sum| sum.0 as u64)).enumerate();
            counts.filter(|&(_, count)| count > 0).collect::<Vec<_>>()
        };
        let faults = self.fault_kinds.iter().enumerate().map(|(place, kind)| (kind, counts(place)));
        json!({
            "notes": self.notes,
            "blocks": self.blocks,
            "runs": self.runs,
            "policies": self.policies,
            "spans_s": self.timeline.spans_s(),
            "run_starts": Vec::from_iter(bins().enumerate().filter(|(_, bin)| bin.starts_run).map(|(at, _)| at)),
            "allocation": self.allocation(),
            "power_w": Vec::from_iter(bins().map(|bin| bin.power_w.0.map(|ends| ends.map(|w| short(w.into()))))),
            "devices": Vec::from_iter(ranks.into_iter().enumerate().map(|(place, rank)| self.device(place, rank))),
            "faults": faults.collect::<BTreeMap<_, _>>(),
        })
    }

    fn allocation(&self) -> Value {
        let rows = self.subchannels.div_ceil(self.row_width);
        let means_w = Vec::from_iter(self.timeline.bins().iter().map(|bin| {
            let RunBin { sent_j, time_s, .. } = &bin.value;
            let mean =
                |row| Mean { integral: sent_j.get(row).map_or(0.0, |sum: &Sum| sum.0), time_s: *time_s };
            Vec::from_iter((0..rows).map(|row| mean(row).value().unwrap_or(0.0)))
        }));
        let mut used_w = Vec::from_iter(means_w.iter().flatten().copied().filter(|&power_w| power_w > 0.0));
        used_w.sort_by(f64::total_cmp);
        let usual_w = used_w.get((TOP_QUANTILE * used_w.len() as f64) as usize).copied().unwrap_or(0.0);
        // The top of the scale is at least twice an even spread, so that such a spread does not glare.
        let least_top_w = |column: &Vec<f64>| 2.0 * column.iter().sum::<f64>() / rows.max(1) as f64;
        let top_w = means_w.iter().map(least_top_w).fold(usual_w, f64::max);
        let columns =
            means_w.iter().map(|column| image::column(column.iter().map(|power_w| power_w / top_w)));
        json!({ "subchannels": self.subchannels, "width": self.row_width, "top_w": top_w, "columns": Vec::from_iter(columns) })
    }

    fn device(&self, place: usize, need_rank: usize) -> Value {
        let Device { name, battery, last_seen_s } = &self.devices[place];
        let bins =
            self.timeline.bins().iter().map(|bin| bin.value.devices.get(place).copied().unwrap_or_default());
        let powers = POWERS.into_iter().enumerate().filter_map(|(kind, key)| {
            let (means, mut whole) = (bins.clone().map(|bin| bin.powers_w[kind]), Mean::default());
            means.clone().for_each(|mean| whole.merge(&mean));
            let series = Vec::from_iter(means.map(|mean| mean.value().map(short)));
            Some((key, json!({ "mean": whole.value()?, "series": series })))
        });
        let latest = battery.latest();
        json!({
            "name": name,
            "level": latest.level.map(|level| level.name()),
            "charge": latest.charge,
            "battery": battery.outlook(),
            "simulated_charge": latest.truth.map(|truth| truth.charge),
            "simulated_battery": battery.simulated_outlook(),
            "need_rank": need_rank,
            "left_s": (*last_seen_s < self.end_s).then_some(last_seen_s),
            "powers": powers.collect::<BTreeMap<_, _>>(),
            "series": BatterySeries::new(bins.map(|bin| bin.battery)),
        })
    }
}

/// The item at `index`, after the list has been made long enough for it.
fn grown<T: Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    items.resize_with(items.len().max(index + 1), T::default);
    &mut items[index]
}

/// Adds `kind` if it is new. Those past the limit share one place.
fn place_of(kinds: &mut Vec<String>, kind: &str) -> usize {
    let kind = excerpt(kind);
    kinds.iter().position(|known| *known == kind).unwrap_or_else(|| {
        if kinds.len() <= MAX_KINDS {
            kinds.push(if kinds.len() < MAX_KINDS { kind } else { "others".into() });
        }
        kinds.len() - 1
    })
}

/// Three significant digits, which keep the page small.
fn short(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}
