//! The part of libhackrf's C interface that SoapyHackRF uses, and the two SoapySDR calls that the virtual clock
//! watches. A device handle is its unit's index plus one.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_long, c_void};

use super::{BENCH, Mode, Unit, clock};
use crate::faults::Kind;

const SUCCESS: c_int = 0;
const INVALID_PARAM: c_int = -2;
const NOT_FOUND: c_int = -5;
const USB_ERROR: c_int = -1000;
const STREAMING_STOPPED: c_int = -1003;
const FILTERS_KHZ: [u32; 16] = [
    1750, 2500, 3500, 5000, 5500, 6000, 7000, 8000, 9000, 10_000, 12_000, 14_000, 15_000, 20_000, 24_000,
    28_000,
];

type Handle = usize;

#[repr(C)]
struct Transfer {
    device: Handle,
    buffer: *mut i8,
    buffer_length: c_int,
    valid_length: c_int,
    rx_context: usize,
    tx_context: usize,
}

#[repr(C)]
struct DeviceList {
    serials_boards_and_indices: [usize; 3],
    count: c_int,
    usb_devices: usize,
    usb_count: c_int,
}

type Function = unsafe extern "C" fn(&mut Transfer) -> c_int;

#[derive(Clone, Copy)]
pub(super) struct Callback {
    function: Function,
    device: Handle,
    context: usize,
}

impl Callback {
    /// Hands a transfer to the driver, to be filled or emptied.
    pub fn fill(&self, mut bytes: Vec<i8>) -> Vec<i8> {
        let length = bytes.len() as c_int;
        let mut transfer = Transfer {
            device: self.device,
            buffer: bytes.as_mut_ptr(),
            buffer_length: length,
            valid_length: length,
            rx_context: self.context,
            tx_context: self.context,
        };
        // SAFETY: the driver keeps its context alive until it stops the stream, which drops this callback.
        unsafe { (self.function)(&mut transfer) };
        bytes
    }
}

fn set(device: Handle, is_valid: bool, change: impl FnOnce(&mut Unit)) -> c_int {
    let mut bench = BENCH.lock();
    if !is_valid {
        return INVALID_PARAM;
    }
    if bench.air.faults.is(Kind::Unplugged) {
        return USB_ERROR;
    }
    change(&mut bench.units[device - 1]);
    SUCCESS
}

fn start(device: Handle, function: Function, context: usize, transmits: bool) -> c_int {
    let mut bench = BENCH.lock();
    if bench.air.faults.is(Kind::Unplugged) {
        return USB_ERROR;
    }
    bench.start(device - 1, Callback { function, device, context }, transmits);
    SUCCESS
}

fn stop(device: Handle) -> c_int {
    BENCH.lock().stop(device - 1);
    BENCH.changed.notify_all();
    SUCCESS
}

/// The widest filter that `fits`, or else the narrowest.
fn filter_hz(fits: impl Fn(u32) -> bool) -> u32 {
    FILTERS_KHZ.map(|khz| khz * 1000).into_iter().rfind(|&hz| fits(hz)).unwrap_or(FILTERS_KHZ[0] * 1000)
}

macro_rules! export {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) -> $outcome:ty $body:block)*) => {
        $(#[unsafe(no_mangle)] unsafe extern "C" fn $name($($argument: $kind),*) -> $outcome $body)*
    };
}

