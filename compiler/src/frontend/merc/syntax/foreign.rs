//! Recognises what C++ and GNU C have and MerC lacks, so that the error can name it.

use super::token::{Lexeme, Token};
use crate::diagnostics::{Code, Diagnostic, SourceFile, Span};

const ASSEMBLY: &str = "write `asm(\"text\" : outputs : inputs : clobbers);`, with literal text";
const ALIGNMENT: &str = "write `[[align(N)]]` before the declaration";
const DEDUCTION: &str = "use `auto` or a template";

const CAST: &str = "write a C cast, `(Type)value`";
const PER_THREAD: &str = "use a plain variable, or keep it in a struct that each thread is given";
const DISPATCH: &str = "keep function pointers in the struct";
const ATOMICS: &str = "use the `atomic` module";
const REMOVE: &str = "remove it";

fn lacks(what: &str, span: Span, help: &str) -> Option<Diagnostic> {
    Some(Diagnostic::error(Code::Unsupported, span, format!("MerC has no {what}")).help(help))
}

/// For a word that is never a name.
pub fn keyword(name: &str, span: Span) -> Option<Diagnostic> {
    let help = match name {
        "static_cast" | "reinterpret_cast" | "const_cast" => CAST,
        "typename..." => return lacks("variadic templates", span, "take a slice"),
        _ if !name.starts_with('_') => return None,
        "__attribute__" | "__attribute" => {
            "write attributes before the declaration, as in `[[align(16)]]`"
        }
        "__typeof__" | "__typeof" => DEDUCTION,
        "_Generic" => "use a template with `if constexpr`",
        "_Atomic" => ATOMICS,
        "_Alignas" => ALIGNMENT,
        "_Complex" => "use the type `complex`",
        "_Thread_local" | "__thread" => PER_THREAD,
        "__extension__" => REMOVE,
        _ => return None,
    };
    lacks(&format!("`{name}`"), span, help)
}

/// For a word that is free as a name, where it has turned out to be none.
pub fn word(name: &str, span: Span) -> Option<Diagnostic> {
    let help = match name {
        "thread_local" => PER_THREAD,
        "virtual" | "override" => DISPATCH,
        "final" | "explicit" | "export" | "constinit" | "__label__" | "_Pragma" => REMOVE,
        "friend" => "use a method",
        "mutable" => "remove it, and the `const` of the methods that change the field",
        "consteval" => "write `constexpr`",
        "class" => "use `struct`",
        "delete" => "`import heap;` gives `heap::free(block)`",
        "noreturn" => "write `[[noreturn]]`",
        "noexcept" => "a function with no `throws` cannot throw",
        "alignas" => ALIGNMENT,
        "decltype" | "typeof" | "typeof_unqual" | "__auto_type" | "typeid" => DEDUCTION,
        "dynamic_cast" => CAST,
        "va_list" | "va_start" | "va_arg" | "va_end" => "take a slice",
        "and" => "write `&&`",
        "or" => "write `||`",
        "not" => "write `!`",
        "xor" => "write `^`",
        "__volatile__" | "__volatile" => "write `volatile`",
        "__const__" | "__const" => "write `const`",
        "__signed__" | "__signed" => "write `signed`",
        "__restrict__" => "write `restrict`",
        "__alignof__" | "__alignof" => "write `alignof`",
        "__always_inline" | "__forceinline" => "write `[[inline]]`",
        "__declspec" => "write attributes before the declaration, as in `[[align(16)]]`",
        "__int128_t" => "write `verylong`",
        "__uint128_t" => "write `uverylong`",
        "_BitInt" => "use a wider integer, or a bit-field",
        "_Float16" | "_Float128" | "__float128" => "use `float` or `double`",
        "__func__" | "__FUNCTION__" | "__FILE__" | "__LINE__" => {
            "remove it; a `format_args` parameter knows its call's `file` and `line`"
        }
        "__builtin_expect" => "write the condition alone",
        "__builtin_unreachable" | "__builtin_trap" => "call `panic`",
        "__builtin_bswap16" | "__builtin_bswap32" | "__builtin_bswap64" => {
            "`import mem;` gives `mem::swap16`, `mem::swap32` and `mem::swap64`"
        }
        _ if ["__atomic_", "__ATOMIC_", "__sync_"].iter().any(|it| name.starts_with(it)) => ATOMICS,
        _ if ["__builtin_clz", "__builtin_ctz", "__builtin_popcount"]
            .iter()
            .any(|it| name.starts_with(it)) =>
        {
            "`import bits;` gives `bits::leading_zeros`, `bits::trailing_zeros` and `bits::count_ones`"
        }
        _ if name.starts_with("__builtin_") => "look in the standard modules, or write it out",
        _ if name.starts_with("__") && !name.starts_with("__merc") => {
            return macro_like(name, span);
        }
        _ => return None,
    };
    lacks(&format!("`{name}`"), span, help)
}

/// For the annotations that kernels define as macros.
fn macro_like(name: &str, span: Span) -> Option<Diagnostic> {
    let help = match &name[2..] {
        "init" | "exit" | "initdata" | "section" => "write `[[section(\".name\")]]`",
        "packed" => "write `struct [[packed]] Name`",
        "aligned" => ALIGNMENT,
        "noreturn" => "write `[[noreturn]]`",
        "must_check" => "write `[[nodiscard]]`",
        "iomem" => "write `volatile`",
        "user" | "force" | "rcu" | "percpu" | "unused" | "maybe_unused" | "cold" => REMOVE,
        _ => return None,
    };
    lacks(&format!("macros, so `{name}` means nothing"), span, help)
}

