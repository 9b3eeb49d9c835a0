//! Builds one function, folding constants as it goes. Every front end lowers through this.

use super::debug::{self, Location, ScopeId};
use super::{
    Access, BinaryOp, Bits, Block, BlockId, Call, Callee, Check, Comparison, Conversion,
    Definition, Edge, Exit, Fact, Function, Inlining, Instruction, Op, RuntimeCall, Scalar,
    Signature, Slot, SlotId, Symbol, UnaryOp, Value, arith,
};
use smallvec::SmallVec;
use std::sync::Arc;

pub struct Builder {
    pub function: Function,
    /// Given to each new instruction.
    pub location: Location,
    /// Absent after an exit, until the next `enter`.
    current: Option<BlockId>,
    /// The blocks in the order of their `enter`, which becomes their layout.
    order: Vec<BlockId>,
    /// Whether any edge leads to each block.
    targeted: Vec<bool>,
}

impl Builder {
    pub fn new(
        definition: Definition,
        signature: Arc<Signature>,
        subprogram: debug::Subprogram,
    ) -> Builder {
        let location = Location::at(subprogram.position);
        let arguments: SmallVec<[Scalar; 8]> = signature.argument_types().collect();
        let function = Function {
            definition,
            signature,
            inlining: Inlining::Free,
            instructions: Vec::with_capacity(256),
            blocks: Vec::new(),
            slots: Vec::new(),
            debug: debug::Function {
                subprogram,
                scopes: vec![debug::Scope::Function],
                variables: Vec::new(),
                bindings: Default::default(),
                volatile_places: Vec::new(),
            },
        };
        let mut builder =
            Builder { function, location, current: None, order: Vec::new(), targeted: Vec::new() };
        let entry = builder.block_with(&arguments);
        builder.enter(entry);
        builder
    }

    /// Gives the function, without the blocks that control cannot reach.
    pub fn finish(mut self) -> Function {
        let reachable = self.function.reverse_postorder();
        let mut unplaced = vec![false; self.function.blocks.len()];
        reachable.iter().for_each(|&block| unplaced[block] = true);
        self.order.extend(reachable);
        self.order.retain(|&block| std::mem::take(&mut unplaced[block]));
        let mut ranks = vec![Function::ENTRY; unplaced.len()];
        self.order.iter().enumerate().for_each(|(rank, &block)| ranks[block] = BlockId::new(rank));
        let mut blocks: Vec<_> = self.function.blocks.drain(..).map(Some).collect();
        for mut block in self.order.iter().filter_map(|&block| blocks[block].take()) {
            block.exit.edges_mut().iter_mut().for_each(|edge| edge.block = ranks[edge.block]);
            self.function.blocks.push(block);
        }
        self.function.instructions.shrink_to_fit();
        self.function
    }

    pub fn block(&mut self) -> BlockId {
        self.block_with(&[])
    }

    pub fn block_with(&mut self, parameters: &[Scalar]) -> BlockId {
        let parameters =
            parameters.iter().map(|&ty| self.define(Op::Parameter, Some(ty))).collect();
        let (exit, exit_location) = (Exit::Unreachable, self.location);
        self.function.blocks.push(Block {
            parameters,
            body: Vec::new(),
            exit,
            exit_location,
            cold: false,
        });
        self.targeted.push(false);
        BlockId::new(self.function.blocks.len() - 1)
    }

    pub fn cold_block(&mut self) -> BlockId {
        let block = self.block();
        self.function.blocks[block].cold = true;
        block
    }

    pub fn parameter(&self, block: BlockId, index: usize) -> Value {
        self.function.blocks[block].parameters[index]
    }

    /// Continues in `block`, which is new. An open block falls through to it.
    pub fn enter(&mut self, block: BlockId) {
        self.jump(block, &[]);
        self.order.push(block);
        self.current = Some(block);
    }

    /// Continues in `block` if anything leads there; no later edge may.
    pub fn join(&mut self, block: BlockId) {
        if self.is_open() || self.targeted[block] {
            self.enter(block);
        }
    }

    /// False right after an exit, where control cannot be.
    pub fn is_open(&self) -> bool {
        self.current.is_some()
    }

    pub fn exit(&mut self, exit: Exit) {
        if let Some(current) = self.current.take() {
            exit.edges().iter().for_each(|edge| self.targeted[edge.block] = true);
            let block = &mut self.function.blocks[current];
            (block.exit, block.exit_location) = (exit, self.location);
        }
    }

    pub fn jump(&mut self, block: BlockId, arguments: &[Value]) {
        self.exit(Exit::Jump(Edge { block, arguments: arguments.into() }));
    }

    pub fn branch(&mut self, condition: Value, yes: BlockId, no: BlockId) {
        match self.known(condition) {
            Some(bits) => self.jump(if bits != 0 { yes } else { no }, &[]),
            None => self.exit(Exit::Branch { condition, edges: [yes.into(), no.into()] }),
        }
    }

