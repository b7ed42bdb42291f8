//! Reads a capture as one stream at the config's rate and carrier, with a sliding window of it in memory.
//!
//! A run is a part of the capture with no gap and one tuning.

use std::ops::Range;

use indicatif::ProgressBar;
use wptd_dsp::{Resampler, Sample};

use super::ReplaySettings;
use super::samples::swap_iq;
use crate::capture::read::Capture;
use crate::error::Result;
use crate::pipeline::PipelineHandle;

const READ_SAMPLES: usize = 1 << 14;
/// The powers of amplitudes outside about this range would overflow or vanish in the detector's 32-bit floats.
const USABLE_SIZES: Range<f32> = 1e-12..1e8;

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

pub struct CaptureReader {
    capture: Capture,
    settings: ReplaySettings,
    handle: PipelineHandle,
    progress: ProgressBar,
    resampler: Option<Resampler>,
    /// The centre of the current run of samples, and the capture's index for its next one.
    run: Option<(f64, u64)>,
    /// The stream's origin, in the config's samples. Positions count from it.
    origin: Option<u64>,
    /// A chunk that was read, and belongs to the next run.
    pending: Option<(f64, u64, usize)>,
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
        let shrink = (settings.rate_hz / settings.config.radio.sample_rate_hz).min(1.0);
        CaptureReader {
            chunk: vec![Sample::ZERO; (READ_SAMPLES as f64 * shrink).ceil() as usize],
            origin: settings.trusts_marks.then_some(0),
            capture,
            settings,
            handle,
            progress,
            resampler: None,
            run: None,
            pending: None,
            scale: None,
            samples: Vec::new(),
            start: 0,
            wanted: i64::MIN,
        }
    }

    /// Sentences on what is wrong with the capture.
    pub fn warnings(&self) -> Vec<String> {
        let rescaled = self.scale.filter(|&scale| scale != 1.0);
        let note = rescaled
            .map(|scale| format!("the samples are far from full scale 1, and were multiplied by {scale:e}"));
        self.capture.warnings().into_iter().chain(note).collect()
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
            let chunk = self.read()?;
            match chunk {
                Some((center_hz, index, length)) if self.run == Some((center_hz, index)) => {
                    self.append(length)
                }
                _ => {
                    if let Some(mut resampler) = self.resampler.take() {
                        resampler.flush(&mut self.samples);
                    }
                    self.pending = chunk;
                    if chunk.is_none() && self.loaded().end < end {
                        return Ok(ReadStatus::End);
                    }
                }
            }
        }
        Ok(ReadStatus::Loaded)
    }

    /// Where the run after a gap starts, in a capture that needs no resampling.
    pub(super) fn next_run_start(&self) -> Option<i64> {
        self.pending.map(|(_, index, _)| index as i64)
    }

    /// Leaves what is in memory behind, and goes on with the run after the gap.
    pub(super) fn skip_gap(&mut self) -> Result<()> {
        let Some((center_hz, index, length)) = self.pending.take() else { return Ok(()) };
        // A segment tuned too far away to hold the band is read as if tuned like the first, and shows no frame.
        self.resampler = self
            .settings
            .resampler(center_hz)
            .or_else(|_| self.settings.resampler(self.settings.center_hz))?;
        let first = self.resampler.as_mut().map_or(index, |resampler| resampler.reset(index));
        let origin = *self.origin.get_or_insert(first);
        self.start = first.saturating_sub(origin).min(1 << 62) as i64;
        self.samples.clear();
        self.run = Some((center_hz, index));
        self.append(length);
        Ok(())
    }

    /// Reads to the end, which completes the checksum and the warnings.
    pub(super) fn drain(&mut self) -> Result<()> {
        while self.read()?.is_some() {}
        Ok(())
    }

    /// The next chunk's centre, index and length.
    fn read(&mut self) -> Result<Option<(f64, u64, usize)>> {
        let chunk = if self.handle.is_stopping() { None } else { self.capture.read(&mut self.chunk)? };
        Ok(chunk.map(|chunk| {
            self.progress.inc(chunk.len as u64);
            (chunk.center_hz.unwrap_or(self.settings.center_hz), chunk.stream_index, chunk.len)
        }))
    }

    fn append(&mut self, length: usize) {
        let chunk = &mut self.chunk[..length];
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
        self.run = self.run.map(|(center_hz, index)| (center_hz, index + length as u64));
    }
}

/// The factor that brings `samples` into the usable range, judged by their median so that a spike does not
/// decide it. `None` for silence.
fn scale_for(samples: &[Sample]) -> Option<f32> {
    let mut sizes: Vec<f32> = samples.iter().map(Sample::l1_norm).filter(|size| size.is_normal()).collect();
    let middle = sizes.len().checked_sub(1)? / 2;
    let typical = *sizes.select_nth_unstable_by(middle, f32::total_cmp).1;
    Some(if USABLE_SIZES.contains(&typical) { 1.0 } else { 0.01 / typical })
}
