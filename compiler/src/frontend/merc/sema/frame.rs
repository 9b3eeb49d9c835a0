//! The state of the function whose body is being checked, and its local variables.

use super::scopes::Variable;
use super::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FrameKind {
    /// No function: a declaration in a namespace or a struct.
    Outside,
    Function,
    Lambda,
}

pub struct Frame {
    pub id: u32,
    pub kind: FrameKind,
    pub name: Ustr,
    pub locals: Vec<Local>,
    pub facts: Vec<Facts>,
    pub flow: jumps::Flow,
    pub returns: statements::Returns,
    pub handlers: errors::Handlers,
    pub closure: Option<lambdas::Closure>,
    /// Whether anything in it had an error, so that it must not be run.
    pub is_broken: bool,
    /// Whether its diagnostics are dropped, as it repeats a check that has been made.
    pub is_quiet: bool,
    /// Inside `sizeof` and the like.
    pub is_unevaluated: bool,
    /// Inside the initialiser of a variable that outlives any call.
    pub is_static_initializer: bool,
    /// The places of captured constants, with their values.
    pub captured_constants: FxHashMap<ExprId, u128>,
    /// Each is reported once.
    pub unknown_names: FxHashSet<Ustr>,
}

/// What the checker has learnt about a local.
#[derive(Default)]
pub struct Facts {
    pub uses: u32,
    pub initializer: Option<ExprId>,
    /// The values other than numbers that are assigned to the whole of it.
    pub assigned: Vec<ExprId>,
    /// Whether it may ever hold something else than these.
    pub may_change: bool,
}

impl Frame {
    pub fn new(id: u32, kind: FrameKind) -> Frame {
        Frame {
            id,
            kind,
            name: Ustr::default(),
            locals: Vec::new(),
            facts: Vec::new(),
            flow: Default::default(),
            returns: Default::default(),
            handlers: Default::default(),
            closure: None,
            is_broken: false,
            is_quiet: false,
            is_unevaluated: false,
            is_static_initializer: false,
            captured_constants: Default::default(),
            unknown_names: Default::default(),
        }
    }
}

impl Checker<'_> {
    pub(super) fn new_frame(&mut self, kind: FrameKind) -> Frame {
        self.frames_made += 1;
        Frame::new(self.frames_made, kind)
    }

    /// A local that is in scope from here to the end of the block.
    pub(super) fn add_local(&mut self, name: Option<Ustr>, ty: Type, span: Span) -> Variable {
        let local = LocalId::new(self.frame.locals.len());
        self.frame.locals.push(Local { name, ty, align: self.program.types.align(ty), span });
        self.frame.facts.push(Facts::default());
        let is_closure = self.lambda_of(ty).is_some() && self.types().size(ty) > 0;
        match self.types().owns(ty) {
            false
                if is_closure
                    || matches!(self.types().kind(ty), Kind::Reference(_) | Kind::Callable(_)) =>
            {
                self.frame.flow.mark(jumps::MarkKind::Reference, span)
            }
            owns => self.frame.flow.declare(local, owns, span),
        }
        let storage = self.node(ExprKind::Local(local), ty, span);
        Variable { frame: self.frame.id, local, place: self.through_reference(storage) }
    }

    pub(super) fn add_named_local(
        &mut self,
        name: Option<ast::Name>,
        ty: Type,
        span: Span,
    ) -> Variable {
        let variable =
            self.add_local(name.map(|name| name.text), ty, name.map_or(span, |name| name.span));
        name.inspect(|&name| self.bind(name, Entity::Variable(variable)));
        variable
    }

    /// Declares a local that the compiler needs, and gives its place.
    pub(super) fn hidden_local(
        &mut self,
        ty: Type,
        value: ExprId,
        span: Span,
        out: &mut Vec<StmtId>,
    ) -> Variable {
        let variable = self.add_local(None, ty, span);
        self.initialize_local(variable.local, value, span, out);
        variable
    }

    pub(super) fn initialize_local(
        &mut self,
        local: LocalId,
        value: ExprId,
        span: Span,
        out: &mut Vec<StmtId>,
    ) {
        self.frame.facts[local].initializer = Some(value);
        out.push(self.statement_node(StmtKind::Declare(local, Some(value)), span));
    }

    /// A place that stays the same object, and alive, for the rest of the block.
    pub(super) fn pinned(&mut self, expr: ExprId, out: &mut Vec<StmtId>) -> ExprId {
        let (ty, span) = (self.ty(expr), self.span(expr));
        match self.program.exprs[expr].kind {
            ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Text(_) => expr,
            ExprKind::Temporary(value) => self.hidden_local(ty, value, span, out).place,
            _ if !self.is_place(expr) => self.hidden_local(ty, expr, span, out).place,
            _ => {
                let reference = self.reference_to(expr);
                self.hidden_local(self.ty(reference), reference, span, out).place
            }
        }
    }

    /// If `reference` is to a string's character, computes the string and the index once and for all.
    pub(super) fn pin_character(&mut self, reference: ExprId, out: &mut Vec<StmtId>) {
        if let Some(place) = self.referred_character(reference)
            && let ExprKind::Element { sequence, index, past_end } = self.program.exprs[place].kind
        {
            let sequence = self.pinned(sequence, out);
            let index = self.hidden_local(self.ty(index), index, self.span(index), out).place;
            self.program.exprs[place].kind =
                ExprKind::Element { sequence, index: self.value(index), past_end };
        }
    }

    /// What the name of `variable` stands for, given its initialiser. A reference to a pinned character of a
    /// string stands for the character itself, so that each use of it is checked.
    pub(super) fn keeping_checks(&mut self, variable: Variable, initializer: ExprId) -> Variable {
        let Some(character) = self.referred_character(initializer) else { return variable };
        Variable {
            place: self.restated(character, self.ty(variable.place), self.span(character)),
            ..variable
        }
    }

    fn referred_character(&self, value: ExprId) -> Option<ExprId> {
        let ExprKind::Address(place) = self.program.exprs[value].kind else { return None };
        (self.types().is_reference(self.ty(value)) && self.program.is_character(place))
            .then_some(place)
    }

    /// What a reference, as a value or in a place, refers to. Anything else stays as it is.
    pub(super) fn through_reference(&mut self, expr: ExprId) -> ExprId {
        let (ty, span) = (self.ty(expr), self.span(expr));
        let Kind::Reference(referent) = self.types().kind(ty) else { return expr };
        let address =
            if self.is_place(expr) { self.node(ExprKind::Read(expr), ty, span) } else { expr };
        self.node(ExprKind::Referent(address), referent, span)
    }

    /// Ends the frame's body, which is `statements` and closes at `end`.
    pub(super) fn finish_body(&mut self, statements: Vec<StmtId>, span: Span) -> Option<Body> {
        self.check_returned_addresses();
        let (label_depths, jumps) = self.resolve_jumps();
        let end = span.end.saturating_sub(1);
        let statement = self.statement_node(StmtKind::Block(statements), span);
        let locals = std::mem::take(&mut self.frame.locals);
        (!self.frame.is_broken).then_some(Body { locals, label_depths, jumps, statement, end })
    }
}
