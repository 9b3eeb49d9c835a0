//! Symbols: what each function and global is called in object files, and whether files agree about them.

use super::attributes::Attributes;
use super::function_table::Progress;
use super::weak;
use crate::diagnostics::{Code, Diagnostic, FileId, Span};
use crate::frontend::merc::check::names::{self, Entry, ScopeKind};
use crate::frontend::merc::check::templates::Identity;
use crate::frontend::merc::check::{Checker, headers};
use crate::frontend::merc::reuse::has_copied_code;
use crate::frontend::merc::syntax::{ast, ill_formed};
use crate::frontend::merc::tree::{Global, GlobalId, Linked, Thing};
use crate::frontend::merc::types::{Kind, Type};
use crate::ir::{Definition, Linkage, Relocation, Symbol, debug};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Default)]
pub struct Links {
    /// Every declaration of each external symbol, in order.
    external: FxHashMap<Symbol, Vec<Thing>>,
    /// How many internal things have asked for each symbol.
    internal: FxHashMap<Symbol, u32>,
    /// Each internal variable, with its symbol before any count, and where it is first declared.
    statics: Vec<(GlobalId, Symbol, Span)>,
    /// Files with code or data that other objects copy, which must then share the file's static variables.
    sharing: FxHashSet<FileId>,
    /// `f<char>` and `f<ubyte>` print differently, but share their static variables.
    pub(super) instance_statics: FxHashMap<(Span, Identity), GlobalId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// Links under its own name.
    External,
    /// Known only to its file and that file's templates.
    Internal,
}

impl Links {
    pub fn note_file(&mut self, file: FileId, standard: bool, items: &[ast::Item]) {
        if standard || items.iter().any(has_copied_code) {
            self.sharing.insert(file);
        }
    }

    /// Whether the objects of other files may hold copies of code or data from `file`.
    pub fn shares_code(&self, file: FileId) -> bool {
        self.sharing.contains(&file)
    }

    /// For an internal variable that has been given an external symbol.
    pub fn forget_static(&mut self, thing: Thing) {
        self.statics.retain(|&(id, ..)| Thing::Global(id) != thing);
    }

    /// `text`, with a count if it has been asked for before.
    fn unique(&mut self, text: Symbol) -> Symbol {
        let count = self.internal.entry(text).or_default();
        *count += 1;
        if *count > 1 { format!("{text}.{count}").as_str().into() } else { text }
    }

    pub fn all_declarations(&self) -> impl Iterator<Item = &[Thing]> {
        self.external.values().map(Vec::as_slice)
    }

    pub fn declarations(&self, symbol: Symbol) -> &[Thing] {
        self.external.get(&symbol).map_or(&[], |things| things)
    }
}

/// Gives `thing`, which is about to be added to the program, its symbol.
pub(super) fn link_thing(
    cx: &mut Checker,
    thing: Thing,
    name: debug::Name,
    span: Span,
    reach: Reach,
    attributes: &Attributes,
) -> Linked {
    let file = cx.site.file;
    let (symbol, linkage) = match attributes.link_name {
        Some(symbol) => {
            (symbol, if reach == Reach::External { Linkage::Export } else { Linkage::Local })
        }
        None if reach == Reach::External => (name.qualified().as_str().into(), Linkage::Export),
        None => (internal_symbol(cx, thing, &name, span), Linkage::Local),
    };
    if reach == Reach::External || attributes.link_name.is_some() {
        cx.links.external.entry(symbol).or_default().push(thing);
    }
    cx.program.symbols.entry(symbol).or_insert(thing);
    let definition = Definition {
        symbol,
        linkage,
        align: attributes.align.max(1),
        section: attributes.section,
        keep: attributes.used,
    };
    let travels = reach == Reach::Internal;
    let weak_in = weak::declared_weak(cx, attributes, travels, span);
    Linked { name, definition, file, span, travels, is_root: false, weak_in }
}

fn internal_symbol(cx: &mut Checker, thing: Thing, name: &debug::Name, span: Span) -> Symbol {
    let path = &cx.sources.file(cx.site.file).path;
    let file =
        if cx.files.are_separate { path.as_os_str() } else { path.file_stem().unwrap_or_default() };
    let text = format!("{}:{}", file.display(), name.qualified()).as_str().into();
    if let Thing::Global(id) = thing {
        cx.links.statics.push((id, text, span));
        // Two files may give different types one name, so only a count tells such instances apart.
        cx.dependencies.is_all_uncacheable |=
            cx.site.origin.as_ref().is_some_and(|origin| !origin.is_named_uniquely());
    }
    cx.links.unique(text)
}

