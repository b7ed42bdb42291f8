//! One array in NumPy's `.npy` format, versions 1 to 3. The header is read apart from the data, so that limits
//! apply before anything is unpacked.

use std::io::{self, BufReader, Read};

use serde::Deserialize;
use serde_json::Value;
use wptd_control::Complex64;

use crate::error::{Error, Result};
use crate::text::{excerpt, parse_json, printable};

const MAGIC: &[u8; 6] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_HEADER_BYTES: u32 = 10_000;

#[derive(Deserialize)]
struct Fields {
    descr: Value,
    fortran_order: bool,
    shape: Vec<usize>,
}

/// Turns an item's bytes, least significant first, into a real number.
type Decode = fn(u64) -> f64;

pub struct NpyHeader {
    pub shape: Vec<usize>,
    pub is_complex: bool,
    pub fortran_order: bool,
    pub big_endian: bool,
    /// NumPy's code for an item or for either part of a pair, such as `c8` or `i2`.
    pub code: String,
    /// Of a real number, or of either part of a complex one.
    part_bytes: usize,
    decode: Decode,
}

impl NpyHeader {
    pub fn read(input: &mut impl Read) -> Result<NpyHeader> {
        NpyHeader::parse(&NpyHeader::read_literal(input)?, false)
    }

    /// Also takes a structured array of a real and an imaginary part, which is how NumPy holds complex integers.
    pub fn read_with_pairs(input: &mut impl Read) -> Result<NpyHeader> {
        NpyHeader::parse(&NpyHeader::read_literal(input)?, true)
    }

    fn read_literal(input: &mut impl Read) -> Result<String> {
        let mut start = [0; 8];
        input.read_exact(&mut start).map_err(damaged)?;
        let length_bytes = match start.strip_prefix(MAGIC) {
            Some([1, 0]) => 2,
            Some([2 | 3, 0]) => 4,
            _ => return Err(invalid("it is not a NumPy array; write the file with numpy.savez")),
        };
        let mut length = [0; 4];
        input.read_exact(&mut length[..length_bytes]).map_err(damaged)?;
        let length = u32::from_le_bytes(length);
        if length > MAX_HEADER_BYTES {
            return Err(invalid(format!("its header is over {MAX_HEADER_BYTES} bytes; save a plain array")));
        }
        let mut literal = vec![0; length as usize];
        input.read_exact(&mut literal).map_err(damaged)?;
        Ok(String::from_utf8_lossy(&literal).into())
    }

    /// The header is a Python dictionary, which a change of punctuation turns into JSON.
    fn parse(literal: &str, takes_pairs: bool) -> Result<NpyHeader> {
        let changes = [("'", "\""), ("(", "["), (")", "]"), ("True", "true"), ("False", "false")];
        let json = changes.iter().fold(literal.to_owned(), |text, (python, json)| text.replace(python, json));
        let fields = parse_json(&json).ok().flatten().and_then(|json| Fields::deserialize(json).ok());
        let Some(Fields { descr, fortran_order, shape }) = fields else {
            return Err(invalid(format!("its header is damaged: {}", excerpt(literal.trim()))));
        };
        let pair = pair_type(&descr).filter(|_| takes_pairs);
        let Some(descr) = descr.as_str().or(pair) else {
            return Err(invalid(
                "it is a structured array; save plain numbers, with complex ones as re + 1j * im",
            ));
        };
        let code = descr.trim_start_matches(['<', '>', '|', '=']);
        let (part_bytes, decode): (usize, Decode) = match code {
            "f8" | "c16" => (8, f64::from_bits),
            "f4" | "c8" => (4, |bits| f32::from_bits(bits as u32).into()),
            "f2" => (2, half),
            "i8" => (8, |bits| bits as i64 as f64),
            "i4" => (4, |bits| (bits as i32).into()),
            "i2" => (2, |bits| (bits as i16).into()),
            "i1" => (1, |bits| (bits as i8).into()),
            "u8" => (8, |bits| bits as f64),
            "u4" => (4, |bits| bits as f64),
            "u2" => (2, |bits| bits as f64),
            "u1" | "b1" => (1, |bits| bits as f64),
            code if code.starts_with('O') => {
                return Err(invalid(
                    "it is a pickled array of Python objects, which wptd never loads; save plain numbers",
                ));
            }
            code if code.starts_with(['U', 'S']) => return Err(invalid("it holds text; save plain numbers")),
            _ => {
                let problem = format!("its dtype is {}; convert it to complex128 or float64", excerpt(descr));
                return Err(invalid(problem));
            }
        };
        let (is_complex, big_endian) = (pair.is_some() || descr.contains('c'), descr.starts_with('>'));
        Ok(NpyHeader { shape, is_complex, fortran_order, big_endian, code: code.into(), part_bytes, decode })
    }

