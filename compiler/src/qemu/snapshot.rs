//! Works out where a stopped program's processors and threads are, and by which calls they got there.

use super::threads::{Read, Thread};
use super::wire::MAX_FRAMES;
use crate::target::Arch;

#[derive(Default)]
pub struct Snapshot {
    /// Every processor was asleep.
    pub halted: bool,
    /// The first processor's, in a program with no threads. Innermost first; each address is inside an
    /// instruction.
    pub backtrace: Vec<u64>,
    /// The threads, those that were running first, and the other processors.
    pub others: Vec<Trace>,
}

/// Where one thread or processor is.
#[derive(Clone, Default, Debug)]
pub struct Trace {
    /// Such as `thread 2 (reader), sleeping`.
    pub heading: Vec<u8>,
    pub is_running: bool,
    pub backtrace: Vec<u64>,
}

/// A stopped processor, or a thread of a hosted program.
pub struct Processor {
    /// A host's threads have none.
    pub index: Option<u64>,
    pub registers: Registers,
    pub halted: bool,
    /// The kernel's innermost frame, if the registers are a user program's.
    pub user_frame: Option<u64>,
}

impl Processor {
    /// The thread that it is running. One that is off its own stack is known by its record.
    pub fn thread<'t>(&self, threads: &'t [Thread]) -> Option<&'t Thread> {
        let mut running = threads.iter().filter(|thread| thread.activity.is_none());
        let stack = self.user_frame.unwrap_or(self.registers.stack);
        (running.clone().find(|thread| thread.record.has_on_stack(stack)))
            .or_else(|| running.find(|thread| Some(thread.record.processor) == self.index))
    }

    fn backtrace(&self, arch: Arch, read: &mut Read) -> Vec<u64> {
        if let Some(frame) = self.user_frame {
            let mut addresses = vec![self.registers.pc];
            add_callers(&mut addresses, frame, |address| read(address, 2)?.try_into().ok());
            return addresses;
        }
        let mut addresses = backtrace(arch, &self.registers, |address| read(address, 1)?.pop());
        // A halted processor points past the instruction that halted it.
        addresses[0] = addresses[0].wrapping_sub(self.halted.into());
        addresses
    }
}

impl Snapshot {
    pub fn new(
        arch: Arch,
        processors: &[Processor],
        threads: &[Thread],
        read: &mut Read,
    ) -> Snapshot {
        let halted = !processors.is_empty() && processors.iter().all(|processor| processor.halted);
        let mut snapshot = Snapshot { halted, ..Snapshot::default() };
        let mut add = |heading: String, is_running, backtrace| {
            snapshot.others.push(Trace { heading: heading.into_bytes(), is_running, backtrace })
        };
        let (first, rest) =
            processors.split_at(usize::from(threads.is_empty()).min(processors.len()));
        for processor in rest {
            let heading = match (processor.thread(threads), processor.index) {
                (Some(thread), Some(index)) => {
                    format!("{}, running on processor {index}", thread.name)
                }
                (Some(thread), None) => format!("{}, running", thread.name),
                (None, Some(index)) if !processor.halted => format!("processor {index}"),
                (None, _) => continue,
            };
            add(heading, true, processor.backtrace(arch, read));
        }
        for thread in threads {
            let is_its =
                |it: &Processor| it.thread(threads).is_some_and(|it| std::ptr::eq(it, thread));
            match &thread.activity {
                Some(activity) => {
                    let mut addresses = Vec::new();
                    add_callers(&mut addresses, thread.record.frame, |address| {
                        read(address, 2)?.try_into().ok()
                    });
                    add(format!("{}, {activity}", thread.name), false, addresses);
                }
                None if processors.iter().any(is_its) => {}
                None => add(format!("{}, running", thread.name), true, Vec::new()),
            }
        }
        if let [first] = first {
            snapshot.backtrace = first.backtrace(arch, read);
        }
        snapshot
    }
}

pub struct Registers {
    pub pc: u64,
    pub stack: u64,
    pub frame: u64,
    /// AArch64's `x30`.
    pub link: u64,
}

/// Follows the chain of frame pointers. `read` gives the eight bytes at an address, if it is mapped.
fn backtrace(
    arch: Arch,
    registers: &Registers,
    mut read: impl FnMut(u64) -> Option<u64>,
) -> Vec<u64> {
    let mut addresses = vec![registers.pc];
    addresses
        .extend(unrecorded_return(arch, registers, &mut read).map(|resume| resume.wrapping_sub(1)));
    add_callers(&mut addresses, registers.frame, |frame| {
        Some([read(frame)?, read(frame.wrapping_add(8))?])
    });
    addresses
}

/// `read` gives the start of a frame: its caller's frame, and the return address.
fn add_callers(
    addresses: &mut Vec<u64>,
    mut frame: u64,
    mut read: impl FnMut(u64) -> Option<[u64; 2]>,
) {
    while frame != 0 && addresses.len() < MAX_FRAMES {
        let Some([outer, resume @ (1..)]) = read(frame) else { break };
        addresses.push(resume - 1);
        frame = if outer == frame { 0 } else { outer };
    }
}

/// The return address of a function that has yet to make its frame, or has given it up. QEMU stops
/// between blocks of code, so a function's first instruction is a likely place.
fn unrecorded_return(
    arch: Arch,
    at: &Registers,
    read: &mut impl FnMut(u64) -> Option<u64>,
) -> Option<u64> {
    let code = read(at.pc)?;
    match arch {
        Arch::X86_64 => {
            const PUSH_RBP: u8 = 0x55;
            const RETURN: u8 = 0xc3;
            const MOV_RBP_RSP: [u8; 3] = [0x48, 0x89, 0xe5];
            match code.to_le_bytes() {
                [PUSH_RBP | RETURN, ..] => read(at.stack),
                bytes if bytes.starts_with(&MOV_RBP_RSP) => read(at.stack.wrapping_add(8)),
                _ => None,
            }
        }
        Arch::Aarch64 => {
            const PUSH_FRAME: u32 = 0xa980_7bfd;
            const ANY_OFFSET: u32 = 0x7f << 15;
            const SET_FRAME: u32 = 0x9100_03fd;
            const RETURN: u32 = 0xd65f_03c0;
            let word = code as u32;
            (word & !ANY_OFFSET == PUSH_FRAME || word == SET_FRAME || word == RETURN)
                .then_some(at.link)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Arch, Registers, backtrace};

    fn walk(arch: Arch, code: u64) -> Vec<u64> {
        let memory = [(0x10, code), (0x100, 0x31), (0x108, 0x41), (0x200, 0), (0x208, 0x51)];
        let registers = Registers { pc: 0x10, stack: 0x100, frame: 0x200, link: 0x61 };
        backtrace(arch, &registers, |address| {
            memory.iter().find(|cell| cell.0 == address).map(|cell| cell.1)
        })
    }

    #[test]
    fn a_function_with_no_frame_yet_keeps_its_caller() {
        assert_eq!(walk(Arch::X86_64, 0x90), [0x10, 0x50]);
        assert_eq!(walk(Arch::X86_64, 0xe589_4855), [0x10, 0x30, 0x50]);
        assert_eq!(walk(Arch::X86_64, 0xe5_8948), [0x10, 0x40, 0x50]);
        assert_eq!(walk(Arch::Aarch64, 0xd503_201f), [0x10, 0x50]);
        assert_eq!(walk(Arch::Aarch64, 0xa9bf_7bfd), [0x10, 0x60, 0x50]);
    }
}
