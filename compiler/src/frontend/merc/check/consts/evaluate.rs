//! Constant expressions. What does not fold at once is lowered like any code, and the IR is run.

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::items::Progress;
use crate::frontend::merc::check::names::ScopeId;
use crate::frontend::merc::check::{Checker, Site, bodies, exprs, items};
use crate::frontend::merc::flow;
use crate::frontend::merc::lower;
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{Expr, ExprId, ExprKind, Function, Global, Thing};
use crate::frontend::merc::types::Type;
use crate::ir;
use crate::ir::eval::{Failure, Stop};
use crate::ir::{Contents, Symbol, arith, eval};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The calls that an error in a constant shows.
const CALLS_SHOWN: usize = 6;

#[derive(Default)]
pub struct Evaluator {
    /// The `constexpr` functions that have been lowered to be run.
    functions: FxHashMap<Symbol, Arc<ir::Function>>,
}

impl eval::Host for Checker<'_> {
    fn function(&mut self, symbol: Symbol) -> Result<Arc<ir::Function>, String> {
        if let Some(known) = self.evaluator.functions.get(&symbol) {
            return Ok(known.clone());
        }
        let Some(&Thing::Function(id)) = self.program.symbols.get(&symbol) else {
            return Err(if lower::is_drop_helper(symbol) {
                "it destroys a value that owns something"
            } else {
                "it needs the heap"
            }
            .into());
        };
        let Function { linked, traits, .. } = &self.program.functions[id];
        let (name, file) = (linked.name.clone(), linked.file);
        if !traits.is_constexpr {
            return Err(format!("it calls `{}`, which is not `constexpr`", name.qualified()));
        }
        if !self.functions[id].has_body() {
            self.elsewhere(Site { scope: ScopeId::ROOT, file, origin: None }, |cx| {
                items::declare_upcoming(cx, name.name)
            });
        }
        let source = &self.functions[id];
        if source.progress == Progress::Checking
            || (!source.has_body() && self.program.functions[id].body.is_none())
        {
            return Err(format!(
                "it calls `{}`, whose definition is not complete here",
                name.qualified()
            ));
        }
        // The evaluator's own calls are on the stack too.
        self.charging(eval::MOST_CALLS as u32 / 2, |cx| bodies::check_body(cx, id));
        // A body with errors has said what is wrong.
        let graph = self.graphs.get(id).ok_or(String::new())?;
        let function = Arc::new(lower::constant_function(&self.program, id, graph));
        self.evaluator.functions.insert(symbol, function.clone());
        Ok(function)
    }

    fn constant(&mut self, symbol: Symbol) -> Result<(u64, Arc<Contents>), String> {
        match self.program.symbols.get(&symbol) {
            Some(&Thing::Text(id)) => {
                let bytes = self.program.texts[id].bytes.to_vec();
                Ok((bytes.len() as u64, Arc::new(Contents { bytes, relocations: Vec::new() })))
            }
            Some(&Thing::Global(id)) => {
                let Global { ty, linked, contents, initializer, is_literal, .. } =
                    &self.program.globals[id];
                let problem = match contents {
                    _ if ty.is_error() => return Err(String::new()),
                    _ if !(ty.is_const() || *is_literal) || ty.is_volatile() => {
                        "is a variable and not a constant"
                    }
                    _ if linked.weak_in.is_some() => "is `[[weak]]`, and so may be replaced",
                    Some(contents) if initializer.is_none() => {
                        return Ok((self.types().size(*ty), contents.clone()));
                    }
                    _ => "has no value yet",
                };
                Err(format!("it reads `{}`, which {problem}", linked.name.qualified()))
            }
            Some(_) => Err("it reads a function's code".into()),
            None => Err("it reads a variable whose value is known only at run time".into()),
        }
    }

    fn may_be_null(&self, symbol: Symbol) -> bool {
        self.program.symbols.get(&symbol).is_some_and(|&thing| self.program.is_weak(thing))
    }

    fn makes_negative_nan(&self) -> bool {
        self.options.target.arch.description().default_nan_is_negative
    }
}

/// `uverylong` values past the range of `i128` count as its largest.
pub fn as_integer(cx: &Checker, bits: u128, ty: Type) -> i128 {
    match cx.types().number(ty) {
        Some(number) if number.signed => arith::signed(number.ty, bits),
        Some(number) => (bits & number.ty.mask()).min(i128::MAX as u128) as i128,
        None => 0,
    }
}

