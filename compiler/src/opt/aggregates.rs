//! Passes small aggregates through buffers that are written and read in whole words, as their
//! registers are. The variables themselves can then be split, and no load straddles two stores,
//! which would stall it.

use super::body::{Body, Substitution};
use crate::ir::{Exit, Function, Op, Passing, Scalar, Shape, Value};

/// Both conventions pass larger ones in memory, but for floats.
const LARGEST: u64 = 16;

fn small(passing: &Passing) -> Option<&Shape> {
    match passing {
        Passing::Aggregate(shape) if (1..=LARGEST).contains(&shape.size) => Some(shape),
        _ => None,
    }
}

fn copy_in_words(body: &mut Body, to: Value, from: Value, size: u64) {
    let mut offset = 0;
    for ty in [Scalar::I64, Scalar::I32, Scalar::I16, Scalar::I8] {
        while offset + ty.bytes() <= size {
            let word = body.load(ty, from, offset as i32);
            body.store(to, offset as i32, word);
            offset += ty.bytes();
        }
    }
}

/// Returns whether it changed anything.
pub fn run(body: &mut Body) -> bool {
    let slots = body.slots.len();
    buffer_result(body);
    for block in body.block_ids() {
        body.take(block).into_iter().for_each(|value| buffer_call(body, value));
        body.flush(block);
    }
    body.slots.len() > slots
}

fn buffer_result(body: &mut Body) {
    let Some(&Shape { size, align, .. }) = body.signature.result.as_ref().and_then(small) else {
        return;
    };
    let (result, local) = (body.blocks[Function::ENTRY].parameters[0], body.add_slot(size, align));
    let mut substitution = Substitution::default();
    substitution.set(result, local);
    substitution.apply(body);
    for block in body.block_ids() {
        if let Exit::Return(_) = body.blocks[block].exit {
            body.location = body.blocks[block].exit_location;
            copy_in_words(body, result, local, size);
            body.flush(block);
        }
    }
}

fn buffer_call(body: &mut Body, value: Value) {
    let Op::Call(call) = body.op(value) else { return body.pending.push(value) };
    let mut call = call.clone();
    let first = call.arguments.len() - call.signature.parameters.len();
    let is_local =
        |body: &Body, address| matches!(body.op(body.as_sum(address).0), Op::SlotAddress(_));
    body.locate(value);
    for (passing, argument) in call.signature.parameters.iter().zip(&mut call.arguments[first..]) {
        if let Some(shape) = small(passing).filter(|_| is_local(body, *argument)) {
            let buffer = body.add_slot(shape.size, shape.align);
            copy_in_words(body, buffer, std::mem::replace(argument, buffer), shape.size);
        }
    }
    body.pending.push(value);
    if let Some(shape) =
        call.signature.result.as_ref().and_then(small).filter(|_| is_local(body, call.arguments[0]))
    {
        let buffer = body.add_slot(shape.size, shape.align);
        copy_in_words(body, std::mem::replace(&mut call.arguments[0], buffer), buffer, shape.size);
    }
    body.instructions[value].op = Op::Call(call);
}
