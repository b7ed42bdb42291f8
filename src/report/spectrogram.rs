//! A short-time Fourier transform with a Hann window, whose columns are averaged to fit a picture.

use std::f64::consts::PI;
use std::ops::Range;

use serde_json::{Value, json};
use wptd_dsp::{FftPair, Sample};

use super::image;
use crate::replay::Stretch;
use crate::telemetry::timeline::{Merge, Timeline};
use crate::units::ratio_to_db;

const MAX_FFT_LENGTH: usize = 1 << 17;
/// The scale runs from the strongest cell down to this quantile of the cells, which is in the noise.
const FLOOR_QUANTILE: f64 = 0.1;
const DEPTH_DB: Range<f64> = 20.0..90.0;

/// What a picture shows, and how finely.
pub(super) struct View {
    pub span_s: Range<f64>,
    /// At RF.
    pub band_hz: Range<f64>,
    pub rows: usize,
    pub columns: usize,
    pub window_s: f64,
    /// The time from one transform to the next. It is cut to the window's, so that no sample is passed over.
    pub hop_s: f64,
}

#[derive(Default)]
struct Column {
    transforms: f64,
    powers: Vec<f64>,
}

impl Merge for Column {
    fn merge(&mut self, later: &Column) {
        self.transforms += later.transforms;
        self.powers.resize(later.powers.len(), 0.0);
        self.powers.iter_mut().zip(&later.powers).for_each(|(power, later)| *power += later);
    }
}

/// The transform for one rate and tuning.
struct Plan {
    rate_hz: f64,
    center_hz: f64,
    fft: FftPair,
    window: Vec<f32>,
    hop: usize,
    /// Each row's bins, counted from the lowest frequency.
    rows: Vec<Range<usize>>,
    bins: Vec<Sample>,
}

pub(super) struct Spectrogram {
    view: View,
    plan: Option<Plan>,
    /// Samples that wait for a whole window, and the time of the first.
    waiting: Vec<Sample>,
    waiting_s: f64,
    columns: Timeline<Column>,
}

impl Plan {
    fn new(view: &View, Stretch { rate_hz, center_hz, .. }: Stretch) -> Plan {
        let row_hz = (view.band_hz.end - view.band_hz.start) / view.rows as f64;
        let length = ((view.window_s * rate_hz).round() as usize).clamp(8, MAX_FFT_LENGTH);
        // Zero padding gives each row a bin of its own.
        let size = ((rate_hz / row_hz) as usize).clamp(length, MAX_FFT_LENGTH).next_power_of_two();
        let edge = |row: usize| {
            ((view.band_hz.start + row as f64 * row_hz - center_hz) / rate_hz + 0.5) * size as f64
        };
        let bins_of = |row: usize| {
            let first = edge(row).ceil();
            let [first, end] = [first, edge(row + 1).ceil().max(first + 1.0)];
            (first as usize).min(size)..(end as usize).min(size)
        };
        let hann =
            |index: usize| ((PI * (index as f64 + 0.5) / length as f64).sin().powi(2) / length as f64) as f32;
        Plan {
            rate_hz,
            center_hz,
            fft: FftPair::new(size),
            window: (0..length).map(hann).collect(),
            hop: ((view.hop_s * rate_hz) as usize).clamp(1, length),
            rows: (0..view.rows).map(bins_of).collect(),
            bins: vec![Sample::ZERO; size],
        }
    }

    /// Adds each row's strongest bin to `column`.
    fn transform(&mut self, samples: &[Sample], column: &mut Column) {
        self.bins.fill(Sample::ZERO);
        for ((bin, sample), weight) in self.bins.iter_mut().zip(samples).zip(&self.window) {
            *bin = sample * weight;
        }
        self.fft.forward(&mut self.bins);
        let half = self.bins.len() / 2;
        column.transforms += 1.0;
        column.powers.resize(self.rows.len(), 0.0);
        for (power, row) in column.powers.iter_mut().zip(&self.rows) {
            // Flipping the top bit puts the negative frequencies first. Doubles hold the square of any scale.
            let powers = row
                .clone()
                .map(|at| self.bins[at ^ half])
                .map(|bin| f64::from(bin.re).powi(2) + f64::from(bin.im).powi(2));
            *power += powers.fold(0.0, f64::max);
        }
    }
}

impl Spectrogram {
    pub fn new(view: View) -> Spectrogram {
        Spectrogram {
            columns: Timeline::new(view.columns),
            view,
            plan: None,
            waiting: Vec::new(),
            waiting_s: 0.0,
        }
    }

    /// Takes what lies in the view of the `samples` of `stretch`.
    pub fn add(&mut self, stretch: Stretch, samples: &[Sample]) {
        let index =
            |time_s: f64| (((time_s - stretch.time_s) * stretch.rate_hz).ceil() as usize).min(samples.len());
        let (first, end) = (index(self.view.span_s.start), index(self.view.span_s.end));
        if first >= end {
            return;
        }
        let (sample_s, tuning) = (1.0 / stretch.rate_hz, (stretch.rate_hz, stretch.center_hz));
        let start_s = stretch.time_s + first as f64 * sample_s;
        let is_retuned = self.plan.take_if(|plan| (plan.rate_hz, plan.center_hz) != tuning).is_some();
        let plan = self.plan.get_or_insert_with(|| Plan::new(&self.view, stretch));
        if is_retuned
            || (self.waiting_s + self.waiting.len() as f64 * sample_s - start_s).abs() > sample_s / 2.0
        {
            self.waiting.clear();
        }
        self.waiting_s = start_s - self.waiting.len() as f64 * sample_s;
        self.waiting.extend_from_slice(&samples[first..end]);
        let mut used = 0;
        while let Some(window) = self.waiting.get(used..used + plan.window.len()) {
            let from_s = self.waiting_s + (used as f64 + (window.len() - plan.hop) as f64 / 2.0) * sample_s;
            plan.transform(window, self.columns.at(from_s..from_s + plan.hop as f64 * sample_s));
            used += plan.hop;
        }
        self.waiting.drain(..used);
        self.waiting_s += used as f64 * sample_s;
    }

    /// Null if it has had too few samples.
    pub fn json(&self) -> Value {
        let levels_db = Vec::from_iter(self.columns.bins().iter().map(|bin| {
            Vec::from_iter(bin.value.powers.iter().map(|power| ratio_to_db(power / bin.value.transforms)))
        }));
        if levels_db.is_empty() {
            return Value::Null;
        }
        let mut sorted_db = Vec::from_iter(levels_db.iter().flatten().copied().filter(|db| db.is_finite()));
        sorted_db.sort_by(f64::total_cmp);
        let top_db = sorted_db.last().copied().unwrap_or(0.0);
        let floor_db = sorted_db.get((FLOOR_QUANTILE * sorted_db.len() as f64) as usize).unwrap_or(&top_db);
        let depth_db = (top_db - floor_db).ceil().clamp(DEPTH_DB.start, DEPTH_DB.end);
        let column =
            |levels_db: &Vec<f64>| image::column(levels_db.iter().map(|db| 1.0 + (db - top_db) / depth_db));
        json!({
            "spans_s": self.columns.spans_s(),
            "band_hz": [self.view.band_hz.start, self.view.band_hz.end],
            "depth_db": depth_db,
            "columns": Vec::from_iter(levels_db.iter().map(column)),
        })
    }
}