fn run_evaluator(cx: &mut Checker, value: ExprId) -> Result<Contents, Failure> {
    let _work = cx.sources.work_at(cx.span(value).start);
    if let Some(contents) = lower::literal_contents(&cx.program, value) {
        return Ok(contents);
    }
    let flow::Built { graph, diagnostics, .. } = flow::build_constant(&mut cx.program, value);
    // Within a function, an error that is only possible may well be one that the function declares.
    if cx.frame.kind == bodies::FrameKind::Outside && !diagnostics.is_empty() {
        diagnostics.into_iter().for_each(|diagnostic| cx.report(diagnostic));
        return Err(Failure { stop: Stop::NotConstant(String::new()), trace: Vec::new() });
    }
    let function = lower::constant_expression(&cx.program, &graph);
    let contents = eval::evaluate(&function, cx.types().size(cx.ty(value)), cx)?;
    if contents
        .relocations
        .iter()
        .all(|relocation| cx.program.symbols.contains_key(&relocation.symbol))
    {
        Ok(contents)
    } else {
        Err(Failure {
            stop: Stop::NotConstant("it holds the address of a local variable".into()),
            trace: Vec::new(),
        })
    }
}

/// The bytes of `value`; reports it if they cannot be known.
pub fn evaluate(cx: &mut Checker, value: ExprId, help: Option<&str>) -> Option<Contents> {
    if cx.ty(value).is_error() || cx.reporter.has_given_up() {
        cx.broken();
        return None;
    }
    let Failure { stop, trace } = match run_evaluator(cx, value) {
        Ok(contents) => return Some(contents),
        Err(failure) => failure,
    };
    let is_endless = matches!(stop, Stop::TooManySteps);
    let (code, message) = match stop {
        Stop::NotConstant(why) if why.is_empty() => {
            cx.broken();
            return None;
        }
        Stop::NotConstant(why) => {
            (Code::NotConstant, format!("this must be a constant, but {why}"))
        }
        Stop::Fault(fault) => {
            (Code::ConstantFault, format!("computing this constant faults: {fault}"))
        }
        Stop::TooManySteps => (
            Code::Limit,
            format!(
                "computing this constant passes the limit of {} million steps",
                eval::MOST_STEPS / 1_000_000
            ),
        ),
        Stop::TooManyCalls => (
            Code::Limit,
            format!(
                "computing this constant passes the limit of {} nested calls",
                eval::MOST_CALLS
            ),
        ),
    };
    let mut error = Diagnostic::error(code, cx.span(value), message);
    let mut places: Vec<_> = trace[..trace.len().saturating_sub(1)]
        .iter()
        .copied()
        .filter(|&position| position != 0)
        .collect();
    places.dedup();
    for (depth, &position) in places.iter().take(CALLS_SHOWN).enumerate() {
        error = error.also(
            Span::new(position, position),
            if depth == 0 { "stopped here" } else { "called from here" },
        );
    }
    cx.report(help.filter(|_| code == Code::NotConstant).into_iter().fold(error, Diagnostic::help));
    // Each further use of the same function would take as long.
    if is_endless {
        cx.reporter.give_up();
    }
    None
}

pub fn evaluate_scalar(cx: &mut Checker, value: ExprId, help: Option<&str>) -> Option<u128> {
    if let Some(bits) = cx.program.constant(value) {
        return Some(bits);
    }
    let bits = scalar_of(&evaluate(cx, value, help)?);
    if bits.is_none() {
        cx.error(
            Code::NotConstant,
            cx.span(value),
            "this must be a constant, but an address is not known until the program is linked",
        );
    }
    bits
}

/// The bytes of `value` if they happen to be constant.
pub fn try_contents(cx: &mut Checker, value: ExprId) -> Option<Contents> {
    if cx.ty(value).is_error() { None } else { run_evaluator(cx, value).ok() }
}

/// A scalar's value if it happens to be constant.
pub fn try_evaluate(cx: &mut Checker, value: ExprId) -> Option<u128> {
    cx.program.constant(value).or_else(|| scalar_of(&try_contents(cx, value)?))
}

pub fn constant_integer<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> Option<i128> {
    let value = exprs::integer_operand(cx, written, "this constant");
    evaluate_scalar(cx, value, None).map(|bits| as_integer(cx, bits, cx.ty(value)))
}

pub fn constant_condition<'a>(cx: &mut Checker<'a>, written: &'a ast::Expr<'a>) -> Option<bool> {
    let condition = exprs::check_condition(cx, written);
    let condition = exprs::coerce(cx, condition, Type::BOOL);
    evaluate_scalar(cx, condition, None).map(|bits| bits != 0)
}

/// The value in `place`, if that is a scalar that never changes.
pub fn known_contents(cx: &Checker, place: ExprId) -> Option<u128> {
    let Expr { ref kind, ty, .. } = cx.program.exprs[place];
    if !ty.is_const() || ty.is_volatile() || !cx.types().is_real(ty) {
        return None;
    }
    match *kind {
        ExprKind::Local(local) => cx.program.constant(cx.frame.initializer_of(local)?),
        ExprKind::Global(id) if cx.program.is_weak(Thing::Global(id)) => None,
        ExprKind::Global(id) => scalar_of(cx.program.globals[id].contents.as_ref()?),
        _ => cx.frame.captured_constant(place),
    }
}

fn scalar_of(contents: &Contents) -> Option<u128> {
    contents
        .relocations
        .is_empty()
        .then(|| contents.bytes.iter().rev().fold(0, |high, &byte| high << 8 | byte as u128))
}
