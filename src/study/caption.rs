//! What a figure rests on and what it found, in words.

use super::figure::{Figure, Row};
use super::job::{Measure, POWER_RESOLUTION, is_still};
use super::kind::Kind;
use super::placement::{STRATA, middle_m};
use super::plan::{LIMIT_SERIES, Point, StudyPlan, distinct, perpetual_scale};
use crate::config::{Accounting, ChannelModel, Config, HarvesterConfig};
use crate::text::{excerpt, shown};
use crate::units::{hours, watts};

/// How many points with the same result are named.
const NAMED_TIES: usize = 3;
/// Fewer placements or still rooms than this often miss the rare ones that move the mean.
const ENOUGH_DRAWS: u32 = 30;
/// In bytes.
const LONG_VALUE: usize = 40;

/// The paragraphs under a plot.
pub(super) fn paragraphs(figure: &Figure) -> Vec<String> {
    let mut all = vec![network(figure.plan), sampling(figure)];
    all.extend(unbounded(figure));
    all.extend(best_points(figure).into_iter().map(|sentence| format!("○ {sentence}")));
    all.push(abridged(&figure.plan.settings));
    all
}

/// The settings without their long values, such as the list of devices.
fn abridged(settings: &str) -> String {
    let cut = |word: &str| match word.split_once('=') {
        Some((key, value)) if value.len() > LONG_VALUE => format!("{}=…", key.trim_start_matches('\'')),
        _ => word.into(),
    };
    let shown = settings.split(' ').map(cut).collect::<Vec<_>>().join(" ");
    if shown == settings { shown } else { shown + " (in full in the CSV)" }
}

/// What all points have in common.
fn network(plan: &StudyPlan) -> String {
    let is_placed =
        |point: &Point| matches!(plan.kind, Kind::Spread | Kind::Perpetual) && point.x.parse::<f64>().is_ok();
    let phrases = |point: &Point| {
        let config = &point.experiment.config;
        let how = if plan.kind == Kind::Spread { "at random" } else { "evenly" };
        [
            counted(config.devices.len() as u32, "device"),
            match is_placed(point) {
                true => format!("placed {how} around {} m", short(middle_m(config))),
                false => format!("at {}", distances(config)),
            },
            format!("loads of {}", span(config.devices.iter().map(|device| device.simulated.load_w), watts)),
            counted(config.air.subchannels as u32, "subchannel"),
            channel(config),
            harvesters(config),
            if config.has_meters() { "meter feedback" } else { "pilot feedback" }.into(),
            match config.study.harvest_time {
                Accounting::Block => "harvest over the whole block",
                Accounting::Real => "real airtime",
            }
            .into(),
        ]
    };
    let mut shared = phrases(&plan.points[0]).to_vec();
    for own in plan.points.iter().map(phrases) {
        shared.retain(|phrase| own.contains(phrase));
    }
    // The plans in the study of antennas are told the channel.
    shared.retain(|phrase| plan.kind != Kind::Antennas || !phrase.ends_with(" feedback"));
    format!("Simulated: {}.", shared.join(", "))
}

fn channel(config: &Config) -> String {
    let channel = &config.simulation.channel;
    let model = match channel.model {
        ChannelModel::File => {
            let first = channel.files().first().map(|file| shown(file)).unwrap_or_default();
            let others = if channel.files().len() > 1 { " and others" } else { "" };
            return format!("the channel in {first}{others}");
        }
        ChannelModel::Independent => "independent fading".into(),
        ChannelModel::Multipath => format!("multipath of {} ns", short(channel.delay_spread_s * 1e9)),
    };
    match channel.coherence_s {
        0.0 => format!("{model} drawn anew for each block"),
        _ if is_still(config) => format!("{model} that stands still"),
        coherence_s => format!("{model} that changes in {} s", short(coherence_s)),
    }
}

fn harvesters(config: &Config) -> String {
    let own = config.devices.iter().map(|device| device.simulated.harvester.as_ref());
    match distinct(own.map(|own| own.or(config.simulation.harvester.as_ref())))[..] {
        [None] => "perfect harvesters".into(),
        [Some(HarvesterConfig::Name(name))] => format!("{name} harvesters"),
        _ => "the config's harvesters".into(),
    }
}

fn sampling(figure: &Figure) -> String {
    let plan = figure.plan;
    // The limit is worked out, and is run more than once only for other placements.
    let (first, runs) =
        (&plan.points[0].experiment, plan.points.iter().map(|point| point.runs).max().unwrap_or(1));
    let has_placements = plan.points.iter().any(|point| point.experiment.random_spread_m.is_some());
    let has_rooms = plan.configs().any(is_still);
    let draw = if has_placements {
        "placement"
    } else if has_rooms {
        "room"
    } else {
        "run"
    };
    let mut text = if plan.quick { "A quick look. " } else { "" }.to_owned();
    text += &format!("Each point rests on {}, from seed {}. ", counted(runs, draw), first.seed);
    if has_placements && runs >= STRATA {
        text += "The placements are stratified. ";
    }
    text += match runs {
        1 => "So there are no bars, and its error is not known.",
        _ => "Bars show 95 % confidence. All points use the same random draws, so their errors go together.",
    };
    if (has_placements || has_rooms) && runs < ENOUGH_DRAWS {
        text += &format!(" A few {draw}s tend to miss the rare lucky ones, which leaves the means low");
        text += if has_rooms { " and the bars too short." } else { "." };
    }
    if plan.points.iter().any(|point| matches!(point.experiment.measure, Measure::LeastPower { .. })) {
        text += &format!(
            " The search stops within {} %, and extrapolates from {} h with batteries and horizon scaled by {}.",
            short(100.0 * (POWER_RESOLUTION - 1.0)),
            first.config.study.horizon_h,
            perpetual_scale(plan.quick)
        );
    }
    text
}

