//! Control flow: what can be reached, labels, `switch`, and what a jump may pass.

use super::*;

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
struct Label {
    position: Option<Position>,
    is_reached: bool,
}

struct PendingJump {
    label: LabelId,
    from: Position,
    span: Span,
    keyword: &'static str,
}

struct Cases {
    /// Of the value before promotion.
    written_type: Type,
    ty: Type,
    from: Position,
    is_reached: bool,
    cases: Vec<(u128, LabelId)>,
    seen: FxHashMap<u128, Span>,
    default: Option<(LabelId, Span)>,
    skipped: Vec<LocalId>,
    /// The marks already known to be passed on the way to some case.
    passed: FxHashSet<usize>,
}

#[derive(Default)]
pub struct Flow {
    marks: Vec<Mark>,
    position: Position,
    is_dead: bool,
    labels: Vec<Label>,
    /// Each named label, with its first mention or its definition.
    named: FxHashMap<Ustr, (LabelId, Span)>,
    jumps: Vec<PendingJump>,
    pub break_to: Option<LabelId>,
    pub continue_to: Option<LabelId>,
    switches: Vec<Cases>,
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
    fn crossing(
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

impl<'a> Checker<'a> {
    pub(super) fn place_label(&mut self, label: LabelId, span: Span) -> StmtId {
        self.frame.flow.place(label);
        self.statement_node(StmtKind::Label(label), span)
    }

    pub(super) fn jump(&mut self, label: LabelId, keyword: &'static str, span: Span) -> StmtId {
        let flow = &mut self.frame.flow;
        flow.labels[label].is_reached |= flow.set_reachable(false);
        flow.jumps.push(PendingJump { label, from: flow.position, span, keyword });
        let jump = JumpId::new(flow.jumps.len() - 1);
        self.statement_node(StmtKind::Jump(jump), span)
    }

    pub(super) fn goto(&mut self, name: ast::Name, span: Span) -> StmtId {
        let label = self.frame.flow.named_label(name);
        self.jump(label, "goto", span)
    }

    pub(super) fn label(&mut self, name: ast::Name) -> StmtId {
        let label = self.frame.flow.named_label(name);
        let first = self.frame.flow.named.insert(name.text, (label, name.span));
        if let Some((_, first)) = first.filter(|_| self.frame.flow.labels[label].position.is_some())
        {
            let error = Diagnostic::error(
                Code::Redeclared,
                name.span,
                format!("the label `{}` is defined twice", name.text),
            );
            self.report(error.also(first, "first defined here"));
        }
        // A `goto` further down may come back here.
        self.frame.flow.set_reachable(true);
        self.place_label(label, name.span)
    }

    /// Reports the first of `entered` that no jump may enter, and gives the variables among them.
    fn enter_marks(&mut self, entered: &[usize], jumper: &str, span: Span) -> Vec<LocalId> {
        let mut skipped = Vec::new();
        for &mark in entered.iter().rev() {
            let Mark { kind, span: at, .. } = self.frame.flow.marks[mark];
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
            let error =
                Diagnostic::error(Code::InvalidJump, span, format!("{jumper} jumps {what}"))
                    .also(at, "here");
            let is_passed =
                matches!(kind, MarkKind::Strings | MarkKind::Reference | MarkKind::Deferred);
            self.report(if is_passed { error.help("put it in a block of its own") } else { error });
            break;
        }
        skipped
    }

    /// Checks every jump, now that all labels are placed. Gives each label's depth too.
    pub(super) fn resolve_jumps(&mut self) -> (Vec<u32>, Vec<Jump>) {
        let mut jumps = Vec::new();
        for PendingJump { label, from, span, keyword } in std::mem::take(&mut self.frame.flow.jumps)
        {
            let flow = &self.frame.flow;
            let Some(to) = flow.labels[label].position else {
                let name =
                    flow.named.iter().find(|named| named.1.0 == label).map_or("", |named| named.0);
                self.error(Code::UnknownName, span, format!("this function has no label `{name}`"));
                continue;
            };
            let (left, entered) = flow.crossing(from, to, |_| true);
            if left.iter().any(|&mark| flow.marks[mark].kind == MarkKind::DeferBody) {
                self.error(Code::InvalidJump, span, format!("`{keyword}` cannot leave a `defer`"));
            }
            jumps.push(Jump { label, skipped: self.enter_marks(&entered, "this `goto`", span) });
        }
        let flow = &self.frame.flow;
        (flow.labels.iter().map(|label| flow.depth(label.position.flatten())).collect(), jumps)
    }

    pub(super) fn switch(
        &mut self,
        written: &'a ast::Expr<'a>,
        body: &'a ast::Stmt<'a>,
        span: Span,
    ) -> StmtId {
        let value = self.integer_operand(written, "a `switch` value");
        let written_type = self.ty(value);
        let value = self.promote(value);
        let (ty, flow) = (self.ty(value), &mut self.frame.flow);
        let (cases, seen, skipped, passed) = Default::default();
        let (from, is_reached, end) = (flow.position, flow.set_reachable(false), flow.new_label());
        flow.switches.push(Cases {
            written_type,
            ty,
            from,
            is_reached,
            cases,
            seen,
            default: None,
            skipped,
            passed,
        });
        let outer = flow.break_to.replace(end);
        let body = self.governed(body);
        self.frame.flow.break_to = outer;
        let Cases { cases, seen, default, skipped, .. } =
            self.frame.flow.switches.pop().expect("pushed above");
        let is_covered =
            default.is_some() || self.check_exhaustive(written_type, ty, &seen, written.span);
        self.frame.flow.labels[end].is_reached |= is_reached && !is_covered;
        self.frame.flow.place(end);
        let default = default.map_or(end, |default| default.0);
        self.statement_node(
            StmtKind::Switch(Box::new(Switch { value, cases, default, skipped, body, end })),
            span,
        )
    }

    /// Whether the switch is over an enum, which must then have a case for each value.
    fn check_exhaustive(
        &mut self,
        ty: Type,
        promoted: Type,
        seen: &FxHashMap<u128, Span>,
        span: Span,
    ) -> bool {
        let Kind::Enum(id) = self.types().kind(ty) else { return false };
        let numbers: FxHashSet<_> =
            seen.keys().map(|&bits| self.as_integer(bits, promoted)).collect();
        let missing =
            self.types().enums[id].values.iter().filter(|value| !numbers.contains(&value.1));
        let missing: Vec<_> = missing.map(|value| format!("`{}`", value.0)).collect();
        if !missing.is_empty() {
            let more = if missing.len() > 8 {
                format!(" and {} more", missing.len() - 8)
            } else {
                String::new()
            };
            let message = format!(
                "this `switch` on {} has no case for {}{more}",
                self.show(ty),
                missing[..missing.len().min(8)].join(", ")
            );
            self.report(
                Diagnostic::error(Code::InvalidSwitch, span, message)
                    .help("add the missing cases, or a `default`"),
            );
        }
        true
    }

    /// `case`, or without a value `default`.
    pub(super) fn case(&mut self, written: Option<&'a ast::Expr<'a>>, span: Span) -> StmtId {
        let label = self.frame.flow.new_label();
        let Some(mut switch) = self.frame.flow.switches.pop() else {
            self.error(
                Code::InvalidSwitch,
                span,
                format!(
                    "`{}` is outside any `switch`",
                    if written.is_some() { "case" } else { "default" }
                ),
            );
            return self.place_label(label, span);
        };
        if self.frame.flow.is_reachable() && !self.frame.flow.may_fall {
            let warning = Diagnostic::warning(
                Lint::Fallthrough,
                span,
                "the case above falls through to this one",
            );
            self.report(
                warning.help("end it with `break;`, or with `[[fallthrough]];` if that is meant"),
            );
        }
        let repeated = match written {
            None => switch
                .default
                .replace((label, span))
                .map(|first| (first.1, "this `switch` already has a `default`")),
            Some(written) => self.case_value(written, &switch).and_then(|bits| {
                switch.cases.push((bits, label));
                switch
                    .seen
                    .insert(bits, span)
                    .map(|first| (first, "this `case` repeats an earlier value"))
            }),
        };
        if let Some((first, message)) = repeated {
            self.report(Diagnostic::error(Code::InvalidSwitch, span, message).also(first, "here"));
        }
        let (_, entered) =
            self.frame
                .flow
                .crossing(switch.from, self.frame.flow.position, |mark| switch.passed.insert(mark));
        switch.skipped.extend(self.enter_marks(&entered, "reaching this case", span));
        self.frame.flow.labels[label].is_reached = switch.is_reached;
        self.frame.flow.switches.push(switch);
        self.place_label(label, span)
    }

    fn case_value(&mut self, written: &'a ast::Expr<'a>, switch: &Cases) -> Option<u128> {
        let value = self.integer_operand(written, "a `case` value");
        self.check_same_enum(switch.written_type, self.ty(value), written.span);
        let value = self.coerce(value, switch.ty);
        self.evaluate_scalar(value, None)
    }
}
