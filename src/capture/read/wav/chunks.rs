//! The walk from one `data` chunk of a WAV file to the next.

use std::io;

use super::auxi::Auxi;
use super::is_wav;
use crate::capture::read::parts::{Framing, TO_THE_END, only_zeros};
use crate::capture::read::source::{ByteSource, little_endian};

pub(super) const LENGTH_TOO_SMALL: &str =
    "the WAV header's length is too small, so the samples are read to the end of the file";
/// The limit on chunks in a row that hold no samples.
pub(super) const MAX_CHUNKS: usize = 4096;
/// The largest chunk that may follow the samples. Samples can look like a chunk's name by chance, but
/// rarely like a name and a size this small.
const MAX_TRAILING_CHUNK_BYTES: u64 = 16 << 20;
/// How much of a chunk is parsed, and how far a pipe is looked ahead.
const PEEK_BYTES: usize = 64 << 10;
const MOST_NAMED: usize = 8;
/// A writer that cannot seek, or is killed, leaves 0 or about the largest number that the field holds.
const UNKNOWN_SIZES: [std::ops::RangeInclusive<u64>; 2] =
    [0x7fff_f000..=0x8000_0000, 0xffff_f000..=0xffff_ffff];

/// What the chunks so far have said.
#[derive(Clone, Default)]
pub(super) struct Chunks {
    /// The start of the `fmt ` chunk.
    pub format: Option<Vec<u8>>,
    /// From RF64's `ds64` chunk.
    pub long_data_bytes: Option<u64>,
    pub center_hz: Option<f64>,
    pub auxi_warning: Option<String>,
    /// The names of chunks that hold something, which wptd has no use for.
    pub unused: Vec<String>,
    /// Whether the last `data` chunk had an odd size, and so may have a byte of padding.
    pub is_odd: bool,
    /// The last `data` chunk's size if that is unchecked, as on a pipe, so that samples may follow it.
    pub unchecked_bytes: Option<u64>,
}

/// Why a walk ended.
pub(super) enum Stop {
    /// At the samples of a chunk that claims this size.
    Data(u64),
    End,
    TooManyChunks,
    /// At bytes that are no chunk, or that go on with other settings, from the given place.
    Foreign(u64, &'static str),
}

/// Whether `bytes` start like a chunk that may follow samples.
pub(super) fn is_chunk(bytes: &[u8]) -> bool {
    let Some(size) = little_endian(bytes, 4, 4) else { return false };
    let is_name = bytes[..4].iter().all(|byte| byte.is_ascii_alphanumeric() || b" _".contains(byte));
    bytes.starts_with(b"data") || is_wav(bytes) || (is_name && size < MAX_TRAILING_CHUNK_BYTES)
}

impl Chunks {
    /// Reads chunks up to the next samples. Before the first of those, any name and size will do.
    pub fn walk(&mut self, source: &mut ByteSource, is_first: bool) -> io::Result<Stop> {
        for _ in 0..MAX_CHUNKS {
            let (place, head) = (source.position(), source.peek(12)?.to_vec());
            let size = little_endian(&head, 4, 4).filter(|_| is_first || is_chunk(&head));
            let Some(size) = size else {
                return Ok(if only_zeros(source)? { Stop::End } else { Stop::Foreign(place, "is no chunk") });
            };
            // Files that were joined with `cat` each have a header.
            if is_wav(&head) {
                self.long_data_bytes = None;
                source.skip(12)?;
                continue;
            }
            source.skip(8)?;
            if head.starts_with(b"data") {
                return Ok(Stop::Data(size));
            }
            if let Err(change) =
                self.take_in(&head[..4], source.peek((size as usize).min(PEEK_BYTES))?, is_first)
            {
                return Ok(Stop::Foreign(place, change));
            }
            source.skip(size)?;
            // A chunk of odd size is padded with a zero, which some writers forget.
            if size % 2 == 1 && !source.peek(1)?.first().is_some_and(u8::is_ascii_alphabetic) {
                source.skip(1)?;
            }
        }
        Ok(Stop::TooManyChunks)
    }

    /// The error says how the chunk contradicts what the samples before it were read by.
    fn take_in(&mut self, name: &[u8], body: &[u8], is_first: bool) -> Result<(), &'static str> {
        let mut center_hz = None;
        match name {
            b"fmt " => {
                let format = self.format.get_or_insert_with(|| body[..body.len().min(64)].into());
                if !is_first && format.get(..16) != body.get(..16) {
                    return Err("has another sample format or rate");
                }
            }
            b"ds64" => self.long_data_bytes = little_endian(body, 8, 8),
            b"auxi" => Auxi { center_hz, warning: self.auxi_warning } = Auxi::parse(body),
            // Perseus starts this chunk with the centre.
            b"rcvr" => center_hz = little_endian(body, 0, 4).filter(|&hz| hz > 0).map(|hz| hz as f64),
            b"JUNK" | b"junk" | b"PAD " | b"FLLR" | b"fact" | b"PEAK" => {}
            _ => {
                let name = String::from_utf8_lossy(name).trim().to_owned();
                if self.unused.len() < MOST_NAMED && !self.unused.contains(&name) {
                    self.unused.push(name);
                }
            }
        }
        if !is_first && center_hz.zip(self.center_hz).is_some_and(|(new, old)| new != old) {
            return Err("has another centre frequency");
        }
        self.center_hz = self.center_hz.or(center_hz);
        Ok(())
    }

    /// The bytes that a `data` chunk of this `size` claims, unless it leaves that open.
    pub fn claimed(&self, size: u64) -> Option<u64> {
        let long = self.long_data_bytes.filter(|&bytes| bytes != 0 && bytes != u64::MAX);
        if matches!(size, 0 | 0xffff_ffff) { long } else { Some(size) }
    }

    /// How much to read of a `data` chunk of this `size`, when that cannot be checked beforehand.
    pub fn begin(&mut self, size: u64) -> u64 {
        let bytes = match self.claimed(size) {
            Some(bytes) if bytes != size || !UNKNOWN_SIZES.iter().any(|sizes| sizes.contains(&size)) => bytes,
            _ if size == 0 => 0,
            _ => TO_THE_END,
        };
        (self.is_odd, self.unchecked_bytes) = (bytes % 2 == 1, Some(bytes));
        bytes
    }
}

impl Framing for Chunks {
    fn next(&mut self, source: &mut ByteSource, warnings: &mut Vec<String>) -> io::Result<Option<u64>> {
        let padding = usize::from(self.is_odd && !is_chunk(source.peek(12)?));
        if let Some(bytes) = self.unchecked_bytes.take()
            && !is_chunk(source.peek(padding + 12)?.get(padding..).unwrap_or_default())
        {
            if bytes == 0 {
                return Ok(Some(TO_THE_END));
            }
            let next = source.peek(PEEK_BYTES)?.get(padding..).unwrap_or_default();
            if next.len() >= 8 && next.iter().any(|&byte| byte != 0) {
                warnings.push(LENGTH_TOO_SMALL.into());
                return Ok(Some(TO_THE_END));
            }
        }
        source.skip(padding as u64)?;
        let unread = match self.walk(source, false)? {
            Stop::Data(size) => return Ok(Some(self.begin(size))),
            Stop::End => return Ok(None),
            Stop::TooManyChunks => format!("after {MAX_CHUNKS} chunks without samples, which is the limit"),
            Stop::Foreign(place, reason) => format!("from byte {place} on, as what stands there {reason}"),
        };
        warnings.push(format!("the WAV file is not read {unread}"));
        Ok(None)
    }
}
