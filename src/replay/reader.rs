//! Reads a capture as one stream at the config's rate and carrier, with a sliding window of it in memory.
//!
//! A run is a part of the capture with no gap and one tuning.

use std::ops::Range;

use indicatif::ProgressBar;
use wptd_dsp::{Resampler, Sample};

use super::clock::Clock;
use super::samples::{scale_for, swap_iq};
use super::{MarkUse, ReplaySettings};
use crate::capture::read::Capture;
use crate::error::Result;
use crate::pipeline::PipelineHandle;

const READ_SAMPLES: usize = 1 << 14;
/// Positions stay under this, so that sums of a few cannot overflow.
const MAX_POSITION: u64 = 1 << 62;

/// Why [`CaptureReader::load_to`] stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ReadStatus {
    /// All that was asked for is in memory.
    Loaded,
    /// Samples are missing here. [`CaptureReader::skip_gap`] goes on after them.
    Gap,
    /// The capture ended first.
    End,
}

/// How much of the capture has been read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Coverage {
    pub samples: u64,
    pub read_s: f64,
    /// Whether a stop came before the end.
    pub was_stopped: bool,
}

/// Samples that were read into the reader's chunk.
#[derive(Clone, Copy)]
struct Piece {
    rate_hz: f64,
    center_hz: f64,
    /// The time from which the rate has been in force, and the samples since.
    since_s: f64,
    index: u64,
    len: usize,
}

pub struct CaptureReader {
    capture: Capture,
    settings: ReplaySettings,
    handle: PipelineHandle,
    progress: ProgressBar,
    clock: Clock,
    resampler: Option<Resampler>,
    /// The last piece of the current run.
    run: Option<Piece>,
    /// The stream's origin, in the config's samples. Positions count from it.
    origin: Option<u64>,
    /// A piece that was read, and belongs to the next run.
    pending: Option<Piece>,
    /// The first piece whose tuning cannot hold a frame, and the length of all those.
    skipped: Option<(Piece, f64)>,
    coverage: Coverage,
    has_ended: bool,
    scale: Option<f32>,
    chunk: Vec<Sample>,
    samples: Vec<Sample>,
    /// The position of `samples[0]`, and of the first one that is still wanted.
    start: i64,
    wanted: i64,
}

impl CaptureReader {
    pub fn new(
        capture: Capture,
        settings: ReplaySettings,
        handle: PipelineHandle,
        progress: ProgressBar,
    ) -> CaptureReader {
        // Upsampling multiplies a chunk's length.
        let lowest_hz =
            capture.tunings().filter_map(|tuning| tuning.rate_hz).fold(settings.rate_hz, f64::min);
        let shrink =
            (lowest_hz / settings.config.radio.sample_rate_hz).clamp(1.0 / Resampler::MAX_RATIO, 1.0);
        CaptureReader {
            chunk: vec![Sample::ZERO; (READ_SAMPLES as f64 * shrink).ceil() as usize],
            origin: (settings.mark_use == MarkUse::Marks).then_some(0),
            capture,
            settings,
            handle,
            progress,
            clock: Clock::default(),
            resampler: None,
            run: None,
            pending: None,
            skipped: None,
            coverage: Coverage::default(),
            has_ended: false,
            scale: None,
            samples: Vec::new(),
            start: 0,
            wanted: i64::MIN,
        }
    }

    pub(super) fn into_parts(self) -> (Capture, ReplaySettings) {
        (self.capture, self.settings)
    }

    pub fn coverage(&self) -> Coverage {
        self.coverage
    }

    /// Sentences on what is wrong with the capture.
    pub fn warnings(&self) -> Vec<String> {
        let rescaled = self.scale.filter(|&scale| scale != 1.0);
        let rescaled = rescaled
            .map(|scale| format!("the samples are far from full scale 1, and were multiplied by {scale:e}"));
        let skipped = self.skipped.map(|(first, length_s)| {
            format!(
                "{length_s:.3} s of the capture cannot hold a frame, and are not used; \
                 the first such segment is tuned to {} MHz at {} MS/s",
                first.center_hz / 1e6,
                first.rate_hz / 1e6
            )
        });
        self.capture.warnings().into_iter().chain(rescaled).chain(skipped).collect()
    }

    pub(super) fn capture(&self) -> &Capture {
        &self.capture
    }

    pub(super) fn mark_use(&self) -> MarkUse {
        self.settings.mark_use
    }

    /// Goes back to the capture's start, and returns whether it did. A pipe or a stop prevents that.
    pub(super) fn rewind(&mut self) -> Result<bool> {
        let again = if self.handle.is_stopping() { None } else { self.capture.reopen()? };
        let Some(capture) = again else { return Ok(false) };
        self.progress.set_position(0);
        *self =
            CaptureReader::new(capture, self.settings.clone(), self.handle.clone(), self.progress.clone());
        Ok(true)
    }

    /// From a stream index to a position, in a capture of one rate. Valid only before the first read.
    pub(super) fn positions(&mut self) -> Result<impl Fn(u64) -> i64 + use<>> {
        self.load_to(1)?;
        self.skip_gap()?;
        let (origin, ratio) =
            (self.origin.unwrap_or(0), self.settings.config.radio.sample_rate_hz / self.settings.rate_hz);
        Ok(move |index: u64| scaled(index, ratio).saturating_sub(origin).min(MAX_POSITION) as i64)
    }

    /// The positions that are in memory.
    pub(super) fn loaded(&self) -> Range<i64> {
        self.start..self.start + self.samples.len() as i64
    }

