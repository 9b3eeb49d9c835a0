//! What the whole module shows about its data: which never changes, and whose address goes nowhere.

use super::alias::{self, Object, Use};
use crate::ir::{Data, Linkage, Op, Scalar, Symbol};
use crate::opt::body::Body;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub struct Global<'a> {
    pub data: &'a Data,
    /// No pointer leads to it but those made from its symbol on the spot.
    pub is_private: bool,
    pub is_constant: bool,
}

pub struct Globals<'a>(FxHashMap<Symbol, Global<'a>>);

impl<'a> Globals<'a> {
    pub fn new(data: &'a [Data], bodies: &[Body]) -> Self {
        let global = |data: &'a Data| {
            let definition = &data.definition;
            let is_private = definition.linkage == Linkage::Local
                && definition.section.is_none()
                && !definition.keep;
            (
                definition.symbol,
                Global { data, is_private, is_constant: !data.writable || is_private },
            )
        };
        let certain = data.iter().filter(|data| data.definition.linkage != Linkage::Weak);
        let mut globals = Globals(certain.map(global).collect());
        let changes_in = |body| {
            let mut changes = Vec::new();
            alias::survey(body, &globals, |object, usage| {
                if let (Object::Global(symbol), Use::Write | Use::Escape) = (object, usage) {
                    changes.push((symbol, usage));
                }
            });
            changes
        };
        let changes: Vec<_> = bodies.par_iter().flat_map_iter(changes_in).collect();
        let pointers = data.iter().flat_map(|data| &data.contents.relocations);
        for (symbol, usage) in
            changes.into_iter().chain(pointers.map(|pointer| (pointer.symbol, Use::Escape)))
        {
            if let Some(global) = globals.0.get_mut(&symbol) {
                global.is_constant = !global.data.writable;
                global.is_private &= usage != Use::Escape;
            }
        }
        globals
    }

    pub fn get(&self, symbol: Symbol) -> Option<&Global<'a>> {
        self.0.get(&symbol)
    }

    /// The leaf that a load from constant data gives.
    pub fn read(&self, symbol: Symbol, offset: i32, ty: Scalar) -> Option<Op> {
        let Data { contents, size, .. } =
            self.get(symbol).filter(|global| global.is_constant)?.data;
        let start = u64::try_from(offset).ok()?;
        let end = Some(start + ty.bytes()).filter(|end| end <= size && ty.bytes() <= 16)?;
        if let Some(pointer) =
            contents.relocations.iter().find(|at| at.offset < end && start < at.offset + 8)
        {
            let is_whole = pointer.offset == start && pointer.addend == 0 && ty == Scalar::ADDRESS;
            return is_whole.then_some(Op::SymbolAddress(pointer.symbol));
        }
        let byte = |at: u64| contents.bytes.get(at as usize).copied().unwrap_or(0);
        Some(Op::Constant(crate::ir::Bits::new(
            (start..end).rev().fold(0, |bits, at| bits << 8 | u128::from(byte(at))),
        )))
    }
}
