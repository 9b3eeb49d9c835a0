//! Tells the runtime of each plain access that another thread or a handler could share, and of the
//! atomic and volatile ones that order them. The standard modules tell it of their own locks and waits.

use super::accesses::{Touch, base_of, touches};
use super::{Appender, Author, can_call_runtime, runtime_call};
use crate::diagnostics::SourceMap;
use crate::ir::{
    Access, Atomic, Callee, Function, MemoryOrder, Module, Op, RuntimeCall, Symbol, Value,
};
use crate::runtime_abi::shadow::HANDLERS;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

/// Whether the program starts a thread, or has a handler of its own.
pub fn are_possible(module: &Module, sources: &SourceMap) -> bool {
    module.functions.iter().any(|function| {
        let is_handler = module.handlers.contains(&function.definition.symbol);
        let mut calls = function.instructions.iter().filter_map(|it| runtime_call(&it.op));
        is_handler && Author::of(function, sources) == Author::User
            || calls.any(|call| call == RuntimeCall::SanitizeShare)
    })
}

pub fn watch(module: &mut Module, sources: &SourceMap) {
    let is_watched = |function: &Function| {
        can_call_runtime(function)
            && matches!(Author::of(function, sources), Author::User | Author::Container)
    };
    let is_fence = |op: &Op| {
        use RuntimeCall::{Barrier, ReadBarrier, WriteBarrier};
        matches!(op, Op::Atomic(Atomic::Fence, _))
            || matches!(runtime_call(op), Some(Barrier | ReadBarrier | WriteBarrier))
    };
    // The barriers of `cpu` are functions.
    let fenced = module.functions.iter().filter(|function| {
        Author::of(function, sources) == Author::System
            && function.instructions.iter().any(|it| is_fence(&it.op))
    });
    let fenced: FxHashSet<_> = fenced.map(|it| Callee::Direct(it.definition.symbol)).collect();
    let has_fence =
        |op: &Op| is_fence(op) || matches!(op, Op::Call(it) if fenced.contains(&it.callee));
    let watched = module.functions.iter().filter(|function| is_watched(function));
    let constants = module.data.iter().filter(|data| !data.writable);
    let watcher = Watcher {
        has_fences: watched.flat_map(|function| &function.instructions).any(|it| has_fence(&it.op)),
        constants: constants.map(|data| data.definition.symbol).collect(),
    };
    module.functions.par_iter_mut().filter(|function| is_watched(function)).for_each(|function| {
        watcher.watch(function, Author::of(function, sources) == Author::User)
    });
}

struct Watcher {
    /// With a fence anywhere, a relaxed access is taken to order others too.
    has_fences: bool,
    constants: FxHashSet<Symbol>,
}

impl Watcher {
    fn watch(&self, function: &mut Function, is_users: bool) {
        for block in function.reverse_postorder() {
            let mut body = Vec::new();
            for value in std::mem::take(&mut function.blocks[block].body) {
                let location = function.instructions[value].location;
                self.surround(
                    value,
                    is_users,
                    &mut Appender { function, body: &mut body, location },
                );
            }
            function.blocks[block].body = body;
        }
    }

    fn is_shared(&self, function: &Function, touch: &Touch) -> bool {
        match base_of(function, touch.address) {
            Op::SlotAddress(_) => false,
            // The counters of `--coverage` are volatile, but order nothing.
            Op::SymbolAddress(symbol) => {
                !self.constants.contains(symbol) && !symbol.starts_with("__merc_")
            }
            _ => true,
        }
    }

    /// Appends the instruction with the calls that go before and after it.
    fn surround(&self, value: Value, is_users: bool, code: &mut Appender) {
        use RuntimeCall::{Out8, Out16, Out32, SanitizeAccess, SanitizeAcquire, SanitizeRelease};
        let mut touches = touches(code.function, value);
        touches.retain(|touch| self.is_shared(code.function, touch));
        let op = &code.function.instructions[value].op;
        // A write to a device may start an interrupt.
        let tells_handlers = match op {
            Op::Store { access: Access::Volatile, .. } => !touches.is_empty(),
            op => matches!(runtime_call(op), Some(Out8 | Out16 | Out32)),
        };
        let ordering = match *op {
            Op::Atomic(_, MemoryOrder::Relaxed) if !self.has_fences => Some((false, false)),
            Op::Load { access: Access::Volatile, .. } | Op::Atomic(Atomic::Load { .. }, _) => {
                Some((false, true))
            }
            Op::Store { access: Access::Volatile, .. } | Op::Atomic(Atomic::Store { .. }, _) => {
                Some((true, false))
            }
            Op::Atomic(..) => Some((true, true)),
            _ => None,
        };
        if tells_handlers {
            let handlers = code.constant(HANDLERS as u64);
            code.call(SanitizeRelease, &[handlers]);
        }
        let Some(((releases, acquires), &touch)) = ordering.zip(touches.first()) else {
            for touch in touches {
                let [address, size, is_write] = code.describe(touch);
                let is_own_line = code.constant(is_users.into());
                code.call(SanitizeAccess, &[address, size, is_write, is_own_line]);
            }
            return code.body.push(value);
        };
        let object = code.start_of(touch);
        if releases {
            code.call(SanitizeRelease, &[object]);
        }
        code.body.push(value);
        if acquires {
            code.call(SanitizeAcquire, &[object]);
        }
    }
}
