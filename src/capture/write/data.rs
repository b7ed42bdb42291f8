//! The samples of a recording, and their checksum.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use sha2::{Digest, Sha512};
use wptd_dsp::Sample;

use crate::capture::{SampleFormat, hex};

const STEP_SAMPLES: usize = 1 << 14;

pub(super) struct DataFile {
    file: File,
    format: SampleFormat,
    /// Always a whole number of samples, and exactly what `hasher` has taken in.
    bytes: u64,
    hasher: Sha512,
    encoded: Vec<u8>,
}

impl DataFile {
    pub fn new(file: File, format: SampleFormat) -> DataFile {
        DataFile { file, format, bytes: 0, hasher: Sha512::new(), encoded: Vec::new() }
    }

    /// Empties the file. It comes before any other write.
    pub fn begin(&self) -> io::Result<()> {
        if self.file.metadata()?.len() > 0 { self.file.set_len(0) } else { Ok(()) }
    }

    pub fn samples(&self) -> u64 {
        self.bytes / self.format.bytes() as u64
    }

    /// On an error, the whole samples that reached the file are kept and counted.
    pub fn append(&mut self, samples: &[Sample]) -> io::Result<()> {
        for step in samples.chunks(STEP_SAMPLES) {
            self.encode(step);
            let outcome = self.file.write_all_at(&self.encoded, self.bytes);
            if outcome.is_err() {
                let arrived = self.file.metadata().map_or(0, |file| file.len().saturating_sub(self.bytes));
                self.encoded.truncate(arrived as usize / self.format.bytes() * self.format.bytes());
                // The first error says more than this one could.
                let _ = self.file.set_len(self.bytes + self.encoded.len() as u64);
            }
            self.hasher.update(&self.encoded);
            self.bytes += self.encoded.len() as u64;
            outcome?;
        }
        Ok(())
    }

    fn encode(&mut self, samples: &[Sample]) {
        let parts: &[f32] = bytemuck::cast_slice(samples);
        self.encoded.resize(samples.len() * self.format.bytes(), 0);
        if self.format == SampleFormat::CS16 {
            for (bytes, part) in self.encoded.as_chunks_mut().0.iter_mut().zip(parts) {
                // Rounds to nearest. The cast saturates, and makes NaN zero.
                *bytes = ((part * 32_768.0 + 0.5f32.copysign(*part)) as i16).to_le_bytes();
            }
        } else {
            for (bytes, part) in self.encoded.as_chunks_mut().0.iter_mut().zip(parts) {
                *bytes = part.to_le_bytes();
            }
        }
    }

    pub fn sha512(&self) -> String {
        hex(&self.hasher.clone().finalize())
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
