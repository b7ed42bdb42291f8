//! wptd as a service, tested through its binary.

mod aids;
mod clients;
mod http;
mod metrics;
mod notify;
mod records;
mod reference;
mod reload;
mod support;
