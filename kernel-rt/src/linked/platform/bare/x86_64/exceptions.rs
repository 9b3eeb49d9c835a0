//! The descriptor tables that send every CPU exception to `boot/x86_64/vectors.S`, on the fault stack,
//! and on request every interrupt to `boot/x86_64/interrupts.S`.

use crate::linked::arch;
use crate::linked::global::Global;
use core::arch::{asm, global_asm};

global_asm!(
    include_str!("../../../../../../boot/exception_frame.S"),
    include_str!("../../../../../../boot/x86_64/vectors.S"),
    include_str!("../../../../../../boot/x86_64/interrupts.S"),
    options(raw, att_syntax)
);

const EXCEPTION_COUNT: usize = 32;
const ENTRY_SPACING: u64 = 16;
const INTERRUPT_SPACING: u64 = 8;
const FAULT_STACK: usize = 1;
const LANDING_STACK: usize = 2;
const CODE_SELECTOR: u64 = 8;
const TASK_SELECTOR: u16 = 16;

unsafe extern "C" {
    static __merc_vectors: u8;
    static __merc_fault_stack_top: u8;
    static __merc_interrupt_entries: u8;
    static __merc_landing_stack_top: u8;
    static mut __merc_interrupt_handler: u64;
}

#[repr(C)]
struct Tables {
    /// The gates from 32 up start absent, so a stray interrupt is itself an exception.
    gates: [[u64; 2]; 256],
    segments: [u64; 4],
    task_state: [u32; 26],
}

static TABLES: Global<Tables> =
    Global::new(Tables { gates: [[0; 2]; 256], segments: [0; 4], task_state: [0; 26] });

#[repr(C, packed)]
struct TablePointer {
    limit: u16,
    base: u64,
}

impl TablePointer {
    fn to<T>(table: &mut T) -> TablePointer {
        TablePointer { limit: size_of::<T>() as u16 - 1, base: &raw mut *table as u64 }
    }
}

impl Tables {
    fn set_stack(&mut self, stack: usize, top: *const u8) {
        self.task_state[7 + 2 * stack] = top as u32;
        self.task_state[8 + 2 * stack] = (top as u64 >> 32) as u32;
    }
}

/// An interrupt gate that switches to one of the task state's stacks.
fn gate(entry: u64, stack: usize) -> [u64; 2] {
    [
        entry & 0xffff
            | CODE_SELECTOR << 16
            | (stack as u64) << 32
            | 0x8e << 40
            | (entry >> 16) << 48,
        entry >> 32,
    ]
}

pub fn install() {
    let fill_and_load = |tables: &mut Tables| {
        for (vector, slot) in (0..).zip(&mut tables.gates[..EXCEPTION_COUNT]) {
            *slot = gate(&raw const __merc_vectors as u64 + vector * ENTRY_SPACING, FAULT_STACK);
        }
        tables.set_stack(FAULT_STACK, &raw const __merc_fault_stack_top);
        let TablePointer { limit, base } = TablePointer::to(&mut tables.task_state);
        let task = u64::from(limit) | (base & 0xff_ffff) << 16 | 0x89 << 40 | (base >> 24) << 56;
        tables.segments = [0, 0x00af_9b00_0000_ffff, task, base >> 32];
        // SAFETY: the tables are whole and static, and the code segment is the one in use.
        unsafe {
            asm!(
                "lgdt [{}]", "lidt [{}]", "ltr {:x}",
                in(reg) &TablePointer::to(&mut tables.segments),
                in(reg) &TablePointer::to(&mut tables.gates),
                in(reg) TASK_SELECTOR,
                options(nostack, preserves_flags),
            );
        }
    };
    // SAFETY: nothing else names the tables.
    unsafe { TABLES.with(fill_and_load) }
}

/// # Safety
/// Interrupts must be off, and `handler` must be a function that takes the vector.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_take_interrupts(handler: u64) {
    let fill = |tables: &mut Tables| {
        tables.set_stack(LANDING_STACK, &raw const __merc_landing_stack_top);
        for (index, slot) in (0..).zip(&mut tables.gates[EXCEPTION_COUNT..]) {
            *slot = gate(
                &raw const __merc_interrupt_entries as u64 + index * INTERRUPT_SPACING,
                LANDING_STACK,
            );
        }
    };
    // SAFETY: with interrupts off, nothing else uses these gates or the variable.
    unsafe {
        __merc_interrupt_handler = handler;
        TABLES.with(fill);
    }
}

/// What the entry code and the CPU pushed.
#[repr(C)]
struct Saved {
    general: [u64; 15],
    vector: u64,
    error_code: u64,
    rip: u64,
    cs: u64,
    rflags: u64,
    rsp: u64,
}

#[unsafe(no_mangle)]
extern "C" fn __merc_exception(saved: &Saved, fault_address: u64) -> ! {
    let mut registers = [0; 18];
    registers[..15].copy_from_slice(&saved.general);
    registers[15..].copy_from_slice(&[saved.rsp, saved.rip, saved.rflags]);
    arch::report_exception(saved.vector, saved.error_code, fault_address, &registers)
}
