//! The colour and the dashes of each line.

use plotters::style::RGBColor;

use crate::config::PolicyName;
use crate::study::plan::{COMMAND_SERIES, LIMIT_SERIES, Point, distinct};

/// Okabe and Ito's colours, which stay apart for colour-blind readers, in the order of [`PolicyName::ALL`].
const COLOURS: [RGBColor; 7] = [
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// From dark to light, for the values of a sweep's second key.
const RAMP: [[f64; 3]; 4] =
    [[60.0, 10.0, 90.0], [0.0, 114.0, 178.0], [40.0, 175.0, 110.0], [235.0, 175.0, 0.0]];
pub(super) const GREY: RGBColor = RGBColor(90, 90, 90);
/// The lengths of a dash and of a gap, in pixels.
const LIMIT_DASHES: (u32, u32) = (6, 4);
const DASHES: [(u32, u32); 5] = [(2, 3), (14, 4), (2, 8), (8, 10), (22, 3)];

pub(super) struct Line<'a> {
    pub name: &'a str,
    pub colour: RGBColor,
    pub dashes: Option<(u32, u32)>,
}

/// In a sweep of two keys, the colour tells the second key's value and the dashes tell the policy.
pub(super) fn lines(points: &[Point]) -> Vec<Line<'_>> {
    let series = distinct(points.iter().map(|point| &*point.series));
    let seconds = distinct(points.iter().filter_map(|point| point.second.as_deref()));
    let policies = distinct(points.iter().map(|point| &*point.policy).filter(|name| *name != LIMIT_SERIES));
    let rank = |names: &[&str], name: &str| names.iter().position(|other| *other == name).unwrap_or(0);
    let firsts = series.iter().filter_map(|name| points.iter().find(|point| point.series == *name));
    let lines = firsts.map(|Point { series: name, policy, second, .. }| {
        let (colour, dashes) = match second {
            Some(value) => (
                ramp(rank(&seconds, value) as f64 / (seconds.len() - 1).max(1) as f64),
                rank(&policies, policy).checked_sub(1).map(|rank| DASHES[rank % DASHES.len()]),
            ),
            None => (colour(name, &series), None),
        };
        Line { name, colour, dashes: if policy == LIMIT_SERIES { Some(LIMIT_DASHES) } else { dashes } }
    });
    lines.collect()
}

fn ramp(share: f64) -> RGBColor {
    let place = share * (RAMP.len() - 1) as f64;
    let below = (place as usize).min(RAMP.len() - 2);
    let [red, green, blue] = std::array::from_fn(|part| {
        let (from, to) = (RAMP[below][part], RAMP[below + 1][part]);
        (from + (to - from) * (place - below as f64)) as u8
    });
    RGBColor(red, green, blue)
}

/// A policy has the same colour in every plot, and a command's is black. The other lines take the colours that
/// are left, and `mcc`'s first.
fn colour(name: &str, series: &[&str]) -> RGBColor {
    let policy = |name: &str| match name {
        COMMAND_SERIES => Some(COLOURS.len() - 1),
        _ => PolicyName::ALL.iter().position(|policy| policy.name() == name),
    };
    if name == LIMIT_SERIES {
        return GREY;
    }
    let is_free = |place: &usize| series.iter().all(|other| policy(other) != Some(*place));
    let mut free = (3..3 + COLOURS.len()).map(|place| place % COLOURS.len()).filter(is_free).cycle();
    let rank =
        series.iter().take_while(|other| **other != name).filter(|other| policy(other).is_none()).count();
    COLOURS[policy(name).or_else(|| free.nth(rank)).unwrap_or(0) % COLOURS.len()]
}