    /// The part of `span` that is in memory, and its first position.
    pub(super) fn slice(&self, span: Range<i64>) -> (i64, &[Sample]) {
        let loaded = self.loaded();
        let from = span.start.clamp(loaded.start, loaded.end);
        let to = span.end.clamp(from, loaded.end);
        (from, &self.samples[(from - self.start) as usize..(to - self.start) as usize])
    }

    /// Allows the samples before `position` to be dropped from memory.
    pub(super) fn discard_before(&mut self, position: i64) {
        self.wanted = position;
    }

    /// Reads until the samples before `end` are in memory, or a gap or the end comes.
    pub(super) fn load_to(&mut self, end: i64) -> Result<ReadStatus> {
        while self.loaded().end < end {
            if self.pending.is_some() {
                return Ok(ReadStatus::Gap);
            }
            // Dropping only when it halves the buffer keeps the copying linear.
            let unwanted = (self.wanted.saturating_sub(self.start).max(0) as usize).min(self.samples.len());
            if 2 * unwanted >= self.samples.len() {
                self.samples.drain(..unwanted);
                self.start += unwanted as i64;
            }
            match self.read()? {
                Some(piece) if self.run.is_some_and(|last| piece.continues(last)) => self.append(piece),
                piece => {
                    if let Some(mut resampler) = self.resampler.take() {
                        resampler.flush(&mut self.samples);
                    }
                    self.pending = piece;
                    if piece.is_none() && self.loaded().end < end {
                        return Ok(ReadStatus::End);
                    }
                }
            }
        }
        Ok(ReadStatus::Loaded)
    }

    /// Where the run after a gap starts.
    pub(super) fn next_run_start(&self) -> Option<i64> {
        let start = self.start_of(self.pending?);
        Some(start.saturating_sub(self.origin.unwrap_or(start)).min(MAX_POSITION) as i64)
    }

    /// Drops the run before a gap, and goes on with the one after it.
    pub(super) fn skip_gap(&mut self) -> Result<()> {
        let Some(piece) = self.pending.take() else { return Ok(()) };
        self.resampler = self.settings.resampler(piece.rate_hz, piece.center_hz)?;
        let count = self.resampler.as_mut().map_or(piece.index, |resampler| resampler.reset(piece.index));
        let first = self.start_of(Piece { index: 0, ..piece }).saturating_add(count);
        let origin = *self.origin.get_or_insert(first);
        self.start = first.saturating_sub(origin).min(MAX_POSITION) as i64;
        self.samples.clear();
        self.append(piece);
        Ok(())
    }

    /// Reads to the end, which completes the checksum and the warnings.
    pub(super) fn drain(&mut self) -> Result<()> {
        while self.read()?.is_some() {}
        Ok(())
    }

    /// A piece's place in the stream, in the config's samples.
    fn start_of(&self, piece: Piece) -> u64 {
        let rate_hz = self.settings.config.radio.sample_rate_hz;
        ((piece.since_s * rate_hz).round() as u64)
            .saturating_add(scaled(piece.index, rate_hz / piece.rate_hz))
    }

    /// The next piece that can hold a frame.
    fn read(&mut self) -> Result<Option<Piece>> {
        while !self.has_ended {
            let chunk = if self.handle.is_stopping() { None } else { self.capture.read(&mut self.chunk)? };
            let Some(chunk) = chunk else {
                let is_whole = self.capture.info().total_samples == Some(self.coverage.samples);
                (self.has_ended, self.coverage.was_stopped) = (true, self.handle.is_stopping() && !is_whole);
                break;
            };
            let rate_hz = chunk.rate_hz.unwrap_or(self.settings.rate_hz);
            let center_hz = chunk.center_hz.unwrap_or(self.settings.center_hz);
            let (since_s, index) = self.clock.place(chunk.stream_index, rate_hz);
            let (piece, length_s) =
                (Piece { rate_hz, center_hz, since_s, index, len: chunk.len }, chunk.len as f64 / rate_hz);
            self.progress.inc(chunk.len as u64);
            self.coverage.samples += chunk.len as u64;
            self.coverage.read_s += length_s;
            if self.settings.holds_frame(rate_hz, center_hz) {
                return Ok(Some(piece));
            }
            self.origin = self.origin.or(Some(self.start_of(piece)));
            self.skipped.get_or_insert((piece, 0.0)).1 += length_s;
        }
        Ok(None)
    }

    fn append(&mut self, piece: Piece) {
        let chunk = &mut self.chunk[..piece.len];
        if self.settings.swaps_iq {
            swap_iq(chunk);
        }
        if self.scale.is_none() {
            self.scale = scale_for(chunk);
        }
        if let Some(scale) = self.scale.filter(|&scale| scale != 1.0) {
            chunk.iter_mut().for_each(|sample| *sample *= scale);
        }
        match &mut self.resampler {
            Some(resampler) => resampler.process(chunk, &mut self.samples),
            None => self.samples.extend_from_slice(chunk),
        }
        self.run = Some(piece);
    }
}

impl Piece {
    fn continues(self, last: Piece) -> bool {
        (self.rate_hz, self.center_hz, self.since_s) == (last.rate_hz, last.center_hz, last.since_s)
            && self.index == last.index + last.len as u64
    }
}

/// A count of samples at another rate. It is exact if the rates are the same.
fn scaled(count: u64, ratio: f64) -> u64 {
    if ratio == 1.0 { count } else { (count as f64 * ratio).ceil() as u64 }
}