/// For a variable that importers can name. They copy it if it is internal, and what it points at if it is constant.
pub(super) fn note_exported(cx: &mut Checker, id: GlobalId) {
    let Global { linked, ty, contents, .. } = &cx.program.globals[id];
    let is_internal = |relocation: &Relocation| match cx.program.symbols[&relocation.symbol] {
        thing @ (Thing::Function(_) | Thing::Global(_)) => cx.program.linked(thing).travels,
        _ => false,
    };
    let is_copied = if ty.is_const() || cx.types().is_reference(*ty) {
        contents.iter().flat_map(|it| &it.relocations).any(is_internal)
    } else {
        linked.travels
    };
    cx.links.sharing.extend(is_copied.then_some(linked.file));
}

/// Has the linker merge the static variables that objects built with `-c` may each have a copy of.
pub fn share_statics(cx: &mut Checker) {
    for (id, text, span) in std::mem::take(&mut cx.links.statics) {
        let Linked { file, ref mut definition, .. } = cx.program.globals[id].linked;
        if cx.links.sharing.contains(&file) {
            // Tells apart files of one name, without depending on where they are kept.
            let source = cx.sources.file(file);
            let text = format!(
                "{text}.{:x}.{:x}",
                source.text.len(),
                span.start.saturating_sub(source.start)
            );
            (definition.symbol, definition.linkage) =
                (cx.links.unique(text.as_str().into()), Linkage::Merged);
            cx.program.symbols.insert(definition.symbol, Thing::Global(id));
        }
    }
}

pub fn linked_mut<'c>(cx: &'c mut Checker, thing: Thing) -> &'c mut Linked {
    match thing {
        Thing::Function(id) => &mut cx.program.functions[id].linked,
        Thing::Global(id) => &mut cx.program.globals[id].linked,
        _ => unreachable!("only functions and globals are declared"),
    }
}

/// Adds what a further declaration of `thing` says.
pub(super) fn merge_attributes(
    cx: &mut Checker,
    thing: Thing,
    attributes: &Attributes,
    span: Span,
) {
    weak::redeclare(cx, thing, attributes, span);
    let definition = &mut linked_mut(cx, thing).definition;
    definition.align = definition.align.max(attributes.align);
    definition.keep |= attributes.used;
    let section = definition.section.or(attributes.section);
    definition.section = section;
    let renamed = attributes.link_name.is_some_and(|symbol| symbol != definition.symbol);
    if renamed || attributes.section.is_some_and(|wanted| Some(wanted) != section) {
        let what = if renamed { "link_name" } else { "section" };
        let error = Diagnostic::error(
            Code::ConflictingDeclarations,
            span,
            format!("this `{what}` differs from the first declaration's"),
        );
        let first = linked_mut(cx, thing).span;
        cx.report(error.also(first, "first declared here"));
    }
}

/// Records that this file defines `thing`, at `span`.
pub(super) fn mark_defined(cx: &mut Checker, thing: Thing, span: Span, is_inline: bool) {
    let (file, is_library) = (cx.site.file, cx.is_library(cx.site.file));
    let is_instance = cx.site.origin.is_some();
    let linked = linked_mut(cx, thing);
    (linked.file, linked.span) = (file, span);
    linked.is_root =
        linked.definition.keep || !(is_library || is_instance || is_inline && linked.travels);
    if (is_library || is_inline) && linked.definition.linkage == Linkage::Export {
        (linked.definition.linkage, linked.travels) = (Linkage::Merged, true);
    }
    weak::set_linkage(linked);
    let (symbol, linkage) = (linked.definition.symbol, linked.definition.linkage);
    let rival = cx
        .program
        .symbols
        .insert(symbol, thing)
        .filter(|&rival| rival != thing && is_defined(cx, rival));
    let Some(rival) = rival.filter(|&rival| !weak::choose(cx, thing, rival)) else { return };
    // As in C, each file may have its own copy of an `inline` function.
    if linkage != Linkage::Merged || linked_mut(cx, rival).definition.linkage != Linkage::Merged {
        let first = linked_mut(cx, rival).span;
        let error = Diagnostic::error(
            Code::ConflictingDeclarations,
            span,
            format!("`{symbol}` is defined twice in this program"),
        );
        cx.report(
            error
                .also(first, "also defined here")
                .help("make one `static`, or make it `extern` and define it once"),
        );
    }
}

pub(super) fn is_defined(cx: &Checker, thing: Thing) -> bool {
    match thing {
        Thing::Function(id) => cx.functions[id].has_body(),
        Thing::Global(id) => cx.program.globals[id].contents.is_some(),
        _ => true,
    }
}

