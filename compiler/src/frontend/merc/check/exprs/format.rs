//! `printf` and its relatives: each format is matched with its arguments here, at compile time.

use super::calls;
use super::conversions::to_value;
use super::expressions::{check_expr, text_literal};
use super::operators::text_operand;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::{Checker, bodies};
use crate::frontend::merc::placeholders;
use crate::frontend::merc::placeholders::{Letter, Placeholder, Segment};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{
    ExprId, ExprKind, Format, FunctionId, Piece, Show, Sink, StmtKind, Switch,
};
use crate::frontend::merc::types::{Kind, Signature, Type};
use crate::runtime_abi::{FormatSpec, Style};
use rustc_hash::FxHashSet;
use ustr::Ustr;

pub(super) fn formatted<'a>(
    cx: &mut Checker<'a>,
    sink: Sink,
    name: Ustr,
    written: &'a [&'a ast::Expr<'a>],
    span: Span,
) -> ExprId {
    let Some((format, written)) = written.split_first() else {
        return cx.fail(Code::Arguments, span, format!("`{name}` needs a format"));
    };
    let mut arguments: Vec<_> = written.iter().map(|argument| check_expr(cx, argument)).collect();
    let bytes = match format.kind {
        ast::ExprKind::Text { units, wide: false } => {
            units.iter().map(|&unit| unit as u8).collect()
        }
        ast::ExprKind::Text { units, wide: true } => String::from_utf16_lossy(units).into_bytes(),
        ast::ExprKind::Invalid => return cx.broken(),
        _ => {
            let error = Diagnostic::error(
                Code::Format,
                format.span,
                format!("the format of `{name}` must be a string literal"),
            );
            return cx
                .refuse(error.help(format!("to print a value, write `{name}(\"{{}}\", value)`")));
        }
    };
    let segments = match placeholders::parse(&bytes) {
        Ok(segments) => segments,
        Err(message) => return cx.fail(Code::Format, format.span, message),
    };
    let mut is_used = vec![false; arguments.len()];
    let mut pieces = Vec::new();
    for segment in segments {
        pieces.push(match segment {
            Segment::Literal(text) => Piece::Literal(cx.program.text_bytes(&text, 1)),
            Segment::Placeholder(placeholder) if placeholder.index < arguments.len() => {
                let (index, was_used) =
                    (placeholder.index, std::mem::replace(&mut is_used[placeholder.index], true));
                if !was_used {
                    arguments[index] = printable(cx, arguments[index]);
                }
                let Some(piece) = format_piece(cx, arguments[index], placeholder) else {
                    return cx.broken();
                };
                piece
            }
            Segment::Placeholder(placeholder) => {
                let given = calls::counted(arguments.len(), "argument");
                return cx.fail(
                    Code::Format,
                    format.span,
                    format!(
                        "the format needs argument {}, but the call gives {given}",
                        placeholder.index + 1
                    ),
                );
            }
        });
    }
    if let Some(unused) = is_used.iter().position(|used| !used) {
        let error = Diagnostic::error(
            Code::Format,
            written[unused].span,
            "the format has no `{}` for this argument",
        );
        let conversion = placeholders::c_conversion(&bytes);
        return cx.refuse(conversion.into_iter().fold(error, |error, it| {
            error.help(format!("`{it}` means nothing in MerC; write `{{}}`"))
        }));
    }
    let ty = if sink == Sink::String { Type::STRING } else { Type::VOID };
    cx.node(ExprKind::Format(Box::new(Format { sink, arguments, pieces })), ty, span)
}

/// A fault that the compiler raises, whose details are `words` and then `value`.
pub fn fault_with(
    cx: &mut Checker,
    sink: Sink,
    words: &str,
    value: Option<ExprId>,
    span: Span,
) -> ExprId {
    let arguments = Vec::from_iter(value.map(|value| printable(cx, value)));
    let mut pieces = vec![Piece::Literal(cx.program.text_bytes(words.as_bytes(), 1))];
    pieces.extend(
        arguments.first().and_then(|&value| format_piece(cx, value, Placeholder::default())),
    );
    cx.node(ExprKind::Format(Box::new(Format { sink, arguments, pieces })), Type::VOID, span)
}

fn is_text(cx: &Checker, expr: ExprId) -> bool {
    cx.types().element(cx.ty(expr)).is_some_and(Type::is_textual)
}

