//! The graph itself. Its expressions are the tree's, but *flat*: none branches, throws, or makes a
//! temporary that must be dropped. So a simple statement is one step, and costs next to nothing.

use crate::diagnostics::Span;
use crate::frontend::merc::tree::{
    BindingId, Expr, ExprId, FunctionId, GlobalId, Landmark, Local, LocalId, Program,
};
use crate::ir::debug::{Location, ScopeId};
use crate::ir::index_type;

index_type!(BlockId);

#[derive(Default)]
pub struct Graph {
    /// The parameters, the other variables, and then the graph's own temporaries.
    pub locals: Vec<Local>,
    /// How many of `locals` are not temporaries.
    pub variables: usize,
    /// Holds the returned value while the drops on the way out run.
    pub result: Option<LocalId>,
    /// Only those that control can reach. The first is the entry, and a binding comes before its uses.
    pub blocks: Vec<Block>,
    pub bindings: usize,
    /// The parent of each scope after the function's own.
    pub scopes: Vec<ScopeId>,
    /// The position of the last character of each of those.
    pub scope_ends: Vec<u32>,
    /// Where each named variable comes into scope.
    pub declared: Vec<(LocalId, Location)>,
    pub statics: Vec<(GlobalId, Location)>,
    /// Whether some expression uses a string where it lies, while another of its operands has effects.
    pub borrows_text: bool,
}

pub struct Block {
    pub steps: Vec<Step>,
    pub terminator: Terminator,
    /// Of the terminator.
    pub location: Location,
    /// Runs only after an error.
    pub is_cold: bool,
    /// Ends where the source leaves the function. Only cleanups, which other ways out may share, follow it.
    pub is_way_out: bool,
}

#[derive(Clone, Copy)]
pub struct Step {
    pub action: Action,
    pub location: Location,
}

#[derive(Clone, Copy)]
pub enum Action {
    /// For its effects alone.
    Evaluate(ExprId),
    /// Computes a scalar or finds a place, for `ExprKind::Bound` to use later.
    Bind(BindingId, ExprId),
    /// Gives a value to a local that holds none.
    Initialize(LocalId, ExprId),
    Zero(LocalId),
    /// Ends the value in a local that owns something.
    Drop(LocalId),
    /// Hands an error to the caller. A `Propagate` follows, after any drops.
    Raise(ExprId),
    Pass(Landmark, Span),
}

pub enum Terminator {
    Jump(BlockId),
    Branch {
        condition: ExprId,
        yes: BlockId,
        no: BlockId,
    },
    Switch {
        value: ExprId,
        cases: Vec<(u128, BlockId)>,
        default: BlockId,
        /// The cases name every value of an enum, so only a value that it does not name takes `default`.
        is_exhaustive: bool,
    },
    /// A call that can throw. `errors` has a block for each type in the callee's `throws`.
    Call {
        call: ExprId,
        result: Option<LocalId>,
        /// Is bound to the place of the error.
        error: BindingId,
        next: BlockId,
        errors: Vec<BlockId>,
    },
    /// Returns this value, or else what is in `Graph::result`.
    Return(Option<ExprId>),
    Propagate,
    Unreachable,
}

impl Action {
    pub fn expr(self) -> Option<ExprId> {
        match self {
            Action::Evaluate(expr)
            | Action::Bind(_, expr)
            | Action::Initialize(_, expr)
            | Action::Raise(expr) => Some(expr),
            Action::Zero(_) | Action::Drop(_) | Action::Pass(..) => None,
        }
    }
}

impl Terminator {
    pub fn expr(&self) -> Option<ExprId> {
        match *self {
            Terminator::Branch { condition: expr, .. }
            | Terminator::Switch { value: expr, .. }
            | Terminator::Call { call: expr, .. } => Some(expr),
            Terminator::Return(value) => value,
            Terminator::Jump(_) | Terminator::Propagate | Terminator::Unreachable => None,
        }
    }

    /// Visits the usual successor first: that of a call that succeeds, or a switch's `default`.
    pub fn for_each_successor(&self, mut visit: impl FnMut(BlockId)) {
        match self {
            Terminator::Jump(to) => visit(*to),
            Terminator::Branch { yes, no, .. } => [*yes, *no].into_iter().for_each(visit),
            Terminator::Switch { cases, default, .. } => {
                visit(*default);
                cases.iter().for_each(|case| visit(case.1));
            }
            Terminator::Call { next, errors, .. } => {
                [next].into_iter().chain(errors).copied().for_each(visit)
            }
            Terminator::Return(_) | Terminator::Propagate | Terminator::Unreachable => {}
        }
    }

    pub(super) fn renumber(&mut self, numbers: &[BlockId]) {
        let renumber = |block: &mut BlockId| *block = numbers[block.index()];
        match self {
            Terminator::Jump(to) => renumber(to),
            Terminator::Branch { yes, no, .. } => [yes, no].into_iter().for_each(renumber),
            Terminator::Switch { cases, default, .. } => {
                cases.iter_mut().map(|case| &mut case.1).chain([default]).for_each(renumber)
            }
            Terminator::Call { next, errors, .. } => {
                errors.iter_mut().chain([next]).for_each(renumber)
            }
            Terminator::Return(_) | Terminator::Propagate | Terminator::Unreachable => {}
        }
    }
}

impl Graph {
    pub fn is_temporary(&self, local: LocalId) -> bool {
        local.index() >= self.variables
    }

    pub fn is_within(&self, mut scope: ScopeId, outer: ScopeId) -> bool {
        while scope.index() > outer.index() {
            scope = self.scopes[scope.index() - 1];
        }
        scope == outer
    }

    pub fn actions(&self) -> impl Iterator<Item = Action> {
        self.blocks.iter().flat_map(|block| &block.steps).map(|step| step.action)
    }

    /// Visits every expression that can run, operands first.
    pub fn walk(&self, program: &Program, visit: &mut dyn FnMut(&Expr)) {
        for block in &self.blocks {
            let exprs = block.steps.iter().filter_map(|step| step.action.expr());
            exprs.chain(block.terminator.expr()).for_each(|expr| program.walk(expr, visit));
        }
    }
}

/// The graph of each function whose body has been checked without an error.
#[derive(Default)]
pub struct Graphs(Vec<Option<Graph>>);

impl Graphs {
    pub fn get(&self, id: FunctionId) -> Option<&Graph> {
        self.0.get(id.index())?.as_ref()
    }

    pub fn set(&mut self, id: FunctionId, graph: Graph) {
        if self.0.len() <= id.index() {
            self.0.resize_with(id.index() + 1, || None);
        }
        self.0[id.index()] = Some(graph);
    }
}
