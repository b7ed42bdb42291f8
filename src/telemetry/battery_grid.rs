//! The part of the terminal's table that shows every battery, in as many columns as its lines require.

use console::{Alignment, measure_text_width, pad_str, truncate_str};

use super::DeviceSnapshot;
use super::table::HEIGHTS;
use crate::text::printable;

/// The layouts, from the roomiest. Each fits 80 columns.
const LAYOUTS: [Layout; 4] = [
    Layout { across: 2, name: 12, history: 8, is_terse: false },
    Layout { across: 3, name: 10, history: 4, is_terse: true },
    Layout { across: 4, name: 9, history: 0, is_terse: true },
    Layout { across: 5, name: 6, history: 0, is_terse: true },
];

#[derive(Clone, Copy)]
struct Layout {
    /// Devices on a line.
    across: usize,
    /// The widths of a name and of a history.
    name: usize,
    history: usize,
    is_terse: bool,
}

/// A title and the `devices`, in at most `rows` lines, or in three if that is more.
pub(super) fn battery_grid(devices: &[&DeviceSnapshot], rows: usize) -> Vec<String> {
    let fits = |layout: &Layout| devices.len().div_ceil(layout.across) < rows;
    let layout = LAYOUTS.into_iter().find(fits).unwrap_or(LAYOUTS[LAYOUTS.len() - 1]);
    let shown = if fits(&layout) { usize::MAX } else { layout.across * rows.saturating_sub(2).max(1) };
    let is_simulated = devices.iter().any(|device| device.simulated_battery.is_some());
    let mut lines = vec![format!(
        "batteries, neediest first: {}charge, {}time to empty",
        if is_simulated { "sim. " } else { "" },
        if layout.history > 0 { "history, " } else { "" },
    )];
    let gap = if layout.across == 5 { " " } else { "  " };
    lines.extend(devices[..shown.min(devices.len())].chunks(layout.across).map(|line| {
        line.iter().map(|device| layout.cell(device)).collect::<Vec<_>>().join(gap).trim_end().to_owned()
    }));
    lines.extend((shown < devices.len()).then(|| format!("and {} more", devices.len() - shown)));
    lines
}

impl Layout {
    fn cell(self, device: &DeviceSnapshot) -> String {
        let outlook = device.simulated_battery.as_ref().unwrap_or(&device.battery);
        let name = shortened(&printable(&device.name), self.name);
        let level = device.level.as_deref().map_or("-".into(), printable);
        let charge = match (device.simulated_charge.or(device.charge), self.is_terse) {
            (Some(charge), true) => format!("{:.0}%", (100.0 * charge).min(99.0)),
            (Some(charge), false) => format!("{:.1} %", 100.0 * charge),
            (None, true) => level.replace("moderate", "mod").replace("high", "hi"),
            (None, false) => level,
        };
        let history = outlook.charge_history.chunks(8 / self.history.max(1)).take(self.history).map(|part| {
            let height = |charge: f64| HEIGHTS[((8.0 * charge).ceil() as usize).min(8)];
            part[part.len() - 1].map_or(' ', height)
        });
        let history = format!("{:width$}", history.collect::<String>(), width = self.history);
        let left = match (outlook.time_to_empty_s, outlook.charge_per_s, self.is_terse) {
            _ if outlook.empty => if self.is_terse { "out" } else { "empty" }.into(),
            (Some(left_s), _, true) => time_left(left_s).replace("min", "m").replace(' ', ""),
            (Some(left_s), _, false) => time_left(left_s),
            (None, Some(rate), true) if rate > 0.0 => "up".into(),
            (None, Some(rate), false) if rate > 0.0 => "rising".into(),
            (None, Some(_), true) => "flat".into(),
            (None, Some(_), false) => "steady".into(),
            (None, None, _) => "-".into(),
        };
        match (self.is_terse, self.history) {
            (true, 0) => format!("{name} {charge:>3} {left:<4}"),
            (true, _) => format!("{name} {charge:>3} {history} {left:<4}"),
            (false, _) => format!("{name} {charge:>8} {history} {left:<7}"),
        }
    }
}

/// Cuts the middle out of a long name, as names often differ only at their end.
fn shortened(name: &str, width: usize) -> String {
    let mut text = name.to_owned();
    if measure_text_width(name) > width {
        let reversed: String = name.chars().rev().collect();
        let tail: String = truncate_str(&reversed, width / 2, "").chars().rev().collect();
        text = format!("{}~{tail}", truncate_str(name, width - width / 2 - 1, ""));
    }
    pad_str(&text, width, Alignment::Left, None).into_owned()
}

/// Two digits and a unit.
fn time_left(seconds: f64) -> String {
    let (minutes, hours, days) = (seconds / 60.0, seconds / 3600.0, seconds / 86_400.0);
    match () {
        () if seconds < 99.5 => format!("{seconds:.0} s"),
        () if minutes < 99.5 => format!("{minutes:.0} min"),
        () if hours < 9.95 => format!("{hours:.1} h"),
        () if hours < 99.5 => format!("{hours:.0} h"),
        () if days < 365.0 => format!("{days:.0} d"),
        () => "> 1 y".into(),
    }
}
