//! What must hold for any input at all. The property tests and the fuzz targets share these checks.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use wptd::capture::SampleFormat;
use wptd::capture::read::{Capture, Stated, names};
use wptd::config::Config;
use wptd::error::Error;
use wptd::text;
use wptd_dsp::Sample;

/// Ordinary and extreme floats, so that every sample type meets awkward values.
const SAMPLES: &[u8] =
    b"\0\0\x80\x3f\0\0\xc0\x7f\xff\xff\x7f\x7f\0\0\x80\xff0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQ";

/// `bytes` as an archive if they look like one, and else as the metadata of a pair.
pub fn sigmf(folder: &Path, bytes: &[u8]) {
    if bytes.starts_with(&[0x1f, 0x8b]) || bytes.get(257..262) == Some(b"ustar") {
        capture(&folder.join("x.sigmf"), bytes);
    } else {
        if !folder.join("x.sigmf-data").exists() {
            std::fs::write(folder.join("x.sigmf-data"), SAMPLES).unwrap();
        }
        capture(&folder.join("x.sigmf-meta"), bytes);
    }
}

pub fn wav(folder: &Path, bytes: &[u8]) {
    capture(&folder.join("x.wav"), bytes);
}

/// `bytes` as a capture of no particular name, as GNU Radio's detached headers, and as a PortaPack's text file.
pub fn container(folder: &Path, bytes: &[u8]) {
    for samples in ["detached", "handheld.C16"].map(|name| folder.join(name)) {
        if !samples.exists() {
            std::fs::write(samples, SAMPLES).unwrap();
        }
    }
    ["x.bin", "x.sdriq", "detached.hdr", "handheld.TXT"]
        .iter()
        .for_each(|name| capture(&folder.join(name), bytes));
}

fn capture(path: &Path, bytes: &[u8]) {
    // A fresh file, as some file systems flush one that is emptied and written again.
    let _ = std::fs::remove_file(path);
    std::fs::write(path, bytes).unwrap();
    let stated = Stated { format: Some(SampleFormat::CS16), ..Stated::default() };
    let mut capture = match Capture::open(path, &Stated::default()).or_else(|_| Capture::open(path, &stated))
    {
        Ok(capture) => capture,
        Err(error) => return refusal(error),
    };
    let info = capture.info().clone();
    assert!(info.rate_hz.is_none_or(|hz| hz.is_finite() && hz > 0.0));
    assert!(capture.blocks().is_sorted_by_key(|mark| mark.stream_index));

    let (mut buffer, mut count, mut stream_end) = ([Sample::ZERO; 61], 0, 0);
    while let Some(chunk) = capture.read(&mut buffer).unwrap() {
        assert!(chunk.len > 0 && chunk.stream_index >= stream_end);
        assert!(chunk.center_hz.is_none_or(f64::is_finite));
        assert!(chunk.rate_hz.is_none_or(|hz| hz.is_finite() && hz > 0.0));
        assert!(buffer[..chunk.len].iter().all(|sample| sample.is_finite()));
        stream_end = chunk.stream_index + chunk.len as u64;
        count += chunk.len as u64;
    }
    let warnings = capture.warnings();
    // Only a compressed archive can turn out shorter than it looked.
    let damaged = bytes.starts_with(&[0x1f, 0x8b]) && warnings.iter().any(|text| text.contains("damaged"));
    assert!(info.total_samples == Some(count) || damaged, "{count} samples from {info:?}");
    warnings.iter().chain(&info.assumptions).for_each(|text| assert_printable(text));
}

/// `bytes` as a file's name, and as the name of a sample format.
pub fn name(bytes: &[u8]) {
    let found = names::parse(Path::new(OsStr::from_bytes(bytes)));
    assert!([found.rate_hz, found.center_hz].iter().flatten().all(|hz| hz.is_finite() && *hz > 0.0));
    match String::from_utf8_lossy(bytes).parse::<SampleFormat>() {
        Ok(format) => assert_eq!(format.to_string().parse(), Ok(format)),
        Err(error) => refusal(error),
    }
}

/// `bytes` as a config file, and their lines as `--set` flags.
pub fn config(bytes: &[u8]) {
    let mut streamed = Vec::new();
    text::utf8_reader(bytes).unwrap().read_to_end(&mut streamed).unwrap();
    let Ok(decoded) = text::decode(bytes) else { return };
    assert_eq!(streamed, decoded.as_bytes());

    let loaded = match text::parse_json(&decoded) {
        Ok(Some(json)) => Config::from_json(json, &[""; 0]),
        Ok(None) => return,
        Err(error) => {
            refusal(error);
            Config::default().with(&decoded.lines().collect::<Vec<_>>())
        }
    };
    match loaded {
        Ok(config) => {
            assert_eq!(config.with(&[""; 0]).as_ref(), Ok(&config));
            config.frame().map_or_else(refusal, drop);
            wptd::unused::warnings(&config, wptd::unused::Purpose::Allocate)
                .iter()
                .for_each(|text| assert_printable(text));
        }
        Err(error) => refusal(error),
    }
}

fn refusal(error: Error) {
    assert!(matches!(error, Error::Input(_)), "{error:?}");
    assert_printable(&error.to_string());
}

fn assert_printable(message: &str) {
    assert!(!message.is_empty() && !message.contains(char::is_control), "{message:?}");
}

/// Input to `wptd allocate` is refused as bad input, or answered with the whole power.
pub fn problems(bytes: &[u8]) {
    let mut config = wptd::config::Config::default();
    config.air.subchannels = 3;
    let mut answers = Vec::new();
    if let Err(error) = wptd::problems::answer(&config, bytes, &mut answers) {
        assert_eq!(error.exit_status(), 2, "{error}");
    }
    // A line's own limits or harvesters may leave power unspent, and an escape may spell their keys.
    let input = String::from_utf8_lossy(bytes).replace('\0', "");
    if ["limits", "harvester", "\\"].iter().any(|key| input.contains(key)) {
        return;
    }
    for line in String::from_utf8(answers).unwrap().lines() {
        let answer = wptd::text::parse_json(line).unwrap().unwrap();
        let power_w = [0, 1, 2].map(|subchannel| answer["power_w"][subchannel].as_f64().unwrap());
        assert!(
            power_w.iter().all(|&w| w >= 0.0) && (power_w.iter().sum::<f64>() - 1.0).abs() < 1e-9,
            "{line}"
        );
    }
}
