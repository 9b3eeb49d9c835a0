//! Finds the declarations that link but cannot work where they land, and names them.
//!
//! The image shows each section's rights, and the objects show what each declaration needs and
//! which file it came from. Symbols join the two.

use super::Foreign;
use crate::target::{Arch, Target};
use object::elf;
use object::read::archive::ArchiveFile;
use object::read::elf::{ElfFile64, ElfSection64, ElfSymbol64, SectionHeader};
use object::{
    LittleEndian, Object, ObjectSection, ObjectSymbol, RelocationFlags, RelocationTarget,
    SectionIndex, SymbolKind,
};
use rustc_hash::FxHashMap;
use std::path::PathBuf;

type Elf<'a> = ElfFile64<'a, LittleEndian>;
type Section<'a, 'f> = ElfSection64<'a, 'f, LittleEndian>;
type Symbol<'a, 'f> = ElfSymbol64<'a, 'f, LittleEndian>;

const MOST_NAMES_SHOWN: usize = 3;

/// The bytes of a link's objects and archives, each with the user's name for it unless merc made
/// it.
pub(super) struct Inputs(Vec<(Option<String>, Vec<u8>)>);

impl Inputs {
    pub fn read(objects: &[PathBuf], foreign: &[Foreign]) -> Inputs {
        let own = objects.iter().filter(|&path| foreign.iter().all(|it| it.object != path));
        let named = foreign.iter().map(|it| (Some(it.source.display().to_string()), it.object));
        let all = own.map(|path| (None, path.as_path())).chain(named);
        Inputs(all.map(|(name, path)| (name, std::fs::read(path).unwrap_or_default())).collect())
    }

    fn units(&self) -> Vec<Unit<'_>> {
        let mut units = Vec::new();
        for (name, bytes) in &self.0 {
            let Ok(archive) = ArchiveFile::parse(&**bytes) else {
                units.extend(Unit::new(name.clone(), bytes));
                continue;
            };
            for member in archive.members().map_while(Result::ok) {
                let inner = String::from_utf8_lossy(member.name());
                let name = name.as_ref().map(|outer| format!("{outer}({inner})"));
                units.extend(Unit::new(name, member.data(&**bytes).unwrap_or_default()));
            }
        }
        units
    }
}

/// One object.
struct Unit<'a> {
    name: Option<String>,
    file: Elf<'a>,
    /// What each section defines.
    symbols: FxHashMap<SectionIndex, Vec<Key<'a>>>,
}

/// A symbol's name, size and whether it is global: enough to find it again in the image.
type Key<'a> = (&'a str, u64, bool);

fn key<'a>(symbol: &Symbol<'a, '_>) -> Option<Key<'a>> {
    // `$x` and `$d` only mark AArch64's code and data.
    let name =
        symbol.name().ok().filter(|name| !name.is_empty() && !name.starts_with(['$', '.']))?;
    Some((name, symbol.size(), symbol.is_global()))
}

impl<'a> Unit<'a> {
    fn new(name: Option<String>, bytes: &'a [u8]) -> Option<Unit<'a>> {
        let file = Elf::parse(bytes).ok()?;
        let mut symbols = FxHashMap::<_, Vec<_>>::default();
        for symbol in file.symbols().filter(|symbol| !symbol.is_weak()) {
            if let Some((section, key)) = symbol.section_index().zip(key(&symbol)) {
                symbols.entry(section).or_default().push(key);
            }
        }
        Some(Unit { name, file, symbols })
    }

    /// As "`a`, `b` in `file.c`".
    fn describe(&self, section: &Section) -> String {
        let mut keys = self.symbols.get(&section.index()).cloned().unwrap_or_default();
        keys.sort_by_key(|&(_, _, is_global)| !is_global);
        let names: Vec<_> = keys.iter().take(MOST_NAMES_SHOWN).map(|key| key.0).collect();
        let subject =
            if names.is_empty() { "something".into() } else { format!("`{}`", names.join("`, `")) };
        subject + &self.name.as_ref().map(|name| format!(" in `{name}`")).unwrap_or_default()
    }
}

fn has(section: &Section, flag: u32) -> bool {
    section.elf_section_header().sh_flags(LittleEndian) & u64::from(flag) != 0
}

fn is_stored(section: &Section) -> bool {
    section.elf_section_header().sh_type(LittleEndian) != elf::SHT_NOBITS
}

fn name_of<'a>(section: &Section<'a, '_>) -> &'a str {
    section.name().unwrap_or_default()
}

/// Whether its name is `family`, or that and more after a dot.
fn belongs_to(section: &Section, family: &str) -> bool {
    name_of(section).strip_prefix(family).is_some_and(|it| it.is_empty() || it.starts_with('.'))
}

pub(super) struct Placement<'a> {
    target: Target,
    units: Vec<Unit<'a>>,
    /// Absent if the link has failed.
    image: Option<Elf<'a>>,
    /// Each of the image's symbols with its section, unless several in different sections share the
    /// key.
    homes: FxHashMap<Key<'a>, Option<SectionIndex>>,
    /// The image's global symbols, with their sections and addresses.
    globals: FxHashMap<&'a str, (Option<SectionIndex>, u64)>,
}

