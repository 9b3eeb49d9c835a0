//! `--emit header`: a program's public declarations as a C header, so that C can call MerC.
//! What C has no form for is left out, with a comment that says why.

mod identifiers;
mod types;

use super::tree::{FunctionId, GlobalId, Linked, Program};
use super::types::{EnumId, Kind, RecordId, Type};
use crate::diagnostics::{FileId, SourceMap};
use crate::ir::{Scalar, arith, debug};
use crate::target::Arch;
use identifiers::{Identifiers, identifier};
use rustc_hash::FxHashSet;
use std::fmt::Write;
use types::TypeWriter;

/// What the checker knows of the public names.
#[derive(Default)]
pub struct Interface {
    /// In the order of the source.
    pub members: Vec<Member>,
    /// Those that come from C headers, and those that stand in for a type of C's.
    pub c_records: FxHashSet<RecordId>,
    pub opaque_records: FxHashSet<RecordId>,
    pub c_enums: FxHashSet<EnumId>,
    /// The C headers that the program imports.
    pub includes: Vec<String>,
}

pub struct Member {
    pub file: FileId,
    pub position: u32,
    pub name: debug::Name,
    pub what: Public,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Public {
    Function(FunctionId),
    Global(GlobalId),
    Type(Type),
    Constant(Type, u128),
}

/// Why C cannot have a declaration.
type Obstacle = String;

/// gcc hands a symbol to the assembler as it stands, and clang quotes it by itself.
const SYMBOL_MACRO: &str = r#"#ifndef MERC_SYMBOL
#ifdef __clang__
#define MERC_SYMBOL(name) __asm__(name)
#else
#define MERC_SYMBOL(name) __asm__("\"" name "\"")
#endif
#endif

"#;

struct Writer<'p> {
    program: &'p Program,
    types: TypeWriter<'p>,
    declarations: String,
    /// These come last, so that they cannot rename a field or a parameter.
    macros: String,
}

/// The header for the names that `files` declare. The last of them gives it its name.
pub fn write(
    program: &Program,
    interface: &Interface,
    files: &[FileId],
    sources: &SourceMap,
    arch: Arch,
) -> String {
    let members: Vec<_> = interface.members.iter().filter(|it| files.contains(&it.file)).collect();
    let identifiers = Identifiers::new(members.iter().map(|member| &member.name));
    let types = TypeWriter::new(&program.types, interface, sources, identifiers, arch);
    let mut writer = Writer { program, types, declarations: String::new(), macros: String::new() };
    let mut seen = FxHashSet::default();
    for member in members.into_iter().filter(|it| seen.insert((it.name.qualified(), it.what))) {
        if let Err(why) = writer.member(member) {
            let comment = format!("{} is left out: {why}.", member.name.qualified());
            _ = writeln!(writer.declarations, "/* {} */", comment.replace("*/", "* /"));
        }
    }
    let path = files.last().map(|&file| sources.file(file).path.as_path()).unwrap_or("".as_ref());
    writer.finish(
        &path.file_stem().unwrap_or_default().to_string_lossy(),
        &interface.includes,
        arch,
    )
}

