//! Passes over loops.

mod counted;
pub mod hoist;
pub mod induction;
mod lanes;
pub mod rotate;
pub mod stride;
pub mod unroll;
mod vectorize;
pub mod widen;

use super::analysis::graph::Graph;
use super::body::Body;
use crate::ir::BlockId;
use crate::ir::bindings::BindingsId;

/// Sends every way into the loop at `header` through one new block, which only jumps there.
pub fn add_preheader(body: &mut Body, graph: &Graph, header: BlockId) -> BlockId {
    body.location = body.blocks[header].exit_location;
    // The header's values do not exist yet.
    body.location.bindings = BindingsId::NONE;
    let preheader = body.add_block_before(header);
    body.blocks[preheader].cold = body.blocks[header].cold;
    for edge in graph.incoming[header].iter().filter(|edge| !graph.dominates(header, edge.source)) {
        body.blocks[edge.source].exit.edges_mut()[edge.index].block = preheader;
    }
    preheader
}
