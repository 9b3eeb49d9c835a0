//! What depends on the instruction set, whether on bare metal or under Linux.

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod current;

pub use current::*;