/// What became of the runs without a result.
fn unbounded(figure: &Figure) -> Vec<String> {
    let rows = figure.rows.iter().filter(|row| row.unbounded > 0);
    let (counted, unknown): (Vec<&Row>, Vec<&Row>) = rows.partition(|row| row.at_least.mean.is_some());
    let ceilings = || counted.iter().filter_map(|row| row.point.experiment.ceiling());
    let mut sentences = Vec::new();
    if figure.plan.kind == Kind::Perpetual && !counted.is_empty() {
        let most = span(ceilings(), watts);
        sentences.push(format!("▲ More than this: some runs ran empty even at the most power, {most}."));
    } else if !counted.is_empty() {
        let horizon = span(ceilings(), |horizon_h| format!("{} h", short(horizon_h)));
        let limit = counted.iter().any(|row| row.point.policy == LIMIT_SERIES);
        sentences.push(format!(
            "▲ At least this long: some runs reached the horizon of {horizon}{}, and are counted at the horizon.",
            if limit { " or have no limit" } else { "" }
        ));
    }
    if !unknown.is_empty() {
        let why = "for several antennas, a channel file, or a channel that changes slowly";
        sentences.push(format!("The limit is left out where none is known, as {why}."));
    }
    sentences
}

/// A sentence for each panel of a study that looks for the best point.
pub fn best_points(figure: &Figure) -> Vec<String> {
    let (plan, panels_w) = (figure.plan, figure.plan.panels_w());
    let name = |row: &Row| {
        let Point { series, x, second, .. } = row.point;
        let joint = if second.is_some() || plan.kind == Kind::Pilots { "and" } else { "with" };
        let x = x.parse().map_or_else(|_| excerpt(x), |x| rounded(x, 6).to_string());
        format!("{} {joint} {}={x}", excerpt(series), plan.x_column)
    };
    let of_panel = |&panel_w: &Option<f64>| {
        let (best, others): (Vec<&Row>, Vec<&Row>) =
            figure.choices(panel_w).partition(|row| figure.is_best(row));
        let first = best.first()?;
        let (mean_h, ci95) = (first.at_least.mean?, first.at_least.ci95);
        let mut names: Vec<String> = best.iter().take(NAMED_TIES).map(|row| name(row)).collect();
        names.extend((best.len() > NAMED_TIES).then(|| format!("and {} more", best.len() - NAMED_TIES)));
        let mut text = format!(
            "Best{}, with {}{}{}: {}.",
            panel_w.filter(|_| panels_w.len() > 1).map_or(String::new(), |w| format!(" at {} W", short(w))),
            if first.unbounded > 0 { "at least " } else { "" },
            hours(mean_h),
            ci95.map_or(String::new(), |ci95| format!(" ± {} h", rounded(ci95, 2))),
            names.join("; ")
        );
        let top = |row: &Row| row.at_least.mean.unwrap_or(0.0) + row.at_least.ci95.unwrap_or(0.0);
        let near = others.iter().filter(|row| top(row) >= mean_h - ci95.unwrap_or(0.0)).count();
        if best.iter().chain(&others).filter(|row| row.unbounded > 0).count() > 1 {
            text += " Several points reach the horizon; a longer study.horizon_h may tell them apart.";
        } else if near > 0 {
            text += &format!(" Its interval overlaps that of {}.", counted(near as u32, "other point"));
        }
        Some(text)
    };
    panels_w.iter().filter_map(of_panel).collect()
}

fn counted(count: u32, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn distances(config: &Config) -> String {
    span(config.devices.iter().map(|device| device.simulated.distance_m), short) + " m"
}

/// The least value and the most, or the only one.
fn span(values: impl Iterator<Item = f64>, show: impl Fn(f64) -> String) -> String {
    let (least, most) = extent(values);
    distinct([show(least), show(most)].into_iter()).join(" to ")
}

pub(super) fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::MAX, f64::MIN), |(least, most), value| (least.min(value), most.max(value)))
}

/// `value` with that many significant digits.
pub(super) fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.0$e}", digits - 1).parse().unwrap_or(value)
}

/// A number for a label: up to four significant digits.
pub(super) fn short(value: f64) -> String {
    let value = rounded(value, 4);
    if value == 0.0 || (1e-4..1e7).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}
