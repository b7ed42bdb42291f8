//! Replay: cuts each block's window out of a capture, for the same detector and allocator as a live run.

mod marks;
mod messages;
mod reader;
mod samples;
mod search;
mod settings;

use wptd_dsp::Frame;

pub use messages::LogReader;
pub use reader::CaptureReader;
pub use samples::{Samples, Stretch};
pub use settings::{ReplaySettings, resolve_settings};

use crate::capture::BlockMark;
use crate::error::Result;
use crate::pipeline::WindowSender;

/// What the search for pilots found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Findings {
    pub blocks: u64,
    /// The node's clock against the capture's, from the spacing of the pilots.
    pub clock_error_ppm: Option<f64>,
    /// The last pilot's carrier against the expected one.
    pub carrier_offset_hz: Option<f64>,
    /// A pilot showed only with I and Q exchanged.
    pub looks_swapped: bool,
}

/// A block, and where its pilot starts.
#[derive(Clone, Copy)]
struct Pilot {
    block: u64,
    start: i64,
}

/// Sends the detector the windows that a recording's `marks` name, then searches the rest for more.
pub fn feed(
    reader: &mut CaptureReader,
    frame: &Frame,
    marks: &[BlockMark],
    windows: &WindowSender,
) -> Result<Findings> {
    let (marked, last) = marks::feed(reader, frame, marks, windows)?;
    let findings = search::feed(reader, frame, last, windows)?;
    reader.drain()?;
    Ok(Findings { blocks: marked + findings.blocks, ..findings })
}
