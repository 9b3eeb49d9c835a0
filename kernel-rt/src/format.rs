//! Formats one value as Rust's `format!` would. Only floats go through `core::fmt`, so a program
//! that prints none stays small.

use crate::abi::{Align, FormatSpec, Style};
use core::fmt::{self, Write};
use core::ops::{Div, Rem};

impl FormatSpec {
    /// The reverse of `pack`.
    pub fn unpack(bits: u64) -> Self {
        let flag = |position: u32| bits >> position & 1 == 1;
        FormatSpec {
            width: bits as u16,
            style: match bits >> 16 & 7 {
                1 => Style::LowerHex,
                2 => Style::UpperHex,
                3 => Style::Binary,
                4 => Style::Octal,
                5 => Style::Exponent,
                _ => Style::Plain,
            },
            align: match bits >> 19 & 3 {
                1 => Align::Left,
                2 => Align::Center,
                3 => Align::Right,
                _ => Align::Natural,
            },
            plus: flag(21),
            alternate: flag(22),
            zero: flag(23),
            precision: flag(24).then_some((bits >> 25) as u16),
            fill: char::from_u32((bits >> 41) as u32).filter(|&fill| fill != '\0'),
        }
    }
}

pub trait Output {
    fn write(&mut self, bytes: &[u8]);
}

fn write_char(out: &mut impl Output, character: char) {
    out.write(character.encode_utf8(&mut [0; 4]).as_bytes());
}

#[inline(never)]
fn repeat(out: &mut impl Output, character: char, count: usize) {
    for _ in 0..count {
        write_char(out, character);
    }
}

/// Writes the padding that goes before something `length` characters long, and gives the amount
/// that goes after it.
fn pad_before(out: &mut impl Output, spec: &FormatSpec, natural: Align, length: usize) -> usize {
    let padding = usize::from(spec.width).saturating_sub(length);
    let align = match spec.align {
        Align::Natural => natural,
        chosen => chosen,
    };
    let before = match align {
        Align::Natural | Align::Left => 0,
        Align::Center => padding / 2,
        Align::Right => padding,
    };
    fill(out, spec, before);
    padding - before
}

fn fill(out: &mut impl Output, spec: &FormatSpec, count: usize) {
    repeat(out, spec.fill.unwrap_or(' '), count);
}

/// As `pad_before`, for a number of `length` digits; also writes its sign and prefix.
#[inline(never)]
fn open_number(
    out: &mut impl Output,
    spec: &FormatSpec,
    sign: &[u8],
    prefix: &[u8],
    length: usize,
) -> usize {
    let length = sign.len() + prefix.len() + length;
    let (zeros, after) = if spec.zero {
        (usize::from(spec.width).saturating_sub(length), 0)
    } else {
        (0, pad_before(out, spec, Align::Right, length))
    };
    out.write(sign);
    out.write(prefix);
    repeat(out, '0', zeros);
    after
}

fn sign(negative: bool, spec: &FormatSpec) -> &'static [u8] {
    match (negative, spec.plus) {
        (true, _) => b"-",
        (false, true) => b"+",
        (false, false) => b"",
    }
}

/// Bytes as they are. Width and precision count UTF-8 characters.
pub fn text(out: &mut impl Output, bytes: &[u8], spec: &FormatSpec) {
    let limit = spec.precision.map_or(usize::MAX, usize::from);
    let (mut length, mut shown) = (0, bytes);
    for (index, byte) in bytes.iter().enumerate() {
        if !continues(*byte) {
            if length == limit {
                shown = &bytes[..index];
                break;
            }
            length += 1;
        }
    }
    let after = pad_before(out, spec, Align::Left, length);
    out.write(shown);
    fill(out, spec, after);
}

/// One byte as it is, counted as one character.
pub fn byte(out: &mut impl Output, byte: u8, spec: &FormatSpec) {
    let shown = usize::from(spec.precision != Some(0));
    let after = pad_before(out, spec, Align::Left, shown);
    out.write(&[byte][..shown]);
    fill(out, spec, after);
}

