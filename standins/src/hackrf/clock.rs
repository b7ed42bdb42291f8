//! When transfers complete: in real time, or whenever every streaming thread of the host is waiting for one.

use std::ffi::c_int;
use std::time::Duration;

use super::{BENCH, TRANSFER};
use crate::TIMEOUT;
use crate::faults::Kind;

/// By whether the thread writes.
#[derive(Default)]
pub(super) struct Turns {
    waiting: [bool; 2],
    /// Patience ran out, and it has not called since.
    absent: [bool; 2],
}

pub(super) fn keep_real_time() {
    loop {
        let mut bench = BENCH.lock();
        let is_streaming = bench.transmitter().or(bench.receiver()).is_some();
        let mut wait = Duration::from_millis(1);
        if is_streaming {
            wait = wait.min(bench.air.wall_wait(bench.air.now() + TRANSFER as u64));
            if wait.is_zero() {
                bench.tick();
            }
        }
        drop(bench);
        std::thread::sleep(wait.max(Duration::from_micros(50)));
    }
}

/// Makes a stream `call`, which takes its timeout, last as long on the virtual clock as it would in reality.
pub(super) fn stream(writes: bool, timeout_us: i64, mut call: impl FnMut(i64) -> c_int) -> c_int {
    let mut bench = BENCH.lock();
    if bench.air.wall_origin.is_some() {
        drop(bench);
        return call(timeout_us);
    }
    bench.turns.absent[usize::from(writes)] = false;
    // The host is held up here, while the radio runs on.
    while bench.air.faults.is(if writes { Kind::Underflow } else { Kind::Overflow }) {
        bench.tick();
    }
    let mut ticks_left = bench.air.frame.samples(timeout_us as f64 * 1e-6).div_ceil(TRANSFER);
    drop(bench);
    loop {
        let outcome = call(0);
        if outcome != TIMEOUT || ticks_left == 0 {
            return outcome;
        }
        ticks_left -= 1;
        await_tick(usize::from(writes));
    }
}

fn await_tick(me: usize) {
    let (mut bench, other) = (BENCH.lock(), 1 - me);
    bench.turns.waiting[me] = true;
    let (mut bench, ran_out) = BENCH.wait(bench, |bench| {
        let both_stream = bench.transmitter().is_some() && bench.receiver().is_some();
        bench.turns.waiting[me] && both_stream && !bench.turns.waiting[other] && !bench.turns.absent[other]
    });
    bench.turns.absent[other] |= ran_out;
    if bench.turns.waiting[me] {
        bench.tick();
        bench.turns.waiting = [false; 2];
        BENCH.changed.notify_all();
    }
}
