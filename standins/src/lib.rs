//! Stand-in radios for wptd's tests: see `README.md`. A bad scenario aborts the process that loaded them.

mod air;
mod faults;
mod hackrf;
mod journal;
mod peer;
mod scenario;
mod usrp;

use std::ffi::c_int;
use std::sync::{Condvar, LazyLock, Mutex, MutexGuard};
use std::time::Duration;

/// How long the virtual clock waits for a thread of the host that is behind.
const PATIENCE: Duration = Duration::from_secs(2);

/// SoapySDR's codes.
const TIMEOUT: c_int = -1;
const STREAM_ERROR: c_int = -2;
const OVERFLOW: c_int = -4;
const TIME_ERROR: c_int = -6;
const UNDERFLOW: c_int = -7;
const END_BURST: c_int = 2;
const HAS_TIME: c_int = 4;

/// A radio that the host's threads share. It outlives every opening, as hardware does.
struct Shared<T> {
    state: LazyLock<Mutex<T>>,
    changed: Condvar,
}

impl<T> Shared<T> {
    const fn new(make: fn() -> Mutex<T>) -> Shared<T> {
        Shared { state: LazyLock::new(make), changed: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, T> {
        self.state.lock().unwrap()
    }

    /// Waits while `is_behind`, and also returns whether patience ran out.
    fn wait<'a>(
        &self,
        state: MutexGuard<'a, T>,
        is_behind: impl FnMut(&mut T) -> bool,
    ) -> (MutexGuard<'a, T>, bool) {
        let (state, wait) = self.changed.wait_timeout_while(state, PATIENCE, is_behind).unwrap();
        (state, wait.timed_out())
    }
}
