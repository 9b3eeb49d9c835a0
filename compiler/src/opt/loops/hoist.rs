//! Moves out of loops the work that is the same on every iteration. A fault stays the first fault,
//! and comes after the same output: what can fault moves only if nothing noticeable comes before
//! it.

use crate::ir::bindings::BindingsId;
use crate::ir::{Access, BlockId, Op, Value};
use crate::opt::analysis::alias::{Aliases, Write};
use crate::opt::analysis::globals::Globals;
use crate::opt::analysis::graph::{Graph, Loop};
use crate::opt::body::Body;
use crate::opt::tidy;

/// Each hoisted value holds a register or a spill slot throughout the loop, so in a long loop only
/// what runs on every iteration is worth it.
const LONGEST_FOR_CONDITIONAL_WORK: usize = 80;

pub fn run(body: &mut Body, globals: &Globals) {
    let graph = Graph::new(body);
    let headers: Vec<_> = graph.loops().iter().map(|found| found.header).collect();
    if headers.is_empty() {
        return;
    }
    let aliases = Aliases::new(body, globals);
    headers.into_iter().for_each(|header| _ = super::add_preheader(body, &graph, header));
    let (graph, mut homes) = (Graph::new(body), body.homes());
    for found in graph.loops() {
        let writes = aliases.writes(body, found.instructions(body));
        let is_short = body.size_of(found.blocks.iter().copied()) <= LONGEST_FOR_CONDITIONAL_WORK;
        let mut hoister = Hoister { found: &found, aliases: &aliases, writes, homes: &mut homes };
        for &block in &found.blocks {
            let runs_every_iteration =
                found.back_edges.iter().all(|edge| graph.dominates(block, edge.source));
            if !body.blocks[block].cold && (is_short || runs_every_iteration) {
                hoister.block(body, block);
            }
        }
    }
    tidy::run(body);
}

struct Hoister<'a> {
    found: &'a Loop,
    aliases: &'a Aliases<'a>,
    writes: Option<Vec<Write>>,
    homes: &'a mut Vec<Option<BlockId>>,
}

impl Hoister<'_> {
    fn block(&mut self, body: &mut Body, block: BlockId) {
        let preheader = self.found.entries[0].source;
        let mut comes_first = block == self.found.header;
        for value in body.take(block) {
            if self.is_invariant(body, value) && (comes_first || self.is_harmless(body, value)) {
                body.blocks[preheader].body.push(value);
                self.homes[value] = Some(preheader);
                // The variables may never come to hold what they would inside the loop.
                body.instructions[value].location.bindings = BindingsId::NONE;
            } else {
                let op = body.op(value);
                comes_first &=
                    !op.has_effect() || matches!(op, Op::Store { access: Access::Valid, .. });
                body.pending.push(value);
            }
        }
        body.flush(block);
    }

    fn is_invariant(&self, body: &Body, value: Value) -> bool {
        let (op, mut varies) = (body.op(value), false);
        op.for_each_operand(|operand| {
            varies |= self.homes[operand].is_some_and(|home| self.found.contains(home))
        });
        !varies
            && match self.aliases.read(body, value) {
                Some(span) => self.writes.as_ref().is_some_and(|writes| {
                    !writes.iter().any(|&write| self.aliases.may_change(write, span))
                }),
                None => op.is_pure() || matches!(op, Op::Check(_)),
            }
    }

    /// Whether it may run even where the program would not have run it.
    fn is_harmless(&self, body: &Body, value: Value) -> bool {
        body.can_speculate(body.op(value))
            || self
                .aliases
                .read(body, value)
                .is_some_and(|span| self.aliases.is_in_bounds(body, span))
    }
}
