//! The stages, their channels, supervision and shutdown.
//!
//! ```text
//! receive -> detect -> allocate -> synthesize -> transmit
//!                                      \-> telemetry
//! ```
//!
//! Each stage ends when its input does, so stopping the radio drains and ends them all.

mod analysis;
mod controls;
mod crew;
mod cue;
mod messages;
mod meters;
mod outlet;
mod receive;
mod session;
mod synthesis;
mod tap;
mod transmit;
mod window;

use crossbeam_channel::bounded;

pub use controls::Controls;
pub use crew::{Crew, Duty};
pub use messages::{Block, Hearing};
pub use meters::{Histogram, Meters};
pub use outlet::Outlet;
pub use tap::{Tap, Tapped};
pub use window::{Window, WindowSender};

use crate::error::Result;
use crate::radio::Radio;

/// Blocks that may wait between two stages. Normally there is one in the whole pipeline.
const STAGE_QUEUE: usize = 2;

/// What a live run needs besides its config.
pub struct Live {
    pub radio: Box<dyn Radio>,
    /// Stop after this many.
    pub blocks: Option<u64>,
    pub receive_tap: Option<Tap>,
    pub transmit_tap: Option<Tap>,
}

/// Starts the whole loop on a radio.
pub fn start_live(crew: &mut Crew, live: Live, blocks: Outlet<Block>) -> Result<()> {
    let controls = crew.controls().clone();
    let frame = controls.config().frame()?;
    let (decided, to_synthesize) = bounded(STAGE_QUEUE);
    let (waveforms, to_transmit) = synthesis::channel(&frame);
    let windows = analysis::start(crew, &frame, Outlet::waiting(decided))?;
    let synthesizer = synthesis::Stage::new(&frame, waveforms, blocks, controls.clone());
    crew.spawn("synthesize", Duty::Signal, move || synthesizer.run(to_synthesize))?;
    let session = session::Session::new(frame, live, windows, to_transmit, controls);
    crew.spawn("radio", Duty::Radio, move || session.run())
}

/// Starts the detector and the allocator alone, on windows from somewhere else.
pub fn start_analysis(crew: &mut Crew, blocks: Outlet<Block>) -> Result<WindowSender> {
    let frame = crew.controls().config().frame()?;
    analysis::start(crew, &frame, blocks)
}
