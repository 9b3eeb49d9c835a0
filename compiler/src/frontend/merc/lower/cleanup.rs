//! Ways out of a scope: the strings and deferred statements on each, returns, and errors.

use super::*;
use crate::runtime_abi::MessageFault;

#[derive(Clone, Copy)]
enum Action {
    Drop(Address, Type),
    Run(StmtId),
    /// Its object has been handed on.
    Nothing,
}

pub struct Cleanup {
    action: Action,
    /// For each destination that a jump has had, the code from this cleanup on.
    paths: FxHashMap<BlockId, BlockId>,
}

pub struct Try<'p> {
    catches: &'p [Catch],
    blocks: Vec<BlockId>,
    depth: usize,
}

#[derive(Default)]
pub struct Exits<'p> {
    result: Option<Address>,
    error: Option<Address>,
    throws: &'p [Type],
    /// Holds the returned scalar or tag while cleanups run.
    pending: Option<Address>,
    /// Where a return and an error end up after any cleanups.
    blocks: [Option<BlockId>; 2],
}

impl<'p> Exits<'p> {
    pub fn new(result: Option<Address>, error: Option<Address>, throws: &'p [Type]) -> Exits<'p> {
        Exits { result, error, throws, ..Exits::default() }
    }
}

impl<'p> Lowerer<'p> {
    fn push_cleanup(&mut self, action: Action) -> usize {
        self.cleanups.push(Cleanup { action, paths: FxHashMap::default() });
        self.cleanups.len() - 1
    }

    /// Gives the cleanup's index, if the type needs one.
    pub fn drop_later(&mut self, object: Address, ty: Type) -> Option<usize> {
        self.types.owns(ty).then(|| self.push_cleanup(Action::Drop(object, ty)))
    }

    pub fn defer(&mut self, statement: StmtId) {
        self.push_cleanup(Action::Run(statement));
    }

    /// Cancels a cleanup, as something else now owns its object.
    pub fn hand_on(&mut self, cleanup: Option<usize>) {
        let Some(index) = cleanup else { return };
        self.cleanups[index].action = Action::Nothing;
        self.cleanups[index..].iter_mut().for_each(|later| later.paths.clear());
    }

    fn run_cleanup(&mut self, index: usize) {
        match self.cleanups[index].action {
            _ if !self.b.is_open() => {}
            Action::Nothing => {}
            Action::Drop(object, ty) => self.drop_now(object, ty),
            Action::Run(statement) => {
                // Each copy of the statement needs labels of its own, and sees only the scopes around the `defer`.
                let (inner, labels, location) = (
                    self.cleanups.split_off(index),
                    std::mem::take(&mut self.labels),
                    self.b.location,
                );
                self.statement(statement);
                self.cleanups.extend(inner);
                (self.labels, self.b.location) = (labels, location);
            }
        }
    }

    /// Runs and removes the cleanups above `depth`.
    pub fn close_scope(&mut self, depth: usize) {
        while self.cleanups.len() > depth {
            self.run_cleanup(self.cleanups.len() - 1);
            self.cleanups.pop();
        }
    }

    /// Runs `lower`, then frees the temporaries that it made.
    pub fn full_expression<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let depth = self.cleanups.len();
        let result = lower(self);
        self.close_scope(depth);
        result
    }

    /// Jumps to `destination` through the cleanups above `depth`, sharing code with earlier such jumps.
    pub fn leave(&mut self, depth: usize, destination: BlockId) {
        for index in (depth..self.cleanups.len()).rev() {
            if !self.b.is_open() || matches!(self.cleanups[index].action, Action::Nothing) {
                continue;
            }
            if let Some(&path) = self.cleanups[index].paths.get(&destination) {
                return self.b.jump(path, &[]);
            }
            let path = if self.b.function.blocks[destination].cold {
                self.b.cold_block()
            } else {
                self.b.block()
            };
            self.cleanups[index].paths.insert(destination, path);
            self.b.enter(path);
            self.run_cleanup(index);
        }
        self.b.jump(destination, &[]);
    }

    pub fn return_value(&mut self, value: Option<ExprId>) {
        let depth = self.cleanups.len();
        let position = self.b.location.position;
        let mut scalar = None;
        if let Some(value) = value {
            let (ty, moved) = (self.ty(value), self.movable_local(value));
            match (self.exits.result, moved) {
                (Some(result), Some(local)) => self.copy_bytes(result, local, self.types.size(ty)),
                (Some(result), None) => self.emit_into(value, result),
                (None, Some(local)) => scalar = Some(self.load(local, Scalar::ADDRESS, ty)),
                (None, None) => scalar = Some(self.scalar(value)),
            }
            moved.inspect(|&local| self.zero(local, self.types.size(ty)));
        }
        self.close_scope(depth);
        self.b.location.position = position;
        let scalar =
            if self.exits.error.is_some() { Some(self.b.constant(abi::TAG, 0)) } else { scalar };
        self.exit_with(scalar, false);
    }

