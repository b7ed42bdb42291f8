//! A history of any length in a bounded number of bins. When they run out, their width doubles and
//! neighbours merge, so a bin that keeps extremes and counts loses no event.

use std::ops::Range;

use crate::units::whole_nanoseconds;

/// Under the shortest block, so that a short run has a bin for each.
const FIRST_WIDTH_S: f64 = 1.0 / 1_048_576.0;

/// What a bin holds.
pub trait Merge: Default {
    fn merge(&mut self, later: &Self);
}

impl<T: Merge> Merge for Vec<T> {
    fn merge(&mut self, later: &Self) {
        self.resize_with(self.len().max(later.len()), T::default);
        self.iter_mut().zip(later).for_each(|(item, later)| item.merge(later));
    }
}

#[derive(Clone, Debug)]
pub struct Bin<T> {
    /// From the start of the first thing in it to the end of the last.
    pub span_s: Range<f64>,
    pub value: T,
}

/// A time in which nothing was added has no bin.
#[derive(Clone, Debug)]
pub struct Timeline<T> {
    bins: Vec<Bin<T>>,
    width_s: f64,
    limit: usize,
}

impl<T: Merge> Timeline<T> {
    /// It keeps at most `limit` bins.
    pub fn new(limit: usize) -> Timeline<T> {
        Timeline { bins: Vec::new(), width_s: FIRST_WIDTH_S, limit: limit.max(2) }
    }

    /// The bin for something that lasts `span_s`. Spans must be finite, and come in order.
    pub fn at(&mut self, span_s: Range<f64>) -> &mut T {
        let is_new = |timeline: &Self| {
            let last = timeline.bins.last();
            last.is_none_or(|last| !share_bin(last.span_s.start, span_s.start, timeline.width_s))
        };
        while self.bins.len() + usize::from(is_new(self)) > self.limit {
            self.widen();
        }
        if is_new(self) {
            self.bins.push(Bin { span_s: span_s.clone(), value: T::default() });
        }
        let last = self.bins.len() - 1;
        let bin = &mut self.bins[last];
        bin.span_s.end = bin.span_s.end.max(span_s.end);
        &mut bin.value
    }

    fn widen(&mut self) {
        self.width_s *= 2.0;
        let width_s = self.width_s;
        self.bins.dedup_by(|later, bin| {
            let merges = share_bin(bin.span_s.start, later.span_s.start, width_s);
            if merges {
                bin.value.merge(&later.value);
                bin.span_s.end = bin.span_s.end.max(later.span_s.end);
            }
            merges
        });
    }

    /// Takes effect when something is next added.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit.max(2);
    }

    pub fn bins(&self) -> &[Bin<T>] {
        &self.bins
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.bins.iter_mut().map(|bin| &mut bin.value)
    }

    /// Each bin's start and end, rounded to the nanosecond to keep their text short.
    pub fn spans_s(&self) -> Vec<[f64; 2]> {
        self.bins.iter().map(|bin| [bin.span_s.start, bin.span_s.end].map(whole_nanoseconds)).collect()
    }
}

fn share_bin(earlier_s: f64, later_s: f64, width_s: f64) -> bool {
    (later_s / width_s).floor() <= (earlier_s / width_s).floor()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[derive(Clone, Debug, Default)]
    struct Times(Vec<f64>);

    impl Merge for Times {
        fn merge(&mut self, later: &Times) {
            self.0.extend(&later.0);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn every_event_stays_in_a_bin_that_spans_it(
            decades in prop::collection::vec(-3.0..4.0f64, 1..400),
            limit in 2..50usize,
        ) {
            let (mut timeline, mut times, mut now_s) = (Timeline::<Times>::new(limit), Vec::new(), 0.0);
            for decade in decades {
                timeline.at(now_s..now_s + 1e-3).0.push(now_s);
                times.push(now_s);
                now_s += 10f64.powf(decade);
                prop_assert!(timeline.bins().len() <= limit);
            }
            let bins = timeline.bins();
            prop_assert!(bins.iter().all(|bin| bin.value.0.iter().all(|time_s| bin.span_s.contains(time_s))));
            prop_assert_eq!(bins.iter().flat_map(|bin| bin.value.0.clone()).collect::<Vec<_>>(), times);
        }
    }
}