impl Writer<'_> {
    fn member(&mut self, member: &Member) -> Result<(), Obstacle> {
        match member.what {
            Public::Function(_) if member.name.qualified() == "main" => Ok(()),
            Public::Function(id) => self.function(id, &member.name),
            Public::Global(id) => self.global(id, &member.name),
            Public::Type(ty) => self.types.alias(&member.name, ty),
            Public::Constant(ty, bits) => self.constant(&member.name, ty, bits),
        }
    }

    fn function(&mut self, id: FunctionId, name: &debug::Name) -> Result<(), Obstacle> {
        let function = &self.program.functions[id];
        if function.linked.travels {
            return Err("it is compiled into each file that uses it".into());
        }
        let body = &self.program.functions[self.program.definition_of(id)].body;
        let names: Vec<_> = body.iter().flat_map(|body| &body.locals).map(|it| it.name).collect();
        let name = self.types.identifiers.of(name);
        let prototype = self.types.prototype(function.ty, name.clone(), &names)?;
        let attribute =
            if function.traits.never_returns { "__attribute__((noreturn)) " } else { "" };
        _ = writeln!(
            self.declarations,
            "{attribute}{prototype}{};",
            label(&function.linked, &name)
        );
        Ok(())
    }

    fn global(&mut self, id: GlobalId, name: &debug::Name) -> Result<(), Obstacle> {
        let global = &self.program.globals[id];
        if global.linked.travels {
            let contents =
                global.contents.as_ref().filter(|_| self.program.types.is_real(global.ty));
            let bytes = &contents.ok_or("it is a constant, and not a number")?.bytes;
            let bits = bytes.iter().rev().fold(0, |high, &byte| high << 8 | byte as u128);
            return self.constant(name, global.ty, bits);
        }
        let name = self.types.identifiers.of(name);
        let declaration = self.types.declare(global.ty, name.clone())?;
        _ = writeln!(self.declarations, "extern {declaration}{};", label(&global.linked, &name));
        Ok(())
    }

    fn constant(&mut self, name: &debug::Name, ty: Type, bits: u128) -> Result<(), Obstacle> {
        let types = &self.program.types;
        let (Some(number), name) = (types.number(ty), self.types.identifiers.of(name)) else {
            return Err("it is not a number".into());
        };
        let value = match types.kind(ty) {
            Kind::Float(Scalar::F32) => float_literal(f32::from_bits(bits as u32) as f64, "f"),
            Kind::Float(_) => float_literal(f64::from_bits(bits as u64), ""),
            _ => {
                let value =
                    if number.signed { arith::signed(number.ty, bits) } else { bits as i128 };
                let literal = integer_literal(value, types.size(ty), number.signed)?;
                // An enumerator is a constant that obeys scopes, but it can only be an `int`.
                if types.size(ty) < 4 || number.signed && types.size(ty) == 4 {
                    _ = writeln!(self.declarations, "enum {{ {name} = {literal} }};");
                    return Ok(());
                }
                literal
            }
        };
        _ = writeln!(self.macros, "#define {name} {value}");
        Ok(())
    }

    fn finish(self, stem: &str, includes: &[String], arch: Arch) -> String {
        let guard = format!("MERC_{}_H", identifier(stem).to_ascii_uppercase());
        let (definitions, uses_c_types) = self.types.finish();
        let mut text = format!(
            "/* Made by `merc build --emit header`, for {}. Do not edit. */\n\n#ifndef {guard}\n#define {guard}\n\n",
            arch.name()
        );
        let mut seen = FxHashSet::default();
        for name in includes.iter().filter(|name| uses_c_types && seen.insert(*name)) {
            _ = writeln!(text, "#include \"{name}\"");
        }
        text += if uses_c_types { "\n" } else { "" };
        text += if self.declarations.contains("MERC_SYMBOL") { SYMBOL_MACRO } else { "" };
        text += "#ifdef __cplusplus\nextern \"C\" {\n#endif\n\n";
        for part in [definitions, self.declarations, self.macros] {
            text += &if part.is_empty() { part } else { format!("{}\n\n", part.trim_end()) };
        }
        text + "#ifdef __cplusplus\n}\n#endif\n\n#endif\n"
    }
}

/// Ties the C name to the symbol, where they differ.
fn label(linked: &Linked, name: &str) -> String {
    let symbol = linked.definition.symbol;
    if symbol == name { String::new() } else { format!(" MERC_SYMBOL({:?})", symbol.as_str()) }
}

fn float_literal(value: f64, suffix: &str) -> String {
    if value.is_nan() {
        format!("__builtin_nan{suffix}(\"\")")
    } else if value.is_infinite() {
        format!("({}__builtin_inf{suffix}())", if value < 0.0 { "-" } else { "" })
    } else {
        format!("({value:?}{suffix})")
    }
}

fn integer_literal(value: i128, size: u64, is_signed: bool) -> Result<String, Obstacle> {
    let suffix = match (size, is_signed) {
        (..4, _) | (4, true) => "",
        (4, false) => "U",
        (8, true) => "L",
        (8, false) => "UL",
        _ => return Err("C has no literals of 128 bits".into()),
    };
    // C negates a literal, and the most negative number has no positive twin.
    Ok(match value {
        0.. => format!("{value}{suffix}"),
        _ if value == -1 << (8 * size - 1) => format!("({}{suffix} - 1)", value + 1),
        _ => format!("({value}{suffix})"),
    })
}
