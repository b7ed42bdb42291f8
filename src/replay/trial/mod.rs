//! Tries the usual formats, rates and centres on a capture's start, to say under which it has frames.
//!
//! The sizes of the values rule out most formats. Each reading that is left is searched for one block, at a few
//! places. It counts if a second pilot lies a block from the first, which no neighbouring rate achieves.

mod guess;

use wptd_dsp::{Frame, FrameSpec, Resampler, ResamplerSpec, Sample, SyncEstimate};

use self::guess::{likely_formats, mean_frequency};
use super::pilots::{PilotFinder, SPACING_TOLERANCE};
use super::samples::{scale_for, swap_iq};
use crate::capture::SampleFormat;
use crate::capture::read::{Capture, Head};
use crate::config::Config;

/// In MS/s: what the common receivers and their programs offer, the most usual first.
const RATES: [f64; 42] = [
    1.0, 2.0, 2.4, 2.048, 1.024, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 20.0, 0.25, 0.5, 0.6, 0.75, 0.768, 0.9,
    0.912, 0.96, 1.2, 1.25, 1.4, 1.5, 1.536, 1.6, 1.8, 1.92, 2.16, 2.56, 2.88, 3.2, 3.84, 7.68, 12.5, 15.36,
    16.0, 25.0, 30.72, 40.0, 61.44,
];
/// This many of those are also tried with the receiver tuned away from the carrier.
const USUAL_RATES: usize = 13;
/// How far into the capture the search goes.
const TRIED_S: f64 = 2.0;
/// The most samples that are converted and searched in all: a few seconds' work.
const BUDGET_SAMPLES: usize = 150_000_000;
/// A reading whose pilots are this coherent cannot be bettered. Empirical, as is the next.
const CLEAN_COHERENCE: f32 = 0.97;
/// Another reading must be this much more coherent than the one in use.
const COHERENCE_MARGIN: f32 = 0.03;
/// At a known rate, how many steps the centre is moved either way.
const CENTRE_STEPS: i32 = 12;

/// How the capture has been read, as far as that is known.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub format: Option<SampleFormat>,
    pub rate_hz: Option<f64>,
    pub center_hz: f64,
    pub swaps_iq: bool,
}

#[derive(Clone, Copy, PartialEq)]
struct Reading {
    format: SampleFormat,
    rate_hz: f64,
    center_hz: f64,
}

struct Trial<'a> {
    head: &'a Head,
    frame: Frame,
    finder: PilotFinder,
    carrier_hz: f64,
    swaps_iq: bool,
    budget: usize,
}

/// A sentence with the flags under which the capture has frames, if those differ from what is `known`.
pub(super) fn advice(capture: Capture, config: &Config, known: Known) -> Option<String> {
    let head = capture.into_head().ok()?;
    let mut trial = Trial::new(&head, config, known.swaps_iq)?;
    tracing::info!("trying other formats, rates and centres on the capture's start");
    let (reading, sync) = trial.best(known)?;
    // A carrier offset that the search does not allow for is a wrong centre.
    let measured_hz = reading.center_hz - sync.cfo_hz;
    let is_retuned = (measured_hz - known.center_hz).abs() > trial.frame.spec().max_cfo_hz;
    let (format, rate) = (reading.format.short_name(), reading.rate_hz / 1e6);
    let flags = [
        (known.format != Some(reading.format)).then(|| format!("--format {format}")),
        (known.rate_hz != Some(reading.rate_hz)).then(|| format!("--rate {rate}M")),
        is_retuned.then(|| format!("--center {}M", (measured_hz / 1e3).round() / 1e3)),
    ];
    let flags = flags.into_iter().flatten().collect::<Vec<_>>().join(" ");
    (!flags.is_empty())
        .then(|| format!("Read as {format} at {rate} MS/s, the capture has frames: give {flags}"))
}

/// `problem` with the trial's advice, or else with the general `remedy`.
pub(super) fn explained(problem: &str, remedy: &str, advice: Option<String>) -> String {
    match advice {
        Some(advice) => format!("{problem}. {advice}"),
        None => {
            format!("{problem}; {remedy}. No other usual format or rate shows a frame in the first seconds")
        }
    }
}

