//! What the checker's scopes hold.

use crate::frontend::merc::check::{exprs, headers, templates};
use crate::frontend::merc::names;
use crate::frontend::merc::tree::{ExprId, FunctionId, GlobalId, LocalId};
use crate::frontend::merc::types::{RecordId, Type};
use crate::ir::Bits;

pub use names::{ScopeId, ScopeKind, Space, Using, spell_path};

pub type Scopes = names::Scopes<Entity>;
pub type Entry = names::Entry<Entity>;

/// What a name stands for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Entity {
    /// Its declaration had an error.
    Broken,
    Variable(Variable),
    Global(GlobalId),
    Function(FunctionId),
    Constant(Type, Bits),
    Type(Type),
    Namespace(ScopeId),
    Template(templates::TemplateId),
    /// A field of the struct whose scope holds it.
    Field(RecordId),
    /// An alternative of a variant, by its number.
    Alternative(RecordId, usize),
    Builtin(exprs::Builtin),
    CallableTemplate,
    /// A C header's macro, or an argument of one.
    Macro(headers::MacroId),
    /// A name of a C header that is an error to use.
    NotImported {
        failure: headers::FailureId,
        is_type: bool,
    },
}

impl Entity {
    pub fn is_type(self) -> bool {
        matches!(self, Entity::Type(_) | Entity::NotImported { is_type: true, .. })
    }
}

/// A name for a place within one call of a function.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Variable {
    pub frame: u32,
    pub local: LocalId,
    pub place: ExprId,
}
