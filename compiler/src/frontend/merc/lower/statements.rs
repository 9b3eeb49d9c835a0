//! Statements.

use super::*;

impl<'p> Lowerer<'p> {
    /// The body's own block shares the function's scope, and its cleanups run with the parameters'.
    pub fn outermost_block(&mut self, body: StmtId) {
        match &self.program.statements[body].kind {
            StmtKind::Block(list) => list.iter().for_each(|&statement| self.statement(statement)),
            _ => self.statement(body),
        }
    }

    fn label(&mut self, label: LabelId) -> BlockId {
        *self.labels.entry(label).or_insert_with(|| self.b.block())
    }

    /// Goes on at `label`, to which no later code jumps.
    fn join_label(&mut self, label: LabelId) {
        self.labels.get(&label).copied().inspect(|&block| self.b.join(block));
    }

    pub fn zero_local(&mut self, local: LocalId) {
        let (address, ty) = (self.local(local), self.local_type(local));
        match self.types.number(ty) {
            Some(number) => {
                let zero = self.b.constant(number.ty, 0);
                self.store(address, zero, ty);
            }
            None => self.zero(address, self.types.size(ty)),
        }
    }

    pub fn statement(&mut self, statement: StmtId) {
        let Stmt { kind, span } = &self.program.statements[statement];
        self.move_to(span.start);
        match *kind {
            StmtKind::Expr(_) | StmtKind::Jump(_) | StmtKind::Return(_) | StmtKind::Throw(_)
                if !self.b.is_open() => {}
            StmtKind::Expr(expr) => self.full_expression(|this| this.effect(expr)),
            StmtKind::Block(ref list) => self.block(list, span.end.saturating_sub(1)),
            StmtKind::Declare(local, value) => {
                let (home, ty) = (self.local(local), self.local_type(local));
                match value {
                    Some(value) if ty.is_volatile() && self.types.number(ty).is_some() => {
                        let value = self.full_expression(|this| this.scalar(value));
                        self.store(home, value, ty);
                    }
                    Some(value) => self.full_expression(|this| this.emit_into(value, home)),
                    None => self.zero_local(local),
                }
                self.begin_life(local, false);
            }
            StmtKind::DeclareStatic(id) => self.describe_static(id),
            StmtKind::If(condition, then, otherwise) => {
                let (yes, end) = (self.b.block(), self.b.block());
                let no = if otherwise.is_some() { self.b.block() } else { end };
                self.branch_on(condition, yes, no);
                self.b.join(yes);
                self.statement(then);
                if let Some(otherwise) = otherwise {
                    self.b.jump(end, &[]);
                    self.b.join(no);
                    self.statement(otherwise);
                }
                self.b.join(end);
            }
            StmtKind::Loop(ref it) => self.repeat(it),
            StmtKind::Switch(ref it) => self.switch(it),
            StmtKind::Label(label) => {
                let block = self.label(label);
                self.b.enter(block);
            }
            StmtKind::Jump(jump) => self.jump(jump),
            StmtKind::Return(value) => self.return_value(value),
            StmtKind::Throw(value) => {
                let error = self.scratch(self.ty(value));
                self.full_expression(|this| this.emit_into(value, error));
                self.move_to(span.start);
                self.raise(self.ty(value), error);
            }
            StmtKind::Try(body, ref catches) => self.try_statement(body, catches),
            StmtKind::Defer(body) => self.defer(body),
        }
        // Paths meet here, so the jump onwards must not claim the line of one that was not taken.
        if matches!(
            kind,
            StmtKind::If(..) | StmtKind::Loop(_) | StmtKind::Switch(_) | StmtKind::Try(..)
        ) {
            self.move_to(0);
        }
    }

    fn block(&mut self, list: &[StmtId], end: u32) {
        let (depth, scope) = (self.cleanups.len(), self.b.location.scope);
        if list.iter().any(|&it| {
            matches!(
                self.program.statements[it].kind,
                StmtKind::Declare(..) | StmtKind::DeclareStatic(_)
            )
        }) {
            self.b.open_scope();
        }
        list.iter().for_each(|&statement| self.statement(statement));
        if self.cleanups.len() > depth {
            self.move_to(end);
            self.close_scope(depth);
        }
        self.b.location.scope = scope;
    }

    fn describe_static(&mut self, id: GlobalId) {
        let (Some(debug), Global { linked, ty, .. }) = (self.debug, &self.program.globals[id])
        else {
            return;
        };
        let (declared, storage) =
            (self.b.location, debug::Storage::Symbol(self.symbol(Thing::Global(id))));
        self.b.function.debug.variables.push(debug::Variable {
            name: linked.name.name,
            ty: debug.id(*ty),
            declared,
            is_parameter: false,
            storage,
        });
    }

    fn jump(&mut self, jump: JumpId) {
        let Some(body) = self.body else { return };
        let Jump { label, ref skipped } = body.jumps[jump];
        let (depth, mut destination) = (body.label_depths[label] as usize, self.label(label));
        if skipped.is_empty() {
            return self.leave(depth, destination);
        }
        let label = std::mem::replace(&mut destination, self.b.block());
        self.leave(depth, destination);
        self.b.join(destination);
        skipped.iter().for_each(|&local| self.zero_local(local));
        self.b.jump(label, &[]);
    }

    fn repeat(&mut self, it: &Loop) {
        let start = self.b.location.position;
        let (head, end) = (self.b.block(), self.label(it.end));
        // A label in the body can be reached though the loop's start cannot, so the head is always there.
        self.b.enter(head);
        if let Some(condition) = it.condition.filter(|_| it.tests_first) {
            let body = self.b.block();
            self.branch_on(condition, body, end);
            self.b.join(body);
        }
        self.statement(it.body);
        self.join_label(it.next);
        self.move_to(start);
        if let Some(step) = it.step {
            self.at(step);
            self.full_expression(|this| this.effect(step));
        }
        match it.condition.filter(|_| !it.tests_first) {
            Some(condition) => self.branch_on(condition, head, end),
            None => self.b.jump(head, &[]),
        }
        self.b.join(end);
    }

    fn switch(&mut self, it: &Switch) {
        let value = self.full_expression(|this| this.scalar(it.value));
        it.skipped.iter().for_each(|&local| self.zero_local(local));
        let labels = it.cases.iter().map(|case| case.1).chain([it.default]);
        let edges = labels.map(|label| self.label(label).into()).collect();
        self.b.exit(ir::Exit::Switch {
            value,
            cases: it.cases.iter().map(|case| case.0).collect(),
            edges,
        });
        self.statement(it.body);
        self.join_label(it.end);
    }
}
