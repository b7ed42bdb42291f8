//! Has a stage ready when its next block is due.
//!
//! Between blocks the processor sleeps, and forgets the stage's code and data. Waking it and fetching them again
//! takes several times as long as the work itself. So a stage wakes early and rehearses on the last block, and
//! polls its channel while the next one passes through.

use std::ops::RangeInclusive;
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
/// A yield that lasts longer gave the core to another program. A stage that sleeps would have been woken sooner.
const LONGEST_YIELD: Duration = Duration::from_millis(1);
/// For how many blocks a stage then stops polling. The rest grows fourfold each time, and shrinks by one with
/// every block that is polled for.
const REST_BLOCKS: RangeInclusive<u32> = 10..=2560;

pub(super) struct Cue {
    block: Duration,
    last_heard_at: Option<Instant>,
    /// When the next block's last sample is expected.
    due: Option<Instant>,
    /// How long the last block's work took, until it has been rehearsed.
    work: Option<Duration>,
    resting_blocks: u32,
    next_rest_blocks: u32,
}

impl Cue {
    pub fn new(block_s: f64) -> Cue {
        Cue {
            block: Duration::try_from_secs_f64(block_s).unwrap_or_default(),
            last_heard_at: None,
            due: None,
            work: None,
            resting_blocks: 0,
            next_rest_blocks: *REST_BLOCKS.start(),
        }
    }

    /// Learns when the next block is due from the time at which one was heard.
    pub fn expect_after(&mut self, heard_at: Instant) {
        // A block is often late and never early, so the earlier of two forecasts is the better one.
        let before = self.last_heard_at.replace(heard_at).filter(|_| self.block >= SHORTEST_BLOCK);
        self.due =
            before.and_then(|before| before.checked_add(self.block)?.min(heard_at).checked_add(self.block));
        match self.resting_blocks.checked_sub(1) {
            Some(left) => self.resting_blocks = left,
            None => self.next_rest_blocks = (self.next_rest_blocks - 1).max(*REST_BLOCKS.start()),
        }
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
    /// unpaced run is far ahead of the forecast, and so neither rehearses nor polls.
    pub fn next<T>(&mut self, messages: &Receiver<T>, rehearse: impl FnOnce()) -> Option<T> {
        let Some(due) = self.due else { return messages.recv().ok() };
        if let Some(work) = self.work.take().filter(|&work| work < LONGEST_REHEARSAL) {
            match messages.recv_deadline(due - REHEARSAL_LEAD) {
                Err(RecvTimeoutError::Timeout) if Instant::now() + work < due => rehearse(),
                Err(RecvTimeoutError::Timeout) => {}
                outcome => return outcome.ok(),
            }
        }
        self.next_before(due + POLL_OVERTIME, messages).or_else(|_| messages.recv()).ok()
    }

    /// The next message by `deadline`, without a rehearsal.
    pub fn next_before<T>(
        &mut self,
        deadline: Instant,
        messages: &Receiver<T>,
    ) -> Result<T, RecvTimeoutError> {
        if let Some(due) = self.due.filter(|&due| due < deadline + POLL_LEAD && self.resting_blocks == 0) {
            match messages.recv_deadline(due - POLL_LEAD) {
                Err(RecvTimeoutError::Timeout) => {}
                outcome => return outcome,
            }
            while messages.is_empty() && Instant::now() < deadline.min(due + POLL_OVERTIME) {
                // There may be more stages than cores.
                let start = Instant::now();
                std::thread::yield_now();
                if start.elapsed() > LONGEST_YIELD {
                    self.rest();
                }
            }
        }
        messages.recv_deadline(deadline)
    }

    fn rest(&mut self) {
        self.resting_blocks = self.next_rest_blocks;
        self.next_rest_blocks = (4 * self.next_rest_blocks).min(*REST_BLOCKS.end());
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

    #[test]
    fn rests_grow_on_a_busy_machine_and_shrink_on_an_idle_one() {
        let mut cue = Cue::new(0.1);
        let mut rest_after = |blocks: u32| {
            (0..blocks).for_each(|_| cue.expect_after(Instant::now()));
            cue.rest();
            cue.resting_blocks
        };
        assert_eq!(
            [0, 10, 40, 160, 640, 2560, 6000].map(&mut rest_after),
            [10, 40, 160, 640, 2560, 2560, 10]
        );
    }
}
