//! What the code of Mer, TPL and 4c and the runtime must agree on. The compiler includes this file too.

/// The words before a counted block's items: its count of owners, its layout and its length.
pub const HEADER_WORDS: usize = 3;

/// The first word of a 4c value whose type is known only at run time. The second holds a number,
/// or for a type or a record the address of its NUL-terminated name. The third is a counted block.
pub mod kind {
    pub const NIL: u64 = 0;
    pub const BOOL: u64 = 1;
    pub const INT: u64 = 2;
    pub const FLOAT: u64 = 3;
    pub const STRING: u64 = 4;
    pub const LIST: u64 = 5;
    pub const FUNCTION: u64 = 6;
    pub const TYPE: u64 = 7;
    pub const RECORD: u64 = 8;
}

/// How TPL passes an argument to `printf`. Each is one word.
pub mod argument {
    pub const INTEGER: u8 = b'i';
    pub const FLOAT: u8 = b'f';
    pub const TEXT: u8 = b's';
    pub const POINTER: u8 = b'p';
}

/// Takes the first piece off a format: plain text, then perhaps a placeholder's settings and its
/// letter, which is 0 if the format ends too soon.
pub fn next_piece<'a>(format: &mut &'a [u8]) -> (&'a [u8], Option<(&'a [u8], u8)>) {
    let (plain, rest) =
        format.split_at(format.iter().position(|&byte| byte == b'%').unwrap_or(format.len()));
    let Some((_, rest)) = rest.split_first() else {
        *format = &[];
        return (plain, None);
    };
    let (settings, rest) =
        rest.split_at(rest.iter().take_while(|byte| b"+-.0123456789".contains(byte)).count());
    *format = rest.get(1..).unwrap_or_default();
    (plain, Some((settings, rest.first().copied().unwrap_or(0))))
}

/// The arguments that a placeholder's letter takes, if it is one.
pub fn accepted_arguments(letter: u8) -> Option<&'static [u8]> {
    match letter {
        b'd' | b'x' => Some(&[argument::INTEGER, argument::POINTER, argument::TEXT]),
        b'c' => Some(&[argument::INTEGER]),
        b'f' => Some(&[argument::FLOAT]),
        b's' => Some(&[argument::TEXT]),
        _ => None,
    }
}
