//! What can code reach: the heap when there is none, or the heap or a sleep from an interrupt handler?

use crate::diagnostics::{Code, Diagnostic, FileId, SourceMap, Span};
use crate::frontend::merc::flow::{Action, Graphs};
use crate::frontend::merc::tree::{ExprKind, FunctionId, Program};
use crate::frontend::merc::types::Type;
use crate::ir::{Fact, RuntimeCall};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// The program, once all its bodies are checked.
pub struct Whole<'p> {
    pub program: &'p Program,
    pub graphs: &'p Graphs,
    pub sources: &'p SourceMap,
    pub is_standard: &'p dyn Fn(FileId) -> bool,
}

impl Whole<'_> {
    pub(super) fn is_standard_at(&self, span: Span) -> bool {
        span.start != 0 && (self.is_standard)(self.sources.file_id_at(span.start))
    }
}

#[derive(Default)]
pub struct Effects {
    pub diagnostics: Vec<Diagnostic>,
    /// The functions that handlers reach, on whose bodies the result depends.
    pub inspected: FxHashSet<FunctionId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    Allocates,
    Frees,
    Sleeps,
}

/// What one body does itself.
#[derive(Default)]
struct Summary {
    effects: Vec<(Effect, Span)>,
    calls: Vec<(FunctionId, Span)>,
}

impl Summary {
    fn add_drop(&mut self, program: &Program, ty: Type, span: Span) {
        self.effects.extend(program.types.has_strings(ty).then_some((Effect::Frees, span)));
        self.calls
            .extend(program.destructors_in(ty).into_iter().map(|destructor| (destructor, span)));
    }
}

/// The calls from some function to an effect, and the place of the effect.
struct Chain {
    calls: Vec<(FunctionId, Span)>,
    effect: Effect,
    span: Span,
}

fn summarize(whole: &Whole, id: FunctionId) -> Summary {
    let (program, mut summary) = (whole.program, Summary::default());
    let function = &program.functions[id];
    match RuntimeCall::named(function.linked.definition.symbol) {
        _ if function.traits.sleeps => summary.effects.push((Effect::Sleeps, function.linked.span)),
        Some(call) if call.has(Fact::Allocates) => {
            summary.effects.push((Effect::Allocates, function.linked.span))
        }
        Some(call) if call.has(Fact::Frees) => {
            summary.effects.push((Effect::Frees, function.linked.span))
        }
        _ => {}
    }
    let Some(graph) = whole.graphs.get(id) else { return summary };
    graph.walk(program, &mut |expr| match expr.kind {
        ExprKind::Call(callee, _) => {
            if let ExprKind::Function(id) = program.exprs[callee].kind {
                summary.calls.push((program.definition_of(id), expr.span));
            }
        }
        ExprKind::Concat(_) | ExprKind::Append(..) | ExprKind::Recase { .. } => {
            summary.effects.push((Effect::Allocates, expr.span))
        }
        ExprKind::Read(_) | ExprKind::Format(_) if program.types.has_strings(expr.ty) => {
            summary.effects.push((Effect::Allocates, expr.span))
        }
        ExprKind::Assign(place, _) | ExprKind::Destroy(place) => {
            summary.add_drop(program, program.exprs[place].ty, expr.span)
        }
        _ => {}
    });
    for action in graph.actions() {
        if let Action::Drop(local) = action {
            summary.add_drop(program, graph.locals[local].ty, graph.locals[local].span);
        }
    }
    summary
}

/// The shortest chain from `start`, through functions that `follow` takes, to an effect that `wanted` takes.
fn find_chain(
    summaries: &[Summary],
    start: FunctionId,
    wanted: fn(Effect) -> bool,
    follow: impl Fn(FunctionId) -> bool,
) -> Option<Chain> {
    let mut callers = FxHashMap::from_iter([(start, None)]);
    let mut queue = VecDeque::from([start]);
    while let Some(mut function) = queue.pop_front() {
        let summary = &summaries[function.index()];
        if let Some(&(effect, span)) = summary.effects.iter().find(|it| wanted(it.0)) {
            let mut calls = Vec::new();
            while let Some((caller, at)) = callers[&function] {
                calls.insert(0, (function, at));
                function = caller;
            }
            return Some(Chain { calls, effect, span });
        }
        for &(callee, at) in summary.calls.iter().filter(|call| follow(call.0)) {
            callers.entry(callee).or_insert_with(|| {
                queue.push_back(callee);
                Some((function, at))
            });
        }
    }
    None
}

