//! What a standard module's template may ask about the type of an expression, which is not evaluated.

use super::expressions::check_unevaluated;
use crate::diagnostics::Span;
use crate::frontend::merc::check::{Checker, consts, items};
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::ExprId;
use crate::frontend::merc::types::{Kind, Type, Types};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Question {
    /// Whether copying the object is just copying its bytes.
    Plain,
    Owner,
    /// Enums and `bool` count too.
    Integer,
    Pointer,
    String,
    /// Unions and variants count too.
    Struct,
    /// `has_part(whole, offset, part)`: whether an object of the part's type starts at that offset.
    Part,
}

pub const QUESTIONS: [(&str, Question); 7] = [
    ("is_plain", Question::Plain),
    ("is_owner", Question::Owner),
    ("is_integer", Question::Integer),
    ("is_pointer", Question::Pointer),
    ("is_string", Question::String),
    ("is_struct", Question::Struct),
    ("has_part", Question::Part),
];

pub(super) fn answer<'a>(
    cx: &mut Checker<'a>,
    question: Question,
    arguments: &'a [&'a ast::Expr<'a>],
    span: Span,
) -> ExprId {
    let object = check_unevaluated(cx, arguments[0]);
    let ty = cx.ty(object);
    if !items::require_complete(cx, ty, span) {
        return cx.broken();
    }
    let types = cx.types();
    let holds = match question {
        Question::Plain => {
            !types.owns(ty) && !types.has_pinned(ty) && !types.is_volatile_within(ty)
        }
        Question::Owner => types.is_owner(ty),
        Question::Integer => types.is_integer(ty),
        Question::Pointer => matches!(types.kind(ty), Kind::Pointer(_)),
        Question::String => matches!(types.kind(ty), Kind::String { .. }),
        Question::Struct => matches!(types.kind(ty), Kind::Record(_)),
        Question::Part => {
            let Some(offset) = consts::constant_integer(cx, arguments[1]) else {
                return cx.broken();
            };
            let part = check_unevaluated(cx, arguments[2]);
            has_part(cx.types(), ty, offset as u64, cx.ty(part).bare())
        }
    };
    cx.constant(Type::BOOL, holds as u128, span)
}

fn has_part(types: &Types, whole: Type, offset: u64, part: Type) -> bool {
    match (types.kind(whole), types.layout(whole)) {
        _ if offset >= types.size(whole) => false,
        _ if types.same(whole.bare(), part) => offset == 0,
        (Kind::Array(element, _), _) => {
            has_part(types, element, offset % types.size(element), part)
        }
        (Kind::Record(_), Some(layout)) => layout.fields.iter().any(|field| {
            let within = offset.checked_sub(field.offset);
            within.is_some_and(|within| has_part(types, field.ty, within, part))
        }),
        _ => false,
    }
}
