//! Ends a body: has its graph built and analysed, and reports what they find.

use super::jumps::check_labels;
use crate::diagnostics::Span;
use crate::frontend::merc::analyses;
use crate::frontend::merc::check::{Checker, items};
use crate::frontend::merc::flow::{self, Built, Graph};
use crate::frontend::merc::tree::{Body, ExprKind, FunctionId, StmtId, Thing};
use crate::frontend::merc::types::Type;
use rustc_hash::FxHashSet;

/// A body with no errors.
pub struct Finished {
    body: Body,
    graph: Graph,
    /// What leaves a lambda that declares no errors.
    pub inferred_errors: Vec<Type>,
}

impl Finished {
    pub fn give_to(self, cx: &mut Checker, function: FunctionId) {
        cx.program.functions[function].body = Some(self.body);
        cx.graphs.set(function, self.graph);
    }
}

/// Ends the frame's body, which is `statements` within the braces at `span`.
pub fn finish_body(cx: &mut Checker, statements: Vec<StmtId>, span: Span) -> Option<Finished> {
    check_labels(cx);
    if cx.reporter.has_given_up() {
        cx.frame.is_broken = true;
        return None;
    }
    let body = Body {
        locals: std::mem::take(&mut cx.frame.locals),
        parameters: cx.frame.parameters,
        throws: cx.frame.handlers.declared.clone(),
        is_destructor: cx.frame.is_destructor,
        has_moves: cx.frame.has_moves,
        statements,
        promised: cx.frame.returns.through.map(|(result, _)| result),
        end: span.end.saturating_sub(1),
    };
    let Built { graph, mut diagnostics, inferred_errors } = flow::build(&mut cx.program, &body);
    let (name, result) = (cx.frame.name, cx.frame.returns.result.unwrap_or(Type::VOID));
    let subject =
        analyses::Subject { program: &cx.program, body: &body, graph: &graph, name, result };
    analyses::check_body(&subject, &mut diagnostics);
    diagnostics.sort_by_key(|diagnostic| diagnostic.span().map(|span| span.start));
    diagnostics.into_iter().for_each(|diagnostic| cx.report(diagnostic));
    keep_live_constant_calls(cx, &graph);
    (!cx.frame.is_broken).then_some(Finished { body, graph, inferred_errors })
}

/// A call that cannot run breaks no contract.
fn keep_live_constant_calls(cx: &mut Checker, graph: &Graph) {
    if cx.frame.constant_calls.is_empty() {
        return;
    }
    let mut live = FxHashSet::default();
    graph.walk(&cx.program, &mut |expr| {
        live.extend(matches!(expr.kind, ExprKind::Call(..)).then_some(expr.span))
    });
    let calls = cx.frame.constant_calls.drain(..).filter(|call| live.contains(&call.span));
    cx.frames.constant_calls.extend(calls);
}

/// Builds again the graphs whose borrowed strings may have become copies.
pub fn rebuild_borrowing_graphs(cx: &mut Checker) {
    for id in (0..cx.program.functions.len()).map(FunctionId::new) {
        if cx.graphs.get(id).is_some_and(|graph| graph.borrows_text)
            && let Some(body) = cx.program.functions[id].body.take()
        {
            cx.graphs.set(id, flow::build(&mut cx.program, &body).graph);
            cx.program.functions[id].body = Some(body);
        }
    }
}

/// Runs the analyses that look at more than one body.
pub fn check_effects(cx: &mut Checker) {
    let is_standard = |file| cx.is_standard(file);
    let whole = analyses::Whole {
        program: &cx.program,
        graphs: &cx.graphs,
        sources: cx.sources,
        is_standard: &is_standard,
    };
    let analyses::Effects { mut diagnostics, inspected } =
        analyses::check_effects(&whole, cx.options.has_heap);
    let analyses::Paths { mut warnings, known_abroad, dependents } = analyses::check_paths(&whole);
    let sharing = analyses::check_sharing(&whole, &inspected);
    let grounds = known_abroad.into_iter().map(Thing::Function).chain(sharing.grounds);
    grounds.for_each(|thing| items::note_known_abroad(cx, thing));
    inspected
        .into_iter()
        .chain(dependents)
        .for_each(|function| items::note_inspected(cx, function));
    warnings.extend(sharing.warnings);
    warnings.sort_by_key(|warning| warning.span().map(|span| span.start));
    diagnostics.extend(warnings);
    diagnostics.into_iter().for_each(|diagnostic| cx.report(diagnostic));
}
