//! The live table for a terminal.

use std::collections::BTreeMap;

use console::{Alignment, pad_str, truncate_str};

use super::battery_grid::battery_grid;
use super::line::{list, tones};
use super::{DeviceMeter, DeviceSnapshot, SlotSnapshot, Snapshot};
use crate::text::{excerpt, printable};
use crate::units::ratio_to_db;

const NAME_COLUMNS: usize = 14;
const LISTED_SLOTS: usize = 6;
const SLOTS_PER_LINE: usize = 3;
pub(super) const HEIGHTS: [char; 9] = ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// The live table, in at most `rows` lines. It fits 80 columns.
pub fn table(snapshot: &Snapshot, rows: usize) -> String {
    let Some(latest) = &snapshot.latest else { return "waiting for the first block".into() };
    let head = format!(
        "block {}   policy {}   {} W on {} subchannels at {} MHz{}",
        latest.block,
        printable(&snapshot.policy),
        snapshot.total_w,
        snapshot.subchannels,
        snapshot.center_hz / 1e6,
        if snapshot.simulated { "   (simulated)" } else { "" },
    );
    let (timing, ms) = (&snapshot.timing, |seconds: Option<f64>| number(seconds.map(|s| s * 1e3), 2, " ms"));
    let foot = format!(
        "\ntones   {}\n        {}   crest {}{}\ntiming  airtime {}   latency {}, p99 {}   margin {}\nfaults  {}{}",
        tones(&latest.power_w),
        bars(&latest.power_w),
        number(latest.crest_db, 1, " dB"),
        if latest.sweep {
            "\nslots   a sweep for the meters".into()
        } else {
            latest.slots.as_deref().map_or(String::new(), slot_lines)
        },
        number(timing.airtime.map(|share| share * 100.0), 1, " %"),
        ms(timing.latency_s),
        ms(timing.latency_p99_s),
        ms(timing.margin_s),
        counts(&snapshot.faults),
        notes(snapshot),
    );
    let mut devices: Vec<_> = snapshot.devices.iter().collect();
    devices.sort_by_key(|device| device.need_rank);
    // The batteries take the lines that they need, and the neediest devices' details what is left.
    let room = rows.saturating_sub(foot.lines().count() + 3);
    let mut lines = [vec![head, String::new()], battery_grid(&devices, room)].concat();
    let detailed = room.saturating_sub(lines.len());
    if detailed > 0 {
        let dc = DcColumn::new(snapshot, latest.slots.is_some());
        let heard = if snapshot.meters.is_some() { "meter" } else { "pilots" };
        let titles = ["level", "state", heard, "gain dB", "mW RF", dc.title].map(String::from);
        lines.extend([String::new(), row("device", titles)]);
        lines.extend(devices.iter().take(detailed).map(|device| device_row(device, &dc)));
    }
    lines.join("\n") + "\n" + &foot
}

/// The last column: what the node expects of the harvester, or else what a simulated one gives.
struct DcColumn {
    title: &'static str,
    cell: fn(&DeviceSnapshot) -> String,
}

impl DcColumn {
    fn new(snapshot: &Snapshot, shares_time: bool) -> DcColumn {
        if shares_time {
            DcColumn { title: "uW DC", cell: |device| number(device.dc_w.map(|dc_w| dc_w * 1e6), 1, "") }
        } else if snapshot.simulated {
            let cell =
                |device: &DeviceSnapshot| number(device.simulated_dc_harvest_w.map(|dc_w| dc_w * 1e3), 2, "");
            DcColumn { title: "sim. mW DC", cell }
        } else {
            DcColumn { title: "", cell: |_| String::new() }
        }
    }
}

/// The longest slots, each with its share of the time and its power.
fn slot_lines(slots: &[SlotSnapshot]) -> String {
    let mut longest: Vec<_> = slots.iter().collect();
    longest.sort_by(|a, b| b.share.total_cmp(&a.share));
    let listed = if slots.len() > LISTED_SLOTS { LISTED_SLOTS - 1 } else { slots.len() };
    let describe = |slot: &&SlotSnapshot| {
        format!("{:.0} % on #{} at {:.2} W", 100.0 * slot.share, slot.subchannel, slot.power_w)
    };
    let mut cells: Vec<String> = longest[..listed].iter().map(describe).collect();
    cells.extend((listed < slots.len()).then(|| format!("and {} more", slots.len() - listed)));
    let lines: Vec<String> = cells.chunks(SLOTS_PER_LINE).map(|line| line.join(", ")).collect();
    format!("\nslots   {}", if lines.is_empty() { "none".into() } else { lines.join("\n        ") })
}

