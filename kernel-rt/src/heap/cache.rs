//! One processor's stock of small blocks, which spares it the heap's lock.
//!
//! To the heap a stocked block is live and of no size. Its tag stays the heap's, because freeing a
//! neighbour changes it; the cache marks the block in the word of its requested size.

use super::{
    Allocator, BadPointer, Block, GRAIN, HEADER_SIZE, Heap, LIVE, SIZE_MASK, STATE_MASK, block_size,
};
use core::ops::Range;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::Relaxed;

/// The largest block that is stocked.
const LARGEST: usize = 512;
/// How many blocks go between a bin and the heap at a time.
const BATCH: usize = 16;
/// In place of a stocked block's requested size.
const STOCKED: usize = usize::MAX;
/// Where a stocked block names the next of its bin.
const NEXT_STOCKED: usize = HEADER_SIZE;

/// The heap that the caches share.
pub trait Central {
    /// Gives `action` the heap to itself.
    fn with<R>(&self, action: impl FnOnce(&mut Heap) -> R) -> R;
}

#[derive(Clone, Copy)]
struct Bin {
    first: usize,
    count: usize,
}

impl Bin {
    fn push(&mut self, block: Block) {
        block.set(NEXT_STOCKED, self.first);
        *self = Bin { first: block.0, count: self.count + 1 };
    }

    fn pop(&mut self) -> Option<Block> {
        let block = Block(self.first);
        self.count = self.count.checked_sub(1)?;
        self.first = block.get(NEXT_STOCKED);
        Some(block)
    }

    fn fill(&mut self, size: usize, heap: &mut Heap) {
        for _ in 0..BATCH {
            let Some(block) = heap.take(size) else { break };
            heap.trim(block, size);
            block.set(Block::REQUESTED, STOCKED);
            self.push(block);
        }
    }

    fn give_back(&mut self, most: usize, heap: &mut Heap) {
        core::iter::from_fn(|| self.pop()).take(most).for_each(|block| heap.release(block));
    }
}

pub struct Cache {
    /// By a block's size, in grains.
    bins: [Bin; LARGEST / GRAIN + 1],
    live_bytes: usize,
    /// Where blocks could be when this last asked the heap.
    known_blocks: Range<usize>,
}

impl Cache {
    pub const EMPTY: Cache =
        Cache { bins: [Bin { first: 0, count: 0 }; _], live_bytes: 0, known_blocks: 0..0 };

    /// What to add to the heap's own count, wrapping: one cache may free what another allocated.
    pub fn live_bytes(&self) -> usize {
        self.live_bytes
    }

    /// `None` if the size is not small, or the heap is full.
    pub fn allocate(&mut self, size: usize, central: &impl Central) -> Option<NonNull<u8>> {
        // The heap may leave a grain more on a block than was asked for.
        let needed = block_size(size).filter(|&needed| needed < LARGEST)?;
        let bin = &mut self.bins[needed / GRAIN];
        if bin.count == 0 {
            central.with(|heap| bin.fill(needed, heap));
        }
        let block = bin.pop()?;
        block.set(Block::REQUESTED, size);
        self.live_bytes = self.live_bytes.wrapping_add(size);
        NonNull::new(ptr::with_exposed_provenance_mut(block.0 + HEADER_SIZE))
    }

    pub fn free(&mut self, payload: NonNull<u8>, central: &impl Central) -> Result<(), BadPointer> {
        let Some((block, size @ ..=LARGEST)) = self.live_block(payload, central) else {
            return central.with(|heap| heap.free(payload));
        };
        // A swap, so that of two processors that free a block at once, one is caught.
        let requested = block.shared(Block::REQUESTED).swap(STOCKED, Relaxed);
        if requested == STOCKED {
            return Err(BadPointer::AlreadyFree);
        }
        self.live_bytes = self.live_bytes.wrapping_sub(requested);
        let bin = &mut self.bins[size / GRAIN];
        bin.push(block);
        if bin.count > 2 * BATCH {
            central.with(|heap| bin.give_back(BATCH, heap));
        }
        Ok(())
    }

    /// As `Heap::resize_in_place`, but a small block never grows, since moving it needs no lock.
    pub fn resize_in_place(
        &mut self,
        payload: NonNull<u8>,
        size: usize,
        central: &impl Central,
    ) -> bool {
        let (Some((block, has)), Some(needed)) =
            (self.live_block(payload, central), block_size(size))
        else {
            return false;
        };
        let requested = block.get(Block::REQUESTED);
        if requested == STOCKED {
            return false;
        }
        if needed > has {
            return needed > LARGEST && central.with(|heap| heap.resize_in_place(payload, size));
        }
        block.set(Block::REQUESTED, size);
        self.live_bytes = self.live_bytes.wrapping_sub(requested).wrapping_add(size);
        true
    }

    /// Gives the heap every stocked block.
    pub fn empty(&mut self, central: &impl Central) {
        central.with(|heap| self.bins.iter_mut().for_each(|bin| bin.give_back(usize::MAX, heap)));
    }

    /// The block and its size, if the heap takes it to be live.
    fn live_block(
        &mut self,
        payload: NonNull<u8>,
        central: &impl Central,
    ) -> Option<(Block, usize)> {
        let block = Block(payload.addr().get().wrapping_sub(HEADER_SIZE));
        if !self.known_blocks.contains(&block.0) {
            self.known_blocks = central.with(|heap| heap.ever_used());
        }
        if !self.known_blocks.contains(&block.0) || !block.0.is_multiple_of(GRAIN) {
            return None;
        }
        let tag = block.shared(Block::TAG).load(Relaxed);
        (tag & STATE_MASK == LIVE).then_some((block, tag & SIZE_MASK))
    }
}