export! {
    fn hackrf_init() -> c_int { SUCCESS }
    fn hackrf_exit() -> c_int { SUCCESS }
    fn hackrf_error_name(_code: c_int) -> *const c_char { c"error".as_ptr() }
    fn hackrf_board_id_name(_id: c_int) -> *const c_char { c"HackRF One stand-in".as_ptr() }
    fn hackrf_compute_baseband_filter_bw(hz: u32) -> u32 { filter_hz(|filter| filter <= hz) }
    fn hackrf_compute_baseband_filter_bw_round_down_lt(hz: u32) -> u32 { filter_hz(|filter| filter < hz) }

    fn hackrf_device_list() -> Box<DeviceList> {
        let mut bench = BENCH.lock();
        let count = if bench.is_present() { bench.units.len() as c_int } else { 0 };
        Box::new(DeviceList { serials_boards_and_indices: [0; 3], count, usb_devices: 0, usb_count: 0 })
    }
    fn hackrf_device_list_open(_list: &DeviceList, index: c_int, device: &mut Handle) -> c_int {
        *device = index as usize + 1;
        SUCCESS
    }
    fn hackrf_open_by_serial(serial: *const c_char, device: &mut Handle) -> c_int {
        *device = unsafe { CStr::from_ptr(serial) }.to_string_lossy().parse().unwrap_or(0);
        let mut bench = BENCH.lock();
        if bench.is_present() && (1..=bench.units.len()).contains(device) { SUCCESS } else { NOT_FOUND }
    }
    fn hackrf_close(device: Handle) -> c_int {
        BENCH.lock().close(device - 1);
        SUCCESS
    }

    fn hackrf_board_id_read(_device: Handle, id: &mut u8) -> c_int {
        *id = 2;
        SUCCESS
    }
    fn hackrf_version_string_read(_device: Handle, version: *mut c_char, _length: u8) -> c_int {
        let text = c"2022.09.1";
        unsafe { version.copy_from(text.as_ptr(), text.count_bytes() + 1) };
        SUCCESS
    }
    fn hackrf_board_partid_serialno_read(device: Handle, part_and_serial: &mut [u32; 6]) -> c_int {
        *part_and_serial = [0, 0, 0, 0, 0, device as u32];
        SUCCESS
    }
    fn hackrf_si5351c_read(_device: Handle, _register: u16, value: &mut u16) -> c_int {
        *value = 0x51;
        SUCCESS
    }

    fn hackrf_set_freq(device: Handle, hz: u64) -> c_int { set(device, true, |unit| unit.frequency_hz = hz as f64) }
    fn hackrf_set_sample_rate(device: Handle, hz: f64) -> c_int {
        set(device, true, |unit| (unit.rate_hz, unit.filter_hz) = (hz, filter_hz(|filter| f64::from(filter) <= 0.75 * hz)))
    }
    fn hackrf_set_baseband_filter_bandwidth(device: Handle, hz: u32) -> c_int { set(device, true, |unit| unit.filter_hz = hz) }
    fn hackrf_set_amp_enable(device: Handle, on: u8) -> c_int { set(device, true, |unit| unit.amp = on != 0) }
    fn hackrf_set_antenna_enable(device: Handle, _on: u8) -> c_int { set(device, true, |_| {}) }
    fn hackrf_set_lna_gain(device: Handle, db: u32) -> c_int { set(device, db <= 40, |_| {}) }
    fn hackrf_set_vga_gain(device: Handle, db: u32) -> c_int { set(device, db <= 62, |_| {}) }
    fn hackrf_set_txvga_gain(device: Handle, db: u32) -> c_int { set(device, db <= 47, |_| {}) }

    fn hackrf_start_tx(device: Handle, function: Function, context: usize) -> c_int { start(device, function, context, true) }
    fn hackrf_start_rx(device: Handle, function: Function, context: usize) -> c_int { start(device, function, context, false) }
    fn hackrf_stop_tx(device: Handle) -> c_int { stop(device) }
    fn hackrf_stop_rx(device: Handle) -> c_int { stop(device) }
    fn hackrf_is_streaming(device: Handle) -> c_int {
        if matches!(BENCH.lock().units[device - 1].mode, Mode::Off) { STREAMING_STOPPED } else { 1 }
    }
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_device_list_free(_list: Box<DeviceList>) {}

/// The real function, which this library hides when it is preloaded.
unsafe fn next<F>(name: &CStr) -> F {
    let address = unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) };
    assert!(!address.is_null(), "libSoapySDR has {name:?}");
    unsafe { std::mem::transmute_copy(&address) }
}

type Pointer = *mut c_void;

#[unsafe(export_name = "SoapySDRDevice_readStream")]
unsafe extern "C" fn read_stream(
    device: Pointer,
    stream: Pointer,
    buffers: Pointer,
    count: usize,
    flags: Pointer,
    time_ns: Pointer,
    timeout_us: c_long,
) -> c_int {
    type Read = unsafe extern "C" fn(Pointer, Pointer, Pointer, usize, Pointer, Pointer, c_long) -> c_int;
    let read: Read = unsafe { next(c"SoapySDRDevice_readStream") };
    clock::stream(false, timeout_us as _, |us| unsafe {
        read(device, stream, buffers, count, flags, time_ns, us as _)
    })
}

#[unsafe(export_name = "SoapySDRDevice_writeStream")]
unsafe extern "C" fn write_stream(
    device: Pointer,
    stream: Pointer,
    buffers: Pointer,
    count: usize,
    flags: Pointer,
    time_ns: i64,
    timeout_us: c_long,
) -> c_int {
    type Write = unsafe extern "C" fn(Pointer, Pointer, Pointer, usize, Pointer, i64, c_long) -> c_int;
    let write: Write = unsafe { next(c"SoapySDRDevice_writeStream") };
    clock::stream(true, timeout_us as _, |us| unsafe {
        write(device, stream, buffers, count, flags, time_ns, us as _)
    })
}
