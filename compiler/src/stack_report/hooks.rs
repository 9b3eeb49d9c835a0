//! Function pointers that stay null. The standard modules have some that only threads set.

use crate::ir::{Callee, Function, Linkage, Module, Op, Symbol, Value};
use rustc_hash::FxHashSet;

pub struct UnsetHooks(FxHashSet<Symbol>);

impl UnsetHooks {
    /// The module's own variables that start as zero, and that it only ever loads from.
    pub fn of(module: &Module) -> UnsetHooks {
        let own = module.data.iter().filter(|data| {
            matches!(data.definition.linkage, Linkage::Local | Linkage::Merged)
                && data.contents.relocations.is_empty()
                && data.contents.bytes.iter().all(|&byte| byte == 0)
        });
        let mut unset: FxHashSet<_> = own.map(|data| data.definition.symbol).collect();
        for relocation in module.data.iter().flat_map(|data| &data.contents.relocations) {
            unset.remove(&relocation.symbol);
        }
        for function in &module.functions {
            let mut escape = |value| {
                if let Some(symbol) = symbol_at(function, value) {
                    unset.remove(&symbol);
                }
            };
            for block in &function.blocks {
                let ops = block.body.iter().map(|&value| &function.instructions[value].op);
                for op in ops.filter(|op| !matches!(op, Op::Load { .. })) {
                    op.for_each_operand(&mut escape);
                }
                block.exit.for_each_operand(&mut escape);
            }
        }
        UnsetHooks(unset)
    }

    pub fn is_never_called(&self, function: &Function, callee: Callee) -> bool {
        let Callee::Indirect(pointer) = callee else { return false };
        let Op::Load { address, .. } = function.instructions[pointer].op else { return false };
        symbol_at(function, address).is_some_and(|symbol| self.0.contains(&symbol))
    }
}

fn symbol_at(function: &Function, value: Value) -> Option<Symbol> {
    match function.instructions[value].op {
        Op::SymbolAddress(symbol) => Some(symbol),
        _ => None,
    }
}
