//! Runs a bench command's work on a radio, under the same supervision as `wptd run`.

use std::time::Duration;

use super::signals;
use crate::error::{Error, Result};
use crate::pipeline::{Crew, Duty};

/// The work has stalled after this long, and a block, without a heartbeat. That comes with every read of the
/// radio, whereas the one of `run` comes only once a block.
const STALL_S: f64 = 5.0;

/// Returns what `work` does. Signals, and the loss of the terminal, ask it to stop through the crew's controls.
pub(super) fn supervise<T: Send + 'static>(
    mut crew: Crew,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let controls = crew.controls().clone();
    crate::safety::log_warnings(&controls.config());
    let stall = Duration::from_secs_f64(STALL_S + controls.config().air.block_s);
    let runtime = signals::runtime(&controls, true)?;
    signals::stop_on_hangup(&runtime, &controls)?;
    let (done, outcome) = crossbeam_channel::bounded(1);
    crew.spawn("radio", Duty::Radio, move || work().map(|value| drop(done.send(value))))?;
    runtime.block_on(crew.supervise(Some(stall)))?;
    outcome.try_recv().map_err(|_| Error::Runtime("the radio stage gave no result".into()))
}
