//! Finding places in memory, with their null and bounds checks, and reading and writing scalars there.

use super::function::Binding;
use super::function::Lowerer;
use crate::frontend::merc::tree::{ExprId, ExprKind, Thing};
use crate::frontend::merc::types::{BitField, SECOND_HALF};
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::RuntimeCall;
use crate::ir::UnaryOp;
use crate::ir::{Access, Scalar, SlotId, Symbol, Value};
use crate::ir::{BinaryOp, Comparison};
use crate::runtime_abi::NULL_GUARD_SIZE;

#[derive(Clone, Copy)]
enum Base {
    Slot(SlotId),
    Symbol(Symbol),
    Value(Value),
}

#[derive(Clone, Copy)]
pub struct Address {
    base: Base,
    offset: u64,
    /// The pointer that it comes from, if that may yet be null, and how far past that `base` can be.
    unchecked: Option<(Value, u64)>,
    /// The expression that names it, for `--trace-mmio`.
    named_by: Option<ExprId>,
    /// What the types promise that it is a multiple of. Only volatile accesses heed it.
    pub align: u64,
}

/// The greatest power of two, up to `align`, that divides `offset`.
pub fn aligned_past(align: u64, offset: u64) -> u64 {
    1 << (align | offset).trailing_zeros()
}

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

impl Address {
    fn new(base: Base) -> Address {
        Address { base, offset: 0, unchecked: None, named_by: None, align: Scalar::I128.bytes() }
    }

    pub fn slot(slot: SlotId) -> Address {
        Address::new(Base::Slot(slot))
    }

    pub fn symbol(symbol: Symbol) -> Address {
        Address::new(Base::Symbol(symbol))
    }

    pub fn at(value: Value) -> Address {
        Address::new(Base::Value(value))
    }

    pub fn plus(self, bytes: u64) -> Address {
        Address { offset: self.offset + bytes, align: aligned_past(self.align, bytes), ..self }
    }

    /// A part of the same object, at `value`, which lies some multiple of `stride` further on.
    pub fn strided(self, value: Value, stride: u64) -> Address {
        let align = aligned_past(self.align, stride);
        Address { named_by: self.named_by, align, ..Address::at(value) }
    }

    /// Whether, were its pointer null, an access of `size` bytes would lie in memory that is never mapped.
    fn is_guarded(self, size: u64) -> bool {
        self.unchecked.is_none_or(|(_, reach)| reach + self.offset + size <= NULL_GUARD_SIZE)
    }
}