/// One character as UTF-8, or U+FFFD if `code` is none.
pub fn code_point(out: &mut impl Output, code: u32, spec: &FormatSpec) {
    let character = char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER);
    text(out, character.encode_utf8(&mut [0; 4]).as_bytes(), spec);
}

/// UTF-16 as UTF-8, with U+FFFD for a lone surrogate.
pub fn wide_text(
    out: &mut impl Output,
    units: impl Iterator<Item = u16> + Clone,
    spec: &FormatSpec,
) {
    let characters = char::decode_utf16(units)
        .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
        .take(spec.precision.map_or(usize::MAX, usize::from));
    let after = pad_before(out, spec, Align::Left, characters.clone().count());
    characters.for_each(|character| write_char(out, character));
    fill(out, spec, after);
}

/// The rows of a table of flags: 16 bytes of value, then a name and a NUL.
fn flag_rows(mut table: &[u8]) -> impl Iterator<Item = (u128, &[u8])> + Clone {
    core::iter::from_fn(move || {
        let (value, rest) = table.split_first_chunk()?;
        let (name, rest) = rest.split_at_checked(rest.iter().position(|&byte| byte == 0)?)?;
        table = rest.get(1..)?;
        Some((u128::from_le_bytes(*value), name))
    })
}

/// The name of `value` if it has one. Otherwise the names within it and then any other bits, joined by `|`.
pub fn flags(out: &mut impl Output, table: &[u8], value: u128) {
    if let Some((_, name)) = flag_rows(table).find(|row| row.0 == value) {
        return out.write(name);
    }
    let (mut rest, mut separator): (u128, &[u8]) = (value, b"");
    for (bits, name) in flag_rows(table) {
        if bits & !value == 0 && bits & rest != 0 {
            out.write(core::mem::replace(&mut separator, b"|"));
            out.write(name);
            rest &= !bits;
        }
    }
    if value == 0 {
        out.write(b"0");
    } else if rest != 0 {
        out.write(separator);
        out.write(b"0x");
        for digit in (0..=rest.ilog2() / 4).rev() {
            out.write(&[b"0123456789abcdef"[(rest >> (4 * digit)) as usize & 0xf]]);
        }
    }
}

/// Pads what `write` prints as text that is `length` characters long.
pub fn padded<O: Output>(
    out: &mut O,
    spec: &FormatSpec,
    length: usize,
    write: impl FnOnce(&mut O),
) {
    let after = pad_before(out, spec, Align::Left, length);
    write(out);
    fill(out, spec, after);
}

