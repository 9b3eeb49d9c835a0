//! The natural loops of a graph.

use super::graph::{BlockId, Graph};

pub struct Loop {
    pub head: BlockId,
    /// In order.
    pub blocks: Vec<BlockId>,
}

impl Loop {
    pub fn contains(&self, block: BlockId) -> bool {
        self.blocks.binary_search(&block).is_ok()
    }

    /// Whether `block` chooses between staying in the loop and leaving it.
    pub fn can_end_at(&self, graph: &Graph, block: BlockId) -> bool {
        let mut leaves = false;
        graph.blocks[block].terminator.for_each_successor(|next| leaves |= !self.contains(next));
        leaves && self.contains(block)
    }
}

pub fn find_loops(graph: &Graph) -> Vec<Loop> {
    let mut back_edges = back_edges(graph);
    if back_edges.is_empty() {
        return Vec::new();
    }
    let mut predecessors = vec![Vec::new(); graph.blocks.len()];
    for (index, block) in graph.blocks.iter().enumerate() {
        block.terminator.for_each_successor(|next| predecessors[next].push(BlockId::new(index)));
    }
    back_edges.sort_unstable();
    let mut last_head = vec![None; graph.blocks.len()];
    let gather = |edges: &[(BlockId, BlockId)]| {
        let head = edges[0].0;
        let (mut blocks, mut pending) = (vec![head], Vec::from_iter(edges.iter().map(|it| it.1)));
        last_head[head] = Some(head);
        while let Some(block) = pending.pop() {
            if last_head[block].replace(head) != Some(head) {
                blocks.push(block);
                pending.extend(&predecessors[block]);
            }
        }
        blocks.sort_unstable();
        Loop { head, blocks }
    };
    back_edges.chunk_by(|a, b| a.0 == b.0).map(gather).collect()
}

/// Each as its target and its source.
fn back_edges(graph: &Graph) -> Vec<(BlockId, BlockId)> {
    let (mut is_seen, mut is_open) =
        (vec![false; graph.blocks.len()], vec![false; graph.blocks.len()]);
    let (mut edges, mut pending) = (Vec::new(), vec![(BlockId(0), true)]);
    while let Some((block, is_entering)) = pending.pop() {
        if !is_entering {
            is_open[block] = false;
        } else if !std::mem::replace(&mut is_seen[block], true) {
            is_open[block] = true;
            pending.push((block, false));
            graph.blocks[block].terminator.for_each_successor(|next| {
                if is_open[next] { edges.push((next, block)) } else { pending.push((next, true)) }
            });
        }
    }
    edges
}
