//! Recognises what C++ and GNU C have and MerC lacks, so that the error can name it.

use super::token::{Lexeme, Token};
use crate::diagnostics::{Code, Diagnostic, SourceFile, Span};

const ASSEMBLY: &str = "use the `cpu` and `io` modules, or link an assembly file";
const ALIGNMENT: &str = "write `[[align(N)]]` before the declaration";
const DEDUCTION: &str = "use `auto` or a template";

fn lacks(what: &str, span: Span, help: &str) -> Option<Diagnostic> {
    Some(Diagnostic::error(Code::Unsupported, span, format!("MerC has no {what}")).help(help))
}

/// For a word that is never a name.
pub fn keyword(name: &str, span: Span) -> Option<Diagnostic> {
    let help = match name {
        "static_cast" | "reinterpret_cast" | "const_cast" => "write a C cast, `(Type)value`",
        "typename..." => return lacks("variadic templates", span, "take a slice"),
        _ if !name.starts_with('_') => return None,
        "__attribute__" | "__attribute" => {
            "write attributes before the declaration, as in `[[align(16)]]`"
        }
        "__asm__" | "__asm" => ASSEMBLY,
        "__typeof__" | "__typeof" => DEDUCTION,
        "_Generic" => "use a template with `if constexpr`",
        "_Atomic" => "use the `atomic` module",
        "_Alignas" => ALIGNMENT,
        "_Complex" => "use the type `complex`",
        "_Thread_local" | "__thread" => "a MerC program has one thread, so use a plain variable",
        "__extension__" => "remove it",
        _ => return None,
    };
    lacks(&format!("`{name}`"), span, help)
}

/// For a statement that the parser could take only as far as its last token. The words here are free as
/// names wherever they parse.
pub fn construct(file: &SourceFile, statement: &[Lexeme]) -> Option<Diagnostic> {
    use Token::*;
    let (first, found) = (statement.first()?, statement.last()?);
    let word = |lexeme: &Lexeme| &file.text[file.range(lexeme.span)];
    let tokens: Vec<_> = statement.iter().map(|lexeme| lexeme.token).collect();
    let back = |count: usize| &statement[statement.len().saturating_sub(count + 1)];
    let is_declaration = first.token.starts_type();
    let (what, at, help) = match tokens[..] {
        _ if word(first) == "asm" => ("inline assembly (`asm`)", first, ASSEMBLY),
        [_, Open, ..] if word(first) == "alignas" => ("`alignas`", first, ALIGNMENT),
        [_, Open, ..] if word(first) == "decltype" => ("`decltype`", first, DEDUCTION),
        [_, Open, ..] if word(first) == "typeof" => ("`typeof`", first, DEDUCTION),
        [.., Close, Name(_)] if word(found) == "noexcept" => {
            ("`noexcept`", found, "a function with no `throws` cannot throw")
        }
        [.., last] if word(back(1)) == "new" && (last.is_name() || last.starts_type()) => {
            ("`new`", back(1), "`import heap;` gives `heap::alloc<T>(count)`")
        }
        [.., WidthColon, _] if matches!(word(back(2)), "public" | "private" | "protected") => {
            ("access control", back(2), "every member is public, so remove this")
        }
        [.., Open, OpenList] => ("statement expressions", found, "use a lambda"),
        [.., Number, Ellipsis] => ("`...` ranges", found, "list each value"),
        [.., Typename, Ellipsis] => ("variadic templates", found, "take a slice"),
        [.., Question, Colon] => {
            ("`?:` without a middle operand", found, "repeat the condition there")
        }
        [.., Namespace, OpenBlock] => {
            ("unnamed namespaces", back(1), "make each declaration `static`")
        }
        [Namespace, .., Assign] => {
            ("namespace aliases", first, "write `using namespace`, or the full name")
        }
        [.., If | While | Switch, Open, last] if last.starts_type() => {
            ("declarations in conditions", found, "declare the variable above the statement")
        }
        [.., Auto | Ampersand, OpenSquare, Name(_), Comma] if is_declaration => {
            ("structured bindings", back(2), "name the struct, and read its fields")
        }
        [.., Name(_) | CloseSquare, OpenList] if is_declaration && !tokens.contains(&Assign) => (
            "initialisers without `=`",
            found,
            "put `=` before the brace; a function needs `()` there",
        ),
        [TypeName(_), Name(_), Open, Number | Text | Character] => {
            ("constructors", back(1), "write `Type name = {…};`")
        }
        [.., last, And] if last.starts_type() => {
            ("rvalue references", found, "write `&`, or take a value")
        }
        _ => return None,
    };
    lacks(what, at.span, help)
}
