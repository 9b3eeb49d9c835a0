//! The counted blocks of Mer and 4c, and the text that they hold.

use super::memory::or_fault;
use crate::counted::{BYTES, Block, Layout, each_field};
use crate::format::Output;
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::heap::with_heap;
use crate::linked::input;
use crate::string::{self, RawString, Text};

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_new(layout: *const Layout, length: i64) -> Block {
    if length < 0 {
        Report::begin(Fault::Panic)
            .text("cannot allocate ")
            .signed(length)
            .text(" items")
            .finish(frame_pointer());
    }
    // SAFETY: the compiler's layouts are whole and constant.
    or_fault(with_heap(|heap| unsafe { Block::new(heap, layout, length as usize) }))
}

#[unsafe(no_mangle)]
extern "C" fn __merc_counted_retain(block: Block) {
    block.retain();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_release(block: Block) {
    // SAFETY: compiled code gives up only what it owns.
    with_heap(|heap| unsafe { block.release(heap) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_retain_within(item: *mut u8, layout: *const Layout) {
    // SAFETY: the item has this layout.
    unsafe { each_field(item, 1, layout, &mut |field| (*field).retain()) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_release_within(item: *mut u8, layout: *const Layout) {
    // SAFETY: the item has this layout, is on the stack, and owns its blocks.
    unsafe { each_field(item, 1, layout, &mut |field| __merc_counted_release(*field)) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_join(head: Block, tail: Block) -> Block {
    // SAFETY: the compiler joins only blocks of one type.
    or_fault(with_heap(|heap| unsafe { head.join(tail, heap) }))
}

#[unsafe(no_mangle)]
extern "C" fn __merc_counted_duplicate(block: Block) -> Block {
    // SAFETY: an error ends the program.
    or_fault(with_heap(|heap| unsafe { block.duplicate(heap) }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_compare(left: Block, right: Block) -> i64 {
    // SAFETY: both hold bytes.
    unsafe { left.as_slice::<u8>().cmp(right.as_slice()) as i64 }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_put(text: Block) {
    // SAFETY: the block holds bytes.
    super::Sink::Console.write(unsafe { text.as_slice() });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_counted_panic(text: Block) -> ! {
    let mut report = Report::begin(Fault::Panic);
    // SAFETY: the block holds bytes.
    report.write(unsafe { text.as_slice() });
    report.finish(frame_pointer())
}

fn block_of(bytes: &[u8]) -> Block {
    // SAFETY: the layout has no runs, and the new block has room for the bytes.
    unsafe {
        let block = or_fault(with_heap(|heap| Block::new(heap, &BYTES, bytes.len())));
        block.items().copy_from(bytes.as_ptr(), bytes.len());
        block
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_counted_character(code: u64) -> Block {
    let character =
        code.try_into().ok().and_then(char::from_u32).unwrap_or(char::REPLACEMENT_CHARACTER);
    block_of(character.encode_utf8(&mut [0; 4]).as_bytes())
}

#[unsafe(no_mangle)]
extern "C" fn __merc_counted_read_line() -> Block {
    let (mut line, mut length): (RawString, usize) = (None, 0);
    while let Some(byte) = input::read().filter(|&byte| byte != b'\n') {
        let tail = Text { start: &byte, count: 1, unit: 1 };
        // SAFETY: `line` is a live string, and `tail` is one readable byte.
        line = or_fault(with_heap(|heap| unsafe { string::append(heap, line, tail) }));
        length += 1;
    }
    // SAFETY: the string holds this many bytes until it is freed below.
    let bytes =
        line.map_or(&[][..], |text| unsafe { core::slice::from_raw_parts(text.as_ptr(), length) });
    let block = block_of(bytes.strip_suffix(b"\r").unwrap_or(bytes));
    with_heap(|heap| string::free(heap, line)).ok();
    block
}
