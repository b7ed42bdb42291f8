//! The files of GNU Radio's File Meta Sink.
//!
//! Each segment has a header: a dictionary of standard entries, and one of the stream's other tags. The headers
//! stand inline before their samples, or detached in a `.hdr` file.

use std::io;
use std::path::Path;

use super::SampleFormat;
use super::dataset::{Dataset, Datatype};
use super::pmt::{Parser, Pmt};
use super::segments::{self, CaptureSegment, MAX_SEGMENTS};
use super::source::{ByteSource, unreadable};
use crate::capture::MAX_INDEX;
use crate::capture::format::Scalar;
use crate::error::{Error, Result};
use crate::text::shown;

const STANDARD_KEYS: [&[u8]; 8] =
    [b"strt", b"bytes", b"cplx", b"type", b"size", b"rx_time", b"rx_rate", b"version"];
/// Ample for the standard entries, which take 149.
const STANDARD_BYTES: usize = 256;
/// How far into a header the other tags are searched for the centre.
const SEARCHED_BYTES: u64 = 64 << 10;
/// A longer jump of the time is the radio's clock being set, not a gap.
const LONGEST_GAP_S: f64 = 3600.0;

#[derive(Clone, Copy, Default)]
struct Header {
    header_bytes: u64,
    /// Zero until the sink closes the segment.
    data_bytes: u64,
    item_bytes: u64,
    type_code: u64,
    is_complex: bool,
    time: Option<(f64, f64)>,
    rate_hz: Option<f64>,
    center_hz: Option<f64>,
}

pub(super) fn is_header(head: &[u8]) -> bool {
    Parser(head).key().is_some_and(|key| STANDARD_KEYS.contains(&key))
}

pub(super) fn open_inline(source: ByteSource, path: &Path) -> Result<Dataset> {
    if !source.is_file() {
        return Err(Error::Input("a GNU Radio meta file cannot be read from a pipe; give its name".into()));
    }
    describe(source, ByteSource::open(path).map_err(unreadable)?, true)
}

pub(super) fn open_detached(source: ByteSource, headers: &Path) -> Result<Dataset> {
    let described =
        ByteSource::open(headers).map_err(unreadable).and_then(|all| describe(source, all, false));
    described.map_err(|error| error.at(shown(headers)))
}

fn describe(source: ByteSource, mut headers: ByteSource, is_inline: bool) -> Result<Dataset> {
    let Some(first) = Header::read(&mut headers).map_err(unreadable)? else {
        return Err(Error::Input(
            "the GNU Radio header at byte 0 is damaged or cut short; copy it again".into(),
        ));
    };
    let (format, datatype) = first.sample_type()?;
    let mut dataset = Dataset::described(source, "the GNU Radio header", datatype);
    let (mut segments, mut timeline) = (Vec::new(), Timeline::default());
    let (mut header, mut start, mut spare_bytes) = (first, 0u64, 0);
    loop {
        if segments.len() == MAX_SEGMENTS {
            return Err(Error::Input(format!(
                "it is over the limit of {MAX_SEGMENTS} segments; raise the sink's segment size"
            )));
        }
        let header_bytes = spare_bytes + if is_inline { header.header_bytes } else { 0 };
        let segment =
            CaptureSegment::new(start, Some(timeline.place(&header, start)), header_bytes, header.center_hz);
        segments.push(segment.at_rate(header.rate_hz));
        spare_bytes = header.data_bytes % format.bytes() as u64;
        start = start.saturating_add(header.data_bytes / format.bytes() as u64).min(MAX_INDEX);
        if is_inline {
            let present = headers.remaining().unwrap_or(0);
            if present < header.data_bytes {
                let lack = header.data_bytes - present;
                dataset.warnings.push(format!("the file is cut short: its last segment lacks {lack} bytes"));
            }
            headers.skip(header.data_bytes).map_err(unreadable)?;
        }
        let (place, left) = (headers.position(), headers.remaining().unwrap_or(0));
        let next = Header::read(&mut headers).map_err(unreadable)?;
        let problem = match next {
            Some(next) if next.sample_type().is_ok_and(|(own, _)| own == format) => {
                header = next;
                continue;
            }
            // A sink that was killed leaves its last segment open.
            None if left == 0 || (is_inline && header.data_bytes == 0) => break,
            None if !is_inline => {
                dataset.warnings.push(format!(
                    "the .hdr file is damaged at byte {place}; the later samples are read as one segment"
                ));
                break;
            }
            Some(_) => "states another sample type",
            None => "is missing or damaged",
        };
        dataset.warnings.push(format!(
            "the GNU Radio header at byte {place} {problem}, so the samples after the first {start} are not read"
        ));
        dataset.source.limit(if is_inline { place } else { start.saturating_mul(format.bytes() as u64) });
        break;
    }
    segments::arrange(&mut segments, 0, &mut dataset.warnings);
    dataset.layout.segments = segments;
    Ok(dataset)
}

