//! What an operand's constraint allows, by the letters of GCC's manual ("Constraints for asm Operands").

use crate::target::Arch;

#[derive(Clone, Copy, Default, Debug, PartialEq, Eq)]
pub struct Allowed {
    pub register: bool,
    pub memory: bool,
    pub immediate: bool,
}

/// A machine's own letters.
struct Letters {
    registers: &'static str,
    memory: &'static str,
    immediates: &'static str,
    /// Constraints of more than one letter, each with a letter that allows the same.
    long: &'static [(&'static str, char)],
}

fn letters(arch: Arch) -> Letters {
    match arch {
        Arch::X86_64 => Letters {
            registers: "abcdSDAqQRlxvyftuk",
            memory: "",
            immediates: "IJKLMNOeZ",
            long: &[("Yz", 'r'), ("Yk", 'r')],
        },
        Arch::Aarch64 => Letters {
            registers: "wxyk",
            memory: "Q",
            immediates: "IJKLMNSYZz",
            long: &[("Ump", 'm'), ("Ush", 'i')],
        },
    }
}

/// An error is a sentence that says what is wrong with `constraint`.
pub fn parse(constraint: &str, is_output: bool, arch: Arch) -> Result<Allowed, String> {
    let mut rest = match (constraint.strip_prefix(['=', '+']), is_output) {
        (Some(rest), true) => rest,
        (None, false) => constraint,
        (None, true) => {
            return Err("an output's starts with `=`, or with `+` if it is read too".into());
        }
        (Some(_), false) => return Err("only an output's starts with `=` or `+`".into()),
    };
    let (own, mut allowed) = (letters(arch), Allowed::default());
    while let Some(first) = rest.chars().next() {
        let long = own.long.iter().find(|(name, _)| rest.starts_with(name));
        let (length, letter) = match (long, first) {
            (Some(&(name, like)), _) => (name.len(), like),
            // A condition flag.
            (_, '@') if is_output && rest.starts_with("@cc") => (rest.len(), 'r'),
            // Tied to an output, by its number or its name.
            (_, '0'..='9') if !is_output => (1, 'r'),
            (_, '[') if !is_output => (rest.find(']').ok_or("it lacks a `]`")? + 1, 'r'),
            _ => (first.len_utf8(), first),
        };
        match letter {
            '&' if !is_output => {
                return Err("only an output can be clobbered early, with `&`".into());
            }
            '&' | '%' | ',' | '?' | '!' | '*' | ' ' => {}
            'g' | 'X' => allowed = Allowed { register: true, memory: true, immediate: true },
            _ if "rp".contains(letter) || own.registers.contains(letter) => allowed.register = true,
            _ if "moV<>".contains(letter) || own.memory.contains(letter) => allowed.memory = true,
            _ if "ins".contains(letter) || own.immediates.contains(letter) => {
                allowed.immediate = true
            }
            _ => return Err(format!("`{letter}` means nothing here on {}", arch.name())),
        }
        rest = &rest[length..];
    }
    if allowed.register || allowed.memory || (allowed.immediate && !is_output) {
        Ok(allowed)
    } else {
        Err("it allows neither a register nor memory".into())
    }
}
