//! 4c's values whose type is known only at run time, and so its lists.

use super::Sink;
use crate::abi::FormatSpec;
use crate::companion_abi::kind;
use crate::counted::Block;
use crate::format::{self, Output};
use crate::linked::arch::frame_pointer;
use crate::linked::fault::{Fault, Report};
use crate::linked::heap::with_heap;
use core::ffi::CStr;

/// Only compiled code makes one, as `companion_abi::kind` describes.
#[repr(C)]
struct Value {
    kind: u64,
    bits: u64,
    block: Block,
}

impl Value {
    /// A record variable that holds no record is `'nil`.
    fn kind(&self) -> u64 {
        if self.kind == kind::RECORD && self.block == Block::NULL { kind::NIL } else { self.kind }
    }

    /// Of a string.
    fn text(&self) -> &[u8] {
        // SAFETY: a string's block holds bytes.
        unsafe { self.block.as_slice() }
    }

    /// Of a list.
    fn items(&self) -> &[Value] {
        // SAFETY: a list's block holds values.
        unsafe { self.block.as_slice() }
    }

    /// Of a type or a record.
    fn name(&self) -> &[u8] {
        // SAFETY: their `bits` are the address of constant text, or zero for a type never set.
        if self.bits == 0 {
            b"#:nil"
        } else {
            unsafe { CStr::from_ptr(self.bits as *const _) }.to_bytes()
        }
    }

    fn type_name(&self) -> &[u8] {
        match self.kind() {
            kind::NIL => b"#:nil",
            kind::BOOL => b"#:bool",
            kind::INT => b"#:int",
            kind::FLOAT => b"#:float",
            kind::STRING => b"#:str",
            kind::LIST => b"#:list",
            kind::FUNCTION => b"#:func",
            kind::TYPE => b"#:type",
            _ => self.name(),
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_dynamic_put(value: &Value) {
    let (out, spec) = (&mut Sink::Console, &FormatSpec::default());
    match value.kind() {
        kind::NIL => out.write(b"nil"),
        kind::BOOL => out.write(if value.bits == 0 { b"false" } else { b"true" }),
        kind::INT => {
            format::integer(out, (value.bits as i64) < 0, (value.bits as i64).unsigned_abs(), spec)
        }
        kind::FLOAT => format::float64(out, value.bits, spec),
        kind::STRING => out.write(value.text()),
        kind::TYPE => out.write(value.name()),
        kind::LIST => {
            out.write(b"[");
            for (index, item) in value.items().iter().enumerate() {
                out.write(if index == 0 { b"" } else { b" " });
                __merc_dynamic_put(item);
            }
            out.write(b"]");
        }
        _ => out.write(value.type_name()),
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_dynamic_equal(left: &Value, right: &Value) -> bool {
    left.kind() == right.kind()
        && match left.kind() {
            kind::NIL => true,
            kind::FLOAT => f64::from_bits(left.bits) == f64::from_bits(right.bits),
            kind::STRING => left.text() == right.text(),
            kind::TYPE => left.name() == right.name(),
            kind::LIST => {
                left.items().len() == right.items().len()
                    && left
                        .items()
                        .iter()
                        .zip(right.items())
                        .all(|(left, right)| __merc_dynamic_equal(left, right))
            }
            _ => left.bits == right.bits && left.block == right.block,
        }
}

/// `kinds` has a bit for each kind that will do. `wanted` is their name, and with `is_record` also
/// the identity of the one record type that will.
#[unsafe(no_mangle)]
unsafe extern "C" fn __merc_dynamic_expect(value: &Value, kinds: u64, wanted: u64, is_record: u64) {
    let is_other_record = is_record != 0 && value.kind() == kind::RECORD && value.bits != wanted;
    if kinds >> value.kind() & 1 == 0 || is_other_record {
        let mut report = Report::begin(Fault::Panic);
        // SAFETY: the compiler passes the address of NUL-terminated text.
        report.text("expected ").write(unsafe { CStr::from_ptr(wanted as *const _) }.to_bytes());
        report.text(", found ").write(value.type_name());
        report.finish(frame_pointer());
    }
}

/// Empties a record, for all who share it. Its first byte says whether it is live.
#[unsafe(no_mangle)]
extern "C" fn __merc_dynamic_delete(value: &Value) {
    if value.kind() == kind::RECORD {
        // SAFETY: a record is a block in the heap with at least that byte, and the caller has a share.
        unsafe {
            if value.block.items().read() == 0 {
                Report::begin(Fault::Panic)
                    .text("this record is deleted again after `del-`")
                    .finish(frame_pointer());
            }
            with_heap(|heap| value.block.clear(heap));
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn __merc_dynamic_arity(wanted: u64, given: u64) {
    if wanted != given {
        Report::begin(Fault::Panic)
            .text("wrong number of arguments: the function takes ")
            .unsigned(wanted)
            .text(", and was given ")
            .unsigned(given)
            .finish(frame_pointer());
    }
}
