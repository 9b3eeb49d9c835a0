//! Checks the rules that the IR's definitions state. A failure is a bug in whatever made the IR.

use super::{
    BinaryOp, BlockId, Callee, Comparison, Contents, Conversion, Data, Definition, Dominance, Edge,
    Exit, Function, Instruction, LaneOp, Module, Op, Relocation, Scalar, Value, debug,
};
use rustc_hash::FxHashSet;
use std::sync::LazyLock;

type Verdict = Result<(), String>;

fn require(holds: bool, problem: &str) -> Verdict {
    if holds { Ok(()) } else { Err(problem.to_owned()) }
}

/// Whether to check the IR at each stage, as `MERC_VERIFY` asks.
pub fn verifying() -> bool {
    static ASKED: LazyLock<bool> = LazyLock::new(|| {
        std::env::var_os("MERC_VERIFY").is_some_and(|value| !value.is_empty() && value != "0")
    });
    cfg!(test) || *ASKED
}

pub fn verify_if_asked(module: &Module) {
    if verifying()
        && let Err(problem) = verify(module)
    {
        panic!("invalid IR: {problem}");
    }
}

/// Names the first rule that `module` breaks, and where.
fn verify(module: &Module) -> Verdict {
    let mut symbols = FxHashSet::default();
    let mut define = |definition: &Definition| {
        require(symbols.insert(definition.symbol), "it is defined twice")?;
        require(definition.align.is_power_of_two(), "its alignment is not a power of two")
    };
    for data in &module.data {
        let verdict = define(&data.definition).and_then(|()| verify_data(data));
        verdict.map_err(|problem| format!("@{}: {problem}", data.definition.symbol))?;
    }
    for function in &module.functions {
        let verdict = define(&function.definition).and_then(|()| verify_function(function));
        verdict.map_err(|problem| format!("@{}: {problem}", function.definition.symbol))?;
    }
    Ok(())
}

fn verify_data(data: &Data) -> Verdict {
    let Contents { bytes, relocations } = &data.contents;
    require(bytes.len() as u64 <= data.size, "its contents exceed its size")?;
    let fits =
        |at: &Relocation| bytes.get(at.offset as usize..at.offset as usize + 8) == Some(&[0; 8]);
    require(relocations.iter().all(fits), "a relocation does not lie on eight zero bytes")
}

pub fn verify_function(function: &Function) -> Verdict {
    let Function { blocks, instructions, slots, debug, .. } = function;
    require(!blocks.is_empty(), "it has no entry block")?;
    require(slots.iter().all(|slot| slot.align.is_power_of_two()), "a slot has a bad alignment")?;
    verify_debug(function)?;
    let mut homes = vec![None; instructions.len()];
    for (index, block) in blocks.iter().enumerate() {
        for (place, &value) in block.parameters.iter().chain(&block.body).enumerate() {
            let instruction =
                instructions.get(value.index()).ok_or_else(|| format!("no {value}"))?;
            let is_parameter = instruction.op == Op::Parameter && instruction.ty.is_some();
            require(
                homes[value].replace((BlockId::new(index), place)).is_none(),
                "is listed twice",
            )
            .and(require(is_parameter == (place < block.parameters.len()), "is in the wrong list"))
            .and(require(instruction.location.scope.index() < debug.scopes.len(), "has no scope"))
            .map_err(|problem| format!("{value} {problem}"))?;
        }
        let is_target = |edge: &Edge| (1..blocks.len()).contains(&edge.block.index());
        require(
            block.exit.edges().iter().all(is_target),
            "an edge leads to the entry or to no block",
        )?;
        require(block.exit_location.scope.index() < debug.scopes.len(), "an exit has no scope")?;
    }
    let order = function.reverse_postorder();
    let verifier = Verifier { function, homes, dominance: Dominance::new(function, &order) };
    verifier
        .expect_all(&blocks[Function::ENTRY].parameters, function.signature.argument_types())?;
    order.into_iter().try_for_each(|block| verifier.block(block))
}

