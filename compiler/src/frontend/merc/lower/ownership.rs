//! Dropping, duplicating and moving what an object owns. A struct or an array gets a helper function for each.

use super::address::Address;
use super::function::Lowerer;
use super::symbol_of;
use crate::frontend::merc::flow::Graph;
use crate::frontend::merc::tree::{Program, Thing};
use crate::frontend::merc::types::Field;
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::RuntimeCall;
use crate::ir::{self, Scalar};
use std::sync::Arc;

impl Lowerer<'_> {
    /// Runs the destructors in `object` and frees its strings, which it leaves empty.
    pub fn drop_now(&mut self, object: Address, ty: Type) {
        match self.types.kind(ty) {
            _ if !self.types.owns(ty) => {}
            Kind::String { .. } => {
                let (string, null) =
                    (self.out.load(object, Scalar::ADDRESS, Type::VOID), self.out.b.word(0));
                self.out.b.runtime(RuntimeCall::StringFree, &[string]);
                self.out.store(object, null, Type::VOID);
            }
            _ if self
                .types
                .layout(ty)
                .is_some_and(|it| it.fields.iter().all(|field| !self.types.owns(field.ty))) =>
            {
                self.run_destructor(object, ty)
            }
            _ => self.call_helper(Thing::Drop(ty.bare()), object),
        }
    }

    /// Gives `object`, whose bits are a copy, strings of its own.
    pub fn duplicate(&mut self, object: Address, ty: Type) {
        match self.types.kind(ty) {
            _ if !self.types.owns(ty) => {}
            Kind::String { .. } => {
                let copy = self.copy_string(object, ty);
                self.out.store(object, copy, Type::VOID);
            }
            _ => self.call_helper(Thing::Duplicate(ty.bare()), object),
        }
    }

    /// Faults if something in `object` must stay where it is.
    pub fn check_movable(&mut self, object: Address, ty: Type) {
        match self.types.layout(ty) {
            _ if !self.types.has_pinned(ty) => {}
            Some(layout) if !layout.is_variant() => {
                self.check_own_pins(object, ty);
                self.each_part(object, ty, |this, part, ty| this.check_movable(part, ty));
            }
            _ => self.call_helper(Thing::CheckMovable(ty.bare()), object),
        }
    }

    fn check_own_pins(&mut self, object: Address, ty: Type) {
        let Kind::Record(id) = self.types.kind(ty) else { return };
        for &(field, text) in self.program.pinned.get(&id).into_iter().flatten() {
            let value = self.out.load(
                object.plus(field.offset),
                self.out.scalar_type(field.ty),
                Type::VOID,
            );
            let is_free = self.out.b.compare_with(ir::Comparison::Equal, value, 0);
            let text = self.address_of_thing(Thing::Text(text));
            self.out.b.check(is_free, RuntimeCall::FaultContract, &[text]);
        }
    }

    fn run_destructor(&mut self, object: Address, ty: Type) {
        if let Kind::Record(id) = self.types.kind(ty)
            && let Some(&destructor) = self.program.destructors.get(&id)
        {
            self.call_helper(Thing::Function(destructor), object);
        }
    }

    /// Applies `each` to the elements, the fields or the live payload of `object`, last to first.
    fn each_part(&mut self, object: Address, ty: Type, each: Each) {
        let types = self.types;
        let each_field = |this: &mut Self, fields: &[Field]| {
            fields.iter().rev().for_each(|field| each(this, object.plus(field.offset), field.ty))
        };
        match (types.kind(ty), types.layout(ty)) {
            (Kind::Array(element, Some(length @ 1..)), _) => {
                let start = self.out.checked_pointer(object);
                let counting = self.out.begin_count(length);
                let last = self.out.b.word(length - 1);
                let index = self.out.b.binary(ir::BinaryOp::Subtract, last, counting.index);
                let part = self.out.advance(start, index, types.size(element));
                each(self, Address::at(part), element);
                self.out.end_count(counting);
            }
            (_, Some(layout)) if layout.is_variant() => {
                let value =
                    self.out.load(object, self.out.scalar_type(layout.fields[0].ty), Type::VOID);
                let matters = |field: &Field| types.owns(field.ty) || types.has_pinned(field.ty);
                let live: Vec<_> = (0..layout.alternatives.len())
                    .filter(|&index| layout.payload(index).iter().any(matters))
                    .collect();
                let (blocks, end): (Vec<_>, _) =
                    (live.iter().map(|_| self.out.b.block()).collect(), self.out.b.block());
                let edges = blocks.iter().chain([&end]).map(|&block| block.into()).collect();
                self.out.b.exit(ir::Exit::Switch {
                    value,
                    cases: live.iter().map(|&index| index as u128).collect(),
                    edges,
                });
                for (index, block) in live.into_iter().zip(blocks) {
                    self.out.b.enter(block);
                    each_field(self, layout.payload(index));
                    self.out.b.jump(end, &[]);
                }
                self.out.b.enter(end);
            }
            (_, Some(layout)) => each_field(self, &layout.fields),
            _ => {}
        }
    }

    fn call_helper(&mut self, helper: Thing, object: Address) {
        let (symbol, object) = (self.symbol(helper), self.out.checked_pointer(object));
        let signature = ir::Signature { parameters: vec![ir::Passing::WORD], ..Default::default() };
        self.out.b.call(ir::Callee::Direct(symbol), Arc::new(signature), &[object]);
    }
}

/// The function behind a `Thing::Drop`, `Thing::Duplicate` or `Thing::CheckMovable`.
pub fn helper(program: &Program, thing: Thing, ty: Type) -> (ir::Function, Vec<Thing>) {
    let (verb, each): (_, Each) = match thing {
        Thing::Drop(_) => ("free", |this, part, ty| this.drop_now(part, ty)),
        Thing::Duplicate(_) => ("copy", |this, part, ty| this.duplicate(part, ty)),
        _ => ("move", |this, part, ty| this.check_movable(part, ty)),
    };
    let (graph, name) = (Graph::default(), format!("({verb} {})", program.types.spell(ty)));
    let (mut lowerer, object) =
        Lowerer::on_address(program, &graph, symbol_of(program, thing), &name);
    match thing {
        Thing::Drop(_) => lowerer.run_destructor(object, ty),
        Thing::CheckMovable(_) => lowerer.check_own_pins(object, ty),
        _ => {}
    }
    lowerer.each_part(object, ty, each);
    lowerer.finish()
}

type Each = fn(&mut Lowerer, Address, Type);
