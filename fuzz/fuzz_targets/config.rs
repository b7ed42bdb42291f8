//! Text decoding, config files and `--set`.

#![no_main]

use wptd_fuzz::invariants;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| invariants::config(bytes));
