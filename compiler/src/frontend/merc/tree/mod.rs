//! The checked program. Every name is resolved and every conversion, read and temporary is explicit,
//! so the lowering makes no decision that the language's rules govern.

mod expressions;
mod statements;

pub use expressions::{Expr, ExprKind, Format, Part, Piece, Show, Sides, Sink};
pub use statements::{Body, Catch, Landmark, Local, Loop, Stmt, StmtKind, Switch};

use super::syntax::ast::BinaryOp;
use super::types::{Field, Kind, RecordId, Type, Types};
use crate::diagnostics::{FileId, Span};
use crate::frontend::Branch;
use crate::ir::{self, Symbol, debug, index_type};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

index_type!(ExprId);
index_type!(StmtId);
index_type!(FunctionId);
index_type!(GlobalId);
index_type!(TextId);
index_type!(LocalId);
index_type!(LabelId);
index_type!(BindingId);

impl ExprId {
    /// Stands for any expression whose error has been reported.
    pub const BROKEN: ExprId = ExprId(0);
}

pub struct Program {
    pub types: Types,
    pub exprs: Vec<Expr>,
    pub statements: Vec<Stmt>,
    pub functions: Vec<Function>,
    pub globals: Vec<Global>,
    pub texts: Vec<Text>,
    text_ids: FxHashMap<(Arc<[u8]>, u64), TextId>,
    /// What each symbol stands for; of several declarations, the one that defines it.
    pub symbols: FxHashMap<Symbol, Thing>,
    pub tests: Vec<FunctionId>,
    /// For a function that is assembly, what its immediate operands are the addresses of.
    pub assembly_uses: FxHashMap<FunctionId, Vec<Thing>>,
    pub destructors: FxHashMap<RecordId, FunctionId>,
    /// Each record's own `[[pinned]]` fields, with what a fault says of each.
    pub pinned: FxHashMap<RecordId, Vec<(Field, TextId)>>,
    pub branches: Vec<Branch>,
}

/// Something with an address.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Thing {
    Function(FunctionId),
    Global(GlobalId),
    Text(TextId),
    /// The bytes of an initialiser whose parts are all constants.
    Literal(ExprId),
    /// A function that runs the destructors and frees the strings in an object of the type.
    Drop(Type),
    /// A function that replaces each string in an object of the type with a copy.
    Duplicate(Type),
    /// A function that faults if a `[[pinned]]` field in an object of the type is not zero.
    CheckMovable(Type),
}

/// Read-only bytes, such as a literal's with its NUL.
pub struct Text {
    pub symbol: Symbol,
    pub bytes: Arc<[u8]>,
    pub align: u64,
}

impl TextId {
    /// An empty string, with the length before it, to stand in for a null one.
    pub const EMPTY_STRING: TextId = TextId(0);
}

/// What functions and globals have in common.
#[derive(Clone)]
pub struct Linked {
    pub name: debug::Name,
    pub definition: ir::Definition,
    pub file: FileId,
    pub span: Span,
    /// Any object file that uses it gets a definition. Otherwise only its own file's does.
    pub travels: bool,
    /// Is defined along with its file, used or not.
    pub is_root: bool,
    /// The last file to declare it `[[weak]]`. If any has, it may be replaced, or be null.
    pub weak_in: Option<FileId>,
}

pub struct Function {
    pub linked: Linked,
    /// A method's or lambda's object is its first parameter.
    pub ty: Type,
    pub inlining: ir::Inlining,
    pub traits: Traits,
    pub body: Option<Body>,
}

#[derive(Clone, Copy, Default)]
pub struct Traits {
    pub is_constexpr: bool,
    pub is_test: bool,
    pub is_interrupt: bool,
    pub never_returns: bool,
    pub sleeps: bool,
    pub is_naked: bool,
    /// What a direct call becomes. The body serves only calls through a pointer.
    pub intrinsic: Option<super::intrinsic::Intrinsic>,
    pub role: Option<super::role::Role>,
    /// Though not `const`, it takes a `const` object, and its result then leads to `const`.
    pub propagates_const: bool,
    /// A result that is an owner is moved out of the object, which must then be a temporary.
    pub consumes_owner: bool,
    /// Its result leads into a container whose elements can move.
    pub finds_element: bool,
    /// Made up for use from many lines, so it has none of its own.
    pub is_shared_helper: bool,
}

pub struct Global {
    pub linked: Linked,
    pub ty: Type,
    /// Absent until it is defined and its initialiser is known.
    pub contents: Option<Arc<ir::Contents>>,
    /// Builds its strings before `main`.
    pub initializer: Option<FunctionId>,
    /// Declared in a function, and so described there.
    pub is_local: bool,
    /// A compound literal, which a constant expression may read whatever its type.
    pub is_literal: bool,
}

impl Global {
    pub fn is_writable(&self, types: &Types) -> bool {
        let changes_itself = types.layout_within(self.ty).is_some_and(|it| it.changes_itself);
        !self.ty.is_const() || self.ty.is_volatile() || self.initializer.is_some() || changes_itself
    }
}

impl Program {
    /// Records the choice that an `if constexpr` has made.
    pub fn note_branches(&mut self, holds: bool, then: Span, otherwise: Option<Span>) {
        self.branches.push(Branch { span: then, is_taken: holds });
        self.branches.extend(otherwise.map(|span| Branch { span, is_taken: !holds }));
    }

