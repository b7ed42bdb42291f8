//! IQ files, against bytes spelled out by hand and against Python's readers and writers.

mod archives;
mod arrays;
mod child;
#[path = "../common/mod.rs"]
mod common;
mod invariants;
mod properties;
mod python;
mod raw;
mod recorders;
mod recording;
mod sigmf;
mod support;
mod wav;
