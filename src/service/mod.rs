//! What makes a run a service: its HTTP server, reloads, and messages to systemd.
//!
//! Each has a thread of its own, so that none can hold up a stage or the supervisor.

mod metrics;
mod notify;
mod reload;
mod routes;
mod server;

pub use notify::Notifier;
pub use reload::{Reloader, reload_on_hangup};
pub use server::Server;

use crate::error::{Error, Result};

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    let started = std::thread::Builder::new().name(name.into()).spawn(work);
    started.map(drop).map_err(|error| Error::Runtime(format!("cannot start the {name} thread: {error}")))
}
