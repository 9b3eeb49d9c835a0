//! Values that live in memory: structs, arrays, slices and `complex`.

use super::address::Address;
use super::expressions;
use super::function::Lowerer;
use super::places::Place;
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, Part, Program, Thing};
use crate::frontend::merc::types::SECOND_HALF;
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::RuntimeCall;
use crate::ir::{self, Scalar, Value};
use crate::ir::{BinaryOp, Comparison};

/// An initialiser with more constant parts than this is copied from read-only data.
const MOST_STORED_PARTS: usize = 16;

/// The bytes of a value that is made of nothing but constants and literal text.
pub fn literal_contents(program: &Program, value: ExprId) -> Option<ir::Contents> {
    let whole = [Part { offset: 0, bits: None, value }];
    let parts = if let ExprKind::Aggregate(parts) = &program.exprs[value].kind {
        parts
    } else {
        &whole[..]
    };
    let mut bytes = Vec::new();
    for &Part { offset, bits, value } in parts {
        let (size, number) = (
            program.types.size(program.exprs[value].ty) as usize,
            program.constant(value).map(u128::to_le_bytes),
        );
        let part = match (&number, &program.exprs[value].kind) {
            _ if bits.is_some() => return None,
            (Some(number), _) => &number[..size],
            (_, &ExprKind::Read(place)) if let ExprKind::Text(text) = program.exprs[place].kind => {
                &program.texts[text].bytes[..size]
            }
            _ => return None,
        };
        let start = offset as usize;
        if start < bytes.len() || part.iter().any(|&byte| byte != 0) {
            bytes.resize(bytes.len().max(start + size), 0);
            bytes[start..start + size].copy_from_slice(part);
        }
    }
    Some(ir::Contents { bytes, relocations: Vec::new() })
}

