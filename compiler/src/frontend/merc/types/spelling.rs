//! Types as source text, for messages and for the names of template instances.

use super::{Kind, Signature, Type, Types};
use crate::ir::{Scalar, debug};

/// Templates can double a name's length at each level, so longer ones are cut.
const LONGEST_NAME: usize = 400;

impl Types {
    pub fn spell(&self, ty: Type) -> String {
        let mut text = self.spell_around(ty, String::new());
        if text.len() > LONGEST_NAME {
            text.truncate(text.floor_char_boundary(LONGEST_NAME));
            text.push('…');
        }
        text
    }

    fn spell_list(&self, types: &[Type]) -> String {
        types.iter().map(|&ty| self.spell(ty)).collect::<Vec<_>>().join(", ")
    }

    fn spell_signature(&self, signature: &Signature, declarator: String) -> String {
        let mut text = format!("{declarator}({}", self.spell_list(&signature.parameters));
        text.push_str(if signature.variadic { ", ...)" } else { ")" });
        if !signature.throws.is_empty() {
            text = format!("{text} throws {}", self.spell_list(&signature.throws));
        }
        self.spell_around(signature.result, text)
    }

    /// The declaration that gives `declarator` the type `ty`.
    pub fn spell_around(&self, ty: Type, declarator: String) -> String {
        if declarator.len() > LONGEST_NAME {
            return declarator;
        }
        let qualifiers = [(ty.is_const(), "const "), (ty.is_volatile(), "volatile ")];
        let qualifiers: String = qualifiers.iter().filter(|it| it.0).map(|it| it.1).collect();
        let named = |name: &Option<debug::Name>, what: &str| {
            name.as_ref().map_or(format!("unnamed {what}"), |it| it.qualified())
        };
        let base = match self.kind(ty) {
            kind @ (Kind::Pointer(inner) | Kind::Reference(inner)) => {
                let mark = if kind == Kind::Pointer(inner) { '*' } else { '&' };
                let text = format!("{mark}{qualifiers}{declarator}").trim_end().to_owned();
                let binds_tighter = matches!(self.kind(inner), Kind::Array(..) | Kind::Function(_));
                return self
                    .spell_around(inner, if binds_tighter { format!("({text})") } else { text });
            }
            Kind::Array(element, length) => {
                let length = length.map_or(String::new(), |length| length.to_string());
                return self.spell_around(element, format!("{declarator}[{length}]"));
            }
            Kind::Function(id) => return self.spell_signature(&self.signatures[id], declarator),
            Kind::Callable(id) => {
                format!("function<{}>", self.spell_signature(&self.signatures[id], String::new()))
            }
            Kind::Slice(element) => format!("{}[]", self.spell(element)),
            Kind::Record(id) => named(
                &self.records[id].name,
                if self.records[id].is_union { "union" } else { "struct" },
            ),
            Kind::Enum(id) => named(&self.enums[id].name, "enum"),
            Kind::Integer { signed: true, .. } if ty.is_textual() => "signed char".into(),
            Kind::Integer { ty: Scalar::I8, .. } if ty.is_textual() => "char".into(),
            Kind::Integer { .. } if ty.is_textual() => "wchar".into(),
            Kind::Integer { ty, signed } => {
                let size =
                    ["byte", "short", "int", "long", "verylong"][ty.bytes().ilog2() as usize];
                format!("{}{size}", if signed { "" } else { "u" })
            }
            Kind::Float(ty) => if ty == Scalar::F32 { "float" } else { "double" }.into(),
            Kind::String { wide } => if wide { "wstring" } else { "string" }.into(),
            Kind::Error => "?".into(),
            Kind::Void => "void".into(),
            Kind::Bool => "bool".into(),
            Kind::Complex => "complex".into(),
            Kind::Null => "null".into(),
        };
        let is_suffix =
            declarator.starts_with(['[', '(']) && !declarator[1..].starts_with(['*', '&']);
        let gap = if declarator.is_empty() || is_suffix { "" } else { " " };
        format!("{qualifiers}{base}{gap}{declarator}")
    }
}