    pub fn slot(&mut self, size: u64, align: u64) -> SlotId {
        self.function.slots.push(Slot { size, align });
        SlotId::new(self.function.slots.len() - 1)
    }

    /// Opens a block scope within the current one.
    pub fn open_scope(&mut self) {
        let scopes = &mut self.function.debug.scopes;
        scopes.push(debug::Scope::Block { parent: self.location.scope });
        self.location.scope = ScopeId::new(scopes.len() - 1);
    }

    fn define(&mut self, op: Op, ty: Option<Scalar>) -> Value {
        self.function.instructions.push(Instruction { op, ty, location: self.location });
        Value::new(self.function.instructions.len() - 1)
    }

    /// Where control cannot be, the instruction is dead from the start.
    pub fn emit(&mut self, op: Op, ty: Option<Scalar>) -> Value {
        let value = self.define(op, ty);
        if let Some(current) = self.current {
            self.function.blocks[current].body.push(value);
        }
        value
    }

    pub fn type_of(&self, value: Value) -> Scalar {
        self.function.type_of(value)
    }

    pub fn known(&self, value: Value) -> Option<u128> {
        match self.function.instructions[value].op {
            Op::Constant(bits) => Some(bits.get()),
            _ => None,
        }
    }

    pub fn constant(&mut self, ty: Scalar, bits: u128) -> Value {
        self.emit(Op::Constant(Bits::new(bits & ty.mask())), Some(ty))
    }

    pub fn word(&mut self, value: u64) -> Value {
        self.constant(Scalar::I64, value as u128)
    }

    pub fn slot_address(&mut self, slot: SlotId) -> Value {
        self.emit(Op::SlotAddress(slot), Some(Scalar::ADDRESS))
    }

    pub fn symbol_address(&mut self, symbol: Symbol) -> Value {
        self.emit(Op::SymbolAddress(symbol), Some(Scalar::ADDRESS))
    }

    pub fn unary(&mut self, op: UnaryOp, a: Value) -> Value {
        let ty = self.type_of(a);
        match self.known(a).and_then(|a| arith::unary(op, ty, a)) {
            Some(bits) => self.constant(ty, bits),
            None => self.emit(Op::Unary(op, a), Some(ty)),
        }
    }

    pub fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Value {
        let ty = self.type_of(a);
        match self.known(a).zip(self.known(b)).and_then(|(a, b)| arith::binary(op, ty, a, b)) {
            Some(bits) => self.constant(ty, bits),
            None => self.emit(Op::Binary(op, a, b), Some(ty)),
        }
    }

    /// `a op constant`, for integers.
    pub fn binary_with(&mut self, op: BinaryOp, a: Value, constant: u128) -> Value {
        use BinaryOp::*;
        let ty = self.type_of(a);
        let is_shift = op.is_shift();
        match (op, constant) {
            (Add | Subtract | Or | Xor, 0) | (Multiply | SignedDivide | UnsignedDivide, 1) => a,
            (_, 0) if is_shift => a,
            (Multiply, _) if constant.is_power_of_two() && constant <= ty.mask() => {
                self.binary_with(ShiftLeft, a, constant.ilog2() as u128)
            }
            _ => {
                let b = self.constant(if is_shift { Scalar::I32 } else { ty }, constant);
                self.binary(op, a, b)
            }
        }
    }

    /// A bound on the integer's unsigned value that is plain from how it was just made.
    fn most(&self, value: Value) -> u128 {
        let whole = self.type_of(value).mask();
        match self.function.instructions[value].op {
            Op::Binary(BinaryOp::And, _, mask) => self.known(mask).unwrap_or(whole),
            Op::Binary(BinaryOp::UnsignedRemainder, _, divisor) => {
                self.known(divisor).map_or(whole, |divisor| divisor.wrapping_sub(1))
            }
            Op::Convert(Conversion::ZeroExtend, narrow) => self.most(narrow),
            Op::Convert(Conversion::SignExtend, narrow)
                if self.most(narrow) <= self.type_of(narrow).mask() >> 1 =>
            {
                self.most(narrow)
            }
            _ => whole,
        }
    }

    pub fn compare(&mut self, op: Comparison, a: Value, b: Value) -> Value {
        // Most indices and shift counts that need no check are masked, or are bytes.
        if op == Comparison::UnsignedLess && self.known(b).is_some_and(|limit| self.most(a) < limit)
        {
            return self.constant(Scalar::I8, 1);
        }
        match self.known(a).zip(self.known(b)) {
            Some((x, y)) => {
                self.constant(Scalar::I8, arith::compare(op, self.type_of(a), x, y) as u128)
            }
            None => self.emit(Op::Compare(op, a, b), Some(Scalar::I8)),
        }
    }

