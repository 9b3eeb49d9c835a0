//! Lists what the program's own files let others use, for `--emit header`.

use crate::diagnostics::FileId;
use crate::frontend::merc::c_header::{Interface, Member, Public};
use crate::frontend::merc::check::names::{Entity, ScopeId, Space};
use crate::frontend::merc::check::{Checker, names};
use crate::frontend::merc::types::{Kind, RecordId};
use rustc_hash::FxHashSet;

pub fn interface(cx: &Checker) -> Interface {
    let mut members = Vec::new();
    let (mut pending, mut seen) = (vec![ScopeId::ROOT], FxHashSet::default());
    while let Some(scope) = pending.pop() {
        for &name in cx.scopes[scope].names.iter().filter(|&&name| seen.insert((scope, name))) {
            let entries =
                [Space::Tag, Space::Ordinary].map(|it| cx.scopes.entries(scope, name, it));
            for entry in entries.into_iter().flatten() {
                let what = match entry.entity {
                    _ if !entry.is_exported || cx.is_library(entry.file) => continue,
                    Entity::Function(id) => Public::Function(id),
                    Entity::Global(id) => Public::Global(id),
                    Entity::Type(ty) => Public::Type(ty),
                    // An enum's values come with their type.
                    Entity::Constant(ty, _) if matches!(cx.types().kind(ty), Kind::Enum(_)) => {
                        continue;
                    }
                    Entity::Constant(ty, bits) => Public::Constant(ty, bits.get()),
                    Entity::Namespace(inner) if cx.scopes[inner].parent == Some(scope) => {
                        pending.push(inner);
                        continue;
                    }
                    _ => continue,
                };
                let name = names::qualified_name(cx, scope, name);
                members.push(Member { file: entry.file, position: entry.span.start, name, what });
            }
        }
    }
    members.sort_by_key(|member| member.position);
    let is_c =
        |id: &RecordId| cx.files.headers.views.holds(cx.types().records[*id].span, cx.sources);
    let records = (0..cx.types().records.len()).map(RecordId::new);
    Interface {
        members,
        c_records: records.filter(is_c).collect(),
        opaque_records: cx.headers.opaque.clone(),
        c_enums: cx.headers.enums.clone(),
        includes: cx
            .modules
            .finished()
            .iter()
            .flat_map(|&file| imported_headers(cx, file))
            .collect(),
    }
}

/// Each name in its quotes.
fn imported_headers(cx: &Checker, file: FileId) -> Vec<String> {
    let imports = cx.files.files[&file].headers.iter().filter(|(_, unit)| {
        unit.as_ref().is_ok_and(|&unit| cx.modules.imports(file, cx.files.headers.units[unit].file))
    });
    let mut positions: Vec<_> = imports.map(|(&position, _)| position).collect();
    positions.sort_unstable();
    let source = cx.sources.file(file);
    let name = |position: u32| source.text[(position - source.start) as usize..].split('"').nth(1);
    positions.into_iter().filter_map(name).map(str::to_string).collect()
}
