//! Which language a file is in.

use super::Source;
use super::companion::scanner::is_word_character;
use crate::diagnostics::decode;

#[derive(Clone, Copy, PartialEq, Eq, Debug, clap::ValueEnum)]
pub enum Language {
    Merc,
    Mer,
    Tpl,
    #[value(name = "4c")]
    FourC,
}

/// How much of a `.mer` file decides its language.
const SAMPLE_TOKENS: usize = 2000;

impl Language {
    /// How the names of source files end, in any of the languages.
    pub const ENDINGS: [&str; 4] = ["merc", "mer", "tp", "4c"];

    /// By its name, and for `.mer` by its content.
    pub fn of(source: &Source) -> Language {
        match source.path.extension().and_then(|ending| ending.to_str()) {
            Some("tp") => Language::Tpl,
            Some("4c") => Language::FourC,
            Some("mer") if looks_like_mer(&decode(&source.bytes).text) => Language::Mer,
            _ => Language::Merc,
        }
    }
}

/// Words, punctuation and line ends, with no comments, and a lone quote for each string.
fn rough_tokens(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start_matches([' ', '\t']);
        let after = |end: &str| text.get(2..)?.find(end).map(|found| found + 2 + end.len());
        let (token, length) = match text.chars().next()? {
            _ if text.starts_with("//") => ("\n", after("\n")),
            _ if text.starts_with("/*") => ("/*", after("*/")),
            '"' => {
                let mut is_escaped = true;
                let end = text.find(|character| {
                    let is_end = character == '"' && !is_escaped;
                    is_escaped = character == '\\' && !is_escaped;
                    is_end
                });
                ("\"", end.map(|end| end + 1))
            }
            first => {
                let word =
                    text.find(|character| !is_word_character(character)).unwrap_or(text.len());
                let length = word.max(first.len_utf8());
                (&text[..length], Some(length))
            }
        };
        text = &text[length.unwrap_or(text.len())..];
        Some(token)
    })
}

/// Weighs phrases that only one of the two languages has, so that a mistake does not tip the choice.
fn looks_like_mer(text: &str) -> bool {
    let tokens: Vec<&str> = rough_tokens(text).take(SAMPLE_TOKENS).chain(["\n"; 3]).collect();
    let is_word = |token: &str| token.starts_with(is_word_character);
    let weight = |phrase: &[&str]| match *phrase {
        ["func", name, "("] | ["var", name, "="] | ["data", name, "{" | "\n"] if is_word(name) => 4,
        ["debug", value, _] if is_word(value) => 4,
        ["print", "&", _] | ["return", "\n", _] | ["then" | "otherwise", ..] | ["@", ..] => 4,
        [
            "int" | "void" | "long" | "char" | "uint" | "ulong" | "struct" | "static" | "import",
            name,
            _,
        ] if is_word(name) => -4,
        ["#" | "/*", ..] | [_, ":", ":"] => -4,
        [";", ..] => -2,
        _ => 0,
    };
    let balance: i32 = tokens.windows(3).map(weight).sum();
    balance > 0
        || (balance == 0 && !tokens.contains(&";") && tokens.iter().any(|&token| token != "\n"))
}
