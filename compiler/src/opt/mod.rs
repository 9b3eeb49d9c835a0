//! The optimiser of `--release`: what Cranelift leaves to us. One pass a file.
//!
//! Every pass keeps the program's output, its volatile accesses, and which fault comes first and on
//! which line. Between passes a function is tidy, as `tidy` defines it.

mod aggregates;
mod alias;
mod body;
mod calls;
mod globals;
mod graph;
mod inline;
mod loops;
mod promote;
mod range;
mod regions;
mod schedule;
mod select;
mod simplify;
mod split;
mod stores;
mod thread;
mod tidy;

use crate::diagnostics::SourceMap;
use crate::ir::{self, Function, Module};
use body::Body;
use calls::CallGraph;
use globals::Globals;
use inline::{Budget, Candidate};
use rayon::prelude::*;

/// Passes that feed each other run again at most this often.
const ROUNDS: usize = 3;

/// Optimises `module`, and drops the functions and data that are no longer needed.
pub fn optimize(module: &mut Module, sources: &SourceMap) {
    ir::verify_if_asked(module);
    let prepare = |function: Function| {
        let _work = sources.work_at(function.debug.subprogram.position);
        prepare(function)
    };
    let bodies: Vec<_> =
        std::mem::take(&mut module.functions).into_par_iter().map(prepare).collect();
    let globals = Globals::new(&module.data, &bodies);
    let mut bodies = inline_from_the_leaves(bodies, &globals, sources);
    let finish = |body: Body| {
        let _work = sources.work_at(body.debug.subprogram.position);
        finish(body, &globals)
    };
    let needed = calls::needed(&bodies, &module.data, &module.initializers);
    bodies.retain(|body| needed.contains(&body.definition.symbol));
    module.functions = bodies.into_par_iter().map(finish).collect();
    module.data.retain(|datum| needed.contains(&datum.definition.symbol));
}

/// Names the pass that broke a function, when asked to look.
fn checked(body: &Body, pass: &str) {
    if ir::verifying()
        && let Err(problem) = ir::verify_function(body)
    {
        panic!("invalid IR in `{}` after {pass}: {problem}", body.definition.symbol);
    }
}

fn prepare(function: Function) -> Body {
    let mut body = Body::new(function);
    promote::run(&mut body);
    tidy::run(&mut body);
    body.compact();
    checked(&body, "promotion");
    body
}

/// Keeps in registers whatever can be, and simplifies until no more can.
fn clean_up(body: &mut Body, globals: &Globals) {
    simplify::run(body, globals);
    checked(body, "simplification");
    for _ in 0..ROUNDS {
        let was_split = split::run(body) && promote::run(body);
        if was_split {
            tidy::run(body);
        }
        if !(thread::run(body) || was_split) {
            break;
        }
        checked(body, "splitting and threading");
        simplify::run(body, globals);
    }
}

/// Cleans up each function after its callees, so that what it inlines is small already.
fn inline_from_the_leaves(bodies: Vec<Body>, globals: &Globals, sources: &SourceMap) -> Vec<Body> {
    let graph = CallGraph::new(&bodies);
    let mut waiting: Vec<_> = bodies.into_iter().map(Some).collect();
    let mut done: Vec<Option<Candidate>> = waiting.iter().map(|_| None).collect();
    for stage in &graph.stages {
        let work: Vec<_> =
            stage.iter().filter_map(|&index| Some((index, waiting[index].take()?))).collect();
        let improve = |(index, mut body): (usize, Body)| {
            let _work = sources.work_at(body.debug.subprogram.position);
            let find = |symbol| done[*graph.indices.get(&symbol)?].as_ref();
            let mut budget = Budget::new(graph.is_recursive[index]);
            inline::run(&mut body, &mut budget, find);
            checked(&body, "inlining");
            clean_up(&mut body, globals);
            // A call through a pointer may have become a direct one.
            if inline::run(&mut body, &mut budget, find) {
                clean_up(&mut body, globals);
            }
            let mut candidate = Candidate::new(body, graph.is_called_once[index]);
            if graph.is_recursive[index] && candidate.is_small() {
                let mut body = candidate.body.clone();
                let own = body.definition.symbol;
                inline::run(&mut body, &mut budget, |symbol| (symbol == own).then_some(&candidate));
                clean_up(&mut body, globals);
                candidate = Candidate::new(body, false);
            }
            (index, candidate)
        };
        let results: Vec<_> = work.into_par_iter().map(improve).collect();
        results.into_iter().for_each(|(index, candidate)| done[index] = Some(candidate));
    }
    done.into_iter().flatten().map(|candidate| candidate.body).collect()
}

/// The passes that make a function faster but larger, and so wait until it has been inlined.
fn finish(mut body: Body, globals: &Globals) -> Function {
    if aggregates::run(&mut body) {
        clean_up(&mut body, globals);
    }
    if (0..ROUNDS).take_while(|_| select::run(&mut body)).count() > 0 {
        simplify::run(&mut body, globals);
    }
    checked(&body, "selection");
    if body.has_cycle() {
        optimize_loops(&mut body, globals);
    }
    stores::run(&mut body, globals);
    schedule::run(&mut body);
    body.compact();
    body.into_function()
}

fn optimize_loops(body: &mut Body, globals: &Globals) {
    for _ in 0..ROUNDS {
        if !loops::unroll::run(body) {
            break;
        }
        checked(body, "unrolling");
        clean_up(body, globals);
    }
    if loops::widen::run(body) {
        checked(body, "widening");
        simplify::run(body, globals);
    }
    loops::rotate::run(body);
    checked(body, "rotation");
    loops::hoist::run(body, globals);
    checked(body, "hoisting");
    simplify::run(body, globals);
    if loops::stride::run(body, globals) {
        checked(body, "striding");
        simplify::run(body, globals);
        loops::hoist::run(body, globals);
    }
}
