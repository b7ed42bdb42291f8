//! Has a stage ready when its next block is due.
//!
//! Between blocks the processor sleeps, and forgets the stage's code and data. Waking it and fetching them again
//! takes several times as long as the work itself. So a stage wakes early and rehearses on the last block, and
//! polls its channel while the next one passes through.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

/// Enough for a timer that fires late, and for two stages to rehearse on one core.
const REHEARSAL_LEAD: Duration = Duration::from_micros(600);
/// Work that takes longer than this is not rehearsed, as that would hold up the real block.
const LONGEST_REHEARSAL: Duration = Duration::from_micros(350);
/// Polling starts this long before a block is due, and ends this long after.
const POLL_LEAD: Duration = Duration::from_micros(100);
const POLL_OVERTIME: Duration = Duration::from_micros(300);
/// With shorter blocks, all this would take too large a share of the time.
const SHORTEST_BLOCK: Duration = Duration::from_millis(20);

pub(super) struct Cue {
    block: Duration,
    last_heard_at: Option<Instant>,
    /// When the next block's last sample is expected.
    due: Option<Instant>,
    is_rehearsal_ahead: bool,
}

impl Cue {
    pub fn new(block_s: f64) -> Cue {
        let block = Duration::try_from_secs_f64(block_s).unwrap_or_default();
        Cue { block, last_heard_at: None, due: None, is_rehearsal_ahead: false }
    }

    /// Learns when the next block is due from the time at which one was heard.
    pub fn expect_after(&mut self, heard_at: Instant) {
        // A block is often late and never early, so the earlier of two forecasts is the better one.
        let before = self.last_heard_at.replace(heard_at).filter(|_| self.block >= SHORTEST_BLOCK);
        self.due =
            before.and_then(|before| before.checked_add(self.block)?.min(heard_at).checked_add(self.block));
    }

    /// The same for a stage that rehearses, which does the block's real `work` here.
    pub fn perform<T>(&mut self, heard_at: Instant, work: impl FnOnce() -> T) -> T {
        self.expect_after(heard_at);
        let start = Instant::now();
        let result = work();
        self.is_rehearsal_ahead = start.elapsed() < LONGEST_REHEARSAL;
        result
    }

    /// The next message, or `None` once there are no more. `rehearse` must change nothing. A replay or an
    /// unpaced run is far ahead of the forecast, and so neither rehearses nor polls.
    pub fn next<T>(&mut self, messages: &Receiver<T>, rehearse: impl FnOnce()) -> Option<T> {
        let Some(due) = self.due else { return messages.recv().ok() };
        if std::mem::take(&mut self.is_rehearsal_ahead) && Instant::now() < due {
            match messages.recv_deadline(due - REHEARSAL_LEAD) {
                Err(RecvTimeoutError::Timeout) => rehearse(),
                outcome => return outcome.ok(),
            }
        }
        self.next_before(due + POLL_OVERTIME, messages).or_else(|_| messages.recv()).ok()
    }

    /// The next message by `deadline`, without a rehearsal.
    pub fn next_before<T>(&self, deadline: Instant, messages: &Receiver<T>) -> Result<T, RecvTimeoutError> {
        if let Some(due) = self.due.filter(|&due| due < deadline + POLL_LEAD) {
            match messages.recv_deadline(due - POLL_LEAD) {
                Err(RecvTimeoutError::Timeout) => {}
                outcome => return outcome,
            }
            while messages.is_empty() && Instant::now() < deadline.min(due + POLL_OVERTIME) {
                // There may be more stages than cores.
                std::thread::yield_now();
            }
        }
        messages.recv_deadline(deadline)
    }
}

#[cfg(test)]
mod tests {
    use crossbeam_channel::bounded;

    use super::*;

    const BLOCK: Duration = Duration::from_millis(100);

    #[test]
    fn one_late_block_does_not_move_the_forecast_and_two_do() {
        let (mut cue, start) = (Cue::new(0.1), Instant::now());
        let mut due_after = |block: u32, late_ms: u64| {
            cue.expect_after(start + BLOCK * block + Duration::from_millis(late_ms));
            cue.due.map(|due| (due - start - BLOCK * (block + 1)).as_millis())
        };
        let forecasts = [(0, 0), (1, 0), (2, 7), (3, 0), (4, 30), (5, 30), (6, 2)];
        let expected = [None, Some(0), Some(0), Some(0), Some(0), Some(30), Some(2)];
        assert_eq!(forecasts.map(|(block, late_ms)| due_after(block, late_ms)), expected);
    }

    /// A cue whose next block is due in `wait`, after quick work.
    fn cue_due_in(wait: Duration) -> Cue {
        Cue { due: Some(Instant::now() + wait), is_rehearsal_ahead: true, ..Cue::new(0.1) }
    }

    #[test]
    fn a_stage_rehearses_once_while_it_waits_and_then_takes_its_block() {
        let (sender, messages) = bounded(1);
        let mut cue = cue_due_in(Duration::from_secs(1));
        // Only a rehearsal sends.

        assert_eq!(cue.next(&messages, move || sender.send(7).unwrap()), Some(7));
        assert_eq!(cue.next(&messages, || panic!("a second rehearsal")), None);
    }

    #[test]
    fn a_block_that_is_early_is_taken_without_a_rehearsal() {
        let (sender, messages) = bounded(1);
        sender.send(7).unwrap();
        assert_eq!(cue_due_in(Duration::from_secs(3600)).next(&messages, || panic!("a rehearsal")), Some(7));
    }

    #[test]
    fn a_deadline_holds_whenever_the_block_is_due() {
        let (_sender, messages) = bounded::<()>(1);
        for wait in [Duration::ZERO, Duration::from_secs(3600)] {
            assert_eq!(
                cue_due_in(wait).next_before(Instant::now(), &messages),
                Err(RecvTimeoutError::Timeout)
            );
        }
    }
}
