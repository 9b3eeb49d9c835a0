//! Control flow: what can be reached, labels, `switch`, and what a jump may pass.

use super::switches::Cases;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::syntax::ast;
use crate::frontend::merc::tree::{Jump, JumpId, LabelId, LocalId, StmtId, StmtKind};
use rustc_hash::FxHashMap;
use ustr::Ustr;

/// The innermost mark in scope at some point.
pub type Position = Option<usize>;

/// Something that a jump may enter or leave the scope of.
struct Mark {
    kind: MarkKind,
    span: Span,
    previous: Position,
    /// How many marks, to this one, need work when they are left.
    depth: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MarkKind {
    Variable(LocalId),
    Strings,
    /// A variable that cannot be zero.
    Reference,
    Deferred,
    DeferBody,
    Try,
    Catch,
}

#[derive(Default)]
pub(super) struct Label {
    position: Option<Position>,
    pub(super) is_reached: bool,
}

struct PendingJump {
    label: LabelId,
    from: Position,
    span: Span,
    keyword: &'static str,
}

#[derive(Default)]
pub struct Flow {
    marks: Vec<Mark>,
    pub(super) position: Position,
    is_dead: bool,
    pub(super) labels: Vec<Label>,
    /// Each named label, with its first mention or its definition.
    named: FxHashMap<Ustr, (LabelId, Span)>,
    jumps: Vec<PendingJump>,
    pub break_to: Option<LabelId>,
    pub continue_to: Option<LabelId>,
    pub(super) switches: Vec<Cases>,
    /// Whether the last statement was a case label or `[[fallthrough]]`, or there has been none.
    pub may_fall: bool,
}

impl Flow {
    pub fn position(&self) -> Position {
        self.position
    }

    pub fn leave(&mut self, position: Position) {
        self.position = position;
    }

    fn depth(&self, position: Position) -> u32 {
        position.map_or(0, |mark| self.marks[mark].depth)
    }

    pub fn mark(&mut self, kind: MarkKind, span: Span) {
        let depth = self.depth(self.position)
            + matches!(kind, MarkKind::Strings | MarkKind::Deferred) as u32;
        self.marks.push(Mark { kind, span, previous: self.position, depth });
        self.position = Some(self.marks.len() - 1);
    }

    pub fn declare(&mut self, local: LocalId, owns: bool, span: Span) {
        self.mark(if owns { MarkKind::Strings } else { MarkKind::Variable(local) }, span);
    }

    pub fn is_reachable(&self) -> bool {
        !self.is_dead
    }

    /// Says whether control can be here, and gives what held before.
    pub fn set_reachable(&mut self, reachable: bool) -> bool {
        !std::mem::replace(&mut self.is_dead, !reachable)
    }

    pub fn new_label(&mut self) -> LabelId {
        self.labels.push(Label::default());
        LabelId::new(self.labels.len() - 1)
    }

    /// Puts `label` here.
    pub fn place(&mut self, label: LabelId) {
        self.labels[label].position = Some(self.position);
        self.is_dead &= !self.labels[label].is_reached;
    }

    pub fn is_in_switch(&self) -> bool {
        !self.switches.is_empty()
    }

    pub fn is_in_defer(&self) -> bool {
        self.defers_around() > 0
    }

    pub fn defers_around(&self) -> usize {
        let marks = std::iter::successors(self.position, |&mark| self.marks[mark].previous);
        marks.filter(|&mark| self.marks[mark].kind == MarkKind::DeferBody).count()
    }

    fn named_label(&mut self, name: ast::Name) -> LabelId {
        let known = self.named.get(&name.text).map(|known| known.0);
        known.unwrap_or_else(|| {
            let label = self.new_label();
            self.named.insert(name.text, (label, name.span));
            label
        })
    }

