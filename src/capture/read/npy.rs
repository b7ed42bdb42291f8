//! IQ in a NumPy `.npy` file: complex numbers, or real ones with an axis for I and Q.

use std::io::{self, Read};
use std::path::Path;

use super::SampleFormat;
use super::dataset::{Dataset, Datatype};
use super::parts::{Framing, Parts, only_zeros};
use super::source::{ByteSource, unreadable};
use crate::capture::format::Scalar;
use crate::error::{Error, Result};
use crate::formats::Signature;
use crate::formats::npy::NpyHeader;

/// An axis no longer than this is taken to count a receiver's channels, and a longer one its buffers.
const MOST_CHANNELS: u64 = 8;

pub(super) fn open(mut source: ByteSource, path: &Path) -> Result<Dataset> {
    let header = NpyHeader::read_with_pairs(&mut source).map_err(|error| error.at("the NumPy array"))?;
    let (format, shape) = (format(&header)?, header.shown_shape());
    let part_bytes = format.bytes() as u64 / 2;
    let mut bytes = (header.count() as u64).saturating_mul(part_bytes << u8::from(header.is_complex));
    // The axes in the order of storage, the fastest last.
    let mut axes: Vec<u64> = header.shape.iter().map(|&length| length as u64).filter(|&n| n != 1).collect();
    if header.fortran_order {
        axes.reverse();
    }
    let mut datatype = Datatype::Fixed(format);
    match axes[..] {
        _ if header.is_complex => {}
        [.., 2] => _ = axes.pop(),
        [2, length] => {
            (source, bytes) = interleaved(source, path, length.saturating_mul(part_bytes), part_bytes)?;
            axes.clear();
        }
        [] | [_] => {
            datatype = Datatype::Unusable(format!(
                "the NumPy array is real-valued ({}), not IQ; save complex samples, \
                 or give --format {format} if the values are I and Q in turn",
                header.code
            ));
        }
        _ => {
            return Err(Error::Input(format!(
                "the NumPy array is real-valued with the shape {shape}, which does not show where I and Q are; \
                 save (i + 1j * q).ravel()"
            )));
        }
    }
    let mut dataset = Dataset::described(source, "the NumPy header", datatype);
    let mut names_rest = true;
    let first_only = |channels: u64| {
        format!(
            "the array's shape {shape} is taken as {channels} channels, and only the first is read; \
             if they follow each other in time, save them as one row"
        )
    };
    match axes[..] {
        [] | [_] => {}
        [length, channels @ 1..=MOST_CHANNELS] if length > channels => {
            dataset.layout.channels = channels as usize;
            dataset.warnings.push(first_only(channels));
        }
        [channels @ 1..=MOST_CHANNELS, _] => {
            (bytes, names_rest) = (bytes / channels, false);
            dataset.warnings.push(first_only(channels));
        }
        _ => dataset.warnings.push(format!(
            "the array has the shape {shape}; its {} are read one after another",
            if header.fortran_order { "columns" } else { "rows" }
        )),
    }
    let present = dataset.source.remaining().map(|present| present.min(bytes));
    dataset.layout.parts = Some(Parts::new(bytes, present, AfterArray { names_rest }));
    Ok(dataset)
}

fn format(header: &NpyHeader) -> Result<SampleFormat> {
    let scalar = match header.code.as_str() {
        "c16" | "f8" => Scalar::F64,
        "c8" | "f4" => Scalar::F32,
        "i4" => Scalar::I32,
        "i2" => Scalar::I16,
        "i1" => Scalar::I8,
        "u4" => Scalar::U32,
        "u2" => Scalar::U16,
        "u1" => Scalar::U8,
        code => {
            return Err(Error::Input(format!(
                "the NumPy array has the dtype {code}, which wptd does not read; save it as complex64"
            )));
        }
    };
    Ok(SampleFormat::new(scalar, header.big_endian))
}

struct AfterArray {
    names_rest: bool,
}

impl Framing for AfterArray {
    fn next(&mut self, source: &mut ByteSource, warnings: &mut Vec<String>) -> io::Result<Option<u64>> {
        if !self.names_rest {
            return Ok(None);
        }
        let place = source.position();
        if Signature::of(source.peek(8)?) == Some(Signature::Npy) {
            warnings.push(format!(
                "another array follows at byte {place}, and is not read; join them with numpy.concatenate"
            ));
        } else if !only_zeros(source)? {
            warnings.push(format!("the array ends at byte {place}, and what follows it is not read"));
        }
        Ok(None)
    }
}

/// I and Q in turn, and their bytes in all, from a file that holds `plane_bytes` of I and then as many of Q.
fn interleaved(i: ByteSource, path: &Path, plane_bytes: u64, part_bytes: u64) -> Result<(ByteSource, u64)> {
    let Some(present) = i.remaining().filter(|_| i.is_file()) else {
        let problem =
            "the NumPy array holds all of I before Q, which a pipe cannot give; give the file's name";
        return Err(Error::Input(problem.into()));
    };
    let mut q = ByteSource::open(path).map_err(unreadable)?;
    q.skip(i.position().saturating_add(plane_bytes)).map_err(unreadable)?;
    let mut source = ByteSource::filter(Planes { planes: [i, q], part_bytes, given: 0 });
    source.limit(2 * (present.saturating_sub(plane_bytes).min(plane_bytes) / part_bytes * part_bytes));
    Ok((source, plane_bytes.saturating_mul(2)))
}

struct Planes {
    planes: [ByteSource; 2],
    part_bytes: u64,
    given: u64,
}

impl Read for Planes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = buffer.len().min((self.part_bytes - self.given % self.part_bytes) as usize);
        let count = self.planes[(self.given / self.part_bytes % 2) as usize].read(&mut buffer[..wanted])?;
        self.given += count as u64;
        Ok(count)
    }
}
