//! Checks Mer's definitions and statements, and that every path returns.

mod aggregates;
mod expressions;
mod types;

use super::ast::{self, Name, Statement, StatementKind};
use crate::diagnostics::{Code, Diagnostic, Lint, SourceFile, Span};
use crate::frontend::companion::report::{Outcome, Reported, Reporter, fail, say};
use crate::frontend::companion::scopes::Scopes;
use crate::frontend::companion::tree::{At, Expr, Frame, FunctionId, LocalId, Program};
use crate::frontend::companion::types::{Shape, Type};

#[derive(Clone, Copy)]
enum Meaning {
    /// `depth` counts the functions around it.
    Variable {
        local: LocalId,
        depth: usize,
    },
    Function(FunctionId, Type),
}

struct Checker<'a> {
    program: Program,
    reporter: &'a mut Reporter,
    values: Scopes<(Meaning, Span)>,
    data: Scopes<(Type, Span)>,
    current: Current,
}

/// The function that is being checked.
struct Current {
    frame: Frame,
    result: Type,
    depth: usize,
    ending: Ending,
}

/// What has become of every path to a point.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Ending {
    Open,
    /// Some have halted and the rest returned. Code after `todo` is no mistake, so it gets no warning.
    Halted,
    Returned,
}

pub fn check(
    statements: &[Statement],
    file: &SourceFile,
    is_alone: bool,
    reporter: &mut Reporter,
) -> Outcome<Program> {
    let current =
        Current { frame: Frame::default(), result: Type::UNIT, depth: 0, ending: Ending::Open };
    let (values, data) = Default::default();
    let mut checker =
        Checker { program: Program::new(types::spell), reporter, values, data, current };
    let functions = checker.hoist(statements);
    let mut functions = functions.into_iter();
    let body = checker.statements(statements, |this, statement| match &statement.kind {
        StatementKind::Function(function) => {
            let (id, ty) = functions.next().ok_or(Reported)?;
            this.define_function(function, id, ty);
            this.program.export(id);
            Ok(At::NOWHERE.unit())
        }
        StatementKind::Data(..) => Ok(At::NOWHERE.unit()),
        _ => this.statement(statement),
    });
    let Checker { mut program, current, .. } = checker;
    let is_library = !is_alone && statements.iter().all(Statement::is_definition);
    if current.ending == Ending::Open && !is_library {
        let span = statements.last().map_or(Span::new(file.start, file.start), |last| last.span);
        let message = say!(
            reporter,
            "not every path through the program returns",
            "le programme ne retourne pas sur tous ses chemins"
        );
        let help = say!(reporter, "end it with `return`", "terminez-le par `return`");
        reporter.report(
            Diagnostic::error(Code::MissingReturn, Span::new(span.end, span.end), message)
                .help(help),
        );
    }
    program.define_start(Span::new(file.start, file.start), current.frame, body);
    program.is_script = true;
    reporter.clean().map(|()| program)
}

