//! From a body's tree to its graph. This file has the builder's state, its blocks and its new nodes.

mod cleanups;
mod errors;
mod expressions;
mod jumps;
mod marks;
mod statements;

use super::graph::{Action, Block, BlockId, Graph, Step, Terminator};
use crate::diagnostics::{Diagnostic, Span};
use crate::frontend::merc::tree::{
    BindingId, Body, Expr, ExprId, ExprKind, LabelId, Local, LocalId, Program, Stmt,
};
use crate::frontend::merc::types::Type;
use crate::ir::debug::{Location, ScopeId};
use marks::Marks;
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Built {
    pub graph: Graph,
    /// Jumps that may not be made, and errors that nothing takes.
    pub diagnostics: Vec<Diagnostic>,
    /// The errors that leave a body that declares none.
    pub inferred_errors: Vec<Type>,
}

struct Builder<'p> {
    /// Gets the flat expressions that the tree lacks.
    program: &'p mut Program,
    statements: &'p [Stmt],
    graph: Graph,
    diagnostics: Vec<Diagnostic>,

    /// Absent after a terminator, until the next `enter`.
    current: Option<BlockId>,
    /// The blocks in the order of their `enter`, which becomes their layout.
    order: Vec<BlockId>,
    location: Location,

    marks: Marks,
    /// For a mark and a destination, the block that runs the cleanups from that mark on and goes there.
    paths: FxHashMap<(usize, BlockId), BlockId>,
    exits: cleanups::Exits,
    deferring: cleanups::Deferring,
    labels: FxHashMap<LabelId, jumps::Label>,
    switches: Vec<jumps::OpenSwitch>,
    errors: errors::Errors<'p>,
    /// The last block that surely runs, while in an operand that may not.
    before_branch: Option<BlockId>,
    /// The variables of deferred statements that the debugger has been told of.
    described: FxHashSet<LocalId>,
}

/// `body` may hold broken expressions. Its graph is then good only for finding more errors.
pub fn build(program: &mut Program, body: &Body) -> Built {
    let statements = std::mem::take(&mut program.statements);
    let mut builder =
        Builder::new(program, &statements, body.locals.clone(), body.throws.as_deref());
    builder.body(body);
    let built = builder.finish();
    program.statements = statements;
    built
}

/// A graph that returns `value`. Its variables stand for those of the function around it, and have no type.
pub fn build_constant(program: &mut Program, value: ExprId) -> Built {
    let mut variables = 0;
    program.walk(value, &mut |expr| {
        if let ExprKind::Local(local) = expr.kind {
            variables = variables.max(local.index() + 1);
        }
    });
    let absent = Local { name: None, ty: Type::ERROR, align: 1, span: Span::default() };
    let mut builder = Builder::new(program, &[], vec![absent; variables], Some(&[]));
    builder.return_value(Some(value));
    builder.finish_exits();
    builder.finish()
}

