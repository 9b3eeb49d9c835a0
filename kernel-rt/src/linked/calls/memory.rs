//! The heap and strings.

use super::control::stored_nul;
use crate::heap::{Allocator, BadPointer};
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::heap::with_heap;
use crate::string::{self, OutOfMemory, RawString, Text};
use core::ptr::NonNull;

#[cold]
fn out_of_memory(size: usize, frame: u64) -> ! {
    let used = with_heap(|heap| heap.live_bytes());
    Report::begin(Fault::OutOfMemory)
        .text("asked for ")
        .unsigned(size as u64)
        .text(" bytes with ")
        .unsigned(used as u64)
        .text(" in use")
        .finish(frame)
}

#[cold]
fn bad_free(error: BadPointer, pointer: Option<NonNull<u8>>, frame: u64) -> ! {
    let objection = match error {
        BadPointer::AlreadyFree => " is already free",
        BadPointer::NotABlock => " is not the start of a live heap block",
    };
    let address = pointer.map_or(0, |pointer| pointer.addr().get() as u64);
    Report::begin(Fault::DoubleFree).text("address ").hex(address).text(objection).finish(frame)
}

#[inline(always)]
pub fn or_fault<T>(result: Result<T, OutOfMemory>) -> T {
    match result {
        Ok(value) => value,
        Err(OutOfMemory(size)) => out_of_memory(size, frame_pointer()),
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_alloc(size: usize, align: usize) -> Option<NonNull<u8>> {
    if size == 0 {
        return None;
    }
    let block = with_heap(|heap| heap.allocate_zeroed(size, align));
    if block.is_none() {
        out_of_memory(size, frame_pointer());
    }
    block
}

#[unsafe(no_mangle)]
extern "C" fn __merc_try_alloc(size: usize, align: usize) -> Option<NonNull<u8>> {
    if size == 0 {
        return None;
    }
    with_heap(|heap| heap.allocate_zeroed(size, align))
}

#[unsafe(no_mangle)]
extern "C" fn __merc_free(pointer: Option<NonNull<u8>>) {
    if let Some(Err(error)) = pointer.map(|block| with_heap(|heap| heap.free(block))) {
        bad_free(error, pointer, frame_pointer());
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_heap_used() -> usize {
    with_heap(|heap| heap.live_bytes())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_string_append(
    string: RawString,
    start: *const u8,
    count: usize,
    unit: usize,
) -> RawString {
    // SAFETY: the string is live and the text readable.
    or_fault(with_heap(|heap| unsafe { string::append(heap, string, Text { start, count, unit }) }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_string_concat(
    head: *const u8,
    head_count: usize,
    tail: *const u8,
    tail_count: usize,
    unit: usize,
) -> RawString {
    let head = Text { start: head, count: head_count, unit };
    let tail = Text { start: tail, count: tail_count, unit };
    // SAFETY: both texts are readable.
    or_fault(with_heap(|heap| unsafe { string::concat(heap, head, tail) }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_string_push(
    string: RawString,
    character: u64,
    unit: usize,
) -> RawString {
    let character = if unit == 1 { character & 0xff } else { character & 0xffff };
    if character == 0 {
        stored_nul(frame_pointer());
    }
    let bytes = character.to_le_bytes();
    let tail = Text { start: bytes.as_ptr(), count: 1, unit };
    // SAFETY: the string is live, and `bytes` starts with one character.
    or_fault(with_heap(|heap| unsafe { string::append(heap, string, tail) }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_string_recase(
    start: *const u8,
    count: usize,
    unit: usize,
    upper: u64,
) -> RawString {
    // SAFETY: the text is readable.
    or_fault(with_heap(|heap| unsafe {
        string::recase(heap, Text { start, count, unit }, upper != 0)
    }))
}

#[unsafe(no_mangle)]
extern "C" fn __merc_string_free(string: RawString) {
    if let Err(error) = with_heap(|heap| string::free(heap, string)) {
        bad_free(error, string, frame_pointer());
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_text_length(start: *const u8, limit: usize, unit: usize) -> usize {
    // SAFETY: the text is readable up to its NUL or the limit.
    unsafe { Text { start, count: limit, unit }.length() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_text_compare(
    left: *const u8,
    left_count: usize,
    right: *const u8,
    right_count: usize,
    unit: usize,
) -> i32 {
    let left = Text { start: left, count: left_count, unit };
    // SAFETY: both texts are readable.
    unsafe { left.compare(Text { start: right, count: right_count, unit }) }
}
