//! Replay by block marks: the detector gets the same windows of samples as in the live run.
//!
//! Slots are told apart by their time alone, so a window in the wrong place gives each report to the wrong
//! device. Each window is therefore checked against the node's pilot. A doubtful one is held back until later
//! windows show whether its pilot was merely hidden.

use std::ops::Range;

use wptd_dsp::Frame;

use super::marks::MarkedBlock;
use super::pilots::PilotFinder;
use super::reader::ReadStatus;
use super::{CaptureReader, Pilot};
use crate::error::Result;
use crate::pipeline::{Window, WindowSender};

/// This many windows in a row without the pilot that they should have condemn the marks.
const DOUBTS: usize = 3;
/// A recording that shows no pilot anywhere in this many blocks is of a node that does not hear itself.
const DEAF_BLOCKS: u32 = 4;

#[derive(Default)]
pub(super) struct Outcome {
    pub blocks: u64,
    /// The last block that was sent.
    pub last: Option<Pilot>,
    /// Whether any window held the pilot.
    pub has_pilot: bool,
    /// Why the marks were given up, as a phrase. The reader may by then be well past `last`.
    pub stale: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    /// The pilot is where the mark says.
    For,
    Nothing,
    /// The live run heard a pilot there, and now there is none.
    Missing,
    /// The pilot is this many samples later than the mark says.
    Elsewhere(i64),
}

struct Feeder<'a> {
    reader: &'a mut CaptureReader,
    frame: &'a Frame,
    finder: PilotFinder,
    offset_hz: f64,
    /// The blocks that were searched in vain.
    empty_blocks: u32,
    held: Vec<(Window, Evidence)>,
    outcome: Outcome,
}

pub(super) fn feed(
    reader: &mut CaptureReader,
    frame: &Frame,
    blocks: &[MarkedBlock],
    windows: &WindowSender,
) -> Result<Outcome> {
    let finder = PilotFinder::new(frame);
    let mut feeder = Feeder {
        reader,
        frame,
        finder,
        offset_hz: 0.0,
        empty_blocks: 0,
        held: Vec::new(),
        outcome: Outcome::default(),
    };
    feeder.outcome.stale = feeder.run(blocks, windows)?;
    Ok(feeder.outcome)
}

