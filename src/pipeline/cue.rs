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
/// With every core busy, the scheduler favours a stage that has slept the longest, and waking early does harm.
/// A stage that gets two blocks in a row this late therefore goes without a cue for a while.
const BUSY_DELAY: Duration = Duration::from_millis(1);
const REST_BLOCKS: u32 = 300;

pub(super) struct Cue {
    block: Duration,
    last_heard_at: Option<Instant>,
    /// When the next block's last sample is expected.
    due: Option<Instant>,
    /// How long the last block's work took, until it has been rehearsed.
    work: Option<Duration>,
    was_delayed: bool,
    resting_blocks: u32,
}

impl Cue {
    pub fn new(block_s: f64) -> Cue {
        Cue {
            block: Duration::try_from_secs_f64(block_s).unwrap_or_default(),
            last_heard_at: None,
            due: None,
            work: None,
            was_delayed: false,
            resting_blocks: 0,
        }
    }

    /// Learns when the next block is due from the time at which one was heard.
    pub fn expect_after(&mut self, heard_at: Instant) {
        let is_delayed = heard_at.elapsed() > BUSY_DELAY;
        let is_busy = std::mem::replace(&mut self.was_delayed, is_delayed) && is_delayed;
        self.resting_blocks = if is_busy { REST_BLOCKS } else { self.resting_blocks.saturating_sub(1) };
        let is_cued = self.block >= SHORTEST_BLOCK && self.resting_blocks == 0;
        // A block is often late and never early, so the earlier of two forecasts is the better one.
        let before = self.last_heard_at.replace(heard_at).filter(|_| is_cued);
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
    /// A block that is heard this far ahead is not delayed, however slowly the test runs.
    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn one_late_block_does_not_move_the_forecast_and_two_do() {
        let (mut cue, start) = (Cue::new(0.1), Instant::now() + HOUR);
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
        for (mut cue, delay_ms) in [(cue_due_in(HOUR), 0), (overdue, 10), (slow, 10)] {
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
    fn two_delayed_blocks_in_a_row_start_a_rest() {
        let (mut cue, delayed, prompt) =
            (Cue::new(0.1), Instant::now() - 2 * BUSY_DELAY, Instant::now() + HOUR);
        let mut is_cued_after = |heard_at| {
            cue.expect_after(heard_at);
            cue.due.is_some()
        };
        let blocks = [prompt, delayed, prompt, delayed, delayed];
        assert_eq!(blocks.map(&mut is_cued_after), [false, true, true, true, false]);
        assert_eq!((1..1000).find(|_| is_cued_after(prompt)), Some(REST_BLOCKS));
    }

    #[test]
    fn short_blocks_get_no_cue() {
        let mut cue = Cue::new(0.019);
        (0..3).for_each(|_| cue.expect_after(Instant::now() + HOUR));
        assert_eq!(cue.due, None);
    }
}
