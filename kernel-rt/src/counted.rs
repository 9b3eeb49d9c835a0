//! Reference-counted heap blocks, for Mer and 4c. A block is a run of items of one layout.
//!
//! Nothing here recurses from one block to the next, so a chain of any length is safe. The counts are
//! not atomic: a block, and all that it reaches, is for one thread at a time.

use crate::companion_abi::HEADER_WORDS;
use crate::heap::Allocator;
use crate::string::OutOfMemory;
use core::ptr::{self, NonNull};

/// Where an item holds blocks. The compiler makes these, each followed by its runs.
#[repr(C)]
pub struct Layout {
    pub size: usize,
    /// Nonzero if a deep copy shares such a block.
    pub is_shared: usize,
    pub run_count: usize,
}

/// `count` neighbours at `offset`, each of the layout `inner`, or each a block if that is null.
#[repr(C)]
pub struct Run {
    pub offset: usize,
    pub count: usize,
    pub inner: *const Layout,
}

pub static BYTES: Layout = Layout { size: 1, is_shared: 0, run_count: 0 };

#[repr(C)]
struct Header {
    /// 0 for a constant. A dying block keeps the next dying block here.
    owners: usize,
    layout: *const Layout,
    length: usize,
}

const _: () = assert!(size_of::<Header>() == HEADER_WORDS * 8);

/// Marks a header whose `layout` holds the block's copy, during a deep copy.
const COPIED: usize = 1;

/// The address of a live block's first item, or null, which counts as an empty block. Only the
/// compiler and this module make one, and whoever passes one in keeps it alive for the call.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(transparent)]
pub struct Block(*mut u8);

/// Calls `visit` with the address of each block in `count` items.
///
/// # Safety
/// The items must be readable and have this layout.
pub unsafe fn each_field(
    items: *mut u8,
    count: usize,
    layout: *const Layout,
    visit: &mut impl FnMut(*mut Block),
) {
    // SAFETY: a layout is followed by its runs, and they lie within an item.
    unsafe {
        let runs = core::slice::from_raw_parts(layout.add(1).cast::<Run>(), (*layout).run_count);
        for run in runs {
            for item in 0..count {
                let first = items.add(item * (*layout).size + run.offset);
                if run.inner.is_null() {
                    (0..run.count).for_each(|index| visit(first.cast::<Block>().add(index)));
                } else {
                    each_field(first, run.count, run.inner, visit);
                }
            }
        }
    }
}

impl Block {
    pub const NULL: Block = Block(ptr::null_mut());

    /// A block of zeros with one owner.
    ///
    /// # Safety
    /// The layout must be followed by its runs, and outlive the block.
    pub unsafe fn new(
        heap: &mut impl Allocator,
        layout: *const Layout,
        length: usize,
    ) -> Result<Block, OutOfMemory> {
        // SAFETY: the caller vouches for the layout, and the memory has room for a header.
        unsafe {
            let size = (*layout).size.saturating_mul(length).saturating_add(size_of::<Header>());
            let header = heap.allocate_zeroed(size, 8).ok_or(OutOfMemory(size))?.cast::<Header>();
            header.write(Header { owners: 1, layout, length });
            Ok(Block(header.add(1).as_ptr().cast()))
        }
    }

    pub fn items(self) -> *mut u8 {
        self.0
    }

    fn header(self) -> *mut Header {
        self.0.cast::<Header>().wrapping_sub(1)
    }

    pub fn length(self) -> usize {
        // SAFETY: a block that is not null has a header.
        if self == Block::NULL { 0 } else { unsafe { (*self.header()).length } }
    }

    /// # Safety
    /// The items must be `T`s, and the block must outlive the slice unchanged.
    pub unsafe fn as_slice<'a, T>(self) -> &'a [T] {
        // SAFETY: the caller vouches for the items.
        if self == Block::NULL {
            &[]
        } else {
            unsafe { core::slice::from_raw_parts(self.0.cast(), self.length()) }
        }
    }

    fn is_counted(self) -> bool {
        // SAFETY: a block that is not null has a header.
        self != Block::NULL && unsafe { (*self.header()).owners != 0 }
    }

    pub fn retain(self) {
        if self.is_counted() {
            // SAFETY: a counted block's header is in the heap.
            unsafe { (*self.header()).owners += 1 };
        }
    }

    /// Gives up one share, and frees whatever is left without an owner.
    ///
    /// # Safety
    /// The caller must own that share, and the blocks must be from this heap.
    pub unsafe fn release(self, heap: &mut impl Allocator) {
        // SAFETY: a block joins the dying when its last owner lets go, so nothing else can reach it.
        unsafe {
            let let_go = |block: Block, dying: &mut Block| {
                if block.is_counted() {
                    let owners = &mut (*block.header()).owners;
                    *owners -= 1;
                    if *owners == 0 {
                        *owners = core::mem::replace(dying, block).0.expose_provenance();
                    }
                }
            };
            let mut dying = Block::NULL;
            let_go(self, &mut dying);
            while dying != Block::NULL {
                let block = dying;
                let Header { owners: next, layout, length } = block.header().read();
                dying = Block(ptr::with_exposed_provenance_mut(next));
                each_field(block.0, length, layout, &mut |field| let_go(*field, &mut dying));
                heap.free(NonNull::new_unchecked(block.header().cast())).ok();
            }
        }
    }

