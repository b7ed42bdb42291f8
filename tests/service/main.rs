//! wptd as a service, tested through its binary.

mod aids;
mod batteries;
mod clients;
#[path = "../common/mod.rs"]
mod common;
mod http;
mod metrics;
mod notify;
mod records;
mod reference;
mod reload;
mod report;
mod support;
