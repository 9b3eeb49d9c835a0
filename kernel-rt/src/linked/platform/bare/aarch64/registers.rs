//! The system registers of the interrupt controller and the timer. `cpu::read_register` could reach
//! them too, but by an indirect call, which would leave every driver's stack depth with no known bound.

use core::arch::asm;

macro_rules! reads {
    ($($name:ident = $register:ident;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name() -> u64 {
            let value;
            // SAFETY: reading these touches no memory.
            unsafe { asm!(concat!("mrs {}, ", stringify!($register)), out(reg) value, options(nostack)) };
            value
        }
    )*};
}

macro_rules! writes {
    ($($name:ident = $register:ident;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(value: u64) {
            // SAFETY: these only decide when interrupts come.
            unsafe { asm!(concat!("msr ", stringify!($register), ", {}"), "isb", in(reg) value, options(nostack)) };
        }
    )*};
}

reads! {
    __merc_read_mpidr_el1 = mpidr_el1;
    __merc_read_icc_sre_el1 = icc_sre_el1;
    __merc_read_icc_iar1_el1 = icc_iar1_el1;
    __merc_read_cntfrq_el0 = cntfrq_el0;
}

writes! {
    __merc_write_icc_sre_el1 = icc_sre_el1;
    __merc_write_icc_ctlr_el1 = icc_ctlr_el1;
    __merc_write_icc_pmr_el1 = icc_pmr_el1;
    __merc_write_icc_igrpen1_el1 = icc_igrpen1_el1;
    __merc_write_icc_eoir1_el1 = icc_eoir1_el1;
    __merc_write_icc_sgi1r_el1 = icc_sgi1r_el1;
    __merc_write_cntv_tval_el0 = cntv_tval_el0;
    __merc_write_cntv_ctl_el0 = cntv_ctl_el0;
}
