//! What reaches past the language to the processor and the linker.

mod intrinsics;

pub use intrinsics::intrinsic_accepts;