impl Header {
    /// Reads and passes over the next header, if there is a whole one.
    fn read(source: &mut ByteSource) -> io::Result<Option<Header>> {
        let Some((mut header, standard_bytes)) = Header::parse(source.peek(STANDARD_BYTES)?) else {
            return Ok(None);
        };
        if source.remaining().is_some_and(|present| present < header.header_bytes) {
            return Ok(None);
        }
        let bytes = source.peek(header.header_bytes.min(SEARCHED_BYTES) as usize)?;
        let mut tags = Parser(bytes.get(standard_bytes..).unwrap_or_default());
        while let Some((key, value)) = tags.key().and_then(|key| Some((key, tags.value()?))) {
            if let (b"rx_freq", Pmt::Number(hz)) = (key, value) {
                header.center_hz = Some(hz).filter(|hz| hz.is_finite());
            }
        }
        source.skip(header.header_bytes)?;
        Ok(Some(header))
    }

    /// The standard entries, and their size.
    fn parse(bytes: &[u8]) -> Option<(Header, usize)> {
        let (mut header, mut entries) = (Header::default(), Parser(bytes));
        while let Some(key) = entries.key() {
            match (key, entries.value()?) {
                (b"strt", Pmt::Number(count)) => header.header_bytes = count as u64,
                (b"bytes", Pmt::Number(count)) => header.data_bytes = count as u64,
                (b"size", Pmt::Number(count)) => header.item_bytes = count as u64,
                (b"type", Pmt::Number(code)) => header.type_code = code as u64,
                (b"cplx", Pmt::Bool(is_complex)) => header.is_complex = is_complex,
                (b"rx_time", Pmt::Time(seconds, fraction)) => header.time = Some((seconds, fraction)),
                (b"rx_rate", Pmt::Number(hz)) => {
                    header.rate_hz = Some(hz).filter(|hz| hz.is_finite() && *hz > 0.0)
                }
                _ => {}
            }
        }
        entries.end()?;
        let size = bytes.len() - entries.0.len();
        (header.header_bytes >= size as u64).then_some((header, size))
    }

    /// The format by which segments are measured, and what the header says of it.
    fn sample_type(&self) -> Result<(SampleFormat, Datatype)> {
        // The user types the code in, and the flow graph sets the item size. An item may also be a vector.
        let format = SampleFormat::little_endian(match (self.type_code, self.item_bytes) {
            (0, _) => Scalar::I8,
            (1, _) => Scalar::I16,
            (2 | 3, _) => Scalar::I32,
            (5, 2) if self.is_complex => Scalar::I8,
            (5, 4) if self.is_complex => Scalar::I16,
            (5, _) => Scalar::F32,
            (6, _) => Scalar::F64,
            (code, _) => {
                return Err(Error::Input(format!(
                    "the GNU Radio header has the type code {code}, which wptd does not read; record complex floats"
                )));
            }
        });
        let real = || {
            Datatype::Unusable(format!(
                "the GNU Radio header says that the samples are real-valued, not IQ; record a complex stream, \
                 or give --format {format} if the values are I and Q in turn"
            ))
        };
        Ok((format, if self.is_complex { Datatype::Fixed(format) } else { real() }))
    }
}

/// Places segments in the stream by their time, which a radio restates after it has dropped samples.
#[derive(Default)]
struct Timeline {
    /// A header from which time is counted, and its segment's stream index.
    anchor: Option<(Header, u64)>,
    /// The samples that all gaps so far have held.
    lost: u64,
}

impl Timeline {
    fn place(&mut self, header: &Header, start: u64) -> u64 {
        let unbroken = start.saturating_add(self.lost).min(MAX_INDEX);
        let late =
            self.anchor.filter(|(anchor, _)| anchor.rate_hz == header.rate_hz).and_then(|(anchor, index)| {
                let ((seconds, fraction), (from_seconds, from_fraction)) = header.time.zip(anchor.time)?;
                let rate_hz = header.rate_hz?;
                let late = ((seconds - from_seconds) + (fraction - from_fraction)) * rate_hz
                    - (unbroken - index) as f64;
                Some(late).filter(|late| late.abs() < LONGEST_GAP_S * rate_hz)
            });
        match late {
            // A header that was written for another tag repeats the last time, and so seems early.
            Some(..1.5) => {}
            Some(late) => self.lost = self.lost.saturating_add(late.round() as u64),
            None => self.anchor = Some((*header, unbroken)),
        }
        start.saturating_add(self.lost).min(MAX_INDEX)
    }
}
