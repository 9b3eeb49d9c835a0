//! `asm` statements. Each becomes a call of a function that an outside assembler makes of it, so
//! every later stage keeps it in order and takes it to touch all memory.

use super::operands::{check_operand, plain_type};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::assembly::{self, Assembly, Passing, Role, STATEMENT_PREFIX};
use crate::frontend::merc::check::bodies::FrameKind;
use crate::frontend::merc::check::items::{Attributes, Reach};
use crate::frontend::merc::check::names::{Entity, Space};
use crate::frontend::merc::check::{Checker, exprs, items, names};
use crate::frontend::merc::intrinsic::Intrinsic;
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{ExprId, ExprKind, FunctionId, Thing, Traits};
use crate::frontend::merc::types::{Signature, Type};
use crate::ir::{MemoryOrder, Symbol, debug};
use xxhash_rust::xxh3::xxh3_128;

/// GCC's limit.
const MOST_OPERANDS: usize = 30;

/// A statement as it is written. A plain `asm("text")` parses as a call, and has no sections.
#[derive(Clone, Copy)]
pub(super) struct Written<'a> {
    pub text: &'a ast::Expr<'a>,
    pub sections: &'a [ast::AsmSection<'a>],
    pub span: Span,
}

impl<'a> From<&'a ast::Asm<'a>> for Written<'a> {
    fn from(asm: &'a ast::Asm<'a>) -> Written<'a> {
        Written { text: asm.text, sections: asm.sections, span: asm.span }
    }
}

/// A statement's code, and for each operand in order what `operands::Checked::expr` says.
pub(super) fn check_code<'a>(
    cx: &mut Checker<'a>,
    written: Written<'a>,
) -> Option<(assembly::Code, Vec<ExprId>)> {
    let text = template_text(cx, written.text);
    let mut code =
        assembly::Code { is_extended: !written.sections.is_empty(), ..Default::default() };
    let (mut exprs, mut colons, mut is_broken) = (Vec::new(), 0, false);
    for section in written.sections {
        colons += usize::from(section.colons);
        if colons > 3 {
            let message = "an `asm` has three lists at most: outputs, inputs and clobbers";
            cx.error(Code::Assembly, written.span, message);
            return None;
        }
        for operand in section.operands {
            if colons == 3 {
                code.clobbers.push(clobber(cx, operand)?);
            } else if let Some(checked) =
                check_operand(cx, operand, colons == 1, code.outputs.is_empty())
            {
                let list = if colons == 1 { &mut code.outputs } else { &mut code.inputs };
                list.push(checked.operand);
                exprs.extend(checked.expr);
            } else {
                is_broken = true;
            }
        }
    }
    if code.outputs.len() + code.inputs.len() > MOST_OPERANDS {
        cx.error(
            Code::Limit,
            written.span,
            format!("an `asm` has {MOST_OPERANDS} operands at most"),
        );
        return None;
    }
    code.text = text?;
    (!is_broken).then_some((code, exprs))
}

fn template_text(cx: &mut Checker, text: &ast::Expr) -> Option<Vec<u8>> {
    let message = match text.kind {
        ast::ExprKind::Text { units, wide: false } if !units.contains(&0) => {
            return Some(units.iter().map(|&unit| unit as u8).collect());
        }
        ast::ExprKind::Invalid => return None,
        _ => "the text of an `asm` must be a string literal, with no NUL in it",
    };
    cx.error(Code::Assembly, text.span, message);
    None
}

fn clobber(cx: &mut Checker, written: &ast::AsmOperand) -> Option<String> {
    if written.name.is_some() || written.value.is_some() {
        let error = Diagnostic::error(Code::Assembly, written.text.span, "a clobber has no value");
        cx.report(error.help("write a register's name, `\"cc\"` or `\"memory\"`"));
        return None;
    }
    items::literal_text(cx, written.text, "a clobber")
}

/// Adds to the program's assembly.
pub(super) fn record(cx: &mut Checker, role: Role, code: assembly::Code, written: Written) {
    // No object holds the assembly, so a rebuild must find it again, even in a body that has not changed.
    let (file, is_instance) = (cx.site.file, cx.site.origin.is_some());
    let users = cx.files.files.keys().filter(|&&user| is_instance || user == file);
    cx.dependencies.inspected.extend(users);
    let travels = match &role {
        Role::Item => false,
        Role::Naked(..) => is_instance,
        Role::Statement(_) => cx.links.shares_code(file),
    };
    let (span, text_span) = (written.span, written.text.span);
    cx.machine.assembly.push(Assembly { role, code, span, text_span, file, travels });
}

/// The functions and globals whose addresses are immediate operands.
pub(super) fn addressed(cx: &Checker, code: &assembly::Code) -> Vec<Thing> {
    let symbols = code.inputs.iter().filter_map(|input| match input.passing {
        Passing::Address { symbol, .. } => Some(symbol),
        _ => None,
    });
    symbols.map(|symbol| cx.program.symbols[&symbol]).collect()
}

