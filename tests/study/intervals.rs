//! How often the bars of `study spread` hold the true mean.

use wptd::config::Config;
use wptd::study::figure::Row;
use wptd::study::kind::Kind;
use wptd::study::placement::{self, STRATA};
use wptd::study::plan::{Point, Request};

use crate::{assert_near, paper};

fn point(config: &Config, policy: &str, spread_m: f64) -> Point {
    let request = Request {
        kind: Kind::Spread,
        keys: Vec::new(),
        values: vec![spread_m.to_string()],
        policies: vec![policy.into()],
        command: None,
        powers: None,
        runs: None,
        quick: true,
        seed: 0,
    };
    request.plan(config).unwrap().points.remove(0)
}

fn distances_m(config: &Config, spread_m: f64, seed: u64, run: u32) -> Vec<f64> {
    let placed = placement::at_random(config, spread_m, seed, run).unwrap();
    placed.devices.iter().map(|device| device.simulated.distance_m).collect()
}

/// The share of `studies` whose bar holds `truth`.
fn coverage(point: &Point, studies: &[Vec<Option<f64>>], truth: f64) -> f64 {
    let means = studies.iter().map(|results| Row::new(point, results).at_least);
    means.filter(|y| (y.mean.unwrap() - truth).abs() <= y.ci95.unwrap()).count() as f64 / studies.len() as f64
}

#[test]
fn each_group_of_runs_puts_every_device_in_every_part_of_the_range() {
    let config = paper(1.0, &[]);
    for first in (0..40).step_by(STRATA as usize) {
        let group: Vec<Vec<f64>> =
            (first..first + STRATA).map(|run| distances_m(&config, 1.0, 3, run)).collect();
        for device in 0..6 {
            let mut parts: Vec<u32> = group.iter().map(|run| ((run[device] - 1.5) * 4.0) as u32).collect();
            parts.sort_unstable();
            assert_eq!(parts, [0, 1, 2, 3]);
        }
    }
}

/// Under `uniform`, a large battery lasts for its energy over its net drain, and the farthest device decides.
#[test]
fn bars_hold_the_mean_of_the_closed_form() {
    let config = paper(1.0, &[]);
    let lifetime_h =
        |farthest_m: f64| 0.8 * 64.8 / 3600.0 / (0.007 - 3.0 * 4.0 * 8.4973e-4 / farthest_m.powi(2));
    for spread_m in [0.3, 1.0] {
        // The largest of six uniform numbers is a uniform one to the power of 1/6.
        let quantiles = (0..10_000).map(|step| ((f64::from(step) + 0.5) / 1e4).powf(1.0 / 6.0));
        let truth_h = quantiles.map(|u| lifetime_h(2.0 + spread_m * (u - 0.5))).sum::<f64>() / 1e4;
        for (runs, seeds) in [(4, 3000), (40, 600)] {
            let run = |seed, run| {
                distances_m(&config, spread_m, seed, run).into_iter().reduce(f64::max).map(lifetime_h)
            };
            let studies: Vec<Vec<_>> =
                (0..seeds).map(|seed| (0..runs).map(|i| run(seed, i)).collect()).collect();
            let all_h: f64 = studies.iter().flatten().flatten().sum();
            assert_near(all_h / f64::from(runs) / seeds as f64, truth_h, 1e-3);
            let share = coverage(&point(&config, "uniform", spread_m), &studies, truth_h);
            println!("{spread_m} m, {runs} placements: {share:.3}");
            assert!(share >= 0.94, "{spread_m} m, {runs} placements: {share}");
        }
    }
}

/// The truth is the mean of all the studies, whose own error is a fourteenth of one's.
#[test]
fn bars_of_a_quick_study_hold_the_mean_of_the_model() {
    let config = paper(0.003, &["study.horizon_h=0.3"]);
    for policy in ["max-rate", "lifetime"] {
        let mut point = point(&config, policy, 1.0);
        let mut study = |seed| {
            point.experiment.seed = seed;
            (0..point.runs).map(|run| point.experiment.run(run).unwrap()).collect()
        };
        let studies: Vec<Vec<_>> = (0..200).map(&mut study).collect();
        let truth_h = Row::new(&point, &studies.concat()).at_least.mean.unwrap();
        let share = coverage(&point, &studies, truth_h);
        println!("{policy}: {share:.3}");
        assert!(share >= 0.94, "{policy}: {share}");
    }
}
