//! The float operations that Cranelift lacks, on bit patterns. Rust's own would call helpers such as
//! `fmod` by the soft-float convention, and a program may define those names with the hard-float one.

const SIGN: u64 = 1 << 63;
const INFINITY: u64 = 0x7ff << 52;
const QUIET_NAN: u64 = INFINITY | 1 << 51;

/// Rounds to nearest even, in a format with `fraction_bits` stored bits and this exponent bias.
fn round_to_float(value: u128, fraction_bits: u32, bias: u32) -> u64 {
    let Some(exponent) = value.checked_ilog2() else {
        return 0;
    };
    let normal = value << (127 - exponent);
    let significand = (normal >> (127 - fraction_bits)) as u64;
    let dropped = normal << (fraction_bits + 1);
    let round_up = (dropped | u128::from(significand & 1)) > 1 << 127;
    // The leading one adds to the exponent, and so does a carry out of the fraction.
    (u64::from(exponent + bias - 1) << fraction_bits) + significand + u64::from(round_up)
}

pub fn u128_to_f32(value: u128) -> u64 {
    round_to_float(value, 23, 127)
}

pub fn u128_to_f64(value: u128) -> u64 {
    round_to_float(value, 52, 1023)
}

pub fn i128_to_f32(value: i128) -> u64 {
    u128_to_f32(value.unsigned_abs()) | u64::from(value < 0) << 31
}

pub fn i128_to_f64(value: i128) -> u64 {
    u128_to_f64(value.unsigned_abs()) | u64::from(value < 0) << 63
}

/// A finite magnitude as `significand * 2^(exponent - 1075)`.
fn split(magnitude: u64) -> (u64, u32) {
    match (magnitude >> 52) as u32 {
        0 => (magnitude, 1),
        exponent => (magnitude & ((1 << 52) - 1) | 1 << 52, exponent),
    }
}

/// Truncates and saturates. Negative values and NaN give 0.
pub fn f64_to_u128(bits: u64) -> u128 {
    if bits > INFINITY {
        return 0;
    }
    match split(bits) {
        (_, ..1023) => 0,
        (significand, exponent @ 1023..1151) => u128::from(significand) << 75 >> (1150 - exponent),
        _ => u128::MAX,
    }
}

/// Truncates and saturates. NaN gives 0.
pub fn f64_to_i128(bits: u64) -> i128 {
    let magnitude = f64_to_u128(bits & !SIGN);
    if bits & SIGN == 0 {
        0i128.saturating_add_unsigned(magnitude)
    } else {
        0i128.saturating_sub_unsigned(magnitude)
    }
}

/// C's `fmod`, which is exact.
pub fn f64_rem(dividend: u64, divisor: u64) -> u64 {
    let (x, y) = (dividend & !SIGN, divisor & !SIGN);
    if x >= INFINITY || y > INFINITY || y == 0 {
        return QUIET_NAN;
    }
    if x < y {
        return dividend;
    }
    let ((mut remainder, x_exponent), (modulus, exponent)) = (split(x), split(y));
    let mut distance = x_exponent - exponent;
    remainder %= modulus;
    while distance > 0 {
        // The remainder has at most 53 bits, so 11 more fit.
        let step = distance.min(11);
        remainder = (remainder << step) % modulus;
        distance -= step;
    }
    if remainder == 0 {
        return dividend & SIGN;
    }
    let shift = (remainder.leading_zeros() - 11).min(exponent - 1);
    dividend & SIGN | ((u64::from(exponent - 1 - shift) << 52) + (remainder << shift))
}
