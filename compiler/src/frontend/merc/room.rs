//! Room for the long arrays of tokens and tree nodes. Touching fresh memory can take as long as the
//! work that fills it, and that work has one thread, so another gets the pages ready.

/// Below this, a second thread is not worth waking.
const LEAST_BYTES_PREPARED: usize = 4 << 20;

/// Makes room for `likely` more items at once, and for half as many again without a copy.
pub fn reserve<T>(list: &mut Vec<T>, likely: usize) {
    list.reserve(likely + likely / 2);
    let (start, bytes) = (list.spare_capacity_mut().as_ptr().addr(), likely * size_of::<T>());
    if bytes >= LEAST_BYTES_PREPARED && rayon::current_num_threads() > 1 {
        let start = start.next_multiple_of(1 << 16);
        // SAFETY: this only maps pages and changes no contents, so it is harmless even once the list is freed.
        rayon::spawn(move || {
            _ = unsafe { libc::madvise(start as *mut _, bytes, libc::MADV_POPULATE_WRITE) }
        });
    }
}
