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

use super::body::Body;
use super::graph::Graph;
use crate::ir::BlockId;

/// Sends every way into the loop at `header` through one new block, which only jumps there.
pub fn add_entrance(body: &mut Body, graph: &Graph, header: BlockId) -> BlockId {
    body.location = body.blocks[header].exit_location;
    let entrance = body.add_block_before(header);
    body.blocks[entrance].cold = body.blocks[header].cold;
    for edge in graph.incoming[header].iter().filter(|edge| !graph.dominates(header, edge.source)) {
        body.blocks[edge.source].exit.edges_mut()[edge.index].block = entrance;
    }
    entrance
}