impl Lowerer<'_> {
    pub fn place(&mut self, expr: ExprId) -> Place {
        let mut place = self.unnamed_place(expr);
        if let Place::Memory(address) | Place::Bits(address, _) = &mut place {
            address.named_by = Some(expr);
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
        (pointer, self.advance(pointer, count, stride))
    }

    pub fn advance(&mut self, pointer: Value, count: Value, stride: u64) -> Value {
        let bytes = self.b.binary_with(BinaryOp::Multiply, count, stride as u128);
        self.b.binary(BinaryOp::Add, pointer, bytes)
    }

    /// An integer as 64 bits. A wider one that does not fit becomes one that no check passes.
    fn index(&mut self, expr: ExprId) -> Index {
        let (whole, signed) = (self.scalar(expr), self.types.is_signed(self.ty(expr)));
        let mut value = self.b.resize(whole, signed, Scalar::I64);
        if self.b.type_of(whole) == Scalar::I128 {
            let back = self.b.resize(value, signed, Scalar::I128);
            let (fits, most) =
                (self.b.compare(Comparison::Equal, back, whole), self.b.word(i64::MAX as u64));
            value = self.b.select(fits, value, most);
        }
        Index { value, signed }
    }

    pub fn bound(&mut self, expr: ExprId) -> Value {
        self.index(expr).value
    }

    fn check_index(&mut self, Index { value, signed }: Index, length: Value, past_end: bool) {
        let holds = self.b.compare(
            if past_end { Comparison::UnsignedLessEqual } else { Comparison::UnsignedLess },
            value,
            length,
        );
        self.b.check(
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
            Kind::Array(_, length) => (whole, self.b.word(length.unwrap_or(0))),
            _ => {
                self.at(element);
                let (start, length) = self.halves(whole, Scalar::I64, ty);
                (Address::at(start), length)
            }
        };
        let index = self.index(index);
        self.at(element);
        self.check_index(index, length, past_end);
        if let Some(known) = self
            .b
            .known(index.value)
            .filter(|&known| known.saturating_mul(stride as u128) < 1 << 30)
        {
            return Place::Memory(start.plus(known as u64 * stride));
        }
        let base = self.base_value(start);
        let unchecked =
            start.unchecked.map(|(pointer, reach)| (pointer, reach + self.types.size(ty)));
        Place::Memory(Address {
            base: Base::Value(self.advance(base, index.value, stride)),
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
        Address::at(self.advance(data, index.value, self.types.size(ty)))
    }

    /// For a character that a callee could store to. It may have shortened the string, too.
    pub fn check_not_nul(&mut self, Character { string, index, .. }: Character, ty: Type) {
        let (data, length) = self.string_at(string);
        let is_gone = self.b.compare(Comparison::UnsignedLessEqual, length, index.value);
        let index = self.b.select(is_gone, length, index.value);
        let address = Address::at(self.advance(data, index, self.types.size(ty)));
        let unit = self.load(address, self.scalar_type(ty), Type::VOID);
        let is_set = self.b.compare_with(Comparison::NotEqual, unit, 0);
        let holds = self.b.binary(BinaryOp::Or, is_gone, is_set);
        self.b.check(holds, RuntimeCall::FaultNul, &[]);
    }

    /// Of a slice, a callable or a `complex`.
    pub fn halves(&mut self, address: Address, each: Scalar, ty: Type) -> (Value, Value) {
        (self.load(address, each, ty), self.load(address.plus(SECOND_HALF), each, ty))
    }

    fn base_value(&mut self, address: Address) -> Value {
        match address.base {
            Base::Slot(slot) => self.b.slot_address(slot),
            Base::Symbol(symbol) => self.b.symbol_address(symbol),
            Base::Value(value) => value,
        }
    }

    pub fn check_not_null(&mut self, pointer: Value) {
        let holds = self.b.compare_with(Comparison::NotEqual, pointer, 0);
        self.b.check(holds, RuntimeCall::FaultNull, &[]);
    }

    pub fn checked(&mut self, address: Address) -> Address {
        address.unchecked.inspect(|&(pointer, _)| self.check_not_null(pointer));
        Address { unchecked: None, ..address }
    }

    pub fn checked_pointer(&mut self, address: Address) -> Value {
        let address = self.checked(address);
        let base = self.base_value(address);
        self.b.binary_with(BinaryOp::Add, base, address.offset as u128)
    }

    /// The value of `&place`. Null passes through, as C's `offsetof` idiom needs, unless it would land in mapped memory.
    pub fn pointer_to(&mut self, place: ExprId) -> Value {
        let address = self.address(place);
        let is_arithmetic = matches!(self.expr(place).kind, ExprKind::Pointee(_));
        let is_harmless = is_arithmetic
            || address.is_guarded(1)
            || address.unchecked.is_some_and(|(pointer, _)| self.b.known(pointer).is_some());
        self.checked_pointer(if is_harmless {
            Address { unchecked: None, ..address }
        } else {
            address
        })
    }

    /// The operands of an access to a `ty`, of which only the qualifiers matter.
    fn access(&mut self, mut address: Address, size: u64, ty: Type) -> (Value, i32, Access) {
        if !address.is_guarded(size) {
            address = self.checked(address);
        }
        let access = match address.unchecked {
            _ if ty.is_volatile() => Access::Volatile,
            Some(_) => Access::MayFault,
            None => Access::Valid,
        };
        match i32::try_from(address.offset) {
            Ok(offset) => (self.base_value(address), offset, access),
            Err(_) => (self.checked_pointer(address), 0, access),
        }
    }

    pub fn load(&mut self, address: Address, scalar: Scalar, ty: Type) -> Value {
        if self.may_be_misaligned(address, scalar, ty) {
            return self.load_wherever(address, scalar, ty);
        }
        let (base, offset, access) = self.access(address, scalar.bytes(), ty);
        let value = self.b.load(scalar, base, offset, access);
        self.name_access(address, access);
        value
    }

    pub fn store(&mut self, address: Address, value: Value, ty: Type) {
        if self.may_be_misaligned(address, self.b.type_of(value), ty) {
            return self.store_wherever(address, value, ty);
        }
        let (base, offset, access) = self.access(address, self.b.type_of(value).bytes(), ty);
        self.b.store(base, offset, value, access);
        self.name_access(address, access);
    }

    /// For the load or store that was just made.
    fn name_access(&mut self, address: Address, access: Access) {
        if let (Access::Volatile, Some(expr)) = (access, address.named_by) {
            let (newest, span) =
                (Value::new(self.b.function.instructions.len() - 1), self.expr(expr).span);
            self.b.function.debug.volatile_places.push((newest, span));
        }
    }

    pub fn scalar_type(&self, ty: Type) -> Scalar {
        self.types.number(ty).expect("the checker gave a scalar").ty
    }

    pub fn read(&mut self, place: Place, ty: Type) -> Value {
        let scalar = self.scalar_type(ty);
        let address = match place {
            Place::Memory(address) => address,
            Place::Character(character) => self.character(character, ty),
            Place::Bits(record, bits) => {
                let mut all = None;
                for unit in units(bits, ty) {
                    let loaded = self.load(record.plus(unit.byte), unit.ty, ty);
                    let loaded = self.swapped_if(bits.is_big_endian, loaded);
                    let low = self.b.binary_with(
                        BinaryOp::UnsignedShiftRight,
                        loaded,
                        unit.shift as u128,
                    );
                    let low = self.b.resize(low, false, scalar);
                    let part = self.b.binary_with(BinaryOp::ShiftLeft, low, unit.before as u128);
                    all = Some(
                        all.map_or(part, |earlier| self.b.binary(BinaryOp::Or, earlier, part)),
                    );
                }
                return self.cut_to_width(all.expect("a named bit-field has bits"), bits, ty);
            }
        };
        let stored = self.load(address, scalar, ty);
        self.swapped_if(ty.is_big_endian(), stored)
    }

    fn swapped_if(&mut self, is_big_endian: bool, value: Value) -> Value {
        if is_big_endian { self.b.unary(UnaryOp::SwapBytes, value) } else { value }
    }

    fn cut_to_width(&mut self, value: Value, bits: BitField, ty: Type) -> Value {
        let spare = (self.b.type_of(value).bits() - bits.width) as u128;
        if !self.types.is_signed_field(ty) {
            return self.b.binary_with(BinaryOp::And, value, u128::MAX >> (128 - bits.width));
        }
        let high = self.b.binary_with(BinaryOp::ShiftLeft, value, spare);
        self.b.binary_with(BinaryOp::SignedShiftRight, high, spare)
    }

    /// Gives what the place then holds.
    pub fn write(&mut self, place: Place, value: Value, ty: Type) -> Value {
        match place {
            Place::Memory(address) => {
                let stored = self.swapped_if(ty.is_big_endian(), value);
                self.store(address, stored, ty)
            }
            Place::Character(character) => {
                let address = self.character(character, ty);
                self.b.check(value, RuntimeCall::FaultNul, &[]);
                self.store(address, value, ty);
            }
            Place::Bits(record, bits) => {
                for unit in units(bits, ty) {
                    let (address, mask) =
                        (record.plus(unit.byte), u128::MAX >> (128 - unit.width) << unit.shift);
                    let part = self.b.binary_with(
                        BinaryOp::UnsignedShiftRight,
                        value,
                        unit.before as u128,
                    );
                    let part = self.b.resize(part, false, unit.ty);
                    let part = self.b.binary_with(BinaryOp::ShiftLeft, part, unit.shift as u128);
                    let mut merged = self.b.binary_with(BinaryOp::And, part, mask);
                    if mask != unit.ty.mask() || ty.is_volatile() {
                        let old = self.load(address, unit.ty, ty);
                        let old = self.swapped_if(bits.is_big_endian, old);
                        let kept = self.b.binary_with(BinaryOp::And, old, !mask);
                        merged = self.b.binary(BinaryOp::Or, kept, merged);
                    }
                    let merged = self.swapped_if(bits.is_big_endian, merged);
                    self.store(address, merged, ty);
                }
                return self.cut_to_width(value, bits, ty);
            }
        }
        value
    }
}

/// One access to a bit-field: `width` of its bits lie `shift` into the unit, and `before` less significant ones in other units.
struct BitUnit {
    byte: u64,
    ty: Scalar,
    shift: u64,
    width: u64,
    before: u64,
}

/// A volatile bit-field is accessed as its container. Any other touches only its own bytes, so
/// that a store cannot undo an interrupt handler's store to a neighbour.
fn units(bits: BitField, ty: Type) -> Vec<BitUnit> {
    let (start, end) = (bits.start, bits.start + bits.width as u64);
    let is_volatile = ty.is_volatile();
    let bytes = if is_volatile && bits.container > 0 {
        bits.unit(bits.container as u64)
    } else {
        bits.bytes()
    };
    let (mut units, mut byte) = (Vec::new(), bytes.start);
    while let Some(log) = (bytes.end - byte).checked_ilog2() {
        let size = if is_volatile { aligned_past(1 << log, byte) } else { 1 << log };
        let ty = Scalar::integer(size).expect("a bit-field has 17 bytes at most");
        let (low, high) = (start.max(byte * 8), end.min((byte + ty.bytes()) * 8));
        let (shift, before) = if bits.is_big_endian {
            ((byte + size) * 8 - high, end - high)
        } else {
            (low - byte * 8, low - start)
        };
        units.push(BitUnit { byte, ty, shift, width: high - low, before });
        byte += ty.bytes();
    }
    units
}
