//! Calls of intrinsics, as the operations that they stand for.

use super::address::Address;
use super::function::Lowerer;
use crate::frontend::merc::intrinsic::{AtomicAccess, Intrinsic};
use crate::frontend::merc::tree::{ExprId, ExprKind, Program};
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::{
    Access, Atomic, AtomicUpdate, BinaryOp, Comparison, Conversion, MemoryOrder, Op, RuntimeCall,
    Scalar, Value,
};

/// A power of two that the address in `pointer` is plainly a multiple of.
fn known_alignment(program: &Program, pointer: ExprId) -> u64 {
    match program.exprs[pointer].kind {
        ExprKind::Convert { operand, .. } => known_alignment(program, operand),
        ExprKind::Address(place) => place_alignment(program, place),
        _ => 1,
    }
}

fn place_alignment(program: &Program, place: ExprId) -> u64 {
    let (types, ty) = (&program.types, program.exprs[place].ty);
    let stepped = |whole, step: u64| 1 << (place_alignment(program, whole) | step).trailing_zeros();
    match program.exprs[place].kind {
        ExprKind::Local(_) | ExprKind::Global(_) => types.align(ty),
        ExprKind::Field { object, offset, .. } => stepped(object, offset),
        ExprKind::Element { sequence, .. }
            if matches!(types.kind(program.exprs[sequence].ty), Kind::Array(..)) =>
        {
            stepped(sequence, types.size(ty))
        }
        _ => 1,
    }
}

impl Lowerer<'_> {
    /// `values` are the `arguments` as a call would pass them. As with a call, the value is of use
    /// only if the result is a scalar; any other goes to `destination`.
    pub fn intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        arguments: &[ExprId],
        values: &[Value],
        result: Type,
        destination: Option<Address>,
    ) -> Value {
        let number = self.types.number(result);
        match intrinsic {
            Intrinsic::Unary(op) => {
                let value = self.out.b.unary(op, values[0]);
                self.out.b.cast(value, false, number.expect("the result is a number"))
            }
            Intrinsic::Binary(op) => {
                let signed = self.types.is_signed(self.ty(arguments[1]));
                let second = self.out.b.resize(values[1], signed, self.out.b.type_of(values[0]));
                self.out.b.binary(op, values[0], second)
            }
            Intrinsic::Fence(order) => self.out.b.emit(Op::Atomic(Atomic::Fence, order), None),
            Intrinsic::Atomic(access, order) => {
                let bits = self.atomic(access, order, arguments[0], values);
                if let Some(destination) = destination {
                    self.out.store(destination, bits, Type::VOID);
                }
                match number {
                    Some(number) if number.ty.is_float() => {
                        self.out.b.convert(Conversion::Reinterpret, bits, number.ty)
                    }
                    _ => bits,
                }
            }
        }
    }

    fn atomic(
        &mut self,
        access: AtomicAccess,
        order: MemoryOrder,
        pointer: ExprId,
        values: &[Value],
    ) -> Value {
        let object =
            self.types.pointee(self.ty(pointer)).expect("an atomic access takes a pointer");
        let width = Scalar::integer(self.types.size(object)).expect("the checker saw the size");
        let address = values[0];
        let operands: Vec<_> =
            values[1..].iter().map(|&it| self.bits_of(it, object, width)).collect();
        // x86-64 would let a misaligned access pass, and not always indivisibly; AArch64 would not.
        if known_alignment(self.program, pointer) < width.bytes() {
            let excess =
                self.out.b.binary_with(BinaryOp::And, address, u128::from(width.bytes() - 1));
            let is_aligned = self.out.b.compare_with(Comparison::Equal, excess, 0);
            self.out.b.check(is_aligned, RuntimeCall::FaultMisaligned, &[address]);
        }
        let atomic = match access {
            AtomicAccess::Load => Atomic::Load { address },
            AtomicAccess::Store => Atomic::Store { address, value: operands[0] },
            AtomicAccess::Update(op) => {
                // A `bool` stays 0 or 1, as it does under `+=` and `-=`.
                let op = match (op, self.types.kind(object)) {
                    (AtomicUpdate::Add, Kind::Bool) => AtomicUpdate::Or,
                    (AtomicUpdate::Subtract, Kind::Bool) => AtomicUpdate::Xor,
                    _ => op,
                };
                Atomic::Update { op, address, value: operands[0] }
            }
            AtomicAccess::CompareExchange => {
                Atomic::CompareExchange { address, expected: operands[0], desired: operands[1] }
            }
        };
        let ty = atomic.gives_value().then_some(width);
        let earlier = self.out.b.emit(Op::Atomic(atomic, order), ty);
        match atomic {
            Atomic::CompareExchange { expected, .. } => {
                self.out.b.compare(Comparison::Equal, earlier, expected)
            }
            _ => earlier,
        }
    }

    /// An argument of type `ty`, as an integer.
    fn bits_of(&mut self, argument: Value, ty: Type, width: Scalar) -> Value {
        match self.types.number(ty) {
            None => self.out.b.load(width, argument, 0, Access::MayFault),
            Some(number) if number.ty.is_float() => {
                self.out.b.convert(Conversion::Reinterpret, argument, width)
            }
            Some(_) => argument,
        }
    }
}
