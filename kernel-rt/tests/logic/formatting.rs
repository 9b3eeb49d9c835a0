//! Placeholders against Rust's `format!`.

use crate::Random;
use kernel_rt::abi::{Align, FormatSpec, Style};
use kernel_rt::format::{self, Output};

struct Collected(Vec<u8>);

impl Output for Collected {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }
}

fn shown(spec: FormatSpec, write: impl FnOnce(&mut Collected, &FormatSpec)) -> String {
    let mut out = Collected(Vec::new());
    write(&mut out, &FormatSpec::unpack(spec.pack()));
    String::from_utf8(out.0).unwrap()
}

/// Compares `write` with each of Rust's placeholders, given beside the same thing as fields.
macro_rules! compare {
    ($value:expr, $write:expr; $($placeholder:literal { $($field:ident: $setting:expr),* })*) => {$(
        let spec = FormatSpec { $($field: $setting,)* ..FormatSpec::default() };
        assert_eq!(shown(spec, $write), format!($placeholder, $value), "{}", $placeholder);
    )*};
}

#[test]
fn integers() {
    let mut random = Random(3);
    for value in (0..20_000).map(|_| random.wide()).chain([0, 5, 15, 25, 995, 1250, u128::MAX]) {
        compare! { value, |out, spec| format::integer(out, false, value, spec);
            "{:#020x}" { alternate: true, zero: true, width: 20, style: Style::LowerHex }
            "{:X}" { style: Style::UpperHex }
            "{:é^+#40o}" { fill: Some('é'), align: Align::Center, plus: true, alternate: true, width: 40, style: Style::Octal }
            "{:<#70b}" { align: Align::Left, alternate: true, width: 70, style: Style::Binary }
            "{:e}" { style: Style::Exponent }
            "{:12.1e}" { width: 12, precision: Some(1), style: Style::Exponent }
        }
        let signed = value as i64;
        compare! { signed, |out, spec| format::integer(out, signed < 0, signed.unsigned_abs(), spec);
            "{}" {}
            "{:+012}" { plus: true, zero: true, width: 12 }
            "{:15}" { width: 15 }
        }
    }
}

#[test]
fn floats() {
    let mut random = Random(4);
    let values = (0..2_000).map(|_| random.next() as i64 as f64 / (random.wide() as f64));
    for value in values.chain([0.0, -0.0, 0.1, f64::NAN, f64::NEG_INFINITY, 1e300]) {
        compare! { value, |out, spec| format::float64(out, value.to_bits(), spec);
            "{}" {}
            "{:+010.3}" { plus: true, zero: true, width: 10, precision: Some(3) }
            "{:^30e}" { align: Align::Center, width: 30, style: Style::Exponent }
        }
        compare! { value as f32, |out, spec| format::float32(out, (value as f32).to_bits(), spec); "{}" {} }
    }
}

#[test]
fn text_is_measured_in_characters() {
    for text in ["", "uart", "naïve", "日本語😀"] {
        compare! { text, |out, spec| format::text(out, text.as_bytes(), spec);
            "{:6}" { width: 6 }
            "{:*>5.3}" { fill: Some('*'), align: Align::Right, width: 5, precision: Some(3) }
        }
        compare! { text, |out, spec| format::wide_text(out, text.encode_utf16(), spec);
            "{:^7.4}" { align: Align::Center, width: 7, precision: Some(4) }
        }
    }
}
