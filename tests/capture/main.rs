//! IQ files, against bytes spelled out by hand and against Python's readers and writers.

mod child;
#[path = "../common/mod.rs"]
mod common;
mod invariants;
mod properties;
mod python;
mod raw;
mod recording;
mod sigmf;
mod support;
mod wav;
