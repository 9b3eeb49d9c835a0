//! Where a struct's or union's fields go, as the platforms' C ABIs say.

use super::{Type, Types};
use crate::diagnostics::Span;
use crate::target::Arch;
use ustr::Ustr;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct BitField {
    /// In bits, from the start of the record.
    pub start: u64,
    pub width: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub name: Option<Ustr>,
    pub ty: Type,
    /// 0 for a bit-field.
    pub offset: u64,
    pub bits: Option<BitField>,
    pub write_only: bool,
    pub span: Span,
}

impl Field {
    /// An unnamed bit-field, which holds no value.
    pub fn is_padding(&self) -> bool {
        self.name.is_none() && self.bits.is_some()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub fields: Vec<Field>,
    pub size: u64,
    pub align: u64,
    pub member_align: u64,
    pub owns: bool,
    /// Whether some field, at any depth, is `const`, `volatile` or `[[write_only]]`.
    pub has_const: bool,
    pub has_volatile: bool,
    pub has_write_only: bool,
    /// Whether it is or holds a `mutable` lambda, which a call changes even where it is `const`.
    pub changes_itself: bool,
}

pub struct LayoutBuilder {
    layout: Layout,
    is_union: bool,
    arch: Arch,
    /// The bits in use.
    end: u64,
}

impl LayoutBuilder {
    pub fn new(is_union: bool, arch: Arch) -> LayoutBuilder {
        let layout = Layout { align: 1, member_align: 1, ..Layout::default() };
        LayoutBuilder { layout, is_union, arch, end: 0 }
    }

    pub fn fields(&self) -> &[Field] {
        &self.layout.fields
    }

    /// Places `field`, of which a bit-field's width is already set, and gives its offset.
    pub fn add(&mut self, types: &Types, mut field: Field, packed: bool, least_align: u64) -> u64 {
        let natural = types.align(field.ty);
        let mut align = if packed { 1 } else { natural }.max(least_align);
        let from = if self.is_union { 0 } else { self.end };
        let end = match &mut field.bits {
            None => {
                field.offset = from.div_ceil(8).next_multiple_of(align);
                (field.offset + types.size(field.ty)) * 8
            }
            Some(bits) => {
                let unit = natural * 8;
                let from =
                    if least_align > 1 { from.next_multiple_of(least_align * 8) } else { from };
                let straddles = !packed && from % unit + bits.width as u64 > unit;
                bits.start =
                    if bits.width == 0 || straddles { from.next_multiple_of(unit) } else { from };
                align = match self.arch {
                    Arch::X86_64 if field.name.is_none() => 1,
                    Arch::Aarch64 if bits.width == 0 => natural,
                    _ => align,
                };
                bits.start + bits.width as u64
            }
        };
        self.end = self.end.max(end);
        let (layout, inner) = (&mut self.layout, types.layout_within(field.ty));
        layout.member_align = layout.member_align.max(align);
        layout.owns |= types.owns(field.ty);
        layout.has_const |= field.ty.is_const() || inner.is_some_and(|inner| inner.has_const);
        layout.has_volatile |=
            field.ty.is_volatile() || inner.is_some_and(|inner| inner.has_volatile);
        layout.has_write_only |=
            field.write_only || inner.is_some_and(|inner| inner.has_write_only);
        layout.changes_itself |= inner.is_some_and(|inner| inner.changes_itself);
        layout.fields.push(field);
        field.offset
    }

    pub fn finish(self, least_align: u64) -> Layout {
        let align = self.layout.member_align.max(least_align);
        Layout { size: self.end.div_ceil(8).next_multiple_of(align), align, ..self.layout }
    }
}
