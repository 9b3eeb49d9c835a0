//! The port I/O of the standard modules. It is apart from the calls behind `io` so that merc can tell
//! from an image's symbols which devices it reaches, and so what the firmware must set up.

use super::port;
use crate::linked::lock::Lock;
use core::arch::asm;

/// PCI Local Bus 3.0, section 3.2.2.3.2.
const CONFIG_ADDRESS: u16 = 0xcf8;
const CONFIG_DATA: u16 = 0xcfc;
const CONFIG_ENABLE: u32 = 1 << 31;
const CONFIG_REGISTER: u32 = 0xfc;

/// # Safety
/// As for `port::read8`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_chipset_read(port: u32) -> u32 {
    // SAFETY: the caller vouches for the device.
    unsafe { port::read8(port as u16) }.into()
}

/// # Safety
/// As for `port::write8`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_chipset_write(port: u32, value: u32) {
    // SAFETY: the caller vouches for the device.
    unsafe { port::write8(port as u16, value as u8) }
}

static CONFIG_PORTS: Lock<()> = Lock::new(());

/// Gives `access` the port at which a register shows, while nothing else can select another.
fn with_register<R>(function: u32, offset: u32, access: impl FnOnce(u16) -> R) -> R {
    CONFIG_PORTS.with(|()| {
        let address = CONFIG_ENABLE | function << 8 | offset & CONFIG_REGISTER;
        // SAFETY: only selects a register.
        unsafe { asm!("out dx, eax", in("dx") CONFIG_ADDRESS, in("eax") address) };
        access(CONFIG_DATA + offset as u16 % 4)
    })
}

#[unsafe(no_mangle)]
extern "C" fn __merc_pci_read(function: u32, offset: u32, size: u32) -> u32 {
    with_register(function, offset, |port| {
        let mut value = 0;
        // SAFETY: reading configuration space touches no memory.
        unsafe {
            match size {
                1 => asm!("in al, dx", in("dx") port, inout("eax") value),
                2 => asm!("in ax, dx", in("dx") port, inout("eax") value),
                _ => asm!("in eax, dx", in("dx") port, inout("eax") value),
            }
        }
        value
    })
}

/// # Safety
/// The device must not harm memory in answer.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_pci_write(function: u32, offset: u32, size: u32, value: u32) {
    // SAFETY: the caller vouches for the device.
    with_register(function, offset, |port| unsafe {
        match size {
            1 => asm!("out dx, al", in("dx") port, in("eax") value),
            2 => asm!("out dx, ax", in("dx") port, in("eax") value),
            _ => asm!("out dx, eax", in("dx") port, in("eax") value),
        }
    })
}
