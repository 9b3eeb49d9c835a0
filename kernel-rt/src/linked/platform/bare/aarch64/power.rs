//! Turns the machine off: through the firmware (PSCI, Arm DEN 0022), or by a GPIO line where there is none.

use super::tree;
use crate::linked::global::Global;
use core::arch::asm;

const PSCI_SYSTEM_OFF: u64 = 0x8400_0008;

#[derive(Clone, Copy)]
pub enum Switch {
    Hvc,
    Smc,
    /// A kernel that was entered at EL3 has no firmware below it.
    Gpio,
}

static SWITCH: Global<Switch> = Global::new(Switch::Hvc);

pub fn choose(switch: Switch) {
    SWITCH.set(switch);
}

pub fn power_off() -> ! {
    match SWITCH.get() {
        // SAFETY: the firmware turns the machine off, or returns as a C function would.
        Switch::Hvc => unsafe { asm!("hvc #0", in("x0") PSCI_SYSTEM_OFF, clobber_abi("C")) },
        // SAFETY: as above. `smc #0` is spelt as a number because assemblers want an EL3 feature for it.
        Switch::Smc => unsafe {
            asm!(".inst 0xd4000003", in("x0") PSCI_SYSTEM_OFF, clobber_abi("C"))
        },
        Switch::Gpio => _ = assert_power_off_line(),
    }
    halt_for_good()
}

pub fn halt_for_good() -> ! {
    loop {
        // SAFETY: only waits.
        unsafe { asm!("wfi", options(nomem, nostack)) };
    }
}

/// Drives the line that the tree's `gpio-poweroff` names, if it belongs to a PL061 (Arm DDI 0190).
fn assert_power_off_line() -> Option<()> {
    const DIRECTION: u64 = 0x400;
    const ACTIVE_LOW: u8 = 1;
    let (_, switch) = tree::find(&|_, node| node.lists("compatible", "gpio-poweroff"))?;
    // Three big-endian cells: the controller, the line and its flags.
    let (handle, &[_, _, _, line @ 0..8, _, _, _, flags]) =
        switch.property("gpios")?.split_at_checked(4)?
    else {
        return None;
    };
    let (_, controller) = tree::find(&|_, node| {
        node.property("phandle") == Some(handle) && node.lists("compatible", "arm,pl061")
    })?;
    let (base, bit) = (super::device_address(controller.regions().next()?.start), 1u32 << line);
    // The data register's address holds a mask of the lines that a write changes.
    let (direction, data) =
        ((base + DIRECTION) as *mut u32, (base + 4 * u64::from(bit)) as *mut u32);
    // SAFETY: the device tree puts the registers here, among the devices that boot maps.
    unsafe {
        direction.write_volatile(direction.read_volatile() | bit);
        data.write_volatile(if flags & ACTIVE_LOW == 0 { bit } else { 0 });
    }
    Some(())
}
