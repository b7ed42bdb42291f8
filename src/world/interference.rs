//! A foreign signal at the node's antenna: a capture played in a loop, or a steady tone.

use std::path::Path;

use wptd_dsp::{Frame, Resampler, ResamplerSpec, Sample, mean_power, rotate};

use crate::capture::read::{Capture, Stated};
use crate::config::Interferer;
use crate::error::{Error, Result};
use crate::units::dbm_to_w;

/// The loop is cut off here, at 32 MiB.
const MAX_LOOP_SAMPLES: usize = 1 << 22;
/// The oscillator restarts from its exact phase at multiples of this, so the samples do not depend on
/// how the stream is split into reads.
const PAGE: usize = 256;

pub(super) struct Interference {
    /// In root watts.
    samples: Vec<Sample>,
    /// In cycles per sample.
    offset: f64,
}

impl Interference {
    pub fn new(settings: &Interferer, frame: &Frame) -> Result<Interference> {
        let offset = settings.offset_hz / frame.sample_rate_hz();
        if offset.abs() > 0.5 {
            let most_hz = frame.sample_rate_hz() / 2.0;
            return Err(Error::Input(format!(
                "offset_hz lies outside the radio's band; keep it within {most_hz} Hz"
            )));
        }
        let mut samples = match &settings.file {
            Some(file) => load(file, settings, frame)?,
            None => vec![Sample::ONE],
        };
        let power = mean_power(&samples);
        if !power.is_normal() {
            return Err(Error::Input("the capture holds no usable signal; check its format".into()));
        }
        let gain = (dbm_to_w(settings.power_dbm) / power).sqrt() as f32;
        samples.iter_mut().for_each(|sample| *sample *= gain);
        Ok(Interference { samples, offset })
    }

    pub fn add_to(&self, start: u64, mut out: &mut [Sample]) {
        let (mut first, mut skipped) = (start - start % PAGE as u64, (start % PAGE as u64) as usize);
        while !out.is_empty() {
            let looped = (first % self.samples.len() as u64) as usize;
            let mut page: [Sample; PAGE] =
                std::array::from_fn(|n| self.samples[(looped + n) % self.samples.len()]);
            rotate(&mut page, self.offset * first as f64, self.offset);
            let (part, rest) = out.split_at_mut(out.len().min(PAGE - skipped));
            part.iter_mut().zip(&page[skipped..]).for_each(|(sample, foreign)| *sample += foreign);
            (out, first, skipped) = (rest, first + PAGE as u64, 0);
        }
    }
}

/// The capture at the radio's sample rate.
fn load(file: &Path, settings: &Interferer, frame: &Frame) -> Result<Vec<Sample>> {
    let stated = Stated { format: settings.sample_format()?, rate_hz: settings.rate_hz, center_hz: None };
    let mut capture = Capture::open(file, &stated)?;
    capture.skip_checksum();
    let output_rate_hz = frame.sample_rate_hz();
    let input_rate_hz = capture.info().rate_hz.unwrap_or(output_rate_hz);
    let passband_hz = 0.8 * input_rate_hz.min(output_rate_hz);
    let mut resampler =
        Resampler::new(ResamplerSpec { input_rate_hz, output_rate_hz, passband_hz, shift_hz: 0.0 })
            .map_err(|error| Error::Input(format!("{error}; check rate_hz")))?;
    let (mut samples, mut buffer) = (Vec::new(), [Sample::ZERO; 1024]);
    while samples.len() < MAX_LOOP_SAMPLES
        && let Some(chunk) = capture.read(&mut buffer)?
    {
        resampler.process(&buffer[..chunk.len], &mut samples);
    }
    resampler.flush(&mut samples);
    for warning in capture.warnings() {
        tracing::warn!("{}: {}", capture.name(), crate::text::printable(&warning));
    }
    Ok(samples)
}
