//! Checked expressions, and the order in which their operands are evaluated.

use super::{BindingId, ExprId, FunctionId, GlobalId, LocalId, TextId};
use crate::diagnostics::Span;
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::types::{BitField, Type};
use crate::ir::Bits;

#[derive(Clone)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub span: Span,
    /// Whether it, or any operand, stores or calls.
    pub has_effects: bool,
    /// Whether it, or any operand, may branch, throw, or make a temporary that must be dropped.
    pub has_flow: bool,
}

/// Operands are evaluated in the order that they are listed. A *text operand* is a string place, a
/// character array place, or a character pointer or slice.
#[derive(Clone)]
pub enum ExprKind {
    // Places.
    Local(LocalId),
    Global(GlobalId),
    Function(FunctionId),
    Text(TextId),
    /// What a pointer, which may be null, points at.
    Pointee(ExprId),
    /// What an address that is never null points at.
    Referent(ExprId),
    Field {
        object: ExprId,
        offset: u64,
        write_only: bool,
    },
    BitField {
        object: ExprId,
        bits: BitField,
        write_only: bool,
    },
    /// Of an array, slice or string place. The index may equal the length if `past_end`.
    Element {
        sequence: ExprId,
        index: ExprId,
        past_end: bool,
    },
    /// Holds a value. Its strings are freed at the end of the full expression.
    Temporary(ExprId),

    /// A place if its branches are.
    Conditional {
        condition: ExprId,
        yes: ExprId,
        no: ExprId,
        is_place: bool,
    },

    /// Only in a graph: the scalar or place that an earlier step made of `original`.
    Bound {
        binding: BindingId,
        original: ExprId,
        is_place: bool,
    },

    // Values.
    Error,
    Constant(Bits),
    /// A copy of what is in a place.
    Read(ExprId),
    /// What is in a place, which is left zero.
    Move(ExprId),
    /// Ends the value in a place where it lies, and leaves it zero.
    Destroy(ExprId),
    /// Only in a graph: what is in a place that nothing reads or drops afterwards.
    Take(ExprId),
    /// Faults on a null pointer's pointee if the result is a reference.
    Address(ExprId),
    /// Between scalars, or to `void`.
    Convert {
        operand: ExprId,
        is_cast: bool,
    },
    Negate(ExprId),
    Complement(ExprId),
    /// 1 for a zero integer or pointer, else 0.
    Not(ExprId),
    /// Operands have one type, but for a shift's count and the conditions of `&&` and `||`.
    Binary(BinaryOp, ExprId, ExprId),
    /// A pointer and a 64-bit count of elements, in either order.
    Offset(ExprId, ExprId),
    /// The elements between two pointers.
    Difference(ExprId, ExprId),
    Sequence(ExprId, ExprId),
    Assign(ExprId, ExprId),
    /// Stores `value`, within which `Current` reads the place, once.
    Update {
        place: ExprId,
        value: ExprId,
        gives_old: bool,
    },
    Current,
    /// Zero, but for these parts.
    Aggregate(Box<[Part]>),
    /// Of an array, slice or string place, or a pointer.
    Slice {
        sequence: ExprId,
        start: Option<ExprId>,
        end: Option<ExprId>,
    },
    Call(ExprId, Box<[ExprId]>),
    /// A new string, from text operands and characters.
    Concat(Box<[ExprId]>),
    /// Adds a text operand or a character to a string place.
    Append(ExprId, ExprId),
    Recase {
        text: ExprId,
        upper: bool,
    },
    TextLength(ExprId),
    /// Negative, zero or positive.
    TextOrder(ExprId, ExprId),
    /// A string place's characters.
    StringData(ExprId),
    Format(Box<Format>),
    Require {
        condition: ExprId,
        quoted: TextId,
        is_contract: bool,
        sides: Option<Box<Sides>>,
    },
}

/// What the fault of a failed comparison shows.
#[derive(Clone)]
pub struct Sides {
    /// Each takes a sink and its side's word.
    pub printers: [FunctionId; 2],
    /// The words, unless they are the condition's own operands.
    pub values: Option<[ExprId; 2]>,
}

#[derive(Clone, Copy)]
pub struct Part {
    /// Of the value, or of the record that holds the bit-field.
    pub offset: u64,
    pub bits: Option<BitField>,
    pub value: ExprId,
}

