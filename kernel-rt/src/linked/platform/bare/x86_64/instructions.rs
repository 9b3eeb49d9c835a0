//! Privileged instructions, one call each, for `io`, `cpu` and `irq`. Each is as safe as what the
//! program does with the register or the device, which is the program's business.

use crate::linked::lock::{self, Serving};
use crate::linked::processor;
use core::arch::asm;

macro_rules! port_calls {
    ($($read:ident, $write:ident, $type:ty, $register:tt;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $read(port: u64) -> u64 {
            let value: $type;
            // SAFETY: the caller vouches for the device.
            unsafe { asm!(concat!("in ", $register, ", dx"), in("dx") port as u16, out($register) value) };
            value.into()
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $write(port: u64, value: u64) {
            // SAFETY: the caller vouches for the device.
            unsafe { asm!(concat!("out dx, ", $register), in("dx") port as u16, in($register) value as $type) };
        }
    )*};
}

port_calls! {
    __merc_in8, __merc_out8, u8, "al";
    __merc_in16, __merc_out16, u16, "ax";
    __merc_in32, __merc_out32, u32, "eax";
}

macro_rules! control_register_calls {
    ($($read:ident, $write:ident, $register:literal;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $read() -> u64 {
            let value;
            // SAFETY: only reads a register.
            unsafe { asm!(concat!("mov {}, ", $register), out(reg) value) };
            value
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $write(value: u64) {
            // SAFETY: the caller vouches for the value.
            unsafe { asm!(concat!("mov ", $register, ", {}"), in(reg) value) };
        }
    )*};
}

control_register_calls! {
    __merc_read_cr0, __merc_write_cr0, "cr0";
    __merc_read_cr2, __merc_write_cr2, "cr2";
    __merc_read_cr3, __merc_write_cr3, "cr3";
    __merc_read_cr4, __merc_write_cr4, "cr4";
}

#[unsafe(no_mangle)]
pub extern "C" fn __merc_read_msr(number: u64) -> u64 {
    let (low, high): (u32, u32);
    // SAFETY: only reads a register, or raises an exception.
    unsafe { asm!("rdmsr", in("rcx") number, out("eax") low, out("edx") high) };
    u64::from(high) << 32 | u64::from(low)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn __merc_write_msr(number: u64, value: u64) {
    // SAFETY: the caller vouches for the value.
    unsafe { asm!("wrmsr", in("rcx") number, in("rax") value, in("rdx") value >> 32) };
}

#[unsafe(no_mangle)]
extern "C" fn __merc_halt() {
    // SAFETY: only waits.
    unsafe { asm!("hlt") };
    lock::spin(Serving::All);
}

/// Interrupts are off before and after.
#[unsafe(no_mangle)]
extern "C" fn __merc_await_interrupt() {
    processor::current().local.machine.lend_stacks();
    // SAFETY: only waits. `sti` takes effect after the next instruction, so no interrupt slips in between.
    unsafe { asm!("sti", "hlt", "cli") };
}