    pub fn compare_with(&mut self, op: Comparison, a: Value, constant: u128) -> Value {
        let b = self.constant(self.type_of(a), constant);
        self.compare(op, a, b)
    }

    pub fn convert(&mut self, op: Conversion, a: Value, to: Scalar) -> Value {
        match self.known(a) {
            Some(bits) => self.constant(to, arith::convert(op, self.type_of(a), to, bits)),
            None => self.emit(Op::Convert(op, a), Some(to)),
        }
    }

    /// Converts by value; `signed` tells how to read `a`.
    pub fn cast(&mut self, a: Value, signed: bool, to: arith::Number) -> Value {
        match (arith::Number { ty: self.type_of(a), signed }).conversion(to) {
            Some(op) => self.convert(op, a, to.ty),
            None => a,
        }
    }

    /// Widens or cuts the integer `a`.
    pub fn resize(&mut self, a: Value, signed: bool, ty: Scalar) -> Value {
        self.cast(a, signed, arith::Number { ty, signed })
    }

    pub fn select(&mut self, condition: Value, yes: Value, no: Value) -> Value {
        match self.known(condition) {
            Some(0) => no,
            Some(_) => yes,
            None => self.emit(Op::Select(condition, yes, no), Some(self.type_of(yes))),
        }
    }

    pub fn load(&mut self, ty: Scalar, address: Value, offset: i32, access: Access) -> Value {
        self.emit(Op::Load { address, offset, access }, Some(ty))
    }

    pub fn store(&mut self, address: Value, offset: i32, value: Value, access: Access) {
        self.emit(Op::Store { address, offset, value, access }, None);
    }

    /// The value is of use only if the signature has a scalar result.
    pub fn call(
        &mut self,
        callee: Callee,
        signature: Arc<Signature>,
        arguments: &[Value],
    ) -> Value {
        let ty = signature.result_type();
        self.emit(Op::Call(Box::new(Call { callee, signature, arguments: arguments.into() })), ty)
    }

    pub fn runtime(&mut self, call: RuntimeCall, arguments: &[Value]) -> Value {
        self.assert_fits(call, arguments);
        self.call(Callee::Direct(call.symbol()), call.signature(), arguments)
    }

    /// Raises the fault `handler` unless `holds` is nonzero.
    pub fn check(&mut self, holds: Value, handler: RuntimeCall, details: &[Value]) {
        self.assert_fits(handler, details);
        assert!(handler.has(Fact::NeverReturns), "{handler:?} is no fault");
        if self.known(holds).is_none_or(|bits| bits == 0) {
            self.emit(Op::Check(Box::new(Check { holds, handler, details: details.into() })), None);
        }
    }

    fn assert_fits(&self, call: RuntimeCall, arguments: &[Value]) {
        let given = arguments.iter().map(|&argument| self.type_of(argument));
        assert!(given.eq(call.row().parameters.iter().copied()), "wrong arguments for {call:?}");
    }

    /// An integer division or remainder with no undefined case: zero faults, and the least value over -1 wraps.
    pub fn divide(&mut self, op: BinaryOp, a: Value, b: Value) -> Value {
        let ty = self.type_of(a);
        let signed = matches!(op, BinaryOp::SignedDivide | BinaryOp::SignedRemainder);
        let nonzero = self.compare_with(Comparison::NotEqual, b, 0);
        self.check(nonzero, RuntimeCall::FaultDivide, &[]);
        match self.known(b) {
            Some(0) => return b,
            Some(bits) if !signed || bits != ty.mask() => return self.binary(op, a, b),
            None if !signed => return self.binary(op, a, b),
            _ => {}
        }
        let is_minus_one = self.compare_with(Comparison::Equal, b, ty.mask());
        let one = self.constant(ty, 1);
        let divisor = self.select(is_minus_one, one, b);
        let result = self.binary(op, a, divisor);
        if op == BinaryOp::SignedRemainder {
            return result;
        }
        let negated = self.unary(UnaryOp::Negate, a);
        self.select(is_minus_one, negated, result)
    }

    /// `arith::full_shift`, with `count` read as unsigned.
    pub fn full_shift(&mut self, op: BinaryOp, a: Value, count: Value) -> Value {
        let ty = self.type_of(a);
        let within = self.compare_with(Comparison::UnsignedLess, count, ty.bits() as u128);
        let count = match self.type_of(count) {
            Scalar::I128 => self.resize(count, false, Scalar::I64),
            _ => count,
        };
        if self.known(within) == Some(1) {
            return self.binary(op, a, count);
        }
        if op == BinaryOp::SignedShiftRight {
            let most = self.constant(self.type_of(count), ty.bits() as u128 - 1);
            let count = self.select(within, count, most);
            return self.binary(op, a, count);
        }
        let (shifted, zero) = (self.binary(op, a, count), self.constant(ty, 0));
        self.select(within, shifted, zero)
    }
}
