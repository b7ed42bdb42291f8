//! From a dataset's bytes to chunks of samples.

use std::io::{self, ErrorKind};

use sha2::{Digest, Sha512};
use wptd_dsp::Sample;

use super::dataset::Layout;
use super::head::Head;
use super::parts::Parts;
use super::pipe::StopCondition;
use super::sample_checks::SampleChecks;
use super::source::ByteSource;
use super::{Chunk, SampleFormat, Tuning, segments};
use crate::capture::hex;
use crate::error::{Error, Result};
use crate::text;

/// Bytes converted at a time: few enough to be still in the cache when they are checked.
const STEP_BYTES: usize = 128 << 10;

pub(super) struct Stream {
    source: ByteSource,
    layout: Layout,
    format: SampleFormat,
    /// The size of one sample of every channel.
    frame_bytes: usize,
    /// Segments whose header has been passed.
    entered: usize,
    /// Samples read so far.
    position: u64,
    ended: bool,
    scratch: Vec<u8>,
    checks: SampleChecks,
    /// The bytes of the first samples, and the most that are kept.
    head: (Vec<u8>, usize),
    has_wrong_checksum: bool,
    warnings: Vec<String>,
}

impl Stream {
    pub fn new(mut source: ByteSource, layout: Layout, format: SampleFormat) -> Stream {
        source.hasher = layout.sha512.as_ref().map(|_| Sha512::new());
        Stream {
            source,
            frame_bytes: format.bytes() * layout.channels,
            layout,
            format,
            entered: 0,
            position: 0,
            ended: false,
            scratch: Vec::new(),
            checks: SampleChecks::default(),
            head: (Vec::new(), 0),
            has_wrong_checksum: false,
            warnings: Vec::new(),
        }
    }

    /// The length of the capture, if it is known. Valid only before the first read.
    pub fn total_samples(&self) -> Option<u64> {
        let bytes = self.layout.parts.as_ref().map_or(self.bytes_left(), |parts| parts.total_bytes)?;
        Some(segments::count_samples(&self.layout.segments, bytes, self.frame_bytes as u64))
    }

    pub fn tunings(&self) -> impl Iterator<Item = Tuning> {
        self.layout
            .segments
            .iter()
            .map(|segment| Tuning { rate_hz: segment.rate_hz(), center_hz: segment.center_hz() })
    }

    pub fn has_wrong_checksum(&self) -> bool {
        self.has_wrong_checksum
    }

    /// Keeps up to this many bytes of the samples that are read from now on.
    pub fn keep_head(&mut self, bytes: usize) {
        self.head.1 = bytes;
    }

    /// The bytes that were kept, after reading on for as many as are still to be kept.
    pub fn into_head(mut self) -> Result<Head> {
        let mut samples = vec![Sample::ZERO; 1 << 14];
        while self.head.0.len() < self.head.1 && self.read(&mut samples)?.is_some() {}
        Ok(Head { bytes: self.head.0, channels: self.layout.channels, u8_zero: self.layout.u8_zero })
    }

    pub fn stop_waiting_when(&mut self, should_stop: StopCondition) {
        self.source.stop_waiting_when(should_stop);
    }

    pub fn skip_checksum(&mut self) {
        self.source.hasher = None;
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.warnings.iter().cloned().chain(self.checks.warnings(self.ended))
    }

    pub fn read(&mut self, samples: &mut [Sample]) -> Result<Option<Chunk>> {
        if samples.is_empty() {
            return Err(Error::Runtime("no room was given for samples".into()));
        }
        let start = self.position;
        if let Err(error) = self.fill(samples) {
            self.ended = true;
            let cause = text::excerpt(&error.to_string());
            // These come from the decompressor; the others come from the disk.
            if !matches!(
                error.kind(),
                ErrorKind::UnexpectedEof | ErrorKind::InvalidData | ErrorKind::InvalidInput
            ) {
                return Err(Error::Runtime(format!(
                    "reading failed after {} samples: {cause}",
                    self.position
                )));
            }
            self.warnings.push(format!("the data is damaged after {} samples ({cause})", self.position));
        }
        let len = (self.position - start) as usize;
        Ok((len > 0).then(|| {
            let segment = self.layout.segments[self.entered - 1];
            Chunk {
                stream_index: segment.stream_index_of(start),
                len,
                center_hz: segment.center_hz(),
                rate_hz: segment.rate_hz(),
            }
        }))
    }

