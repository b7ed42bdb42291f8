//! IQ files.

pub mod read;
