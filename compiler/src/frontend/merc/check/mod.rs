//! The checker. It declares each file's items in order, then checks function bodies from a queue.
//! A constant expression may need a body sooner, so any body can be checked at any time.
//!
//! Each folder is a part: it keeps its state to itself, and its `mod.rs` lists all that the others may call.

mod bodies;
mod consts;
mod context;
mod exprs;
mod headers;
mod ide;
mod items;
mod machine;
mod names;
mod reporter;
mod templates;

pub use ide::index;

use super::checked::Checked;
use super::load::Files;
use super::reuse::Memo;
use crate::diagnostics::{FileId, SourceMap};
use crate::frontend::Options;
use context::{Checker, Site};

pub fn check<'a>(files: &'a Files<'a>, sources: &'a SourceMap, options: &'a Options) -> Checked {
    let mut cx = Checker::new(files, sources, options, None);
    check_program(&mut cx);
    if files.are_separate {
        items::separate(&mut cx);
    } else {
        items::share_statics(&mut cx);
    }
    let order = cx.modules.finished().to_vec();
    let memo = |id: &FileId| {
        let file = &files.files[id];
        Memo::new(*id, file.fingerprint, &file.outline, &cx.dependencies)
    };
    let memos = order.iter().filter(|_| files.are_separate).map(memo).collect();
    let interface = if options.emits_header { headers::interface(&cx) } else { Default::default() };
    let (assembly, embedded) = cx.machine.finish(&cx.program);
    Checked {
        assembly,
        embedded,
        interface,
        program: cx.program,
        graphs: cx.graphs,
        diagnostics: cx.reporter.finish(),
        files: order,
        roots: files.roots.clone(),
        memos,
        header_files: files.headers.inputs.clone(),
        misread: cx.misread,
        debug_types: Default::default(),
    }
}

fn check_program(cx: &mut Checker) {
    names::predeclare(cx);
    for &root in &cx.files.roots {
        items::declare_file(cx, root);
    }
    if !cx.modules.has_lost_items() {
        bodies::check_queued_bodies(cx);
        bodies::check_constant_calls(cx);
        bodies::check_queued_bodies(cx);
        items::check_links(cx);
        headers::settle_uses(cx);
        items::check_tests_are_defined(cx);
        machine::expose_to_assembly(cx);
        items::check_sections(cx);
        exprs::copy_exposed_strings(cx);
        bodies::check_effects(cx);
    }
}
