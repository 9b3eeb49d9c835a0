//! Lets assembly reach what its file keeps to itself. The assembler makes an object of its own,
//! from which a `static` function or variable could not be seen.

use crate::diagnostics::{Code, Diagnostic, FileId, Span};
use crate::frontend::assembly::{Assembly, Passing, Role};
use crate::frontend::merc::check::{Checker, items};
use crate::frontend::merc::tree::{FunctionId, GlobalId, Linked, Program, Thing};
use crate::ir::{Linkage, Symbol};
use rustc_hash::{FxHashMap, FxHashSet};

/// Must come once every body is checked, and before symbols are given their final linkage.
pub fn expose_to_assembly(cx: &mut Checker) {
    let mut mentions = FxHashMap::<(FileId, Symbol), Span>::default();
    for piece in &cx.machine.assembly {
        for word in operand_words(&String::from_utf8_lossy(&piece.code.text)) {
            mentions.entry((piece.file, word.into())).or_insert(piece.span);
        }
    }
    if !mentions.is_empty() {
        let Program { functions, globals, .. } = &cx.program;
        let functions = (0..functions.len()).map(FunctionId::new);
        let functions = functions.filter(|&id| cx.functions[id].has_body()).map(Thing::Function);
        let globals = (0..globals.len())
            .map(GlobalId::new)
            // A `constexpr` variable is no root: its address is not what the text would mean.
            .filter(|&id| !globals[id].is_local && globals[id].linked.is_root);
        for thing in Vec::from_iter(functions.chain(globals.map(Thing::Global))) {
            let linked = cx.program.linked(thing);
            if linked.travels
                && linked.name.path.is_empty()
                && let Some(&span) = mentions.get(&(linked.file, plain_name(linked)))
            {
                export_by_name(cx, thing, span);
            }
        }
    }
    for thing in Vec::from_iter(cx.program.assembly_uses.values().flatten().copied()) {
        let linked = items::linked_mut(cx, thing);
        // The optimiser cannot see the use.
        linked.definition.keep = true;
        if linked.definition.linkage == Linkage::Local {
            let is_copied = !linked.is_root;
            linked.definition.linkage = Linkage::Merged;
            // A copy's symbol may hold a count, which no other object relied on until now.
            cx.dependencies.is_all_uncacheable |= is_copied;
        }
    }
}

/// What C would link it as. The symbol that merc makes up for an internal thing holds a colon.
fn plain_name(linked: &Linked) -> Symbol {
    let symbol = linked.definition.symbol;
    if symbol.contains(':') { linked.name.name } else { symbol }
}

/// The words of assembly that may name a symbol of the program's: no mnemonic, register with a `%`,
/// operand's name, comment, or label that the text itself defines.
fn operand_words(text: &str) -> FxHashSet<&str> {
    let is_word = |character: char| character.is_alphanumeric() || "_.%".contains(character);
    let (mut words, mut labels) = (FxHashSet::default(), FxHashSet::default());
    let lines = text.lines().flat_map(|line| line.split("//").next()?.split("# ").next());
    for mut statement in lines.flat_map(|line| line.split(';')) {
        while let Some((label, rest)) = statement.split_once(':')
            && label.trim().chars().all(is_word)
        {
            labels.insert(label.trim());
            statement = rest;
        }
        let mut before = "";
        for (index, part) in statement.trim().split_inclusive(|it| !is_word(it)).enumerate() {
            if index > 0 && !(before.starts_with('%') && before.ends_with('[')) {
                words.insert(part.trim_end_matches(|it| !is_word(it)));
            }
            before = part;
        }
    }
    &words - &labels
}

/// Gives `thing` its plain name as its symbol, for the `asm` at `span`.
fn export_by_name(cx: &mut Checker, thing: Thing, span: Span) {
    let linked = cx.program.linked(thing);
    let (name, file) = (plain_name(linked), linked.file);
    // Other files' objects may hold copies of it under its old symbol.
    cx.dependencies.is_all_uncacheable |= cx.links.shares_code(file);
    if linked.definition.linkage == Linkage::Local {
        if let Some(&rival) = cx.program.symbols.get(&name).filter(|&&it| it != thing) {
            let message =
                format!("this `asm` names `{name}`, and the program has two of that name");
            let error = Diagnostic::error(Code::Assembly, span, message)
                .also(linked.span, "this file's")
                .also(cx.program.linked(rival).span, "the other")
                .help("rename one, or pass it as an operand");
            return cx.report(error);
        }
        cx.program.symbols.insert(name, thing);
        cx.links.forget_static(thing);
        let linked = items::linked_mut(cx, thing);
        (linked.definition.symbol, linked.definition.linkage) = (name, Linkage::Export);
        linked.travels = false;
    }
    let linked = items::linked_mut(cx, thing);
    (linked.is_root, linked.definition.keep) = (true, true);
}

/// Brings the symbols in `piece` up to date, since some change after their bodies are checked.
pub(super) fn settle(program: &Program, piece: &mut Assembly) {
    let linked = |symbol| program.linked(program.symbols[&symbol]);
    for input in &mut piece.code.inputs {
        if let Passing::Address { symbol, .. } = &mut input.passing {
            *symbol = linked(*symbol).definition.symbol;
        }
    }
    if let Role::Naked(definition, _) = &mut piece.role {
        let function = linked(definition.symbol);
        definition.symbol = function.definition.symbol;
        if !function.is_root {
            (definition.linkage, piece.travels) = (Linkage::Merged, true);
        }
    }
}
