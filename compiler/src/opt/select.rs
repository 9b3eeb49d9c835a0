//! Replaces a branch around a little arithmetic by a selection, which cannot be mispredicted.

use super::body::Body;
use super::graph::{self, Predecessors};
use crate::ir::{BlockId, Edge, Exit, Op, Scalar};

/// The most instructions, selections included, that may replace a branch.
const BUDGET: usize = 7;

/// One way from a branch to the join: the block on it, if any, and the edge that arrives.
struct Arm {
    block: Option<BlockId>,
    arrival: Edge,
}

fn arm(body: &Body, incoming: &Predecessors, edge: &Edge) -> Arm {
    let block = &body.blocks[edge.block];
    let is_cheap = |&value| {
        use crate::ir::BinaryOp::*;
        let op = body.op(value);
        body.can_speculate(op)
            && !matches!(op, Op::Binary(FloatDivide | FloatRemainder, ..))
            && body.type_of(value) != Scalar::I128
    };
    match &block.exit {
        Exit::Jump(onward)
            if incoming[edge.block].len() == 1
                && block.parameters.is_empty()
                && !block.cold
                && block.body.iter().all(is_cheap) =>
        {
            Arm { block: Some(edge.block), arrival: onward.clone() }
        }
        _ => Arm { block: None, arrival: edge.clone() },
    }
}

/// Returns whether it changed anything.
pub fn run(body: &mut Body) -> bool {
    let incoming = graph::predecessors(body, body.block_ids());
    let mut changed = false;
    for block in body.block_ids().rev() {
        let Exit::Branch { condition, ref edges } = body.blocks[block].exit else { continue };
        let [yes, no] = edges.each_ref().map(|edge| arm(body, &incoming, edge));
        let pairs = || yes.arrival.arguments.iter().copied().zip(no.arrival.arguments.iter().copied());
        let differing = || pairs().filter(|(a, b)| a != b);
        let work: usize = yes.block.iter().chain(&no.block).map(|&side| body.blocks[side].body.len()).sum();
        // x86-64 selects between floats by branching.
        if yes.arrival.block != no.arrival.block
            || work + 2 * differing().count() > BUDGET + 1
            || differing().any(|(a, _)| body.type_of(a).is_float())
        {
            continue;
        }
        for &side in yes.block.iter().chain(&no.block) {
            let moved = body.take(side);
            body.pending.extend(moved);
        }
        body.location = body.blocks[block].exit_location;
        let arguments = pairs().map(|(a, b)| if a == b { a } else { body.select(condition, a, b) }).collect();
        body.flush(block);
        body.blocks[block].exit = Exit::Jump(Edge { block: yes.arrival.block, arguments });
        changed = true;
    }
    if changed {
        super::tidy::run(body);
    }
    changed
}
