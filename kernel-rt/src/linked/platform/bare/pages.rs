//! Where the runtime gets pages for tables and stacks: from the RAM that boot left over, until that
//! is handed to the program, and then from a reserve and from the module `frames`.

use super::memory::{TABLE_RESERVE, with_address_space};
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::global::Global;
use crate::memory_map::{MemoryMap, PAGE_SIZE};

/// Takes a count of frames, and gives the physical address of that many in a row, or 0.
type Lender = extern "C" fn(u64) -> u64;
/// Takes back frames, by their physical address and their count.
type Repay = extern "C" fn(u64, u64);

pub struct Pages {
    own: MemoryMap,
    lender: Option<Lender>,
    repay: Option<Repay>,
}

/// What the program has been given. It is used only inside `with_address_space`.
static HANDED_OVER: Global<Option<MemoryMap>> = Global::new(None);

impl Pages {
    pub const EMPTY: Pages = Pages::new(MemoryMap::EMPTY);

    pub const fn new(own: MemoryMap) -> Pages {
        Pages { own, lender: None, repay: None }
    }

    /// The size of the largest range that the runtime holds itself.
    pub fn largest(&self) -> u64 {
        self.own.largest()
    }

    /// Gives the physical address of contiguous pages that hold `size` bytes, and are not zeroed.
    #[inline(never)]
    pub fn take(&mut self, size: u64) -> Option<u64> {
        let borrow = || Some(self.lender?(size.div_ceil(PAGE_SIZE))).filter(|&start| start != 0);
        self.own.take(size).or_else(borrow)
    }

    /// As `take`, but it leaves the reserve.
    pub fn take_spare(&mut self, size: u64) -> Option<u64> {
        match self.lender {
            Some(lender) => Some(lender(size.div_ceil(PAGE_SIZE))).filter(|&start| start != 0),
            None if self.largest() >= size + TABLE_RESERVE => self.own.take(size),
            None => None,
        }
    }

    /// Gives pages from `take_spare` back to the lender, or gives false if there is none.
    pub fn repay(&mut self, start: u64, size: u64) -> bool {
        self.repay.map(|repay| repay(start, size.div_ceil(PAGE_SIZE))).is_some()
    }

    pub fn has_lender(&self) -> bool {
        self.lender.is_some()
    }

    pub fn is_handed_over(&self) -> bool {
        // SAFETY: whoever has the pages is inside `with_address_space`.
        unsafe { HANDED_OVER.with(|map| map.is_some()) }
    }

    pub fn handed_over(&self) -> Option<MemoryMap> {
        // SAFETY: as in `is_handed_over`.
        unsafe { HANDED_OVER.with(|map| map.clone()) }
    }

    /// Gives up all but the reserve.
    fn hand_over(&mut self) -> MemoryMap {
        let mut rest = core::mem::replace(&mut self.own, MemoryMap::EMPTY);
        let size = TABLE_RESERVE.min(rest.largest());
        if let Some(start) = rest.take(size) {
            self.own.add(start..start + size);
        }
        rest
    }
}

/// As `__merc_next_ram`, for the RAM that nothing uses. From the first call on, that is the program's.
#[unsafe(no_mangle)]
extern "C" fn __merc_next_free(from: u64, size: &mut u64) -> u64 {
    let range = with_address_space(|space| {
        // SAFETY: nothing else runs inside `with_address_space`.
        unsafe {
            HANDED_OVER
                .with(|map| map.get_or_insert_with(|| space.free.hand_over()).first_from(from))
        }
    });
    *size = range.end - range.start;
    range.start
}

#[unsafe(no_mangle)]
extern "C" fn __merc_borrow_frames(lender: Lender, repay: Repay) {
    with_address_space(|space| (space.free.lender, space.free.repay) = (Some(lender), Some(repay)));
}

#[unsafe(no_mangle)]
extern "C" fn __merc_fault_double_free(frame: u64) -> ! {
    let mut report = Report::begin(Fault::DoubleFree);
    report.text("the frame at ").hex(frame).text(" is already free").finish(frame_pointer())
}
