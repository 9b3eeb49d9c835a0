//! The names that every file starts with.

use super::declare::new_entry;
use super::scopes::{Entity, ScopeId, ScopeKind, Space};
use crate::diagnostics::Span;
use crate::frontend::merc::check::{Checker, exprs};
use crate::frontend::merc::names::{PREDECLARED_TEMPLATE, PREDECLARED_TYPES};
use crate::frontend::merc::types::Type;
use crate::ir::Bits;
use crate::target::Arch;

pub fn predeclare(cx: &mut Checker) {
    let target = cx.options.target;
    let word = target.arch.description().word_bytes;
    let types = PREDECLARED_TYPES.map(|name| {
        let ty = match name {
            "byte" => Type::BYTE,
            "ubyte" => Type::UBYTE,
            "ushort" => Type::USHORT,
            "uint" => Type::UINT,
            "ulong" => Type::ULONG,
            "verylong" => Type::VERYLONG,
            "uverylong" => Type::UVERYLONG,
            "wchar" => Type::WCHAR,
            "word" => Type::integer(word, false),
            "dword" => Type::integer(2 * word, false),
            "real" => Type::FLOAT,
            "dreal" => Type::DOUBLE,
            "complex" => Type::COMPLEX,
            "string" => Type::STRING,
            "wstring" => Type::WSTRING,
            "format_args" => exprs::declare_format_args(cx),
            _ => Type::BOOL,
        };
        (name, Entity::Type(ty))
    });
    let facts =
        cx.scopes.add(ScopeKind::Members, Some(ScopeId::PREDECLARED), Some("target".into()));
    let others =
        [(PREDECLARED_TEMPLATE, Entity::CallableTemplate), ("target", Entity::Namespace(facts))];
    let builtins = exprs::PREDECLARED.map(|(name, builtin)| (name, Entity::Builtin(builtin)));
    let everywhere =
        types.into_iter().chain(others).chain(builtins).map(|it| (ScopeId::PREDECLARED, it));
    let truths = Arch::ALL
        .map(|arch| (arch.name(), arch == target.arch))
        .into_iter()
        .chain([("seeded", cx.options.is_seeded)])
        .chain([("freestanding", target.is_bare_metal()), ("sanitize", cx.options.sanitize)]);
    let truths = truths.map(|(name, holds)| {
        (facts, (name, Entity::Constant(Type::BOOL, Bits::new(holds as u128))))
    });
    for (scope, (name, entity)) in everywhere.chain(truths) {
        cx.scopes.insert(
            scope,
            name.into(),
            Space::Ordinary,
            new_entry(cx, entity, Span::default()),
        );
    }
}
