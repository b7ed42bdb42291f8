//! Signal processing for wptd: samples in, numbers out, and back.
//!
//! Nothing here does I/O, reads a clock or starts a thread, and nothing allocates once it is built.
//! `docs/air-interface.md` specifies the signals. The crate is internal to wptd: its items may change.

mod acquire;
mod codebook;
mod delay;
mod detector;
mod fft;
mod frame;
mod grid;
mod kernels;
mod level;
mod math;
mod multitone;
mod pilot;
mod resample;
mod resample_kernel;
mod responder;
mod rounds;
mod scan;
mod slot;
mod slot_bins;
mod spurs;
mod words;

pub use acquire::{Acquirer, Lock};
pub use detector::{Detection, Detector};
pub use fft::FftPair;
pub use frame::{Frame, FrameError, FrameSpec, Uplink};
pub use grid::Analyser;
pub use level::{Level, PilotCounts};
pub use math::{fade_in, is_clipped, mean_power, phasor, rotate};
pub use multitone::{Shape, Synthesizer};
pub use pilot::pilot;
pub use resample::{Resampler, ResamplerError, ResamplerSpec};
pub use responder::Responder;
pub use slot::{Slot, Tone, Verdict};
pub use words::Message;

/// One complex baseband sample. Magnitude 1 is the converter's full scale.
pub type Sample = num_complex::Complex32;