/// Whether `byte` is not the first of its UTF-8 character.
pub fn continues(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

/// `u64` or `u128`. Keeping them apart spares most programs 128-bit division.
pub trait Magnitude:
    Copy + Eq + From<u8> + Into<u128> + Div<Output = Self> + Rem<Output = Self>
{
}
impl Magnitude for u64 {}
impl Magnitude for u128 {}

/// Fills the end of `buffer` with the digits, and gives that part.
#[inline(always)]
fn digits<T: Magnitude>(buffer: &mut [u8], mut value: T, radix: u8) -> &mut [u8] {
    let mut start = buffer.len();
    for digit in buffer.iter_mut().rev() {
        *digit = b"0123456789abcdef"[(value % T::from(radix)).into() as usize & 15];
        value = value / T::from(radix);
        start -= 1;
        if value == T::from(0) {
            break;
        }
    }
    &mut buffer[start..]
}

pub fn integer<T: Magnitude>(
    out: &mut impl Output,
    negative: bool,
    magnitude: T,
    spec: &FormatSpec,
) {
    let (radix, prefix): (u8, &[u8]) = match spec.style {
        Style::Plain | Style::Exponent => (10, b""),
        Style::LowerHex | Style::UpperHex => (16, b"0x"),
        Style::Binary => (2, b"0b"),
        Style::Octal => (8, b"0o"),
    };
    let mut buffer = [0; 128];
    let digits = match radix {
        // A constant divisor becomes a multiplication.
        10 => digits(&mut buffer, magnitude, 10),
        _ => digits(&mut buffer, magnitude, radix),
    };
    match spec.style {
        Style::Exponent => return scientific(out, sign(negative, spec), digits, spec),
        Style::UpperHex => digits.make_ascii_uppercase(),
        _ => {}
    }
    let prefix = if spec.alternate { prefix } else { b"" };
    let after = open_number(out, spec, sign(negative, spec), prefix, digits.len());
    out.write(digits);
    fill(out, spec, after);
}

/// An integer, given as its decimal digits, in the form `1.2e3`.
#[cold]
fn scientific(out: &mut impl Output, sign: &[u8], decimal: &mut [u8], spec: &FormatSpec) {
    let mut exponent = decimal.len() as u64 - 1;
    let last_nonzero = decimal.iter().rposition(|&digit| digit != b'0').unwrap_or(0);
    let places = spec.precision.map_or(last_nonzero, usize::from);
    let (kept, dropped) = decimal.split_at_mut((places + 1).min(decimal.len()));
    let round_up = match dropped.first() {
        Some(b'5') if last_nonzero == kept.len() => kept[places] % 2 == 1,
        Some(&digit) => digit >= b'5',
        None => false,
    };
    if round_up {
        let nines = kept.iter().rev().take_while(|&&digit| digit == b'9').count();
        let (head, tail) = kept.split_at_mut(kept.len() - nines);
        tail.fill(b'0');
        match head.last_mut() {
            Some(digit) => *digit += 1,
            None => (tail[0], exponent) = (b'1', exponent + 1),
        }
    }
    let mut buffer = [0; 2];
    let exponent = digits(&mut buffer, exponent, 10);
    let point = &b"."[..usize::from(places > 0)];
    let after = open_number(out, spec, sign, b"", 2 + point.len() + places + exponent.len());
    out.write(&kept[..1]);
    out.write(point);
    out.write(&kept[1..]);
    repeat(out, '0', places + 1 - kept.len());
    out.write(b"e");
    out.write(exponent);
    fill(out, spec, after);
}

pub fn float32(out: &mut impl Output, bits: u32, spec: &FormatSpec) {
    let magnitude = bits << 1 >> 1;
    let is_nan = magnitude > f32::INFINITY.to_bits();
    let sign = if is_nan { b"" } else { sign(bits != magnitude, spec) };
    float(out, sign, f32::from_bits(magnitude), spec);
}

pub fn float64(out: &mut impl Output, bits: u64, spec: &FormatSpec) {
    let magnitude = bits << 1 >> 1;
    let is_nan = magnitude > f64::INFINITY.to_bits();
    let sign = if is_nan { b"" } else { sign(bits != magnitude, spec) };
    float(out, sign, f64::from_bits(magnitude), spec);
}

struct Adapter<F>(F);

impl<F: FnMut(&[u8])> Write for Adapter<F> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0(text.as_bytes());
        Ok(())
    }
}

fn float(
    out: &mut impl Output,
    sign: &[u8],
    magnitude: impl fmt::Display + fmt::LowerExp,
    spec: &FormatSpec,
) {
    let write_digits = |sink: &mut dyn Write| {
        match (spec.style, spec.precision.map(usize::from)) {
            (Style::Exponent, None) => write!(sink, "{magnitude:e}"),
            (Style::Exponent, Some(places)) => {
                // Core counts the leading digit too, in a `u16`.
                let places = places.min(usize::from(u16::MAX - 1));
                write!(sink, "{magnitude:.places$e}")
            }
            (_, None) => write!(sink, "{magnitude}"),
            (_, Some(places)) => write!(sink, "{magnitude:.places$}"),
        }
        // Neither sink can fail.
        .ok();
    };
    let mut length = 0;
    if spec.width > 0 {
        write_digits(&mut Adapter(|bytes: &[u8]| length += bytes.len()));
    }
    let after = open_number(out, spec, sign, b"", length);
    write_digits(&mut Adapter(|bytes: &[u8]| out.write(bytes)));
    fill(out, spec, after);
}
