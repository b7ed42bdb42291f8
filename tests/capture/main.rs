//! IQ files, against bytes spelled out by hand and against Python's readers and writers.

mod child;
mod invariants;
mod properties;
mod python;
mod raw;
mod recording;
mod sigmf;
mod support;
mod wav;
