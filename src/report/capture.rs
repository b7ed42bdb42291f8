//! A capture's report: its blocks as steps, a spectrogram of all of it, and a close-up of one block's pilots.

use std::ops::Range;
use std::sync::Arc;

use serde_json::{Value, json};
use wptd_control::SlotResult;
use wptd_dsp::{Frame, Sample};

use super::History;
use super::history::MOST_BINS;
use super::spectrogram::{Spectrogram, View};
use super::step::{DeviceStep, Step};
use crate::config::Config;
use crate::error::Result;
use crate::pipeline::DecidedBlock;
use crate::replay::{Samples, Stretch};
use crate::telemetry::slot_name;
use crate::telemetry::timeline::{Merge, Timeline};

const READ_SAMPLES: usize = 1 << 16;
/// How many of the node's bands the two pictures are high. The whole one has room for the neighbours.
const WHOLE_BANDS: f64 = 2.0;
const CLOSE_UP_BANDS: f64 = 1.16;
const WHOLE_ROWS: usize = 128;
const CLOSE_UP_ROWS: usize = 232;
const MAX_MARKS: usize = 4096;

/// A bin in which the node sent a pilot.
#[derive(Default)]
struct Pilot;

impl Merge for Pilot {
    fn merge(&mut self, _: &Pilot) {}
}

pub struct CaptureHistory {
    pub history: History,
    frame: Frame,
    center_hz: f64,
    pilots: Timeline<Pilot>,
    /// The first of the blocks with the most [`merit`].
    best: Option<Arc<DecidedBlock>>,
}

impl CaptureHistory {
    pub fn new(config: &Config) -> Result<CaptureHistory> {
        let (frame, center_hz) = (config.frame()?, config.air.center_hz);
        let pilots = Timeline::new(MOST_BINS);
        Ok(CaptureHistory { history: History::default(), frame, center_hz, pilots, best: None })
    }

    fn seconds(&self, position: i64) -> f64 {
        position as f64 / self.frame.sample_rate_hz()
    }

    pub fn add(&mut self, block: Arc<DecidedBlock>) -> Result<()> {
        let DecidedBlock { uplink, decision, config, .. } = &*block;
        let start_s = self.seconds(uplink.block_start.max(0));
        let mut step = Step {
            span_s: start_s..start_s + config.air.block_s,
            read_s: start_s,
            blocks: 1,
            policy: Some(block.policy().into()),
            power_w: decision.power_w.clone(),
            names: config.device_names(),
            ..Step::default()
        };
        for (result, view) in uplink.slots.iter().zip(&decision.devices) {
            let expected_dc_w = view.dc_w.filter(|_| decision.slots.is_some());
            let rf_w = view.harvest_w.filter(|_| decision.slots.is_none());
            step.devices.push(DeviceStep { battery: view.into(), expected_dc_w, rf_w, ..Default::default() });
            if !matches!(result, SlotResult::Report(_) | SlotResult::NotDue) {
                step.note_slot(slot_name(result), view.presence.name());
            }
        }
        if let Some(span_s) = self.pilot_s(&block) {
            self.pilots.at(span_s);
            if self.best.as_ref().is_none_or(|best| merit(&block) > merit(best)) {
                self.best = Some(block.clone());
            }
        }
        self.history.add(step)
    }

    /// A half-duplex node does not hear its own pilot, but the replies show that it was sent.
    fn pilot_s(&self, block: &DecidedBlock) -> Option<Range<f64>> {
        let answered = (reports(block) > 0).then_some(block.uplink.block_start);
        let start = block.uplink.own_pilot.map(|pilot| pilot.start).or(answered)?;
        Some(self.seconds(start)..self.seconds(start + self.frame.schedule().pilot().len() as i64))
    }

    /// Draws both spectrograms from `samples`. They end early once `is_stopping` holds.
    pub fn pictures(&self, samples: &mut Samples, is_stopping: impl Fn() -> bool) -> Result<Value> {
        let mut chunk = vec![Sample::ZERO; READ_SAMPLES];
        let mut close_up = self.best.as_deref().map(|block| Spectrogram::new(self.close_up_view(block)));
        let (mut whole, total) = (None, samples.total().unwrap_or(0));
        while let Some(stretch) = samples.read(&mut chunk)?.filter(|_| !is_stopping()) {
            let whole = whole.get_or_insert_with(|| Spectrogram::new(self.whole_view(stretch, total)));
            close_up
                .iter_mut()
                .chain([whole])
                .for_each(|picture| picture.add(stretch, &chunk[..stretch.len]));
        }
        Ok(json!({
            "center_hz": self.center_hz,
            "whole": whole.map(|whole| whole.json()),
            "pilots_s": self.pilots.spans_s(),
            "close_up": close_up.map(|close_up| close_up.json()),
            "marks": self.best.as_deref().map(|block| self.marks(block)),
        }))
    }