#[derive(Clone)]
pub struct Format {
    pub sink: Sink,
    pub arguments: Vec<ExprId>,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sink {
    Console,
    String,
    Panic,
    UncaughtError,
    /// The last argument is a sink that some other format has begun.
    LastArgument,
}

#[derive(Clone, Copy)]
pub enum Piece {
    Literal(TextId),
    Argument { index: usize, spec: u64, show: Show },
}

#[derive(Clone, Copy)]
pub enum Show {
    /// An integer or a float, by its type.
    Number,
    /// An integer or an address, with no sign.
    Bits,
    Byte,
    CodePoint,
    Text,
    /// The function gives the value's name, or null if it has none.
    Named(FunctionId),
    /// The text is a table of a `[[flags]]` enum's names.
    Flags(TextId),
    /// A reference, which the function prints.
    Parts(FunctionId),
    /// A reference to a `format_args`.
    Message,
}

/// Visits the operands of `$kind` in the order of their evaluation, through shared or mutable references.
macro_rules! visit_operands {
    ($kind:expr, $visit:expr, $iter:ident) => {{
        use ExprKind::*;
        let mut visit = $visit;
        match $kind {
            Local(_) | Global(_) | Function(_) | Text(_) | Bound { .. } => {}
            Error | Constant(_) | Current => {}
            Pointee(a) | Referent(a) | Temporary(a) | Address(a) => visit(a),
            Read(a) | Move(a) | Take(a) | Destroy(a) => visit(a),
            Negate(a) | Complement(a) | Not(a) => visit(a),
            Field { object: a, .. } | BitField { object: a, .. } => visit(a),
            Convert { operand: a, .. } => visit(a),
            Require { condition, sides, .. } => {
                visit(condition);
                sides.$iter().flat_map(|sides| sides.values.$iter().flatten()).for_each(visit);
            }
            Recase { text: a, .. } | TextLength(a) | StringData(a) => visit(a),
            Binary(_, a, b)
            | Offset(a, b)
            | Difference(a, b)
            | Sequence(a, b)
            | Assign(a, b)
            | Append(a, b)
            | TextOrder(a, b)
            | Element { sequence: a, index: b, .. }
            | Update { place: a, value: b, .. } => {
                visit(a);
                visit(b);
            }
            Conditional { condition, yes, no, .. } => {
                [condition, yes, no].into_iter().for_each(visit)
            }
            Slice { sequence, start, end } => {
                visit(sequence);
                start.$iter().chain(end).for_each(visit);
            }
            Aggregate(parts) => parts.$iter().for_each(|Part { value, .. }| visit(value)),
            Call(callee, arguments) => {
                visit(callee);
                arguments.$iter().for_each(visit);
            }
            Concat(parts) => parts.$iter().for_each(visit),
            Format(format) => format.arguments.$iter().for_each(visit),
        }
    }};
}

impl ExprKind {
    pub fn for_each_operand(&self, mut visit: impl FnMut(ExprId)) {
        visit_operands!(self, |operand: &ExprId| visit(*operand), iter)
    }

    pub fn for_each_operand_mut(&mut self, visit: impl FnMut(&mut ExprId)) {
        visit_operands!(self, visit, iter_mut)
    }

    /// Whether it stores or calls, whatever its operands do.
    pub fn is_effect(&self) -> bool {
        use ExprKind::*;
        matches!(
            self,
            Assign(..) | Update { .. } | Append(..) | Move(_) | Destroy(_) | Call(..) | Format(_)
        )
    }

    /// Whether its operands may include text that is used where it lies.
    pub fn borrows_text(&self) -> bool {
        matches!(self, ExprKind::Concat(_) | ExprKind::Format(_) | ExprKind::TextOrder(..))
    }

    pub fn is_place(&self) -> bool {
        use ExprKind::*;
        matches!(
            self,
            Local(_) | Global(_) | Function(_) | Text(_) | Pointee(_) | Referent(_) | Temporary(_)
        ) || matches!(
            self,
            Field { .. }
                | BitField { .. }
                | Element { .. }
                | Conditional { is_place: true, .. }
                | Bound { is_place: true, .. }
        )
    }
}
