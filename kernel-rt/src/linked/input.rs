//! Reading the console: by waiting for it, or through a scheduler that blocks only the reader.

use super::global::Global;
use super::platform;
use core::task::Poll;

const AT_END: i32 = -1;
const NONE_YET: i32 = -2;

/// Set once, before there is a second thread.
static READER: Global<Option<extern "C" fn() -> i32>> = Global::new(None);

/// Waits for a byte. Gives `None` at the end of input.
pub fn read() -> Option<u8> {
    if let Some(reader) = READER.get() {
        return reader().try_into().ok();
    }
    loop {
        match platform::try_read() {
            Poll::Ready(byte) => return byte,
            Poll::Pending => platform::await_input(),
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_getchar() -> i32 {
    read().map_or(AT_END, i32::from)
}

#[unsafe(no_mangle)]
extern "C" fn __merc_try_getchar() -> i32 {
    match platform::try_read() {
        Poll::Ready(byte) => byte.map_or(AT_END, i32::from),
        Poll::Pending => NONE_YET,
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_redirect_getchar(reader: extern "C" fn() -> i32) {
    READER.set(Some(reader));
}
