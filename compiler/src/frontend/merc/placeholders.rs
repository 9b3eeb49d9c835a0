//! The syntax of a `printf` format.

use crate::runtime_abi::{Align, FormatSpec, Style};

pub enum Segment {
    Literal(Vec<u8>),
    Placeholder(Placeholder),
}

#[derive(Clone, Copy, Default)]
pub struct Placeholder {
    /// Of the argument, from 0.
    pub index: usize,
    pub spec: FormatSpec,
    pub letter: Option<Letter>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Letter {
    Decimal,
    /// `x`, `X`, `b` or `o`; the spec says which.
    Radix,
    Character,
    Exponent,
}

/// An error is a sentence for the user.
pub fn parse(mut format: &[u8]) -> Result<Vec<Segment>, String> {
    let (mut segments, mut literal, mut next) = (Vec::new(), Vec::new(), 0);
    loop {
        format = match format {
            [] => break,
            [brace @ b'{', b'{', rest @ ..] | [brace @ b'}', b'}', rest @ ..] => {
                literal.push(*brace);
                rest
            }
            [b'}', ..] => {
                return Err("the format has a `}` with no `{`; write `}}` to print one".into());
            }
            [b'{', rest @ ..] => {
                let length = rest
                    .iter()
                    .position(|&byte| byte == b'}')
                    .ok_or("the format has a `{` with no `}`; write `{{` to print one")?;
                let inside = String::from_utf8_lossy(&rest[..length]);
                let placeholder = placeholder(&inside, &mut next).map_err(|why| {
                    format!("`{{{}}}` is not a valid placeholder: {why}", inside.escape_debug())
                })?;
                segments.extend(
                    (!literal.is_empty()).then(|| Segment::Literal(std::mem::take(&mut literal))),
                );
                segments.push(Segment::Placeholder(placeholder));
                &rest[length + 1..]
            }
            [byte, rest @ ..] => {
                literal.push(*byte);
                rest
            }
        };
    }
    segments.extend((!literal.is_empty()).then_some(Segment::Literal(literal)));
    Ok(segments)
}

fn placeholder(inside: &str, next: &mut usize) -> Result<Placeholder, String> {
    let (position, mut rest) = inside.split_once(':').unwrap_or((inside, ""));
    let index = match position.parse::<usize>() {
        _ if position.is_empty() => std::mem::replace(next, *next + 1),
        Ok(0) => return Err("arguments count from 1".into()),
        Ok(number) => number - 1,
        Err(_) => return Err("only an argument's number may come before the `:`".into()),
    };
    let mut spec = FormatSpec::default();
    let align = |mark: Option<char>| {
        [('<', Align::Left), ('^', Align::Center), ('>', Align::Right)]
            .into_iter()
            .find(|it| Some(it.0) == mark)
    };
    let mut characters = rest.chars();
    let first = characters.next();
    if let Some((_, align)) = align(characters.next()) {
        (spec.fill, spec.align, rest) = (first, align, characters.as_str());
    } else if let Some((_, align)) = align(first) {
        (spec.align, rest) = (align, &rest[1..]);
    }
    [spec.plus, spec.alternate, spec.zero] = ['+', '#', '0'].map(|mark| take(&mut rest, mark));
    spec.width = number(&mut rest)?.unwrap_or(0);
    if take(&mut rest, '.') {
        spec.precision = Some(number(&mut rest)?.ok_or("a precision must follow the `.`")?);
    }
    let letter;
    (letter, spec.style) = match rest {
        "" => (None, Style::Plain),
        "d" => (Some(Letter::Decimal), Style::Plain),
        "x" => (Some(Letter::Radix), Style::LowerHex),
        "X" => (Some(Letter::Radix), Style::UpperHex),
        "b" => (Some(Letter::Radix), Style::Binary),
        "o" => (Some(Letter::Radix), Style::Octal),
        "c" => (Some(Letter::Character), Style::Plain),
        "e" => (Some(Letter::Exponent), Style::Exponent),
        _ => return Err(format!("`{}` is not one of `d x X b o c e`", rest.escape_debug())),
    };
    Ok(Placeholder { index, spec, letter })
}

fn take(rest: &mut &str, mark: char) -> bool {
    rest.strip_prefix(mark).map(|after| *rest = after).is_some()
}

fn number(rest: &mut &str) -> Result<Option<u16>, String> {
    let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = after;
    (!digits.is_empty())
        .then(|| {
            digits.parse().map_err(|_| format!("a width or precision can be {} at most", u16::MAX))
        })
        .transpose()
}

/// The first thing in `format` that looks like one of C's, such as `%08lx`.
pub fn c_conversion(format: &[u8]) -> Option<String> {
    String::from_utf8_lossy(format).split('%').skip(1).find_map(|after| {
        let options = after.bytes().take_while(|byte| b"-+#.*0123456789lhz".contains(byte)).count();
        after[options..]
            .starts_with(|letter| "diuxXoscpfeg".contains(letter))
            .then(|| format!("%{}", &after[..=options]))
    })
}
