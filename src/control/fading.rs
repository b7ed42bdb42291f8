//! What a device's reports say about the subchannels that it did not report.

use std::hint::select_unpredictable;

/// The running means forget with this time constant, in reports.
const MEMORY: f64 = 256.0;
/// On a flat channel, each reported gain is within this share of the next stronger one.
const FLAT_STEP: f64 = 0.02;
/// A subchannel is still strong while it has this share of the strongest gain.
const STEADY_SHARE: f64 = 0.8;

/// The mean of an exponential gain of mean `mean`, given that it is below `limit`.
pub fn mean_below(mean: f64, limit: f64) -> f64 {
    if mean <= 0.0 {
        return 0.0;
    }
    let x = limit / mean;
    // The closed form cancels for small x, where its series is exact to rounding.
    if x < 0.05 {
        let square = x * x;
        limit * (0.5 - x / 12.0 * (1.0 - square / 60.0 * (1.0 - square / 42.0)))
    } else {
        mean - limit / (x.exp() - 1.0)
    }
}

/// For each count M, one over the expected sum of the top M of N exponential gains of mean 1.
pub(super) fn top_sum_scales(subchannels: usize) -> Vec<f64> {
    // The r-th strongest has mean 1/r + ... + 1/N.
    let mut ranked: f64 = (1..=subchannels).map(|rank| 1.0 / rank as f64).sum();
    let mut sum = 0.0;
    let scales = (1..=subchannels).map(|rank| {
        sum += ranked;
        ranked -= 1.0 / rank as f64;
        1.0 / sum
    });
    std::iter::once(0.0).chain(scales).collect()
}

/// One device's channel statistics.
#[derive(Clone, Debug, Default)]
pub(super) struct Fading {
    reports: f64,
    /// The mean gain if subchannels fade independently.
    independent_mean: f64,
    /// The mean gain if they all fade together.
    flat_mean: f64,
    /// Positive when most reports look flat.
    flat_vote: f64,
    /// Positive when, in most reports, the strongest subchannel of the one before is still strong.
    steady_vote: f64,
    strongest: Option<usize>,
    weakest_gain: f64,
}

impl Fading {
    /// Takes in a sound report. `scales` comes from [`top_sum_scales`].
    #[inline(always)]
    pub fn learn(&mut self, subchannels: &[usize], gains: &[f64], scales: &[f64]) {
        let count = gains.len();
        let (mut sum, mut least, mut most, mut strongest) = (0.0, f64::MAX, -1.0, 0);
        // Where the strongest subchannel of the last report is in this one, if it is there.
        let (previous, mut again) = (self.strongest.unwrap_or(usize::MAX), 0);
        for (place, (&subchannel, &gain)) in subchannels.iter().zip(gains).enumerate() {
            sum += gain;
            least = if gain < least { gain } else { least };
            strongest = select_unpredictable(gain > most, subchannel, strongest);
            most = if gain > most { gain } else { most };
            again = select_unpredictable(subchannel == previous, place, again);
        }
        let step = if self.reports < MEMORY {
            self.reports += 1.0;
            1.0 / self.reports
        } else {
            1.0 / MEMORY
        };
        let vote = |yes: bool| f64::from(u8::from(yes)) - 0.5;
        self.independent_mean += step * (sum * scales[count] - self.independent_mean);
        self.flat_mean += step * (sum / count as f64 - self.flat_mean);
        let steady = (subchannels[again] == previous) & (gains[again] > STEADY_SHARE * most);
        self.steady_vote += step * (vote(steady) - self.steady_vote);
        if count > 1 {
            // Neighbours inside the band are the top of a peak, however alike their gains are.
            let (first, last) = (subchannels[0], subchannels[count - 1]);
            let peak = (last - first < count) & (first > 0) & (last + 2 < scales.len());
            let alike = most - least <= most * (FLAT_STEP * (count - 1) as f64).min(0.25);
            self.flat_vote += step * (vote(alike & !peak) - self.flat_vote);
        }
        self.strongest = Some(strongest);
        self.weakest_gain = least;
    }

    fn is_flat(&self) -> bool {
        self.flat_vote > 0.0
    }

    /// Whether an old report still says where the strong subchannels are.
    pub fn is_steady(&self) -> bool {
        self.steady_vote > 0.0
    }

    /// The mean gain over subchannels and blocks.
    pub fn mean_gain(&self) -> Option<f64> {
        self.strongest.map(|_| if self.is_flat() { self.flat_mean } else { self.independent_mean })
    }

    /// The expected gain of a subchannel that the last report left out.
    #[inline]
    pub fn unreported_gain(&self) -> f64 {
        if self.is_flat() { self.weakest_gain } else { mean_below(self.independent_mean, self.weakest_gain) }
    }
}
