//! An AArch64 machine that a device tree describes, such as QEMU's `virt`.

pub mod page_entry;
mod registers;
pub mod serial;
mod tree;

use super::{fw_cfg, memory};
use crate::device_tree::DeviceTree;
use crate::linked::arch::{self, Registers};
use crate::linked::console;
use crate::linked::exception::Cause;
use crate::linked::fault::{Fault, Report};
use crate::linked::global::Global;
use crate::memory_map::MemoryMap;
use core::arch::{asm, global_asm};
use core::ops::Range;
use core::slice;

global_asm!(include_str!("../../../../../../boot/aarch64/entry.S"), options(raw));
global_asm!(
    include_str!("../../../../../../boot/exception_frame.S"),
    include_str!("../../../../../../boot/aarch64/vectors.S"),
    include_str!("../../../../../../boot/aarch64/interrupts.S"),
    options(raw)
);

unsafe extern "C" {
    /// # Safety
    /// The tables must show the image at both its addresses.
    #[link_name = "__merc_switch_tables"]
    pub fn switch_tables(root: u64, virtual_offset: u64);
}

/// Whether the firmware's power interface is reached by `smc`, not `hvc`.
static POWER_BY_SMC: Global<bool> = Global::new(false);

/// The address of fw_cfg's registers.
struct ConfigurationRegisters(u64);

impl fw_cfg::Device for ConfigurationRegisters {
    fn select(&self, item: u16) {
        // SAFETY: the device tree puts the selector here.
        unsafe { ((self.0 + 8) as *mut u16).write_volatile(item.to_be()) }
    }

    fn next(&self) -> u8 {
        // SAFETY: the device tree puts the data register here.
        unsafe { (self.0 as *const u8).read_volatile() }
    }
}

/// # Safety
/// Only for `boot/aarch64/entry.S`, with an address that the boot tables show.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_boot(tree_start: *const u8) -> ! {
    // SAFETY: the address is in RAM, and a header with the right magic number gives the true size.
    let blob = unsafe {
        let size = DeviceTree::total_size(slice::from_raw_parts(tree_start, 8));
        slice::from_raw_parts(tree_start, size.unwrap_or(0))
    };
    let Some(tree) = DeviceTree::new(blob) else {
        Report::begin(Fault::Panic).text("no device tree at ").hex(tree_start as u64).finish(0)
    };
    tree::remember(tree);
    let (mut uart, mut configuration) = (None, None);
    for node in tree.nodes() {
        let registers =
            || node.regions().next().filter(|_| node.is_enabled()).map(|region| region.start);
        if node.lists("compatible", "arm,pl011") {
            // With two, the console is the one at the lower address.
            uart = registers().into_iter().chain(uart).min();
        } else if node.lists("compatible", "qemu,fw-cfg-mmio") {
            configuration = registers().map(ConfigurationRegisters);
        } else if node.name == b"psci" {
            POWER_BY_SMC.set(node.lists("method", "smc"));
        }
    }
    serial::start(uart);
    console::start(configuration.and_then(|device| fw_cfg::find_launch(&device)));

    let mut ram = MemoryMap::EMPTY;
    tree.memory().for_each(|range| ram.add(range));
    let mut free = ram.clone();
    tree.reserved_memory().for_each(|range| free.remove(range));
    // The boot tables show no RAM below the gigabyte that holds the tree.
    free.remove(0..tree_start as u64 & !((1 << 30) - 1));
    free.remove(tree_start as u64..tree_start as u64 + blob.len() as u64);
    // SAFETY: what is left holds only the image.
    unsafe { memory::run(ram, free) }
}

/// `vector` counts the entries of the table. Each group of four starts with the synchronous one.
#[unsafe(no_mangle)]
extern "C" fn __merc_exception(
    registers: &Registers,
    vector: u64,
    syndrome: u64,
    address: u64,
) -> ! {
    let cause = match vector % 4 {
        0 => arch::cause(syndrome, address),
        3 => Cause::cpu("system error", syndrome),
        _ => Cause::cpu("interrupt with no handler", 0),
    };
    arch::report_exception(cause, registers)
}

/// On `virt`: the built-in devices, then the 32-bit PCI window.
pub fn device_windows() -> [Range<u64>; 2] {
    [0x0800_0000..0x1000_0000, 0x1000_0000..0x4000_0000]
}

pub fn publish_mappings() {
    // SAFETY: only orders the table's stores before later walks. No absent entry is ever cached.
    unsafe { asm!("dsb ishst", "isb", options(nostack)) };
}

#[unsafe(no_mangle)]
extern "C" fn __merc_halt() {
    // SAFETY: only waits.
    unsafe { asm!("dsb sy", "wfi", options(nostack)) };
}

/// Interrupts are off before and after.
#[unsafe(no_mangle)]
extern "C" fn __merc_await_interrupt() {
    // SAFETY: only waits. A masked interrupt ends `wfi` too, so none is missed.
    unsafe { asm!("dsb sy", "wfi", "msr daifclr, #2", "isb", "msr daifset, #2") };
}

/// Gives whether they were on.
pub fn mask_interrupts() -> bool {
    let masks: u64;
    // SAFETY: changes only the interrupt mask.
    unsafe { asm!("mrs {}, daif", "msr daifset, #2", out(reg) masks, options(nostack)) };
    masks & 1 << 7 == 0
}

pub fn unmask_interrupts() {
    // SAFETY: changes only the interrupt mask.
    unsafe { asm!("msr daifclr, #2", options(nostack)) };
}

pub fn power_off() -> ! {
    const PSCI_SYSTEM_OFF: u64 = 0x8400_0008;
    // SAFETY: the firmware turns the machine off, or returns as a C function would. `smc #0` is
    // spelt as a number because assemblers want an EL3 feature for it.
    unsafe {
        if POWER_BY_SMC.get() {
            asm!(".inst 0xd4000003", in("x0") PSCI_SYSTEM_OFF, clobber_abi("C"));
        } else {
            asm!("hvc #0", in("x0") PSCI_SYSTEM_OFF, clobber_abi("C"));
        }
    }
    loop {
        // SAFETY: only waits.
        unsafe { asm!("wfi", options(nomem, nostack)) };
    }
}
