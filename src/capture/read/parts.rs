//! Samples that lie in stretches of a stated length, as in a WAV file's chunks.

use std::io::{self, Read};

use super::source::ByteSource;

/// The length of a stretch that lasts to the end of the file.
pub(super) const TO_THE_END: u64 = u64::MAX;

/// What lies between one stretch of samples and the next.
pub(super) trait Framing: Send {
    /// Passes over it, and returns the next stretch's bytes. `None` is the end.
    fn next(&mut self, source: &mut ByteSource, warnings: &mut Vec<String>) -> io::Result<Option<u64>>;
}

pub(super) struct Parts {
    /// The bytes of all stretches that are in the file. Unknown for a pipe.
    pub total_bytes: Option<u64>,
    /// Of the current stretch, or `None` after the last.
    left: Option<u64>,
    framing: Box<dyn Framing>,
}

impl Parts {
    pub fn new(first_bytes: u64, total_bytes: Option<u64>, framing: impl Framing + 'static) -> Parts {
        Parts { total_bytes, left: Some(first_bytes), framing: Box::new(framing) }
    }

    /// Like [`ByteSource::fill`], with the stretches joined.
    pub fn fill(
        &mut self,
        source: &mut ByteSource,
        buffer: &mut [u8],
        warnings: &mut Vec<String>,
    ) -> (usize, io::Result<()>) {
        let mut filled = 0;
        while let Some(left) = self.left.filter(|_| filled < buffer.len()) {
            if left == 0 {
                match self.framing.next(source, warnings) {
                    Ok(next) => self.left = next,
                    Err(error) => return (filled, Err(error)),
                }
                continue;
            }
            let wanted = left.min((buffer.len() - filled) as u64) as usize;
            let (count, outcome) = source.fill(&mut buffer[filled..][..wanted]);
            filled += count;
            self.left = Some(if left == TO_THE_END { left } else { left - count as u64 });
            if count < wanted {
                return (filled, outcome);
            }
        }
        (filled, Ok(()))
    }

    /// At the end of the file, the sentence on samples that were announced and did not come.
    pub fn shortfall(&self) -> Option<String> {
        let left = self.left.filter(|&left| left != 0 && left != TO_THE_END)?;
        Some(format!("the file is cut short: its header announces {left} more bytes of samples"))
    }
}

/// Reads to the end, and returns whether there were only zeros. It stops at any other byte.
pub(super) fn only_zeros(source: &mut ByteSource) -> io::Result<bool> {
    let mut buffer = [0; 8192];
    loop {
        match source.read(&mut buffer)? {
            0 => return Ok(true),
            count if buffer[..count].iter().any(|&byte| byte != 0) => return Ok(false),
            _ => {}
        }
    }
}