impl<'a> Placement<'a> {
    pub fn new(target: Target, inputs: &'a Inputs, image: &'a [u8]) -> Placement<'a> {
        let image = Elf::parse(image).ok();
        let (mut homes, mut globals) = (FxHashMap::default(), FxHashMap::default());
        for symbol in image.iter().flat_map(|image| image.symbols()) {
            let (Some(key), section) = (key(&symbol), symbol.section_index()) else { continue };
            let home = homes.entry(key).or_insert(section);
            home.take_if(|home| Some(*home) != section);
            // The linker makes the bounds of a section, and hidden symbols, local.
            if symbol.is_global() || key.0.starts_with("__start_") {
                globals.insert(key.0, (section, symbol.address()));
            }
        }
        Placement { target, units: inputs.units(), image, homes, globals }
    }

    fn sections(&self) -> impl Iterator<Item = (&Unit<'a>, Section<'a, '_>)> {
        let all = self.units.iter().flat_map(|unit| unit.file.sections().map(move |it| (unit, it)));
        all.filter(|(_, section)| section.size() > 0)
    }

    /// The image's section that holds an object's `section`, if its symbols show that.
    fn landing(&self, unit: &Unit, section: &Section) -> Option<Section<'a, '_>> {
        let keys = unit.symbols.get(&section.index())?;
        let home = keys.iter().find_map(|key| *self.homes.get(key)?)?;
        self.image.as_ref()?.section_by_index(home).ok()
    }

    /// Whether a bare-metal image has `section` before one of its script's symbols.
    fn lies_before(&self, section: &Section, symbol: &str) -> bool {
        self.globals.get(symbol).is_some_and(|&(_, address)| section.address() < address)
    }

    /// The runtime sets up no thread pointer, so such a variable would be read from near address 0.
    pub fn thread_local(&self) -> Option<String> {
        let is_linked = |symbol: &Symbol| {
            self.image.is_none() || key(symbol).is_some_and(|key| self.homes.contains_key(&key))
        };
        let (unit, symbol) = self.units.iter().find_map(|unit| {
            let mut variables = unit.file.symbols().filter(|it| it.kind() == SymbolKind::Tls);
            Some((unit, variables.find(|it| key(it).is_some() && is_linked(it))?))
        })?;
        Some(format!(
            "`{}` in `{}` is thread-local, which the runtime does not support\n\
             declare it without `_Thread_local` or `__thread`",
            symbol.name().unwrap_or_default(),
            unit.name.as_deref().unwrap_or("the program")
        ))
    }

    /// A declaration whose section cannot hold it, which explains why an image's layout is wrong.
    pub fn misfit(&self) -> Option<String> {
        self.sections().find_map(|(unit, section)| {
            self.landing(unit, &section).filter(|_| has(&section, elf::SHF_ALLOC))?;
            let is_code = has(&section, elf::SHF_EXECINSTR);
            let is_writable = has(&section, elf::SHF_WRITE);
            let is_for_data =
                [".data", ".rodata", ".bss"].iter().any(|it| belongs_to(&section, it));
            let (problem, advice) = if is_code && is_for_data {
                ("is code, but its section `{}` is for data", "put it in `.text`")
            } else if is_code && is_writable {
                ("is in the section `{}`, which is both code and writable", "keep the two apart")
            } else if belongs_to(&section, ".bss") && is_stored(&section) {
                ("has initial contents, but its section `{}` holds only zeros", "put it in `.data`")
            } else if !is_stored(&section) && !is_writable {
                (
                    "is in the section `{}`, which is zeroed but not writable",
                    "give it the flags \"aw\"",
                )
            } else {
                return None;
            };
            let problem = problem.replace("{}", name_of(&section));
            Some(format!("{} {problem}\n{advice}", unit.describe(&section)))
        })
    }

    /// The name and size of the image's largest variable.
    pub fn largest_variable(&self) -> Option<(&str, u64)> {
        self.homes
            .keys()
            .map(|&(name, size, _)| (name, size))
            .max_by_key(|&(name, size)| (size, name))
    }

    /// What goes wrong only if the program comes to use it.
    pub fn warnings(&self) -> Vec<String> {
        let foreign = self.sections().filter(|(unit, _)| unit.name.is_some());
        let mut warnings: Vec<_> =
            foreign.filter_map(|(unit, section)| self.check_data(unit, &section)).collect();
        for (unit, section) in self.sections().filter(|(_, it)| has(it, elf::SHF_ALLOC)) {
            for warning in self.check_references(unit, &section) {
                if !warnings.contains(&warning) {
                    warnings.push(warning);
                }
            }
        }
        warnings
    }

    fn check_data(&self, unit: &Unit, section: &Section) -> Option<String> {
        let landing = self.landing(unit, section).filter(|it| has(it, elf::SHF_ALLOC))?;
        let (subject, name) = (|| unit.describe(section), name_of(section));
        // Position-independent code marks a constant as writable if it holds an address.
        let has_addresses = section.relocations().next().is_some();
        if has(section, elf::SHF_WRITE)
            && !has_addresses
            && !belongs_to(section, ".data.rel.ro")
            && self.lies_before(&landing, "__merc_data_start")
        {
            return Some(format!(
                "{} is writable, but its section `{name}` is read-only, so a write will fault\n\
                 make it `const`, or put it in `.data`",
                subject()
            ));
        }
        let has_contents =
            || has_addresses || section.data().is_ok_and(|it| it.iter().any(|&b| b != 0));
        ((!is_stored(&landing) || belongs_to(section, ".noinit")) && has_contents()).then(|| {
            format!(
                "{} has initial contents, but its section `{name}` is for data that has none\n\
                 drop the initialiser, or put it in `.data`",
                subject()
            )
        })
    }

    /// The object and section that define `symbol`, which `unit` refers to.
    fn definition<'s>(
        &'s self,
        unit: &'s Unit<'a>,
        symbol: &Symbol,
    ) -> Option<(&'s Unit<'a>, Section<'a, 's>)> {
        if let Some(index) = symbol.section_index() {
            return Some((unit, unit.file.section_by_index(index).ok()?));
        }
        let name = symbol.name().ok()?;
        self.sections().find(|(unit, section)| {
            let mut keys = unit.symbols.get(&section.index()).into_iter().flatten();
            keys.any(|&(defined, _, is_global)| is_global && defined == name)
                || name.strip_prefix("__start_") == Some(name_of(section))
        })
    }

    /// The section that a reference from `unit` leads into: the image's, or with no image the
    /// object's.
    fn destination<'s>(&'s self, unit: &'s Unit<'a>, symbol: &Symbol) -> Option<Section<'a, 's>> {
        let Some(image) = &self.image else { return Some(self.definition(unit, symbol)?.1) };
        let Some(index) = symbol.section_index() else {
            return image.section_by_index(self.globals.get(symbol.name().ok()?)?.0?).ok();
        };
        let section = unit.file.section_by_index(index).ok()?;
        let namesake = || image.section_by_name(name_of(&section));
        let is_loaded = has(&section, elf::SHF_ALLOC);
        self.landing(unit, &section).or_else(|| if is_loaded { None } else { namesake() })
    }

    /// Finds references from `section` to what is not loaded, and calls to what cannot be executed.
    fn check_references(&self, unit: &Unit<'a>, section: &Section) -> Vec<String> {
        let code = section.data().unwrap_or_default();
        let check = |(offset, relocation): (u64, object::Relocation)| {
            let RelocationTarget::Symbol(index) = relocation.target() else { return None };
            let symbol = unit.file.symbol_by_index(index).ok()?;
            // merc gives its own sections the right flags.
            if unit.name.is_none() && !symbol.is_undefined() {
                return None;
            }
            let destination = self.destination(unit, &symbol)?;
            let (problem, flags) = if !has(&destination, elf::SHF_ALLOC) {
                ("is not loaded, because its section `{}` has no flags", "\"a\", \"aw\" or \"ax\"")
            } else if self.is_call(relocation.flags(), code.get(..offset as usize)?)
                && !has(&destination, elf::SHF_EXECINSTR)
                && !self.lies_before(&destination, "__merc_rodata_start")
            {
                ("is called, but its section `{}` cannot be executed", "\"ax\"")
            } else {
                return None;
            };
            let (subject, name) = match self.definition(unit, &symbol) {
                Some((owner, home)) => (owner.describe(&home), name_of(&home)),
                None => (format!("`{}`", symbol.name().ok()?), name_of(&destination)),
            };
            let problem = problem.replace("{}", name);
            Some(format!(
                "{subject} {problem}\nin assembly, follow `.section {name},` with {flags}"
            ))
        };
        section.relocations().filter_map(check).collect()
    }

    /// `before` is the code up to the relocation.
    fn is_call(&self, flags: RelocationFlags, before: &[u8]) -> bool {
        const X86_CALL: u8 = 0xe8;
        const X86_JMP: u8 = 0xe9;
        let RelocationFlags::Elf { r_type } = flags else { return false };
        match self.target.arch {
            Arch::X86_64 => {
                r_type == elf::R_X86_64_PLT32 && matches!(before, [.., X86_CALL | X86_JMP])
            }
            Arch::Aarch64 => matches!(r_type, elf::R_AARCH64_CALL26 | elf::R_AARCH64_JUMP26),
        }
    }
}
