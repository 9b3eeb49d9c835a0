//! The monotonic clock, for `time`.

use super::kernel::{self, system_call};

const BILLION: u64 = 1_000_000_000;

pub fn timespec(nanoseconds: u64) -> [u64; 2] {
    [nanoseconds / BILLION, nanoseconds % BILLION]
}

#[unsafe(no_mangle)]
extern "C" fn __merc_host_now() -> u64 {
    const MONOTONIC: u64 = 1;
    let mut time = [0u64; 2];
    // SAFETY: the array is laid out as a `timespec`.
    unsafe { system_call(kernel::CLOCK_GETTIME, [MONOTONIC, time.as_mut_ptr() as u64]) };
    time[0] * BILLION + time[1]
}

/// A signal may cut it short.
#[unsafe(no_mangle)]
pub extern "C" fn __merc_host_sleep(nanoseconds: u64) {
    let time = timespec(nanoseconds);
    // SAFETY: as above.
    unsafe { system_call(kernel::NANOSLEEP, [time.as_ptr() as u64, 0]) };
}
