//! The controller, its solvers and `wptd allocate`.

mod allocate;
mod controller;
mod exact;
mod optimum;

use wptd::config::Config;

fn config(settings: &[impl AsRef<str>]) -> Config {
    Config::default().with(settings).unwrap()
}
