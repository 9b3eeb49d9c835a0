//! How assembly names files: `.include` and `.incbin`.

use crate::project::includes::{Mention, Role, Syntax, path_of};
use rustc_hash::FxHashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(super) static ASSEMBLY: Syntax =
    Syntax { mentions, quote: |path| Some(quote(path)), heading: line_marker };

const DIRECTIVES: [(&[u8], Role); 2] = [(b".include", Role::Include), (b".incbin", Role::Data)];

/// The offset just past each directive's name.
fn directives(text: &[u8]) -> impl Iterator<Item = (usize, Role)> {
    let dots = text.iter().enumerate().filter(|(_, byte)| **byte == b'.');
    dots.filter_map(|(at, _)| {
        DIRECTIVES.into_iter().find_map(|(name, role)| {
            let end = at + name.len();
            text.get(at..end)?.eq_ignore_ascii_case(name).then_some((end, role))
        })
    })
}

/// Whether `text`, which may be C, is worth turning into assembly to see what it names.
pub(super) fn may_name_files(text: &[u8]) -> bool {
    directives(text).next().is_some()
}

/// The string that starts at `start`: its span, and its bytes without `\` before `"` and `\`.
fn string(text: &[u8], start: usize) -> Option<(Range<usize>, Vec<u8>)> {
    let (mut bytes, mut at) = (Vec::new(), start + 1);
    text.get(start).filter(|byte| **byte == b'"')?;
    loop {
        match text[at..] {
            [b'"', ..] => return Some((start..at + 1, bytes)),
            [] | [b'\n', ..] => return None,
            [b'\\', escaped @ (b'"' | b'\\'), ..] => {
                bytes.push(escaped);
                at += 2;
            }
            // The preprocessor writes a path's unusual bytes in octal.
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
                bytes.push((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'));
                at += 4;
            }
            [byte, ..] => {
                bytes.push(byte);
                at += 1;
            }
        }
    }
}

/// The file in a preprocessor's line marker, such as `# 12 "font.h" 1`.
fn marked_file(line: &[u8]) -> Option<PathBuf> {
    let rest = line.strip_prefix(b"# ")?;
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    Some(path_of(&string(rest, digits + 1).filter(|_| digits > 0)?.1))
}

/// Where the operand starts of the directive that ends at `end`.
fn operand(text: &[u8], end: usize) -> usize {
    end + text[end..].iter().take_while(|byte| b" \t".contains(byte)).count()
}

pub(super) fn mentions(text: &[u8]) -> Vec<Mention> {
    let (mut mentions, mut author, mut line_start) = (Vec::new(), None, 0);
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        author = marked_file(line).or(author);
        let mut done = 0;
        for (end, role) in directives(line) {
            if let Some((span, name)) = string(line, operand(line, end)).filter(|_| end >= done) {
                done = span.end;
                let span = line_start + span.start..line_start + span.end;
                mentions.push(Mention { span, name: path_of(&name), author: author.clone(), role });
            }
        }
        line_start += line.len();
    }
    mentions
}

/// Whether a directive's file is a macro's parameter, as in `.incbin "\file"`.
pub(super) fn has_computed_name(text: &[u8]) -> bool {
    directives(text).any(|(end, _)| match string(text, operand(text, end)) {
        Some((_, name)) => name.contains(&b'\\'),
        None => text.get(operand(text, end)) == Some(&b'\\'),
    })
}

/// Each word and string of `text`, any of which a macro may pass to a directive.
pub(super) fn guesses(text: &[u8]) -> Vec<Mention> {
    let words = text.split(|byte| byte.is_ascii_whitespace() || b",;\"=".contains(byte));
    let strings = text.split(|byte| b"\"\n".contains(byte));
    let mut seen = FxHashSet::default();
    let guess = |word| Mention { span: 0..0, name: path_of(word), author: None, role: Role::Guess };
    words.chain(strings).filter(|word| seen.insert(*word)).map(guess).collect()
}

fn quote(path: &Path) -> Vec<u8> {
    let mut quoted = vec![b'"'];
    for &byte in path.as_os_str().as_encoded_bytes() {
        match byte {
            b'"' | b'\\' => quoted.extend([b'\\', byte]),
            b'\n' => quoted.extend(b"\\n"),
            _ => quoted.push(byte),
        }
    }
    quoted.push(b'"');
    quoted
}

fn line_marker(path: &Path) -> Vec<u8> {
    [b"# 1 ", &quote(path)[..], b"\n"].concat()
}
