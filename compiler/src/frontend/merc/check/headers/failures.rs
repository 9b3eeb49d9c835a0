//! What cannot be imported. The error is kept, and reported only where MerC code uses the name.

use super::macros;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::headers::{PARAMETER_PREFIX, Reason};
use crate::frontend::merc::types::RecordId;
use crate::ir::index_type;
use rustc_hash::FxHashMap;

index_type!(FailureId);

#[derive(Clone)]
pub(super) struct Failure {
    /// The first cause, which may lie in another declaration.
    reason: Reason,
    /// That other declaration's name.
    needs: Option<String>,
}

#[derive(Default)]
pub struct Failures {
    all: Vec<Failure>,
    records: FxHashMap<RecordId, FailureId>,
    /// Present during an `attempt`: its first error, once there is one.
    attempt: Option<Option<Failure>>,
}

pub(super) fn add_failure(cx: &mut Checker, reason: Reason) -> FailureId {
    keep(cx, Failure { reason, needs: None })
}

fn keep(cx: &mut Checker, failure: Failure) -> FailureId {
    cx.headers.failures.all.push(failure);
    FailureId::new(cx.headers.failures.all.len() - 1)
}

/// Runs `check`, and keeps its first error instead of reporting any.
pub(super) fn attempt<'a, T>(
    cx: &mut Checker<'a>,
    check: impl FnOnce(&mut Checker<'a>) -> T,
) -> Result<T, FailureId> {
    let outer = cx.headers.failures.attempt.replace(None);
    let result = check(cx);
    match std::mem::replace(&mut cx.headers.failures.attempt, outer).flatten() {
        Some(failure) => Err(keep(cx, failure)),
        None => Ok(result),
    }
}

/// Pointers to the struct go on working.
pub(super) fn fail_record(cx: &mut Checker, id: RecordId, failure: FailureId) {
    cx.program.types.records[id].layout = None;
    cx.headers.failures.records.insert(id, failure);
}

/// Reports the use of a struct's size or fields, if the struct could not be imported.
pub fn refuse_failed_record(cx: &mut Checker, id: RecordId, span: Span) -> bool {
    let Some(&failure) = cx.headers.failures.records.get(&id) else { return false };
    let name = cx.types().records[id].name.as_ref().map(|name| name.qualified());
    refuse_failed(cx, failure, &name.unwrap_or_default(), span);
    true
}

pub fn refuse_failed(cx: &mut Checker, id: FailureId, name: &str, span: Span) {
    let Failure { reason, needs } = cx.headers.failures.all[id].clone();
    if let Some(first @ None) = &mut cx.headers.failures.attempt {
        *first =
            Some(Failure { reason: reason.clone(), needs: needs.clone().or(Some(name.into())) });
    }
    let message = format!("`{name}` cannot be imported: {}", describe_failure(cx, id));
    let label = needs.map_or("in the header".into(), |other| format!("in `{other}`"));
    cx.report(Diagnostic::error(Code::NotImported, span, message).also(reason.span, label));
}

pub fn describe_failure(cx: &Checker, id: FailureId) -> String {
    let Failure { reason, needs } = &cx.headers.failures.all[id];
    let need = needs.as_ref().map(|other| format!("it needs `{other}`, and "));
    need.unwrap_or_default() + &reason.why
}

/// What users are to see of `diagnostic`. A header is not theirs to mend, so it gets no warnings, and
/// an error within a macro belongs where the macro is used.
pub fn intercept(cx: &mut Checker, mut diagnostic: Diagnostic) -> Option<Diagnostic> {
    if let Some(first) = &mut cx.headers.failures.attempt {
        if diagnostic.is_error() && !cx.frame.is_quiet {
            let reason = Reason { span: diagnostic.span()?, why: diagnostic.message };
            first.get_or_insert(Failure { reason, needs: None });
        }
        return None;
    }
    let views = &cx.files.headers.views;
    if let Some(inner) = diagnostic.span().filter(|&span| views.holds(span, cx.sources)) {
        if !diagnostic.is_error() {
            return None;
        }
        if let Some((name, primary)) = macros::responsible_use(cx).zip(diagnostic.primary.as_mut())
        {
            primary.span = name.span;
            let why = diagnostic.message.replace(PARAMETER_PREFIX, "argument #");
            diagnostic.message = format!("in the macro `{}`: {why}", name.text);
            diagnostic.help = None;
            diagnostic = diagnostic.also(inner, "in the header");
        }
    }
    for label in diagnostic.primary.iter_mut().chain(&mut diagnostic.secondary) {
        label.span = views.as_written(label.span, cx.sources);
    }
    Some(diagnostic)
}
