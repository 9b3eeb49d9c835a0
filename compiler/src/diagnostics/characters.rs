//! Characters that look like others, or like nothing, as word processors and web pages leave them.

/// What is wrong with `character` where it is not quoted, and what to do, if it is one of those.
pub fn explain_lookalike(character: char) -> Option<(String, &'static str)> {
    let named = |what: &str| format!("{what} U+{:04X} in the source", character as u32);
    Some(match character {
        '“' | '”' | '„' => {
            (format!("`{character}` is a curly quote"), "use the straight quote `\"`")
        }
        '‘' | '’' => (format!("`{character}` is a curly quote"), "use the straight quote `'`"),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => {
            (format!("`{character}` is a dash, not a minus sign"), "use `-`")
        }
        '\u{a0}' | '\u{202f}' => (named("non-breaking space"), "use a plain space"),
        '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}' => {
            (named("invisible zero-width character"), "delete it")
        }
        char::REPLACEMENT_CHARACTER => {
            ("invalid UTF-8 in the source".into(), "save the file as UTF-8")
        }
        _ if is_direction_mark(character) => {
            (named("bidirectional control character"), "delete it")
        }
        _ if character.is_ascii_whitespace() => return None,
        _ if character.is_whitespace() => (named("unusual space"), "use a plain space"),
        _ if character.is_control() => (named("control character"), "delete it"),
        _ => return None,
    })
}

/// These can make a file read differently from what it means, even from within a comment.
pub fn is_direction_mark(character: char) -> bool {
    matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
