//! What streams for the bench tools: `wptd device` and `wptd calibrate`.

pub mod emulator;
pub mod loopback;
