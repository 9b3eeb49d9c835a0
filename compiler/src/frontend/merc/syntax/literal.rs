//! The values of number, character and string literals.

use super::ast::{ExprKind, IntegerLiteral};
use crate::diagnostics::{Code, Diagnostic, Span};

fn invalid(span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::error(Code::InvalidLiteral, span, message)
}

pub fn number(text: &str, span: Span) -> Result<ExprKind<'static>, Diagnostic> {
    let bytes = text.as_bytes();
    let (radix, digits) = match bytes {
        [b'0', b'x' | b'X', ..] => (16, &text[2..]),
        [b'0', b'b' | b'B', ..] => (2, &text[2..]),
        _ => (10, text),
    };
    let float_marks: &[char] = if radix == 16 { &['.', 'p', 'P'] } else { &['.', 'e', 'E'] };
    if radix != 2 && digits.contains(float_marks) {
        return float(digits, radix == 16, span).ok_or_else(|| {
            if text.ends_with(['l', 'L']) {
                Diagnostic::error(Code::Unsupported, span, "MerC has no `long double`")
                    .help("remove the `L`")
            } else {
                invalid(span, format!("`{text}` is not a valid number"))
            }
        })?;
    }
    let (digits, suffix) = digits.split_at(digits.trim_end_matches(['u', 'U', 'l', 'L']).len());
    let radix = if radix == 10 && digits.len() > 1 && bytes[0] == b'0' { 8 } else { radix };
    let size = suffix.strip_prefix(['u', 'U']).or(suffix.strip_suffix(['u', 'U']));
    if !matches!(size.unwrap_or(suffix), "" | "l" | "L" | "ll" | "LL") {
        return Err(invalid(span, format!("`{suffix}` is not an integer suffix"))
            .help("use `u`, `l` or `ul`"));
    }
    let mut value = None;
    for digit in digits.chars().filter(|&digit| digit != '_') {
        let Some(digit) = digit.to_digit(radix) else {
            let base = match radix {
                2 => "a binary",
                8 => "an octal",
                10 => "a decimal",
                _ => "a hexadecimal",
            };
            let error = invalid(span, format!("`{digit}` is not {base} digit"));
            return Err(if radix == 8 {
                error.note("a number that starts with `0` is octal")
            } else {
                error
            });
        };
        let next = value
            .unwrap_or(0u128)
            .checked_mul(radix as u128)
            .and_then(|high| high.checked_add(digit as u128));
        value = Some(next.ok_or_else(|| invalid(span, "this number is too large for 128 bits"))?);
    }
    let value = value.ok_or_else(|| invalid(span, format!("`{text}` has no digits")))?;
    Ok(ExprKind::Integer(IntegerLiteral {
        value: crate::ir::Bits::new(value),
        decimal: radix == 10,
        unsigned: size.is_some(),
        long: !size.unwrap_or(suffix).is_empty(),
    }))
}

/// Whether the number `text` has a `_` that is not between two digits.
pub fn has_stray_separator(text: &str) -> bool {
    let is_hexadecimal = text.starts_with("0x") || text.starts_with("0X");
    let is_digit = |mark: char| mark.is_digit(if is_hexadecimal { 16 } else { 10 });
    text.match_indices('_')
        .any(|(at, _)| !text[..at].ends_with(is_digit) || !text[at + 1..].starts_with(is_digit))
}

/// `None` when the text is malformed.
fn float(
    text: &str,
    hexadecimal: bool,
    span: Span,
) -> Option<Result<ExprKind<'static>, Diagnostic>> {
    let text = text.replace('_', "");
    let single = text.ends_with(['f', 'F']);
    let text = &text[..text.len() - single as usize];
    let value = match (hexadecimal, single) {
        (true, _) => hexadecimal_float(text, single)?,
        (false, true) => text.parse::<f32>().ok()? as f64,
        (false, false) => text.parse::<f64>().ok()?,
    };
    Some(if value.is_finite() {
        Ok(ExprKind::Float { value, single })
    } else {
        Err(invalid(
            span,
            format!("this number is too large for a `{}`", ["double", "float"][single as usize]),
        ))
    })
}

fn hexadecimal_float(text: &str, single: bool) -> Option<f64> {
    let (digits, exponent) = text.split_once(['p', 'P'])?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mut exponent = exponent.parse::<i32>().ok()? as i64 - 4 * fraction.len() as i64;
    let mut mantissa = 0u128;
    for digit in whole.chars().chain(fraction.chars()) {
        let digit = digit.to_digit(16)? as u128;
        if mantissa >> 116 == 0 {
            mantissa = mantissa << 4 | digit;
        } else {
            // Digits this far down only break ties.
            mantissa |= (digit != 0) as u128;
            exponent += 4;
        }
    }
    // Round once, to the precision that the result has at its magnitude; scaling is then exact.
    let (precision, least_exponent) = if single { (24, -149) } else { (53, -1074) };
    let excess = (128 - mantissa.leading_zeros() as i64 - precision)
        .max(least_exponent - exponent)
        .clamp(0, 127);
    if excess > 0 {
        let (kept, lost, half) =
            (mantissa >> excess, mantissa & ((1 << excess) - 1), 1 << (excess - 1));
        mantissa = kept + (lost > half || (lost == half && kept & 1 == 1)) as u128;
    }
    let exponent = (exponent + excess).clamp(-1200, 1200) as i32;
    let value = mantissa as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2);
    (whole.len() + fraction.len() > 0).then_some(if single { value as f32 as f64 } else { value })
}

