//! Which variables a pointer can misuse. The rest need no watching, and stay the optimiser's to
//! keep in registers: each use of their address is an access within bounds, here or in a callee.

use super::accesses::{Size, touches};
use super::{constant_of, runtime_call};
use crate::ir::{
    BinaryOp, Call, Callee, Comparison, Function, Linkage, Module, Op, Passing, RuntimeCall,
    SlotId, Symbol, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// Calls are followed this deep.
const DEEPEST: usize = 64;

pub struct Escapes {
    /// For each function.
    pub slots: Vec<FxHashSet<SlotId>>,
    pub globals: FxHashSet<Symbol>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Object {
    Slot(SlotId),
    Global(Symbol),
    /// What the argument with this index points to.
    Argument(usize),
}

/// An address from `least` to `most` bytes past the start of an object.
#[derive(Clone, Copy)]
struct Pointer {
    object: Object,
    least: i64,
    most: i64,
}

/// How many bytes of each object a function can reach; `ANYWHERE` if it lets the address go.
#[derive(Default)]
struct Reaches(FxHashMap<Object, u64>);

const ANYWHERE: u64 = u64::MAX;

impl Reaches {
    fn of(&self, object: Object) -> u64 {
        self.0.get(&object).copied().unwrap_or(0)
    }

    fn add(&mut self, pointer: Pointer, offset: i64, size: u64) {
        let reach = match pointer.least.checked_add(offset) {
            Some(0..) => (pointer.most.saturating_add(offset) as u64).saturating_add(size),
            _ => ANYWHERE,
        };
        self.0.insert(pointer.object, reach.max(self.of(pointer.object)));
    }
}

struct Survey<'a> {
    functions: &'a [Function],
    indices: FxHashMap<Symbol, usize>,
    is_begun: Vec<bool>,
    done: Vec<Option<Reaches>>,
}

impl Escapes {
    pub fn find(module: &Module) -> Escapes {
        let functions = &module.functions[..];
        let known =
            functions.iter().enumerate().filter(|(_, it)| it.definition.linkage != Linkage::Weak);
        let mut survey = Survey {
            functions,
            indices: known.map(|(index, it)| (it.definition.symbol, index)).collect(),
            is_begun: vec![false; functions.len()],
            done: functions.iter().map(|_| None).collect(),
        };
        let sizes: FxHashMap<_, _> =
            module.data.iter().map(|data| (data.definition.symbol, data.size)).collect();
        let pointers = module.data.iter().flat_map(|data| &data.contents.relocations);
        let mut escapes =
            Escapes { slots: Vec::new(), globals: pointers.map(|it| it.symbol).collect() };
        for (index, function) in functions.iter().enumerate() {
            let mut slots = FxHashSet::default();
            for (&object, &reach) in survey.reaches(index, 0).into_iter().flat_map(|it| &it.0) {
                match object {
                    Object::Slot(slot) if reach > function.slots[slot].size => {
                        _ = slots.insert(slot)
                    }
                    Object::Global(symbol) if sizes.get(&symbol).is_some_and(|&it| reach > it) => {
                        escapes.globals.insert(symbol);
                    }
                    _ => {}
                }
            }
            escapes.slots.push(slots);
        }
        escapes
    }
}

impl Survey<'_> {
    /// `None` inside a recursion.
    fn reaches(&mut self, index: usize, depth: usize) -> Option<&Reaches> {
        if depth < DEEPEST && !std::mem::replace(&mut self.is_begun[index], true) {
            self.done[index] = Some(self.survey(&self.functions[index], depth));
        }
        self.done[index].as_ref()
    }

    /// How many bytes a call can reach through one of its arguments.
    fn reach_of_argument(&mut self, call: &Call, argument: usize, depth: usize) -> u64 {
        let Callee::Direct(symbol) = call.callee else { return ANYWHERE };
        let index = self.indices.get(&symbol).copied();
        let index = index.filter(|&index| self.functions[index].signature == call.signature);
        let reaches = index.and_then(|index| self.reaches(index, depth + 1));
        reaches.map_or(ANYWHERE, |reaches| reaches.of(Object::Argument(argument)))
    }

    fn survey(&mut self, function: &Function, depth: usize) -> Reaches {
        let blocks = function.reverse_postorder();
        let values: Vec<Value> =
            blocks.iter().flat_map(|&block| function.blocks[block].body.iter().copied()).collect();
        let mut pointers = Pointers::new(function, &values);
        let mut reaches = Reaches::default();
        for &value in &values {
            let op = &function.instructions[value].op;
            if pointers.follow(value) {
                continue;
            }
            let mut operands = Vec::new();
            op.for_each_operand(|operand| operands.push(operand));
            for touch in touches(function, value) {
                let size = match touch.size {
                    Size::Bytes(bytes) => Some(bytes),
                    Size::Items(count, each) => pointers.greatest(count).map(|it| it as u64 * each),
                };
                if let (Some(pointer), Some(size)) = (pointers.get(touch.address), size) {
                    reaches.add(pointer, touch.offset.into(), size);
                    let position = operands.iter().position(|&it| it == touch.address);
                    position.map(|position| operands.remove(position));
                }
            }
            match (op, runtime_call(op)) {
                (Op::Compare(..) | Op::Check(_), _) => {}
                (Op::Call(call), Some(RuntimeCall::TextLength)) => {
                    if let Some(pointer) = pointers.get(call.arguments[0]) {
                        let (count, unit) = (call.arguments[1], call.arguments[2]);
                        let size = pointers.greatest(count).zip(pointers.greatest(unit));
                        reaches.add(pointer, 0, size.map_or(ANYWHERE, |it| (it.0 * it.1) as u64));
                        pointers.bound(value, count);
                    }
                }
                (Op::Call(call), None) => {
                    for (index, &argument) in call.arguments.iter().enumerate() {
                        if let Some(pointer) = pointers.get(argument)
                            && !is_aggregate(call, index)
                        {
                            reaches.add(pointer, 0, self.reach_of_argument(call, index, depth));
                        }
                    }
                }
                _ => {
                    operands.into_iter().for_each(|operand| pointers.let_go(operand, &mut reaches))
                }
            }
        }
        for block in blocks {
            function.blocks[block].exit.for_each_operand(|it| pointers.let_go(it, &mut reaches));
        }
        reaches
    }
}