    fn band_hz(&self, center_hz: f64, bands: f64) -> Range<f64> {
        let half_hz = bands * self.frame.subchannels() as f64 * self.frame.spec().spacing_hz / 2.0;
        center_hz - half_hz..center_hz + half_hz
    }

    /// Without a frame it shows all that was captured, as the node may be elsewhere in it.
    fn whole_view(&self, first: Stretch, total_samples: u64) -> View {
        let captured = first.center_hz - first.rate_hz / 2.0..first.center_hz + first.rate_hz / 2.0;
        let near = self.band_hz(self.center_hz, WHOLE_BANDS);
        let near = near.start.max(captured.start)..near.end.min(captured.end);
        let band_hz = if self.best.is_none() || near.is_empty() { captured } else { near };
        View {
            span_s: 0.0..f64::INFINITY,
            window_s: 2.0 * WHOLE_ROWS as f64 / (band_hz.end - band_hz.start),
            hop_s: total_samples as f64 / first.rate_hz / MOST_BINS as f64,
            band_hz,
            rows: WHOLE_ROWS,
            columns: MOST_BINS,
        }
    }

    fn close_up_view(&self, block: &DecidedBlock) -> View {
        // Twice the OFDM symbol's FFT length puts the Hann window's first null on the next subchannel.
        let window_s = 2.0 / self.frame.spec().spacing_hz;
        let listened = &block.uplink.listened;
        let span_s = self.seconds(listened.start) - window_s..self.seconds(listened.end) + window_s;
        let columns = MOST_BINS / 2;
        View {
            hop_s: (span_s.end - span_s.start) / columns as f64,
            band_hz: self.band_hz(self.carrier_hz(block), CLOSE_UP_BANDS),
            span_s,
            window_s,
            rows: CLOSE_UP_ROWS,
            columns: MOST_BINS,
        }
    }

    fn carrier_hz(&self, block: &DecidedBlock) -> f64 {
        self.center_hz + block.uplink.own_pilot.map_or(0.0, |pilot| pilot.offset_hz)
    }

    /// Where the detector found the node's pilot, and each device's reply and its tones.
    fn marks(&self, block: &DecidedBlock) -> Value {
        let (frame, uplink, carrier_hz) = (&self.frame, &block.uplink, self.carrier_hz(block));
        let replies = (0..frame.rounds()).flat_map(|round| {
            uplink.slots.iter().enumerate().filter_map(move |(device, result)| {
                let SlotResult::Report(report) = result else { return None };
                let start = uplink.slot_starts[device] + (round * frame.round()) as i64;
                let carrier_hz = carrier_hz + uplink.cfos_hz[device].unwrap_or(0.0);
                let tones_hz =
                    report.subchannels.iter().map(|&tone| (carrier_hz + frame.offset_hz(tone)).round());
                Some(json!({
                    "device": device,
                    "span_s": [self.seconds(start), self.seconds(start + frame.slot() as i64)],
                    "tones_hz": Vec::from_iter(tones_hz),
                }))
            })
        });
        let band_hz = self.band_hz(carrier_hz, 1.0);
        json!({
            "block": uplink.block,
            "pilot_s": self.pilot_s(block).map(|span_s| [span_s.start, span_s.end]),
            "band_hz": [band_hz.start, band_hz.end],
            "spacing_hz": frame.spec().spacing_hz,
            "replies": Vec::from_iter(replies.take(MAX_MARKS)),
        })
    }
}

/// What makes a block worth a close-up: its reports, and then that the capture does not cut off its start.
fn merit(block: &DecidedBlock) -> (usize, bool) {
    (reports(block), block.uplink.listened.start >= 0)
}

fn reports(block: &DecidedBlock) -> usize {
    block.uplink.slots.iter().filter(|result| matches!(result, SlotResult::Report(_))).count()
}