    fn fill(&mut self, mut samples: &mut [Sample]) -> io::Result<()> {
        if let Some(next) = self.layout.segments.get(self.entered)
            && next.start == self.position
            && !self.ended
        {
            self.source.skip(next.header_bytes)?;
            self.entered += 1;
        }
        let segment_end = self.layout.segments.get(self.entered).map_or(u64::MAX, |next| next.start);
        while !self.ended && !samples.is_empty() && self.position < segment_end {
            let step = samples.len().min(STEP_BYTES / self.frame_bytes);
            let step = (step as u64).min(segment_end - self.position) as usize;
            let (now, later) = samples.split_at_mut(step);
            self.step(now)?;
            samples = later;
        }
        Ok(())
    }

    /// Fills `samples`, or ends the stream.
    fn step(&mut self, samples: &mut [Sample]) -> io::Result<()> {
        let wanted = samples.len() * self.frame_bytes;
        let bytes = self.bytes_left().map_or(wanted, |left| left.min(wanted as u64) as usize);
        let direct = self.format.is_native() && self.layout.channels == 1;
        let buffer = if direct {
            &mut bytemuck::cast_slice_mut(samples)[..bytes]
        } else {
            self.scratch.resize(STEP_BYTES, 0);
            &mut self.scratch[..bytes]
        };
        let (filled, outcome) = match &mut self.layout.parts {
            Some(parts) => parts.fill(&mut self.source, buffer, &mut self.warnings),
            None => self.source.fill(buffer),
        };
        if self.head.0.len() < self.head.1 {
            self.head.0.extend_from_slice(&buffer[..filled]);
        }
        let samples = &mut samples[..filled / self.frame_bytes];
        if !direct {
            self.decode(samples);
        }
        if self.format.is_float() {
            self.checks.repair(samples);
        }
        self.checks.observe(samples);
        self.position += samples.len() as u64;
        outcome?;
        if filled < wanted || wanted == 0 { self.end(filled % self.frame_bytes) } else { Ok(()) }
    }

    fn decode(&mut self, samples: &mut [Sample]) {
        let size = self.format.bytes();
        if self.layout.channels > 1 {
            for index in 1..samples.len() {
                let from = index * self.frame_bytes;
                self.scratch.copy_within(from..from + size, index * size);
            }
        }
        self.format.decode(&self.scratch[..samples.len() * size], self.layout.u8_zero, samples);
        if self.layout.gain != 1.0 {
            samples.iter_mut().for_each(|sample| *sample *= self.layout.gain);
        }
    }

    fn bytes_left(&self) -> Option<u64> {
        self.source.remaining().map(|bytes| bytes.saturating_sub(self.layout.trailing_bytes))
    }

    fn end(&mut self, spare_bytes: usize) -> io::Result<()> {
        self.ended = true;
        self.warnings.extend(self.layout.parts.as_ref().and_then(Parts::shortfall));
        if spare_bytes > 0 {
            self.warnings.push(format!(
                "the last sample is cut short ({spare_bytes} of its {} bytes), and is left out",
                self.frame_bytes
            ));
        }
        if self.source.hasher.is_some() {
            self.source.skip(u64::MAX)?;
        }
        if let (Some(hasher), Some(expected)) = (self.source.hasher.take(), &self.layout.sha512)
            && !hex(&hasher.finalize()).eq_ignore_ascii_case(expected.trim())
        {
            self.has_wrong_checksum = true;
            self.warnings.push(
                "the checksum (core:sha512) is wrong: the samples were changed or cut after it was taken"
                    .into(),
            );
        }
        Ok(())
    }
}
