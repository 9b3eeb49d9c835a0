//! Runs IR at compile time. An address is an object and an offset, so results can hold relocations.

use super::{
    Access, BinaryOp, Callee, Comparison, Contents, Exit, Fact, Function, Op, Relocation,
    RuntimeCall, Scalar, Symbol, Value, arith,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

pub const MOST_STEPS: u64 = 20_000_000;
pub const MOST_CALLS: usize = 1_000;
/// Copying or clearing this many bytes counts as one step.
const BYTES_PER_STEP: u64 = 32;
/// So does taking this many for a variable, which bounds the memory in use.
const NEW_BYTES_PER_STEP: u64 = 8;
/// The object that receives the result. It is the first, and its type bounds it.
const RESULT: u32 = 1;

const WEAK_ADDRESS: &str = "only the linker knows whether a `[[weak]]` symbol is null";

/// Supplies what the code refers to. An error is a sentence that says why it is out of reach.
pub trait Host {
    fn function(&mut self, symbol: Symbol) -> Result<Arc<Function>, String>;
    /// The size and contents of a datum that never changes.
    fn constant(&mut self, symbol: Symbol) -> Result<(u64, Arc<Contents>), String>;
    /// Whether the linker may leave the symbol undefined, with the address null.
    fn may_be_null(&self, symbol: Symbol) -> bool;
    /// Whether the NaN that the target makes from numbers has its sign bit set.
    fn makes_negative_nan(&self) -> bool;
}

pub enum Stop {
    /// The program would fault in the same way.
    Fault(String),
    NotConstant(String),
    TooManySteps,
    TooManyCalls,
}

pub struct Failure {
    pub stop: Stop,
    /// The position in each active function, innermost first.
    pub trace: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    bits: u128,
    /// For an address, the object that `bits` is an offset into.
    object: Option<u32>,
}

impl From<u128> for Cell {
    fn from(bits: u128) -> Cell {
        Cell { bits, object: None }
    }
}

#[derive(Default)]
struct Object {
    symbol: Option<Symbol>,
    /// Absent until a symbol's contents are first needed.
    size: Option<u64>,
    /// What lies past these is zero.
    bytes: Vec<u8>,
    addresses: BTreeMap<u64, u32>,
}

struct Machine<'a> {
    host: &'a mut dyn Host,
    objects: FxHashMap<u32, Object>,
    next_object: u32,
    symbols: FxHashMap<Symbol, u32>,
    steps: u64,
    trace: Vec<u32>,
}

/// Calls `function` with the address of `size` zeroed bytes, and gives what it leaves there.
pub fn evaluate(function: &Function, size: u64, host: &mut dyn Host) -> Result<Contents, Failure> {
    let (objects, symbols, trace) = Default::default();
    let mut machine = Machine { host, objects, next_object: 0, symbols, steps: 0, trace };
    let result = machine.allocate(Object { size: Some(size), ..Object::default() });
    let outcome = machine.run(function, &[Cell { bits: 0, object: Some(result) }]);
    let contents = outcome.and_then(|_| machine.contents(result));
    contents.map_err(|stop| Failure { stop, trace: machine.trace.into_iter().rev().collect() })
}

fn not_constant<T>(why: &str) -> Result<T, Stop> {
    Err(Stop::NotConstant(why.into()))
}

fn number(cell: Cell) -> Result<u128, Stop> {
    match cell.object {
        None => Ok(cell.bits),
        Some(_) => not_constant("an address has no numeric value until the program is linked"),
    }
}

impl Cell {
    fn is_nonzero(self) -> bool {
        self.bits != 0 || self.object.is_some()
    }

    fn plus(self, offset: i64) -> Cell {
        Cell { bits: (self.bits as u64).wrapping_add_signed(offset) as u128, ..self }
    }
}

