//! File names and the names of sample formats.

#![no_main]

use wptd_fuzz::invariants;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| invariants::name(bytes));
