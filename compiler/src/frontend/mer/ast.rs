//! Mer as it is written.

use crate::diagnostics::Span;
pub use crate::frontend::companion::tokens::{Name, Node, Operator};

pub type TypeName = Node<TypeKind>;

pub enum TypeKind {
    Named(Name),
    Never,
    /// With no members, the unit type.
    Tuple(Vec<TypeName>),
    Array(u64, Box<TypeName>),
    Reference(Box<TypeName>),
    Pointer(Box<TypeName>),
    Function(Vec<TypeName>, Box<TypeName>),
}

pub type Expr = Node<ExprKind>;

pub enum ExprKind {
    Integer(i64),
    Float(f64),
    Bool(bool),
    Text(Vec<u8>),
    Name(Name),
    /// With no members, the unit value.
    Tuple(Vec<Expr>),
    Array(Vec<Expr>),
    Data(Name, Vec<(Name, Expr)>),
    With(Box<Expr>, Vec<(Name, Expr)>),
    Field(Box<Expr>, Name),
    Immediate(Box<Expr>, u64, Span),
    Index(Box<Expr>, Box<Expr>),
    Call(Box<Expr>, Vec<Expr>),
    Prefix(&'static str, Box<Expr>),
    Infix(Operator, Box<[Expr; 2]>),
    Assign(Box<[Expr; 2]>),
    Alloc(TypeName, Box<Expr>),
    Case(Vec<(Expr, Expr)>, Box<Expr>),
    Debug(Box<Expr>),
    /// `todo` or `unreachable`.
    Halt(&'static str),
}

pub type Statement = Node<StatementKind>;

pub enum StatementKind {
    Expr(Expr),
    Block(Vec<Statement>),
    If(Expr, Box<Statement>, Option<Box<Statement>>),
    While(Expr, Box<Statement>),
    DoWhile(Box<Statement>, Expr),
    Var(Name, Expr),
    Function(Function),
    Data(Name, Vec<(Name, TypeName)>),
    Return(Option<Expr>),
    Print(Expr),
}

pub struct Function {
    pub name: Name,
    pub parameters: Vec<(Name, TypeName)>,
    pub result: TypeName,
    /// A block, or the `return` that `= value` stands for.
    pub body: Box<Statement>,
}

impl Statement {
    /// Whether it is only a definition, with nothing to run.
    pub fn is_definition(&self) -> bool {
        matches!(self.kind, StatementKind::Function(_) | StatementKind::Data(..))
    }
}