/// Appends the UTF-8 or UTF-16 units of the quoted literal `text`.
pub fn units(text: &str, span: Span, wide: bool, out: &mut Vec<u16>) -> Result<(), Diagnostic> {
    let opening = 1 + text.starts_with('L') as usize;
    let body = &text[opening..text.len() - 1];
    let mut rest = body;
    while let Some(character) = rest.chars().next() {
        let start = span.start + (opening + body.len() - rest.len()) as u32;
        let (piece, length) = match character {
            '\\' => escape(&rest[1..], wide).map(|(piece, length)| (piece, length + 1)).map_err(
                |message| {
                    let length = 1 + rest[1..].chars().next().map_or(0, char::len_utf8);
                    invalid(Span::new(start, start + length as u32), message)
                },
            )?,
            _ => (Piece::Character(character), character.len_utf8()),
        };
        match piece {
            Piece::Nothing => {}
            Piece::Unit(unit) => out.push(unit),
            Piece::Character(character) if wide => {
                out.extend_from_slice(character.encode_utf16(&mut [0; 2]))
            }
            Piece::Character(character) => {
                out.extend(character.encode_utf8(&mut [0; 4]).bytes().map(u16::from))
            }
        }
        rest = &rest[length..];
    }
    Ok(())
}

enum Piece {
    Nothing,
    Unit(u16),
    Character(char),
}

/// Reads what follows a backslash, and gives its length too.
fn escape(text: &str, wide: bool) -> Result<(Piece, usize), String> {
    let run = |text: &'_ str, radix: u32, most: usize| {
        text.chars().take(most).take_while(|c| c.is_digit(radix)).count()
    };
    let unit = |digits: &str, radix: u32| {
        let value = u16::from_str_radix(digits, radix).ok().filter(|&value| wide || value <= 0xff);
        value
            .map(Piece::Unit)
            .ok_or(format!("this escape does not fit in a `{}`", ["char", "wchar"][wide as usize]))
    };
    let code_point = |digits: &str| {
        let character = u32::from_str_radix(digits, 16).ok().and_then(char::from_u32);
        character
            .map(Piece::Character)
            .ok_or(format!("`{digits}` is not a Unicode character's number"))
    };
    let first = text.chars().next().unwrap_or_default();
    let simple = match first {
        'n' => b'\n',
        't' => b'\t',
        'r' => b'\r',
        'a' => 7,
        'b' => 8,
        'v' => 11,
        'f' => 12,
        'e' => 27,
        '\\' | '\'' | '"' | '?' => first as u8,
        '\n' => return Ok((Piece::Nothing, 1)),
        '0'..='7' => return Ok((unit(&text[..run(text, 8, 3)], 8)?, run(text, 8, 3))),
        'x' => {
            return match run(&text[1..], 16, usize::MAX) {
                0 => Err("the escape `\\x` needs hexadecimal digits".into()),
                length => Ok((unit(&text[1..=length], 16)?, length + 1)),
            };
        }
        'u' if text[1..].starts_with('{') => {
            let length = run(&text[2..], 16, usize::MAX);
            return if text[2 + length..].starts_with('}') {
                Ok((code_point(&text[2..2 + length])?, length + 3))
            } else {
                Err("the escape `\\u{` needs hexadecimal digits and a `}`".into())
            };
        }
        'u' | 'U' => {
            let length = if first == 'u' { 4 } else { 8 };
            return if run(&text[1..], 16, length) == length {
                Ok((code_point(&text[1..=length])?, length + 1))
            } else {
                Err(format!("the escape `\\{first}` needs {length} hexadecimal digits"))
            };
        }
        _ => return Err(format!("unknown escape `\\{first}`")),
    };
    Ok((Piece::Unit(simple as u16), 1))
}

pub fn character(text: &str, span: Span) -> Result<ExprKind<'static>, Diagnostic> {
    let wide = text.starts_with('L');
    let mut found = Vec::new();
    units(text, span, wide, &mut found)?;
    match found[..] {
        [value] => Ok(ExprKind::Character { value, wide }),
        [] => Err(invalid(span, "this character literal is empty")),
        _ => Err(invalid(
            span,
            format!("{text} does not fit in one `{}`", ["char", "wchar"][wide as usize]),
        )
        .help("use double quotes for text, or `L'…'` for one wide character")),
    }
}