    /// Releases what the items hold, and makes them zero.
    ///
    /// # Safety
    /// The block must be from this heap, and have an owner other than its own items.
    pub unsafe fn clear(self, heap: &mut impl Allocator) {
        // SAFETY: the block outlives what it releases, and its items are writable.
        unsafe {
            let Header { layout, length, .. } = self.header().read();
            each_field(self.0, length, layout, &mut |field| {
                field.replace(Block::NULL).release(heap)
            });
            self.0.write_bytes(0, length * (*layout).size);
        }
    }

    /// A block with the items of both.
    ///
    /// # Safety
    /// Their items must be of one type.
    pub unsafe fn join(self, tail: Block, heap: &mut impl Allocator) -> Result<Block, OutOfMemory> {
        if self.length() == 0 || tail.length() == 0 {
            let whole = if self.length() == 0 { tail } else { self };
            whole.retain();
            return Ok(whole);
        }
        // SAFETY: neither is null, and the new block has room for both.
        unsafe {
            let layout = (*self.header()).layout;
            let joined = Block::new(heap, layout, self.length() + tail.length())?;
            let head_size = self.length() * (*layout).size;
            joined.0.copy_from(self.0, head_size);
            joined.0.add(head_size).copy_from(tail.0, tail.length() * (*layout).size);
            each_field(joined.0, joined.length(), layout, &mut |field| (*field).retain());
            Ok(joined)
        }
    }

    /// Copies this block and all that it reaches, keeping their shape, cycles included.
    ///
    /// # Safety
    /// After an error, none of those blocks may be used again.
    pub unsafe fn duplicate(self, heap: &mut impl Allocator) -> Result<Block, OutOfMemory> {
        let mut queue = Copies { first: Block::NULL, last: Block::NULL };
        // SAFETY: the originals' headers are borrowed as `Copies` says, and put back at the end.
        unsafe {
            let mut result = queue.copy_of(self, heap);
            let mut original = queue.first;
            while original != Block::NULL && result.is_ok() {
                let copy = Copies::copy_made_of(original);
                each_field(
                    copy.0,
                    copy.length(),
                    (*copy.header()).layout,
                    &mut |field| match queue.copy_of(*field, heap) {
                        Ok(copied) => *field = copied,
                        failure => result = failure,
                    },
                );
                original = Copies::after(original);
            }
            original = queue.first;
            while original != Block::NULL {
                let (copy, next) = (Copies::copy_made_of(original), Copies::after(original));
                (*original.header()).layout = (*copy.header()).layout;
                (*original.header()).length = copy.length();
                original = next;
            }
            result
        }
    }
}

/// The originals that have been copied so far. Each holds its copy in place of its layout, and the
/// next original in place of its length.
struct Copies {
    first: Block,
    last: Block,
}

impl Copies {
    /// # Safety
    /// `original` must be in the queue.
    unsafe fn copy_made_of(original: Block) -> Block {
        // SAFETY: it has a header.
        Block(
            unsafe { (*original.header()).layout }
                .map_addr(|address| address & !COPIED)
                .cast_mut()
                .cast(),
        )
    }

    fn after(original: Block) -> Block {
        Block(ptr::with_exposed_provenance_mut(original.length()))
    }

    /// One share in what stands for `block` in the copy.
    ///
    /// # Safety
    /// As for `Block::duplicate`.
    unsafe fn copy_of(
        &mut self,
        block: Block,
        heap: &mut impl Allocator,
    ) -> Result<Block, OutOfMemory> {
        if !block.is_counted() {
            return Ok(block);
        }
        // SAFETY: a counted block's header is in the heap, and its layout is real unless marked.
        unsafe {
            let Header { layout, length, .. } = block.header().read();
            let is_copied = layout.addr() & COPIED != 0;
            if is_copied || (*layout).is_shared != 0 {
                let existing = if is_copied { Copies::copy_made_of(block) } else { block };
                existing.retain();
                return Ok(existing);
            }
            let copy = Block::new(heap, layout, length)?;
            copy.0.copy_from(block.0, length * (*layout).size);
            (*block.header()).layout = copy.0.map_addr(|address| address | COPIED).cast();
            (*block.header()).length = 0;
            match core::mem::replace(&mut self.last, block) {
                Block::NULL => self.first = block,
                last => (*last.header()).length = block.0.expose_provenance(),
            }
            Ok(copy)
        }
    }
}