impl<'p> Builder<'p> {
    fn new(
        program: &'p mut Program,
        statements: &'p [Stmt],
        locals: Vec<Local>,
        throws: Option<&'p [Type]>,
    ) -> Builder<'p> {
        let mut builder = Builder {
            program,
            statements,
            graph: Graph { variables: locals.len(), locals, ..Graph::default() },
            diagnostics: Vec::new(),
            current: None,
            order: Vec::new(),
            location: Location::at(0),
            marks: Marks::default(),
            paths: FxHashMap::default(),
            exits: cleanups::Exits::default(),
            deferring: cleanups::Deferring::No,
            labels: FxHashMap::default(),
            switches: Vec::new(),
            errors: errors::Errors::new(throws),
            before_branch: None,
            described: FxHashSet::default(),
        };
        builder.current_block();
        builder
    }

    /// Keeps the blocks that control can reach, and numbers them in their order.
    fn finish(mut self) -> Built {
        let blocks = &mut self.graph.blocks;
        let mut is_reached = vec![false; blocks.len()];
        let mut pending = vec![BlockId(0)];
        while let Some(block) = pending.pop() {
            if !std::mem::replace(&mut is_reached[block.index()], true) {
                blocks[block].terminator.for_each_successor(|next| pending.push(next));
            }
        }
        // A block that was never entered is the target of a jump that has had its error.
        self.order.extend((0..blocks.len()).map(BlockId::new));
        self.order.retain(|block| std::mem::take(&mut is_reached[block.index()]));
        let mut numbers = vec![BlockId(0); blocks.len()];
        for (number, block) in self.order.iter().enumerate() {
            numbers[block.index()] = BlockId::new(number);
        }
        let renumbered = |&block: &BlockId| {
            let block = &mut blocks[block];
            let mut terminator = std::mem::replace(&mut block.terminator, Terminator::Unreachable);
            terminator.renumber(&numbers);
            Block { steps: std::mem::take(&mut block.steps), terminator, ..*block }
        };
        self.graph.blocks = self.order.iter().map(renumbered).collect();
        Built {
            graph: self.graph,
            diagnostics: self.diagnostics,
            inferred_errors: self.errors.inferred,
        }
    }

    fn new_block(&mut self) -> BlockId {
        let (terminator, location) = (Terminator::Unreachable, self.location);
        self.graph.blocks.push(Block {
            steps: Vec::new(),
            terminator,
            location,
            is_cold: false,
            is_way_out: false,
        });
        BlockId::new(self.graph.blocks.len() - 1)
    }

    fn cold_block(&mut self) -> BlockId {
        let block = self.new_block();
        self.graph.blocks[block].is_cold = true;
        block
    }

    /// Continues in `block`, which is new. The current block falls through to it.
    fn enter(&mut self, block: BlockId) {
        self.jump(block);
        self.order.push(block);
        self.current = Some(block);
    }

    /// Code that control cannot reach goes in a block that nothing leads to, as it may yet have errors.
    fn current_block(&mut self) -> BlockId {
        self.current.unwrap_or_else(|| {
            let block = self.new_block();
            self.enter(block);
            block
        })
    }

    fn push(&mut self, action: Action) {
        if let Some(block) = self.current {
            self.graph.blocks[block].steps.push(Step { action, location: self.location });
        }
    }

    /// Adds a step to a block that has ended, ahead of its terminator.
    fn push_to(&mut self, block: BlockId, action: Action) {
        let block = &mut self.graph.blocks[block];
        block.steps.push(Step { action, location: block.location });
    }

    fn terminate(&mut self, terminator: Terminator) {
        if let Some(block) = self.current.take() {
            let block = &mut self.graph.blocks[block];
            (block.terminator, block.location) = (terminator, self.location);
        }
    }

    fn jump(&mut self, to: BlockId) {
        self.terminate(Terminator::Jump(to));
    }

    fn move_to(&mut self, position: u32) {
        self.location.position = position;
    }

    fn open_scope(&mut self, end: u32) {
        self.graph.scope_ends.push(end);
        self.graph.scopes.push(self.location.scope);
        self.location.scope = ScopeId::new(self.graph.scopes.len());
    }

    fn expr(&self, expr: ExprId) -> &Expr {
        &self.program.exprs[expr]
    }

    fn owns(&self, ty: Type) -> bool {
        self.program.types.owns(ty)
    }

    fn new_temporary(&mut self, ty: Type, span: Span) -> LocalId {
        let align = self.program.types.align(ty);
        self.graph.locals.push(Local { name: None, ty: ty.bare(), align, span });
        LocalId::new(self.graph.locals.len() - 1)
    }

    fn new_binding(&mut self) -> BindingId {
        self.graph.bindings += 1;
        BindingId::new(self.graph.bindings - 1)
    }

    fn flat_node(&mut self, kind: ExprKind, ty: Type, span: Span) -> ExprId {
        let mut has_effects = kind.is_effect();
        kind.for_each_operand(|operand| has_effects |= self.expr(operand).has_effects);
        self.program.exprs.push(Expr { kind, ty, span, has_effects, has_flow: false });
        ExprId::new(self.program.exprs.len() - 1)
    }

    fn local_place(&mut self, local: LocalId, span: Span) -> ExprId {
        self.flat_node(ExprKind::Local(local), self.graph.locals[local].ty, span)
    }

    /// The value in `local`, which nothing will read or drop after this.
    fn take(&mut self, local: LocalId, span: Span) -> ExprId {
        let place = self.local_place(local, span);
        self.flat_node(ExprKind::Take(place), self.graph.locals[local].ty.bare(), span)
    }
}
