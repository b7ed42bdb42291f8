//! Where a recording says that its blocks are.
//!
//! A block's mark holds the stream indices that the live detector was given. Other tools do not know these
//! fields, and leave them as they were when they crop or join recordings. They do move the annotation that
//! carries the mark.

use std::ops::Range;

use wptd_dsp::Frame;

use crate::capture::BlockMark;

/// The samples to give the detector for one block.
pub(super) struct MarkedBlock {
    pub block: u64,
    pub span: Range<i64>,
    /// Whether the live run is known to have received its own pilot. It then shifted the annotation by the
    /// radio's delay.
    pub was_heard: bool,
}

/// The blocks by their marks. The error is the first block whose mark cannot be right.
pub(super) fn by_marks(
    frame: &Frame,
    marks: &[BlockMark],
    annotated: &[Range<u64>],
) -> Result<Vec<MarkedBlock>, u64> {
    let (margin, uplink) = (frame.schedule().listen_margin() as i64, frame.schedule().uplink());
    let mut blocks: Vec<MarkedBlock> = Vec::with_capacity(marks.len());
    for (mark, annotated) in marks.iter().zip(annotated) {
        let follows =
            |last: &MarkedBlock| mark.block > last.block && mark.stream_index as i64 > last.span.start;
        if mark.len > 2 * Frame::MAX_LISTEN_SAMPLES as u64 || !blocks.last().is_none_or(follows) {
            return Err(mark.block);
        }
        // The first block's window began before the recording did.
        let start = if mark.stream_index == 0 { -margin } else { mark.stream_index as i64 };
        let span = start..(mark.stream_index + mark.len) as i64;
        let delay = i128::from(annotated.start) - i128::from(start + margin + uplink.start as i64);
        let is_whole =
            mark.len >= uplink.end as u64 && annotated.end - annotated.start == uplink.len() as u64;
        let agrees = if is_whole {
            delay.abs() <= i128::from(margin) + frame.symbol() as i128
        } else {
            // A gap has clipped the annotation, or a half-duplex radio listened to only part of the uplink.
            annotated.is_empty() || (annotated.start < span.end as u64 && annotated.end > mark.stream_index)
        };
        if !agrees {
            return Err(mark.block);
        }
        blocks.push(MarkedBlock { block: mark.block, span, was_heard: is_whole && delay != 0 });
    }
    Ok(blocks)
}

/// The blocks by their annotations alone. `position` turns a stream index into one of the reader's.
pub(super) fn by_annotations(
    frame: &Frame,
    marks: &[BlockMark],
    annotated: &[Range<u64>],
    position: impl Fn(u64) -> i64,
) -> Vec<MarkedBlock> {
    let schedule = frame.schedule();
    let (margin, listen) = (schedule.listen_margin() as i64, schedule.listen_length() as i64);
    let place = |(mark, annotated): (&BlockMark, &Range<u64>)| {
        let (start, end) = (position(annotated.start), position(annotated.end));
        let len = (mark.len as i64).min(listen);
        let span = if frame.is_repeated() {
            // Any stretch of a repeated uplink can be read.
            start..end.min(start + len.min(listen - 1))
        } else {
            let from = start - schedule.uplink().start as i64 - margin;
            let len = if mark.stream_index == 0 { len + margin } else { len };
            (end - start == schedule.uplink().len() as i64 && from >= -margin).then_some(from..from + len)?
        };
        (!span.is_empty()).then_some(MarkedBlock { block: mark.block, span, was_heard: false })
    };
    let mut blocks: Vec<_> = marks.iter().zip(annotated).filter_map(place).collect();
    blocks.sort_by_key(|block| block.span.start);
    // Recordings that were joined each count from 0.
    for index in 1..blocks.len() {
        blocks[index].block = blocks[index].block.max(blocks[index - 1].block + 1);
    }
    blocks
}