impl Checker<'_> {
    /// Declares the top level's types and functions, and gives the functions in order.
    fn hoist(&mut self, statements: &[Statement]) -> Vec<(FunctionId, Type)> {
        let mut records = Vec::new();
        for statement in statements {
            if let StatementKind::Data(name, fields) = &statement.kind {
                if let Some((_, first)) = self.data.find(name.text) {
                    self.reporter.redeclared(&name.text, name.span, first);
                }
                records.push((self.declare_data(*name), name, fields));
            }
        }
        records.iter().for_each(|&(ty, _, fields)| self.define_data(ty, fields));
        for (ty, name, _) in records {
            self.require_layout(ty, name.span).ok();
        }
        let mut functions = Vec::new();
        for statement in statements {
            if let StatementKind::Function(function @ ast::Function { name, .. }) = &statement.kind
            {
                if let Some((_, first)) = self.values.find(name.text) {
                    self.reporter.redeclared(&name.text, name.span, first);
                }
                functions.push(self.declare_function(function));
            }
        }
        functions
    }

    fn declare_data(&mut self, name: Name) -> Type {
        let ty = self.program.types.declare(name.text);
        self.data.bind(name.text, (ty, name.span));
        ty
    }

    fn define_data(&mut self, ty: Type, fields: &[(Name, ast::TypeName)]) {
        self.reporter.check_distinct(fields.iter().map(|field| field.0));
        let fields = fields.iter().map(|(name, ty)| (name.text, self.resolve(ty))).collect();
        self.program.types.define(ty, fields, false);
    }

    fn declare_function(&mut self, function: &ast::Function) -> (FunctionId, Type) {
        self.reporter.check_distinct(function.parameters.iter().map(|parameter| parameter.0));
        let parameters: Vec<Type> =
            function.parameters.iter().map(|(_, ty)| self.value_type(ty)).collect();
        let result = self.value_type(&function.result);
        let id =
            self.program.declare(function.name.text, function.name.span, parameters.len(), result);
        let ty = self.program.types.intern(Shape::Function(parameters, result));
        self.values.bind(function.name.text, (Meaning::Function(id, ty), function.name.span));
        (id, ty)
    }

    fn define_function(&mut self, function: &ast::Function, id: FunctionId, ty: Type) {
        let (result, depth) = (self.program.functions[id].result, self.current.depth + 1);
        let outer = std::mem::replace(
            &mut self.current,
            Current { frame: Frame::default(), result, depth, ending: Ending::Open },
        );
        let body = self.scoped(|this| {
            for (index, (name, _)) in function.parameters.iter().enumerate() {
                let ty = match this.program.types.shape(ty) {
                    Shape::Function(parameters, _) => parameters[index],
                    _ => Type::UNKNOWN,
                };
                this.add_variable(*name, ty);
            }
            this.branch(&function.body)
        });
        let inner = std::mem::replace(&mut self.current, outer);
        if inner.ending == Ending::Open {
            let (name, end) = (function.name.text, function.body.span.end);
            let message = say!(
                self.reporter,
                "not every path through `{name}` returns",
                "`{name}` ne retourne pas sur tous ses chemins"
            );
            let label = say!(
                self.reporter,
                "control can reach the end here",
                "l'exécution peut arriver ici"
            );
            self.reporter.report(
                Diagnostic::error(Code::MissingReturn, function.name.span, message)
                    .also(Span::new(end - 1, end), label),
            );
        }
        self.program.define(id, inner.frame, body);
    }

    fn add_variable(&mut self, name: Name, ty: Type) -> LocalId {
        let local = self.current.frame.add(Some(name.text), ty);
        self.values
            .bind(name.text, (Meaning::Variable { local, depth: self.current.depth }, name.span));
        local
    }

    fn scoped<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        self.values.enter();
        self.data.enter();
        let result = check(self);
        self.values.leave();
        self.data.leave();
        result
    }

    fn statements(
        &mut self,
        statements: &[Statement],
        mut check: impl FnMut(&mut Self, &Statement) -> Outcome<Expr>,
    ) -> Vec<Expr> {
        // Code that was already out of reach has had its warning.
        let mut may_warn = self.current.ending != Ending::Returned;
        let mut checked = Vec::new();
        for statement in statements {
            if may_warn && self.current.ending == Ending::Returned && !statement.is_definition() {
                let message = say!(self.reporter, "unreachable code", "code inaccessible");
                let label = say!(
                    self.reporter,
                    "every path to here has returned",
                    "tous les chemins ont déjà retourné"
                );
                self.reporter.report(
                    Diagnostic::warning(Lint::UnreachableCode, statement.span, message)
                        .label(label),
                );
                may_warn = false;
            }
            checked.extend(check(self, statement));
        }
        checked
    }

    /// A statement in a scope of its own.
    fn branch(&mut self, statement: &Statement) -> Expr {
        let statements = match &statement.kind {
            StatementKind::Block(statements) => statements,
            _ => std::slice::from_ref(statement),
        };
        At(statement.span.start)
            .block(self.scoped(|this| this.statements(statements, Self::statement)))
    }

    fn statement(&mut self, statement: &Statement) -> Outcome<Expr> {
        let at = At(statement.span.start);
        Ok(match &statement.kind {
            StatementKind::Expr(value) => {
                let value = self.expression(value)?;
                if value.ty == Type::NEVER {
                    self.current.ending = self.current.ending.max(Ending::Halted);
                }
                value
            }
            StatementKind::Block(_) => self.branch(statement),
            StatementKind::If(condition, then, otherwise) => {
                let (condition, before) = (self.expect(condition, Type::BOOL), self.current.ending);
                let then = self.branch(then);
                let after_then = std::mem::replace(&mut self.current.ending, before);
                let otherwise =
                    otherwise.as_ref().map_or(at.unit(), |otherwise| self.branch(otherwise));
                self.current.ending = self.current.ending.min(after_then);
                at.choose(condition?, then, otherwise)
            }
            StatementKind::While(condition, body) => {
                let (condition, before) = (self.expect(condition, Type::BOOL), self.current.ending);
                let body = self.branch(body);
                self.current.ending = before;
                self.current.frame.while_loop(at, condition?, vec![body])
            }
            StatementKind::DoWhile(body, condition) => {
                let (top, body) = (self.current.frame.label(), self.branch(body));
                let again = At(condition.span.start);
                at.block(vec![
                    at.label(top),
                    body,
                    again.when(self.expect(condition, Type::BOOL)?, again.jump(top)),
                ])
            }
            StatementKind::Var(name, value) => {
                let value = self.expression(value);
                let local = self
                    .add_variable(*name, value.as_ref().map_or(Type::UNKNOWN, |value| value.ty));
                at.declare(local, value?)
            }
            StatementKind::Function(function) => {
                let (id, ty) = self.declare_function(function);
                self.define_function(function, id, ty);
                at.unit()
            }
            StatementKind::Data(name, fields) => {
                let ty = self.declare_data(*name);
                self.define_data(ty, fields);
                self.require_layout(ty, name.span)?;
                at.unit()
            }
            StatementKind::Return(value) => {
                self.return_statement(value.as_ref(), statement.span)?
            }
            StatementKind::Print(text) => {
                let text = match text.kind {
                    // Nothing could tell this from a copy on the heap.
                    ast::ExprKind::Prefix("&", ref inner)
                        if let ast::ExprKind::Text(bytes) = &inner.kind =>
                    {
                        at.text(bytes.clone())
                    }
                    _ => self.expect(text, Type::TEXT)?,
                };
                at.sequence(vec![at.put(text, &self.program.types), at.flush()])
            }
        })
    }

    fn return_statement(&mut self, value: Option<&ast::Expr>, span: Span) -> Outcome<Expr> {
        let (at, wanted) = (At(span.start), self.current.result);
        self.current.ending = Ending::Returned;
        let value = match value {
            Some(value) => self.expect(value, wanted)?,
            None if wanted == Type::UNIT || wanted == Type::UNKNOWN => at.unit(),
            None => {
                let wanted = self.spell(wanted);
                fail!(
                    self.reporter,
                    Code::TypeMismatch,
                    span,
                    "mismatched types: this function must return a value of type `{wanted}`",
                    "types incompatibles : cette fonction doit retourner une valeur de type `{wanted}`"
                )
            }
        };
        // The top level gives the exit status.
        Ok(at.leave(if self.current.depth == 0 {
            at.sequence(vec![value, at.int(0)])
        } else {
            value
        }))
    }
}
