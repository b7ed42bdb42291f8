//! The signals that stop a pipeline.

use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};

use crate::config::RadioKind;
use crate::error::{Error, Result};
use crate::pipeline::Controls;

/// The supervisor's runtime. From now on, signals that would kill the process stop the pipeline in good order.
pub(super) fn runtime(controls: &Controls) -> Result<Runtime> {
    let failure = |error| Error::Runtime(format!("cannot start the supervisor: {error}"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failure)?;
    // With a handler in place, a write past the file size limit fails as on a full disk.
    drop(runtime.block_on(async { signal(SignalKind::from_raw(libc::SIGXFSZ)) }).map_err(failure)?);
    let mut stopping =
        vec![libc::SIGINT, libc::SIGTERM, libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2, libc::SIGXCPU];
    if controls.config().radio.kind == RadioKind::Soapy {
        // A suspended process would leave a HackRF transmitting.
        stopping.push(libc::SIGTSTP);
    }
    for kind in stopping.into_iter().map(SignalKind::from_raw) {
        let mut arrivals = runtime.block_on(async { signal(kind) }).map_err(failure)?;
        let controls = controls.clone();
        runtime.spawn(async move {
            arrivals.recv().await;
            controls.stop();
            tracing::info!("stopping");
        });
    }
    Ok(runtime)
}
