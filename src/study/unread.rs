//! Warnings of settings that a study sets or varies in vain.

use std::collections::HashMap;

use super::figure::{Figure, Row};
use super::job::Measure;
use super::kind::Kind;
use super::plan::{LIMIT_SERIES, OWN_DISTANCES, Point, Request, StudyPlan};
use crate::config::is_within;
use crate::text::excerpt;
use crate::unused::{self, Purpose};

/// What other commands take, even where they simulate, with the words that follow "as".
const NEVER_READ: [(&str, &str); 4] = [
    ("http", "a study serves no page"),
    ("safety", "a study radiates nothing"),
    ("study.after_outage_h", ENDS_AT_OUTAGE),
    ("devices.simulated.wake_charge", ENDS_AT_OUTAGE),
];
pub(super) const ENDS_AT_OUTAGE: &str = "every run of a study ends at its first outage";

/// The config's warnings that hold at every point, and one for each varied key that no point reads.
pub fn in_plan(request: &Request, plan: &StudyPlan) -> Vec<String> {
    let mut of_points =
        deciding(plan).map(|point| unused::warnings(&point.experiment.config, purpose(point)));
    let mut warnings = of_points.next().unwrap_or_default();
    of_points.for_each(|own| warnings.retain(|warning| own.contains(warning)));
    let varied = match plan.kind {
        Kind::Sweep => request.keys.iter().map(String::as_str).collect(),
        _ if plan.points.iter().all(|point| point.x == OWN_DISTANCES) => Vec::new(),
        kind => vec![kind.variable("").key],
    };
    warnings.extend(varied.into_iter().filter_map(|key| {
        Some(format!("this study varies {}, which is not used, as {}", excerpt(key), why_ignored(plan, key)?))
    }));
    warnings
}

/// A warning for each other key of a sweep whose values all gave exactly the same results.
pub fn in_results(request: &Request, figure: &Figure) -> Vec<String> {
    let is_flat = |axis: usize| {
        let mut firsts: HashMap<_, &Row> = HashMap::new();
        let is_same = figure.rows.iter().all(|row| {
            let Point { panel_w, policy, x, second, .. } = row.point;
            let other = if axis == 0 { second.as_ref() } else { Some(x) };
            let first = firsts.entry((panel_w.map(f64::to_bits), policy, other)).or_insert(row);
            (first.y, first.unbounded) == (row.y, row.unbounded)
        });
        // Runs that all reach the horizon say nothing of a key.
        is_same && firsts.len() < figure.rows.len() && firsts.values().any(|row| row.y.mean.is_some())
    };
    let keys = request.keys.iter().enumerate();
    keys.filter(|&(axis, key)| is_flat(axis) && why_ignored(figure.plan, key).is_none())
        .map(|(_, key)| {
            format!("every value of {} gave exactly the same results, so it has no effect here", excerpt(key))
        })
        .collect()
}

fn why_ignored(plan: &StudyPlan, key: &str) -> Option<&'static str> {
    let general = plan.points[0].experiment.config.general_key(key)?;
    if let Some((_, reason)) = NEVER_READ.iter().find(|(outer, _)| is_within(&general, outer)) {
        return Some(reason);
    }
    let reasons =
        deciding(plan).map(|point| unused::why_ignored(&point.experiment.config, purpose(point), key));
    reasons.collect::<Option<Vec<_>>>()?.first().copied()
}

/// The limit follows no policy, so its points count only if there are no others.
fn deciding(plan: &StudyPlan) -> impl Iterator<Item = &Point> {
    let is_limit = |point: &Point| point.policy == LIMIT_SERIES;
    let is_all_limit = plan.points.iter().all(is_limit);
    plan.points.iter().filter(move |point| is_all_limit || !is_limit(point))
}

fn purpose(point: &Point) -> Purpose {
    match point.experiment.measure {
        Measure::BestPlan | Measure::FixedTone => Purpose::Plan,
        _ => Purpose::Simulate,
    }
}
