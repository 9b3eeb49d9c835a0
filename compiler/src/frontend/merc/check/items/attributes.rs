//! `[[attributes]]`: which exist, and what each may mark.

use super::notices::Notice;
use crate::diagnostics::{Code, Diagnostic, nearest};
use crate::frontend::merc::check::{Checker, consts};
use crate::frontend::merc::intrinsic::Intrinsic;
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::Traits;
use crate::ir::Inlining;
use ustr::Ustr;

const LARGEST_ALIGNMENT: u128 = 1 << 21;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Function,
    Global,
    Local,
    Field,
    Record,
    Enum,
    Parameter,
    Other,
}

#[derive(Clone, Copy, Default)]
pub struct Attributes {
    pub align: u64,
    pub section: Option<Ustr>,
    pub link_name: Option<Ustr>,
    pub inlining: Inlining,
    pub traits: Traits,
    pub packed: bool,
    pub used: bool,
    pub write_only: bool,
    pub pinned: bool,
    pub nodiscard: Option<Notice>,
}

/// Each attribute, what it can mark, and that in words.
const KNOWN: [(&str, &[Subject], &str); 17] = {
    use Subject::*;
    [
        ("packed", &[Record, Field], "a struct, as in `struct [[packed]] Name`"),
        (
            "align",
            &[Record, Field, Global, Local, Function],
            "a variable, field, struct or function",
        ),
        ("section", &[Function, Global], "a function or a global"),
        ("link_name", &[Function, Global], "a function or a global"),
        ("used", &[Function, Global], "a function or a global"),
        ("noreturn", &[Function], "a function"),
        ("inline", &[Function], "a function"),
        ("noinline", &[Function], "a function"),
        ("test", &[Function], "a function"),
        ("interrupt", &[Function, Parameter], "a function, or a parameter that takes one"),
        ("sleeps", &[Function], "a function"),
        ("write_only", &[Field], "a field"),
        ("pinned", &[Field], "a field"),
        ("propagate_const", &[Function], "a method"),
        ("fallthrough", &[], "an empty statement in a `switch`"),
        ("maybe_unused", &[Function, Global, Local, Field, Record, Enum, Parameter, Other], ""),
        ("nodiscard", &[Function, Record, Enum], "a function, a struct or an enum"),
    ]
};

pub fn read_attributes<'a>(
    cx: &mut Checker<'a>,
    list: &'a [ast::Attribute<'a>],
    subject: Subject,
) -> Attributes {
    let mut all = Attributes { align: 1, ..Attributes::default() };
    for &ast::Attribute { name, argument } in list {
        let word = name.text.as_str();
        if word == "intrinsic" && cx.is_standard_at(name.span) {
            let text = argument.and_then(|it| literal_text(cx, it, "an intrinsic's name"));
            let known = text.as_deref().and_then(Intrinsic::named);
            all.traits.intrinsic = Some(known.expect("a standard module names a real intrinsic"));
            continue;
        }
        if word == "consumes_owner" && cx.is_standard_at(name.span) {
            all.traits.consumes_owner = true;
            continue;
        }
        let invalid =
            |message: String| Diagnostic::error(Code::InvalidAttribute, name.span, message);
        let Some((_, subjects, wanted)) = KNOWN.iter().find(|known| known.0 == word) else {
            let error = invalid(format!("unknown attribute `{word}`"));
            let near = nearest(word, KNOWN.iter().map(|known| known.0));
            cx.report(
                near.into_iter()
                    .fold(error, |error, near| error.help(format!("did you mean `{near}`?"))),
            );
            continue;
        };
        if !subjects.contains(&subject) {
            cx.report(invalid(format!("`[[{word}]]` can only mark {wanted}")));
            continue;
        }
        match (word, argument) {
            ("align", Some(value)) => match consts::constant_integer(cx, value) {
                Some(align)
                    if (align as u128).is_power_of_two() && align as u128 <= LARGEST_ALIGNMENT =>
                {
                    all.align = all.align.max(align as u64);
                }
                Some(align) => cx.report(invalid(format!(
                    "`align` takes a power of two up to {} MiB, not {align}",
                    LARGEST_ALIGNMENT >> 20
                ))),
                None => {}
            },
            ("section" | "link_name", Some(value)) => {
                match literal_text(cx, value, &format!("the argument of `{word}`")) {
                    Some(text)
                        if text.is_empty()
                            || text.contains(|c: char| c.is_control() || c.is_whitespace()) =>
                    {
                        cx.report(invalid(format!(
                            "`{word}` needs a name with no spaces or control characters"
                        )));
                    }
                    text if word == "section" => all.section = text.as_deref().map(Ustr::from),
                    text => all.link_name = text.as_deref().map(Ustr::from),
                }
            }
            ("align" | "section" | "link_name", None) => {
                cx.report(invalid(format!("`[[{word}]]` needs an argument")))
            }
            ("nodiscard", reason) => {
                let reason = reason.and_then(|it| literal_text(cx, it, "the reason"));
                let reason = reason.as_deref().map(Ustr::from);
                all.nodiscard = Some(Notice { span: name.span, reason });
            }
            (_, Some(_)) => cx.report(invalid(format!("`[[{word}]]` takes no argument"))),
            ("inline" | "noinline", _) => {
                let inlining = if word == "inline" { Inlining::Always } else { Inlining::Never };
                if ![Inlining::Free, inlining]
                    .contains(&std::mem::replace(&mut all.inlining, inlining))
                {
                    cx.report(invalid(
                        "`[[inline]]` and `[[noinline]]` contradict each other".into(),
                    ));
                }
            }
            ("packed", _) => all.packed = true,
            ("used", _) => all.used = true,
            ("noreturn", _) => all.traits.never_returns = true,
            ("test", _) => all.traits.is_test = true,
            ("interrupt", _) => all.traits.is_interrupt = true,
            ("sleeps", _) => all.traits.sleeps = true,
            ("pinned", _) => all.pinned = true,
            ("propagate_const", _) => all.traits.propagates_const = true,
            ("write_only", _) => all.write_only = true,
            _ => {}
        }
    }
    all
}

/// The text of `expr`, which must be a narrow string literal.
pub(super) fn literal_text(cx: &mut Checker, expr: &ast::Expr, what: &str) -> Option<String> {
    match expr.kind {
        ast::ExprKind::Text { units, wide: false } => {
            return Some(
                String::from_utf8_lossy(&units.iter().map(|&unit| unit as u8).collect::<Vec<_>>())
                    .into_owned(),
            );
        }
        ast::ExprKind::Invalid => {}
        _ => cx.error(Code::TypeMismatch, expr.span, format!("{what} must be a string literal")),
    }
    None
}
