//! Finds a test's line comments and the extent of its `[[test]]` functions. It needs no parser, because
//! many tests do not parse.

use std::ops::{Range, RangeInclusive};

#[derive(Clone, PartialEq, Eq, Debug)]
pub struct Comment<'a> {
    pub line: u32,
    pub offset: usize,
    /// What follows the marker.
    pub text: &'a str,
    /// The code before it on its line, from the first token to the last.
    pub code: Option<Range<usize>>,
    /// The offset of the first token after it.
    pub next_token: Option<usize>,
    /// It is in a branch of `if constexpr` that this target does not take.
    pub is_discarded: bool,
}

/// A `[[test]]` function, from the attribute to the closing brace.
#[derive(Clone)]
pub struct Function {
    pub lines: RangeInclusive<u32>,
    pub offsets: Range<usize>,
}

#[derive(Clone, Default)]
pub struct Outline<'a> {
    pub comments: Vec<Comment<'a>>,
    pub functions: Vec<Function>,
    /// Whether the code has the word `main` in it.
    pub mentions_main: bool,
    /// Whether it has the word `test`, without which it has no `[[test]]` function.
    pub mentions_test: bool,
    pub has_if_constexpr: bool,
}

impl Outline<'_> {
    /// The index of the function that holds `line`, or starts on the next.
    pub fn function_at_or_below(&self, line: u32) -> Option<usize> {
        self.functions
            .iter()
            .position(|it| it.lines.contains(&line) || *it.lines.start() == line + 1)
    }

    pub fn function_at(&self, line: u32) -> Option<usize> {
        self.functions.iter().position(|it| it.lines.contains(&line))
    }
}

/// `marker` opens a line comment.
pub fn outline<'a>(text: &'a str, marker: &str) -> Outline<'a> {
    let mut outline = Outline::default();
    // 4c has neither block comments nor character literals, and `'nl` is a constant.
    let is_like_c = marker == "//";
    let (mut in_block_comment, mut depth, mut previous, mut line_end) = (false, 0_i64, "", 0);
    // The line and offset where the function that we are in starts, and the depth of braces around it.
    let mut function: Option<(u32, usize, i64)> = None;
    for (line, whole_line) in (1..).zip(text.split_inclusive('\n')) {
        let mut rest = whole_line.trim_end_matches('\n');
        let text_end = line_end + rest.len();
        line_end += whole_line.len();
        let mut code: Option<Range<usize>> = None;
        while let Some(first) = rest.chars().next() {
            let offset = text_end - rest.len();
            if in_block_comment {
                let Some((_, after)) = rest.split_once("*/") else { break };
                (rest, in_block_comment) = (after, false);
                continue;
            } else if let Some(text) = rest.strip_prefix(marker) {
                let comment =
                    Comment { line, offset, text, code, next_token: None, is_discarded: false };
                outline.comments.push(comment);
                break;
            } else if let Some(after) = rest.strip_prefix("/*").filter(|_| is_like_c) {
                (rest, in_block_comment) = (after, true);
                continue;
            }
            let length = if first == '\'' && !is_like_c { 1 } else { token_length(rest, first) };
            let token;
            (token, rest) = rest.split_at(length);
            match token {
                _ if first.is_whitespace() => continue,
                "main" => outline.mentions_main = true,
                "test" => outline.mentions_test = true,
                "constexpr" if previous == "if" => outline.has_if_constexpr = true,
                "[" if opens_test_attribute(&text[offset..]) => {
                    function = function.or(Some((line, offset, depth)))
                }
                "{" => depth += 1,
                "}" => {
                    depth -= 1;
                    let closed = function.take_if(|&mut (.., around)| around == depth);
                    outline.functions.extend(closed.map(|(first_line, start, _)| Function {
                        lines: first_line..=line,
                        offsets: start..offset + length,
                    }));
                }
                _ => {}
            }
            let waiting =
                outline.comments.iter_mut().rev().take_while(|it| it.next_token.is_none());
            waiting.for_each(|comment| comment.next_token = Some(offset));
            code.get_or_insert(offset..offset).end = offset + length;
            previous = token;
        }
    }
    outline.functions.extend(function.map(|(first_line, start, _)| Function {
        lines: first_line..=u32::MAX,
        offsets: start..text.len(),
    }));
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
    use super::outline;

    #[test]
    fn markers_in_literals_and_block_comments_open_no_comment() {
        let text = "f(\"// a \\\" //\", '\"'); // one\n/* // b\n// c */ // two\n\"open // three";
        let comments = outline(text, "//").comments;
        let found: Vec<_> =
            comments.iter().map(|it| (it.line, it.text, it.code.is_some())).collect();
        assert_eq!(found, [(1, " one", true), (3, " two", false), (4, " three", true)]);
    }

    #[test]
    fn a_test_function_runs_to_its_own_closing_brace() {
        let text = "namespace n {\n[[test]]\nvoid a() { if (x) { '}'; }\n}\n}\n[[inline,\ntest]] void b() {}\n";
        let lines: Vec<_> = outline(text, "//").functions.into_iter().map(|it| it.lines).collect();
        assert_eq!(lines, [2..=4, 6..=7]);
    }
}
