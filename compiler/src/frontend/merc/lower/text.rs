//! Strings, other text, and formatted output.

use super::abi;
use super::address::Address;
use super::function::Lowerer;
use crate::frontend::merc::tree::{
    Expr, ExprId, ExprKind, Format, FunctionId, Piece, Show, Sink, TextId, Thing,
};
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::{self, Access, Scalar, Value};
use crate::ir::{BinaryOp, RuntimeCall};
use crate::runtime_abi::{CONSOLE_SINK, MessageFault, STRING_LENGTH_OFFSET};
use std::sync::Arc;

/// An operand that has been evaluated. Text is measured only once all its fellow operands have been too.
#[derive(Clone, Copy)]
enum Operand {
    Scalar(Value),
    String(Address),
    /// Ends at its first NUL, if it has one within the limit.
    Terminated {
        start: Value,
        limit: Value,
    },
    Counted {
        start: Value,
        length: Value,
    },
}

impl Lowerer<'_> {
    /// The characters and length of the string at `string`. Those of an empty one are never null.
    pub fn string_at(&mut self, string: Address) -> (Value, Value) {
        let pointer = self.out.load(string, Scalar::ADDRESS, Type::VOID);
        let empty = self.address_of_thing(Thing::Text(TextId::EMPTY_STRING));
        let empty = self.out.b.binary_with(BinaryOp::Add, empty, STRING_LENGTH_OFFSET as u128);
        let data = self.out.b.select(pointer, pointer, empty);
        (data, self.out.b.load(Scalar::I64, data, -(STRING_LENGTH_OFFSET as i32), Access::Valid))
    }

    fn unit(&mut self, ty: Type) -> Value {
        self.out.b.word(self.types.element(ty).map_or(1, |unit| self.types.size(unit)))
    }

    pub fn copy_string(&mut self, string: Address, ty: Type) -> Value {
        let null = self.out.b.word(0);
        self.extend(null, Operand::String(string), ty)
    }

    fn operands(&mut self, list: &[ExprId]) -> Vec<Operand> {
        list.iter().map(|&expr| self.operand(expr)).collect()
    }

    fn operand(&mut self, expr: ExprId) -> Operand {
        let Expr { ref kind, ty, .. } = *self.expr(expr);
        match (kind, self.types.kind(ty)) {
            (&ExprKind::Text(id), _) => {
                let units = self.program.texts[id].bytes.chunks(self.stride(expr) as usize);
                let length = units.take_while(|unit| unit.iter().any(|&byte| byte != 0)).count();
                Operand::Counted {
                    start: self.address_of_thing(Thing::Text(id)),
                    length: self.out.b.word(length as u64),
                }
            }
            (_, Kind::String { .. }) => {
                let string = self.address(expr);
                Operand::String(self.out.checked(string))
            }
            (_, Kind::Array(_, length)) => {
                let array = self.address(expr);
                Operand::Terminated {
                    start: self.out.checked_pointer(array),
                    limit: self.out.b.word(length.unwrap_or(0)),
                }
            }
            (_, Kind::Slice(_)) => {
                let slice = self.borrow(expr);
                let (start, limit) = self.out.halves(slice, Scalar::I64, Type::VOID);
                Operand::Terminated { start, limit }
            }
            _ => Operand::Scalar(self.scalar(expr)),
        }
    }

    /// The characters and length of text whose type has the same width as `ty`.
    fn measure(&mut self, text: Operand, ty: Type) -> (Value, Value) {
        let (start, limit) = match text {
            Operand::String(string) => return self.string_at(string),
            Operand::Counted { start, length } => return (start, length),
            Operand::Terminated { start, limit } => (start, limit),
            Operand::Scalar(pointer) => {
                self.out.check_not_null(pointer);
                (pointer, self.out.b.word(u64::MAX))
            }
        };
        let unit = self.unit(ty);
        (start, self.out.b.runtime(RuntimeCall::TextLength, &[start, limit, unit]))
    }

    fn character_in(&self, operand: Operand) -> Option<Value> {
        if let Operand::Scalar(value) = operand {
            Some(value).filter(|&value| self.out.b.type_of(value) != Scalar::ADDRESS)
        } else {
            None
        }
    }

    /// Consumes `string`, and gives it with `tail` added.
    fn extend(&mut self, string: Value, tail: Operand, ty: Type) -> Value {
        let unit = self.unit(ty);
        if let Some(character) = self.character_in(tail) {
            let character = self.out.b.resize(character, false, Scalar::I64);
            return self.out.b.runtime(RuntimeCall::StringPush, &[string, character, unit]);
        }
        let (start, length) = self.measure(tail, ty);
        self.out.b.runtime(RuntimeCall::StringAppend, &[string, start, length, unit])
    }

    pub fn append(&mut self, expr: ExprId, target: ExprId, tail: ExprId) -> Address {
        let (place, tail) = (self.address(target), self.operand(tail));
        self.at(expr);
        let string = self.out.load(place, Scalar::ADDRESS, Type::VOID);
        let string = self.extend(string, tail, self.ty(expr));
        self.out.store(place, string, Type::VOID);
        place
    }

    /// The expressions that work on text and give a scalar.
    pub fn text_scalar(&mut self, expr: ExprId) -> Value {
        let Expr { ref kind, ty, .. } = *self.expr(expr);
        let mut list = Vec::new();
        match *kind {
            ExprKind::Format(ref format) => return self.format(expr, format),
            _ => kind.for_each_operand(|operand| list.push(operand)),
        }
        let (operands, text_type) = (self.operands(&list), self.ty(list[0]));
        self.at(expr);
        if let ExprKind::Concat(_) = kind {
            let (start, rest) = match operands[..] {
                [a, b, ref rest @ ..]
                    if self.character_in(a).or(self.character_in(b)).is_none() =>
                {
                    let ((a, a_length), (b, b_length), unit) =
                        (self.measure(a, ty), self.measure(b, ty), self.unit(ty));
                    (
                        self.out
                            .b
                            .runtime(RuntimeCall::StringConcat, &[a, a_length, b, b_length, unit]),
                        rest,
                    )
                }
                ref all => (self.out.b.word(0), all),
            };
            return rest.iter().fold(start, |string, &tail| self.extend(string, tail, ty));
        }
        let ((start, length), unit) = (self.measure(operands[0], text_type), self.unit(text_type));
        match *kind {
            ExprKind::StringData(_) => start,
            ExprKind::TextLength(_) => length,
            ExprKind::Recase { upper, .. } => {
                let upper = self.out.b.word(upper as u64);
                self.out.b.runtime(RuntimeCall::StringRecase, &[start, length, unit, upper])
            }
            ExprKind::TextOrder(..) => {
                let (other, other_length) = self.measure(operands[1], text_type);
                self.out
                    .b
                    .runtime(RuntimeCall::TextCompare, &[start, length, other, other_length, unit])
            }
            _ => unreachable!("every other scalar is lowered elsewhere"),
        }
    }

    pub fn begin_fault(&mut self, kind: MessageFault) -> Value {
        let kind = self.out.b.constant(Scalar::I32, kind as u128);
        self.out.b.runtime(RuntimeCall::FaultBegin, &[kind])
    }

    pub fn end_fault(&mut self) -> Value {
        let nothing = self.out.b.runtime(RuntimeCall::FaultEnd, &[]);
        self.out.b.exit(ir::Exit::Unreachable);
        nothing
    }

    /// The value is the new string, for that sink.
    pub fn format(&mut self, expr: ExprId, format: &Format) -> Value {
        let operands = self.operands(&format.arguments);
        self.at(expr);
        let sink = match format.sink {
            Sink::Console => self.out.b.word(CONSOLE_SINK as u64),
            Sink::Panic => self.begin_fault(MessageFault::Panic),
            Sink::UncaughtError => self.begin_fault(MessageFault::UncaughtError),
            Sink::LastArgument => match operands[..] {
                [.., Operand::Scalar(sink)] => sink,
                _ => unreachable!("a sink is a word"),
            },
            Sink::String => {
                let string = self.out.scratch(Type::STRING);
                self.out.zero(string, Scalar::ADDRESS.bytes());
                self.out.checked_pointer(string)
            }
        };
        for &piece in &format.pieces {
            match piece {
                Piece::Argument { index, spec, show } => {
                    self.put(sink, operands[index], self.ty(format.arguments[index]), show, spec)
                }
                Piece::Literal(id) => {
                    let (start, length) = (
                        self.address_of_thing(Thing::Text(id)),
                        self.out.b.word(self.program.texts[id].bytes.len() as u64),
                    );
                    self.put(sink, Operand::Counted { start, length }, Type::STRING, Show::Text, 0);
                }
            }
        }
        match format.sink {
            Sink::Console => self.out.b.runtime(RuntimeCall::PutEnd, &[]),
            Sink::String => self.out.load(Address::at(sink), Scalar::ADDRESS, Type::VOID),
            Sink::Panic | Sink::UncaughtError => self.end_fault(),
            Sink::LastArgument => sink,
        }
    }

    fn put(&mut self, sink: Value, operand: Operand, ty: Type, show: Show, spec: u64) {
        let (call, values) = match (show, operand) {
            (Show::Named(namer), Operand::Scalar(value)) => {
                return self.put_named(sink, value, ty, namer, spec);
            }
            (Show::Parts(printer), Operand::Scalar(address)) => {
                let signature =
                    ir::Signature { parameters: vec![ir::Passing::WORD; 3], ..Default::default() };
                let (printer, depth) = (self.symbol(Thing::Function(printer)), self.out.b.word(0));
                self.out.b.call(
                    ir::Callee::Direct(printer),
                    Arc::new(signature),
                    &[sink, address, depth],
                );
                return;
            }
            (Show::Message, Operand::Scalar(address)) => (RuntimeCall::PutMessage, vec![address]),
            (Show::Flags(names), Operand::Scalar(value)) => {
                let table = self.address_of_thing(Thing::Text(names));
                let size = self.out.b.word(self.program.texts[names].bytes.len() as u64);
                let high = if self.out.b.type_of(value) == Scalar::I128 {
                    self.high_word(value)
                } else {
                    self.out.b.word(0)
                };
                (RuntimeCall::PutFlags, vec![table, size, self.low_word(value, false), high])
            }
            (Show::Number | Show::Bits | Show::Byte | Show::CodePoint, Operand::Scalar(value)) => {
                self.number_call(value, ty, show)
            }
            _ => {
                let (start, length) = self.measure(operand, ty);
                (
                    if self.types.text_width(ty) == Some(true) {
                        RuntimeCall::PutWideText
                    } else {
                        RuntimeCall::PutText
                    },
                    vec![start, length],
                )
            }
        };
        let spec = self.out.b.word(spec);
        self.out.b.runtime(call, &[&[sink], &values[..], &[spec]].concat());
    }

    /// The low 64 bits of a scalar, or a float's own.
    pub fn low_word(&mut self, mut value: Value, signed: bool) -> Value {
        let scalar = self.out.b.type_of(value);
        if let Some(bits) = Scalar::integer(scalar.bytes()).filter(|_| scalar.is_float()) {
            value = self.out.b.convert(ir::Conversion::Reinterpret, value, bits);
        }
        self.out.b.resize(value, signed && !scalar.is_float(), Scalar::I64)
    }

    fn high_word(&mut self, value: Value) -> Value {
        let high = self.out.b.binary_with(BinaryOp::UnsignedShiftRight, value, 64);
        self.out.b.resize(high, false, Scalar::I64)
    }

    fn number_call(&mut self, value: Value, ty: Type, show: Show) -> (RuntimeCall, Vec<Value>) {
        let (scalar, signed) =
            (self.out.b.type_of(value), self.types.is_signed(ty) && matches!(show, Show::Number));
        let low = self.low_word(value, signed);
        let call = match (show, scalar) {
            (Show::Byte, _) => RuntimeCall::PutChar,
            (Show::CodePoint, _) => RuntimeCall::PutCodePoint,
            (_, Scalar::F32) => RuntimeCall::PutF32,
            (_, Scalar::F64) => RuntimeCall::PutF64,
            (_, Scalar::I128) => {
                return (
                    if signed { RuntimeCall::PutI128 } else { RuntimeCall::PutU128 },
                    vec![low, self.high_word(value)],
                );
            }
            _ if signed => RuntimeCall::PutSigned,
            _ => RuntimeCall::PutUnsigned,
        };
        (call, vec![low])
    }

    fn put_named(&mut self, sink: Value, value: Value, ty: Type, namer: FunctionId, spec: u64) {
        let signature = ir::Signature {
            parameters: vec![abi::passing(self.types, ty)],
            result: Some(ir::Passing::WORD),
            ..Default::default()
        };
        let namer = ir::Callee::Direct(self.symbol(Thing::Function(namer)));
        let name = self.out.b.call(namer, Arc::new(signature), &[value]);
        let (named, unnamed, end) =
            (self.out.b.block(), self.out.b.cold_block(), self.out.b.block());
        let text = Operand::Terminated { start: name, limit: self.out.b.word(u64::MAX) };
        self.out.b.branch(name, named, unnamed);
        for (block, operand, show) in
            [(named, text, Show::Text), (unnamed, Operand::Scalar(value), Show::Number)]
        {
            self.out.b.join(block);
            self.put(sink, operand, ty, show, spec);
            self.out.b.jump(end, &[]);
        }
        self.out.b.join(end);
    }
}
