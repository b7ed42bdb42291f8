//! Block synchronisation from the samples alone, by acquisition and then tracking.
//!
//! Acquisition searches every sample until two pilots lie a block apart. Tracking then looks only where the
//! last spacing predicts the next pilot, so it follows clock drift. If none is there, the whole block is searched.

use wptd_dsp::{Frame, Sample};

use super::pilots::{PilotFinder, SPACING_TOLERANCE};
use super::reader::ReadStatus;
use super::{CaptureReader, Findings, Pilot};
use crate::error::Result;
use crate::pipeline::WindowSender;

/// The most samples kept for searching a block again: 8 MiB.
const HISTORY_SAMPLES: i64 = 1 << 20;
/// A longer absence is a new run of the node, not a run of lost blocks.
const MOST_LOST_BLOCKS: u64 = 100;
/// How far into a capture without a pilot the search also tries I and Q exchanged.
const SWAP_TRIAL_BLOCKS: i64 = 10;

struct Search<'a> {
    reader: &'a mut CaptureReader,
    frame: &'a Frame,
    finder: PilotFinder,
    /// Everything before this position has been searched.
    cursor: i64,
    last: Option<Pilot>,
    /// The spacing of the last two pilots, if that was a block.
    spacing: Option<i64>,
    /// The sum and the number of all such spacings.
    spacings: (i64, u32),
    swapped: Vec<Sample>,
    findings: Findings,
}

/// Searches from the start, or on from the `last` block that is known.
pub(super) fn feed(
    reader: &mut CaptureReader,
    frame: &Frame,
    last: Option<Pilot>,
    windows: &WindowSender,
) -> Result<Findings> {
    let mut search = Search {
        reader,
        frame,
        finder: PilotFinder::new(frame),
        cursor: last.map_or(0, |last| last.start + frame.schedule().uplink().end as i64),
        last,
        spacing: None,
        spacings: (0, 0),
        swapped: Vec::new(),
        findings: Findings::default(),
    };
    while let Some(start) = search.next_pilot()? {
        if !search.send(start, windows)? {
            break;
        }
    }
    let (sum, count) = search.spacings;
    let clock_error_ppm =
        (count > 0).then(|| (f64::from(count) * frame.schedule().block() as f64 / sum as f64 - 1.0) * 1e6);
    Ok(Findings { clock_error_ppm, ..search.findings })
}

impl Search<'_> {
    fn next_pilot(&mut self) -> Result<Option<i64>> {
        if let Some((last, spacing)) = self.last.zip(self.spacing) {
            let (due, margin) = (last.start + spacing, self.frame.schedule().listen_margin() as i64);
            let span =
                due - margin..due + margin + (self.frame.schedule().pilot().end + self.frame.window()) as i64;
            self.reader.discard_before(self.cursor.max(span.start - HISTORY_SAMPLES));
            if self.reader.load_to(span.end)? == ReadStatus::Loaded
                && let Some(start) = self.find(span, self.findings.carrier_offset_hz)
            {
                return Ok(Some(start));
            }
        }
        let (step, overlap) = self.finder.steps();
        loop {
            self.cursor = self.cursor.max(self.reader.loaded().start);
            let span = self.cursor..self.cursor + step;
            self.reader.discard_before(span.start - self.frame.schedule().listen_margin() as i64);
            let status = self.reader.load_to(span.end)?;
            if let Some(start) = self.find(span.clone(), None) {
                return Ok(Some(start));
            }
            if self.last.is_none() && span.start < SWAP_TRIAL_BLOCKS * self.frame.schedule().block() as i64 {
                self.try_swapped(span.clone());
            }
            match status {
                ReadStatus::Loaded => self.cursor = span.end - overlap,
                ReadStatus::Gap => self.reader.skip_gap()?,
                ReadStatus::End => return Ok(None),
            }
        }
    }

    fn find(&mut self, span: std::ops::Range<i64>, offset_hz: Option<f64>) -> Option<i64> {
        let (first, samples) = self.reader.slice(span);
        let sync = self.finder.find(samples, offset_hz)?;
        self.findings.carrier_offset_hz = Some(sync.cfo_hz);
        Some(first + sync.start as i64)
    }

    fn try_swapped(&mut self, span: std::ops::Range<i64>) {
        self.swapped.clear();
        self.swapped.extend(self.reader.slice(span).1.iter().map(Sample::conj));
        self.findings.looks_swapped |= self.finder.find(&self.swapped, None).is_some();
    }

    /// Sends the block whose pilot is at `start`, after empty windows for any whose pilots were not found.
    /// Returns whether to go on.
    fn send(&mut self, start: i64, windows: &WindowSender) -> Result<bool> {
        let (block_length, margin) =
            (self.frame.schedule().block() as i64, self.frame.schedule().listen_margin() as i64);
        let blank = |block: u64, start: i64| {
            let span = start - margin..start - margin + self.frame.schedule().listen_length() as i64;
            windows.blank(block, start, self.frame.schedule().power().start, span)
        };
        let block = match self.last {
            Some(last) => last
                .block
                .saturating_add(((start - last.start + block_length / 2) / block_length).max(1) as u64),
            None => ((start + margin).max(0) / block_length) as u64,
        };
        if let Some(last) = self.last.filter(|last| block - last.block <= MOST_LOST_BLOCKS) {
            for lost in (last.block..block).skip(1) {
                windows.send(blank(lost, last.start + (lost - last.block) as i64 * block_length));
            }
        }
        let mut window = blank(block, start);
        let is_block =
            |spacing: &i64| (*spacing as f64 / block_length as f64 - 1.0).abs() < SPACING_TOLERANCE;
        self.spacing = self.last.map(|last| start - last.start).filter(is_block);
        if let Some(spacing) = self.spacing {
            self.spacings = (self.spacings.0 + spacing, self.spacings.1.saturating_add(1));
        }
        self.last = Some(Pilot { block, start });
        self.cursor = start + self.frame.schedule().pilot().end as i64;

        self.reader.discard_before(window.span.start);
        let status = self.reader.load_to(window.span.end)?;
        let (first, samples) = self.reader.slice(window.span.clone());
        window.zero_fill_before(first);
        window.fill(first, samples);
        // A window that was stored alone may end early by the radio's delay, in the margin after the uplink.
        if window.missing as i64 <= margin {
            window.zero_fill_rest();
        } else if status == ReadStatus::End {
            self.findings.ends_in_frame = true;
            return Ok(false);
        }
        self.findings.blocks += 1;
        Ok(windows.send(window))
    }
}
