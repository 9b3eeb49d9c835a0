//! Follows the pragmas that change how structs are laid out.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
pub enum Packing {
    #[default]
    Natural,
    /// `#pragma pack`: no field is aligned to more than this.
    AtMost(u8),
    /// Something that merc does not follow has a say in the layout.
    Unknown,
}

#[derive(Default)]
pub struct Pragmas {
    packing: Packing,
    /// What each `push` saved, with its label.
    pushed: Vec<(Option<String>, Packing)>,
    /// Another ABI's rules or another byte order is in force.
    is_foreign: bool,
}

impl Pragmas {
    pub fn packing(&self) -> Packing {
        if self.is_foreign { Packing::Unknown } else { self.packing }
    }

    /// `text` is what follows `#pragma`.
    pub fn apply(&mut self, text: &str, is_macro: impl Fn(&str) -> bool) {
        let words: Vec<_> =
            text.split([' ', '\t', '(', ')', ',', '=']).filter(|it| !it.is_empty()).collect();
        match words[..] {
            ["pack", ref arguments @ ..] => self.pack(arguments, is_macro),
            ["ms_struct" | "scalar_storage_order" | "options" | "align", .., last] => {
                self.is_foreign = !matches!(last, "off" | "reset" | "default");
            }
            _ => {}
        }
    }

    fn pack(&mut self, arguments: &[&str], is_macro: impl Fn(&str) -> bool) {
        // clang expands a macro here and gcc does not.
        let is_value =
            |word: &str| word.starts_with(|it: char| it.is_ascii_digit()) || is_macro(word);
        let value = arguments.iter().find(|word| is_value(word)).map(|word| match word.parse() {
            Ok(0) => Packing::Natural,
            Ok(bytes @ (1 | 2 | 4 | 8 | 16)) => Packing::AtMost(bytes),
            _ => Packing::Unknown,
        });
        let label = arguments.get(1).filter(|word| !is_value(word)).map(|word| word.to_string());
        match arguments.first() {
            None => self.packing = Packing::Natural,
            Some(&"push") => self.pushed.push((label, self.packing)),
            Some(&"pop") => {
                let found = self.pushed.iter().rposition(|it| label.is_none() || it.0 == label);
                if let Some(index) = found {
                    self.packing = self.pushed[index].1;
                    self.pushed.truncate(index);
                }
            }
            Some(_) => {}
        }
        self.packing = value.unwrap_or(self.packing);
    }
}
