//! The plain line for a pipe.

use std::fmt::Write;

use super::Observation;
use super::status::slot_name;
use wptd_control::SlotResult;

const LISTED_TONES: usize = 4;

/// One block on one line.
pub(super) fn line(Observation { block, .. }: &Observation) -> String {
    let mut text = format!("block {}:", block.uplink.block);
    for (result, name) in block.uplink.slots.iter().zip(block.config.printable_names()) {
        let _ = match result {
            SlotResult::Report(report) => {
                write!(text, " {name}={}[{}]", report.level.name(), list(&report.subchannels, ","))
            }
            SlotResult::NotDue => Ok(()),
            other => write!(text, " {name}={}", slot_name(other)),
        };
    }
    text + if block.is_sweep() { " | sweep, " } else { " | " } + &tones(&block.decision.power_w)
}

pub(super) fn list(subchannels: &[usize], separator: &str) -> String {
    subchannels.iter().map(usize::to_string).collect::<Vec<_>>().join(separator)
}

/// The allocation. A `#` marks a subchannel's index, which would otherwise read as a count.
pub(super) fn tones(power_w: &[f64]) -> String {
    let total_w: f64 = power_w.iter().sum();
    let used: Vec<_> = power_w.iter().enumerate().filter(|(_, power_w)| **power_w > 1e-6 * total_w).collect();
    match used.len() {
        0 => "no power".into(),
        1..=LISTED_TONES => used
            .iter()
            .map(|(subchannel, power_w)| format!("{power_w:.3} W on #{subchannel}"))
            .collect::<Vec<_>>()
            .join(", "),
        count => format!("{total_w:.3} W on {count} subchannels"),
    }
}
