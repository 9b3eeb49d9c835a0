//! Warns of a `[[test]]` that would never run.

use crate::diagnostics::{Diagnostic, Lint, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::syntax::ast::{self, BaseType, Item};
use crate::frontend::merc::tree::FunctionId;

fn warn(cx: &mut Checker, span: Span, why: &str, help: &str) {
    cx.report(Diagnostic::warning(Lint::TestNotRun, span, format!("this test {why}")).help(help));
}

/// For what a template declares.
pub fn check_no_tests(cx: &mut Checker, item: &Item) {
    let specifiers: &ast::Specifiers = match item {
        Item::Function(function) => &function.specifiers,
        Item::Declaration(declaration) => &declaration.specifiers,
        _ => return,
    };
    if let Some(attribute) = specifiers.attributes.iter().find(|it| it.name.text == "test") {
        let help = "call each instance from a plain `[[test]]` function instead";
        warn(
            cx,
            attribute.name.span,
            "is in a template, so it runs only for the instances that something else uses",
            help,
        );
    }
    if let BaseType::Record(record) = specifiers.base {
        record.members.unwrap_or_default().iter().for_each(|member| check_no_tests(cx, member));
    }
}

pub fn check_tests_are_defined(cx: &mut Checker) {
    for id in (0..cx.program.functions.len()).map(FunctionId::new) {
        let function = &cx.program.functions[id];
        if function.traits.is_test && !cx.functions[cx.program.definition_of(id)].has_body() {
            warn(
                cx,
                function.linked.span,
                "has no body, so it never runs",
                "define it in this file",
            );
        }
    }
}
