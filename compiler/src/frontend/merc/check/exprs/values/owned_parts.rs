//! Keeps the owners in an initialiser whole, so that an error halfway through destroys those that are done.

use crate::diagnostics::Span;
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::tree::{ExprId, ExprKind, Part};
use crate::frontend::merc::types::{Kind, Type};
use rustc_hash::FxHashMap;

/// The value of type `ty` that has `parts`. Those that fill one owner within it, field by field, become one part.
pub fn grouped_by_owner(cx: &mut Checker, ty: Type, parts: Vec<Part>, span: Span) -> ExprId {
    if !cx.types().is_owner(ty) || !parts.iter().any(|part| cx.program.exprs[part.value].has_flow) {
        return cx.node(ExprKind::Aggregate(parts.into()), ty.bare(), span);
    }
    let (mut groups, mut by_offset) =
        (Vec::<(u64, Option<Type>, Vec<Part>)>::new(), FxHashMap::default());
    for part in parts {
        let start = part.offset + part.bits.map_or(0, |bits| bits.start / 8);
        match owner_at(cx, ty, start).filter(|&(_, owner)| {
            !cx.types().alike(owner, cx.ty(part.value)) && cx.types().size(cx.ty(part.value)) > 0
        }) {
            Some((offset, owner)) => {
                let index = *by_offset.entry(offset).or_insert(groups.len());
                if index == groups.len() {
                    groups.push((offset, Some(owner), Vec::new()));
                }
                groups[index].2.push(Part { offset: part.offset - offset, ..part });
            }
            None => groups.push((0, None, vec![part])),
        }
    }
    let join = |(offset, owner, inner): (u64, Option<Type>, Vec<Part>)| match owner {
        Some(owner) => Part { offset, bits: None, value: grouped_by_owner(cx, owner, inner, span) },
        None => inner[0],
    };
    let parts = groups.into_iter().map(join).collect();
    cx.node(ExprKind::Aggregate(parts), ty.bare(), span)
}

/// The field or element of a `ty` that holds the byte at `offset`, if it is an owner.
fn owner_at(cx: &Checker, ty: Type, offset: u64) -> Option<(u64, Type)> {
    let types = cx.types();
    if let Kind::Array(element, _) = types.kind(ty) {
        return Some((offset - offset.checked_rem(types.size(element))?, element));
    }
    let mut owners = types.layout(ty)?.fields.iter().filter(|field| types.is_owner(field.ty));
    let field = owners
        .find(|field| (field.offset..field.offset + types.size(field.ty)).contains(&offset))?;
    Some((field.offset, field.ty))
}
