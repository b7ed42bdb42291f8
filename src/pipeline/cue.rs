//! Has a stage ready when its next block is due.
//!
//! Between blocks the processor sleeps deeply, and forgets the stage's code and data. Waking it and fetching them
//! again takes several times as long as the work itself. So a stage wakes early and rehearses on the last block,
//! and stirs once more at the last moment.
//!
//! It does not poll. That is a little quicker, until another program takes the core for a whole time slice.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

/// Enough for a timer that fires late, and for two stages to rehearse on one core.
const REHEARSAL_LEAD: Duration = Duration::from_micros(600);
/// Work that takes longer than this is not rehearsed, as that would hold up the real block.
const LONGEST_REHEARSAL: Duration = Duration::from_micros(350);
/// A core that ran this recently has not gone back to deep sleep.
const STIRRING_LEAD: Duration = Duration::from_micros(100);
/// With shorter blocks, all this would take too large a share of the time.
const SHORTEST_BLOCK: Duration = Duration::from_millis(20);

pub(super) struct Cue {
    block: Duration,
    last_heard_at: Option<Instant>,
    /// When the next block's last sample is expected.
    due: Option<Instant>,
    /// How long the last block's work took, until it has been rehearsed.
    work: Option<Duration>,
}

impl Cue {
    pub fn new(block_s: f64) -> Cue {
        Cue {
            block: Duration::try_from_secs_f64(block_s).unwrap_or_default(),
            last_heard_at: None,
            due: None,
            work: None,
        }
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
        self.work = Some(start.elapsed());
        result
    }

    /// The next message, or `None` once there are no more. `rehearse` must change nothing. A replay or an
    /// unpaced run is far ahead of the forecast, and so never rehearses.
    pub fn next<T>(&mut self, messages: &Receiver<T>, rehearse: impl FnOnce()) -> Option<T> {
        let Some(due) = self.due else { return messages.recv().ok() };
        if let Some(work) = self.work.take().filter(|&work| work < LONGEST_REHEARSAL) {
            match messages.recv_deadline(due - REHEARSAL_LEAD) {
                Err(RecvTimeoutError::Timeout) if Instant::now() + work < due => rehearse(),
                Err(RecvTimeoutError::Timeout) => {}
                outcome => return outcome.ok(),
            }
        }
        messages.recv_deadline(due - STIRRING_LEAD).or_else(|_| messages.recv()).ok()
    }

    /// The next message by `deadline`, without a rehearsal.
    pub fn next_before<T>(&self, deadline: Instant, messages: &Receiver<T>) -> Result<T, RecvTimeoutError> {
        let stirring = self.due.map_or(deadline, |due| deadline.min(due - STIRRING_LEAD));
        messages.recv_deadline(stirring).or_else(|_| messages.recv_deadline(deadline))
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
        Cue { due: Some(Instant::now() + wait), work: Some(Duration::ZERO), ..Cue::new(0.1) }
    }

    #[test]
    fn a_stage_rehearses_once_while_it_waits() {
        // A busy machine may wake the stage too late for it, but not every time.
        let rehearses = |_| {
            let ((sender, messages), mut cue) = (bounded(1), cue_due_in(Duration::from_millis(3)));
            let mut rehearsals = 0;
            std::thread::spawn(move || {
                std::thread::sleep(Duration::from_millis(10));
                sender.send(7)
            });
            assert_eq!(cue.next(&messages, || rehearsals += 1), Some(7));
            assert_eq!(cue.next(&messages, || panic!("a second rehearsal")), None);
            rehearsals == 1
        };
        assert!((0..1000).any(rehearses));
    }

    #[test]
    fn no_rehearsal_holds_up_a_block() {
        let overdue = cue_due_in(Duration::ZERO);
        let slow = Cue { work: Some(LONGEST_REHEARSAL), ..cue_due_in(Duration::from_millis(3)) };
        for (mut cue, delay_ms) in [(cue_due_in(Duration::from_secs(3600)), 0), (overdue, 10), (slow, 10)] {
            let (sender, messages) = bounded(1);
            std::thread::spawn(move || {
                std::thread::sleep(Duration::from_millis(delay_ms));
                sender.send(7)
            });
            assert_eq!(cue.next(&messages, || panic!("a rehearsal")), Some(7));
        }
    }

    #[test]
    fn a_deadline_holds_whenever_the_block_is_due() {
        let (_sender, messages) = bounded::<()>(1);
        for wait_ms in [0, 1, 2, 3_600_000] {
            let deadline = Instant::now() + Duration::from_millis(2);
            let outcome = cue_due_in(Duration::from_millis(wait_ms)).next_before(deadline, &messages);
            assert_eq!(outcome, Err(RecvTimeoutError::Timeout));
            assert!(Instant::now() >= deadline);
        }
    }

    #[test]
    fn short_blocks_get_no_cue() {
        let mut cue = Cue::new(0.019);
        (0..3).for_each(|_| cue.expect_after(Instant::now()));
        assert_eq!(cue.due, None);
    }
}
