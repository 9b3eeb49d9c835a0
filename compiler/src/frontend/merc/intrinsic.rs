//! The operations that a standard module can ask for with `[[intrinsic("name")]]`. A call of the
//! marked function then becomes the operation itself, on the caller's line, in both profiles.

use crate::ir::{AtomicUpdate, BinaryOp, MemoryOrder, UnaryOp};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Intrinsic {
    /// At the argument's own width. The value is then converted to the function's result.
    Unary(UnaryOp),
    /// The second argument is converted to the first one's width.
    Binary(BinaryOp),
    Atomic(AtomicAccess, MemoryOrder),
    Fence(MemoryOrder),
}

/// Each takes a pointer first.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum AtomicAccess {
    Load,
    Store,
    Update(AtomicUpdate),
    /// Gives whether it stored.
    CompareExchange,
}

impl Intrinsic {
    /// An atomic operation's name may end in its order, as in `load acquire`.
    pub fn named(name: &str) -> Option<Intrinsic> {
        let (name, order) = match name.split_once(' ') {
            None => (name, MemoryOrder::SequentiallyConsistent),
            Some((name, "relaxed")) => (name, MemoryOrder::Relaxed),
            Some((name, "acquire")) => (name, MemoryOrder::Acquire),
            Some((name, "release")) => (name, MemoryOrder::Release),
            Some(_) => return None,
        };
        let update = |op| Intrinsic::Atomic(AtomicAccess::Update(op), order);
        Some(match name {
            "count_ones" => Intrinsic::Unary(UnaryOp::CountOnes),
            "leading_zeros" => Intrinsic::Unary(UnaryOp::LeadingZeros),
            "trailing_zeros" => Intrinsic::Unary(UnaryOp::TrailingZeros),
            "swap_bytes" => Intrinsic::Unary(UnaryOp::SwapBytes),
            "sqrt" => Intrinsic::Unary(UnaryOp::FloatSquareRoot),
            "fabs" => Intrinsic::Unary(UnaryOp::FloatAbsolute),
            "rotate_left" => Intrinsic::Binary(BinaryOp::RotateLeft),
            "rotate_right" => Intrinsic::Binary(BinaryOp::RotateRight),
            "load" => Intrinsic::Atomic(AtomicAccess::Load, order),
            "store" => Intrinsic::Atomic(AtomicAccess::Store, order),
            "compare_exchange" => Intrinsic::Atomic(AtomicAccess::CompareExchange, order),
            "exchange" => update(AtomicUpdate::Exchange),
            "add" => update(AtomicUpdate::Add),
            "sub" => update(AtomicUpdate::Subtract),
            "and" => update(AtomicUpdate::And),
            "or" => update(AtomicUpdate::Or),
            "xor" => update(AtomicUpdate::Xor),
            "fence" => Intrinsic::Fence(order),
            _ => return None,
        })
    }
}