    /// The marks that a jump leaves, and those that it enters as far as `is_new` holds.
    pub(super) fn crossing(
        &self,
        mut from: Position,
        mut to: Position,
        mut is_new: impl FnMut(usize) -> bool,
    ) -> (Vec<usize>, Vec<usize>) {
        let (mut left, mut entered) = (Vec::new(), Vec::new());
        while let Some(mark) = from.max(to).filter(|_| from != to) {
            if from > to {
                left.push(mark);
                from = self.marks[mark].previous;
            } else if is_new(mark) {
                entered.push(mark);
                to = self.marks[mark].previous;
            } else {
                break;
            }
        }
        (left, entered)
    }
}

pub fn place_label(cx: &mut Checker, label: LabelId, span: Span) -> StmtId {
    cx.frame.flow.place(label);
    cx.statement_node(StmtKind::Label(label), span)
}

pub(super) fn jump_to(
    cx: &mut Checker,
    label: LabelId,
    keyword: &'static str,
    span: Span,
) -> StmtId {
    let flow = &mut cx.frame.flow;
    flow.labels[label].is_reached |= flow.set_reachable(false);
    flow.jumps.push(PendingJump { label, from: flow.position, span, keyword });
    let jump = JumpId::new(flow.jumps.len() - 1);
    cx.statement_node(StmtKind::Jump(jump), span)
}

pub(super) fn check_goto(cx: &mut Checker, name: ast::Name, span: Span) -> StmtId {
    let label = cx.frame.flow.named_label(name);
    jump_to(cx, label, "goto", span)
}

pub(super) fn define_label(cx: &mut Checker, name: ast::Name) -> StmtId {
    let label = cx.frame.flow.named_label(name);
    let first = cx.frame.flow.named.insert(name.text, (label, name.span));
    if let Some((_, first)) = first.filter(|_| cx.frame.flow.labels[label].position.is_some()) {
        let error = Diagnostic::error(
            Code::Redeclared,
            name.span,
            format!("the label `{}` is defined twice", name.text),
        );
        cx.report(error.also(first, "first defined here"));
    }
    // A `goto` further down may come back here.
    cx.frame.flow.set_reachable(true);
    place_label(cx, label, name.span)
}

/// Reports the first of `entered` that no jump may enter, and gives the variables among them.
pub(super) fn enter_marks(
    cx: &mut Checker,
    entered: &[usize],
    jumper: &str,
    span: Span,
) -> Vec<LocalId> {
    let mut skipped = Vec::new();
    for &mark in entered.iter().rev() {
        let Mark { kind, span: at, .. } = cx.frame.flow.marks[mark];
        let what = match kind {
            MarkKind::Variable(local) => {
                skipped.push(local);
                continue;
            }
            MarkKind::Strings => "past the declaration of a variable that holds a string",
            MarkKind::Reference => "past the declaration of a reference or a lambda",
            MarkKind::Deferred => "past a `defer`",
            MarkKind::DeferBody => "into a `defer`",
            MarkKind::Try => "into a `try`",
            MarkKind::Catch => "into a `catch`",
        };
        let error = Diagnostic::error(Code::InvalidJump, span, format!("{jumper} jumps {what}"));
        let is_passed =
            matches!(kind, MarkKind::Strings | MarkKind::Reference | MarkKind::Deferred);
        cx.report(if is_passed {
            error
                .also(at, "the jump skips this")
                .help("put what it skips in a block that ends before the label")
        } else {
            error.also(at, "the jump enters this")
        });
        break;
    }
    skipped
}

/// Checks every jump, now that all labels are placed. Gives each label's depth too.
pub(super) fn resolve_jumps(cx: &mut Checker) -> (Vec<u32>, Vec<Jump>) {
    let mut jumps = Vec::new();
    for PendingJump { label, from, span, keyword } in std::mem::take(&mut cx.frame.flow.jumps) {
        let flow = &cx.frame.flow;
        let Some(to) = flow.labels[label].position else {
            let name =
                flow.named.iter().find(|named| named.1.0 == label).map_or("", |named| named.0);
            cx.error(Code::UnknownName, span, format!("this function has no label `{name}`"));
            continue;
        };
        let (left, entered) = flow.crossing(from, to, |_| true);
        if left.iter().any(|&mark| flow.marks[mark].kind == MarkKind::DeferBody) {
            cx.error(Code::InvalidJump, span, format!("`{keyword}` cannot leave a `defer`"));
        }
        jumps.push(Jump { label, skipped: enter_marks(cx, &entered, "this `goto`", span) });
    }
    let flow = &cx.frame.flow;
    (flow.labels.iter().map(|label| flow.depth(label.position.flatten())).collect(), jumps)
}
