//! Reporting a name that means nothing, with the likeliest reason.

use super::scopes;
use super::scopes::{Entity, ScopeId, Space};
use crate::diagnostics::{Code, Diagnostic, nearest};
use crate::frontend::merc::check::Checker;
use crate::frontend::merc::syntax::ast;
use ustr::Ustr;

/// The standard module that declares `name`, so that an unknown name can say what to import.
fn module_of(name: &str) -> Option<&str> {
    match name {
        "format" | "getchar" | "read_line" => Some("stdio"),
        "atomic" | "boot" | "cpu" | "devicetree" | "dma" | "heap" | "io" | "irq" | "mem"
        | "mmio" | "pci" | "sync" | "test" | "time" => Some(name),
        _ => None,
    }
}

/// What C programmers reach for, and what MerC has instead.
const FROM_C: [(&[&str], &str); 12] = [
    (&["NULL", "nullptr"], "write `null`"),
    (&["size_t", "uintptr_t", "uint64_t", "u64"], "write `ulong`, or declare it with `typedef`"),
    (
        &["ssize_t", "intptr_t", "ptrdiff_t", "int64_t"],
        "write `long`, or declare it with `typedef`",
    ),
    (&["uint32_t", "u32"], "write `uint`, or declare it with `typedef`"),
    (&["uint16_t", "u16"], "write `ushort`, or declare it with `typedef`"),
    (&["uint8_t", "u8"], "write `ubyte`, or declare it with `typedef`"),
    (&["int32_t"], "write `int`, or declare it with `typedef`"),
    (&["int16_t"], "write `short`, or declare it with `typedef`"),
    (&["int8_t"], "write `byte`, or declare it with `typedef`"),
    (
        &["malloc", "calloc", "free", "delete"],
        "`import heap;` gives `heap::alloc<T>(count)` and `heap::free(block)`",
    ),
    (
        &["memcpy", "memmove", "memset", "memcmp"],
        "`import mem;` gives `mem::copy`, `mem::move`, `mem::fill` and `mem::equal`",
    ),
    (&["puts", "putchar"], "use `printf`"),
];

fn is_standard_namespace(cx: &Checker, scope: ScopeId) -> bool {
    let Some(name) = cx.scopes[scope].name else { return false };
    let mut openings = cx.scopes.entries(ScopeId::ROOT, name, Space::Ordinary).iter();
    openings.any(|entry| entry.entity == Entity::Namespace(scope) && cx.is_standard(entry.file))
}

/// Reports that `name` means nothing, with the likeliest reason.
pub fn report_unknown(
    cx: &mut Checker,
    within: Option<ScopeId>,
    name: ast::Name,
    what: &str,
) -> Entity {
    cx.frame.is_broken = true;
    // The declaration may be in a module that could not be read.
    if cx.modules.is_incomplete(cx.site.file) || cx.frame.is_quiet || cx.reporter.has_given_up() {
        return Entity::Broken;
    }
    let text = name.text.as_str();
    let place = within.map(|scope| cx.scopes.path(scope)).filter(|path| !path.is_empty());
    let place = place.map_or(String::new(), |path| format!(" in `{}`", scopes::spell_path(&path)));
    let mut error =
        Diagnostic::error(Code::UnknownName, name.span, format!("unknown {what} `{text}`{place}"));
    let scopes: Vec<_> =
        within.map_or_else(|| cx.scopes.chain(cx.site.scope).collect(), |scope| vec![scope]);
    let (table, scopes) = (&cx.scopes, &scopes);
    let entries =
        |space| scopes.iter().flat_map(move |&scope| table.entries(scope, name.text, space));
    let hidden = entries(Space::Ordinary).chain(entries(Space::Tag)).next();
    let names = scopes.iter().flat_map(|&scope| &cx.scopes[scope].names).map(Ustr::as_str);
    if let Some((condition, _)) =
        text.split_once('?').filter(|(_, rest)| !rest.is_empty() || hidden.is_none())
    {
        error = error.help(format!(
            "`?` can be part of a name; for a conditional, put a space before it: `{condition} ? …`"
        ));
    } else if let Some(entry) = hidden.filter(|entry| entry.span.start != 0) {
        let module =
            cx.sources.file(entry.file).path.file_stem().unwrap_or_default().to_string_lossy();
        error = match entry.file == cx.site.file {
            true if entry.span.start > name.span.start => {
                error.also(entry.span, "declared later; move this above the use")
            }
            true => error.also(entry.span, "this is something else"),
            false if !entry.is_exported => {
                error.also(entry.span, "this is `static`, so only its own file can use it")
            }
            false => {
                error.also(entry.span, "declared here").help(format!("add `import {module};`"))
            }
        };
    } else if let Some(module) = module_of(text).filter(|_| within.is_none()) {
        error = error.help(format!("add `import {module};`"));
    } else if let Some((_, help)) = FROM_C.iter().find(|it| it.0.contains(&text)) {
        error = error.help(*help);
    } else if let Some(near) = nearest(text, names) {
        error = error.help(format!("did you mean `{near}`?"));
    } else if within.is_some_and(|scope| is_standard_namespace(cx, scope)) {
        error = error.note(
            "some of a standard module is only there with `--freestanding`, or on one architecture",
        );
    }
    if within.is_some() || cx.frame.unknown_names.insert(name.text) {
        cx.report(error);
    }
    Entity::Broken
}