    /// With room for a source of so many tokens.
    pub fn new(tokens: usize, arch: crate::target::Arch) -> Program {
        let (exprs, statements, functions, globals, texts, text_ids, symbols, tests) =
            Default::default();
        let (destructors, pinned) = Default::default();
        let mut program = Program {
            destructors,
            pinned,
            types: Types::new(arch),
            exprs,
            statements,
            functions,
            globals,
            texts,
            text_ids,
            symbols,
            tests,
            assembly_uses: FxHashMap::default(),
            branches: Vec::new(),
        };
        super::room::reserve(&mut program.exprs, tokens);
        super::room::reserve(&mut program.statements, tokens / 8);
        program.exprs.push(Expr {
            kind: ExprKind::Error,
            ty: Type::ERROR,
            span: Span::default(),
            has_effects: false,
            has_flow: false,
        });
        program.text_bytes(&[0; 16], 8);
        program
    }

    pub fn text_bytes(&mut self, bytes: &[u8], align: u64) -> TextId {
        let Program { texts, symbols, text_ids, .. } = self;
        *text_ids.entry((bytes.into(), align)).or_insert_with_key(|(bytes, _)| {
            let id = TextId::new(texts.len());
            let symbol = format!(".Ltext.{}", texts.len()).as_str().into();
            texts.push(Text { symbol, bytes: bytes.clone(), align });
            symbols.insert(symbol, Thing::Text(id));
            id
        })
    }

    pub fn c_text(&mut self, text: &str) -> TextId {
        self.text_bytes(&[text.as_bytes(), &[0]].concat(), 1)
    }

    pub fn linked(&self, thing: Thing) -> &Linked {
        match thing {
            Thing::Function(id) => &self.functions[id].linked,
            Thing::Global(id) => &self.globals[id].linked,
            _ => unreachable!("only functions and globals are declared"),
        }
    }

    pub fn is_weak(&self, thing: Thing) -> bool {
        matches!(thing, Thing::Function(_) | Thing::Global(_))
            && self.linked(thing).weak_in.is_some()
    }

    pub fn constant(&self, expr: ExprId) -> Option<u128> {
        if let ExprKind::Constant(bits) = self.exprs[expr].kind { Some(bits.get()) } else { None }
    }

    /// The place that `place` is a part of, as far as that can be told without following a pointer.
    pub fn whole(&self, place: ExprId) -> ExprId {
        match self.exprs[place].kind {
            ExprKind::Field { object, .. } | ExprKind::BitField { object, .. } => {
                self.whole(object)
            }
            ExprKind::Bound { original, .. } => self.whole(original),
            ExprKind::Element { sequence, .. }
                if !matches!(self.types.kind(self.exprs[sequence].ty), Kind::Slice(_)) =>
            {
                self.whole(sequence)
            }
            _ => place,
        }
    }

    /// Whether `place` is a character of a string.
    pub fn is_character(&self, place: ExprId) -> bool {
        match self.exprs[place].kind {
            ExprKind::Element { sequence, .. } => {
                matches!(self.types.kind(self.exprs[sequence].ty), Kind::String { .. })
            }
            ExprKind::Bound { original, .. } => self.is_character(original),
            _ => false,
        }
    }

    pub fn can_throw(&self, kind: &ExprKind) -> bool {
        let ExprKind::Call(callee, _) = *kind else { return false };
        self.types.signature(self.exprs[callee].ty).is_some_and(|it| !it.throws.is_empty())
    }

    /// Whether an expression of this kind and type needs steps of its own in the graph, whatever its operands need.
    pub fn needs_flow(&self, kind: &ExprKind, ty: Type) -> bool {
        match *kind {
            ExprKind::Conditional { .. } | ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..) => {
                true
            }
            ExprKind::Temporary(_) => self.types.owns(ty),
            ExprKind::Sequence(discarded, _) => self.types.owns(self.exprs[discarded].ty),
            ExprKind::Convert { operand, .. } => self.types.owns(self.exprs[operand].ty),
            _ => self.can_throw(kind),
        }
    }

    /// The character of a string that can be changed through `address`, a pointer or a reference.
    pub fn exposed_character(&self, address: &Expr) -> Option<ExprId> {
        let ExprKind::Address(place) = address.kind else { return None };
        let target = self.types.pointee(address.ty).unwrap_or(self.types.referent(address.ty));
        (self.is_character(place) && !target.is_const()).then_some(place)
    }

    /// The destructors that the end of a `ty` runs by itself, whatever those go on to do.
    pub fn destructors_in(&self, ty: Type) -> Vec<FunctionId> {
        let (mut found, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), vec![ty]);
        while let Some(ty) = pending.pop() {
            match self.types.kind(ty) {
                _ if !self.types.is_owner(ty) => {}
                Kind::Array(element, _) => pending.push(element),
                Kind::Record(id) if seen.insert(id) => {
                    found.extend(self.destructors.get(&id).map(|&id| self.definition_of(id)));
                    pending.extend(
                        self.types
                            .layout(ty)
                            .iter()
                            .flat_map(|it| &it.fields)
                            .map(|field| field.ty),
                    );
                }
                _ => {}
            }
        }
        found
    }

    /// Whether `callee` names a `[[noreturn]]` function.
    pub fn never_returns(&self, callee: ExprId) -> bool {
        matches!(self.exprs[callee].kind, ExprKind::Function(id) if self.functions[id].traits.never_returns)
    }

    /// The declaration of the same symbol that has the body, if any does.
    pub fn definition_of(&self, function: FunctionId) -> FunctionId {
        match self.symbols.get(&self.functions[function].linked.definition.symbol) {
            Some(&Thing::Function(defining)) => defining,
            _ => function,
        }
    }

    /// Visits `expr` and all within it, operands first.
    pub fn walk(&self, expr: ExprId, visit: &mut dyn FnMut(&Expr)) {
        self.exprs[expr].kind.for_each_operand(|operand| self.walk(operand, visit));
        visit(&self.exprs[expr]);
    }
}
