//! Emits the IR that touches memory. It knows types and addresses, and nothing of the tree.

use super::address::{Address, Base};
use crate::frontend::merc::types::{SECOND_HALF, Type, Types};
use crate::ir::{
    Access, BinaryOp, BlockId, Builder, Comparison, Op, RuntimeCall, Scalar, UnaryOp, Value,
};

pub struct Emitter<'p> {
    pub types: &'p Types,
    pub b: Builder,
    /// The evaluator has no addresses to test, and no devices.
    pub is_for_evaluator: bool,
}

/// A loop whose body is being emitted.
pub struct Counting {
    pub index: Value,
    head: BlockId,
    end: BlockId,
}

impl Emitter<'_> {
    pub fn scratch(&mut self, ty: Type) -> Address {
        Address::slot(self.b.slot(self.types.size(ty), self.types.variable_align(ty)))
    }

    pub fn scalar_type(&self, ty: Type) -> Scalar {
        self.types.number(ty).expect("the checker gave a scalar").ty
    }

    pub fn advance(&mut self, pointer: Value, count: Value, stride: u64) -> Value {
        let bytes = self.b.binary_with(BinaryOp::Multiply, count, stride as u128);
        self.b.binary(BinaryOp::Add, pointer, bytes)
    }

    pub fn base_value(&mut self, address: Address) -> Value {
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
        if let (Access::Volatile, Some(span)) = (access, address.named_by) {
            let newest = Value::new(self.b.function.instructions.len() - 1);
            self.b.function.debug.volatile_places.push((newest, span));
        }
    }

    /// Of a slice, a callable or a `complex`.
    pub fn halves(&mut self, address: Address, each: Scalar, ty: Type) -> (Value, Value) {
        (self.load(address, each, ty), self.load(address.plus(SECOND_HALF), each, ty))
    }

    pub fn swapped_if(&mut self, is_big_endian: bool, value: Value) -> Value {
        if is_big_endian { self.b.unary(UnaryOp::SwapBytes, value) } else { value }
    }

    pub fn zero(&mut self, to: Address, size: u64) {
        if size > 0 {
            let to = self.checked_pointer(to);
            self.b.emit(Op::Zero { to, size }, None);
        }
    }

    pub fn copy_bytes(&mut self, to: Address, from: Address, size: u64) {
        if size > 0 {
            let (from, to) = (self.checked_pointer(from), self.checked_pointer(to));
            self.b.emit(Op::Copy { to, from, size }, None);
        }
    }

    /// Enters the body of a loop over each index below `count`.
    pub fn begin_count(&mut self, count: u64) -> Counting {
        let (head, inside, end, zero) =
            (self.b.block_with(&[Scalar::I64]), self.b.block(), self.b.block(), self.b.word(0));
        self.b.jump(head, &[zero]);
        self.b.enter(head);
        let index = self.b.parameter(head, 0);
        let has_more = self.b.compare_with(Comparison::UnsignedLess, index, count as u128);
        self.b.branch(has_more, inside, end);
        self.b.enter(inside);
        Counting { index, head, end }
    }

    pub fn end_count(&mut self, Counting { index, head, end }: Counting) {
        let next = self.b.binary_with(BinaryOp::Add, index, 1);
        self.b.jump(head, &[next]);
        self.b.enter(end);
    }
}
