//! Which types each intrinsic works on.

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::intrinsic::{AtomicAccess, Intrinsic};
use crate::frontend::merc::tree::FunctionId;
use crate::frontend::merc::types::{Kind, Type, Types};
use crate::ir::AtomicUpdate;

const WIDEST_ATOMIC: u64 = 8;

/// Why a type does not suit, and what to write.
type Objection = (String, Option<String>);

/// Reports a call at `span` if `function` is an intrinsic that cannot work on its parameter's type.
pub fn intrinsic_accepts(cx: &mut Checker, function: FunctionId, span: Span) -> bool {
    let (types, function) = (cx.types(), &cx.program.functions[function]);
    let Some(intrinsic) = function.traits.intrinsic else { return true };
    let Some(&first) = types.signature(function.ty).and_then(|it| it.parameters.first()) else {
        return true;
    };
    let (ty, objection) = match intrinsic {
        Intrinsic::Atomic(access, _) => {
            let Some(object) = types.pointee(first) else { return false };
            (object.bare(), atomic_objection(types, access, object))
        }
        Intrinsic::Unary(op) if op.is_float() => {
            let is_float = matches!(types.kind(first), Kind::Float(_));
            (first, (!is_float).then(|| ("it takes a `float` or a `double`".into(), None)))
        }
        _ => {
            let is_integer = matches!(types.kind(first), Kind::Integer { .. } | Kind::Enum(_));
            let help = Some("cast the value to an integer of the width that you mean".into());
            (first, (!is_integer).then(|| ("it takes an integer".into(), help)))
        }
    };
    let Some((reason, help)) = objection else { return true };
    let name = function.linked.name.qualified();
    let name = name.split('<').next().unwrap_or_default();
    let message = format!("`{name}` cannot work on {}: {reason}", cx.show(ty));
    let error = Diagnostic::error(Code::InvalidOperand, span, message);
    cx.report(help.into_iter().fold(error, Diagnostic::help));
    false
}

fn atomic_objection(types: &Types, access: AtomicAccess, object: Type) -> Option<Objection> {
    let size = types.size(object);
    let has_const = object.is_const() || types.layout(object).is_some_and(|it| it.has_const);
    let is_arithmetic = matches!(access, AtomicAccess::Update(op) if op != AtomicUpdate::Exchange);
    let (reason, help): (String, Option<String>) = if types.owns(object) {
        ("it owns what it holds".into(), Some("share a pointer to it, or use a lock".into()))
    } else if !size.is_power_of_two() || size > WIDEST_ATOMIC {
        (
            format!("an atomic object has 1, 2, 4 or 8 bytes, and this has {size}"),
            Some("guard it with a `sync::SpinLock`".into()),
        )
    } else if types.align(object) < size {
        (
            "it may not be aligned to its size".into(),
            Some(format!("declare it as `struct [[align({size})]]`")),
        )
    } else if has_const && access != AtomicAccess::Load {
        ("the object is `const`".into(), None)
    } else if is_arithmetic && !types.is_integer(object) {
        (
            "atomic arithmetic is for integers".into(),
            Some("compute the new value in a loop around `atomic::compare_exchange`".into()),
        )
    } else if access == AtomicAccess::CompareExchange && has_padding(types, object) {
        (
            "it has padding, so equal values may differ in their bits".into(),
            Some("give every bit a named field".into()),
        )
    } else {
        return None;
    };
    Some((reason, help))
}

/// Whether some of the type's bits may be no part of its value.
fn has_padding(types: &Types, ty: Type) -> bool {
    match (types.kind(ty), types.layout(ty)) {
        (Kind::Array(element, _), _) => has_padding(types, element),
        (Kind::Record(id), Some(layout)) => {
            let fields = layout.fields.iter().filter(|field| !field.is_padding());
            let mut widths = fields.clone().map(|field| {
                field.bits.map_or(types.size(field.ty) * 8, |bits| u64::from(bits.width))
            });
            let is_covered = if types.records[id].is_union {
                widths.all(|width| width == layout.size * 8)
            } else {
                widths.sum::<u64>() == layout.size * 8
            };
            !is_covered || fields.into_iter().any(|field| has_padding(types, field.ty))
        }
        _ => false,
    }
}