    /// The number of items, or `usize::MAX` if there are more.
    pub fn count(&self) -> usize {
        self.shape.iter().fold(1, |count, &length| count.saturating_mul(length))
    }

    /// The shape as NumPy prints it.
    pub fn shown_shape(&self) -> String {
        let lengths: Vec<String> = self.shape.iter().map(usize::to_string).collect();
        format!("({}{})", excerpt(&lengths.join(", ")), if lengths.len() == 1 { "," } else { "" })
    }

    /// Every item, with the last axis fastest. The caller has limited [`NpyHeader::count`].
    pub fn read_items(&self, input: impl Read) -> Result<Vec<Complex64>> {
        let mut input = BufReader::new(input);
        let mut read_part = || -> Result<f64> {
            let mut bytes = [0; 8];
            input.read_exact(&mut bytes[..self.part_bytes]).map_err(damaged)?;
            if self.big_endian {
                bytes[..self.part_bytes].reverse();
            }
            Ok((self.decode)(u64::from_le_bytes(bytes)))
        };
        // The list grows with the data, so a header that overstates them costs no memory.
        let read_item =
            |_| Ok(Complex64::new(read_part()?, if self.is_complex { read_part()? } else { 0.0 }));
        let mut items = (0..self.count()).map(read_item).collect::<Result<Vec<_>>>()?;
        if self.fortran_order {
            items = (0..items.len()).map(|index| items[self.fortran_index(index)]).collect();
        }
        // Reaching the end is also what makes the archive verify its checksum.
        match input.read(&mut [0]).map_err(damaged)? {
            0 => Ok(items),
            _ => Err(invalid("it holds more data than its shape says; save the file again")),
        }
    }

    /// From an index with the last axis fastest to one with the first axis fastest.
    fn fortran_index(&self, index: usize) -> usize {
        let step = |(place, rest), length| (place * length + rest % length, rest / length);
        self.shape.iter().copied().rev().fold((0, index), step).0
    }
}

/// The type of a structure's two fields, if they are alike and real and the imaginary part is not the first.
fn pair_type(descr: &Value) -> Option<&str> {
    let [first, second] = descr.as_array()?.as_slice() else { return None };
    let (name, code) = (first[0].as_str()?.to_lowercase(), first[1].as_str()?);
    let is_plain = first[2].is_null() && second[2].is_null() && !code.contains('c');
    (is_plain && second[1] == code && !name.starts_with('q') && !name.starts_with("im")).then_some(code)
}

/// IEEE 754 binary16.
fn half(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64 / 1024.0;
    let magnitude = match (bits >> 10 & 0x1f) as i32 {
        0 => fraction * 2f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits & 0x8000 == 0 { magnitude } else { -magnitude }
}

fn invalid(message: impl Into<String>) -> Error {
    Error::Input(message.into())
}

fn damaged(error: io::Error) -> Error {
    invalid(format!(
        "it is damaged or cut short ({}); copy or save the file again",
        printable(&error.to_string())
    ))
}

/// A version 1 array of `data`, whose items have the dtype `descr`.
pub fn encode(descr: &str, shape: &[usize], data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let shape: String = shape.iter().map(|length| format!("{length},")).collect();
    let literal = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");
    // Spaces and a line feed pad the header, so that the data start on a multiple of 64 bytes.
    let before = MAGIC.len() + 4;
    let length = (before + literal.len() + 1).next_multiple_of(64) - before;
    let padded = format!("{literal:0$}\n", length - 1);
    let mut bytes = [MAGIC, &[1, 0][..], &(length as u16).to_le_bytes(), padded.as_bytes()].concat();
    bytes.extend(data);
    bytes
}
