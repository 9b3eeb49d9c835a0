//! Blocks that another allocator hands out: `frames`, or the program's own through the module `sanitize`.

use super::access::{BadAccess, distance};
use super::arena;
use super::shadow::{self, Poison};
use super::trace::{self, Kept};
use crate::abi::shadow::GRANULE;
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::lock::Lock;
use crate::linked::platform;
use core::ops::Range;

/// A report can name the places of this many of the latest marks.
const REMEMBERED: usize = 4096;
const PAGE_SIZE: usize = 4096;

struct Mark {
    range: Range<usize>,
    is_free: bool,
    place: Kept,
}

struct History {
    marks: Option<&'static mut [Mark; REMEMBERED]>,
    count: usize,
}

static HISTORY: Lock<History> = Lock::new(History { marks: None, count: 0 });

impl History {
    fn add(&mut self, mark: Mark) {
        // SAFETY: the memory is new, and zeros are a mark of nothing.
        let marks = self.marks.get_or_insert_with(|| unsafe { &mut *arena::take() });
        marks[self.count % REMEMBERED] = mark;
        self.count += 1;
    }

    fn newest_first(&self) -> impl Iterator<Item = &Mark> {
        let numbers = (self.count.saturating_sub(REMEMBERED)..self.count).rev();
        numbers.filter_map(|number| Some(&self.marks.as_ref()?[number % REMEMBERED]))
    }

    fn finish_report(&self, report: &mut Report, address: usize, frame: u64) -> ! {
        report.callers(frame);
        for mark in self.newest_first().filter(|mark| mark.range.contains(&address)) {
            if !mark.is_free {
                report.note("it was allocated at", mark.place);
                break;
            }
            report.note("it was freed at", mark.place);
        }
        report.end()
    }
}

/// The granules that no neighbour can be using.
fn own_granules(range: &Range<usize>) -> Range<usize> {
    let ends_with_it = usize::from(shadow::byte_at(range.end)) == range.end % GRANULE;
    let end = if ends_with_it { range.end } else { range.end - range.end % GRANULE };
    range.start.next_multiple_of(GRANULE)..end
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_allocated(start: usize, size: usize) {
    if size == 0 {
        return;
    }
    let end = start.saturating_add(size);
    // A neighbour may be using the rest of the last granule.
    let last = usize::from(shadow::byte_at(end));
    let is_shared = last == 0 || (end % GRANULE..GRANULE).contains(&last);
    shadow::open(start - start % GRANULE..if is_shared { end - end % GRANULE } else { end });
    super::forget(start..end);
    let mark = Mark { range: start..end, is_free: false, place: trace::here() };
    HISTORY.with(|history| history.add(mark));
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_freed(start: usize, size: usize) {
    let (range, frame) = (start..start.saturating_add(size), frame_pointer());
    let (granules, place) = (own_granules(&range), trace::here());
    HISTORY.with(|history| {
        if !granules.is_empty() && shadow::is(granules.start, Poison::MarkedFree) {
            let mut report = Report::begin(Fault::DoubleFree);
            report.text("address ").hex(start as u64).text(" is already free");
            history.finish_report(&mut report, start, frame)
        }
        shadow::poison(granules, Poison::MarkedFree);
        history.add(Mark { range, is_free: true, place });
    });
}

#[unsafe(no_mangle)]
extern "C" fn __merc_sanitize_unused(start: usize, size: usize) {
    shadow::poison(own_granules(&(start..start.saturating_add(size))), Poison::MarkedGap);
}

/// The pages of RAM that the program manages itself, but for those that it has freed.
pub fn for_each_own_page(mut visit: impl FnMut(Range<usize>)) {
    platform::for_each_program_range(|range| {
        let pages = range.step_by(PAGE_SIZE).map(|start| start..start + PAGE_SIZE);
        let is_freed = |page: &Range<usize>| {
            page.clone().step_by(GRANULE).all(|at| shadow::is(at, Poison::MarkedFree))
        };
        pages.filter(|page| !is_freed(page)).for_each(&mut visit);
    });
}

pub fn report(access: &BadAccess) -> ! {
    HISTORY.with(|history| {
        let is_free = shadow::is(access.bad, Poison::MarkedFree);
        let alike = history.newest_first().filter(|mark| mark.is_free == is_free);
        let nearest = alike.min_by_key(|mark| distance(access.bad, &mark.range));
        let Some(mark) = nearest.filter(|mark| is_free == mark.range.contains(&access.bad)) else {
            let kind = if is_free { Fault::UseAfterFree } else { Fault::WildAccess };
            access.begin(kind).text(", in memory that is not in use").finish(access.frame)
        };
        let mut report = access.begin_near(&mark.range);
        report.text(if is_free { "a freed block of " } else { "a block of " });
        report.bytes(mark.range.len());
        let inside = if is_free { access.bad } else { mark.range.start };
        history.finish_report(&mut report, inside, access.frame)
    })
}