fn printable(cx: &mut Checker, expr: ExprId) -> ExprId {
    if is_text(cx, expr) { text_operand(cx, expr) } else { to_value(cx, expr) }
}

fn format_piece(
    cx: &mut Checker,
    value: ExprId,
    Placeholder { index, mut spec, letter }: Placeholder,
) -> Option<Piece> {
    let ty = cx.ty(value).bare();
    let (types, kind) = (cx.types(), cx.kind_of(value));
    let (is_integer, is_address, is_float) =
        (types.is_integer(ty), types.is_address(ty), matches!(kind, Kind::Float(_)));
    let show = match letter {
        _ if ty.is_error() => return None,
        None if is_text(cx, value) => Some(Show::Text),
        None if matches!(kind, Kind::Bool | Kind::Enum(_)) => {
            Some(Show::Named(name_function(cx, ty, cx.span(value))))
        }
        None | Some(Letter::Exponent) if is_float => Some(Show::Number),
        _ if spec.precision.is_some() && (is_integer || is_address) => {
            cx.error(
                Code::Format,
                cx.span(value),
                format!("a precision suits a float or text, but this is {}", cx.show(ty)),
            );
            return None;
        }
        None if is_address => {
            spec = FormatSpec { style: Style::LowerHex, alternate: true, ..spec };
            Some(Show::Bits)
        }
        None | Some(Letter::Character) if is_integer && (ty.is_textual() || letter.is_some()) => {
            Some(if types.size(ty) == 1 { Show::Byte } else { Show::CodePoint })
        }
        None | Some(Letter::Decimal) if is_integer => Some(Show::Number),
        Some(Letter::Decimal | Letter::Radix) if is_integer || is_address => Some(Show::Bits),
        _ => None,
    };
    if show.is_none() {
        let why = match letter {
            Some(Letter::Exponent) => "; `e` suits a float",
            Some(_) => " with this letter, which suits an integer",
            None if kind == Kind::Complex => "; print its `.re` and `.im`",
            None if matches!(kind, Kind::Record(_) | Kind::Slice(_)) => {
                "; print its parts one by one"
            }
            None => "",
        };
        cx.error(
            Code::Format,
            cx.span(value),
            format!("a value of type {} cannot be printed{why}", cx.show(ty)),
        );
    }
    show.map(|show| Piece::Argument { index, spec: spec.pack(), show })
}

/// A function that gives the name of a `bool` or an enum's value, or null.
fn name_function(cx: &mut Checker, ty: Type, span: Span) -> FunctionId {
    let key = ("name", ty);
    if let Some(&known) = cx.helpers.functions.get(&key) {
        return known;
    }
    let values = match cx.types().kind(ty) {
        Kind::Enum(id) => cx.types().enums[id].values.clone(),
        _ => vec![("false".into(), 0), ("true".into(), 1)],
    };
    let unit = cx.program.types.constant(Type::CHAR);
    let result = cx.program.types.pointer(unit);
    let signature = Signature { result, parameters: vec![ty], throws: Vec::new(), variadic: false };
    let namer = bodies::synthesize(cx, "(name)", signature, span, |cx, parameters| {
        let value = to_value(cx, parameters[0]);
        let (mut cases, mut body, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
        for (name, number) in values.into_iter().filter(|value| seen.insert(value.1)) {
            let (label, number) = (bodies::new_label(cx), cx.constant(ty, number as u128, span));
            cases.extend(cx.program.constant(number).map(|bits| (bits, label)));
            body.push(cx.statement_node(StmtKind::Case(label), span));
            let text =
                text_literal(cx, &name.bytes().map(u16::from).collect::<Vec<_>>(), false, span);
            let text = to_value(cx, text);
            body.push(cx.statement_node(StmtKind::Return(Some(text)), span));
        }
        let (body, end) = (cx.statement_node(StmtKind::Block(body), span), bodies::new_label(cx));
        let switch = Switch { value, cases, default: end, is_exhaustive: false, body, end };
        let null = cx.constant(result, 0, span);
        [StmtKind::Switch(Box::new(switch)), StmtKind::Return(Some(null))]
            .map(|kind| cx.statement_node(kind, span))
            .into()
    });
    cx.helpers.functions.insert(key, namer);
    namer
}
