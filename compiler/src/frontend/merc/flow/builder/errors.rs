//! Error edges: which `catch` takes each error, and the rule that each is caught or declared.

use super::Builder;
use super::marks::{MarkKind, Position};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::flow::graph::{Action, BlockId, Terminator};
use crate::frontend::merc::tree::{Catch, ExprId, ExprKind, LocalId, StmtId};
use crate::frontend::merc::types::Type;
use crate::ir::Bits;

pub struct Errors<'p> {
    /// Absent for a lambda that declares nothing, whose errors are collected in `inferred`.
    declared: Option<&'p [Type]>,
    pub inferred: Vec<Type>,
    handlers: Vec<Handler<'p>>,
    caught: Vec<Caught>,
}

pub enum Handler<'p> {
    /// Its catches' entries in `Errors::caught` follow one another from `first`.
    Try {
        catches: &'p [Catch],
        first: usize,
        position: Position,
    },
    /// No error may leave these.
    Defer,
    Destructor,
    Contract,
}

/// Where one `catch` starts, and where it finds its error.
#[derive(Clone)]
struct Caught {
    block: BlockId,
    /// One for each type that it takes. Those of `catch (...)` grow as errors reach it.
    variables: Vec<LocalId>,
    /// For `catch (...)`, holds the index of the variable that has the error.
    which: Option<LocalId>,
}

impl<'p> Errors<'p> {
    pub fn new(declared: Option<&'p [Type]>) -> Errors<'p> {
        Errors { declared, inferred: Vec::new(), handlers: Vec::new(), caught: Vec::new() }
    }
}

impl<'p> Builder<'p> {
    pub(super) fn behind(&mut self, handler: Handler<'p>, build: impl FnOnce(&mut Self)) {
        self.errors.handlers.push(handler);
        build(self);
        self.errors.handlers.pop();
    }

    /// A type that has had an error takes anything, which keeps more errors from following.
    fn takes(&self, taken: Type, ty: Type) -> bool {
        taken.is_error() || self.program.types.same(taken.bare(), ty)
    }

    /// Sends `error`, a flat value, to whatever takes its type. `source` is such as "this call".
    fn raise(&mut self, error: ExprId, source: &str, span: Span) {
        let ty = self.expr(error).ty.bare();
        let mut declared = self.errors.declared;
        for level in (0..self.errors.handlers.len()).rev() {
            match self.errors.handlers[level] {
                Handler::Try { catches, first, position } => {
                    let takes = |catch: &Catch| {
                        catch.variable().is_none_or(|it| self.takes(self.graph.locals[it].ty, ty))
                    };
                    if let Some(index) = catches.iter().position(takes) {
                        return self.deliver(error, &catches[index], first + index, position);
                    }
                }
                Handler::Defer => {
                    let help = "catch it inside the deferred statement".into();
                    return self.refuse_error(ty, source, span, "cannot leave a `defer`", help);
                }
                Handler::Destructor => {
                    let help = "catch it inside the destructor".into();
                    return self.refuse_error(ty, source, span, "cannot leave a destructor", help);
                }
                Handler::Contract => {
                    declared = Some(&[]);
                    break;
                }
            }
        }
        match declared {
            Some(declared) if !declared.iter().any(|&it| self.takes(it, ty)) => {
                let help = format!(
                    "catch it, or add `throws {}` to the function",
                    self.program.types.spell(ty)
                );
                return self.refuse_error(ty, source, span, "is neither caught nor declared", help);
            }
            Some(_) => {}
            None => self.errors.inferred.push(ty),
        }
        self.push(Action::Raise(error));
        self.propagate();
    }

    fn refuse_error(&mut self, ty: Type, source: &str, span: Span, why: &str, help: String) {
        if !ty.is_error() {
            let message =
                format!("{source} can throw `{}`, which {why}", self.program.types.spell(ty));
            self.diagnostics
                .push(Diagnostic::error(Code::UnhandledError, span, message).help(help));
        }
        self.terminate(Terminator::Unreachable);
    }

    fn deliver(&mut self, error: ExprId, catch: &Catch, entry: usize, position: Position) {
        let (ty, span) = (self.expr(error).ty.bare(), self.expr(error).span);
        let Caught { block, ref variables, which } = self.errors.caught[entry];
        let known = variables.iter().position(|&it| self.takes(self.graph.locals[it].ty, ty));
        let index = known.unwrap_or_else(|| {
            let variable = self.new_temporary(ty, span);
            let variables = &mut self.errors.caught[entry].variables;
            variables.push(variable);
            variables.len() - 1
        });
        self.push(Action::Initialize(self.errors.caught[entry].variables[index], error));
        if let Some(which) = which {
            let index =
                self.flat_node(ExprKind::Constant(Bits::new(index as u128)), Type::INT, span);
            self.push(Action::Initialize(which, index));
        }
        let Catch::Fatal { report, .. } = *catch else { return self.leave(position, block) };
        // This path is not shared, so that the report has the line where the error arose.
        self.run_cleanups_to(position);
        let here = Span::new(self.location.position, self.location.position);
        let report = self.flat_node(self.expr(report).kind.clone(), Type::VOID, here);
        self.push(Action::Evaluate(report));
        self.terminate(Terminator::Unreachable);
    }

