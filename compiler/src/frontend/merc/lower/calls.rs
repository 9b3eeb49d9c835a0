//! Calls, and the errors that come back from them. A callee owns the strings in its arguments.

use super::places::Character;
use super::*;
use ir::Callee;

impl Lowerer<'_> {
    /// Gives a scalar result; any other goes to `destination`.
    pub fn call(
        &mut self,
        call: ExprId,
        callee: ExprId,
        arguments: &[ExprId],
        destination: Option<Address>,
    ) -> Option<Value> {
        let types = self.types;
        let signature = types.signature(self.ty(callee)).expect("the checker gave a callee");
        let mut lowered = abi::signature(types, signature);
        let extra = &arguments[signature.parameters.len()..];
        lowered
            .parameters
            .extend(extra.iter().map(|&argument| abi::passing(types, self.ty(argument))));

        let (target, context) = match (&self.expr(callee).kind, types.kind(self.ty(callee))) {
            (&ExprKind::Function(id), _) => {
                (Callee::Direct(self.symbol(Thing::Function(id))), None)
            }
            (_, Kind::Callable(_)) => {
                let callable = self.borrow(callee);
                let (code, context) = self.halves(callable, Scalar::ADDRESS, Type::VOID);
                (Callee::Indirect(code), Some(context))
            }
            _ => (Callee::Indirect(self.scalar(callee)), None),
        };
        let mut lent = Vec::new();
        let passed = self.arguments(arguments, &mut lent);
        self.at(call);
        if let Callee::Indirect(code) = target {
            self.check_not_null(code);
        }

        let (throws, scalar) =
            (!signature.throws.is_empty(), types.number(signature.result).map(|number| number.ty));
        let result = destination
            .or_else(|| (throws && scalar.is_some()).then(|| self.scratch(signature.result)));
        let largest = |measure: fn(&Types, Type) -> u64| {
            signature.throws.iter().map(|&ty| measure(types, ty)).max().unwrap_or(1)
        };
        let error =
            throws.then(|| Address::slot(self.b.slot(largest(Types::size), largest(Types::align))));
        let mut values: Vec<_> =
            result.into_iter().chain(error).map(|address| self.checked_pointer(address)).collect();
        if context.is_some() {
            lowered.parameters.insert(if throws { values.len() } else { 0 }, ir::Passing::WORD);
        }
        values.extend(context.into_iter().chain(passed));
        let returned = self.b.call(target, Arc::new(lowered), &values);
        lent.into_iter().for_each(|(character, ty)| self.check_not_nul(character, ty));

        let Some(error) = error else {
            if self.program.never_returns(callee) {
                self.b.exit(ir::Exit::Unreachable);
            }
            return scalar.map(|_| returned);
        };
        self.pass_on_errors(returned, &signature.throws, error);
        self.at(call);
        result.zip(scalar).map(|(result, scalar)| self.load(result, scalar, Type::VOID))
    }

    /// Adds to `lent` each character of a string that the callee can change through a reference.
    fn arguments(&mut self, arguments: &[ExprId], lent: &mut Vec<(Character, Type)>) -> Vec<Value> {
        let last_effect = arguments.iter().rposition(|&argument| self.expr(argument).has_effects);
        let (mut values, mut owned) = (Vec::with_capacity(arguments.len()), Vec::new());
        for (index, &argument) in arguments.iter().enumerate() {
            let ty = self.ty(argument);
            if let Some(place) = self.program.exposed_character(self.expr(argument))
                && self.types.is_reference(ty)
                && let Place::Character(character) = self.place(place)
            {
                let address = self.character(character, self.ty(place));
                values.push(self.checked_pointer(address));
                lent.push((character, self.ty(place)));
                continue;
            }
            let (is_scalar, owns, is_exposed) =
                (self.types.number(ty).is_some(), self.types.owns(ty), Some(index) < last_effect);
            if is_scalar && !(owns && is_exposed) {
                values.push(self.scalar(argument));
                continue;
            }
            let address = if owns || is_exposed {
                let home = self.scratch(ty);
                self.emit_into(argument, home);
                // A later argument may throw before the callee takes this one.
                owned.push(self.drop_later(home, ty));
                home
            } else {
                self.borrow(argument)
            };
            values.push(if is_scalar {
                self.load(address, Scalar::ADDRESS, Type::VOID)
            } else {
                self.checked_pointer(address)
            });
        }
        owned.into_iter().for_each(|cleanup| self.hand_on(cleanup));
        values
    }

    fn pass_on_errors(&mut self, tag: Value, errors: &[Type], error: Address) {
        let (success, mut failure) = (self.b.block(), self.b.cold_block());
        self.b.branch(tag, failure, success);
        let location = self.b.location;
        for (index, &ty) in errors.iter().enumerate() {
            self.b.join(failure);
            self.b.location = location;
            if index + 1 < errors.len() {
                let (is_it, this_one) = (
                    self.b.compare_with(ir::Comparison::Equal, tag, index as u128 + 1),
                    self.b.cold_block(),
                );
                failure = self.b.cold_block();
                self.b.branch(is_it, this_one, failure);
                self.b.join(this_one);
            }
            self.raise(ty, error);
        }
        self.b.join(success);
    }
}
