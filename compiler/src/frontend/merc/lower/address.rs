//! An address as the lowering knows it: a base, an offset, and whether it may yet be null.

use crate::diagnostics::Span;
use crate::ir::{Scalar, SlotId, Symbol, Value};
use crate::runtime_abi::NULL_GUARD_SIZE;

#[derive(Clone, Copy)]
pub enum Base {
    Slot(SlotId),
    Symbol(Symbol),
    Value(Value),
}

#[derive(Clone, Copy)]
pub struct Address {
    pub base: Base,
    pub offset: u64,
    /// The pointer that it comes from, if that may yet be null, and how far past that `base` can be.
    pub unchecked: Option<(Value, u64)>,
    /// The expression that names it, for `--trace-mmio`.
    pub named_by: Option<Span>,
    /// What the types promise that it is a multiple of. Only volatile accesses heed it.
    pub align: u64,
}

/// The greatest power of two, up to `align`, that divides `offset`.
pub fn aligned_past(align: u64, offset: u64) -> u64 {
    1 << (align | offset).trailing_zeros()
}

impl Address {
    fn new(base: Base) -> Address {
        Address { base, offset: 0, unchecked: None, named_by: None, align: Scalar::I128.bytes() }
    }

    pub fn slot(slot: SlotId) -> Address {
        Address::new(Base::Slot(slot))
    }

    pub fn symbol(symbol: Symbol) -> Address {
        Address::new(Base::Symbol(symbol))
    }

    pub fn at(value: Value) -> Address {
        Address::new(Base::Value(value))
    }

    pub fn plus(self, bytes: u64) -> Address {
        Address { offset: self.offset + bytes, align: aligned_past(self.align, bytes), ..self }
    }

    /// A part of the same object, at `value`, which lies some multiple of `stride` further on.
    pub fn strided(self, value: Value, stride: u64) -> Address {
        let align = aligned_past(self.align, stride);
        Address { named_by: self.named_by, align, ..Address::at(value) }
    }

    /// Whether, were its pointer null, an access of `size` bytes would lie in memory that is never mapped.
    pub fn is_guarded(self, size: u64) -> bool {
        self.unchecked.is_none_or(|(_, reach)| reach + self.offset + size <= NULL_GUARD_SIZE)
    }
}
