//! Finding places in memory, with their null and bounds checks, and reading and writing scalars there.

use super::address::{Address, Base, aligned_past};
use super::function::Binding;
use super::function::Lowerer;
use crate::frontend::merc::tree::{ExprId, ExprKind, Thing};
use crate::frontend::merc::types::BitField;
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::RuntimeCall;
use crate::ir::{BinaryOp, Comparison};
use crate::ir::{Scalar, Value};
use crate::runtime_abi::NULL_GUARD_SIZE;

#[derive(Clone, Copy)]
pub enum Place {
    Memory(Address),
    Bits(Address, BitField),
    Character(Character),
}

/// The string may move before the access, so its characters are found only then.
#[derive(Clone, Copy)]
pub struct Character {
    string: Address,
    index: Index,
    past_end: bool,
}

#[derive(Clone, Copy)]
struct Index {
    value: Value,
    signed: bool,
}

impl Lowerer<'_> {
    pub fn place(&mut self, expr: ExprId) -> Place {
        let mut place = self.unnamed_place(expr);
        if let Place::Memory(address) | Place::Bits(address, _) = &mut place {
            address.named_by = Some(self.expr(expr).span);
            if self.types.is_volatile_within(self.ty(expr)) {
                address.align = self.promised_alignment(expr);
            }
        }
        place
    }

    /// Of a place, or of the record that holds a bit-field. A packed struct lowers it for all within.
    fn promised_alignment(&self, place: ExprId) -> u64 {
        let is_array = |it| matches!(self.types.kind(self.ty(it)), Kind::Array(..));
        let of_element = |array| aligned_past(self.promised_alignment(array), self.stride(array));
        match self.expr(place).kind {
            ExprKind::BitField { object, .. } | ExprKind::Bound { original: object, .. } => {
                self.promised_alignment(object)
            }
            ExprKind::Field { object, offset, .. } => {
                aligned_past(self.promised_alignment(object), offset)
            }
            ExprKind::Element { sequence, .. } if is_array(sequence) => of_element(sequence),
            ExprKind::Conditional { yes, no, .. } => {
                self.promised_alignment(yes).min(self.promised_alignment(no))
            }
            // An element of an array with no length.
            ExprKind::Pointee(pointer)
                if let ExprKind::Offset(first, _) = self.expr(pointer).kind
                    && let ExprKind::Address(array) = self.expr(first).kind
                    && is_array(array) =>
            {
                of_element(array)
            }
            _ => self.types.align(self.ty(place)),
        }
    }

    fn unnamed_place(&mut self, expr: ExprId) -> Place {
        Place::Memory(match self.expr(expr).kind {
            ExprKind::Local(local) => self.local(local),
            ExprKind::Global(id) if self.program.is_weak(Thing::Global(id)) => {
                let pointer = self.address_of_thing(Thing::Global(id));
                Address { unchecked: Some((pointer, 0)), ..Address::at(pointer) }
            }
            ExprKind::Global(id) => Address::symbol(self.symbol(Thing::Global(id))),
            ExprKind::Function(id) => Address::symbol(self.symbol(Thing::Function(id))),
            ExprKind::Text(id) => Address::symbol(self.symbol(Thing::Text(id))),
            ExprKind::Pointee(pointer) => self.pointee(pointer),
            ExprKind::Referent(address) => Address::at(self.scalar(address)),
            ExprKind::Field { object, offset, .. } => self.address(object).plus(offset),
            ExprKind::BitField { object, bits, .. } => {
                return Place::Bits(self.address(object), bits);
            }
            ExprKind::Element { sequence, index, past_end } => {
                return self.element(expr, sequence, index, past_end);
            }
            ExprKind::Bound { binding, is_place: true, .. } => match self.bindings[binding.index()]
            {
                Some(Binding::Place(place)) => return place,
                _ => unreachable!("a binding comes before its uses"),
            },
            ExprKind::Temporary(value) => self.temporary(value),
            _ => self.temporary(expr),
        })
    }

    /// Of a place that is not a bit-field, or of a temporary that holds a value.
    pub fn address(&mut self, expr: ExprId) -> Address {
        match self.place(expr) {
            Place::Memory(address) | Place::Bits(address, _) => address,
            Place::Character(character) => self.character(character, self.ty(expr)),
        }
    }

    fn pointee(&mut self, pointer: ExprId) -> Address {
        match self.expr(pointer).kind {
            ExprKind::Address(place) => self.address(place),
            ExprKind::Offset(first, second) => {
                let (base, address) = self.offset(first, second);
                let count = self
                    .program
                    .constant(second)
                    .map(|count| count.saturating_mul(self.stride(first) as u128));
                let reach = count
                    .map_or(NULL_GUARD_SIZE, |bytes| bytes.min(NULL_GUARD_SIZE as u128) as u64);
                let is_variable = |place| {
                    matches!(
                        self.expr(place).kind,
                        ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Text(_)
                    )
                };
                let is_never_null = |at| matches!(self.expr(at).kind, ExprKind::Address(place) if is_variable(place));
                Address {
                    unchecked: (!is_never_null(first)).then_some((base, reach)),
                    ..Address::at(address)
                }
            }
            _ => {
                let pointer = self.scalar(pointer);
                Address { unchecked: Some((pointer, 0)), ..Address::at(pointer) }
            }
        }
    }

    pub fn stride(&self, sequence: ExprId) -> u64 {
        self.types.element(self.ty(sequence)).map_or(0, |element| self.types.size(element))
    }

    /// Adds a pointer and a count, in either order. Gives the pointer too.
    pub fn offset(&mut self, first: ExprId, second: ExprId) -> (Value, Value) {
        let (a, b) = (self.scalar(first), self.scalar(second));
        let (pointer, count, stride) = if self.types.is_address(self.ty(first)) {
            (a, b, self.stride(first))
        } else {
            (b, a, self.stride(second))
        };
        (pointer, self.out.advance(pointer, count, stride))
    }

    /// An integer as 64 bits. A wider one that does not fit becomes one that no check passes.
    fn index(&mut self, expr: ExprId) -> Index {
        let (whole, signed) = (self.scalar(expr), self.types.is_signed(self.ty(expr)));
        let mut value = self.out.b.resize(whole, signed, Scalar::I64);
        if self.out.b.type_of(whole) == Scalar::I128 {
            let back = self.out.b.resize(value, signed, Scalar::I128);
            let (fits, most) = (
                self.out.b.compare(Comparison::Equal, back, whole),
                self.out.b.word(i64::MAX as u64),
            );
            value = self.out.b.select(fits, value, most);
        }
        Index { value, signed }
    }

    pub fn bound(&mut self, expr: ExprId) -> Value {
        self.index(expr).value
    }

    fn check_index(&mut self, Index { value, signed }: Index, length: Value, past_end: bool) {
        let holds = self.out.b.compare(
            if past_end { Comparison::UnsignedLessEqual } else { Comparison::UnsignedLess },
            value,
            length,
        );
        self.out.b.check(
            holds,
            if signed { RuntimeCall::FaultIndex } else { RuntimeCall::FaultIndexUnsigned },
            &[value, length],
        );
    }

    fn element(
        &mut self,
        element: ExprId,
        sequence: ExprId,
        index: ExprId,
        past_end: bool,
    ) -> Place {
        let (whole, stride, ty) =
            (self.address(sequence), self.stride(sequence), self.ty(sequence));
        let (start, length) = match self.types.kind(ty) {
            Kind::String { .. } => {
                return Place::Character(Character {
                    string: whole,
                    index: self.index(index),
                    past_end,
                });
            }
            Kind::Array(_, length) => (whole, self.out.b.word(length.unwrap_or(0))),
            _ => {
                self.at(element);
                let (start, length) = self.out.halves(whole, Scalar::I64, ty);
                (Address::at(start), length)
            }
        };
        let index = self.index(index);
        self.at(element);
        self.check_index(index, length, past_end);
        if let Some(known) = self
            .out
            .b
            .known(index.value)
            .filter(|&known| known.saturating_mul(stride as u128) < 1 << 30)
        {
            return Place::Memory(start.plus(known as u64 * stride));
        }
        let base = self.out.base_value(start);
        let unchecked =
            start.unchecked.map(|(pointer, reach)| (pointer, reach + self.types.size(ty)));
        Place::Memory(Address {
            base: Base::Value(self.out.advance(base, index.value, stride)),
            offset: start.offset,
            unchecked,
            ..start
        })
    }

    pub fn character(
        &mut self,
        Character { string, index, past_end }: Character,
        ty: Type,
    ) -> Address {
        let (data, length) = self.string_at(string);
        self.check_index(index, length, past_end);
        Address::at(self.out.advance(data, index.value, self.types.size(ty)))
    }

    /// For a character that a callee could store to. It may have shortened the string, too.
    pub fn check_not_nul(&mut self, Character { string, index, .. }: Character, ty: Type) {
        let (data, length) = self.string_at(string);
        let is_gone = self.out.b.compare(Comparison::UnsignedLessEqual, length, index.value);
        let index = self.out.b.select(is_gone, length, index.value);
        let address = Address::at(self.out.advance(data, index, self.types.size(ty)));
        let unit = self.out.load(address, self.out.scalar_type(ty), Type::VOID);
        let is_set = self.out.b.compare_with(Comparison::NotEqual, unit, 0);
        let holds = self.out.b.binary(BinaryOp::Or, is_gone, is_set);
        self.out.b.check(holds, RuntimeCall::FaultNul, &[]);
    }

    /// The value of `&place`. Null passes through, as C's `offsetof` idiom needs, unless it would land in mapped memory.
    pub fn pointer_to(&mut self, place: ExprId) -> Value {
        let address = self.address(place);
        let is_arithmetic = matches!(self.expr(place).kind, ExprKind::Pointee(_));
        let is_harmless = is_arithmetic
            || address.is_guarded(1)
            || address.unchecked.is_some_and(|(pointer, _)| self.out.b.known(pointer).is_some());
        self.out.checked_pointer(if is_harmless {
            Address { unchecked: None, ..address }
        } else {
            address
        })
    }

    pub fn read(&mut self, place: Place, ty: Type) -> Value {
        let scalar = self.out.scalar_type(ty);
        let address = match place {
            Place::Memory(address) => address,
            Place::Character(character) => self.character(character, ty),
            Place::Bits(record, bits) => return self.out.read_bits(record, bits, ty),
        };
        let stored = self.out.load(address, scalar, ty);
        self.out.swapped_if(ty.is_big_endian(), stored)
    }

    /// Gives what the place then holds.
    pub fn write(&mut self, place: Place, value: Value, ty: Type) -> Value {
        match place {
            Place::Memory(address) => {
                let stored = self.out.swapped_if(ty.is_big_endian(), value);
                self.out.store(address, stored, ty)
            }
            Place::Character(character) => {
                let address = self.character(character, ty);
                self.out.b.check(value, RuntimeCall::FaultNul, &[]);
                self.out.store(address, value, ty);
            }
            Place::Bits(record, bits) => return self.out.write_bits(record, bits, value, ty),
        }
        value
    }
}
