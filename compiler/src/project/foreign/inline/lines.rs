//! Finds where in the MerC source each line of assembly, and each function in it, was written.

use crate::codegen::{AssembledFunction, linker_name};
use crate::diagnostics::{SourceMap, Span};
use crate::frontend::assembly::{Assembly, Role, STATEMENT_PREFIX};
use crate::ir::{Linkage, Symbol, debug};
use object::{Object, ObjectSection, ObjectSymbol, SectionKind};

/// The line of the piece's text with this index, as far as the end of the literal that it starts in.
pub fn span_of_line(piece: &Assembly, index: usize, sources: &SourceMap) -> Option<Span> {
    // A line starts after each `\n`, unless the literals spell their line ends in some other way.
    let written = sources.text(piece.text_span);
    let (mut starts, mut bytes) = (vec![0], written.bytes().enumerate());
    while let Some((_, byte)) = bytes.next() {
        if byte == b'\\'
            && let Some((at, b'n')) = bytes.next()
        {
            starts.push(at + 1);
        }
    }
    if starts.len() != piece.code.text.split(|&byte| byte == b'\n').count() {
        return None;
    }
    let mut rest = &written[*starts.get(index)?..];
    loop {
        rest = rest.trim_start_matches([' ', '\t', '\r', '\n', '"']);
        if let Some(after) = rest.strip_prefix("\\t").or(rest.strip_prefix("\\\n")) {
            rest = after;
        } else if rest.starts_with("//") {
            rest = rest.split_once('\n')?.1;
        } else if rest.starts_with("/*") {
            rest = rest.split_once("*/")?.1;
        } else {
            break;
        }
    }
    let start = piece.text_span.end - rest.len() as u32;
    let end = rest.match_indices('"').map(|it| it.0).find(|&at| !rest[..at].ends_with('\\'))?;
    let length = rest[..end].find("\\n").unwrap_or(end);
    (length > 0).then(|| Span::new(start, start + length as u32))
}

/// The first line of the piece that has `word`, with `suffix` after it.
pub fn find_word(piece: &Assembly, word: &str, suffix: &str, sources: &SourceMap) -> Option<Span> {
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    let holds = |line: &str| {
        line.match_indices(word).any(|(at, _)| {
            let after = &line[at + word.len()..];
            !line[..at].ends_with(is_word)
                && !after.starts_with(is_word)
                && after.starts_with(suffix)
        })
    };
    let index = String::from_utf8_lossy(&piece.code.text).lines().position(holds)?;
    Some(span_of_line(piece, index, sources).unwrap_or(piece.span))
}

/// The naked functions in `object`, and the global labels of its other code. A statement needs no
/// line, since its caller has the right one. A weak symbol may come to mean some other code.
pub fn functions(
    object: &[u8],
    pieces: &[&Assembly],
    sources: &SourceMap,
) -> Vec<AssembledFunction> {
    let Ok(file) = object::File::parse(object) else { return Vec::new() };
    let globals: Vec<_> = file.symbols().filter(|symbol| symbol.is_global()).collect();
    let describe = |symbol: &object::Symbol| {
        let name = symbol.name().ok().filter(|name| !name.starts_with(STATEMENT_PREFIX))?;
        let section = file.section_by_index(symbol.section_index()?).ok();
        let section = section.filter(|section| section.kind() == SectionKind::Text)?;
        let (own_symbol, name, span) = pieces.iter().find_map(|piece| match &piece.role {
            Role::Naked(definition, full_name) if linker_name(&definition.symbol) == name => {
                (definition.linkage != Linkage::Weak)
                    .then(|| (definition.symbol, full_name.clone(), piece.span))
            }
            Role::Item if !symbol.is_weak() => {
                let (span, name) = (find_word(piece, name, ":", sources)?, Symbol::from(name));
                Some((name, debug::Name { path: Vec::new(), name }, span))
            }
            _ => None,
        })?;
        // A label often has no size, and then runs to the next.
        let neighbours =
            globals.iter().filter(|other| other.section_index() == symbol.section_index());
        let later = neighbours.map(ObjectSymbol::address).filter(|&start| start > symbol.address());
        let room = later.min().unwrap_or(section.size()).saturating_sub(symbol.address());
        let size = if symbol.size() > 0 { symbol.size().min(room) } else { room };
        let subprogram = debug::Subprogram { name, position: span.start, result: None };
        (size > 0).then_some(AssembledFunction { symbol: own_symbol, size, subprogram })
    };
    globals.iter().filter_map(describe).collect()
}
