//! Bytes from a file, a pipe or a decompressor, read forwards only.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use sha2::{Digest, Sha512};

use super::pipe::{Pipe, StopCondition};
use crate::error::Error;

enum SourceKind {
    File(BufReader<File>),
    Pipe(BufReader<Pipe>),
    /// A decompressor, or the like, on a file.
    Filter(Box<dyn Read + Send>),
}

impl Read for SourceKind {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            SourceKind::File(file) => file.read(buffer),
            SourceKind::Pipe(pipe) => pipe.read(buffer),
            SourceKind::Filter(filter) => filter.read(buffer),
        }
    }
}

pub(super) struct ByteSource {
    input: SourceKind,
    peeked: VecDeque<u8>,
    /// Bytes consumed so far.
    position: u64,
    /// The position at which the bytes end, if known.
    end: Option<u64>,
    /// Takes in every byte that is read or skipped.
    pub hasher: Option<Sha512>,
}

impl ByteSource {
    pub fn open(path: &Path) -> io::Result<ByteSource> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Ok(ByteSource::pipe(Pipe::new(file)));
        }
        Ok(ByteSource::new(SourceKind::File(BufReader::new(file)), Some(metadata.len())))
    }

    pub fn pipe(pipe: Pipe) -> ByteSource {
        ByteSource::new(SourceKind::Pipe(BufReader::new(pipe)), None)
    }

    pub fn filter(input: impl Read + Send + 'static) -> ByteSource {
        ByteSource::new(SourceKind::Filter(Box::new(BufReader::new(input))), None)
    }

    pub fn stop_waiting_when(&mut self, should_stop: StopCondition) {
        if let SourceKind::Pipe(pipe) = &mut self.input {
            pipe.get_mut().should_stop = should_stop;
        }
    }

    fn new(input: SourceKind, end: Option<u64>) -> ByteSource {
        ByteSource { input, peeked: VecDeque::new(), position: 0, end, hasher: None }
    }

    /// Whether opening the same path again gives the same bytes.
    pub fn is_file(&self) -> bool {
        matches!(self.input, SourceKind::File(_))
    }

    pub fn is_pipe(&self) -> bool {
        matches!(self.input, SourceKind::Pipe(_))
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn remaining(&self) -> Option<u64> {
        self.end.map(|end| end - self.position)
    }

    /// Ends the source after at most `bytes` more.
    pub fn limit(&mut self, bytes: u64) {
        self.end = Some(self.position.saturating_add(self.at_most(bytes)));
    }

    fn at_most(&self, bytes: u64) -> u64 {
        self.remaining().map_or(bytes, |remaining| remaining.min(bytes))
    }

    /// The next `bytes`, or fewer at the end, without consuming them.
    pub fn peek(&mut self, bytes: usize) -> io::Result<&[u8]> {
        let wanted = self.at_most(bytes as u64) as usize;
        let missing = wanted.saturating_sub(self.peeked.len()) as u64;
        if io::copy(&mut self.input.by_ref().take(missing), &mut self.peeked)? < missing {
            self.limit(self.peeked.len() as u64);
        }
        let peeked = self.peeked.make_contiguous();
        Ok(&peeked[..wanted.min(peeked.len())])
    }

    /// Passes over `bytes`, or all that is left.
    pub fn skip(&mut self, bytes: u64) -> io::Result<()> {
        let bytes = self.at_most(bytes);
        match &mut self.input {
            SourceKind::File(file) if self.hasher.is_none() => {
                let held = bytes.min(self.peeked.len() as u64);
                file.seek_relative((bytes - held) as i64)?;
                self.peeked.drain(..held as usize);
                self.position += bytes;
                Ok(())
            }
            _ => io::copy(&mut self.take(bytes), &mut io::sink()).map(drop),
        }
    }

    /// Reads until `buffer` is full, the bytes end or an error comes. The count holds in every case.
    pub fn fill(&mut self, buffer: &mut [u8]) -> (usize, io::Result<()>) {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return (filled, Err(error)),
            }
        }
        (filled, Ok(()))
    }
}

impl Read for ByteSource {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.at_most(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..wanted];
        let count = match (wanted, self.peeked.is_empty()) {
            (0, _) => 0,
            (_, true) => self.input.read(buffer)?,
            (_, false) => self.peeked.read(buffer)?,
        };
        if let Some(hasher) = &mut self.hasher {
            hasher.update(&buffer[..count]);
        }
        self.position += count as u64;
        Ok(count)
    }
}

pub(super) fn little_endian(bytes: &[u8], offset: usize, width: usize) -> Option<u64> {
    Some(bytes.get(offset..offset + width)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

pub(super) fn unreadable(error: io::Error) -> Error {
    Error::Input(format!("cannot read it: {}", crate::text::excerpt(&error.to_string())))
}