fn verify_debug(function: &Function) -> Verdict {
    let debug::Function { scopes, variables, .. } = &function.debug;
    let follows_parent = |(index, scope): (usize, &debug::Scope)| match scope.parent() {
        Some(parent) => parent.index() < index,
        None => index == 0,
    };
    require(scopes.iter().enumerate().all(follows_parent), "a scope comes before its parent")?;
    let is_value = |value: Value| value.index() < function.instructions.len();
    require(function.debug.bindings.values().all(is_value), "a variable is bound to no value")?;
    variables.iter().try_for_each(|variable| {
        require(variable.declared.scope.index() < scopes.len(), "a variable has no scope")?;
        match variable.storage {
            debug::Storage::Slot(slot) | debug::Storage::BehindSlot(slot) => {
                require(slot.index() < function.slots.len(), "a variable has no slot")
            }
            debug::Storage::Symbol(_) => Ok(()),
        }
    })
}

struct Verifier<'a> {
    function: &'a Function,
    /// Each listed value's block, and its place there counting the parameters.
    homes: Vec<Option<(BlockId, usize)>>,
    dominance: Dominance,
}

impl Verifier<'_> {
    fn block(&self, id: BlockId) -> Verdict {
        let block = &self.function.blocks[id];
        for (place, &value) in (block.parameters.len()..).zip(&block.body) {
            let instruction = &self.function.instructions[value];
            let mut verdict = Ok(());
            instruction.op.for_each_operand(|operand| {
                verdict = verdict.clone().and_then(|()| self.available(operand, id, place));
            });
            let verdict = verdict.and_then(|()| self.instruction(instruction));
            verdict
                .map_err(|problem| format!("b{}: {value} = {}: {problem}", id.0, instruction.op))?;
        }
        let arguments = block.exit.edges().iter().flat_map(|edge| edge.arguments.iter().copied());
        let mut operands = arguments.chain(block.exit.operand());
        let verdict = operands.try_for_each(|operand| self.available(operand, id, usize::MAX));
        let verdict = verdict.and_then(|()| self.exit(&block.exit));
        verdict.map_err(|problem| format!("b{}: {}: {problem}", id.0, block.exit))
    }

    fn available(&self, value: Value, block: BlockId, place: usize) -> Verdict {
        let dominates = match self.homes.get(value.index()).copied().flatten() {
            Some((home, defined)) if home == block => defined < place,
            Some((home, _)) => self.dominance.dominates(home, block),
            None => self
                .function
                .instructions
                .get(value.index())
                .is_some_and(|unlisted| unlisted.op.is_leaf()),
        };
        if dominates {
            require(self.function.instructions[value].ty.is_some(), "an operand gives no value")
        } else {
            Err(format!("{value} is not defined on every path here"))
        }
    }

    fn expect(&self, value: Value, wanted: Scalar) -> Verdict {
        match self.function.type_of(value) {
            found if found == wanted => Ok(()),
            found => Err(format!("{value} is {found}, not {wanted}")),
        }
    }

    fn expect_all(&self, values: &[Value], types: impl Iterator<Item = Scalar>) -> Verdict {
        let types: Vec<_> = types.collect();
        if values.len() != types.len() {
            return Err(format!(
                "{} values are given for {} parameters",
                values.len(),
                types.len()
            ));
        }
        values.iter().zip(types).try_for_each(|(&value, ty)| self.expect(value, ty))
    }

    fn expect_kind(&self, value: Value, float: bool) -> Verdict {
        match self.function.type_of(value) {
            found if found.is_float() == float => Ok(()),
            found => Err(format!(
                "{value} is {found}, not {}",
                if float { "a float" } else { "an integer" }
            )),
        }
    }

    fn instruction(&self, instruction: &Instruction) -> Verdict {
        let type_of = |value| self.function.type_of(value);
        let own_type = instruction.ty.ok_or("it has no type");
        let result = match instruction.op {
            Op::Parameter => return Err("a parameter is in a body".into()),
            Op::Constant(bits) => {
                return require(bits.get() <= own_type?.mask(), "it is wider than its type");
            }
            Op::SlotAddress(slot) => {
                require(slot.index() < self.function.slots.len(), "there is no such slot")?;
                Some(Scalar::ADDRESS)
            }
            Op::SymbolAddress(_) => Some(Scalar::ADDRESS),
            Op::Unary(op, a) => {
                self.expect_kind(a, op.is_float())?;
                Some(type_of(a))
            }
            Op::Binary(op, a, b) => {
                use BinaryOp::*;
                let float = matches!(
                    op,
                    FloatAdd | FloatSubtract | FloatMultiply | FloatDivide | FloatRemainder
                );
                self.expect_kind(a, float)?;
                if op.is_shift() {
                    self.expect_kind(b, false)?;
                    require(type_of(b) != Scalar::I128, "the count is too wide")?;
                } else {
                    self.expect(b, type_of(a))?;
                }
                Some(type_of(a))
            }
            Op::Compare(op, a, b) => {
                use Comparison::*;
                self.expect_kind(
                    a,
                    matches!(op, FloatEqual | FloatNotEqual | FloatLess | FloatLessEqual),
                )?;
                self.expect(b, type_of(a))?;
                Some(Scalar::I8)
            }
            Op::Convert(op, a) => {
                return require(converts(op, type_of(a), own_type?), "the types do not suit");
            }
            Op::Select(condition, a, b) => {
                self.expect_kind(condition, false)?;
                self.expect(b, type_of(a))?;
                Some(type_of(a))
            }
            Op::Lanes(op, lane, a, b) => {
                self.expect(a, if op == LaneOp::Splat { lane } else { Scalar::Vector })?;
                let is_shift = matches!(op, LaneOp::Binary(op) if op.is_shift());
                self.expect(b, if is_shift { Scalar::I32 } else { type_of(a) })?;
                Some(Scalar::Vector)
            }
            Op::Load { address, .. } => {
                self.expect(address, Scalar::ADDRESS)?;
                Some(own_type?)
            }
            Op::Store { address, .. } | Op::Zero { to: address, .. } => {
                self.expect(address, Scalar::ADDRESS)?;
                None
            }
            Op::Copy { to, from, .. } => {
                self.expect_all(&[to, from], [Scalar::ADDRESS; 2].into_iter())?;
                None
            }
            Op::Atomic(atomic, _) => {
                let operands = atomic.operands();
                if let Some((&address, values)) = operands.split_first() {
                    self.expect(address, Scalar::ADDRESS)?;
                    let ty = values.first().map_or(own_type, |&value| Ok(type_of(value)))?;
                    require(!ty.is_float() && ty.bytes() <= 8, "no atomic access has this type")?;
                    values.iter().try_for_each(|&value| self.expect(value, ty))?;
                    atomic.gives_value().then_some(ty)
                } else {
                    None
                }
            }
            Op::Call(ref call) => {
                if let Callee::Indirect(callee) = call.callee {
                    self.expect(callee, Scalar::ADDRESS)?;
                }
                self.expect_all(&call.arguments, call.signature.argument_types())?;
                call.signature.result_type()
            }
            Op::Check(ref check) => {
                self.expect_kind(check.holds, false)?;
                check.details.iter().try_for_each(|&detail| self.expect(detail, Scalar::I64))?;
                None
            }
        };
        require(instruction.ty == result, "its result has the wrong type")
    }

    fn exit(&self, exit: &Exit) -> Verdict {
        for edge in exit.edges() {
            let parameters = self.function.blocks[edge.block].parameters.iter();
            self.expect_all(
                &edge.arguments,
                parameters.map(|&value| self.function.type_of(value)),
            )?;
        }
        match exit {
            Exit::Jump(_) | Exit::Unreachable => Ok(()),
            Exit::Branch { condition, .. } => self.expect_kind(*condition, false),
            Exit::Switch { value, cases, edges } => {
                self.expect_kind(*value, false)?;
                require(
                    edges.len() == cases.len() + 1,
                    "it needs an edge for each case, and a default",
                )?;
                let mask = self.function.type_of(*value).mask();
                let mut seen = FxHashSet::default();
                let is_new = |&case: &u128| case <= mask && seen.insert(case);
                require(cases.iter().all(is_new), "a case is repeated or too wide")
            }
            Exit::Return(value) => {
                self.expect_all(value.as_slice(), self.function.signature.result_type().into_iter())
            }
        }
    }
}

fn converts(conversion: Conversion, from: Scalar, to: Scalar) -> bool {
    let floats = (from.is_float(), to.is_float());
    match conversion {
        Conversion::SignExtend | Conversion::ZeroExtend => {
            floats == (false, false) && from.bits() < to.bits()
        }
        Conversion::Truncate => floats == (false, false) && from.bits() > to.bits(),
        Conversion::SignedToFloat | Conversion::UnsignedToFloat => floats == (false, true),
        Conversion::FloatToSigned | Conversion::FloatToUnsigned => floats == (true, false),
        Conversion::FloatResize => floats == (true, true) && from != to,
        Conversion::Reinterpret => floats.0 != floats.1 && from.bits() == to.bits(),
    }
}
