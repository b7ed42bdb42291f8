//! Captures that are known by their content, and the side files of raw ones.

#![no_main]

use wptd_fuzz::{FOLDER, invariants};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| invariants::container(FOLDER.path(), bytes));
