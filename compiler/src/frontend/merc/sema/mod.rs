//! The checker. It declares each file's items in order, then checks function bodies from a queue.
//! A constant expression may need a body sooner, so any body can be checked at any time.

mod assignments;
mod attributes;
mod bodies;
mod borrowed;
mod builtins;
mod callables;
mod calls;
mod casts;
mod constants;
mod contracts;
mod conversions;
mod dangling;
mod deduction;
mod effects;
mod enums;
mod equality;
mod errors;
mod expressions;
mod format;
mod frame;
mod functions;
mod globals;
mod initializers;
mod items;
mod jumps;
mod lambdas;
mod linkage;
mod lints;
mod loops;
mod meanings;
mod names;
mod notes;
mod operators;
mod places;
mod records;
mod scopes;
mod separation;
mod statements;
mod symbols;
mod templates;
mod type_names;
mod variables;

pub use notes::index;

use super::checked::Checked;
use super::load::Files;
use super::reuse::Memo;
use super::syntax::ast;
use super::tree::*;
use super::types::{Kind, RecordId, Type, Types};
use crate::diagnostics::{Code, Diagnostic, FileId, Lint, SourceMap, Span};
use crate::frontend::Options;
use crate::ir::{Bits, Symbol};
use frame::{Frame, FrameKind};
use rustc_hash::{FxHashMap, FxHashSet};
use scopes::{Entity, ScopeId, ScopeKind, Scopes};
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use ustr::Ustr;

/// How deep expressions, statements and the checks that they start may nest. The stack is sized for it.
const DEEPEST_NESTING: u32 = 10_000;
const MOST_ERRORS: usize = 200;

/// Where a piece of syntax is to be understood.
#[derive(Clone)]
struct Site {
    scope: ScopeId,
    file: FileId,
    /// The use of a template that led here.
    origin: Option<Rc<templates::Use>>,
}

struct Checker<'a> {
    program: Program,
    sources: &'a SourceMap,
    files: &'a Files<'a>,
    options: &'a Options,
    diagnostics: Vec<Diagnostic>,
    /// Keeps a template's mistake from being reported once for each instance.
    reported: FxHashSet<(Option<Span>, String)>,

    site: Site,
    frame: Frame,
    /// The functions around the lambda being checked, outermost first.
    outer_frames: Vec<Frame>,
    frames_made: u32,
    nesting: u32,

    scopes: Scopes,
    modules: items::Modules<'a>,
    /// Indexed as `program.functions` and `program.types.records` are.
    function_sources: Vec<functions::FunctionSource<'a>>,
    record_sources: Vec<records::RecordSource<'a>>,
    enum_scopes: Vec<ScopeId>,
    templates: Vec<templates::Template<'a>>,
    /// `f<char>` and `f<ubyte>` print differently, but share their static variables.
    instance_statics: FxHashMap<(Span, templates::Identity), GlobalId>,
    queue: VecDeque<FunctionId>,
    links: linkage::Links,
    texts: FxHashMap<(Arc<[u8]>, u64), TextId>,
    /// Functions that the compiler made up, by purpose and the type that they serve.
    helpers: FxHashMap<(&'static str, Type), FunctionId>,
    contract_calls: Vec<contracts::ConstantCall>,
    /// The expressions with effects that borrow text.
    borrowers: Vec<ExprId>,
    evaluated: FxHashMap<Symbol, Arc<crate::ir::Function>>,
    ties: super::reuse::Ties,
    /// Present when checking for an editor, which wants these and no diagnostics.
    notes: Option<notes::Notes<'a>>,
}

pub fn check<'a>(files: &'a Files<'a>, sources: &'a SourceMap, options: &'a Options) -> Checked {
    let mut checker = run(files, sources, options, None);
    let ties = files.are_separate.then(|| checker.separate());
    if ties.is_none() {
        checker.share_statics();
    }
    let Checker { program, diagnostics, modules, .. } = checker;
    let memo = |id: &FileId| {
        Some(Memo::new(*id, files.files[id].fingerprint, &files.files[id].outline, ties.as_ref()?))
    };
    let memos = modules.finished.iter().filter_map(memo).collect();
    Checked {
        program,
        diagnostics,
        files: modules.finished,
        roots: files.roots.clone(),
        memos,
        debug_types: Default::default(),
    }
}

