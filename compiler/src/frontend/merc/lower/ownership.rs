//! Freeing and duplicating the strings in an object. A struct or an array gets a helper function for each.

use super::function::Lowerer;
use super::places::Address;
use super::symbol_of;
use crate::frontend::merc::flow::Graph;
use crate::frontend::merc::tree::{Program, Thing};
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::RuntimeCall;
use crate::ir::{self, Scalar};
use std::sync::Arc;

impl Lowerer<'_> {
    /// Frees the strings in `object`, and leaves them empty.
    pub fn drop_now(&mut self, object: Address, ty: Type) {
        match self.types.kind(ty) {
            _ if !self.types.owns(ty) => {}
            Kind::String { .. } => {
                let (string, null) =
                    (self.load(object, Scalar::ADDRESS, Type::VOID), self.b.word(0));
                self.b.runtime(RuntimeCall::StringFree, &[string]);
                self.store(object, null, Type::VOID);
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
                self.store(object, copy, Type::VOID);
            }
            _ => self.call_helper(Thing::Duplicate(ty.bare()), object),
        }
    }

    fn call_helper(&mut self, helper: Thing, object: Address) {
        let (symbol, object) = (self.symbol(helper), self.checked_pointer(object));
        let signature = ir::Signature { parameters: vec![ir::Passing::WORD], ..Default::default() };
        self.b.call(ir::Callee::Direct(symbol), Arc::new(signature), &[object]);
    }
}

pub fn helper(program: &Program, thing: Thing, ty: Type) -> (ir::Function, Vec<Thing>) {
    let (verb, each): (_, fn(&mut Lowerer, Address, Type)) = match thing {
        Thing::Drop(_) => ("free", |this, part, ty| this.drop_now(part, ty)),
        _ => ("copy", |this, part, ty| this.duplicate(part, ty)),
    };
    let types = &program.types;
    let graph = Graph::default();
    let (mut lowerer, object) = Lowerer::on_address(
        program,
        &graph,
        symbol_of(program, thing),
        &format!("({verb} {})", types.spell(ty)),
    );
    if let Kind::Array(element, length) = types.kind(ty) {
        let start = lowerer.checked_pointer(object);
        lowerer.count_to(length.unwrap_or(0), |this, index| {
            let part = this.advance(start, index, types.size(element));
            each(this, Address::at(part), element);
        });
    }
    for field in types.layout(ty).iter().flat_map(|layout| &layout.fields) {
        each(&mut lowerer, object.plus(field.offset), field.ty);
    }
    lowerer.finish()
}
