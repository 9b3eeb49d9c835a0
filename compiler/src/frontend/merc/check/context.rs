//! What every rule of the checker is given: the program so far, where it stands, and each part's state.

use super::bodies::{Frame, Frames};
use super::consts::Evaluator;
use super::exprs::Helpers;
use super::headers::{self, Headers};
use super::ide::Notes;
use super::items::{Functions, Links, Modules, Notices, Records};
use super::machine::Machine;
use super::names::{ScopeId, Scopes};
use super::reporter::Reporter;
use super::templates::{self, Templates, Use};
use crate::diagnostics::{Code, Diagnostic, FileId, SourceMap, Span};
use crate::frontend::Options;
use crate::frontend::merc::flow::Graphs;
use crate::frontend::merc::load::Files;
use crate::frontend::merc::reuse::Dependencies;
use crate::frontend::merc::tree::Expr;
use crate::frontend::merc::tree::{ExprId, ExprKind, Program, Stmt, StmtId, StmtKind};
use crate::frontend::merc::types::{Kind, Type, Types};
use crate::ir::Bits;
use std::rc::Rc;

/// How deep expressions, statements and the checks that they start may nest. The stack is sized for it.
const DEEPEST_NESTING: u32 = 10_000;

/// Where a piece of syntax is to be understood.
#[derive(Clone)]
pub struct Site {
    pub scope: ScopeId,
    pub file: FileId,
    /// The use of a template that led here.
    pub origin: Option<Rc<Use>>,
}

/// Each part's state is private to its folder, so the other parts go through what that folder exports.
pub struct Checker<'a> {
    pub sources: &'a SourceMap,
    pub files: &'a Files<'a>,
    pub options: &'a Options,
    pub program: Program,
    pub graphs: Graphs,
    pub reporter: Reporter,
    pub dependencies: Dependencies,
    /// The positions of values that the tagger took for types.
    pub misread: Vec<u32>,
    pub site: Site,
    nesting: u32,

    pub scopes: Scopes,
    pub modules: Modules<'a>,
    pub headers: Headers<'a>,
    pub functions: Functions<'a>,
    pub records: Records<'a>,
    pub links: Links,
    pub machine: Machine,
    pub notices: Notices,
    pub frame: Frame,
    pub frames: Frames,
    pub helpers: Helpers,
    pub templates: Templates<'a>,
    pub evaluator: Evaluator,
    /// Present when checking for an editor, which wants these and no diagnostics.
    pub notes: Option<Notes<'a>>,
}