fn is_aggregate(call: &Call, argument: usize) -> bool {
    let is_aggregate = |passing: &&Passing| matches!(passing, Passing::Aggregate(_));
    let mut all =
        call.signature.result.iter().filter(is_aggregate).chain(&call.signature.parameters);
    all.nth(argument).as_ref().is_some_and(is_aggregate)
}

/// What is known of a function's values, as its instructions are followed in order.
struct Pointers<'a> {
    function: &'a Function,
    known: FxHashMap<Value, Pointer>,
    /// Numbers from 0 up to so much.
    bounds: FxHashMap<Value, i64>,
    /// The slots of parameters that never change, with their values.
    parameters: FxHashMap<SlotId, Value>,
}

/// Larger numbers count as unknown, so products cannot overflow.
const LARGEST_BOUND: i64 = 1 << 31;

impl<'a> Pointers<'a> {
    fn new(function: &'a Function, values: &[Value]) -> Self {
        let arguments = &function.blocks[Function::ENTRY].parameters;
        let whole = |index| Pointer { object: Object::Argument(index), least: 0, most: 0 };
        let known = arguments.iter().enumerate().map(|(index, &it)| (it, whole(index))).collect();
        let (mut parameters, mut changed) = (FxHashMap::default(), FxHashSet::default());
        let slot_at = |address: Value| match function.instructions[address].op {
            Op::SlotAddress(slot) => Some(slot),
            _ => None,
        };
        for &value in values {
            match function.instructions[value].op {
                Op::Load { offset: 0, .. } => {}
                Op::Store { address, offset: 0, value, .. }
                    if let Some(slot) = slot_at(address)
                        && arguments.contains(&value)
                        && !parameters.contains_key(&slot) =>
                {
                    parameters.insert(slot, value);
                }
                ref op => op.for_each_operand(|operand| changed.extend(slot_at(operand))),
            }
        }
        for block in &function.blocks {
            block.exit.for_each_operand(|operand| changed.extend(slot_at(operand)));
        }
        let is_word = |slot: SlotId| function.slots[slot].size == 8;
        parameters.retain(|slot, _| !changed.contains(slot) && is_word(*slot));
        Pointers { function, known, bounds: FxHashMap::default(), parameters }
    }

    fn get(&self, value: Value) -> Option<Pointer> {
        let object = match self.function.instructions[value].op {
            Op::SlotAddress(slot) => Object::Slot(slot),
            Op::SymbolAddress(symbol) => Object::Global(symbol),
            _ => return self.known.get(&value).copied(),
        };
        Some(Pointer { object, least: 0, most: 0 })
    }

    fn greatest(&self, value: Value) -> Option<i64> {
        let greatest = constant_of(self.function, value).or(self.bounds.get(&value).copied());
        greatest.filter(|it| (0..LARGEST_BOUND).contains(it))
    }

    fn bound(&mut self, value: Value, by: Value) {
        self.bounds.extend(self.greatest(by).map(|most| (value, most)));
    }

    fn let_go(&self, value: Value, reaches: &mut Reaches) {
        self.get(value).inspect(|&pointer| reaches.add(pointer, 0, ANYWHERE));
    }

    fn parameter_at(&self, address: Value) -> Option<Value> {
        let Op::SlotAddress(slot) = self.function.instructions[address].op else { return None };
        self.parameters.get(&slot).copied()
    }

    /// Gives whether the instruction only passes on what is known, and so uses no address.
    fn follow(&mut self, value: Value) -> bool {
        use RuntimeCall::{FaultIndex, FaultIndexUnsigned};
        match self.function.instructions[value].op {
            Op::Store { address, .. } => return self.parameter_at(address).is_some(),
            Op::Load { address, .. } if let Some(parameter) = self.parameter_at(address) => {
                self.known.extend(self.get(parameter).map(|pointer| (value, pointer)));
                return true;
            }
            Op::Binary(BinaryOp::Add, base, step)
                if let (Some(from), None) = (self.get(base), self.get(step))
                    && let Some(most) = self.greatest(step) =>
            {
                let least = from.least + constant_of(self.function, step).unwrap_or(0);
                self.known.insert(value, Pointer { least, most: from.most + most, ..from });
                return true;
            }
            Op::Binary(op @ (BinaryOp::Multiply | BinaryOp::ShiftLeft), index, by)
                if let Some((index, by)) = self.greatest(index).zip(self.greatest(by)) =>
            {
                let factor = if op == BinaryOp::Multiply { by } else { 1 << by.min(31) };
                self.bounds.insert(value, index * factor);
            }
            // The front end checks an index before it uses it.
            Op::Check(ref check) if matches!(check.handler, FaultIndex | FaultIndexUnsigned) => {
                if let Op::Compare(Comparison::UnsignedLess, index, length) =
                    self.function.instructions[check.holds].op
                    && let Some(length) = self.greatest(length)
                {
                    self.bounds.insert(index, length - 1);
                }
            }
            _ => {}
        }
        false
    }
}
