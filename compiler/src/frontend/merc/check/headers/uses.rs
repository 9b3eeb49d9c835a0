//! What the program's use of its headers means for the build. A header's function is checked as soon
//! as something has its name, which is no reason to assemble its `asm`.

use super::is_header;
use crate::frontend::assembly::{Assembly, Role};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::tree::{Expr, ExprKind, Thing};
use rustc_hash::FxHashSet;

/// Called once all bodies are checked.
pub fn settle_uses(cx: &mut Checker) {
    // A shared `static` variable's symbol depends on which header gave it first.
    let has_state = || {
        let globals = cx.program.globals.iter();
        globals
            .filter(|it| it.contents.is_some() && !it.ty.is_const())
            .any(|it| is_header(cx, it.linked.file))
    };
    cx.dependencies.is_all_uncacheable |= cx.files.headers.units.len() > 1 && has_state();

    let is_ours = |piece: &Assembly| cx.files.headers.units.iter().any(|it| it.file == piece.file);
    let (ours, others): (Vec<_>, Vec<_>) =
        cx.machine.take_assembly().into_iter().partition(is_ours);
    let reached = if ours.is_empty() { FxHashSet::default() } else { reached_from_merc(cx) };
    let is_used = |piece: &Assembly| matches!(piece.role, Role::Statement(symbol) if reached.contains(&cx.program.symbols[&symbol]));
    let used: Vec<_> =
        ours.into_iter().filter(is_used).map(|it| Assembly { travels: true, ..it }).collect();
    // No object holds the assembly, so a rebuild must find these uses again.
    cx.dependencies.inspected.extend(cx.files.files.keys().filter(|_| !used.is_empty()));
    cx.machine.add_assembly(others.into_iter().chain(used));
}

fn named_by(expr: &Expr) -> Option<Thing> {
    match expr.kind {
        ExprKind::Function(id) => Some(Thing::Function(id)),
        ExprKind::Global(id) => Some(Thing::Global(id)),
        _ => None,
    }
}

fn reached_from_merc(cx: &Checker) -> FxHashSet<Thing> {
    let is_merc = |expr: &&Expr| !cx.files.headers.views.holds(expr.span, cx.sources);
    let naming = cx.program.exprs.iter().filter(|expr| named_by(expr).is_some());
    let (mut pending, mut reached) =
        (Vec::from_iter(naming.filter(is_merc).filter_map(named_by)), FxHashSet::default());
    while let Some(thing) = pending.pop() {
        match thing {
            _ if !reached.insert(thing) => {}
            Thing::Function(id) if let Some(graph) = cx.graphs.get(id) => {
                graph.walk(&cx.program, &mut |expr| pending.extend(named_by(expr)));
            }
            Thing::Global(id) => {
                let relocations =
                    cx.program.globals[id].contents.iter().flat_map(|it| &it.relocations);
                pending.extend(relocations.filter_map(|it| cx.program.symbols.get(&it.symbol)));
            }
            _ => {}
        }
    }
    reached
}
