//! The axes of a plot: where each value lies, and which get a label.

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::Ranged;

use crate::study::caption::{extent, short};

/// About how many labels fit on the vertical axis.
const Y_LABELS: usize = 8;
/// A panel's width in the digits of a label.
const PANEL_DIGITS: f64 = 48.0;

/// An axis in places, which are values or their logarithms.
#[derive(Clone)]
pub(super) struct Axis {
    labels: Vec<(f64, String)>,
    pub from: f64,
    pub to: f64,
}

impl Axis {
    /// The axis for the values of a study's variable, and the place of each. Numbers lie at their value or its
    /// logarithm. Anything else is set out in equal steps.
    pub fn horizontal(written: &[&str], log: bool) -> (Axis, Vec<f64>) {
        let number = |x: &&str| x.parse::<f64>().ok().filter(|x| x.abs() < 1e100);
        let places: Vec<f64> = match written.iter().map(number).collect::<Option<Vec<f64>>>() {
            Some(numbers) => {
                let (least, most) = extent(numbers.iter().copied());
                let log = least > 0.0 && (log || most >= 30.0 * least && !is_evenly_spaced(&numbers));
                numbers.iter().map(|&x| if log { x.ln() } else { x }).collect()
            }
            None => (0..written.len()).map(|index| index as f64).collect(),
        };
        let (least, most) = extent(places.iter().copied());
        let margin = if most > least { 0.05 * (most - least) } else { least.abs().max(1.0) };
        let (from, to) = (least - margin, most + margin);
        let mut labels: Vec<_> = places.iter().copied().zip(written.iter().map(|x| label(x))).collect();
        labels.sort_by(|a, b| a.0.total_cmp(&b.0));
        // Labels that would touch are thinned out.
        labels.dedup_by(|next, kept| {
            let digits = (next.1.chars().count() + kept.1.chars().count()) as f64 / 2.0 + 1.0;
            next.0 - kept.0 < (to - from) * digits / PANEL_DIGITS
        });
        (Axis { labels, from, to }, places)
    }

    /// An axis for results from `least` to `most`, which are not negative.
    pub fn linear(least: f64, most: f64) -> Axis {
        let margin = (0.06 * (most - least)).max(0.002 * most);
        let (from, to) = ((least - margin).max(0.0), most + margin);
        let values = RangedCoordf64::from(from..to).key_points(Y_LABELS);
        Axis { labels: values.into_iter().map(|y| (y, (y as f32).to_string())).collect(), from, to }
    }

    /// The same in logarithms, for results above zero.
    pub fn logarithmic(least: f64, most: f64) -> Axis {
        let margin = 0.06 * (most / least).ln();
        let (from, to) = (least.ln() - margin, most.ln() + margin);
        let steps: &[f64] = if most / least < 1e3 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let decades = least.log10().floor() as i32..=most.log10().ceil() as i32;
        let values = decades.flat_map(|decade| steps.iter().map(move |step| step * 10f64.powi(decade)));
        let labels = values.map(|y| (y.ln(), short(y))).filter(|(place, _)| (from..to).contains(place));
        Axis { labels: labels.collect(), from, to }
    }

    pub fn label(&self, place: f64) -> String {
        self.labels.iter().find(|label| label.0 == place).map_or(String::new(), |label| label.1.clone())
    }
}

fn is_evenly_spaced(numbers: &[f64]) -> bool {
    let (least, most) = extent(numbers.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    numbers.len() > 2 && most < 1.001 * least
}

fn label(written: &str) -> String {
    match written.parse::<f64>() {
        Ok(x) if (1e6..1e12).contains(&x) => format!("{}M", short(x / 1e6)),
        Ok(x) if (1e4..1e6).contains(&x) => format!("{}k", short(x / 1e3)),
        Ok(x) => short(x),
        Err(_) => crate::text::printable(written).chars().take(16).collect(),
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, place: &f64, (start, end): (i32, i32)) -> i32 {
        start + (f64::from(end - start) * (place - self.from) / (self.to - self.from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.labels.iter().map(|label| label.0).collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.from..self.to
    }
}