    /// A flat call that can throw.
    pub(super) fn call_with_errors(
        &mut self,
        call: ExprId,
        throws: &[Type],
        result: Option<LocalId>,
    ) {
        let (span, error, next) = (self.expr(call).span, self.new_binding(), self.new_block());
        let errors: Vec<_> = throws.iter().map(|_| self.cold_block()).collect();
        self.terminate(Terminator::Call { call, result, error, next, errors: errors.clone() });
        for (&ty, block) in throws.iter().zip(errors) {
            self.move_to(span.start);
            self.enter(block);
            let place =
                ExprKind::Bound { binding: error, original: ExprId::BROKEN, is_place: true };
            let place = self.flat_node(place, ty, span);
            let error = self.flat_node(ExprKind::Take(place), ty, span);
            self.raise(error, "this call", span);
        }
        self.move_to(span.start);
        self.enter(next);
    }

    pub(super) fn throw(&mut self, value: ExprId, span: Span) {
        let error = self.new_temporary(self.expr(value).ty, span);
        self.full_expression(|this| this.initialize(error, value));
        self.move_to(span.start);
        let error = self.take(error, span);
        self.raise(error, "this statement", span);
    }

    pub(super) fn rethrow(&mut self, span: Span) {
        let entry = self
            .marks
            .around()
            .find_map(|kind| if let MarkKind::Catch(entry) = kind { Some(entry) } else { None });
        let Caught { variables, which, .. } =
            self.errors.caught[entry.expect("the checker found a `catch`")].clone();
        let blocks: Vec<_> = variables.iter().map(|_| self.cold_block()).collect();
        match (which, &blocks[..]) {
            (Some(which), [default, others @ ..]) if !others.is_empty() => {
                let (value, cases) =
                    (self.take(which, span), (1..).zip(others.iter().copied()).collect());
                self.terminate(Terminator::Switch {
                    value,
                    cases,
                    default: *default,
                    is_exhaustive: false,
                });
            }
            (_, []) => self.terminate(Terminator::Unreachable),
            _ => {}
        }
        for (variable, block) in variables.into_iter().zip(blocks) {
            self.enter(block);
            let place = self.local_place(variable, span);
            let ty = self.expr(place).ty.bare();
            let kind = if self.program.types.is_owner(ty) {
                ExprKind::Move(place)
            } else {
                ExprKind::Read(place)
            };
            let error = self.flat_node(kind, ty, span);
            self.raise(error, "this statement", span);
        }
    }

    pub(super) fn try_statement(&mut self, body: StmtId, catches: &'p [Catch], span: Span) {
        let (position, first) = (self.marks.position, self.errors.caught.len());
        for catch in catches {
            let which = catch.variable().is_none().then(|| self.new_temporary(Type::INT, span));
            let block = self.cold_block();
            self.errors.caught.push(Caught {
                block,
                variables: Vec::from_iter(catch.variable()),
                which,
            });
        }
        let (start, inside, end) = (self.current_block(), self.new_block(), self.new_block());
        self.enter(inside);
        self.marks.push(MarkKind::Try, Span::new(span.start, span.start + "try".len() as u32));
        self.behind(Handler::Try { catches, first, position }, |this| this.statement(body));
        self.marks.position = position;

        for (entry, catch) in (first..).zip(catches) {
            let (Catch::Typed { body, span, .. } | Catch::Any { body, span }) = *catch else {
                continue;
            };
            let Caught { block, variables, .. } = self.errors.caught[entry].clone();
            self.jump(end);
            self.enter(block);
            let scope = self.location.scope;
            self.open_scope(self.statements[body.index()].span.end.saturating_sub(1));
            self.marks.push(MarkKind::Catch(entry), span);
            for &variable in &variables {
                // Only one of several will hold an error, but the end of the `catch` drops them all.
                if variables.len() > 1 {
                    self.push_to(start, Action::Zero(variable));
                }
                self.begin_life(variable);
            }
            self.statement(body);
            if self.has_cleanups_to(position) {
                self.move_to(self.statements[body.index()].span.end.saturating_sub(1));
            }
            self.close_scope(position);
            self.location.scope = scope;
        }
        self.enter(end);
    }
}
