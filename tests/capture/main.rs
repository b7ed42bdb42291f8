//! IQ files, against bytes spelled out by hand and against Python's readers and writers.

mod recording;
mod support;