/// A word of `word` that stands in `statement` as it would in its own language, and not as a name.
fn misread_word(file: &SourceFile, statement: &[Lexeme]) -> Option<Diagnostic> {
    use Token::*;
    statement.iter().enumerate().find_map(|(index, lexeme)| {
        let text = &file.text[file.range(lexeme.span)];
        let next = statement.get(index + 1).map(|it| it.token);
        let previous = statement[..index].last().map_or(End, |it| it.token);
        let is_misread = match (text, next) {
            ("alignas" | "decltype" | "typeof" | "typeof_unqual" | "typeid" | "va_arg", next) => {
                matches!(next, Some(Open | OpenDeclarator))
            }
            ("final", Some(OpenList | OpenBlock)) => matches!(previous, TypeName(_)),
            _ if text.starts_with('_') => true,
            (_, Some(next)) => next.starts_type() || next.is_name(),
            (_, None) => previous.ends_operand() || previous.is_qualifier(),
        };
        word(text, lexeme.span).filter(|_| is_misread)
    })
}

/// For a statement that the parser could take only as far as its last token, after which comes `next`.
pub fn construct(file: &SourceFile, statement: &[Lexeme], next: Token) -> Option<Diagnostic> {
    use Token::*;
    let (first, found) = (statement.first()?, statement.last()?);
    let word = |lexeme: &Lexeme| &file.text[file.range(lexeme.span)];
    let tokens: Vec<_> = statement.iter().map(|lexeme| lexeme.token).collect();
    let back = |count: usize| &statement[statement.len().saturating_sub(count + 1)];
    let is_declaration = first.token.starts_type();
    let (what, at, help) = match tokens[..] {
        _ if word(first) == "asm" => ("such form of `asm`", first, ASSEMBLY),
        _ if let Some(error) = misread_word(file, statement) => return Some(error),
        _ if let Some(space) = statement.iter().find(|it| it.token == Qualifier("std".into())) => {
            ("C++ library (`std`)", space, "use the standard modules")
        }
        [.., last]
            if last.is_type_keyword() && matches!(next, Open | OpenDeclarator | OpenList) =>
        {
            ("functional casts", found, CAST)
        }
        [.., Open, ty, OpenDeclarator | Open, _]
        | [.., Open, ty, OpenDeclarator | Open, _, Close, _]
            if ty.is_type_keyword() =>
        {
            ("functional casts", found, CAST)
        }
        [.., Goto, Star] => ("computed `goto`", back(1), "use a `switch`"),
        [.., before, And] if !before.ends_operand() && !before.starts_type() && next.is_name() => {
            ("addresses of labels, or computed `goto`", found, "use a `switch`")
        }
        [.., LessEqual, Greater] => ("`<=>`", back(1), "compare with `<` and `==`"),
        [.., Close, Throw] if next == Open && is_declaration => {
            ("`throw()`", found, "a function with no `throws` cannot throw")
        }
        [Inline, Namespace] => ("`inline` namespaces", first, "write `using namespace` after it"),
        [.., Number, Character] => ("`'` between digits", found, "write `1_000_000`"),
        [.., Name(prefix), Text | Character]
            if matches!(prefix.as_str(), "u8" | "u" | "U" | "R" | "u8R" | "LR") =>
        {
            ("prefix on a literal but `L`", back(1), "plain text is UTF-8, and `L\"…\"` is UTF-16")
        }
        [.., OpenList | Comma, Name(_), Colon] if tokens.contains(&OpenList) => {
            ("`field: value` initialisers", back(1), "write `.field = value`")
        }
        [.., OpenAttribute | Comma, _, Scope | Root] if tokens.contains(&OpenAttribute) => {
            ("attribute namespaces", back(1), "write the attribute's own name, as in `[[packed]]`")
        }
        [.., CloseAttribute, If | While | For | Switch | Return | OpenBlock | Case | Goto] => {
            ("attributes on statements, but for `[[fallthrough]];`", back(2), REMOVE)
        }
        [.., CloseAttribute, Using | Namespace | StaticAssert | Template] => (
            "attributes on this kind of declaration",
            back(2),
            "mark a `typedef`, or what follows `template <…>`",
        ),
        [.., OpenSquare, Const | Volatile] | [.., OpenSquare, Star, CloseSquare] => {
            ("`const`, `volatile` or `*` in an array's brackets", found, "declare a pointer")
        }
        [.., last] if word(back(1)) == "new" && (last.is_name() || last.starts_type()) => {
            ("`new`", back(1), "`import heap;` gives `heap::alloc<T>(count)`")
        }
        [.., WidthColon, _] if matches!(word(back(2)), "protected") => {
            ("`protected`", back(2), "there is no inheritance, so write `private:`")
        }
        [.., Open, OpenList] => ("statement expressions", found, "use a lambda"),
        [.., last, Ellipsis]
            if last.ends_operand()
                && !tokens.contains(&Typename)
                && tokens.iter().any(|it| matches!(it, Case | OpenList)) =>
        {
            ("`...` ranges", found, "list each value")
        }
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
        [_, Name(_), Open, Number | Text | Character] if is_declaration => {
            ("constructors", back(1), "write `Type name = {…};`")
        }
        [.., last, And] if last.starts_type() => {
            ("rvalue references", found, "write `&`, or take a value")
        }
        _ => return None,
    };
    lacks(what, at.span, help)
}
