//! Stack probes for the AArch64 code of clang, which has none of its own before version 18.
//!
//! A frame of more than a page could step over the guard below the stack. So before each
//! instruction that may lower `sp` so far, a loop reads each page on the way down.

use object::{Object, ObjectSection, SectionKind};

const FRAME_POINTER: u32 = 29;

/// Whether `object` has an instruction that `add` would put probes before.
pub(super) fn are_needed(object: &object::File) -> bool {
    // Encodings are from the Arm ARM, C6.2. In these instructions register 31 is `sp`.
    let is_large_step = |word: u32| {
        let is_sub_of_pages = word & 0xffc0_03ff == 0xd140_03ff;
        let is_and = word & 0xff80_001f == 0x9200_001f;
        let is_move = word & 0xffff_fc1f == 0x9100_001f && (word >> 5) & 31 != FRAME_POINTER;
        is_sub_of_pages || is_and || is_move
    };
    let code = object.sections().filter(|section| section.kind() == SectionKind::Text);
    code.flat_map(|section| section.data().unwrap_or_default().as_chunks().0)
        .any(|&bytes| is_large_step(u32::from_le_bytes(bytes)))
}

/// Adds probes to compiled assembly. Inline assembly, which may be switching stacks, stays as it
/// is.
pub(super) fn add(text: &[u8]) -> Vec<u8> {
    let (mut probed, mut is_inline) = (Vec::with_capacity(text.len()), false);
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        match str::from_utf8(line).unwrap_or_default().trim() {
            "//APP" | "// Start of file scope inline assembly" => is_inline = true,
            "//NO_APP" | "// End of file scope inline assembly" => is_inline = false,
            _ if is_inline => {}
            instruction => probed.extend(probes_before(instruction).unwrap_or_default().bytes()),
        }
        probed.extend(line);
    }
    probed
}

/// The loop keeps every register and the flags, since any of them may be live.
fn probes_before(instruction: &str) -> Option<String> {
    let instruction = instruction.split("//").next()?;
    let words: Vec<_> = instruction.split([' ', '\t', ',']).filter(|it| !it.is_empty()).collect();
    let (base, pages) = match words[..] {
        ["sub", "sp", "sp", pages, "lsl", "#12"] => ("sp", pages),
        ["mov", "sp", base] | ["and", "sp", base, _] if base != "x29" => (base, "#0"),
        _ => return None,
    };
    let (probe, rest) = if matches!(base, "x16" | "x17") { ("x14", "x15") } else { ("x16", "x17") };
    let base = if base == "sp" { probe } else { base };
    // `rest` is how far `probe` still lies above the new `sp`.
    Some(format!(
        "\tstp {probe}, {rest}, [sp, #-16]!\n\
         \tadd {probe}, sp, #16\n\
         \tsub {rest}, {probe}, {base}\n\
         \tadd {rest}, {rest}, {pages}, lsl #12\n\
         \tsub {rest}, {rest}, #1, lsl #12\n\
         \ttbnz {rest}, #63, .+16\n\
         \tsub {probe}, {probe}, #1, lsl #12\n\
         \tldr xzr, [{probe}]\n\
         \tb .-16\n\
         \tldp {probe}, {rest}, [sp], #16\n"
    ))
}