fn run<'a>(
    files: &'a Files<'a>,
    sources: &'a SourceMap,
    options: &'a Options,
    notes: Option<notes::Notes<'a>>,
) -> Checker<'a> {
    let (exprs, statements, functions, globals, texts, symbols, tests) = Default::default();
    let mut checker = Checker {
        program: Program {
            types: Types::new(),
            exprs,
            statements,
            functions,
            globals,
            texts,
            symbols,
            tests,
        },
        sources,
        files,
        options,
        diagnostics: Vec::new(),
        reported: Default::default(),
        site: Site { scope: ScopeId::ROOT, file: FileId(0), origin: None },
        frame: Frame::new(0, FrameKind::Outside),
        outer_frames: Vec::new(),
        frames_made: 0,
        nesting: 0,
        scopes: Scopes::new(),
        modules: Default::default(),
        function_sources: Vec::new(),
        record_sources: Vec::new(),
        enum_scopes: Vec::new(),
        templates: Vec::new(),
        instance_statics: Default::default(),
        queue: VecDeque::new(),
        links: Default::default(),
        texts: Default::default(),
        helpers: Default::default(),
        contract_calls: Vec::new(),
        borrowers: Vec::new(),
        evaluated: Default::default(),
        ties: Default::default(),
        notes,
    };
    let tokens: usize = files.files.values().map(|file| file.tokens).sum();
    super::room::reserve(&mut checker.program.exprs, tokens);
    super::room::reserve(&mut checker.program.statements, tokens / 8);
    checker.program.exprs.push(Expr {
        kind: ExprKind::Error,
        ty: Type::ERROR,
        span: Span::default(),
        has_effects: false,
    });
    checker.text_bytes(&[0; 16], 8);
    checker.predeclare();
    for &root in &files.roots {
        checker.declare_file(root);
    }
    if !checker.modules.lost_items {
        checker.check_queued_bodies();
        checker.check_constant_calls();
        checker.check_queued_bodies();
        checker.check_links();
        checker.copy_exposed_strings();
        checker.check_effects();
    }
    checker
}

impl<'a> Checker<'a> {
    fn is_standard(&self, file: FileId) -> bool {
        self.files.files.get(&file).is_some_and(|file| file.standard)
    }

    fn is_standard_at(&self, span: Span) -> bool {
        span.start != 0 && self.is_standard(self.sources.file_id_at(span.start))
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        self.frame.is_broken |= diagnostic.is_error();
        let is_ours = diagnostic.span().is_some_and(|span| self.is_standard_at(span));
        if self.frame.is_quiet || self.notes.is_some() || (is_ours && !diagnostic.is_error()) {
            return;
        }
        let diagnostic = self.with_uses(diagnostic);
        let is_wanted = !diagnostic.is_error() || !self.has_given_up();
        if is_wanted && self.reported.insert((diagnostic.span(), diagnostic.message.clone())) {
            self.modules.errors += diagnostic.is_error() as usize;
            self.diagnostics.push(diagnostic);
        }
    }

    /// Reports no more errors, and starts no more costly work.
    fn give_up(&mut self) {
        self.modules.errors = MOST_ERRORS;
    }

    fn has_given_up(&self) -> bool {
        self.modules.errors >= MOST_ERRORS
    }

    fn error(&mut self, code: Code, span: Span, message: impl Into<String>) {
        self.report(Diagnostic::error(code, span, message));
    }

    /// Reports a form that only `--strict` refuses.
    fn strictly(&mut self, span: Span, what: &str, help: &str) {
        if self.options.strict && !self.is_standard_at(span) {
            self.report(
                Diagnostic::error(Code::Strict, span, format!("`--strict` refuses {what}"))
                    .help(help),
            );
        }
    }

    /// The expression that stands for one whose error has been reported.
    fn broken(&mut self) -> ExprId {
        self.frame.is_broken = true;
        ExprId(0)
    }

    fn refuse(&mut self, diagnostic: Diagnostic) -> ExprId {
        self.report(diagnostic);
        self.broken()
    }

    fn fail(&mut self, code: Code, span: Span, message: impl Into<String>) -> ExprId {
        self.refuse(Diagnostic::error(code, span, message))
    }

