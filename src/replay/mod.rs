//! Replay: cuts each block's window out of a capture, for the same detector and allocator as a live run.

mod marks;
mod search;
mod settings;
mod tape;

use wptd_dsp::Frame;

pub use settings::{Settings, settle};
pub use tape::Tape;

use crate::capture::BlockMark;
use crate::error::Result;
use crate::pipeline::WindowSender;

/// What a search of a capture came across.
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

/// Sends the detector the stretches that `marks` name, and then those that a search of the rest finds.
pub fn feed(tape: &mut Tape, frame: &Frame, marks: &[BlockMark], windows: &WindowSender) -> Result<Findings> {
    let (marked, last) = marks::feed(tape, frame, marks, windows)?;
    let findings = search::feed(tape, frame, last, windows)?;
    tape.run_out()?;
    Ok(Findings { blocks: marked + findings.blocks, ..findings })
}
