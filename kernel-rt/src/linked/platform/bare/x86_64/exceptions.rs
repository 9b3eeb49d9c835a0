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
/// Entries of the interrupt stack table, which counts from 1.
const FAULT_STACK: usize = 1;
const INTERRUPT_STACK: usize = 2;
const CODE_SELECTOR: u64 = 8;
const TASK_SELECTOR: u16 = 16;

// The bits of a descriptor (Intel SDM volume 3, sections 3.4.5 and 3.5).
const PRESENT: u64 = 1 << 47;
const INTERRUPT_GATE: u64 = 0xe << 40;
const AVAILABLE_TSS: u64 = 0x9 << 40;
const CODE_OR_DATA: u64 = 1 << 44;
const EXECUTABLE: u64 = 1 << 43;
const READABLE: u64 = 1 << 41;
const ACCESSED: u64 = 1 << 40;
const LONG_MODE: u64 = 1 << 53;
/// A limit of 2^20 pages. Long mode ignores it.
const FLAT: u64 = 1 << 55 | 0xf << 48 | 0xffff;
const KERNEL_CODE: u64 =
    PRESENT | CODE_OR_DATA | EXECUTABLE | READABLE | ACCESSED | LONG_MODE | FLAT;

unsafe extern "C" {
    static __merc_vectors: u8;
    static __merc_fault_stack_top: u8;
    static __merc_interrupt_entries: u8;
    static __merc_interrupt_stack_top: u8;
    static mut __merc_interrupt_handler: u64;
}

/// The 64-bit task state segment.
#[repr(C, packed(4))]
struct TaskState {
    unused: [u32; 9],
    interrupt_stacks: [u64; 7],
    unused_after: [u32; 3],
}

#[repr(C)]
struct Tables {
    /// The gates from 32 up start absent, so a stray interrupt is itself an exception.
    idt: [[u64; 2]; 256],
    gdt: [u64; 4],
    tss: TaskState,
}

static TABLES: Global<Tables> = Global::new(Tables {
    idt: [[0; 2]; 256],
    gdt: [0; 4],
    tss: TaskState { unused: [0; 9], interrupt_stacks: [0; 7], unused_after: [0; 3] },
});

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
        self.tss.interrupt_stacks[stack - 1] = top as u64;
    }
}

/// An interrupt gate that switches to one of the task state's stacks.
fn gate(entry: u64, stack: usize) -> [u64; 2] {
    let offset = entry & 0xffff | (entry >> 16) << 48;
    [offset | CODE_SELECTOR << 16 | (stack as u64) << 32 | INTERRUPT_GATE | PRESENT, entry >> 32]
}

fn tss_descriptor(TablePointer { limit, base }: TablePointer) -> [u64; 2] {
    let low_base = (base & 0xff_ffff) << 16 | (base >> 24) << 56;
    [u64::from(limit) | low_base | AVAILABLE_TSS | PRESENT, base >> 32]
}

pub fn install() {
    let fill_and_load = |tables: &mut Tables| {
        for (vector, slot) in (0..).zip(&mut tables.idt[..EXCEPTION_COUNT]) {
            *slot = gate(&raw const __merc_vectors as u64 + vector * ENTRY_SPACING, FAULT_STACK);
        }
        tables.set_stack(FAULT_STACK, &raw const __merc_fault_stack_top);
        let [tss_low, tss_high] = tss_descriptor(TablePointer::to(&mut tables.tss));
        tables.gdt = [0, KERNEL_CODE, tss_low, tss_high];
        // SAFETY: the tables are whole and static, and the code segment is the one in use.
        unsafe {
            asm!(
                "lgdt [{}]", "lidt [{}]", "ltr {:x}",
                in(reg) &TablePointer::to(&mut tables.gdt),
                in(reg) &TablePointer::to(&mut tables.idt),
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
        tables.set_stack(INTERRUPT_STACK, &raw const __merc_interrupt_stack_top);
        for (index, slot) in (0..).zip(&mut tables.idt[EXCEPTION_COUNT..]) {
            *slot = gate(
                &raw const __merc_interrupt_entries as u64 + index * INTERRUPT_SPACING,
                INTERRUPT_STACK,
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
