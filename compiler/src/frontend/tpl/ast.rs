//! TPL as it is written.

use crate::diagnostics::Span;
pub use crate::frontend::companion::tokens::{Name, Node, Operator};
use crate::frontend::companion::types::Type;

pub enum Item {
    Include(String, Span),
    Struct(Name, Vec<(Name, TypeName)>),
    Function(Function),
    Variable(Variable),
}

pub struct Function {
    pub name: Name,
    pub parameters: Vec<(Name, TypeName)>,
    pub result: TypeName,
    /// Absent from a forward declaration.
    pub body: Option<Block>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Modifier {
    Var,
    Const,
    Register,
}

/// It has a type or a value, or both.
pub struct Variable {
    pub modifier: Modifier,
    pub name: Name,
    pub ty: Option<TypeName>,
    pub value: Option<Expr>,
}

pub type TypeName = Node<TypeKind>;

pub enum TypeKind {
    Primitive(Type),
    Named(Name),
    Pointer(Box<TypeName>),
    Array(Box<TypeName>, Option<Box<Expr>>),
    Function(Vec<TypeName>, Box<TypeName>),
}

pub struct Block {
    pub statements: Vec<Statement>,
    /// Its last token.
    pub end: Span,
}

pub type Statement = Node<StatementKind>;

pub enum StatementKind {
    Expr(Expr),
    Variable(Variable),
    Block(Block),
    If(Expr, Block, Option<Block>),
    Loop(Box<Loop>),
    Break,
    Continue,
    Label(Name),
    Goto(Name),
    Return(Option<Expr>),
}

pub struct Loop {
    pub start: Option<Statement>,
    pub condition: Option<Expr>,
    pub step: Option<Expr>,
    pub body: Block,
}

pub type Expr = Node<ExprKind>;

pub enum ExprKind {
    Integer(i64),
    Float(f64),
    Character(u8),
    Text(Vec<u8>),
    Name(Name),
    /// The items of an array or a struct.
    Braces(Vec<Expr>),
    SizeOf(TypeName),
    Cast(Type, Box<Expr>),
    Call(Box<Expr>, Vec<Expr>),
    Index(Box<[Expr; 2]>),
    /// With the number of pointers to go through.
    Field(Box<Expr>, usize, Name),
    Prefix(&'static str, Box<Expr>),
    Infix(Operator, Box<[Expr; 2]>),
    /// `=` has no operator, and `+=` has `+`.
    Assign(Option<Operator>, Box<[Expr; 2]>),
    /// `++` has the operator `+`.
    Step {
        operator: Operator,
        place: Box<Expr>,
        gives_old_value: bool,
    },
}
