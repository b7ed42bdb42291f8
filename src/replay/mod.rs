//! Replay: cuts each block's window out of a capture, for the same detector and allocator as a live run.

mod clock;
mod diagnosis;
mod marked;
mod marks;
mod messages;
mod pilots;
mod reader;
mod samples;
mod search;
mod settings;
mod trial;

use wptd_dsp::Frame;

pub use diagnosis::diagnosis;
pub use messages::LogReader;
pub use reader::{CaptureReader, Coverage};
pub use samples::{Samples, Stretch};
pub use settings::{MarkUse, ReplaySettings, resolve_settings};

use crate::error::Result;
use crate::pipeline::WindowSender;

/// What the search for pilots found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Findings {
    pub blocks: u64,
    /// Whether some were placed by the recording's marks or annotations, with no pilot to check those by.
    pub has_unchecked_marks: bool,
    /// The node's clock against the capture's, from the spacing of the pilots.
    pub clock_error_ppm: Option<f64>,
    /// The last pilot's carrier against the expected one.
    pub carrier_offset_hz: Option<f64>,
    /// A pilot showed only with I and Q exchanged.
    pub looks_swapped: bool,
    /// The capture ends between a pilot and the end of its uplink.
    pub ends_in_frame: bool,
}

/// A block, and where its pilot starts.
#[derive(Clone, Copy)]
struct Pilot {
    block: u64,
    start: i64,
}

/// Sends the detector the windows that a recording's marks name, for as long as those hold, and searches the
/// rest for more.
pub fn feed(reader: &mut CaptureReader, frame: &Frame, windows: &WindowSender) -> Result<Findings> {
    let mut by_marks = marked::Outcome::default();
    // Only annotations can place the blocks of a node that does not hear its own pilot.
    let mut has_other_places = reader.mark_use() == MarkUse::Annotations;
    if reader.mark_use() == MarkUse::Marks {
        match marks::by_marks(frame, reader.capture().blocks(), reader.capture().annotated()) {
            Ok(blocks) => by_marks = marked::feed(reader, frame, &blocks, windows)?,
            Err(block) => {
                warn_of_stale_marks(&format!("the mark of block {block} disagrees with the annotations"));
                has_other_places = true;
            }
        }
        if let Some(reason) = &by_marks.stale {
            warn_of_stale_marks(reason);
            reader.rewind()?;
        }
    }
    let findings = search::feed(reader, frame, by_marks.last, windows)?;
    if has_other_places && findings.blocks == 0 && !findings.looks_swapped && reader.rewind()? {
        let position = reader.positions()?;
        let blocks =
            marks::by_annotations(frame, reader.capture().blocks(), reader.capture().annotated(), position);
        tracing::warn!("the samples show no pilot, so the blocks are taken from the annotations, unchecked");
        by_marks = marked::feed(reader, frame, &blocks, windows)?;
    }
    reader.drain()?;
    let has_unchecked_marks = by_marks.blocks > 0 && !by_marks.has_pilot;
    if has_unchecked_marks && !frame.is_repeated() && reader.capture().was_edited() {
        tracing::warn!(
            "the samples were edited, and hold no pilot to check the marks by; \
             if any were added or removed before the end, reports go to the wrong devices"
        );
    }
    Ok(Findings { blocks: by_marks.blocks + findings.blocks, has_unchecked_marks, ..findings })
}

fn warn_of_stale_marks(reason: &str) {
    tracing::warn!(
        "the recording's marks do not fit its samples, as after cropping, joining or retuning: {reason}; \
         replay searches for the pilots instead"
    );
}
