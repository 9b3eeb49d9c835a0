//! Whose code a position lies in, for the passes that treat the standard modules apart.

use crate::diagnostics::SourceMap;
use crate::frontend::STANDARD_FOLDER;
use crate::ir::Function;

/// The standard modules that hold or move the user's data, so that their accesses can race.
const CONTAINERS: [&str; 8] =
    ["box", "hash_map", "list", "mem", "optional", "ring", "shared", "vector"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin<'s> {
    User,
    /// A standard module, by its path with no extension.
    Standard(&'s str),
    /// A helper that the compiler made up, and that has no line.
    Compiler,
}

impl<'s> Origin<'s> {
    pub fn at(position: u32, sources: &'s SourceMap) -> Origin<'s> {
        if position == 0 {
            return Origin::Compiler;
        }
        let name = sources.file_at(position).path.strip_prefix(STANDARD_FOLDER).ok();
        let name = name.and_then(|it| it.to_str());
        name.map_or(Origin::User, |it| Origin::Standard(it.trim_end_matches(".merc")))
    }

    pub fn of(function: &Function, sources: &'s SourceMap) -> Origin<'s> {
        Origin::at(function.debug.subprogram.position, sources)
    }

    pub fn is_among(self, modules: &[&str]) -> bool {
        matches!(self, Origin::Standard(name) if modules.contains(&name))
    }

    pub fn is_container(self) -> bool {
        self.is_among(&CONTAINERS)
    }
}
