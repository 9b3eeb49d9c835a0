//! The functions that the compiler itself provides.

use super::*;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Builtin {
    Printf,
    Format,
    Panic,
    Assert,
    Strlen,
    Uppercase,
    Lowercase,
}

/// `format` comes with `import stdio;`.
pub const PREDECLARED: [(&str, Builtin); 6] = [
    ("printf", Builtin::Printf),
    ("panic", Builtin::Panic),
    ("assert", Builtin::Assert),
    ("strlen", Builtin::Strlen),
    ("uppercase", Builtin::Uppercase),
    ("lowercase", Builtin::Lowercase),
];

impl<'a> Checker<'a> {
    pub(super) fn builtin(&mut self, builtin: Builtin, name: Ustr, arguments: &'a [&'a ast::Expr<'a>], span: Span) -> ExprId {
        let argument = match (builtin, arguments) {
            (Builtin::Printf, _) => return self.formatted(Sink::Console, name, arguments, span),
            (Builtin::Format, _) => return self.formatted(Sink::String, name, arguments, span),
            (Builtin::Panic, _) => return self.formatted(Sink::Panic, name, arguments, span),
            (_, [argument]) => argument,
            _ => return self.fail(Code::Arguments, span, format!("`{name}` takes 1 argument, but the call gives {}", arguments.len())),
        };
        if builtin == Builtin::Assert {
            let (condition, quoted) = (self.condition(argument), self.c_text(&self.quote(argument.span)));
            return self.node(ExprKind::Require { condition, quoted, is_contract: false }, Type::VOID, span);
        }
        let text = self.expr(argument);
        let Some(wide) = self.types().text_width(self.ty(text)) else { return self.wrong_operand(&name, "a string, or a pointer to characters", text) };
        let text = self.text_operand(text);
        match builtin {
            Builtin::Strlen => self.node(ExprKind::TextLength(text), Type::ULONG, span),
            _ => self.node(ExprKind::Recase { text, upper: builtin == Builtin::Uppercase }, Type::string(wide), span),
        }
    }
}
