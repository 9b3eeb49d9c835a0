//! Copies groups of blocks. A group must first be closed: its values leave it only as the arguments
//! of edges, so that a copy's can join them.

use super::analysis::graph::Graph;
use super::body::Body;
use super::{bindings, promote, tidy};
use crate::ir::bindings::Held;
use crate::ir::{BlockId, Exit, Op, Value};
use rustc_hash::FxHashMap;

/// Closes each of the disjoint `regions`, which may put a new block on each edge that leaves it.
/// Values used outside go through slots, until `reopen` finds the parameters that they need.
pub fn close(body: &mut Body, graph: &Graph, regions: &[&[BlockId]]) {
    let mut region_of = vec![None; body.blocks.len()];
    regions.iter().enumerate().for_each(|(index, region)| {
        region.iter().for_each(|&block| region_of[block] = Some(index))
    });
    let homes = body.homes();
    let mut slots = FxHashMap::default();
    let mut leaving = vec![Vec::new(); regions.len()];
    for &block in &graph.order {
        let mut outsiders = Vec::new();
        body.for_each_operand(block, |operand| {
            let region = homes[operand].and_then(|home| region_of[home]);
            outsiders.extend(
                region.filter(|_| region != region_of[block]).map(|region| (operand, region)),
            );
        });
        if outsiders.is_empty() {
            continue;
        }
        let mut loads = FxHashMap::default();
        for (value, region) in outsiders {
            let ty = body.type_of(value);
            let slot = *slots.entry(value).or_insert_with(|| {
                leaving[region].push(value);
                body.add_slot(ty.bytes(), ty.bytes())
            });
            loads.entry(value).or_insert_with(|| body.load(ty, slot, 0));
        }
        body.map_operands(block, |operand| loads.get(&operand).copied().unwrap_or(operand));
        body.prepend(block);
    }
    for (region, leaving) in regions.iter().zip(leaving).filter(|(_, leaving)| !leaving.is_empty())
    {
        for &source in *region {
            body.location = body.blocks[source].exit_location;
            for index in 0..body.blocks[source].exit.edges().len() {
                let mut edge = body.blocks[source].exit.edges()[index].clone();
                if region_of[edge.block] == region_of[source] {
                    continue;
                }
                edge.block = body.add_block_before(edge.block);
                for &value in leaving.iter().filter(|&&value| {
                    homes[value].is_some_and(|home| graph.dominates(home, source))
                }) {
                    let parameter = body.add_parameter(edge.block, body.type_of(value));
                    body.store(slots[&value], 0, parameter);
                    edge.arguments.push(value);
                }
                body.flush(edge.block);
                body.blocks[source].exit.edges_mut()[index] = edge;
            }
        }
    }
    // A variable outside a region follows its value through the slot, if there is one.
    let slot_of = |(&value, &address): (&Value, &Value)| match *body.op(address) {
        Op::SlotAddress(slot) => Some((value, Held::Slot(slot))),
        _ => None,
    };
    let slots: FxHashMap<_, _> = slots.iter().filter_map(slot_of).collect();
    let rebind = |user: Option<usize>, value: Value| {
        let region = homes.get(value.index()).and_then(|&home| region_of[home?]);
        if region.is_none() || region == user {
            Some(Held::Value(value))
        } else {
            slots.get(&value).copied()
        }
    };
    let is_outside = |block: &BlockId| region_of.get(block.index()).is_none_or(Option::is_none);
    bindings::rewrite(body, body.block_ids().filter(is_outside), |value| rebind(None, value));
    for (index, region) in regions.iter().enumerate() {
        bindings::rewrite(body, region.iter().copied(), |value| rebind(Some(index), value));
    }
}

/// Ends the work that `close` began, once the copies are in place.
pub fn reopen(body: &mut Body) {
    promote::run(body);
    tidy::run(body);
}

/// What stands for each block and value of a region in a copy of it.
#[derive(Default)]
pub struct Copy {
    blocks: FxHashMap<BlockId, BlockId>,
    values: FxHashMap<Value, Value>,
}

impl Copy {
    pub fn block(&self, original: BlockId) -> BlockId {
        self.blocks.get(&original).copied().unwrap_or(original)
    }

    pub fn value(&self, original: Value) -> Value {
        self.values.get(&original).copied().unwrap_or(original)
    }
}

/// Nothing leads into the copy yet.
pub fn duplicate(body: &mut Body, region: &[BlockId]) -> Copy {
    let mut copy = Copy::default();
    for &original in region {
        let mut block = body.blocks[original].clone();
        for value in block.parameters.iter_mut().chain(&mut block.body) {
            let instruction = body.instructions[*value].clone();
            body.instructions.push(instruction);
            let twin = Value::new(body.instructions.len() - 1);
            copy.values.insert(std::mem::replace(value, twin), twin);
        }
        let twin = body.add_block(Exit::Unreachable);
        body.blocks[twin] = block;
        copy.blocks.insert(original, twin);
    }
    for twin in region.iter().map(|&original| copy.block(original)) {
        body.map_operands(twin, |value| copy.value(value));
        body.blocks[twin]
            .exit
            .edges_mut()
            .iter_mut()
            .for_each(|edge| edge.block = copy.block(edge.block));
    }
    let twins = region.iter().map(|&original| copy.block(original));
    bindings::rewrite(body, twins, |value| Some(Held::Value(copy.value(value))));
    copy
}