impl Feeder<'_> {
    /// Returns why the marks were given up, if they were.
    fn run(&mut self, blocks: &[MarkedBlock], windows: &WindowSender) -> Result<Option<String>> {
        let block_length = self.frame.schedule().block() as i64;
        let mut previous_end = 0;
        for (index, marked) in blocks.iter().enumerate() {
            let start = marked.span.start;
            if (index == 0 || start - previous_end >= block_length) && self.has_frame(previous_end..start)? {
                return Ok(Some(format!("a frame before block {} has no mark", marked.block)));
            }
            let Some(window) = self.cut(marked, windows)? else { break };
            let next_start = blocks.get(index + 1).map_or(i64::MAX, |next| next.span.start);
            let around = previous_end.max(start - self.look_back())..next_start.min(start + block_length);
            let evidence = self.check(marked, &window, around)?;
            previous_end = marked.span.end;
            self.outcome.has_pilot |= evidence == Evidence::For;
            self.held.push((window, evidence));
            let doubts = self.doubts().count();
            if doubts == DOUBTS && evidence != Evidence::For {
                return Ok(self.verdict());
            }
            let is_settled = evidence == Evidence::For || doubts == 0 || self.held.len() == 2 * DOUBTS;
            if is_settled && !self.release(windows) {
                return Ok(None);
            }
        }
        // No later window can clear those that are left.
        let is_moved = self.doubts().any(|(_, evidence)| evidence != Evidence::Missing);
        if !self.held.is_empty() && (is_moved || !self.outcome.has_pilot) {
            return Ok(self.verdict());
        }
        self.release(windows);
        Ok(None)
    }

    fn doubts(&self) -> impl Iterator<Item = (u64, Evidence)> {
        let all = self.held.iter().map(|(window, evidence)| (window.block, *evidence));
        all.filter(|(_, evidence)| !matches!(evidence, Evidence::For | Evidence::Nothing))
    }

    fn verdict(&self) -> Option<String> {
        self.doubts().next().map(|(block, evidence)| match evidence {
            Evidence::Elsewhere(shift) => {
                format!("a pilot lies {shift:+} samples from where block {block} is marked")
            }
            _ => format!("block {block} has no pilot where the run received one"),
        })
    }

    /// Sends the windows that are held, and returns whether to go on.
    fn release(&mut self, windows: &WindowSender) -> bool {
        self.held.drain(..).all(|(window, _)| {
            let pilot = Pilot { block: window.block, start: window.block_start };
            let is_sent = windows.send(window);
            if is_sent {
                (self.outcome.blocks, self.outcome.last) = (self.outcome.blocks + 1, Some(pilot));
            }
            is_sent
        })
    }

    /// A pilot this much earlier than its mark still puts replies into the window.
    fn look_back(&self) -> i64 {
        self.frame.schedule().listen_length() as i64
    }

    /// The block's window, unless the capture ends first.
    fn cut(&mut self, marked: &MarkedBlock, windows: &WindowSender) -> Result<Option<Window>> {
        let (span, schedule) = (marked.span.clone(), self.frame.schedule());
        let due = span.start + schedule.listen_margin() as i64;
        let mut window = windows.blank(marked.block, due, schedule.power().start, span.clone());
        self.reader.discard_before(span.start - self.look_back());
        let mut status = self.reader.load_to(span.end)?;
        while status == ReadStatus::Gap && self.reader.next_run_start().is_some_and(|next| next < span.end) {
            self.reader.skip_gap()?;
            status = self.reader.load_to(span.end)?;
        }
        let (start, samples) = self.reader.slice(span);
        window.zero_fill_before(start.min(due));
        window.fill(start, samples);
        Ok((status != ReadStatus::End).then_some(window))
    }

    /// Looks for the pilot at the start of `window`, and failing that anywhere `around` it.
    fn check(&mut self, marked: &MarkedBlock, window: &Window, around: Range<i64>) -> Result<Evidence> {
        let (schedule, due) = (self.frame.schedule(), window.block_start);
        let margin = schedule.listen_margin() as i64;
        if window.missing > 0 {
            return Ok(Evidence::Nothing);
        }
        let head =
            (2 * margin as usize + schedule.pilot().end + self.frame.window()).min(window.samples.len());
        let sync = self.finder.find(&window.samples[..head], Some(self.offset_hz));
        self.offset_hz = sync.map_or(self.offset_hz, |sync| sync.cfo_hz);
        let mut start = sync.map(|sync| window.span.start + sync.start as i64);
        if start.is_none() && (self.outcome.has_pilot || self.empty_blocks < DEAF_BLOCKS) {
            start = self.search(around)?;
            self.empty_blocks = self.empty_blocks.saturating_add(start.is_none().into());
        }
        Ok(match start {
            Some(start) if (start - due).abs() <= margin => Evidence::For,
            Some(start) => Evidence::Elsewhere(start - due),
            None if marked.was_heard => Evidence::Missing,
            None => Evidence::Nothing,
        })
    }

    /// Whether `span` holds a pilot with all of its uplink.
    fn has_frame(&mut self, span: Range<i64>) -> Result<bool> {
        let Some(start) = self.search(span.clone())? else { return Ok(false) };
        let end = start + self.frame.schedule().uplink().end as i64;
        Ok(end <= span.end && self.reader.load_to(end)? == ReadStatus::Loaded)
    }

    /// The start of the first pilot in `span`. It passes no gap that ends after `span`.
    fn search(&mut self, span: Range<i64>) -> Result<Option<i64>> {
        let ((step, overlap), mut cursor) = (self.finder.steps(), span.start);
        loop {
            cursor = cursor.max(self.reader.loaded().start);
            if cursor >= span.end {
                return Ok(None);
            }
            let end = span.end.min(cursor + step);
            self.reader.discard_before(cursor.min(span.end - self.look_back()));
            let status = self.reader.load_to(end)?;
            let (first, samples) = self.reader.slice(cursor..end);
            if let Some(sync) = self.finder.find(samples, None) {
                return Ok(Some(first + sync.start as i64));
            }
            match status {
                ReadStatus::Loaded if end < span.end => cursor = end - overlap,
                ReadStatus::Gap if self.reader.next_run_start().is_some_and(|next| next < span.end) => {
                    self.reader.skip_gap()?;
                }
                _ => return Ok(None),
            }
        }
    }
}
