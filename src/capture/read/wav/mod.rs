//! IQ in WAV files: I on the left channel and Q on the right.

mod auxi;
mod chunks;

use std::io;
use std::path::Path;

use self::chunks::{Chunks, LENGTH_TOO_SMALL, MAX_CHUNKS, Stop, is_chunk};
use super::SampleFormat;
use super::dataset::{Dataset, Datatype, MAX_CHANNELS};
use super::parts::{Framing, Parts, only_zeros};
use super::source::{ByteSource, little_endian, unreadable};
use crate::capture::format::Scalar;
use crate::error::{Error, Result};
use crate::formats::listed;

const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

pub(super) fn is_wav(head: &[u8]) -> bool {
    matches!(head.get(..4), Some(b"RIFF" | b"RIFX" | b"RF64" | b"BW64")) && head.get(8..12) == Some(b"WAVE")
}

pub(super) fn open(mut source: ByteSource, path: &Path) -> Result<Dataset> {
    if source.peek(4).map_err(unreadable)? == b"RIFX" {
        let problem = "this WAV file is big-endian (RIFX); convert it with `sox FILE -L iq.wav`";
        return Err(Error::Input(problem.into()));
    }
    let mut chunks = Chunks::default();
    let size = match chunks.walk(&mut source, true).map_err(unreadable)? {
        Stop::Data(size) => size,
        Stop::TooManyChunks => {
            return Err(Error::Input(format!(
                "the WAV file has no data chunk within the limit of {MAX_CHUNKS} chunks; \
                 if its header is damaged, cut that off and give --format and --rate"
            )));
        }
        Stop::End | Stop::Foreign(..) => {
            let end = source.position();
            return Err(Error::Input(format!(
                "the WAV file is empty or damaged: it has no data chunk in its {end} bytes; copy or record it again"
            )));
        }
    };
    source.peek(1).map_err(unreadable)?;
    let (parts, warning) = match source.remaining().filter(|_| source.is_file()) {
        Some(present) => {
            let claimed = chunks.claimed(size).or((size == 0).then_some(0));
            let (bytes, warning) = measure(path, source.position(), claimed, present).map_err(unreadable)?;
            chunks.is_odd = bytes % 2 == 1;
            let at_start = chunks.clone();
            let later = chunks.later_bytes(path, source.position() + bytes).map_err(unreadable)?;
            (Parts::new(bytes, Some(bytes + later), at_start), warning)
        }
        None => (Parts::new(chunks.begin(size), None, chunks.clone()), None),
    };
    let field = |offset, width| little_endian(chunks.format.as_deref()?, offset, width);
    let (datatype, channels) = chunks.sample_type();
    let mut dataset = Dataset::described(source, "the WAV header", datatype);
    dataset.rate_hz = field(4, 4).filter(|&hz| hz > 0).map(|hz| hz as f64);
    if chunks.format.is_some() {
        dataset.why_no_rate = Some("the WAV header gives 0 as the rate".into());
    }
    dataset.layout.segments[0].set_center_hz(chunks.center_hz);
    dataset.layout.parts = Some(parts);
    dataset.layout.channels = channels;
    dataset.warnings.extend(warning.into_iter().chain(chunks.auxi_warning));
    if channels > 1 {
        dataset.warnings.push(format!("the WAV file has {} channels; the first two are read", 2 * channels));
    }
    if !chunks.unused.is_empty() {
        dataset.notes.push(format!("these chunks of the WAV file are not used: {}", listed(&chunks.unused)));
    }
    Ok(dataset)
}

/// The true size of the first `data` chunk, given the bytes `present` from its `start` to the file's end,
/// and a warning if the header had it wrong.
fn measure(path: &Path, start: u64, claimed: Option<u64>, present: u64) -> io::Result<(u64, Option<String>)> {
    let Some(claimed) = claimed else { return Ok((present, None)) };
    if claimed > present {
        let warning = format!("the WAV file is cut short: it has {present} of {claimed} bytes of samples");
        return Ok((present, Some(warning)));
    }
    // The size field of a file over 4 GiB wraps around.
    let unwrapped = claimed + ((present - claimed) >> 32 << 32);
    for bytes in [unwrapped, claimed] {
        let mut rest = ByteSource::open(path)?;
        rest.skip(start + bytes + bytes % 2)?;
        let next = rest.peek(12)?;
        if is_chunk(next) || next.len() < 8 || (bytes > 0 && only_zeros(&mut rest)?) {
            return Ok((bytes, (bytes != claimed).then(|| LENGTH_TOO_SMALL.into())));
        }
    }
    Ok((present, Some(LENGTH_TOO_SMALL.into())))
}

impl Chunks {
    /// Takes in the chunks from `start` on, and returns the bytes of samples in them.
    fn later_bytes(&mut self, path: &Path, start: u64) -> io::Result<u64> {
        let (mut rest, mut total) = (ByteSource::open(path)?, 0);
        rest.skip(start)?;
        // Reading the samples gives the same warnings.
        while let Some(bytes) = self.next(&mut rest, &mut Vec::new())? {
            let from = rest.position();
            rest.skip(bytes)?;
            total += rest.position() - from;
        }
        Ok(total)
    }

    /// The type of the samples, and the number of complex channels.
    fn sample_type(&self) -> (Datatype, usize) {
        let field = |offset| little_endian(self.format.as_deref()?, offset, 2);
        // The block size and the byte rate follow from these, and some writers get them wrong.
        let (Some(tag), Some(channels), Some(bits)) = (field(0), field(2), field(14)) else {
            return (Datatype::Unknown("the WAV header has no whole fmt chunk".into()), 1);
        };
        if (channels, bits) == (0, 0) {
            let reason = "the WAV header's fmt chunk is blank, which airspy_rx leaves when it is killed";
            return (Datatype::Unknown(reason.into()), 1);
        }
        let tag = if tag == EXTENSIBLE { field(24).unwrap_or(tag) } else { tag };
        let unusable = |problem: String| (Datatype::Unusable(problem), 1);
        let format = SampleFormat::little_endian(match (tag, bits.div_ceil(8)) {
            (PCM, 1) => Scalar::U8,
            (PCM, 2) => Scalar::I16,
            (PCM, 3) => Scalar::I24,
            (PCM, 4) => Scalar::I32,
            (FLOAT, 4) => Scalar::F32,
            (FLOAT, 8) => Scalar::F64,
            _ => {
                return unusable(format!(
                    "wptd does not read WAV encoding {tag} with {bits} bits; convert it with `sox FILE -e float iq.wav`"
                ));
            }
        });
        match channels {
            1 => unusable(format!(
                "the WAV file has one channel, so it is real-valued, not IQ; record the baseband, \
                 or give --format {format} if the values are I and Q in turn"
            )),
            2..=MAX_CHANNELS if channels % 2 == 0 => (Datatype::Complex(format), channels as usize / 2),
            _ => {
                unusable(format!("the WAV file has {channels} channels; extract I and Q into a file of two"))
            }
        }
    }
}
