//! Stops a hosted program and reads where it is, as the monitor does for a machine.

use super::snapshot::{Registers, Snapshot, backtrace};
use crate::target::Arch;
use std::fs::File;
use std::mem::MaybeUninit;
use std::os::unix::fs::FileExt;

/// `child` must be ours and unreaped, and is left stopped. Some sandboxes forbid this, and give nothing.
pub fn snapshot(child: u32) -> Option<Snapshot> {
    let registers = stop(child as libc::pid_t)?;
    let read = |address| read_words(child, address, 1)?.pop();
    Some(Snapshot { halted: false, backtrace: backtrace(Arch::HOST, &registers, read) })
}

/// So many 64-bit words from the memory of a child that `snapshot` has stopped.
pub fn read_words(child: u32, address: u64, count: u64) -> Option<Vec<u64>> {
    let mut words = vec![[0; 8]; count as usize];
    let memory = File::open(format!("/proc/{child}/mem")).ok()?;
    memory.read_exact_at(words.as_flattened_mut(), address).ok()?;
    Some(words.into_iter().map(u64::from_le_bytes).collect())
}

fn stop(child: libc::pid_t) -> Option<Registers> {
    let mut saved = MaybeUninit::<libc::user_regs_struct>::zeroed();
    let mut buffer =
        libc::iovec { iov_base: saved.as_mut_ptr().cast(), iov_len: size_of_val(&saved) };
    let mut event = MaybeUninit::uninit();
    let awaited = libc::WSTOPPED | libc::WEXITED | libc::WNOWAIT;
    // SAFETY: the calls write only to `event` and, through `buffer`, to `saved`, which is all integers.
    let saved = unsafe {
        let stopped = libc::ptrace(libc::PTRACE_ATTACH, child, 0_usize, 0_usize) == 0
            && libc::waitid(libc::P_PID, child as libc::id_t, event.as_mut_ptr(), awaited) == 0
            && libc::ptrace(
                libc::PTRACE_GETREGSET,
                child,
                libc::NT_PRSTATUS as usize,
                &raw mut buffer,
            ) == 0;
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
