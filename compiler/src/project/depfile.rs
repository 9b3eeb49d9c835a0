//! Dependency files, in the subset of make's syntax that ninja reads too.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

/// The rule that `output` depends on `inputs`. Each input gets an empty rule too, so that make
/// goes on when one is deleted.
pub(super) fn rule(output: &Path, inputs: &[PathBuf]) -> Vec<u8> {
    let mut text = escape(output);
    text.push(b':');
    for input in inputs {
        text.push(b' ');
        text.extend(escape(input));
    }
    text.push(b'\n');
    for input in inputs {
        text.extend(escape(input));
        text.extend(b":\n");
    }
    text
}

fn escape(path: &Path) -> Vec<u8> {
    let mut text = Vec::new();
    for &byte in path.as_os_str().as_encoded_bytes() {
        match byte {
            b' ' | b'#' | b':' => text.push(b'\\'),
            b'$' => text.push(b'$'),
            _ => {}
        }
        text.push(byte);
    }
    text
}

/// The prerequisites in the single rule that a C compiler wrote.
pub(super) fn prerequisites(rule: &[u8]) -> Vec<PathBuf> {
    let mut words = vec![Vec::new()];
    let mut bytes = rule.iter().copied().skip_while(|&byte| byte != b':').skip(1).peekable();
    while let Some(byte) = bytes.next() {
        let literal = match byte {
            b'\\' if bytes.peek() == Some(&b'\n') => continue,
            b'\\' => bytes.next_if(|next| b" #:".contains(next)).unwrap_or(byte),
            b'$' => bytes.next_if_eq(&b'$').unwrap_or(byte),
            b' ' | b'\n' => {
                words.push(Vec::new());
                continue;
            }
            _ => byte,
        };
        words.last_mut().into_iter().for_each(|word| word.push(literal));
    }
    words
        .into_iter()
        .filter(|word| !word.is_empty())
        .map(|word| OsString::from_vec(word).into())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::{prerequisites, rule};
    use std::path::Path;

    #[test]
    fn awkward_names_are_read_and_written_as_make_spells_them() {
        let inputs = prerequisites(b"object: my\\ file.c \\\n  $$1\\#.h\n");
        assert_eq!(inputs, [Path::new("my file.c"), Path::new("$1#.h")]);
        assert_eq!(
            rule(Path::new("a.o"), &inputs),
            b"a.o: my\\ file.c $$1\\#.h\nmy\\ file.c:\n$$1\\#.h:\n"
        );
    }
}
