//! Finds a test's line comments and the extent of its `[[test]]` functions. It needs no parser, because
//! many tests do not parse.

use std::ops::RangeInclusive;

#[derive(PartialEq, Eq, Debug)]
pub struct Comment<'a> {
    pub line: u32,
    /// What follows the marker.
    pub text: &'a str,
    pub after_code: bool,
}

#[derive(Default)]
pub struct Outline<'a> {
    pub comments: Vec<Comment<'a>>,
    /// The lines of each `[[test]]` function, from the attribute to the closing brace.
    pub functions: Vec<RangeInclusive<u32>>,
    /// Whether the code has the word `main` in it.
    pub mentions_main: bool,
}

/// `marker` opens a line comment.
pub fn outline<'a>(text: &'a str, marker: &str) -> Outline<'a> {
    let mut outline = Outline::default();
    // 4c has neither block comments nor character literals, and `'nl` is a constant.
    let is_like_c = marker == "//";
    let (mut in_block_comment, mut depth) = (false, 0_i64);
    // The first line of the function that we are in, and the depth of braces around it.
    let mut function: Option<(u32, i64)> = None;
    for (line, mut rest) in (1..).zip(text.lines()) {
        let mut after_code = false;
        while let Some(first) = rest.chars().next() {
            if in_block_comment {
                let Some((_, after)) = rest.split_once("*/") else { break };
                (rest, in_block_comment) = (after, false);
                continue;
            } else if let Some(text) = rest.strip_prefix(marker) {
                outline.comments.push(Comment { line, text, after_code });
                break;
            } else if let Some(after) = rest.strip_prefix("/*").filter(|_| is_like_c) {
                (rest, in_block_comment) = (after, true);
                continue;
            }
            let (token, after) = rest.split_at(if first == '\'' && !is_like_c {
                1
            } else {
                token_length(rest, first)
            });
            match token {
                "main" => outline.mentions_main = true,
                "[" if opens_test_attribute(rest) => function = function.or(Some((line, depth))),
                "{" => depth += 1,
                "}" => {
                    depth -= 1;
                    let closed = function.take_if(|&mut (_, around)| around == depth);
                    outline.functions.extend(closed.map(|(first_line, _)| first_line..=line));
                }
                _ => {}
            }
            after_code |= !first.is_whitespace();
            rest = after;
        }
    }
    outline.functions.extend(function.map(|(first_line, _)| first_line..=u32::MAX));
    outline
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// A word, a literal, or one character. A quote that is never closed stands alone.
fn token_length(text: &str, first: char) -> usize {
    if is_word_character(first) {
        return text.find(|character| !is_word_character(character)).unwrap_or(text.len());
    }
    if first == '"' || first == '\'' {
        let mut characters = text.char_indices().skip(1);
        while let Some((position, character)) = characters.next() {
            if character == first {
                return position + 1;
            } else if character == '\\' {
                characters.next();
            }
        }
    }
    first.len_utf8()
}

fn opens_test_attribute(text: &str) -> bool {
    let inside = text.strip_prefix("[[").and_then(|rest| rest.split(['[', ']']).next());
    inside
        .is_some_and(|attributes| attributes.split(',').any(|attribute| attribute.trim() == "test"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markers_in_literals_and_block_comments_open_no_comment() {
        let text = "f(\"// a \\\" //\", '\"'); // one\n/* // b\n// c */ // two\n\"open // three";
        let comment = |line, text, after_code| Comment { line, text, after_code };
        assert_eq!(
            outline(text, "//").comments,
            [comment(1, " one", true), comment(3, " two", false), comment(4, " three", true)]
        );
    }

    #[test]
    fn a_test_function_runs_to_its_own_closing_brace() {
        let text = "namespace n {\n[[test]]\nvoid a() { if (x) { '}'; }\n}\n}\n[[inline, test]] void b() {}\n";
        assert_eq!(outline(text, "//").functions, [2..=4, 6..=6]);
    }
}