    /// An expression with a broken operand or type is itself broken, which is what stops cascades.
    fn node(&mut self, kind: ExprKind, ty: Type, span: Span) -> ExprId {
        use ExprKind::*;
        let mut has_effects =
            matches!(kind, Assign(..) | Update { .. } | Append(..) | Call(..) | Format(_));
        let mut is_broken = ty.is_error();
        kind.for_each_operand(|operand| {
            has_effects |= self.program.exprs[operand].has_effects;
            is_broken |= self.ty(operand).is_error();
        });
        if is_broken {
            return self.broken();
        }
        let id = ExprId::new(self.program.exprs.len());
        if has_effects && matches!(kind, Concat(_) | Format(_) | TextOrder(..)) {
            self.borrowers.push(id);
        }
        self.program.exprs.push(Expr { kind, ty, span, has_effects });
        id
    }

    fn constant(&mut self, ty: Type, bits: u128, span: Span) -> ExprId {
        let mask = self.types().number(ty).map_or(0, |number| number.ty.mask());
        self.node(ExprKind::Constant(Bits::new(bits & mask)), ty.bare(), span)
    }

    /// The same expression, as if written at `span` and of type `ty`.
    fn restated(&mut self, expr: ExprId, ty: Type, span: Span) -> ExprId {
        match self.ty(expr).is_error() {
            true => self.broken(),
            false => self.node(self.program.exprs[expr].kind.clone(), ty, span),
        }
    }

    fn statement_node(&mut self, kind: StmtKind, span: Span) -> StmtId {
        self.program.statements.push(Stmt { kind, span });
        StmtId::new(self.program.statements.len() - 1)
    }

    fn text_bytes(&mut self, bytes: &[u8], align: u64) -> TextId {
        let Program { texts, symbols, .. } = &mut self.program;
        *self.texts.entry((bytes.into(), align)).or_insert_with_key(|(bytes, _)| {
            let (id, symbol) =
                (TextId::new(texts.len()), format!(".Ltext.{}", texts.len()).as_str().into());
            texts.push(Text { symbol, bytes: bytes.clone(), align });
            symbols.insert(symbol, Thing::Text(id));
            id
        })
    }

    fn c_text(&mut self, text: &str) -> TextId {
        self.text_bytes(&[text.as_bytes(), &[0]].concat(), 1)
    }

    /// The source at `span`, on one line.
    fn quote(&self, span: Span) -> String {
        self.sources.text(span).lines().map(str::trim).collect::<Vec<_>>().join(" ")
    }

    fn types(&self) -> &Types {
        &self.program.types
    }

    fn ty(&self, expr: ExprId) -> Type {
        self.program.exprs[expr].ty
    }

    fn span(&self, expr: ExprId) -> Span {
        self.program.exprs[expr].span
    }

    fn kind_of(&self, expr: ExprId) -> Kind {
        self.types().kind(self.ty(expr))
    }

    fn is_place(&self, expr: ExprId) -> bool {
        self.program.exprs[expr].kind.is_place()
    }

    /// A type in backquotes.
    fn show(&self, ty: Type) -> String {
        format!("`{}`", self.types().spell(ty))
    }

    /// Runs `check` one level deeper, unless that is too deep.
    fn deeper<T>(&mut self, span: Span, check: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.nesting >= DEEPEST_NESTING {
            self.error(
                Code::Limit,
                span,
                format!("this is nested more than {DEEPEST_NESTING} levels deep"),
            );
            // Everything around it is as deep, and would only say the same.
            self.give_up();
            return None;
        }
        let _work = self.sources.work_at(span.start);
        self.nesting += 1;
        let result = check(self);
        self.nesting -= 1;
        Some(result)
    }

    /// Runs `check` at `site`, apart from any function being checked.
    fn elsewhere<T>(&mut self, site: Site, check: impl FnOnce(&mut Self) -> T) -> T {
        let fresh = self.new_frame(FrameKind::Outside);
        let site = std::mem::replace(&mut self.site, site);
        let frames =
            (std::mem::replace(&mut self.frame, fresh), std::mem::take(&mut self.outer_frames));
        let result = check(self);
        (self.site, (self.frame, self.outer_frames)) = (site, frames);
        result
    }
}
