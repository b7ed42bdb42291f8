//! The two calls into libSoapySDR that its Rust wrapper does not offer in a usable form.
#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::ffi::{CStr, c_char};
use std::sync::{Mutex, Once, PoisonError};

use soapysdr_sys::{
    SOAPY_SDR_WARNING, SoapySDR_getLibVersion, SoapySDR_registerLogHandler, SoapySDRLogLevel,
};

use crate::text::printable;

const MOST_WARNINGS: usize = 32;

pub(super) fn version() -> String {
    // SAFETY: the library returns a static, terminated string.
    unsafe { CStr::from_ptr(SoapySDR_getLibVersion()) }.to_string_lossy().into_owned()
}

/// Sends the drivers' messages to our log: each warning once, and their chatter only at the debug level.
pub(super) fn start_logging() {
    static STARTED: Once = Once::new();
    // SAFETY: `log` may be called from any thread, for as long as the process lives.
    STARTED.call_once(|| unsafe { SoapySDR_registerLogHandler(Some(log)) });
}

unsafe extern "C" fn log(level: SoapySDRLogLevel, message: *const c_char) {
    static WARNED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    // A HackRF chatters at every burst, which must not cost the sample path a string.
    if message.is_null() || (level > SOAPY_SDR_WARNING && !tracing::enabled!(tracing::Level::DEBUG)) {
        return;
    }
    // SAFETY: the library passes a terminated string that outlives this call.
    let text = printable(unsafe { CStr::from_ptr(message) }.to_string_lossy().trim());
    let mut warned = WARNED.lock().unwrap_or_else(PoisonError::into_inner);
    if level <= SOAPY_SDR_WARNING && warned.len() < MOST_WARNINGS && warned.insert(text.clone()) {
        tracing::warn!("the driver says: {text}");
    } else {
        tracing::debug!("the driver says: {text}");
    }
}
