//! A program's types as a debugger sees them.

use super::super::tree::Program;
use super::super::types::{Shape, Type};
use super::plain_name;
use crate::ir::debug::{self, Encoding, Member, TypeId};

/// The program's types lie in order in the module's table, from this index.
pub(super) struct DebugTypes(usize);

impl DebugTypes {
    pub fn add(program: &Program, table: &mut Vec<debug::Type>) -> DebugTypes {
        let (ids, types) = (DebugTypes(table.len()), &program.types);
        // Debuggers know a function only behind a pointer, so those types follow the program's.
        let (mut functions, first_function) = (Vec::new(), table.len() + types.all().count());
        for ty in types.all() {
            let (layout, name) = (types.layout(ty), || (program.spell)(types, ty).as_str().into());
            let base = |encoding| debug::Type::Base { name: name(), size: layout.size, encoding };
            table.push(match types.shape(ty) {
                Shape::Bool => base(Encoding::Boolean),
                Shape::Integer { .. } if ty == Type::BYTE => base(Encoding::Character),
                Shape::Integer { signed, .. } => {
                    base(if *signed { Encoding::Signed } else { Encoding::Unsigned })
                }
                Shape::Float(_) => base(Encoding::Float),
                Shape::Pointer(inner) | Shape::Counted(inner) | Shape::Slice(inner) => {
                    debug::Type::Pointer(ids.of(*inner))
                }
                &Shape::Array(element, length) => {
                    debug::Type::Array { element: ids.of(element), length: Some(length) }
                }
                Shape::Function(parameters, result) => {
                    let result = types.scalar(*result).map(|_| ids.of(*result));
                    functions.push(debug::Type::Function {
                        result,
                        parameters: parameters.iter().map(|&ty| ids.of(ty)).collect(),
                    });
                    debug::Type::Pointer(TypeId::new(first_function + functions.len() - 1))
                }
                Shape::Unknown
                | Shape::Never
                | Shape::Unit
                | Shape::Tuple(_)
                | Shape::Record(_) => {
                    let members =
                        layout.members.iter().enumerate().map(|(index, &(offset, member))| {
                            Member {
                                name: Some(types.fields(ty).map_or_else(
                                    || format!("_{index}").as_str().into(),
                                    |fields| fields[index].0,
                                )),
                                ty: ids.of(member),
                                bit_offset: offset * 8,
                                bit_width: None,
                            }
                        });
                    let (name, size) = (Some(plain_name(name())), Some(layout.size));
                    debug::Type::Record { name, is_union: false, size, members: members.collect() }
                }
            });
        }
        table.append(&mut functions);
        ids
    }

    pub fn of(&self, ty: Type) -> TypeId {
        TypeId::new(self.0 + ty.index())
    }
}