fn rates_hz() -> impl Iterator<Item = f64> {
    RATES.into_iter().map(|rate| (rate * 1e6).round())
}

impl<'a> Trial<'a> {
    fn new(head: &'a Head, config: &Config, swaps_iq: bool) -> Option<Trial<'a>> {
        let air = &config.air;
        // The pilot does not depend on the rate, and the search costs least at a low one.
        let least_hz = 1.2 * (air.bandwidth_hz() + 2e-6 * air.max_offset_ppm * air.center_hz);
        let mut config = config.clone();
        config.radio.sample_rate_hz =
            air.spacing_hz * (least_hz.max(2.0 * air.bandwidth_hz()) / air.spacing_hz).ceil();
        let frame = config.frame().ok()?;
        let finder = PilotFinder::new(&frame);
        Some(Trial { head, frame, finder, carrier_hz: air.center_hz, swaps_iq, budget: BUDGET_SAMPLES })
    }

    fn best(&mut self, known: Known) -> Option<(Reading, SyncEstimate)> {
        let formats = likely_formats(self.head);
        let usual = self.usual_readings(known, &formats);
        let all = [usual.clone(), self.retuned_readings(known, &formats)].concat();
        let mut best: Option<(Reading, SyncEstimate)> = None;
        // The node may start late. Other centres are many, so they are tried only at the start.
        for (share, readings) in [(0.0, &all), (1.0, &usual), (0.5, &usual)] {
            for (index, &reading) in readings.iter().enumerate() {
                if !self.holds(reading) || readings[..index].contains(&reading) {
                    continue;
                }
                let Some(sync) = self.test(reading, share) else { continue };
                if best.is_none_or(|(_, best)| sync.coherence > best.coherence + COHERENCE_MARGIN) {
                    best = Some((reading, sync));
                }
                if sync.coherence > CLEAN_COHERENCE {
                    break;
                }
            }
            if best.is_some() {
                break;
            }
        }
        best
    }

    /// The known reading, and then the other formats and rates at the known centre.
    fn usual_readings(&self, known: Known, formats: &[SampleFormat]) -> Vec<Reading> {
        let Known { center_hz, .. } = known;
        let mut all = Vec::new();
        if let Some(rate_hz) = known.rate_hz {
            all.extend(known.format.iter().chain(formats).map(|&format| Reading {
                format,
                rate_hz,
                center_hz,
            }));
        }
        for rate_hz in rates_hz() {
            let holds = self.holds(Reading { format: SampleFormat::CF32, rate_hz, center_hz });
            let center_hz = if holds { center_hz } else { self.carrier_hz };
            all.extend(formats.iter().map(|&format| Reading { format, rate_hz, center_hz }));
        }
        all
    }

    /// People tune beside a signal, to keep it off their DC offset. If the node's tones are the strongest signal,
    /// their mean lies within its band, and so within about a step of the carrier.
    fn retuned_readings(&self, known: Known, formats: &[SampleFormat]) -> Vec<Reading> {
        let (step_hz, mut all) = (1.8 * self.frame.spec().max_cfo_hz, Vec::new());
        let mut around = |format, rate_hz, middle_hz: f64, steps: i32| {
            let centers_hz =
                (0..=steps).flat_map(|step| [step, -step]).map(|step| middle_hz + f64::from(step) * step_hz);
            all.extend(centers_hz.map(|center_hz| Reading { format, rate_hz, center_hz }));
        };
        for &format in formats {
            let mean = mean_frequency(self.head, format, self.swaps_iq);
            for rate_hz in known.rate_hz.into_iter().chain(rates_hz().take(USUAL_RATES)) {
                around(format, rate_hz, self.carrier_hz - mean * rate_hz, 1);
            }
            if let Some(rate_hz) = known.rate_hz {
                around(format, rate_hz, self.carrier_hz, CENTRE_STEPS);
            }
        }
        all
    }

    fn bandwidth_hz(&self) -> f64 {
        self.frame.subchannels() as f64 * self.frame.spec().spacing_hz
    }

    /// Whether the band fits, at some carrier offset that is searched.
    fn holds(&self, reading: Reading) -> bool {
        let least_shift_hz =
            ((reading.center_hz - self.carrier_hz).abs() - self.frame.spec().max_cfo_hz).max(0.0);
        least_shift_hz + self.bandwidth_hz() / 2.0 <= reading.rate_hz / 2.0
    }

    /// The pilot that `reading` shows at this `share` of the way through the tried seconds.
    fn test(&mut self, reading: Reading, share: f64) -> Option<SyncEstimate> {
        let block_s = self.frame.spec().block_s;
        let slack_s = self.frame.seconds(self.finder.steps().1 as usize) + SPACING_TOLERANCE * block_s;
        let length_s = self.head.count(reading.format) as f64 / reading.rate_hz;
        let from_s = share * (length_s.min(TRIED_S) - block_s - slack_s);
        if share > 0.0 && from_s < block_s / 2.0 {
            return None;
        }
        let (time_s, sync) = self.find(reading, from_s, block_s + slack_s)?;
        let neighbours = [time_s + block_s, time_s - block_s];
        let mut neighbours =
            neighbours.into_iter().filter(|due_s| (0.0..length_s - slack_s).contains(due_s)).peekable();
        // A capture of less than two blocks has only the pilot's coherence to show.
        let is_alone = neighbours.peek().is_none() && sync.coherence > CLEAN_COHERENCE;
        let is_there = |due_s: f64| {
            let found = self.find(reading, due_s - slack_s, 2.0 * slack_s);
            found.is_some_and(|(time_s, _)| (time_s - due_s).abs() < SPACING_TOLERANCE * block_s)
        };
        (is_alone || neighbours.any(is_there)).then_some(sync)
    }

    /// The first pilot in a stretch of the capture, and its time.
    fn find(&mut self, reading: Reading, from_s: f64, length_s: f64) -> Option<(f64, SyncEstimate)> {
        let FrameSpec { sample_rate_hz: output_rate_hz, max_cfo_hz, .. } = *self.frame.spec();
        let first = (from_s * reading.rate_hz) as usize;
        let count =
            ((length_s * reading.rate_hz) as usize).min(self.head.count(reading.format).checked_sub(first)?);
        let output_count = count as f64 * output_rate_hz / reading.rate_hz;
        self.budget = self.budget.checked_sub(count.saturating_add(output_count as usize))?;
        let mut resampler = Resampler::new(ResamplerSpec {
            input_rate_hz: reading.rate_hz,
            output_rate_hz,
            passband_hz: (self.bandwidth_hz() + 2.0 * max_cfo_hz)
                .min(0.9 * reading.rate_hz.min(output_rate_hz)),
            shift_hz: reading.center_hz - self.carrier_hz,
        })
        .ok()?;
        let (mut samples, mut scale) = (Vec::new(), None);
        for start in (first..first + count).step_by(1 << 14) {
            let mut chunk = self.head.decode(reading.format, start..(start + (1 << 14)).min(first + count));
            if self.swaps_iq {
                swap_iq(&mut chunk);
            }
            if reading.format.is_float() {
                scale = scale.or_else(|| scale_for(&chunk));
                let mend = |sample: &Sample| {
                    if sample.is_finite() { sample * scale.unwrap_or(1.0) } else { Sample::ZERO }
                };
                chunk.iter_mut().for_each(|sample| *sample = mend(sample));
            }
            resampler.process(&chunk, &mut samples);
        }
        let (step, overlap) = self.finder.steps();
        (0..samples.len()).step_by((step - overlap) as usize).find_map(|start| {
            let sync = self.finder.find(&samples[start..samples.len().min(start + step as usize)], None)?;
            Some((first as f64 / reading.rate_hz + (start as f64 + sync.start as f64) / output_rate_hz, sync))
        })
    }
}
