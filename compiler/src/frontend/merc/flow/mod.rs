//! The typed control-flow graph, which stands between the checked tree and the IR.
//!
//! `builder` decides, once, every way that control can go: branches, jumps, deferred statements, the drops on
//! each way out, and which `catch` takes each error. Analyses read the graph through `solve`, and the
//! lowering only translates it.

mod builder;
mod graph;
mod loops;
mod solver;

pub use builder::{Built, build, build_constant};
pub use graph::{Action, BlockId, Graph, Graphs, Step, Terminator};
pub use loops::{Loop, find_loops};
pub use solver::{Analysis, Pass, solve};
