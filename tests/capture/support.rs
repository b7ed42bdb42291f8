//! What the capture tests share.

use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::Path;

use serde_json::json;
use wptd::capture::read::{Capture, Stated};
use wptd::capture::write::Options;
use wptd::capture::{BlockMark, SampleFormat};
use wptd::error::{Error, Result};
use wptd_dsp::Sample;

/// All that a capture gives.
#[derive(Debug, PartialEq)]
pub struct Contents {
    pub info: wptd::capture::read::Info,
    pub samples: Vec<Sample>,
    /// The stream index, the length and the centre of each unbroken run.
    pub runs: Vec<(u64, usize, Option<f64>)>,
    /// Each rate in turn.
    pub rates_hz: Vec<f64>,
    pub blocks: Vec<BlockMark>,
    pub warnings: Vec<String>,
}

impl Contents {
    /// Asserts that there is one warning for each of `words`, and that it holds them.
    #[track_caller]
    pub fn warns(&self, words: &[&str]) -> &Self {
        let fits = self.warnings.iter().zip(words).all(|(warning, words)| warning.contains(words));
        assert!(fits && self.warnings.len() == words.len(), "{:?} is not {words:?}", self.warnings);
        self
    }
}

pub fn try_read(path: &Path, stated: &Stated, buffer_len: usize) -> Result<Contents> {
    let mut capture = Capture::open(path, stated)?;
    let (mut samples, mut runs) = (Vec::new(), Vec::<(u64, usize, Option<f64>)>::new());
    let (mut buffer, mut rates_hz) = (vec![Sample::ZERO; buffer_len], Vec::new());
    while let Some(chunk) = capture.read(&mut buffer)? {
        samples.extend_from_slice(&buffer[..chunk.len]);
        rates_hz.extend(chunk.rate_hz.filter(|hz| rates_hz.last() != Some(hz)));
        match runs.last_mut() {
            Some((start, len, center_hz))
                if *start + *len as u64 == chunk.stream_index && *center_hz == chunk.center_hz =>
            {
                *len += chunk.len;
            }
            _ => runs.push((chunk.stream_index, chunk.len, chunk.center_hz)),
        }
    }
    let (info, blocks) = (capture.info().clone(), capture.blocks().to_vec());
    Ok(Contents { info, samples, runs, rates_hz, blocks, warnings: capture.warnings() })
}

#[track_caller]
pub fn read(path: impl AsRef<Path>) -> Contents {
    let contents = try_read(path.as_ref(), &Stated::default(), 777).unwrap();
    assert_eq!(contents.info.total_samples, Some(contents.samples.len() as u64));
    contents
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T>, words: &str) {
    match outcome.err() {
        Some(Error::Input(message)) => assert!(message.contains(words), "{message:?} lacks {words:?}"),
        other => panic!("expected a refusal with {words:?}, not {other:?}"),
    }
}

/// Samples that tell their own place in the stream, and that 16 bits hold exactly.
pub fn ramp(stream_index: u64, len: usize) -> Vec<Sample> {
    let part = |index: u64, period: u64| ((index % period) as f32 - 16_000.0) / 32_768.0;
    (stream_index..)
        .take(len)
        .map(|index| Sample::new(part(index, 32_003), part(index * 7, 31_991)))
        .collect()
}

pub fn options(format: SampleFormat) -> Options {
    Options {
        channels: 1,
        format,
        rate_hz: 1e6,
        center_hz: 915e6,
        overwrite: false,
        config: json!({ "air": { "subchannels": 50 }, "devices": [{ "name": "caf\u{e9} \"}]\n" }] }),
        description: "a test".into(),
    }
}

/// Reads `bytes` through a pipe, which has no length and cannot seek.
pub fn read_piped(bytes: &[u8], stated: &Stated) -> Result<Contents> {
    let (reader, mut writer) = std::io::pipe().unwrap();
    std::thread::scope(|scope| {
        // Pieces that end in mid-sample. The reader may stop early.
        scope.spawn(move || bytes.chunks(333).try_for_each(|piece| writer.write_all(piece)));
        let contents = try_read(Path::new(&format!("/dev/fd/{}", reader.as_raw_fd())), stated, 777);
        std::io::copy(&mut &reader, &mut std::io::sink()).unwrap();
        contents
    })
}

pub fn cs16(samples: &[Sample]) -> Vec<u8> {
    let parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
    parts.flat_map(|part| ((part * 32_768.0) as i16).to_le_bytes()).collect()
}

pub fn cf32(samples: &[Sample]) -> Vec<u8> {
    samples.iter().flat_map(|sample| [sample.re, sample.im]).flat_map(f32::to_le_bytes).collect()
}
