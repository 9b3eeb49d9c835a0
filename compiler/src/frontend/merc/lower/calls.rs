//! Calls. A callee owns what is in its arguments.

use super::abi;
use super::address::Address;
use super::function::Lowerer;
use super::places::Character;
use super::places::Place;
use crate::frontend::merc::tree::{ExprId, ExprKind, Thing};
use crate::frontend::merc::types::{Kind, Type, Types};
use crate::ir::Callee;
use crate::ir::{self, Scalar, Value};
use std::sync::Arc;

impl Lowerer<'_> {
    /// Gives a scalar result; any other goes to `destination`.
    pub fn call(&mut self, call: ExprId, destination: Option<Address>) -> Value {
        let returned = self.any_call(call, destination, None);
        if let ExprKind::Call(callee, _) = self.expr(call).kind
            && self.program.never_returns(callee)
        {
            self.out.b.exit(ir::Exit::Unreachable);
        }
        returned
    }

    /// Gives the tag, and where the error is if there is one.
    pub fn throwing_call(&mut self, call: ExprId, result: Option<Address>) -> (Value, Address) {
        let ExprKind::Call(callee, _) = self.expr(call).kind else { unreachable!("it is a call") };
        let throws = self.types.signature(self.ty(callee)).map_or(&[][..], |it| &it.throws);
        let largest = |measure: fn(&Types, Type) -> u64| {
            throws.iter().map(|&ty| measure(self.types, ty)).max().unwrap_or(1)
        };
        let error = Address::slot(self.out.b.slot(largest(Types::size), largest(Types::align)));
        (self.any_call(call, result, Some(error)), error)
    }

    fn any_call(&mut self, call: ExprId, result: Option<Address>, error: Option<Address>) -> Value {
        let ExprKind::Call(callee, ref arguments) = self.expr(call).kind else {
            unreachable!("it is a call")
        };
        let types = self.types;
        let signature = types.signature(self.ty(callee)).expect("the checker gave a callee");
        let mut lowered = abi::signature(types, signature);
        let extra = &arguments[signature.parameters.len()..];
        lowered
            .parameters
            .extend(extra.iter().map(|&argument| abi::passing(types, self.ty(argument))));

        if let ExprKind::Function(id) = self.expr(callee).kind
            && let Some(intrinsic) = self.program.functions[id].traits.intrinsic
        {
            let values = self.arguments(arguments, &mut Vec::new());
            self.at(call);
            return self.intrinsic(intrinsic, arguments, &values, signature.result, result);
        }
        let (target, context) = match (&self.expr(callee).kind, types.kind(self.ty(callee))) {
            // It may be null, and an AArch64 linker would turn a direct call into nothing.
            (&ExprKind::Function(id), _) if self.program.is_weak(Thing::Function(id)) => {
                (Callee::Indirect(self.address_of_thing(Thing::Function(id))), None)
            }
            (&ExprKind::Function(id), _) => {
                (Callee::Direct(self.symbol(Thing::Function(id))), None)
            }
            (_, Kind::Callable(_)) => {
                let callable = self.borrow(callee);
                let (code, context) = self.out.halves(callable, Scalar::ADDRESS, Type::VOID);
                (Callee::Indirect(code), Some(context))
            }
            _ => (Callee::Indirect(self.scalar(callee)), None),
        };
        let mut lent = Vec::new();
        let passed = self.arguments(arguments, &mut lent);
        self.at(call);
        if let Callee::Indirect(code) = target {
            self.out.check_not_null(code);
        }

        let mut values: Vec<_> = result
            .into_iter()
            .chain(error)
            .map(|address| self.out.checked_pointer(address))
            .collect();
        if context.is_some() {
            lowered
                .parameters
                .insert(if error.is_some() { values.len() } else { 0 }, ir::Passing::WORD);
        }
        values.extend(context.into_iter().chain(passed));
        let returned = self.out.b.call(target, Arc::new(lowered), &values);
        lent.into_iter().for_each(|(character, ty)| self.check_not_nul(character, ty));

        returned
    }

    /// Adds to `lent` each character of a string that the callee can change through a reference.
    fn arguments(&mut self, arguments: &[ExprId], lent: &mut Vec<(Character, Type)>) -> Vec<Value> {
        let last_effect = arguments.iter().rposition(|&argument| self.expr(argument).has_effects);
        let mut values = Vec::with_capacity(arguments.len());
        for (index, &argument) in arguments.iter().enumerate() {
            let ty = self.ty(argument);
            if let Some(place) = self.program.exposed_character(self.expr(argument))
                && self.types.is_reference(ty)
                && let Place::Character(character) = self.place(place)
            {
                let address = self.character(character, self.ty(place));
                values.push(self.out.checked_pointer(address));
                lent.push((character, self.ty(place)));
                continue;
            }
            if self.types.number(ty).is_some() {
                values.push(self.scalar(argument));
                continue;
            }
            // A later argument may change what this one was read from.
            let is_exposed = Some(index) < last_effect;
            let address = if is_exposed { self.temporary(argument) } else { self.borrow(argument) };
            values.push(self.out.checked_pointer(address));
        }
        values
    }
}