impl<'a> Checker<'a> {
    pub fn new(
        files: &'a Files<'a>,
        sources: &'a SourceMap,
        options: &'a Options,
        notes: Option<Notes<'a>>,
    ) -> Checker<'a> {
        Checker {
            sources,
            files,
            options,
            program: Program::new(
                files.files.values().map(|file| file.tokens).sum(),
                options.target.arch,
            ),
            graphs: Graphs::default(),
            reporter: Reporter::new(options.strict),
            dependencies: Dependencies::default(),
            misread: Vec::new(),
            site: Site { scope: ScopeId::ROOT, file: FileId(0), origin: None },
            nesting: 0,
            scopes: Scopes::new(),
            modules: Modules::default(),
            headers: Headers::default(),
            functions: Functions::default(),
            records: Records::default(),
            links: Links::default(),
            machine: Machine::default(),
            notices: Notices::default(),
            frame: Frame::default(),
            frames: Frames::default(),
            helpers: Helpers::default(),
            templates: Templates::default(),
            evaluator: Evaluator::default(),
            notes,
        }
    }

    pub fn is_standard(&self, file: FileId) -> bool {
        self.files.files.get(&file).is_some_and(|file| file.standard)
    }

    /// Whether the file is a standard module or a C header, whose code counts only where it is used.
    pub fn is_library(&self, file: FileId) -> bool {
        self.is_standard(file) || headers::is_header(self, file)
    }

    pub fn is_standard_at(&self, span: Span) -> bool {
        span.start != 0 && self.is_standard(self.sources.file_id_at(span.start))
    }

    pub fn report(&mut self, diagnostic: Diagnostic) {
        self.frame.is_broken |= diagnostic.is_error();
        let Some(diagnostic) = headers::intercept(self, diagnostic) else { return };
        let is_ours = diagnostic.span().is_some_and(|span| self.is_standard_at(span));
        if self.frame.is_quiet || self.notes.is_some() || (is_ours && !diagnostic.is_error()) {
            return;
        }
        let diagnostic = templates::with_uses(self, diagnostic);
        self.reporter.add(diagnostic);
    }

    pub fn error(&mut self, code: Code, span: Span, message: impl Into<String>) {
        self.report(Diagnostic::error(code, span, message));
    }

    /// Reports a form that only `--strict` refuses.
    pub fn strictly(&mut self, span: Span, what: &str, help: &str) {
        if self.options.strict && !self.is_standard_at(span) && !headers::is_in_c(self) {
            self.report(
                Diagnostic::error(Code::Strict, span, format!("`--strict` refuses {what}"))
                    .help(help),
            );
        }
    }

    /// The expression that stands for one whose error has been reported.
    pub fn broken(&mut self) -> ExprId {
        self.frame.is_broken = true;
        ExprId::BROKEN
    }

    pub fn refuse(&mut self, diagnostic: Diagnostic) -> ExprId {
        self.report(diagnostic);
        self.broken()
    }

    pub fn fail(&mut self, code: Code, span: Span, message: impl Into<String>) -> ExprId {
        self.refuse(Diagnostic::error(code, span, message))
    }

    /// An expression with a broken operand or type is itself broken, which is what stops cascades.
    pub fn node(&mut self, kind: ExprKind, ty: Type, span: Span) -> ExprId {
        let (mut has_effects, mut has_flow) = (kind.is_effect(), false);
        let mut is_broken = ty.is_error();
        kind.for_each_operand(|operand| {
            let operand = &self.program.exprs[operand];
            has_effects |= operand.has_effects;
            has_flow |= operand.has_flow;
            is_broken |= operand.ty.is_error();
        });
        if is_broken {
            return self.broken();
        }
        self.frame.has_moves |= matches!(kind, ExprKind::Move(_));
        let id = ExprId::new(self.program.exprs.len());
        has_flow = has_flow || self.program.needs_flow(&kind, ty);
        if has_effects && kind.borrows_text() {
            let mut borrows = false;
            kind.for_each_operand(|operand| borrows |= self.types().owns(self.ty(operand)));
            if borrows {
                // Its operands may yet become copies, once all bodies are known.
                self.helpers.note_borrower(id);
                has_flow = true;
            }
        }
        self.program.exprs.push(Expr { kind, ty, span, has_effects, has_flow });
        id
    }

    pub fn constant(&mut self, ty: Type, bits: u128, span: Span) -> ExprId {
        let mask = self.types().number(ty).map_or(0, |number| number.ty.mask());
        self.node(ExprKind::Constant(Bits::new(bits & mask)), ty.bare(), span)
    }

    /// The same expression, as if written at `span` and of type `ty`.
    pub fn restated(&mut self, expr: ExprId, ty: Type, span: Span) -> ExprId {
        if self.ty(expr).is_error() {
            self.broken()
        } else {
            self.node(self.program.exprs[expr].kind.clone(), ty, span)
        }
    }

    pub fn statement_node(&mut self, kind: StmtKind, span: Span) -> StmtId {
        self.program.statements.push(Stmt { kind, span });
        StmtId::new(self.program.statements.len() - 1)
    }

    /// The source at `span`, on one line.
    pub fn quote(&self, span: Span) -> String {
        self.sources.text(span).lines().map(str::trim).collect::<Vec<_>>().join(" ")
    }

    pub fn types(&self) -> &Types {
        &self.program.types
    }

    pub fn ty(&self, expr: ExprId) -> Type {
        self.program.exprs[expr].ty
    }

    pub fn span(&self, expr: ExprId) -> Span {
        self.program.exprs[expr].span
    }

    pub fn kind_of(&self, expr: ExprId) -> Kind {
        self.types().kind(self.ty(expr))
    }

    pub fn is_place(&self, expr: ExprId) -> bool {
        self.program.exprs[expr].kind.is_place()
    }

    /// A type in backquotes.
    pub fn show(&self, ty: Type) -> String {
        format!("`{}`", self.types().spell(ty))
    }

    /// Runs `check` one level deeper, unless that is too deep.
    pub fn deeper<T>(&mut self, span: Span, check: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.nesting >= DEEPEST_NESTING {
            self.error(
                Code::Limit,
                span,
                format!("this is nested more than {DEEPEST_NESTING} levels deep"),
            );
            // Everything around it is as deep, and would only say the same.
            self.reporter.give_up();
            return None;
        }
        let _work = self.sources.work_at(span.start);
        self.nesting += 1;
        let result = check(self);
        self.nesting -= 1;
        Some(result)
    }

    /// Runs `check`, which takes as much of the stack as `levels` of nesting do.
    pub fn charging<T>(&mut self, levels: u32, check: impl FnOnce(&mut Self) -> T) -> T {
        self.nesting += levels;
        let result = check(self);
        self.nesting -= levels;
        result
    }

    /// Runs `check` at `site`, apart from any function being checked.
    pub fn elsewhere<T>(&mut self, site: Site, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer_site = std::mem::replace(&mut self.site, site);
        let suspended = self.frames.suspend(&mut self.frame);
        let result = check(self);
        self.frames.resume(&mut self.frame, suspended);
        self.site = outer_site;
        result
    }
}