pub fn check_item<'a>(cx: &mut Checker<'a>, asm: &'a ast::Asm<'a>) {
    if !asm.sections.is_empty() {
        let error = Diagnostic::error(
            Code::Assembly,
            asm.span,
            "an `asm` outside a function has no operands",
        );
        return cx.report(error.help("a `[[naked]]` function's may have constants"));
    }
    if let Some((code, _)) = check_code(cx, asm.into()) {
        record(cx, Role::Item, code, asm.into());
    }
}

pub fn check_statement<'a>(cx: &mut Checker<'a>, asm: &'a ast::Asm<'a>) -> ExprId {
    statement(cx, asm.into())
}

/// `asm("text")`, where nothing hides the name.
pub fn basic_statement<'a>(cx: &mut Checker<'a>, text: &'a ast::Expr<'a>, span: Span) -> ExprId {
    if cx.frame.kind == FrameKind::Outside {
        return cx.fail(Code::Assembly, span, "`asm` is a statement, and has no value");
    }
    statement(cx, Written { text, sections: &[], span })
}

fn statement<'a>(cx: &mut Checker<'a>, written: Written<'a>) -> ExprId {
    let Some((code, mut arguments)) = check_code(cx, written) else { return cx.broken() };
    let span = written.span;
    let returned = code.outputs.first().and_then(|first| match first.passing {
        Passing::Result(number) => {
            Some((arguments.remove(0), plain_type(number), first.is_updated()))
        }
        _ => None,
    });
    if let Some((place, ty, true)) = returned {
        let current = cx.node(ExprKind::Current, cx.ty(place).bare(), span);
        arguments.insert(0, exprs::coerce(cx, current, ty));
    }
    let signature = Signature {
        result: returned.map_or(Type::VOID, |(_, ty, _)| ty),
        parameters: arguments.iter().map(|&argument| cx.ty(argument)).collect(),
        throws: Vec::new(),
        variadic: false,
    };
    if signature.parameters.iter().any(|ty| ty.is_error()) {
        return cx.broken();
    }
    let result = signature.result;
    let function = statement_function(cx, code, signature, written);
    let callee = cx.node(ExprKind::Function(function), cx.program.functions[function].ty, span);
    let call = cx.node(ExprKind::Call(callee, arguments.into()), result, span);
    let Some((place, _, is_updated)) = returned else { return call };
    let ty = cx.ty(place).bare();
    let value = exprs::coerce(cx, call, ty);
    let store = if is_updated {
        ExprKind::Update { place, value, gives_old: false }
    } else {
        ExprKind::Assign(place, value)
    };
    cx.node(store, ty, span)
}

/// Whether it only tells the compiler not to move accesses, which needs no assembler.
fn is_barrier(code: &assembly::Code) -> bool {
    code.text.trim_ascii().is_empty()
        && code.outputs.is_empty()
        && code.inputs.is_empty()
        && code.clobbers.iter().all(|clobber| clobber == "memory" || clobber == "cc")
}

/// Its symbol comes from its code, so that an edit elsewhere changes nothing that the assembler sees.
fn statement_function(
    cx: &mut Checker,
    code: assembly::Code,
    signature: Signature,
    written: Written,
) -> FunctionId {
    // The text may name labels of its file's own, which mean something else in another `-c` object.
    let file_name = cx.sources.file(cx.site.file).path.file_name();
    let hash = xxh3_128(format!("{file_name:?} {code:?}").as_bytes());
    let symbol = Symbol::from(&format!("{STATEMENT_PREFIX}{hash:032x}"));
    let intrinsic = is_barrier(&code).then_some(Intrinsic::Fence(MemoryOrder::Relaxed));
    let function = cx.machine.statements.get(&symbol).copied().unwrap_or_else(|| {
        let name = debug::Name { path: Vec::new(), name: "asm".into() };
        let ty = cx.program.types.function(signature);
        let traits = Traits { intrinsic, ..Traits::default() };
        let attributes = Attributes { link_name: Some(symbol), traits, ..Attributes::default() };
        let function =
            items::add_function(cx, name, written.span, ty, Reach::External, &attributes);
        cx.functions.end_check(function);
        cx.machine.statements.insert(symbol, function);
        let uses = addressed(cx, &code);
        cx.program.assembly_uses.insert(function, uses);
        function
    });
    if intrinsic.is_none() {
        record(cx, Role::Statement(symbol), code, written);
    }
    function
}

/// Takes note of `register long name asm("x0")`, once the variable is declared.
pub fn note_register(cx: &mut Checker, name: ast::Name, label: &ast::Expr) {
    let Some(register) = items::literal_text(cx, label, "a register's name") else { return };
    let entity =
        names::own_entry(cx, cx.site.scope, name.text, Space::Ordinary).map(|it| it.entity);
    match entity {
        Some(Entity::Variable(variable)) if cx.ty(variable.place).is_error() => {}
        Some(Entity::Variable(variable))
            if matches!(cx.program.exprs[variable.place].kind, ExprKind::Local(_))
                && cx.types().number(cx.ty(variable.place)).is_some() =>
        {
            cx.machine.registers.insert(name.span, register.as_str().into());
        }
        _ => {
            let message = "only a local number or pointer can be declared in a register";
            let error = Diagnostic::error(Code::Assembly, label.span, message);
            cx.report(error.help("to rename a symbol, write `[[link_name(\"symbol\")]]`"));
        }
    }
}
