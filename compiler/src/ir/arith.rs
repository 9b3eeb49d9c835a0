//! What the IR's operations give for known operands. All constant folding and evaluation ends here.
//!
//! A value is its bits, zero above its type's width.

use super::{BinaryOp, Comparison, Conversion, Scalar, UnaryOp};

pub fn signed(ty: Scalar, bits: u128) -> i128 {
    let spare = 128 - ty.bits();
    (bits << spare) as i128 >> spare
}

pub fn float(ty: Scalar, bits: u128) -> f64 {
    match ty {
        Scalar::F32 => f32::from_bits(bits as u32) as f64,
        _ => f64::from_bits(bits as u64),
    }
}

pub fn float_bits(ty: Scalar, value: f64) -> u128 {
    match ty {
        Scalar::F32 => (value as f32).to_bits() as u128,
        _ => value.to_bits() as u128,
    }
}

pub fn is_nan(ty: Scalar, bits: u128) -> bool {
    ty.is_float() && float(ty, bits).is_nan()
}

/// `None` for a square root that is a NaN, whose bits depend on the processor.
pub fn unary(op: UnaryOp, ty: Scalar, a: u128) -> Option<u128> {
    let (spare, sign) = (128 - ty.bits(), 1 << (ty.bits() - 1));
    Some(match op {
        UnaryOp::Negate => a.wrapping_neg() & ty.mask(),
        UnaryOp::Not => a ^ ty.mask(),
        UnaryOp::CountOnes => a.count_ones().into(),
        UnaryOp::LeadingZeros => (a.leading_zeros() - spare).into(),
        UnaryOp::TrailingZeros => a.trailing_zeros().min(ty.bits()).into(),
        UnaryOp::SwapBytes => a.swap_bytes() >> spare,
        UnaryOp::FloatNegate => a ^ sign,
        UnaryOp::FloatAbsolute => a & !sign,
        UnaryOp::FloatSquareRoot => {
            float_bits(ty, Some(float(ty, a).sqrt()).filter(|root| !root.is_nan())?)
        }
    })
}

/// `None` for a division by zero, and for a NaN, whose bits depend on the processor.
pub fn binary(op: BinaryOp, ty: Scalar, a: u128, b: u128) -> Option<u128> {
    use BinaryOp::*;
    let count = b as u32 % ty.bits();
    // A double has over twice a float's digits, so rounding twice gives what rounding once would.
    let real = |apply: fn(f64, f64) -> f64| {
        Some(apply(float(ty, a), float(ty, b)))
            .filter(|value| !value.is_nan())
            .map(|value| float_bits(ty, value))
    };
    let bits = match op {
        Add => a.wrapping_add(b),
        Subtract => a.wrapping_sub(b),
        Multiply => a.wrapping_mul(b),
        SignedDivide | SignedRemainder if b == 0 => return None,
        SignedDivide => signed(ty, a).wrapping_div(signed(ty, b)) as u128,
        SignedRemainder => signed(ty, a).wrapping_rem(signed(ty, b)) as u128,
        UnsignedDivide => a.checked_div(b)?,
        UnsignedRemainder => a.checked_rem(b)?,
        And => a & b,
        Or => a | b,
        Xor => a ^ b,
        ShiftLeft => a << count,
        SignedShiftRight => (signed(ty, a) >> count) as u128,
        UnsignedShiftRight => a >> count,
        RotateLeft => a << count | a.unbounded_shr(ty.bits() - count),
        RotateRight => a >> count | a.unbounded_shl(ty.bits() - count),
        FloatAdd => real(|a, b| a + b)?,
        FloatSubtract => real(|a, b| a - b)?,
        FloatMultiply => real(|a, b| a * b)?,
        FloatDivide => real(|a, b| a / b)?,
        FloatRemainder => real(|a, b| a % b)?,
    };
    Some(bits & ty.mask())
}

/// A shift whose count is not taken modulo the width: past the width, every bit has left.
pub fn full_shift(op: BinaryOp, ty: Scalar, a: u128, count: u128) -> Option<u128> {
    if count < ty.bits() as u128 {
        binary(op, ty, a, count)
    } else if op == BinaryOp::SignedShiftRight {
        binary(op, ty, a, ty.bits() as u128 - 1)
    } else {
        Some(0)
    }
}

pub fn compare(op: Comparison, ty: Scalar, a: u128, b: u128) -> bool {
    match op {
        Comparison::Equal => a == b,
        Comparison::NotEqual => a != b,
        Comparison::SignedLess => signed(ty, a) < signed(ty, b),
        Comparison::SignedLessEqual => signed(ty, a) <= signed(ty, b),
        Comparison::UnsignedLess => a < b,
        Comparison::UnsignedLessEqual => a <= b,
        Comparison::FloatEqual => float(ty, a) == float(ty, b),
        Comparison::FloatNotEqual => float(ty, a) != float(ty, b),
        Comparison::FloatLess => float(ty, a) < float(ty, b),
        Comparison::FloatLessEqual => float(ty, a) <= float(ty, b),
    }
}

pub fn convert(op: Conversion, from: Scalar, to: Scalar, a: u128) -> u128 {
    let bits = match op {
        Conversion::SignExtend => signed(from, a) as u128,
        Conversion::ZeroExtend | Conversion::Truncate | Conversion::Reinterpret => a,
        Conversion::SignedToFloat if to == Scalar::F32 => {
            (signed(from, a) as f32).to_bits() as u128
        }
        Conversion::SignedToFloat => float_bits(to, signed(from, a) as f64),
        Conversion::UnsignedToFloat if to == Scalar::F32 => (a as f32).to_bits() as u128,
        Conversion::UnsignedToFloat => float_bits(to, a as f64),
        Conversion::FloatToSigned => {
            let most = (to.mask() >> 1) as i128;
            (float(from, a) as i128).clamp(-most - 1, most) as u128
        }
        Conversion::FloatToUnsigned => (float(from, a) as u128).min(to.mask()),
        Conversion::FloatResize => float_bits(to, float(from, a)),
    };
    bits & to.mask()
}

/// A scalar type as a source language sees it, with a sign.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Number {
    pub ty: Scalar,
    pub signed: bool,
}

impl Number {
    /// The conversion that keeps a value as well as `to` can; `None` if the bits stay as they are.
    pub fn conversion(self, to: Number) -> Option<Conversion> {
        Some(match (self.ty.is_float(), to.ty.is_float()) {
            _ if self.ty == to.ty => return None,
            (true, true) => Conversion::FloatResize,
            (true, false) if to.signed => Conversion::FloatToSigned,
            (true, false) => Conversion::FloatToUnsigned,
            (false, true) if self.signed => Conversion::SignedToFloat,
            (false, true) => Conversion::UnsignedToFloat,
            _ if to.ty.bits() < self.ty.bits() => Conversion::Truncate,
            _ if self.signed => Conversion::SignExtend,
            _ => Conversion::ZeroExtend,
        })
    }
}
