//! How a scheduler lists its threads, for a deadlock's report, a timeout's and a debugger.
//! The compiler includes this file too, and `modules/internal/threads/task.merc` has the same fields.

/// The symbol of a word that holds the address of the first `ThreadRecord`, or 0.
pub const THREAD_LIST: &str = "__merc_thread_list";

/// A reader follows at most this many links, in case the list is damaged.
pub const MAX_THREADS: usize = 1 << 16;

/// A reader cuts a record's texts at this many bytes.
pub const MAX_THREAD_TEXT: usize = 64;

/// Every field is a word, and the addresses are the program's.
#[derive(Clone, Copy, Default, Debug)]
#[repr(C)]
pub struct ThreadRecord {
    pub guard: u64,
    pub bottom: u64,
    pub top: u64,
    pub id: u64,
    /// NUL-terminated text, or 0.
    pub name: u64,
    pub next: u64,
    /// NUL-terminated text that says why the thread is not running, or 0 if it is.
    pub activity: u64,
    /// If not 0, a word that holds an address on the stack of the thread that `activity` leads up to.
    pub awaited: u64,
    /// The index of the processor that runs it, or last did.
    pub processor: u64,
    /// While it is not running, the frame pointer that its backtrace starts from.
    pub frame: u64,
}

impl ThreadRecord {
    /// The guard counts.
    pub fn has_on_stack(&self, address: u64) -> bool {
        (self.guard..self.top).contains(&address)
    }
}
