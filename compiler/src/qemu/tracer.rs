//! Stops a hosted program and reads where it is, as the monitor does for a machine.

use super::snapshot::{Processor, Registers};
use std::fs::{self, File};
use std::mem::MaybeUninit;
use std::os::unix::fs::FileExt;

/// Gives its threads, the first one first. `child` must be ours and unreaped, and is left stopped.
/// Some sandboxes forbid this, and give nothing.
pub fn stop(child: u32) -> Option<Vec<Processor>> {
    // SAFETY: no memory is involved.
    let is_signalled = unsafe { libc::kill(child as libc::pid_t, libc::SIGSTOP) } == 0;
    if !is_signalled || !await_stop(child) {
        return None;
    }
    let entries = fs::read_dir(format!("/proc/{child}/task")).ok()?.flatten();
    let others = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let others = others.filter(|&thread| thread != child).filter_map(registers_of);
    let all = [registers_of(child)?].into_iter().chain(others);
    Some(
        all.map(|registers| Processor { index: None, registers, halted: false, user_frame: None })
            .collect(),
    )
}

fn await_stop(thread: u32) -> bool {
    let awaited = libc::WSTOPPED | libc::WEXITED | libc::WNOWAIT | libc::__WALL;
    let mut event = MaybeUninit::uninit();
    // SAFETY: the call writes only to `event`.
    unsafe { libc::waitid(libc::P_PID, thread, event.as_mut_ptr(), awaited) == 0 }
}

/// So many 64-bit words from the memory of a child that `stop` has stopped.
pub fn read_words(child: u32, address: u64, count: u64) -> Option<Vec<u64>> {
    let mut words = vec![[0; 8]; count as usize];
    let memory = File::open(format!("/proc/{child}/mem")).ok()?;
    memory.read_exact_at(words.as_flattened_mut(), address).ok()?;
    Some(words.into_iter().map(u64::from_le_bytes).collect())
}

/// It lets go again, or the process could not be reaped until each thread had been.
fn registers_of(thread: u32) -> Option<Registers> {
    let mut saved = MaybeUninit::<libc::user_regs_struct>::zeroed();
    let mut buffer =
        libc::iovec { iov_base: saved.as_mut_ptr().cast(), iov_len: size_of_val(&saved) };
    // SAFETY: the calls write only through `buffer`, to `saved`, which is all integers.
    let saved = unsafe {
        let stopped = libc::ptrace(libc::PTRACE_ATTACH, thread, 0_usize, 0_usize) == 0
            && await_stop(thread)
            && libc::ptrace(
                libc::PTRACE_GETREGSET,
                thread,
                libc::NT_PRSTATUS as usize,
                &raw mut buffer,
            ) == 0;
        libc::ptrace(libc::PTRACE_DETACH, thread, 0_usize, 0_usize);
        stopped.then(|| saved.assume_init())?
    };
    #[cfg(target_arch = "x86_64")]
    return Some(Registers { pc: saved.rip, stack: saved.rsp, frame: saved.rbp, link: 0 });
    #[cfg(target_arch = "aarch64")]
    return Some(Registers {
        pc: saved.pc,
        stack: saved.sp,
        frame: saved.regs[29],
        link: saved.regs[30],
    });
}
