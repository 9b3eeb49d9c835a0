//! MerC's strings: a length in characters, the text, and a NUL, in one heap block.

use crate::abi::STRING_LENGTH_OFFSET;
use crate::heap::{Allocator, BadPointer};
use core::ptr::NonNull;

/// Points at a string's text. The empty string needs no block.
pub type RawString = Option<NonNull<u8>>;

/// Borrowed characters of `unit` bytes each. `start` may be anything when there are none.
#[derive(Clone, Copy)]
pub struct Text {
    pub start: *const u8,
    pub count: usize,
    pub unit: usize,
}

/// The heap had no block of this size.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct OutOfMemory(pub usize);

fn storage_size(count: usize, unit: usize) -> usize {
    count.saturating_mul(unit).saturating_add(STRING_LENGTH_OFFSET + unit)
}

/// Puts `tail` after the first `kept` characters in `block`, and closes the string.
///
/// # Safety
/// The block must have room for the result, and `tail` must be readable and lie outside what is written.
unsafe fn finish(block: NonNull<u8>, kept: usize, tail: Text) -> RawString {
    let count = kept + tail.count;
    // SAFETY: the caller vouches for the room; blocks are aligned for the length.
    unsafe {
        let text = block.add(STRING_LENGTH_OFFSET);
        let destination = text.add(kept * tail.unit).as_ptr();
        destination.copy_from(tail.start, tail.count * tail.unit);
        text.add(count * tail.unit).write(0);
        text.add((count + 1) * tail.unit - 1).write(0);
        block.cast::<usize>().write(count);
        Some(text)
    }
}

/// # Safety
/// Both texts must be readable and have one unit.
pub unsafe fn concat(
    heap: &mut impl Allocator,
    head: Text,
    tail: Text,
) -> Result<RawString, OutOfMemory> {
    let count = head.count.saturating_add(tail.count);
    if count == 0 {
        return Ok(None);
    }
    let size = storage_size(count, head.unit);
    let block = heap.allocate(size).ok_or(OutOfMemory(size))?;
    // SAFETY: the block is new, and sized for both texts.
    unsafe {
        finish(block, 0, head);
        Ok(finish(block, head.count, tail))
    }
}

/// Consumes `string`. `tail` may point into it.
///
/// # Safety
/// `string` must be a live string of `tail`'s unit from this heap, and `tail` must be readable.
pub unsafe fn append(
    heap: &mut impl Allocator,
    string: RawString,
    tail: Text,
) -> Result<RawString, OutOfMemory> {
    // SAFETY: a live string has its length before its text, and the block that `finish` gets has
    // been sized for the result. The old block is freed only after `tail` has been copied.
    unsafe {
        let Some(text) = string else {
            return concat(heap, Text { count: 0, ..tail }, tail);
        };
        let block = text.sub(STRING_LENGTH_OFFSET);
        let kept = block.cast::<usize>().read();
        let size = storage_size(kept.saturating_add(tail.count), tail.unit);
        if heap.resize_in_place(block, size) {
            return Ok(finish(block, kept, tail));
        }
        // Room to spare keeps a run of appends linear in time.
        let moved = heap
            .allocate(size.saturating_add(size / 2))
            .or_else(|| heap.allocate(size))
            .ok_or(OutOfMemory(size))?;
        heap.resize_in_place(moved, size);
        moved.copy_from_nonoverlapping(block, STRING_LENGTH_OFFSET + kept * tail.unit);
        let result = finish(moved, kept, tail);
        // If the block was already free, the string's owner hears of it when it frees the original.
        heap.free(block).ok();
        Ok(result)
    }
}

pub fn free(heap: &mut impl Allocator, string: RawString) -> Result<(), BadPointer> {
    let Some(text) = string else { return Ok(()) };
    let block = text.as_ptr().wrapping_sub(STRING_LENGTH_OFFSET);
    heap.free(NonNull::new(block).ok_or(BadPointer::NotABlock)?)
}

/// A copy with its ASCII letters in one case.
///
/// # Safety
/// `text` must be readable.
pub unsafe fn recase(
    heap: &mut impl Allocator,
    text: Text,
    upper: bool,
) -> Result<RawString, OutOfMemory> {
    // SAFETY: the caller vouches for `text`.
    let string = unsafe { concat(heap, text, Text { count: 0, ..text }) }?;
    let Some(start) = string else { return Ok(None) };
    // SAFETY: the new string holds this many bytes, and nothing else refers to it.
    let bytes = unsafe { NonNull::slice_from_raw_parts(start, text.count * text.unit).as_mut() };
    for character in bytes.chunks_mut(text.unit.max(1)) {
        if let [low] | [low, 0] = character {
            if upper {
                low.make_ascii_uppercase();
            } else {
                low.make_ascii_lowercase();
            }
        }
    }
    Ok(string)
}

impl Text {
    /// # Safety
    /// The character must be readable.
    unsafe fn character(self, index: usize) -> u16 {
        // SAFETY: the caller vouches for it. Wide text in a packed struct may be unaligned.
        unsafe {
            match self.unit {
                1 => self.start.add(index).read().into(),
                _ => self.start.cast::<u16>().add(index).read_unaligned(),
            }
        }
    }

    /// The number of characters before the first NUL.
    ///
    /// # Safety
    /// The text must be readable up to that NUL, or all through if it has none.
    pub unsafe fn length(self) -> usize {
        // SAFETY: the search stops at the NUL.
        let is_nul = |&index: &usize| unsafe { self.character(index) } == 0;
        (0..self.count).find(is_nul).unwrap_or(self.count)
    }

    /// Orders by character value, then by length.
    ///
    /// # Safety
    /// Both texts must be readable.
    pub unsafe fn compare(self, other: Text) -> i32 {
        (0..self.count.min(other.count))
            // SAFETY: the index is inside both texts.
            .map(|index| unsafe { self.character(index).cmp(&other.character(index)) })
            .find(|order| order.is_ne())
            .unwrap_or(self.count.cmp(&other.count)) as i32
    }
}
