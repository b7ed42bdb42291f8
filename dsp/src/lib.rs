//! Signal processing for wptd: samples in, numbers out, and back.
//!
//! Nothing here does I/O, reads a clock or starts a thread, and nothing allocates once it is built.
//! `docs/air-interface.md` specifies the signals. The crate is internal to wptd: its items may change.

mod frame;
mod level;
mod resample;
mod resample_kernel;

pub use frame::{Frame, FrameError, FrameSpec, Uplink};
pub use level::{Level, PilotCounts};
pub use resample::{Resampler, ResamplerError, ResamplerSpec};

/// One complex baseband sample. Magnitude 1 is the converter's full scale.
pub type Sample = num_complex::Complex32;
