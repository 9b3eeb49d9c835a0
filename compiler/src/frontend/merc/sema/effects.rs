//! Whole-program checks on what code can reach: the heap when there is none, and the heap or a
//! sleep from an interrupt handler.

use super::*;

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

/// The calls from some function to an effect, and the place of the effect.
struct Chain {
    calls: Vec<(FunctionId, Span)>,
    effect: Effect,
    span: Span,
}

impl Checker<'_> {
    fn summary(&self, function: &Function) -> Summary {
        let (program, mut summary) = (&self.program, Summary::default());
        match function.linked.definition.symbol.as_str() {
            _ if function.traits.sleeps => {
                summary.effects.push((Effect::Sleeps, function.linked.span))
            }
            "__merc_alloc" => summary.effects.push((Effect::Allocates, function.linked.span)),
            "__merc_free" => summary.effects.push((Effect::Frees, function.linked.span)),
            _ => {}
        }
        let Some(body) = &function.body else { return summary };
        program.walk_statement(body.statement, &mut |expr| match expr.kind {
            ExprKind::Call(callee, _) => {
                if let ExprKind::Function(id) = program.exprs[callee].kind {
                    summary.calls.push((program.definition_of(id), expr.span));
                }
            }
            ExprKind::Concat(_) | ExprKind::Append(..) | ExprKind::Recase { .. } => {
                summary.effects.push((Effect::Allocates, expr.span))
            }
            ExprKind::Read(_) | ExprKind::Format(_) if program.types.owns(expr.ty) => {
                summary.effects.push((Effect::Allocates, expr.span))
            }
            ExprKind::Assign(..) | ExprKind::Temporary(_) if program.types.owns(expr.ty) => {
                summary.effects.push((Effect::Frees, expr.span))
            }
            _ => {}
        });
        summary.effects.extend(
            body.locals
                .iter()
                .filter(|local| program.types.owns(local.ty))
                .map(|local| (Effect::Frees, local.span)),
        );
        summary
    }

    /// The shortest chain from `start`, through functions that `follow` takes, to an effect that `wanted` takes.
    fn chain(
        &self,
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

    pub(super) fn check_effects(&mut self) {
        let functions = &self.program.functions;
        let handlers = (0..functions.len())
            .map(FunctionId::new)
            .filter(|&id| functions[id].traits.is_interrupt);
        let handlers: Vec<_> = handlers.map(|id| self.program.definition_of(id)).collect();
        if self.options.has_heap && handlers.is_empty() {
            return;
        }
        let summaries: Vec<_> = functions.iter().map(|function| self.summary(function)).collect();
        let (mut reached, mut pending) = (FxHashSet::default(), handlers.clone());
        while let Some(function) = pending.pop() {
            if reached.insert(function) {
                self.note_inspected(function);
                pending.extend(summaries[function.index()].calls.iter().map(|call| call.0));
            }
        }
        let mut errors: Vec<_> = handlers
            .into_iter()
            .filter_map(|handler| self.handler_error(&summaries, handler))
            .collect();
        if !self.options.has_heap {
            errors.extend(self.heap_errors(&summaries));
        }
        errors.into_iter().for_each(|error| self.report(error));
    }

    fn handler_error(&self, summaries: &[Summary], handler: FunctionId) -> Option<Diagnostic> {
        let Chain { calls, effect, span } = self.chain(summaries, handler, |_| true, |_| true)?;
        let name = |id: FunctionId| self.program.functions[id].linked.name.qualified();
        let shown = calls.iter().take_while(|call| !self.is_standard_at(call.1));
        let route: Vec<_> =
            [handler].into_iter().chain(shown.clone().map(|call| call.0)).map(name).collect();
        let what = if effect == Effect::Sleeps { "sleep" } else { "use the heap" };
        let through =
            if route.len() > 1 { format!(": {}", route.join(" -> ")) } else { String::new() };
        let message = format!("the interrupt handler `{}` can {what}{through}", route[0]);
        let error =
            Diagnostic::error(Code::Interrupt, calls.first().map_or(span, |call| call.1), message);
        let mut error = shown.skip(1).fold(error, |error, &(callee, at)| {
            error.also(at, format!("calls `{}`", name(callee)))
        });
        if !calls.is_empty() && !self.is_standard_at(span) {
            error = error.also(span, format!("this can {what}"));
        }
        Some(error.help("record the event in the handler, and do this work outside it"))
    }

    fn heap_errors(&self, summaries: &[Summary]) -> Vec<Diagnostic> {
        let is_ours = |id: FunctionId| self.is_standard(self.program.functions[id].linked.file);
        let allocates = |effect| effect == Effect::Allocates;
        let mut spans = Vec::new();
        for (_, summary) in
            summaries.iter().enumerate().filter(|it| !is_ours(FunctionId::new(it.0)))
        {
            spans.extend(summary.effects.iter().filter(|it| allocates(it.0)).map(|it| it.1));
            let reaches = |call: &&(FunctionId, Span)| {
                is_ours(call.0) && self.chain(summaries, call.0, allocates, is_ours).is_some()
            };
            spans.extend(summary.calls.iter().filter(reaches).map(|call| call.1));
        }
        spans.sort_by_key(|span| span.start);
        spans.dedup_by_key(|span| {
            (self.sources.file_id_at(span.start), self.sources.line_at(span.start))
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
}
