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
    /// Whether copying an object is just copying its bytes. Only the standard modules can ask.
    IsPlain,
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
    /// Gives the standard module being declared the built-ins that belong to it.
    pub(super) fn declare_module_builtins(&mut self) {
        let is_stdio = self.sources.file(self.site.file).path.ends_with("stdio.merc");
        let format = is_stdio.then_some(("format", Builtin::Format, true));
        for (name, builtin, is_exported) in
            format.into_iter().chain([("is_plain", Builtin::IsPlain, false)])
        {
            let entry = scopes::Entry {
                is_exported,
                ..self.entry(Entity::Builtin(builtin), Span::default())
            };
            self.scopes.insert(ScopeId::ROOT, name.into(), scopes::Space::Ordinary, entry);
        }
    }

    pub(super) fn builtin(
        &mut self,
        builtin: Builtin,
        name: Ustr,
        arguments: &'a [&'a ast::Expr<'a>],
        span: Span,
    ) -> ExprId {
        let argument = match (builtin, arguments) {
            (Builtin::Printf, _) => return self.formatted(Sink::Console, name, arguments, span),
            (Builtin::Format, _) => return self.formatted(Sink::String, name, arguments, span),
            (Builtin::Panic, _) => return self.formatted(Sink::Panic, name, arguments, span),
            (_, [argument]) => argument,
            _ => {
                return self.fail(
                    Code::Arguments,
                    span,
                    format!("`{name}` takes 1 argument, but the call gives {}", arguments.len()),
                );
            }
        };
        if builtin == Builtin::Assert {
            let (condition, quoted) =
                (self.condition(argument), self.c_text(&self.quote(argument.span)));
            return self.node(
                ExprKind::Require { condition, quoted, is_contract: false },
                Type::VOID,
                span,
            );
        }
        if builtin == Builtin::IsPlain {
            let is_plain = |types: &Types, ty| !types.owns(ty) && !types.is_volatile_within(ty);
            let object = self.unevaluated(argument);
            return self.constant(
                Type::BOOL,
                is_plain(self.types(), self.ty(object)) as u128,
                span,
            );
        }
        let text = self.expr(argument);
        let Some(wide) = self.types().text_width(self.ty(text)) else {
            return self.wrong_operand(&name, "a string, or a pointer to characters", text);
        };
        let text = self.text_operand(text);
        match builtin {
            Builtin::Strlen => self.node(ExprKind::TextLength(text), Type::ULONG, span),
            _ => self.node(
                ExprKind::Recase { text, upper: builtin == Builtin::Uppercase },
                Type::string(wide),
                span,
            ),
        }
    }
}
