//! Labels, `switch`, and what a jump may pass.

use super::Builder;
use super::marks::{Mark, MarkKind, Position};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::flow::graph::{Action, BlockId, Terminator};
use crate::frontend::merc::tree::{LabelId, LocalId, Switch};
use crate::ir::debug::Location;
use rustc_hash::FxHashSet;

#[derive(Default)]
pub struct Label {
    /// Made when something first leads there.
    block: Option<BlockId>,
    /// Absent until it is known what is in scope there.
    position: Option<Position>,
    waiting: Vec<Jump>,
}

struct Jump {
    /// Absent if control cannot reach it.
    block: Option<BlockId>,
    position: Position,
    location: Location,
    keyword: &'static str,
    span: Span,
}

pub struct OpenSwitch {
    block: BlockId,
    position: Position,
    /// The marks already known to be passed on the way to some case.
    passed: FxHashSet<usize>,
}

impl Builder<'_> {
    pub(super) fn label_block(&mut self, label: LabelId) -> BlockId {
        let known = self.labels.get(&label).and_then(|label| label.block);
        let block = known.unwrap_or_else(|| self.new_block());
        self.labels.entry(label).or_default().block = Some(block);
        block
    }

    /// Says that `label` will be placed with just what is now in scope.
    pub(super) fn expect_label(&mut self, label: LabelId) {
        self.labels.entry(label).or_default().position = Some(self.marks.position);
    }

    /// Places an expected label, to which no later code jumps.
    pub(super) fn reach_label(&mut self, label: LabelId) {
        if let Some(block) = self.labels.remove(&label).and_then(|label| label.block) {
            self.enter(block);
        }
    }

    pub(super) fn place_label(&mut self, label: LabelId) {
        let block = self.label_block(label);
        let (position, location) = (self.marks.position, self.location);
        self.jump(block);
        self.expect_label(label);
        for jump in std::mem::take(&mut self.labels.entry(label).or_default().waiting) {
            (self.current, self.marks.position, self.location) =
                (jump.block, jump.position, jump.location);
            self.finish_jump(&jump, position, block);
        }
        (self.marks.position, self.location) = (position, location);
        self.enter(block);
    }

    pub(super) fn jump_to_label(&mut self, label: LabelId, keyword: &'static str, span: Span) {
        let (position, location) = (self.marks.position, self.location);
        let jump = Jump { block: self.current, position, location, keyword, span };
        let block = self.label_block(label);
        let label = self.labels.entry(label).or_default();
        match label.position {
            Some(to) => self.finish_jump(&jump, to, block),
            None => label.waiting.push(jump),
        }
        self.current = None;
    }

    fn finish_jump(&mut self, jump: &Jump, to: Position, destination: BlockId) {
        let crossing = self.marks.crossing(jump.position, to, |_| true);
        if crossing.left.iter().any(|mark| mark.kind == MarkKind::DeferBody) {
            let message = format!("`{}` cannot leave a `defer`", jump.keyword);
            self.diagnostics.push(Diagnostic::error(Code::InvalidJump, jump.span, message));
            return self.terminate(Terminator::Unreachable);
        }
        let skipped = self.enter_marks(&crossing.entered, "this `goto`", jump.span);
        if skipped.is_empty() {
            return self.leave(crossing.common, destination);
        }
        let between = self.new_block();
        self.leave(crossing.common, between);
        self.enter(between);
        skipped.into_iter().for_each(|local| self.push(Action::Zero(local)));
        self.jump(destination);
    }

    /// Reports the first of `entered` that no jump may enter, and gives the variables before it.
    fn enter_marks(&mut self, entered: &[Mark], jumper: &str, span: Span) -> Vec<LocalId> {
        let mut skipped = Vec::new();
        for mark in entered.iter().rev() {
            let what = match mark.kind {
                MarkKind::Variable(local) => {
                    skipped.push(local);
                    continue;
                }
                MarkKind::Owner(local)
                    if self.program.types.is_owner(self.graph.locals[local].ty) =>
                {
                    "past the declaration of a variable that has a destructor"
                }
                MarkKind::Owner(_) => "past the declaration of a variable that holds a string",
                MarkKind::Reference => "past the declaration of a reference or a lambda",
                MarkKind::Deferred(..) => "past a `defer`",
                MarkKind::DeferBody => "into a `defer`",
                MarkKind::Try => "into a `try`",
                MarkKind::Catch(_) => "into a `catch`",
            };
            let is_skipped = what.starts_with("past");
            let label = if is_skipped { "the jump skips this" } else { "it starts here" };
            let mut error =
                Diagnostic::error(Code::InvalidJump, span, format!("{jumper} jumps {what}"))
                    .also(mark.span, label);
            if is_skipped {
                error = error.help("put what it skips in a block that ends before the label");
            }
            self.diagnostics.push(error);
            break;
        }
        skipped
    }

    pub(super) fn switch(&mut self, it: &Switch) {
        let mut value = it.value;
        self.full_expression(|this| {
            let outer = this.marks.position;
            value = this.flatten(value);
            if this.has_cleanups_to(outer) {
                value = this.bind(value);
            }
        });
        let block = self.current_block();
        self.expect_label(it.end);
        let cases = it.cases.iter().map(|&(bits, label)| (bits, self.label_block(label))).collect();
        let default = self.label_block(it.default);
        self.terminate(Terminator::Switch {
            value,
            cases,
            default,
            is_exhaustive: it.is_exhaustive,
        });
        self.switches.push(OpenSwitch {
            block,
            position: self.marks.position,
            passed: FxHashSet::default(),
        });
        self.statement(it.body);
        self.switches.pop();
        self.reach_label(it.end);
    }

    pub(super) fn case(&mut self, label: LabelId, span: Span) {
        if let Some(OpenSwitch { block, position, passed }) = self.switches.last_mut() {
            let block = *block;
            let crossing =
                self.marks.crossing(*position, self.marks.position, |mark| passed.insert(mark));
            for local in self.enter_marks(&crossing.entered, "reaching this case", span) {
                self.push_to(block, Action::Zero(local));
            }
        }
        let block = self.label_block(label);
        self.enter(block);
    }
}
