//! The one data-flow solver. It carries a state forwards along the edges until nothing changes.

use super::graph::{BlockId, Graph, Step, Terminator};
use std::collections::BTreeSet;

/// An analysis reports only in the last pass: what holds in an earlier one may yet change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    Solving,
    Reporting,
}

pub trait Analysis {
    type State: Clone;

    /// Merges what holds on one more path, and says whether that changed `state`. It must stop changing in the end.
    fn join(&self, state: &mut Self::State, other: &Self::State) -> bool;

    fn enter(&mut self, _state: &mut Self::State, _block: BlockId) {}

    fn step(&mut self, state: &mut Self::State, step: &Step, pass: Pass);

    fn terminator(&mut self, _state: &mut Self::State, _terminator: &Terminator, _pass: Pass) {}

    /// Adjusts the state for one successor, counted as `Terminator::for_each_successor` does.
    /// False says that control never takes that edge.
    fn edge(
        &mut self,
        _state: &mut Self::State,
        _terminator: &Terminator,
        _successor: usize,
    ) -> bool {
        true
    }
}

/// Solves `analysis` from the state `entry`, then shows it each block that it reached once more, in order.
pub fn solve<A: Analysis>(graph: &Graph, analysis: &mut A, entry: A::State) {
    let mut states: Vec<Option<A::State>> = vec![None; graph.blocks.len()];
    states[0] = Some(entry);
    // Blocks lie in source order, so taking the earliest first settles a loop before what follows it.
    let mut pending = BTreeSet::from([0]);
    while let Some(index) = pending.pop_first() {
        let Some(mut state) = states[index].clone() else { continue };
        run_block(graph, BlockId::new(index), analysis, &mut state, Pass::Solving);
        let terminator = &graph.blocks[index].terminator;
        let mut position = 0..;
        terminator.for_each_successor(|successor| {
            let mut state = state.clone();
            if !analysis.edge(&mut state, terminator, position.next().unwrap_or_default()) {
                return;
            }
            let has_changed = match &mut states[successor.index()] {
                Some(known) => analysis.join(known, &state),
                unknown => unknown.replace(state).is_none(),
            };
            if has_changed {
                pending.insert(successor.index());
            }
        });
    }
    for (index, state) in states.into_iter().enumerate() {
        if let Some(mut state) = state {
            run_block(graph, BlockId::new(index), analysis, &mut state, Pass::Reporting);
        }
    }
}

fn run_block<A: Analysis>(
    graph: &Graph,
    block: BlockId,
    analysis: &mut A,
    state: &mut A::State,
    pass: Pass,
) {
    analysis.enter(state, block);
    let block = &graph.blocks[block];
    block.steps.iter().for_each(|step| analysis.step(state, step, pass));
    analysis.terminator(state, &block.terminator, pass);
}
