//! MerC's types as a debugger sees them.

use crate::frontend::merc::types::SECOND_HALF;
use crate::frontend::merc::types::{Alternative, Field};
use crate::frontend::merc::types::{Kind, Type, Types};
use crate::ir::debug;
use crate::ir::debug::{Encoding, Member, TypeId};

/// Each type has this many entries: plain, `const`, `volatile`, both, and a pointer that it needs.
const FORMS: usize = 5;
const POINTER_FORM: u32 = 4;
/// An integer needs no pointer.
const BIG_ENDIAN_FORM: usize = POINTER_FORM as usize;

pub struct DebugTypes<'p>(&'p Types);

impl<'p> DebugTypes<'p> {
    pub fn new(types: &'p Types) -> Self {
        DebugTypes(types)
    }

    pub fn id(&self, ty: Type) -> TypeId {
        // `char` and `wchar` come first, as they share their index with an integer type.
        let row = if ty.is_textual() && !self.0.is_signed(ty) {
            self.0.size(ty) as usize - 1
        } else {
            ty.index() + 2
        };
        let form = if let Kind::Array(..) = self.0.kind(ty) {
            0
        } else if ty.is_big_endian() {
            BIG_ENDIAN_FORM
        } else {
            ty.is_const() as usize + 2 * ty.is_volatile() as usize
        };
        TypeId::new(row * FORMS + form)
    }

    pub fn result(&self, ty: Type) -> Option<TypeId> {
        (!self.0.is_void(ty)).then(|| self.id(ty))
    }

    pub fn table(&self) -> Vec<debug::Type> {
        let rows = [Type::CHAR, Type::WCHAR].into_iter().chain(self.0.all());
        rows.flat_map(|ty| {
            let id = self.id(ty);
            let last = if self.0.is_integer(ty) {
                self.big_endian(ty)
            } else {
                debug::Type::Pointer(self.id(self.0.element(ty).unwrap_or(Type::VOID)))
            };
            [
                self.describe(ty),
                debug::Type::Const(id),
                debug::Type::Volatile(id),
                debug::Type::Const(TypeId(id.0 + 2)),
                last,
            ]
        })
        .collect()
    }

    fn member(&self, field: &Field) -> Member {
        Member {
            name: field.name,
            ty: self.id(field.ty),
            bit_offset: field.bits.map_or(field.offset * 8, |bits| bits.start),
            bit_width: field.bits.map(|bits| bits.width),
        }
    }

    /// An enum too is a plain number, as gdb heeds the byte order of nothing else.
    fn big_endian(&self, ty: Type) -> debug::Type {
        let encoding = Encoding::BigEndian { signed: self.0.is_signed_field(ty) };
        debug::Type::Base {
            name: self.0.spell(ty).as_str().into(),
            size: self.0.size(ty),
            encoding,
        }
    }

    fn describe(&self, ty: Type) -> debug::Type {
        let types = self.0;
        let (size, pointer) = (types.size(ty), TypeId(self.id(ty).0 + POINTER_FORM));
        let name = || types.spell(ty).as_str().into();
        let base = |encoding| debug::Type::Base { name: name(), size, encoding };
        let pair = |members: [(&str, TypeId); 2]| {
            let member = |((name, ty), offset): ((&str, TypeId), u64)| Member {
                name: Some(name.into()),
                ty,
                bit_offset: offset * 8,
                bit_width: None,
            };
            let members = members.into_iter().zip([0, SECOND_HALF]).map(member).collect();
            debug::Type::Record {
                name: Some(debug::Name { path: Vec::new(), name: name() }),
                is_union: false,
                size: Some(size),
                members,
            }
        };
        match types.kind(ty) {
            Kind::Error | Kind::Void => debug::Type::Void,
            Kind::Bool => base(Encoding::Boolean),
            // gdb reads wide text as UTF-16 only under this name.
            Kind::Integer { .. } if ty.is_textual() && size == 2 => {
                debug::Type::Base { name: "char16_t".into(), size, encoding: Encoding::Character }
            }
            Kind::Integer { .. } if ty.is_textual() => base(Encoding::Character),
            Kind::Integer { signed, .. } => {
                base(if signed { Encoding::Signed } else { Encoding::Unsigned })
            }
            Kind::Float(_) => base(Encoding::Float),
            Kind::Complex => pair([("re", self.id(Type::DOUBLE)), ("im", self.id(Type::DOUBLE))]),
            Kind::Null => debug::Type::Pointer(self.id(Type::VOID)),
            Kind::String { .. } => debug::Type::Alias { name: name(), ty: pointer },
            Kind::Pointer(to) => debug::Type::Pointer(self.id(to)),
            Kind::Reference(to) => debug::Type::Reference(self.id(to)),
            Kind::Array(element, length) => {
                debug::Type::Array { element: self.id(element), length }
            }
            Kind::Slice(_) => pair([("data", pointer), ("length", self.id(Type::ULONG))]),
            Kind::Callable(_) => pair([("code", pointer), ("context", pointer)]),
            Kind::Enum(id) => {
                let it = &types.enums[id];
                debug::Type::Enum {
                    name: it.name.clone(),
                    base: self.id(it.base),
                    size,
                    values: it.values.clone(),
                }
            }
            Kind::Record(id)
                if let Some(layout) = types.layout(ty).filter(|it| it.is_variant()) =>
            {
                let alternative = |(index, it): (usize, &Alternative)| {
                    (
                        it.name,
                        layout.payload(index).iter().map(|field| self.member(field)).collect(),
                    )
                };
                debug::Type::Variant {
                    name: types.records[id].name.clone(),
                    size,
                    tag: self.id(layout.fields[0].ty),
                    alternatives: layout.alternatives.iter().enumerate().map(alternative).collect(),
                }
            }
            Kind::Record(id) => {
                let it = &types.records[id];
                let fields = it
                    .layout
                    .iter()
                    .flat_map(|layout| &layout.fields)
                    .filter(|field| !field.is_padding());
                let members = fields.map(|field| self.member(field));
                debug::Type::Record {
                    name: it.name.clone(),
                    is_union: it.is_union,
                    size: it.layout.as_ref().map(|_| size),
                    members: members.collect(),
                }
            }
            Kind::Function(_) => {
                let signature = types.signature(ty).expect("it is a function type");
                debug::Type::Function {
                    result: self.result(signature.result),
                    parameters: signature.parameters.iter().map(|&ty| self.id(ty)).collect(),
                }
            }
        }
    }
}
