//! A block for people: the live table for a terminal, and the plain line for a pipe.

use std::fmt::Write;

use console::{Alignment, pad_str};
use wptd_dsp::Level;

use super::record::slot_name;
use super::{Observation, Status};
use crate::control::Heard;
use crate::pipeline::Controls;
use crate::radio::Fault;
use crate::text::printable;
use crate::units::ratio_to_db;

const NAME_COLUMNS: usize = 14;
/// The lines around the devices' rows.
const OTHER_LINES: usize = 9;
const LISTED_TONES: usize = 4;

/// The live table, in at most `rows` lines. It fits 80 columns.
pub fn table(status: &Status, controls: &Controls, rows: usize) -> String {
    let Some(Observation { block, truth }) = status.latest.as_deref() else {
        return "waiting for the first block".into();
    };
    let (config, names) = (&block.config, block.config.device_names());
    let mut text = format!(
        "block {}   policy {}   {} W on {} subchannels at {} MHz{}\n\n",
        block.hearing.block,
        config.policy.name.name(),
        config.power.total_w,
        config.air.subchannels,
        config.air.center_hz / 1e6,
        if truth.is_some() { "   (simulated)" } else { "" },
    );
    let charge_title = if truth.is_some() { "sim. charge" } else { "charge" };
    text += &row("device", ["level", "state", "pilots", "gain dB", "mW in", charge_title].map(String::from));
    let shown = names.len().min(rows.saturating_sub(OTHER_LINES).max(1));
    for (device, view) in block.decision.devices.iter().enumerate().take(shown) {
        let (pilots, gain) = match &block.hearing.heard[device] {
            Heard::Report(report) => {
                (list(&report.subchannels, " "), report.gains.iter().copied().reduce(f64::max))
            }
            other => (format!("({})", slot_name(other)), None),
        };
        let charge = truth.as_ref().map(|truth| truth.devices[device].charge).or(view.charge);
        let cells = [
            view.level.map_or("-", Level::name).into(),
            view.presence.name().into(),
            pilots,
            number(gain.map(ratio_to_db), 1, ""),
            number(view.harvest_w.map(|harvest_w| harvest_w * 1e3), 2, ""),
            number(charge.map(|charge| charge * 100.0), 1, " %"),
        ];
        text += &row(&printable(&names[device]), cells);
    }
    if shown < names.len() {
        let _ = writeln!(text, "and {} more", names.len() - shown);
    }
    let meters = controls.meters();
    let _ = write!(
        text,
        "\ntones   {}\n        {}\ntiming  airtime {}   latency {}, p99 {}   crest {}\nfaults  {}",
        tones(&block.decision.power_w),
        bars(&block.decision.power_w),
        number(meters.airtime().map(|share| share * 100.0), 1, " %"),
        number(meters.latency.last_s().map(|seconds| seconds * 1e3), 2, " ms"),
        number(meters.latency.quantile_s(0.99).map(|seconds| seconds * 1e3), 2, " ms"),
        number(block.crest.map(|crest| ratio_to_db(crest).max(0.0)), 1, " dB"),
        faults(controls),
    );
    text
}

/// One block on one line.
pub(super) fn line(Observation { block, .. }: &Observation, names: &[String]) -> String {
    let mut text = format!("block {}:", block.hearing.block);
    for (heard, name) in block.hearing.heard.iter().zip(names) {
        let _ = match heard {
            Heard::Report(report) => {
                write!(text, " {name}={}[{}]", report.level.name(), list(&report.subchannels, ","))
            }
            other => write!(text, " {name}={}", slot_name(other)),
        };
    }
    text + " | " + &tones(&block.decision.power_w)
}

/// Every kind of fault that has happened, with its count.
pub(super) fn faults(controls: &Controls) -> String {
    let counted = Fault::ALL.map(|fault| (fault.name(), controls.faults().count(fault)));
    let seen: Vec<_> = counted
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(name, count)| format!("{count} {name}"))
        .collect();
    if seen.is_empty() { "none".into() } else { seen.join(", ") }
}

fn row(name: &str, [level, state, pilots, gain, harvest, charge]: [String; 6]) -> String {
    let name = pad_str(name, NAME_COLUMNS, Alignment::Left, Some("~"));
    let pilots = pad_str(&pilots, 15, Alignment::Left, Some("~"));
    format!("{name} {level:<8} {state:<11} {pilots} {gain:>7} {harvest:>7} {charge:>11}\n")
}

fn number(value: Option<f64>, decimals: usize, unit: &str) -> String {
    value.map_or("-".into(), |value| format!("{value:.decimals$}{unit}"))
}

fn list(subchannels: &[usize], separator: &str) -> String {
    subchannels.iter().map(usize::to_string).collect::<Vec<_>>().join(separator)
}

fn tones(power_w: &[f64]) -> String {
    let total_w: f64 = power_w.iter().sum();
    let used: Vec<_> = power_w.iter().enumerate().filter(|(_, power_w)| **power_w > 1e-6 * total_w).collect();
    match used.len() {
        0 => "no power".into(),
        1..=LISTED_TONES => used
            .iter()
            .map(|(subchannel, power_w)| format!("{power_w:.3} W on {subchannel}"))
            .collect::<Vec<_>>()
            .join(", "),
        count => format!("{total_w:.3} W on {count} subchannels"),
    }
}

/// The allocation across the band, in at most 64 characters.
fn bars(power_w: &[f64]) -> String {
    const HEIGHTS: [char; 9] = ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let columns: Vec<f64> =
        power_w.chunks(power_w.len().div_ceil(64)).map(|part| part.iter().sum()).collect();
    let highest = columns.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    columns.iter().map(|column| HEIGHTS[((column / highest * 8.0 - 1e-5).ceil() as usize).min(8)]).collect()
}
