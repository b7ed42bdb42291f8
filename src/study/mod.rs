//! The block-level model of a network, and the studies that are made with it.

mod airtime;
mod antennas;
pub mod caption;
pub mod channel;
pub mod confirm;
pub mod figure;
pub mod job;
pub mod journal;
pub mod kind;
pub mod limit;
pub mod meter_network;
pub mod network;
pub mod outlook;
pub mod output;
mod pilot_network;
pub mod placement;
pub mod plan;
pub mod plot;
pub mod program;
pub mod replaced;
mod settings;
pub mod statistics;
pub mod summary;
pub mod trace;
pub mod unread;
mod values;

use rand::{Rng, SeedableRng};

use crate::world::SeededRng;

pub(crate) const SECONDS_PER_HOUR: f64 = 3600.0;

/// The generator of one run. It depends on nothing else, so neither do results on threads or shards.
pub fn run_rng(seed: u64, run: u32) -> SeededRng {
    SeededRng::seed_from_u64(SeededRng::seed_from_u64(seed).next_u64() ^ u64::from(run))
}
