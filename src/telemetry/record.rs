//! The block record: one line of `--jsonl`. It holds no wall-clock time, so a seed fixes every byte.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Serialize;
use wptd_dsp::BatteryLevel;

use super::Observation;
use super::meters::best_subchannel;
use super::status::slot_name;
use crate::policy_command::PolicyFault;
use crate::slots::SlotRecord;
use wptd_control::{DeviceView, Report, SlotResult};

const FORMAT_VERSION: u32 = 1;

#[derive(Serialize)]
pub(super) struct Record<'a> {
    block: u64,
    reports: Vec<ReportRecord<'a>>,
    power_w: &'a [f64],
    /// These two are there only under time sharing.
    #[serde(skip_serializing_if = "Option::is_none")]
    slots: Option<Vec<SlotRecord>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expected: Option<Vec<ExpectedRecord>>,
    /// These two are there only with meters.
    #[serde(skip_serializing_if = "Option::is_none")]
    sweep: Option<bool>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    events: Vec<EventRecord>,
    #[serde(skip_serializing_if = "Option::is_none")]
    truth: Option<Vec<ReportRecord<'a>>>,
    missing: Vec<MissingRecord>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sent_share: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    simulated: Option<Vec<SimulatedRecord>>,
    time_s: f64,
    policy: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    policy_fault: Option<&'static str>,
    /// In every record, so that any part of a file can be read alone.
    names: Vec<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    faults: &'a BTreeMap<&'static str, u64>,
    version: u32,
}

#[derive(Serialize)]
struct ReportRecord<'a> {
    device: usize,
    level: &'static str,
    subchannels: Cow<'a, [usize]>,
    gains: Cow<'a, [f64]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    charge: Option<f64>,
}

/// A device without a valid report.
#[derive(Serialize)]
struct MissingRecord {
    device: usize,
    slot: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<usize>,
    state: &'static str,
    /// The level that the controller assumes.
    level: Option<&'static str>,
}

/// What the controller expects of the plan for one device.
#[derive(Serialize)]
struct ExpectedRecord {
    dc_w: Option<f64>,
    out_of_reach: bool,
    /// With meters: whether the device's gains and watts lack a scale.
    #[serde(skip_serializing_if = "Option::is_none")]
    relative: Option<bool>,
}

#[derive(Serialize)]
struct EventRecord {
    device: usize,
    event: &'static str,
}

#[derive(Serialize)]
struct SimulatedRecord {
    charge: f64,
    /// The same as `dc_harvest_j`. The key of this name in `/status` is RF energy.
    harvested_j: f64,
    hibernating: bool,
    dc_harvest_j: f64,
    load_j: f64,
    capacity_j: f64,
}

impl<'a> From<&'a Report> for ReportRecord<'a> {
    fn from(report: &'a Report) -> Self {
        ReportRecord {
            device: report.device,
            level: report.level.name(),
            subchannels: Cow::Borrowed(&report.subchannels),
            gains: Cow::Borrowed(&report.gains),
            charge: report.reading.map(BatteryLevel::charge_of_reading),
        }
    }
}

impl<'a> From<&'a Observation> for Record<'a> {
    fn from(Observation { block, truth, faults }: &'a Observation) -> Self {
        let (mut reports, mut missing) = (Vec::new(), Vec::new());
        for (device, (result, view)) in block.uplink.slots.iter().zip(&block.decision.devices).enumerate() {
            match result {
                SlotResult::Report(report) => reports.push(report.into()),
                SlotResult::Measurement(measurement) => {
                    let (subchannels, gains) = best_subchannel(measurement.response.as_ref());
                    reports.push(ReportRecord {
                        device,
                        level: view.level.unwrap_or(BatteryLevel::Low).name(),
                        subchannels: subchannels.into(),
                        gains: gains.into(),
                        charge: measurement.charge,
                    });
                }
                SlotResult::NotDue => {}
                _ => missing.push(MissingRecord {
                    device,
                    slot: slot_name(result),
                    count: if let SlotResult::Miscount { count } = result { Some(*count) } else { None },
                    state: view.presence.name(),
                    level: view.level.map(BatteryLevel::name),
                }),
            }
        }
        let devices = truth.as_ref().map(|truth| truth.devices.iter());
        let slots = block.decision.slots.as_deref();
        let meters = block.meters.as_ref();
        let expected = |(device, view): (usize, &DeviceView)| ExpectedRecord {
            dc_w: view.dc_w,
            out_of_reach: view.is_out_of_reach,
            relative: meters.map(|meters| meters.statuses[device].is_relative),
        };
        let events = meters.iter().flat_map(|meters| &meters.events);
        Record {
            block: block.uplink.block,
            reports,
            power_w: &block.decision.power_w,
            slots: slots.map(|slots| SlotRecord::all(slots, block.config.radio.antennas)),
            expected: slots.map(|_| block.decision.devices.iter().enumerate().map(expected).collect()),
            sweep: meters.map(|meters| meters.is_sweep),
            events: events.map(|&(device, event)| EventRecord { device, event: event.name() }).collect(),
            truth: devices
                .clone()
                .filter(|_| meters.is_none())
                .map(|all| all.filter_map(|d| d.report.as_ref()).map(Into::into).collect()),
            missing,
            sent_share: Some(block.sent_share).filter(|&share| share < 1.0),
            simulated: devices.map(|all| {
                all.map(|d| SimulatedRecord {
                    charge: d.charge,
                    harvested_j: d.harvested_j,
                    hibernating: d.hibernating,
                    dc_harvest_j: d.harvested_j,
                    load_j: d.load_j,
                    capacity_j: d.capacity_j,
                })
                .collect()
            }),
            time_s: block.time_s(),
            policy: block.policy(),
            policy_fault: block.policy_fault.map(PolicyFault::name),
            names: block.config.device_names(),
            faults,
            version: FORMAT_VERSION,
        }
    }
}
