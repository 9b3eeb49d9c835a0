//! Can control reach the end of a function that must return a value, or run from one `case` into the next?

use super::Subject;
use crate::diagnostics::{Code, Diagnostic, Lint};
use crate::frontend::merc::flow::{Action, Analysis, Pass, Step, Terminator, solve};
use crate::frontend::merc::tree::Landmark;

struct Reachability<'a> {
    subject: &'a Subject<'a>,
    diagnostics: &'a mut Vec<Diagnostic>,
}

pub fn check(subject: &Subject, diagnostics: &mut Vec<Diagnostic>) {
    if subject.graph.actions().any(|action| matches!(action, Action::Pass(..))) {
        solve(subject.graph, &mut Reachability { subject, diagnostics }, ());
    }
}

impl Analysis for Reachability<'_> {
    type State = ();

    fn join(&self, _: &mut (), _: &()) -> bool {
        false
    }

    /// The graph allows for an enum that holds a value with no name. A programmer need not.
    fn edge(&mut self, _: &mut (), terminator: &Terminator, successor: usize) -> bool {
        successor > 0 || !matches!(terminator, Terminator::Switch { is_exhaustive: true, .. })
    }

    fn step(&mut self, _: &mut (), step: &Step, pass: Pass) {
        let (Action::Pass(landmark, span), Pass::Reporting) = (step.action, pass) else { return };
        let Subject { program, name, result, .. } = self.subject;
        self.diagnostics.push(match landmark {
            Landmark::FunctionEnd => {
                let message = format!("`{name}` can reach its end without returning a value");
                Diagnostic::error(Code::MissingReturn, span, message)
                    .label(format!("a `return` of `{}` is missing", program.types.spell(*result)))
            }
            Landmark::BeforeBinding => Diagnostic::error(Code::InvalidSwitch, span, "the case above falls through to this one, which binds a payload").help("end it with `break;`: the names here would refer to what the variant does not hold"),
Landmark::CaseEnd => Diagnostic::warning(
                Lint::Fallthrough,
                span,
                "the case above falls through to this one",
            )
            .help("end it with `break;`, or with `[[fallthrough]];` if that is meant"),
        });
    }
}
