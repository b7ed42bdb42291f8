//! WAV files.

#![no_main]

use wptd_fuzz::{FOLDER, invariants};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| invariants::wav(FOLDER.path(), bytes));
