//! Statements, branches, jumps and calls.

use super::super::tree::{Effects, Expr, Kind, LabelId};
use super::super::types::{Shape, Type};
use super::{Lowerer, is_in_memory, signature};
use crate::ir::{BlockId, Callee, Comparison, Conversion, Exit, RuntimeCall, Scalar, Value};

impl Lowerer<'_, '_> {
    pub(super) fn body(&mut self, body: &Expr) {
        match &body.kind {
            Kind::Block(statements) => {
                statements.iter().for_each(|statement| self.statement(statement))
            }
            _ => self.statement(body),
        }
        if self.types.layout(self.function.result).size == 0 && self.function.result != Type::NEVER
        {
            self.release_all();
            self.builder.exit(Exit::Return(None));
        }
    }

    pub(super) fn block(&mut self, statements: &[Expr]) {
        let outer = self.builder.location.scope;
        self.scoped(|this| statements.iter().for_each(|statement| this.statement(statement)));
        self.builder.location.scope = outer;
    }

    fn statement(&mut self, statement: &Expr) {
        let owner = self.scopes.len() - 1;
        // The outermost effect comes last, when nothing is left to read.
        let hazard = match statement.kind {
            Kind::Assign(_) => statement.kind.inner_effects(),
            _ => statement.effects,
        };
        self.whole(hazard, |this| match &statement.kind {
            Kind::Declare(local, value) => {
                this.declare_as(*local, value, statement.position, owner)
            }
            Kind::BindBlock(local, block) => {
                let block = this.value(block);
                this.bind_block(*local, block, owner);
            }
            _ => _ = this.value(statement),
        });
    }

    /// Runs `lower` with temporaries of its own.
    fn whole<T>(&mut self, hazard: Effects, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.hazard, hazard);
        let result = self.scoped(lower);
        self.hazard = outer;
        result
    }

    pub(super) fn choose(&mut self, [condition, yes, no]: &[Expr; 3], ty: Type) -> Value {
        let holds = self.whole(condition.effects, |this| this.value(condition));
        let scalar = self.types.scalar(ty);
        let memory = is_in_memory(self.types, ty).then(|| self.temporary(ty));
        let blocks = [self.builder.block(), self.builder.block()];
        let end = self.builder.block_with(scalar.as_slice());
        self.builder.branch(holds, blocks[0], blocks[1]);
        for (block, choice) in blocks.into_iter().zip([yes, no]) {
            self.builder.join(block);
            let value = self.whole(choice.effects, |this| {
                let value = this.value(choice);
                this.retain(value, ty);
                memory.inspect(|&address| this.write(address, value, ty));
                value
            });
            self.builder.jump(end, scalar.map(|_| value).as_slice());
        }
        self.builder.join(end);
        let result = match (memory, scalar) {
            (Some(address), _) => address,
            (None, Some(_)) => self.builder.parameter(end, 0),
            (None, None) => self.nothing(ty),
        };
        self.adopt(result, ty)
    }

    pub(super) fn label(&mut self, label: LabelId) -> BlockId {
        *self.labels.entry(label).or_insert_with(|| self.builder.block())
    }

    pub(super) fn leave(&mut self, result: &Expr, position: u32) {
        let value = self.value(result);
        self.builder.location.position = position;
        self.retain(value, result.ty);
        if let Some(address) = self.result_address {
            self.write(address, value, result.ty);
        }
        self.release_all();
        self.builder.exit(Exit::Return(self.types.scalar(self.function.result).map(|_| value)));
    }

    pub(super) fn call(&mut self, call: &Expr, callee: &Expr, arguments: &[Expr]) -> Value {
        let target = match callee.kind {
            Kind::Function(id) => Callee::Direct(self.statics.function(id)),
            _ => Callee::Indirect(self.value(callee)),
        };
        let memory = is_in_memory(self.types, call.ty).then(|| self.temporary(call.ty));
        let values: Vec<Value> = memory
            .into_iter()
            .chain(arguments.iter().map(|argument| self.value(argument)))
            .collect();
        self.builder.location.position = call.position;
        if let Callee::Indirect(address) = target {
            self.check_not_null(address);
        }
        let signature =
            signature(self.types, arguments.iter().map(|argument| argument.ty), call.ty);
        let returned = self.builder.call(target, signature, &values);
        self.result_of(memory.unwrap_or(returned), call.ty)
    }

    pub(super) fn runtime(
        &mut self,
        call: &Expr,
        callee: RuntimeCall,
        arguments: &[Expr],
    ) -> Value {
        let words: Vec<Value> = arguments.iter().map(|argument| self.word(argument)).collect();
        self.builder.location.position = call.position;
        let returned = self.builder.runtime(callee, &words);
        self.result_of(returned, call.ty)
    }

    fn word(&mut self, argument: &Expr) -> Value {
        let mut value = self.value(argument);
        if let &Shape::Float(scalar) = self.types.shape(argument.ty) {
            let bits = if scalar == Scalar::F32 { Scalar::I32 } else { Scalar::I64 };
            value = self.builder.convert(Conversion::Reinterpret, value, bits);
        }
        self.builder.resize(value, self.types.is_signed(argument.ty), Scalar::I64)
    }

    fn result_of(&mut self, returned: Value, ty: Type) -> Value {
        if self.types.layout(ty).size == 0 { self.nothing(ty) } else { self.adopt(returned, ty) }
    }

    pub(super) fn check_not_null(&mut self, address: Value) {
        let holds = self.builder.compare_with(Comparison::NotEqual, address, 0);
        self.builder.check(holds, RuntimeCall::FaultNull, &[]);
    }
}
