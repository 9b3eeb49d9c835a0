//! Indivisible accesses and fences, with the memory orders of C11.

use super::Value;

/// Each `address` is a multiple of the size of the integer there, which is at most `I64`. Whatever
/// its order, the optimiser keeps every one, and moves no access to shared memory across it.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Atomic {
    Load {
        address: Value,
    },
    Store {
        address: Value,
        value: Value,
    },
    /// Gives the earlier value.
    Update {
        op: AtomicUpdate,
        address: Value,
        value: Value,
    },
    /// Gives the earlier value, and so has stored if that is `expected`.
    CompareExchange {
        address: Value,
        expected: Value,
        desired: Value,
    },
    Fence,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum AtomicUpdate {
    Exchange,
    Add,
    Subtract,
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum MemoryOrder {
    Relaxed,
    Acquire,
    Release,
    SequentiallyConsistent,
}

impl Atomic {
    /// The address comes first.
    pub fn operands_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        let operands = match self {
            Atomic::Load { address } => [Some(address), None, None],
            Atomic::Store { address, value } | Atomic::Update { address, value, .. } => {
                [Some(address), Some(value), None]
            }
            Atomic::CompareExchange { address, expected, desired } => {
                [Some(address), Some(expected), Some(desired)]
            }
            Atomic::Fence => [None, None, None],
        };
        operands.into_iter().flatten()
    }

    pub fn operands(mut self) -> smallvec::SmallVec<[Value; 3]> {
        self.operands_mut().map(|operand| *operand).collect()
    }

    pub fn gives_value(self) -> bool {
        !matches!(self, Atomic::Store { .. } | Atomic::Fence)
    }
}