fn device_row(device: &DeviceSnapshot, dc: &DcColumn) -> String {
    let pilots = match (&device.meter, &device.slot) {
        (Some(meter), _) => meter_cell(meter),
        (None, Some(slot)) if device.subchannels.is_empty() => format!("({})", printable(slot)),
        _ => list(&device.subchannels, " "),
    };
    let cells = [
        device.level.as_deref().map_or("-".into(), printable),
        if device.out_of_reach { "unreachable".into() } else { printable(&device.state) },
        pilots,
        number(device.gains.iter().copied().reduce(f64::max).map(ratio_to_db), 1, ""),
        number(device.harvest_w.map(|rf_w| rf_w * 1e3), 2, ""),
        (dc.cell)(device),
    ];
    row(&printable(&device.name), cells)
}

fn meter_cell(meter: &DeviceMeter) -> String {
    match (&meter.problem, meter.age_s) {
        (Some(problem), _) => printable(problem).replace('_', " "),
        (None, Some(age_s)) => format!("{age_s:.0} s ago{}", if meter.relative { ", rel." } else { "" }),
        (None, None) => "not measured".into(),
    }
}

/// The lines that show only when there is something to report.
fn notes(snapshot: &Snapshot) -> String {
    let relative =
        |what, key| format!("note    {what} are relative, as radio.{key}_full_scale_dbm is not stated");
    let (records, samples) = (snapshot.dropped_records, snapshot.dropped_samples);
    let is_relative = |meter: &DeviceMeter| meter.relative && meter.age_s.is_some();
    let notes = [
        snapshot.policy_faults.as_ref().map(|faults| format!("command faults: {}", counts(faults))),
        snapshot.meters.as_ref().map(|meters| format!("meters  {}", meters.messages())),
        snapshot
            .devices
            .iter()
            .filter_map(|device| device.meter.as_ref())
            .any(is_relative)
            .then(|| "note    rel.: gain and uW are relative, as no point of that meter is known".into()),
        snapshot.power_is_relative.then(|| relative("watts", "tx")),
        (snapshot.gains_are_relative && snapshot.meters.is_none()).then(|| relative("gains and mW RF", "rx")),
        snapshot
            .devices
            .iter()
            .any(|device| device.out_of_reach)
            .then(|| "note    unreachable: out of reach of every slot; raise power.burst_db".into()),
        (records > 0 || samples > 0).then(|| format!("dropped {records} records, {samples} samples")),
        (snapshot.dropped_lines > 0).then(|| format!("dropped {} text lines", snapshot.dropped_lines)),
        snapshot.reloads.refusal.as_deref().map(|refusal| format!("reload  refused: {}", excerpt(refusal))),
    ];
    let links = snapshot.meters.iter().flat_map(|meters| &meters.links).filter(|link| !link.connected);
    let links = links.map(|link| {
        let problem = link.problem.as_deref().unwrap_or("not open yet");
        truncate_str(&printable(&format!("link    {}: {problem}", link.name)), 80, "~").into_owned()
    });
    notes.into_iter().flatten().chain(links).map(|note| format!("\n{note}")).collect()
}

/// Every kind of fault that has happened, with its count.
pub(super) fn counts(faults: &BTreeMap<String, u64>) -> String {
    fault_list(faults.iter().map(|(name, &count)| (name.as_str(), count)))
}

pub(crate) fn fault_list<'a>(counts: impl IntoIterator<Item = (&'a str, u64)>) -> String {
    let seen = counts.into_iter().filter(|(_, count)| *count > 0);
    let seen: Vec<_> = seen.map(|(name, count)| format!("{count} {}", printable(name))).collect();
    if seen.is_empty() { "none".into() } else { seen.join(", ") }
}

fn row(name: &str, [level, state, pilots, gain, rf, dc]: [String; 6]) -> String {
    let name = pad_str(name, NAME_COLUMNS, Alignment::Left, Some("~"));
    let pilots = pad_str(&pilots, 15, Alignment::Left, Some("~"));
    format!("{name} {level:<8} {state:<11} {pilots} {gain:>7} {rf:>7} {dc:>11}").trim_end().into()
}

fn number(value: Option<f64>, decimals: usize, unit: &str) -> String {
    value.map_or("-".into(), |value| format!("{value:.decimals$}{unit}"))
}

/// The allocation across the band, in at most 56 characters.
fn bars(power_w: &[f64]) -> String {
    let columns: Vec<f64> =
        power_w.chunks(power_w.len().div_ceil(56).max(1)).map(|part| part.iter().sum()).collect();
    let highest = columns.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    columns.iter().map(|column| HEIGHTS[((column / highest * 8.0 - 1e-5).ceil() as usize).min(8)]).collect()
}