/// Reports declarations of one symbol, in different files, that give it different types.
pub fn check_links(cx: &mut Checker) {
    let mut errors = Vec::new();
    for (symbol, things) in cx.links.external.iter().filter(|(_, things)| things.len() > 1) {
        let describe = |thing| match thing {
            Thing::Function(id) => (cx.program.functions[id].ty, &cx.program.functions[id].linked),
            Thing::Global(id) => (cx.program.globals[id].ty, &cx.program.globals[id].linked),
            _ => unreachable!("only functions and globals are declared"),
        };
        // A standard module may give a runtime call any type that suits it.
        // And a header's function may be declared only because a variable has its name.
        let is_idle = |thing: &&Thing| {
            matches!(**thing, Thing::Function(id) if cx.functions[id].progress == Progress::Unchecked
                && headers::is_header(cx, cx.program.functions[id].linked.file))
        };
        let mut declared = things
            .iter()
            .filter(|thing| !is_idle(thing))
            .map(|&thing| describe(thing))
            .filter(|it| !cx.is_standard(it.1.file));
        let Some((expected, first)) = declared.next() else { continue };
        for (ty, linked) in
            declared.filter(|it| !agree(cx, expected, it.0, &mut FxHashSet::default()))
        {
            let path = |linked: &Linked| cx.sources.file(linked.file).path.display();
            let message = format!(
                "`{symbol}` is {} in {}, but {} in {}",
                cx.show(ty),
                path(linked),
                cx.show(expected),
                path(first)
            );
            let error = Diagnostic::error(Code::ConflictingDeclarations, linked.span, message)
                .also(first.span, "the other declaration");
            errors.push(if cx.show(ty) == cx.show(expected) {
                error.note("the files define a type in it differently")
            } else {
                error
            });
        }
    }
    errors.sort_by_key(|error| error.span().map(|span| span.start));
    errors.into_iter().for_each(|error| cx.report(error));
}

/// For a declaration in a block that means `earlier`. If that is `static`, C wants it declared above (C11 6.2.2p7).
pub(super) fn check_block_linkage(cx: &mut Checker, name: ast::Name, earlier: Entry) {
    if names::scope_kind(cx) == ScopeKind::Block
        && !earlier.is_exported
        && earlier.file == cx.site.file
        && earlier.span.start > name.span.start
    {
        let message =
            format!("`{}` is `static` here, but a block above declares it external", name.text);
        let help = "move this above that function";
        cx.report(ill_formed(earlier.span, message, help).also(name.span, "declared here"));
    }
}

/// C's compatibility of types from separate files: each may have its own copy of a struct.
fn agree(cx: &Checker, a: Type, b: Type, assumed: &mut FxHashSet<(Type, Type)>) -> bool {
    let types = cx.types();
    if types.same(a, b) || a.is_error() || b.is_error() || !assumed.insert((a, b)) {
        return true;
    }
    let mut all = |a: &[Type], b: &[Type]| {
        a.len() == b.len() && a.iter().zip(b).all(|(&a, &b)| agree(cx, a, b, assumed))
    };
    a.qualifiers() == b.qualifiers()
        && match (types.kind(a), types.kind(b)) {
            (Kind::Pointer(a), Kind::Pointer(b))
            | (Kind::Reference(a), Kind::Reference(b))
            | (Kind::Slice(a), Kind::Slice(b)) => all(&[a], &[b]),
            (Kind::Array(a, m), Kind::Array(b, n)) => {
                (m == n || m.is_none() || n.is_none()) && all(&[a], &[b])
            }
            (Kind::Function(_), Kind::Function(_)) | (Kind::Callable(_), Kind::Callable(_)) => {
                types.signature(a).zip(types.signature(b)).is_some_and(|(a, b)| {
                    a.variadic == b.variadic
                        && all(&[a.result], &[b.result])
                        && all(&a.parameters, &b.parameters)
                        && all(&a.throws, &b.throws)
                })
            }
            (Kind::Enum(a), Kind::Enum(b)) => {
                let (a, b) = (&types.enums[a], &types.enums[b]);
                a.name == b.name && a.values == b.values && types.same(a.base, b.base)
            }
            (Kind::Record(a), Kind::Record(b)) => {
                let (a, b) = (&types.records[a], &types.records[b]);
                (a.name == b.name && a.is_union == b.is_union)
                    && a.layout.as_ref().zip(b.layout.as_ref()).is_none_or(|(a, b)| {
                        (a.size, a.align, a.fields.len()) == (b.size, b.align, b.fields.len())
                            && a.fields.iter().zip(&b.fields).all(|(a, b)| {
                                (a.name, a.offset, a.bits) == (b.name, b.offset, b.bits)
                                    && all(&[a.ty], &[b.ty])
                            })
                    })
            }
            _ => false,
        }
}
