//! The config, the controller as it sets it up, and `wptd allocate`.

mod allocate;
#[path = "../common/mod.rs"]
mod common;
mod controller;
mod settings;
mod unused;
mod whole_configs;

use wptd::config::Config;

fn config(settings: &[impl AsRef<str>]) -> Config {
    Config::default().with(settings).unwrap()
}
