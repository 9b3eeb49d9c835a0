//! Threads with stacks deep enough for the front end, which recurses. The memory is only reserved.

use crate::host::processor_count;

const COMPILER_STACK: u64 = 1 << 30;
const WORKER_STACK: u64 = 512 << 20;
const SMALLEST_STACK: u64 = 8 << 20;

/// Makes a thread that may call the compiler.
pub fn compiler_thread() -> std::thread::Builder {
    std::thread::Builder::new().stack_size(affordable(COMPILER_STACK, 2))
}

/// Starts the pool that compiles functions in parallel. `None` is one worker a processor.
pub fn start_workers(jobs: Option<usize>) -> Result<(), rayon::ThreadPoolBuildError> {
    let jobs = jobs.unwrap_or_else(processor_count);
    let stack = affordable(WORKER_STACK, jobs as u64);
    rayon::ThreadPoolBuilder::new().num_threads(jobs).stack_size(stack).build_global()
}

/// `wanted`, or less where the system would refuse that to each of `threads`: Linux will not reserve
/// more than the machine's memory in one piece, and `ulimit -v` counts every reservation.
fn affordable(wanted: u64, threads: u64) -> usize {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: `getrlimit` writes only to `limit`, and `sysconf` takes no pointer.
    let (pages, page_size) = unsafe {
        libc::getrlimit(libc::RLIMIT_AS, &mut limit);
        (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE))
    };
    let memory = (pages as u64).saturating_mul(page_size as u64);
    wanted.min(memory / 2).min(limit.rlim_cur / 8 / threads).max(SMALLEST_STACK) as usize
}
