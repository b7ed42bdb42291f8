//! Counters that the stages write without locking.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use wptd_meter::Refusal;

/// Buckets are 4.4 % wide and reach from a microsecond to 16 seconds.
const BUCKETS_PER_OCTAVE: f64 = 16.0;
const BUCKETS: usize = 384;
/// A [`Histogram`] has an edge at each of these powers of two of a microsecond: 64 us to about a second.
const HISTOGRAM_OCTAVES: RangeInclusive<usize> = 6..=20;

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Debug, Default)]
pub struct Metrics {
    /// Rises for as long as the loop works: with every waveform, and while the radio is being opened.
    pub heartbeat: Counter,
    /// Samples of the blocks transmitted, and those of them that carried the power waveform.
    pub block_samples: Counter,
    pub power_samples: Counter,
    /// JSON records, and lines of plain text, that their reader did not get.
    pub dropped_records: Counter,
    pub dropped_lines: Counter,
    /// Those of both that were dropped because a write had failed, and not because a reader was slow.
    pub unwritable_lines: Counter,
    /// Samples that a slow disk did not get.
    pub dropped_samples: Counter,
    /// From a block's last received sample to the first sample of its waveform.
    /// With meters, from the request for a block to its slots.
    pub latency: Latency,
    pub messages: MessageCounts,
}

/// The messages of meter devices.
#[derive(Debug, Default)]
pub struct MessageCounts {
    pub accepted: Counter,
    /// Links count their own.
    refused: [Counter; Refusal::NAMES.len()],
}

impl MessageCounts {
    pub fn refuse(&self, refusal: &Refusal) {
        let counters = Refusal::NAMES.into_iter().zip(&self.refused);
        counters.filter(|(name, _)| *name == refusal.name()).for_each(|(_, counter)| counter.add(1));
    }

    /// Each of [`Refusal::NAMES`], with its count.
    pub fn refused(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Refusal::NAMES.into_iter().zip(self.refused.iter().map(Counter::get))
    }
}

impl Metrics {
    /// Why records and text lines were dropped, to follow "were dropped".
    pub fn drop_cause(&self) -> &'static str {
        match self.unwritable_lines.get() {
            0 => "for a slow reader",
            count if count >= self.dropped_records.get() + self.dropped_lines.get() => "as a write failed",
            _ => "for a slow reader, or as a write failed",
        }
    }

    /// The share of the time for which power was on the air.
    pub fn airtime(&self) -> Option<f64> {
        let block_samples = self.block_samples.get();
        (block_samples > 0).then(|| (self.power_samples.get() as f64 / block_samples as f64).min(1.0))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Histogram {
    pub sum_s: f64,
    /// Each bucket's upper edge in seconds, and its own count. The last edge is infinite.
    pub buckets: Vec<(f64, u64)>,
}

#[derive(Debug)]
pub struct Latency {
    last_ns: AtomicU64,
    sum_ns: Counter,
    buckets: [Counter; BUCKETS],
}

impl Default for Latency {
    fn default() -> Self {
        Latency {
            last_ns: AtomicU64::new(0),
            sum_ns: Counter::default(),
            buckets: std::array::from_fn(|_| Counter::default()),
        }
    }
}

impl Latency {
    pub fn add(&self, latency: Duration) {
        self.last_ns.store(latency.as_nanos() as u64, Relaxed);
        self.sum_ns.add(latency.as_nanos() as u64);
        let bucket = ((latency.as_secs_f64() * 1e6).log2() * BUCKETS_PER_OCTAVE).ceil() as usize;
        self.buckets[bucket.min(BUCKETS - 1)].add(1);
    }

    pub fn last_s(&self) -> Option<f64> {
        Some(self.last_ns.load(Relaxed) as f64 * 1e-9).filter(|&seconds| seconds > 0.0)
    }

    pub fn histogram(&self) -> Histogram {
        let mut first = 0;
        let mut count_to = |last: usize| {
            let count = self.buckets[first..=last].iter().map(Counter::get).sum();
            first = last + 1;
            count
        };
        let mut buckets: Vec<(f64, u64)> = HISTOGRAM_OCTAVES
            .map(|octave| ((octave as f64).exp2() / 1e6, count_to(octave * BUCKETS_PER_OCTAVE as usize)))
            .collect();
        buckets.push((f64::INFINITY, count_to(BUCKETS - 1)));
        Histogram { sum_s: self.sum_ns.get() as f64 / 1e9, buckets }
    }

    /// The latency that `share` of the blocks stayed within, rounded up to a bucket's edge.
    pub fn quantile_s(&self, share: f64) -> Option<f64> {
        let needed = (share * self.buckets.iter().map(Counter::get).sum::<u64>() as f64).max(1.0);
        let mut seen = 0;
        let bucket = self.buckets.iter().position(|bucket| {
            seen += bucket.get();
            seen as f64 >= needed
        })?;
        Some((bucket as f64 / BUCKETS_PER_OCTAVE).exp2() * 1e-6)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_histogram_counts_each_latency_once() {
        let latency = Latency::default();
        [1, 64, 65, 128, 129, 99_000_000].iter().for_each(|&us| latency.add(Duration::from_micros(us)));
        let Histogram { sum_s, buckets } = latency.histogram();
        assert_eq!(sum_s, 99.000387);
        assert_eq!(buckets[..4], [(64e-6, 2), (128e-6, 2), (256e-6, 1), (512e-6, 0)]);
        assert_eq!(buckets.last(), Some(&(f64::INFINITY, 1)));
    }

    #[test]
    fn quantiles_are_at_most_a_bucket_too_high() {
        let latency = Latency::default();
        assert_eq!(latency.quantile_s(0.99), None);
        (1..=1000).for_each(|micros| latency.add(Duration::from_micros(micros)));
        for (share, exact_s) in [(0.5, 500e-6), (0.99, 990e-6), (1.0, 1000e-6)] {
            let ratio = latency.quantile_s(share).unwrap() / exact_s;
            assert!((1.0..1.045).contains(&ratio), "{share}: {ratio}");
        }
    }
}
