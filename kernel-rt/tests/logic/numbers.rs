//! The soft-float helpers against the host's own arithmetic.

use crate::Random;
use kernel_rt::soft_float::*;

#[test]
fn integers_round_to_floats_as_the_host_does() {
    let mut random = Random(1);
    for value in
        (0..200_000).map(|_| random.wide()).chain([0, 1, u128::MAX, 1 << 127, (1 << 53) + 1])
    {
        assert_eq!(u128_to_f64(value), (value as f64).to_bits(), "{value}");
        assert_eq!(u128_to_f32(value), (value as f32).to_bits().into(), "{value}");
        let signed = value as i128;
        assert_eq!(i128_to_f64(signed), (signed as f64).to_bits(), "{signed}");
        assert_eq!(i128_to_f32(signed), (signed as f32).to_bits().into(), "{signed}");
    }
}

#[test]
fn floats_truncate_and_divide_as_the_host_does() {
    let mut random = Random(2);
    let special =
        [0.0, -0.0, 1.0, -1.5, f64::MIN_POSITIVE, 5e-324, f64::MAX, f64::INFINITY, f64::NAN];
    let mut float = || match random.below(4) {
        0 => special[random.below(special.len())],
        1 => random.wide() as i128 as f64 / 8.0,
        2 => f64::from_bits(random.next() >> random.below(64)),
        _ => f64::from_bits(random.next()),
    };
    for _ in 0..200_000 {
        let (x, y) = (float(), float());
        assert_eq!(f64_to_u128(x.to_bits()), x as u128, "{x}");
        assert_eq!(f64_to_i128(x.to_bits()), x as i128, "{x}");
        let remainder = f64::from_bits(f64_rem(x.to_bits(), y.to_bits()));
        assert!(
            remainder.to_bits() == (x % y).to_bits() || remainder.is_nan() && (x % y).is_nan(),
            "{x} % {y}"
        );
    }
}
