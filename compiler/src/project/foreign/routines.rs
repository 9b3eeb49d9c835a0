//! Keeps a C file's own `memset`, `memcpy` or `memmove` from calling itself.
//!
//! A C compiler turns a large assignment into a call of one of them, even inside it. Each call that
//! would close such a cycle goes to the runtime's routine instead.

use crate::codegen::MemoryRoutine;
use object::{Object, ObjectSymbol};
use rustc_hash::FxHashSet;

fn routine(name: &str) -> Option<MemoryRoutine> {
    match name {
        "memset" => Some(MemoryRoutine::Fill),
        "memcpy" | "memmove" => Some(MemoryRoutine::Copy),
        _ => None,
    }
}

pub(super) fn are_defined(object: &object::File) -> bool {
    object.symbols().any(|it| it.is_definition() && it.name().ok().and_then(routine).is_some())
}

/// The function that a line of compiled assembly calls or jumps to.
fn callee(line: &str) -> Option<&str> {
    let mut words = line.split_whitespace();
    words.next().filter(|word| ["call", "callq", "jmp", "bl", "b"].contains(word))?;
    words.next()?.split('@').next()
}

pub(super) fn break_cycles(text: &[u8]) -> Vec<u8> {
    let mut function = "";
    let mut lines = Vec::new();
    for bytes in text.split_inclusive(|&byte| byte == b'\n') {
        let line = str::from_utf8(bytes).unwrap_or_default();
        let label = line.split_once(':').map(|(label, _)| label);
        let is_function = |it: &&str| it.starts_with(|c: char| c.is_alphabetic() || c == '_');
        function = label.filter(is_function).unwrap_or(function);
        lines.push((bytes, function, callee(line)));
    }
    let reaches = |from, goal| {
        let (mut waiting, mut seen) = (vec![from], FxHashSet::default());
        while let Some(next) = waiting.pop() {
            if seen.insert(next) {
                waiting.extend(lines.iter().filter(|it| it.1 == next).filter_map(|it| it.2));
            }
        }
        seen.contains(goal)
    };
    let mut mended = Vec::with_capacity(text.len());
    for &(bytes, caller, callee) in &lines {
        match callee.and_then(|callee| Some((callee, routine(callee)?))) {
            Some((callee, routine)) if reaches(callee, caller) => {
                let line = String::from_utf8_lossy(bytes);
                mended.extend(line.replacen(callee, &routine.runtime_symbol(), 1).bytes());
            }
            _ => mended.extend(bytes),
        }
    }
    mended
}
