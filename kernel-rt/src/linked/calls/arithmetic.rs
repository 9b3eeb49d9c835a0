//! Arithmetic that Cranelift has no instructions for.

use super::control::divided_by_zero;
use crate::linked::arch::frame_pointer;
use crate::soft_float;

macro_rules! divisions {
    ($($name:ident: $type:ident::$method:ident;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(dividend: $type, divisor: $type) -> $type {
            if divisor == 0 {
                divided_by_zero(frame_pointer());
            }
            dividend.$method(divisor)
        }
    )*};
}

divisions! {
    __merc_i128_div: i128::wrapping_div;
    __merc_i128_rem: i128::wrapping_rem;
    __merc_u128_div: u128::wrapping_div;
    __merc_u128_rem: u128::wrapping_rem;
}

macro_rules! conversions {
    ($($name:ident = $function:ident($from:ty) -> $to:ty;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(value: $from) -> $to {
            soft_float::$function(value)
        }
    )*};
}

conversions! {
    __merc_i128_to_f32 = i128_to_f32(i128) -> u64;
    __merc_i128_to_f64 = i128_to_f64(i128) -> u64;
    __merc_u128_to_f32 = u128_to_f32(u128) -> u64;
    __merc_u128_to_f64 = u128_to_f64(u128) -> u64;
    __merc_f64_to_i128 = f64_to_i128(u64) -> i128;
    __merc_f64_to_u128 = f64_to_u128(u64) -> u128;
}

#[unsafe(no_mangle)]
extern "C" fn __merc_f64_rem(dividend: u64, divisor: u64) -> u64 {
    soft_float::f64_rem(dividend, divisor)
}
