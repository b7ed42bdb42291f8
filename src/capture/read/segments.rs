//! Capture segments, put into an order that can be read straight through.

use crate::capture::MAX_INDEX;

/// The limit on segments, and on block marks. It is over eleven days of 100 ms blocks.
pub(super) const MAX_SEGMENTS: usize = 10_000_000;

/// A recording may have millions of these, so absent values are sentinels, which are smaller than `Option`s.
#[derive(Clone, Copy, Debug)]
pub(super) struct CaptureSegment {
    /// The first sample's place in the file.
    pub start: u64,
    /// Its place in the original stream. Until `arrange` has run, it may be `UNSTATED`.
    pub stream_index: u64,
    /// Bytes before the first sample that are not samples.
    pub header_bytes: u64,
    /// NaN if unknown.
    center_hz: f64,
    /// NaN if unknown.
    rate_hz: f64,
}

const UNSTATED: u64 = u64::MAX;

impl CaptureSegment {
    pub fn new(
        start: u64,
        stream_index: Option<u64>,
        header_bytes: u64,
        center_hz: Option<f64>,
    ) -> CaptureSegment {
        let stream_index = stream_index.unwrap_or(UNSTATED);
        CaptureSegment {
            start,
            stream_index,
            header_bytes,
            center_hz: center_hz.unwrap_or(f64::NAN),
            rate_hz: f64::NAN,
        }
    }

    pub fn at_rate(self, rate_hz: Option<f64>) -> CaptureSegment {
        CaptureSegment { rate_hz: rate_hz.unwrap_or(f64::NAN), ..self }
    }

    pub fn rate_hz(&self) -> Option<f64> {
        Some(self.rate_hz).filter(|hz| !hz.is_nan())
    }

    pub fn center_hz(&self) -> Option<f64> {
        Some(self.center_hz).filter(|hz| !hz.is_nan())
    }

    pub fn set_center_hz(&mut self, center_hz: Option<f64>) {
        self.center_hz = center_hz.unwrap_or(f64::NAN);
    }

    /// The stream index that the file's sample `position` has if it belongs to this segment.
    pub fn stream_index_of(&self, position: u64) -> u64 {
        self.stream_index + (position - self.start)
    }
}

/// Makes the segments start at sample 0 and ascend in both the file and the stream, and joins
/// neighbours that differ in nothing. `offset` is the number of the file's first sample.
pub(super) fn arrange(segments: &mut Vec<CaptureSegment>, offset: u64, warnings: &mut Vec<String>) {
    if !segments.is_sorted_by_key(|segment| segment.start) {
        warnings.push("the capture segments are out of order, and were sorted".into());
        segments.sort_by_key(|segment| segment.start);
    }
    // The standard counts from the offset, but some writers count from the file's start regardless.
    if segments.first().is_some_and(|first| first.start >= offset) {
        segments.iter_mut().for_each(|segment| segment.start -= offset);
    }
    let first = segments.first().copied().unwrap_or(CaptureSegment::new(0, None, 0, None));
    let origin = match first.stream_index {
        UNSTATED => offset,
        stated => stated.saturating_sub(first.start),
    };
    segments.insert(0, CaptureSegment::new(0, Some(origin), 0, first.center_hz()).at_rate(first.rate_hz()));

    let (mut shift, mut steps_back) = (0, 0u64);
    for index in 1..segments.len() {
        let unbroken = segments[index - 1].stream_index_of(segments[index].start);
        let own = &mut segments[index].stream_index;
        let stated = if *own == UNSTATED { unbroken } else { own.saturating_add(shift).min(MAX_INDEX) };
        if stated < unbroken {
            shift = shift.saturating_add(unbroken - stated);
            steps_back += 1;
        }
        *own = stated.max(unbroken);
    }
    if steps_back > 0 {
        warnings.push(format!(
            "core:global_index goes backwards at {steps_back} of the segments; they are read as if no gap came before them"
        ));
    }
    segments.dedup_by(|next, kept| {
        if next.start == kept.start {
            *kept =
                CaptureSegment { header_bytes: kept.header_bytes.saturating_add(next.header_bytes), ..*next };
            return true;
        }
        next.header_bytes == 0
            && next.center_hz() == kept.center_hz()
            && next.rate_hz() == kept.rate_hz()
            && next.stream_index == kept.stream_index_of(next.start)
    });
}

/// The stream index of the file's sample `position`, among arranged segments.
pub(super) fn stream_index_of(segments: &[CaptureSegment], position: u64) -> u64 {
    segments[segments.partition_point(|segment| segment.start <= position) - 1].stream_index_of(position)
}

/// The samples in a file of `bytes`, at `frame_bytes` each. Segments beyond its end do not count.
pub(super) fn count_samples(segments: &[CaptureSegment], mut bytes: u64, frame_bytes: u64) -> u64 {
    for (index, segment) in segments.iter().enumerate() {
        bytes = bytes.saturating_sub(segment.header_bytes);
        match segments.get(index + 1).map(|next| next.start - segment.start) {
            Some(len) if len <= bytes / frame_bytes => bytes -= len * frame_bytes,
            _ => return segment.start + bytes / frame_bytes,
        }
    }
    0
}
