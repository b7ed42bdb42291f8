//! The energy node of a wireless-powered network, on a software-defined radio.
//!
//! The stable interface is the `wptd` command, with its config, records and routes. The modules are
//! public only so that this repository's tests, benchmarks and stand-in radios can reach them.

#[doc(hidden)]
pub mod capture;
#[doc(hidden)]
pub mod channel_file;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod error;
mod formats;
mod lab;
#[doc(hidden)]
pub mod links;
#[doc(hidden)]
pub mod pipeline;
#[doc(hidden)]
pub mod policy_command;
#[doc(hidden)]
pub mod problems;
#[doc(hidden)]
pub mod radio;
#[doc(hidden)]
pub mod replay;
mod report;
#[doc(hidden)]
pub mod safety;
#[doc(hidden)]
pub mod service;
mod slots;
#[doc(hidden)]
pub mod study;
#[doc(hidden)]
pub mod telemetry;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod units;
#[doc(hidden)]
pub mod unused;
#[doc(hidden)]
pub mod world;