pub fn check_effects(whole: &Whole, has_heap: bool) -> Effects {
    let functions = &whole.program.functions;
    let handlers =
        (0..functions.len()).map(FunctionId::new).filter(|&id| functions[id].traits.is_interrupt);
    let handlers: Vec<_> = handlers.map(|id| whole.program.definition_of(id)).collect();
    if has_heap && handlers.is_empty() {
        return Effects::default();
    }
    let summaries: Vec<_> =
        (0..functions.len()).map(|id| summarize(whole, FunctionId::new(id))).collect();
    let (mut reached, mut pending) = (FxHashSet::default(), handlers.clone());
    while let Some(function) = pending.pop() {
        if reached.insert(function) {
            pending.extend(summaries[function.index()].calls.iter().map(|call| call.0));
        }
    }
    let mut errors: Vec<_> = handlers
        .into_iter()
        .filter_map(|handler| handler_error(whole, &summaries, handler))
        .collect();
    if !has_heap {
        errors.extend(heap_errors(whole, &summaries));
    }
    Effects { diagnostics: errors, inspected: reached }
}

fn handler_error(
    whole: &Whole,
    summaries: &[Summary],
    mut handler: FunctionId,
) -> Option<Diagnostic> {
    let Chain { mut calls, effect, span } = find_chain(summaries, handler, |_| true, |_| true)?;
    // A standard module's handler, such as that of `irq::listen`, only calls the user's.
    let is_users = |id: FunctionId| !(whole.is_standard)(whole.program.functions[id].linked.file);
    if !is_users(handler)
        && let Some(first) = calls.iter().position(|call| is_users(call.0))
    {
        handler = calls[first].0;
        calls.drain(..=first);
    }
    let name = |id: FunctionId| whole.program.functions[id].linked.name.qualified();
    let shown = calls.iter().take_while(|call| !whole.is_standard_at(call.1));
    let route: Vec<_> =
        [handler].into_iter().chain(shown.clone().map(|call| call.0)).map(name).collect();
    let what = if effect == Effect::Sleeps { "sleep" } else { "use the heap" };
    let through = if route.len() > 1 { format!(": {}", route.join(" -> ")) } else { String::new() };
    let message = format!("the interrupt handler `{}` can {what}{through}", route[0]);
    let error =
        Diagnostic::error(Code::Interrupt, calls.first().map_or(span, |call| call.1), message);
    let mut error = shown
        .skip(1)
        .fold(error, |error, &(callee, at)| error.also(at, format!("calls `{}`", name(callee))));
    if !calls.is_empty() && !whole.is_standard_at(span) {
        error = error.also(span, format!("this can {what}"));
    }
    Some(error.help("record the event in the handler, and do this work outside it"))
}

fn heap_errors(whole: &Whole, summaries: &[Summary]) -> Vec<Diagnostic> {
    let is_ours = |id: FunctionId| (whole.is_standard)(whole.program.functions[id].linked.file);
    let allocates = |effect| effect == Effect::Allocates;
    let mut spans = Vec::new();
    for (_, summary) in summaries.iter().enumerate().filter(|it| !is_ours(FunctionId::new(it.0))) {
        spans.extend(summary.effects.iter().filter(|it| allocates(it.0)).map(|it| it.1));
        let reaches = |call: &&(FunctionId, Span)| {
            is_ours(call.0) && find_chain(summaries, call.0, allocates, is_ours).is_some()
        };
        spans.extend(summary.calls.iter().filter(reaches).map(|call| call.1));
    }
    spans.sort_by_key(|span| span.start);
    spans.dedup_by_key(|span| {
        (whole.sources.file_id_at(span.start), whole.sources.line_at(span.start))
    });
    let error = |span| {
        Diagnostic::error(Code::NoHeap, span, "this needs the heap, but the heap's size is 0")
    };
    spans
        .into_iter()
        .map(|span| {
            error(span).help(
                "use a literal, a `const char *` or a fixed array, or give the program a heap",
            )
        })
        .collect()
}
