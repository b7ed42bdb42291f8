//! The input of `wptd allocate`, through to the solvers.

#![no_main]

use wptd_fuzz::invariants;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| invariants::problems(bytes));
