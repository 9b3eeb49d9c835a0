//! A graph's blocks, steps and terminators, each translated as it stands.

use super::abi;
use super::address::Address;
use super::function::{Binding, Lowerer};
use super::places::Place;
use crate::frontend::merc::flow::{Action, Graph, Terminator};
use crate::frontend::merc::tree::{ExprId, LocalId};
use crate::frontend::merc::types::Type;
use crate::ir::{self, BlockId, debug::Location};

impl Lowerer<'_> {
    pub fn lower_blocks(&mut self, graph: &Graph) {
        let new_block =
            |is_cold| if is_cold { self.out.b.cold_block() } else { self.out.b.block() };
        let others = graph.blocks[1..].iter().map(|block| block.is_cold).map(new_block);
        let blocks: Vec<_> = [ir::Function::ENTRY].into_iter().chain(others).collect();
        for (index, block) in graph.blocks.iter().enumerate() {
            if index > 0 {
                self.out.b.enter(blocks[index]);
            }
            // Code stays at the line of its last operand until the graph itself moves on.
            let mut last = None;
            let mut locate = |this: &mut Self, location: Location| {
                if last.replace(location) != Some(location) {
                    this.out.b.location.scope = location.scope;
                    this.move_to(location.position);
                }
            };
            for step in &block.steps {
                locate(self, step.location);
                self.action(step.action);
            }
            locate(self, block.location);
            self.terminator(&block.terminator, block.location, &blocks);
        }
    }

    fn action(&mut self, action: Action) {
        match action {
            Action::Evaluate(expr) => self.effect(expr),
            Action::Bind(binding, expr) => {
                let bound = if self.expr(expr).kind.is_place() {
                    Binding::Place(self.place(expr))
                } else {
                    Binding::Scalar(self.scalar(expr))
                };
                self.bindings[binding.index()] = Some(bound);
            }
            Action::Initialize(local, value) => {
                let (home, ty) = (self.local(local), self.local_type(local));
                if ty.is_volatile() && self.types.number(ty).is_some() {
                    let value = self.scalar(value);
                    self.out.store(home, value, ty);
                } else {
                    self.emit_into(value, home);
                }
            }
            Action::Zero(local) => self.zero_local(local),
            Action::Drop(local) => {
                let object = self.local(local);
                self.drop_now(object, self.local_type(local));
            }
            Action::Raise(error) => self.raise(error),
            Action::Pass(..) => {}
        }
    }

    fn zero_local(&mut self, local: LocalId) {
        let address = self.local(local);
        self.zero_object(address, self.local_type(local));
    }

    pub fn zero_object(&mut self, address: Address, ty: Type) {
        match self.types.number(ty) {
            Some(number) => {
                let zero = self.out.b.constant(number.ty, 0);
                self.out.store(address, zero, ty);
            }
            None => self.out.zero(address, self.types.size(ty)),
        }
    }

    fn raise(&mut self, error: ExprId) {
        let ty = self.ty(error).bare();
        let index = self.exits.throws.iter().position(|&thrown| self.types.same(thrown, ty));
        let (out, index) = self.exits.error.zip(index).expect("the function declares it");
        self.emit_into(error, out);
        if self.exits.throws.len() > 1 {
            let (slot, tag) = (self.tag_slot(), self.out.b.constant(abi::TAG, index as u128 + 1));
            self.out.store(slot, tag, Type::VOID);
        }
    }

    /// Holds the number of the error while the drops on its way out run.
    fn tag_slot(&mut self) -> Address {
        let bytes = abi::TAG.bytes();
        *self.exits.tag.get_or_insert_with(|| Address::slot(self.out.b.slot(bytes, bytes)))
    }

    fn terminator(&mut self, terminator: &Terminator, location: Location, blocks: &[BlockId]) {
        match *terminator {
            Terminator::Jump(to) => self.out.b.jump(blocks[to.index()], &[]),
            Terminator::Branch { condition, yes, no } => {
                let holds = self.truth(condition);
                self.out.b.branch(holds, blocks[yes.index()], blocks[no.index()]);
            }
            Terminator::Switch { value, ref cases, default, .. } => {
                let value = self.scalar(value);
                let targets = cases.iter().map(|case| case.1).chain([default]);
                let edges = targets.map(|target| blocks[target.index()].into()).collect();
                self.out.b.exit(ir::Exit::Switch {
                    value,
                    cases: cases.iter().map(|case| case.0).collect(),
                    edges,
                });
            }
            Terminator::Call { call, result, error, next, ref errors } => {
                let result = result.map(|local| self.local(local));
                let (tag, buffer) = self.throwing_call(call, result);
                self.bindings[error.index()] = Some(Binding::Place(Place::Memory(buffer)));
                let errors: Vec<_> = errors.iter().map(|block| blocks[block.index()]).collect();
                self.branch_on_tag(tag, blocks[next.index()], &errors);
            }
            Terminator::Return(value) => self.return_value(value, location.position),
            Terminator::Propagate => {
                let tag = if self.exits.throws.len() > 1 {
                    let slot = self.tag_slot();
                    self.out.load(slot, abi::TAG, Type::VOID)
                } else {
                    self.out.b.constant(abi::TAG, 1)
                };
                self.out.b.exit(ir::Exit::Return(Some(tag)));
            }
            Terminator::Unreachable => self.out.b.exit(ir::Exit::Unreachable),
        }
    }

    /// Success takes one test, however many errors there are.
    fn branch_on_tag(&mut self, tag: ir::Value, success: BlockId, errors: &[BlockId]) {
        let (mut condition, mut taken) = (tag, None);
        for (index, &error) in errors.iter().enumerate() {
            let rest = if index + 1 < errors.len() { self.out.b.cold_block() } else { error };
            match taken.replace(error) {
                None => self.out.b.branch(condition, rest, success),
                Some(earlier) => self.out.b.branch(condition, earlier, rest),
            }
            if rest != error {
                self.out.b.enter(rest);
                condition = self.out.b.compare_with(ir::Comparison::Equal, tag, index as u128 + 1);
            }
        }
    }

    fn return_value(&mut self, value: Option<ExprId>, position: u32) {
        let mut scalar = match (value, self.exits.result) {
            (Some(value), Some(result)) => {
                self.emit_into(value, result);
                None
            }
            (Some(value), None) => Some(self.scalar(value)),
            (None, Some(_)) => None,
            (None, None) => self.graph.result.map(|result| {
                let (home, ty) = (self.local(result), self.local_type(result));
                self.out.load(home, self.out.scalar_type(ty), Type::VOID)
            }),
        };
        self.move_to(position);
        if self.exits.error.is_some() {
            scalar = Some(self.out.b.constant(abi::TAG, 0));
        }
        self.out.b.exit(ir::Exit::Return(scalar));
    }
}