impl Lowerer<'_> {
    /// Puts `value` in memory of its own. Whoever asks takes on what it owns.
    pub fn temporary(&mut self, value: ExprId) -> Address {
        let home = self.out.scratch(self.ty(value));
        self.emit_into(value, home);
        home
    }

    /// Where a value can be read until the next effect. Whoever asks takes on what it owns.
    pub fn borrow(&mut self, value: ExprId) -> Address {
        match self.expr(value).kind {
            ExprKind::Take(place) => self.address(place),
            ExprKind::Read(place)
                if !self.types.is_volatile_within(self.ty(place))
                    && !self.types.owns(self.ty(place)) =>
            {
                let address = self.address(place);
                self.at(value);
                self.out.checked(address)
            }
            _ => self.temporary(value),
        }
    }

    /// Puts `value` in `to`, a slot or a result that holds nothing yet and that nothing else can reach.
    pub fn emit_into(&mut self, value: ExprId, to: Address) {
        let Expr { ref kind, ty, .. } = *self.expr(value);
        if self.types.number(ty).is_some() {
            let scalar = self.scalar(value);
            return self.out.store(to, scalar, Type::VOID);
        }
        let (from, is_volatile) = match *kind {
            ExprKind::Read(place) => {
                (self.address(place), self.types.is_volatile_within(self.ty(place)))
            }
            ExprKind::Assign(..) | ExprKind::Update { .. } => (self.assign_in_memory(value), false),
            ExprKind::Aggregate(ref parts) => return self.aggregate(value, parts, to),
            ExprKind::Call(..) => {
                self.call(value, Some(to));
                return;
            }
            ExprKind::Take(place) | ExprKind::Move(place) => {
                let from = self.address(place);
                self.at(value);
                if let ExprKind::Move(_) = kind {
                    self.check_movable(from, ty);
                }
                self.out.copy_bytes(to, from, self.types.size(ty));
                if let ExprKind::Move(_) = kind {
                    self.out.zero(from, self.types.size(ty));
                }
                return;
            }
            ExprKind::Sequence(first, second) => {
                self.effect(first);
                return self.emit_into(second, to);
            }

            ExprKind::Constant(_) => return self.out.zero(to, self.types.size(ty)),
            _ => {
                let (first, second) = if let ExprKind::Slice { sequence, start, end } = *kind {
                    self.slice(value, sequence, start, end)
                } else {
                    self.complex(value)
                };
                self.out.store(to, first, Type::VOID);
                return self.out.store(to.plus(SECOND_HALF), second, Type::VOID);
            }
        };
        self.at(value);
        self.out.copy_object(to, from, ty, [false, is_volatile]);
        self.duplicate(to, ty);
    }

    fn aggregate(&mut self, value: ExprId, parts: &[Part], to: Address) {
        let size = self.types.size(self.ty(value));
        let given: u64 = parts
            .iter()
            .filter(|part| part.bits.is_none())
            .map(|part| self.types.size(self.ty(part.value)))
            .sum();
        if parts.len() > MOST_STORED_PARTS
            && given * 4 > size
            && self.debug.is_some()
            && literal_contents(self.program, value).is_some()
        {
            let data = Address::symbol(self.symbol(Thing::Literal(value)));
            return self.out.copy_bytes(to, data, size);
        }
        let covers_all = parts.iter().try_fold(0, |end, part| {
            (part.offset == end && part.bits.is_none())
                .then(|| end + self.types.size(self.ty(part.value)))
        });
        if covers_all != Some(size) {
            self.out.zero(to, size);
        }
        for &Part { offset, bits, value } in parts {
            match bits {
                None => self.emit_into(value, to.plus(offset)),
                Some(bits) => {
                    let scalar = self.scalar(value);
                    self.write(Place::Bits(to.plus(offset), bits), scalar, self.ty(value));
                }
            }
        }
    }

    /// An assignment of anything but a plain scalar. Gives where the new value can be read.
    pub fn assign_in_memory(&mut self, assignment: ExprId) -> Address {
        let (target, value) = match self.expr(assignment).kind {
            ExprKind::Append(target, tail) => return self.append(assignment, target, tail),
            ExprKind::Assign(target, value) | ExprKind::Update { place: target, value, .. } => {
                (target, value)
            }
            _ => unreachable!("only assignments come here"),
        };
        let (to, ty) = (self.address(target), self.ty(target));
        self.updates.push(expressions::Updated { place: Place::Memory(to), ty, old: None });
        let from = if self.types.owns(ty) {
            let fresh = self.out.scratch(ty);
            self.emit_into(value, fresh);
            fresh
        } else {
            self.borrow(value)
        };
        self.updates.pop();
        self.at(assignment);
        let to = self.out.checked(to);
        if self.types.is_owner(ty) {
            // The old value's destructor may look at this very place, and must find it whole.
            let (old, size) = (self.out.scratch(ty), self.types.size(ty));
            self.check_movable(to, ty);
            self.out.copy_bytes(old, to, size);
            self.out.copy_bytes(to, from, size);
            self.drop_now(old, ty);
            return to;
        }
        self.drop_now(to, ty);
        match self.types.number(ty) {
            Some(number) => {
                let string = self.out.load(from, number.ty, Type::VOID);
                self.out.store(to, string, ty);
            }
            None => self.out.copy_object(to, from, ty, [self.types.is_volatile_within(ty), false]),
        }
        if self.types.is_volatile_within(ty) { from } else { to }
    }

    /// A slice's pointer and length.
    fn slice(
        &mut self,
        slice: ExprId,
        sequence: ExprId,
        start: Option<ExprId>,
        end: Option<ExprId>,
    ) -> (Value, Value) {
        let (ty, stride) = (self.ty(sequence), self.stride(sequence));
        let bounds =
            |this: &mut Self| [start, end].map(|bound| bound.map(|bound| this.bound(bound)));
        let ((data, length), [start, end]) = match self.types.kind(ty) {
            Kind::Pointer(_) => ((self.scalar(sequence), self.out.b.word(u64::MAX)), bounds(self)),
            Kind::Array(_, length) => {
                let array = self.address(sequence);
                (
                    (self.out.checked_pointer(array), self.out.b.word(length.unwrap_or(0))),
                    bounds(self),
                )
            }
            // Computing a bound may move the characters.
            Kind::String { .. } => {
                let (string, bounds) = (self.address(sequence), bounds(self));
                self.at(slice);
                (self.string_at(string), bounds)
            }
            _ => {
                let slice = self.address(sequence);
                (self.out.halves(slice, Scalar::I64, ty), bounds(self))
            }
        };
        if start.is_none() && end.is_none() {
            return (data, length);
        }
        let (start, end) = (start.unwrap_or_else(|| self.out.b.word(0)), end.unwrap_or(length));
        self.at(slice);
        let is_pointer = self.types.is_address(ty);
        // A negative bound is a huge one here, so even a pointer's slice has a limit.
        let limit = if is_pointer { self.out.b.word(i64::MAX as u64 - 1) } else { length };
        for (low, high) in [(start, end), (end, limit)] {
            let holds = self.out.b.compare(Comparison::UnsignedLessEqual, low, high);
            self.out.b.check(holds, RuntimeCall::FaultSlice, &[start, end, length]);
        }
        let count = self.out.b.binary(BinaryOp::Subtract, end, start);
        if is_pointer {
            let (is_set, is_empty) = (
                self.out.b.compare_with(Comparison::NotEqual, data, 0),
                self.out.b.compare_with(Comparison::Equal, count, 0),
            );
            let holds = self.out.b.binary(BinaryOp::Or, is_set, is_empty);
            self.out.b.check(holds, RuntimeCall::FaultNull, &[]);
        }
        (self.out.advance(data, start, stride), count)
    }
}