impl Machine<'_> {
    fn allocate(&mut self, object: Object) -> u32 {
        self.next_object += 1;
        self.objects.insert(self.next_object, object);
        self.next_object
    }

    fn symbol(&mut self, symbol: Symbol) -> u32 {
        self.symbols.get(&symbol).copied().unwrap_or_else(|| {
            let object = self.allocate(Object { symbol: Some(symbol), ..Object::default() });
            self.symbols.insert(symbol, object);
            object
        })
    }

    fn may_be_null(&self, address: Cell) -> bool {
        let symbol = address.object.and_then(|id| self.objects.get(&id)?.symbol);
        symbol.is_some_and(|symbol| self.host.may_be_null(symbol))
    }

    fn spend(&mut self, steps: u64) -> Result<(), Stop> {
        self.steps += steps;
        if self.steps > MOST_STEPS { Err(Stop::TooManySteps) } else { Ok(()) }
    }

    fn contents(&mut self, result: u32) -> Result<Contents, Stop> {
        let Object { mut bytes, addresses, .. } = self.objects.remove(&result).unwrap_or_default();
        let mut relocations = Vec::new();
        for (offset, object) in addresses {
            let Some(symbol) = self.objects.get(&object).and_then(|object| object.symbol) else {
                return not_constant("it holds the address of a temporary or a local variable");
            };
            let field =
                bytes[offset as usize..].first_chunk_mut().expect("an address has eight bytes");
            relocations.push(Relocation {
                offset,
                symbol,
                addend: i64::from_le_bytes(std::mem::take(field)),
            });
        }
        let least = relocations.last().map_or(0, |last| last.offset as usize + 8);
        bytes.truncate(
            bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1).max(least),
        );
        Ok(Contents { bytes, relocations })
    }

    /// The object that holds `size` bytes at `address`, and their offset.
    fn reach(
        &mut self,
        address: Cell,
        size: u64,
        writing: bool,
    ) -> Result<(&mut Object, u64), Stop> {
        let Some(id) = address.object else {
            return if address.bits < 4096 {
                Err(Stop::Fault("null pointer dereference".into()))
            } else {
                not_constant("it uses memory at a fixed address")
            };
        };
        match self.objects.get(&id) {
            None => {
                return not_constant("it uses a local variable of a function that has returned");
            }
            Some(Object { symbol: Some(_), .. }) if writing => {
                return not_constant("it changes a global variable");
            }
            Some(&Object { symbol: Some(symbol), size: None, .. }) => {
                let (size, contents) = self.host.constant(symbol).map_err(Stop::NotConstant)?;
                let mut object = Object {
                    symbol: Some(symbol),
                    size: Some(size),
                    bytes: contents.bytes.clone(),
                    ..Object::default()
                };
                for relocation in &contents.relocations {
                    object.bytes[relocation.offset as usize..][..8]
                        .copy_from_slice(&relocation.addend.to_le_bytes());
                    object.addresses.insert(relocation.offset, self.symbol(relocation.symbol));
                }
                self.objects.insert(id, object);
            }
            Some(_) => {}
        }
        let object = self.objects.get_mut(&id).expect("the object was just seen");
        if address.bits + size as u128 <= object.size.unwrap_or(0) as u128 {
            Ok((object, address.bits as u64))
        } else {
            not_constant("it reaches outside the object that a pointer points into")
        }
    }

    fn load(&mut self, address: Cell, ty: Scalar) -> Result<Cell, Stop> {
        let (object, offset) = self.reach(address, ty.bytes(), false)?;
        let (mut bytes, stored) = ([0; 16], object.stored(offset, ty.bytes()));
        bytes[..stored.len()].copy_from_slice(stored);
        let bits = u128::from_le_bytes(bytes);
        match object.addresses.range(offset.saturating_sub(7)..offset + ty.bytes()).next() {
            None => Ok(bits.into()),
            Some((&at, &object)) if at == offset && ty == Scalar::ADDRESS => {
                Ok(Cell { bits, object: Some(object) })
            }
            Some(_) => not_constant("it reads part of an address"),
        }
    }

    fn write(
        &mut self,
        address: Cell,
        size: u64,
        bytes: &[u8],
        addresses: &[(u64, u32)],
    ) -> Result<(), Stop> {
        let (object, offset) = self.reach(address, size, true)?;
        while let Some((&at, _)) =
            object.addresses.range(offset.saturating_sub(7)..offset + size).next()
        {
            object.addresses.remove(&at);
        }
        let (start, had) = (offset as usize, object.bytes.len());
        object.bytes[start.min(had)..(start + size as usize).min(had)].fill(0);
        if !bytes.is_empty() {
            object.bytes.resize(had.max(start + bytes.len()), 0);
            object.bytes[start..start + bytes.len()].copy_from_slice(bytes);
        }
        object.addresses.extend(addresses.iter().map(|&(at, target)| (offset + at, target)));
        let taken =
            if address.object == Some(RESULT) { 0 } else { (object.bytes.len() - had) as u64 };
        self.spend(taken / NEW_BYTES_PER_STEP + size.min(had as u64) / BYTES_PER_STEP)
    }

    fn copy(&mut self, to: Cell, from: Cell, size: u64) -> Result<(), Stop> {
        let (object, offset) = self.reach(from, size, false)?;
        let whole = object.addresses.range(offset..offset + size.saturating_sub(7));
        let addresses: Vec<_> = whole.map(|(at, &target)| (at - offset, target)).collect();
        let bytes = object.stored(offset, size).to_vec();
        self.write(to, size, &bytes, &addresses)
    }

    /// The characters at `address` before a NUL, at most `limit`.
    fn text(&mut self, address: Cell, limit: u128, unit: u128) -> Result<Vec<u16>, Stop> {
        let ty = if unit == 1 { Scalar::I8 } else { Scalar::I16 };
        let mut units = Vec::new();
        while (units.len() as u128) < limit {
            self.spend(1)?;
            match number(self.load(address.plus(units.len() as i64 * unit as i64), ty)?)? {
                0 => break,
                unit => units.push(unit as u16),
            }
        }
        Ok(units)
    }

    fn run(&mut self, function: &Function, arguments: &[Cell]) -> Result<Cell, Stop> {
        if self.trace.len() > MOST_CALLS {
            return Err(Stop::TooManyCalls);
        }
        self.spend((function.instructions.len() / 16 + function.slots.len()) as u64)?;
        let first_slot = self.next_object + 1;
        for slot in &function.slots {
            self.allocate(Object { size: Some(slot.size), ..Object::default() });
        }
        let depth = self.trace.len();
        self.trace.push(function.debug.subprogram.position);
        let mut cells = vec![Cell::default(); function.instructions.len()];
        let mut incoming = arguments.to_vec();
        let mut block = &function.blocks[Function::ENTRY];
        loop {
            block
                .parameters
                .iter()
                .zip(&incoming)
                .for_each(|(&parameter, &cell)| cells[parameter] = cell);
            self.spend(block.body.len() as u64 / 2 + 1)?;
            for &value in &block.body {
                self.trace[depth] = function.instructions[value].location.position;
                cells[value] = self.step(function, value, &cells, first_slot)?;
            }
            self.trace[depth] = block.exit_location.position;
            let edge = match &block.exit {
                Exit::Jump(edge) => edge,
                Exit::Branch { condition, .. } if self.may_be_null(cells[*condition]) => {
                    return not_constant(WEAK_ADDRESS);
                }
                Exit::Branch { condition, edges } => {
                    &edges[!cells[*condition].is_nonzero() as usize]
                }
                Exit::Switch { value, cases, edges } => {
                    let bits = number(cells[*value])?;
                    self.spend(cases.len() as u64 / 16)?;
                    &edges[cases.iter().position(|&case| case == bits).unwrap_or(cases.len())]
                }
                Exit::Unreachable => return Err(Stop::Fault("cpu exception".into())),
                Exit::Return(value) => {
                    (first_slot..)
                        .take(function.slots.len())
                        .for_each(|slot| drop(self.objects.remove(&slot)));
                    self.trace.pop();
                    return Ok(value.map_or(Cell::default(), |value| cells[value]));
                }
            };
            incoming.clear();
            incoming.extend(edge.arguments.iter().map(|&argument| cells[argument]));
            block = &function.blocks[edge.block];
        }
    }

    fn step(
        &mut self,
        function: &Function,
        value: Value,
        cells: &[Cell],
        first_slot: u32,
    ) -> Result<Cell, Stop> {
        let instruction = &function.instructions[value];
        let cell = |value: Value| cells[value.index()];
        let ty = instruction.ty.unwrap_or(Scalar::I8);
        let done = |()| Cell::default();
        Ok(match instruction.op {
            Op::Lanes(..) => unreachable!("the evaluator sees no optimised code"),
            Op::Parameter => cell(value),
            Op::Constant(bits) => bits.get().into(),
            Op::SlotAddress(slot) => Cell { bits: 0, object: Some(first_slot + slot.0) },
            Op::SymbolAddress(symbol) => Cell { bits: 0, object: Some(self.symbol(symbol)) },
            Op::Unary(op, a) => {
                let a = number(cell(a))?;
                arith::unary(op, ty, a).unwrap_or_else(|| self.nan(ty, &[a])).into()
            }
            Op::Binary(op, a, b) => self.binary(op, ty, cell(a), cell(b))?,
            Op::Compare(op, a, b) => Cell::from(match op {
                _ if self.may_be_null(cell(a)) || self.may_be_null(cell(b)) => {
                    return not_constant(WEAK_ADDRESS);
                }
                _ if cell(a).object == cell(b).object => {
                    arith::compare(op, function.type_of(a), cell(a).bits, cell(b).bits)
                }
                Comparison::Equal | Comparison::NotEqual => op == Comparison::NotEqual,
                _ => return not_constant("it orders the addresses of different objects"),
            } as u128),
            Op::Convert(op, a) => {
                arith::convert(op, function.type_of(a), ty, number(cell(a))?).into()
            }
            Op::Select(condition, yes, no) => {
                cell(if cell(condition).is_nonzero() { yes } else { no })
            }
            Op::Load { access: Access::Volatile, .. }
            | Op::Store { access: Access::Volatile, .. } => {
                return not_constant("it makes a volatile access");
            }
            Op::Atomic(..) => return not_constant("it makes an atomic access"),
            Op::Load { address, offset, .. } => self.load(cell(address).plus(offset as i64), ty)?,
            Op::Store { address, offset, value, .. } => {
                let (size, stored) = (function.type_of(value).bytes(), cell(value));
                let (bytes, target) =
                    (stored.bits.to_le_bytes(), stored.object.map(|object| (0, object)));
                self.write(
                    cell(address).plus(offset as i64),
                    size,
                    &bytes[..size as usize],
                    target.as_slice(),
                )
                .map(done)?
            }
            Op::Copy { to, from, size } => self.copy(cell(to), cell(from), size).map(done)?,
            Op::Zero { to, size } => self.write(cell(to), size, &[], &[]).map(done)?,
            Op::Check(ref check) if cell(check.holds).is_nonzero() => Cell::default(),
            Op::Check(ref check) => self.call(
                check.handler.symbol(),
                &check.details.iter().map(|&it| cell(it)).collect::<Vec<_>>(),
            )?,
            Op::Call(ref call) => {
                let symbol = match call.callee {
                    Callee::Direct(symbol) => Some(symbol),
                    Callee::Indirect(code) => {
                        cell(code).object.and_then(|id| self.objects.get(&id)?.symbol)
                    }
                };
                let Some(symbol) = symbol else {
                    return not_constant("it calls something that is not a function");
                };
                self.call(symbol, &call.arguments.iter().map(|&it| cell(it)).collect::<Vec<_>>())?
            }
        })
    }

    fn binary(&self, op: BinaryOp, ty: Scalar, a: Cell, b: Cell) -> Result<Cell, Stop> {
        let object = match (op, a.object, b.object) {
            (BinaryOp::Add, object, None)
            | (BinaryOp::Add, None, object)
            | (BinaryOp::Subtract, object, None) => object,
            (BinaryOp::Subtract, from, to) if from == to => None,
            _ => number(a).and(number(b)).map(|_| None)?,
        };
        // The IR never divides an integer by zero, so only a NaN is left to decide.
        let bits = arith::binary(op, ty, a.bits, b.bits)
            .unwrap_or_else(|| self.nan(ty, &[a.bits, b.bits]));
        Ok(Cell { bits, object })
    }

    /// The NaN that the target makes from these operands.
    fn nan(&self, ty: Scalar, operands: &[u128]) -> u128 {
        let quiet = arith::float_bits(ty, f64::NAN) & ty.mask() >> 1;
        let sign = (self.host.makes_negative_nan() as u128) << (ty.bits() - 1);
        operands.iter().copied().find(|&bits| arith::is_nan(ty, bits)).unwrap_or(sign) | quiet
    }

    fn call(&mut self, symbol: Symbol, arguments: &[Cell]) -> Result<Cell, Stop> {
        let Some(call) = RuntimeCall::named(symbol) else {
            let function = self.host.function(symbol).map_err(Stop::NotConstant)?;
            return self.run(&function, arguments);
        };
        let mut quoted = |kind: &str, text| {
            let bytes: Vec<u8> =
                self.text(text, u128::MAX, 1)?.into_iter().map(|unit| unit as u8).collect();
            Ok(format!("{kind}: {}", String::from_utf8_lossy(&bytes)))
        };
        Err(Stop::Fault(match (call, arguments) {
            (RuntimeCall::FaultAssert | RuntimeCall::FaultCompare, &[text, ..]) => {
                quoted("assertion failed", text)?
            }
            (RuntimeCall::FaultContract, &[text]) => quoted("contract violated", text)?,
            (RuntimeCall::TextLength, &[text, limit, unit]) => {
                return Ok((self.text(text, limit.bits, unit.bits)?.len() as u128).into());
            }
            (RuntimeCall::FaultIndex | RuntimeCall::FaultIndexUnsigned, &[index, length]) => {
                format!("index out of bounds: index {}, length {}", index.bits as i64, length.bits)
            }
            (RuntimeCall::FaultSlice, _) => "index out of bounds".into(),
            (RuntimeCall::FaultDivide, _) => "division by zero".into(),
            (RuntimeCall::FaultNull, _) => "null pointer dereference".into(),
            (RuntimeCall::FaultBegin, &[kind]) => {
                if kind.bits == 0 { "panic" } else { "uncaught error" }.into()
            }
            (RuntimeCall::FaultMisaligned, _) => return not_constant("it makes an atomic access"),
            _ if call.has(Fact::Prints) => return not_constant("it prints"),
            _ => return not_constant("it needs the heap or the machine"),
        }))
    }
}

impl Object {
    /// As much of the range as `bytes` covers.
    fn stored(&self, offset: u64, size: u64) -> &[u8] {
        let end = self.bytes.len();
        &self.bytes[(offset as usize).min(end)..((offset + size) as usize).min(end)]
    }
}