    /// The variable whose strings a `return` can take without copying them: nothing will look at it again.
    fn movable_local(&mut self, value: ExprId) -> Option<Address> {
        let ExprKind::Read(place) = self.expr(value).kind else { return None };
        let ExprKind::Local(local) = self.expr(place).kind else { return None };
        let has_defer =
            self.cleanups.iter().any(|cleanup| matches!(cleanup.action, Action::Run(_)));
        (self.types.owns(self.ty(value)) && !has_defer).then(|| self.local(local))
    }

    fn exit_with(&mut self, scalar: Option<Value>, is_error: bool) {
        if self.cleanups.is_empty() || !self.b.is_open() {
            return self.b.exit(ir::Exit::Return(scalar));
        }
        if let Some(scalar) = scalar {
            let bytes = self.b.type_of(scalar).bytes();
            let pending =
                *self.exits.pending.get_or_insert_with(|| Address::slot(self.b.slot(bytes, bytes)));
            self.store(pending, scalar, Type::VOID);
        }
        let exit = *self.exits.blocks[is_error as usize]
            .get_or_insert_with(|| if is_error { self.b.cold_block() } else { self.b.block() });
        self.leave(0, exit);
    }

    pub fn finish_exits(&mut self, position: u32) {
        self.b.location = debug::Location { position, scope: debug::ScopeId::FUNCTION };
        for block in self.exits.blocks.into_iter().flatten() {
            self.b.enter(block);
            let pending = self.exits.pending.zip(self.b.function.signature.result_type());
            let scalar = pending.map(|(pending, ty)| self.load(pending, ty, Type::VOID));
            self.b.exit(ir::Exit::Return(scalar));
        }
    }

    /// Moves the error at `error` to whatever catches a `ty`, and goes there.
    pub fn raise(&mut self, ty: Type, error: Address) {
        let size = self.types.size(ty);
        let takes = |&local: &LocalId| self.types.same(self.local_type(local).bare(), ty.bare());
        let handler = self.tries.iter().rev().find_map(|open| {
            let mut catches = open.catches.iter().zip(&open.blocks);
            catches.find_map(|(catch, &block)| {
                Some((catch, catch.variables.iter().position(takes)?, block, open.depth))
            })
        });
        if let Some((catch, index, block, depth)) = handler {
            let variable = self.local(catch.variables[index]);
            self.copy_bytes(variable, error, size);
            if let Some(which) = catch.which {
                let (which, index) =
                    (self.local(which), self.b.constant(Scalar::I32, index as u128));
                self.store(which, index, Type::INT);
            }
            return if catch.is_fatal {
                self.end_fatally(catch.body, depth)
            } else {
                self.leave(depth, block)
            };
        }
        match self
            .exits
            .error
            .zip(self.exits.throws.iter().position(|&thrown| self.types.same(thrown, ty.bare())))
        {
            Some((out, index)) => {
                self.copy_bytes(out, error, size);
                let tag = self.b.constant(abi::TAG, index as u128 + 1);
                self.exit_with(Some(tag), true);
            }
            // A static variable's initialiser runs apart from the function that would catch this.
            None => {
                self.begin_fault(MessageFault::UncaughtError);
                self.end_fault();
            }
        }
    }

    fn end_fatally(&mut self, body: StmtId, depth: usize) {
        (depth..self.cleanups.len()).rev().for_each(|index| self.run_cleanup(index));
        let outer = self.pinned_position.replace(self.b.location.position);
        self.statement(body);
        self.pinned_position = outer;
    }

    pub fn try_statement(&mut self, body: StmtId, catches: &'p [Catch]) {
        // Only one of these will hold an error, but the end of the `catch` frees them all.
        for &variable in
            catches.iter().filter(|catch| catch.which.is_some()).flat_map(|catch| &catch.variables)
        {
            self.zero_local(variable);
        }
        let (depth, end) = (self.cleanups.len(), self.b.block());
        let blocks: Vec<_> = catches.iter().map(|_| self.b.cold_block()).collect();
        self.tries.push(Try { catches, blocks: blocks.clone(), depth });
        self.statement(body);
        self.tries.pop();
        for (catch, block) in catches.iter().zip(blocks).filter(|it| !it.0.is_fatal) {
            self.b.jump(end, &[]);
            self.b.join(block);
            let scope = self.b.location.scope;
            self.b.open_scope();
            catch.variables.iter().for_each(|&variable| self.begin_life(variable, false));
            self.statement(catch.body);
            if self.cleanups.len() > depth {
                self.move_to(self.program.statements[catch.body].span.end.saturating_sub(1));
            }
            self.close_scope(depth);
            self.b.location.scope = scope;
        }
        self.b.join(end);
    }
}
