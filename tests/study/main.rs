//! The block-level model, the `lifetime` policy, and `wptd simulate` and `wptd study`.

mod commands;
#[path = "../common/mod.rs"]
mod common;
mod daemon;
mod figures;
mod intervals;
mod meters;
mod model;
mod policies;
mod program;
mod shortcuts;

use std::path::Path;

use wptd::config::Config;
use wptd::study::network::{self, Outcome};
use wptd::study::run_rng;

/// The paper's network at 3 W, with batteries `scale` times its own. Lifetimes scale alike.
fn paper(scale: f64, settings: &[&str]) -> Config {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/paper.json");
    let mut config = Config::load(Some(&file), &["power.total_w=3".into()]).unwrap().with(settings).unwrap();
    config.devices.iter_mut().for_each(|device| device.simulated.capacity_j *= scale);
    config
}

fn run(config: &Config) -> Outcome {
    network::run(config, run_rng(1, 0)).unwrap()
}

fn lifetime_h(config: &Config, runs: u32) -> f64 {
    (0..runs).map(|run| network::run(config, run_rng(1, run)).unwrap().elapsed_h).sum::<f64>()
        / f64::from(runs)
}

#[track_caller]
fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value / expected - 1.0).abs() <= share, "{value} is not within {share} of {expected}");
}
