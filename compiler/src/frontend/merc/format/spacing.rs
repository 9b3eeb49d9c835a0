//! Decides which neighbours on a line have a space between them.

use super::pieces::{Piece, closes, code_before, opens};
use crate::frontend::merc::syntax::Token::{self, *};

/// What a token does, where its kind alone does not say.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Role {
    /// An operator comes next.
    Operand,
    /// Holds on to what follows: a unary operator, a declarator's `*`, a cast's `)`.
    Prefix,
    Binary,
    /// Touches both sides, as `::` does.
    Tight,
    Other,
}

#[derive(Clone, Copy)]
pub struct Spacing {
    pub role: Role,
    pub space_before: bool,
}

/// One for each piece.
pub fn spaces(pieces: &[Piece]) -> Vec<Spacing> {
    let mut result: Vec<Spacing> = Vec::with_capacity(pieces.len());
    // The bracket around each `?` that still lacks its `:`.
    let mut conditionals = Vec::new();
    let mut last = (End, Role::Other);
    for (index, piece) in pieces.iter().enumerate() {
        let neighbour = index.checked_sub(1).map(|before| &pieces[before]);
        if piece.is_comment() {
            let space_before =
                piece.token == LineComment || !neighbour.is_some_and(|it| hugs_contents(it.token));
            result.push(Spacing { role: Role::Other, space_before });
            continue;
        }
        conditionals.extend((piece.token == Question).then_some(piece.parent));
        let role = match piece.token {
            Colon if conditionals.pop_if(|parent| *parent == piece.parent).is_some() => {
                Role::Binary
            }
            _ => role(pieces, index, last.1),
        };
        let space_before = match neighbour {
            Some(comment) if comment.is_comment() => !hugs_left(piece.token),
            Some(before) => wants_space(last, (piece.token, role)) || would_merge(before, piece),
            None => false,
        };
        result.push(Spacing { role, space_before });
        last = (piece.token, role);
    }
    result
}

fn role(pieces: &[Piece], index: usize, previous: Role) -> Role {
    let piece = &pieces[index];
    let after_operand = previous == Role::Operand;
    match piece.token {
        Name(_) | Destructor(_) | Alternative(_) | Number | Text | Character | True | False
        | Null | CloseSquare | CloseList => Role::Operand,
        Close => parenthesis_role(pieces, index),
        Increment | Decrement if after_operand => Role::Operand,
        Plus | Minus | Star | Ampersand if after_operand => Role::Binary,
        Increment | Decrement | Plus | Minus | Star | Ampersand | Tilde | Bang | Root => {
            Role::Prefix
        }
        Arrow if pieces[pieces[index + 1].code].token.starts_type() => Role::Binary,
        Dot if !after_operand => Role::Prefix,
        Arrow | Dot | Scope => Role::Tight,
        Colon => match piece.parent.map(|parent| pieces[parent].token) {
            Some(OpenSquare) => Role::Tight,
            Some(Open) => Role::Binary,
            _ => Role::Other,
        },
        Slash | Percent | Bar | Caret | And | Or | ShiftLeft | ShiftRight | ShiftRightZero
        | Less | LessEqual | Greater | GreaterEqual | Equal | NotEqual | Question | WidthColon
        | BaseColon | AsmColons(_) => Role::Binary,
        _ => Role::Other,
    }
}

fn parenthesis_role(pieces: &[Piece], close: usize) -> Role {
    let open = pieces[close].partner;
    let token_before =
        |index| code_before(pieces, index).map_or(End, |before| pieces[before].token);
    match token_before(open) {
        If | Constexpr | While | For | Switch | Catch | Where if pieces[open].token == Open => {
            Role::Other
        }
        Name(_) | Destructor(_) | Alternative(_) | CloseSquare | CloseAngle | Sizeof | Alignof
        | Offsetof => Role::Operand,
        _ if pieces[open].token == OpenDeclarator => Role::Operand,
        // A parameter list, as in `(*handler)(int)`.
        Close
            if code_before(pieces, open)
                .is_some_and(|it| pieces[pieces[it].partner].token == OpenDeclarator) =>
        {
            Role::Operand
        }
        _ if holds_type(pieces, open) => Role::Prefix,
        _ => Role::Operand,
    }
}

/// Whether the parentheses that open at `open` are a cast's.
fn holds_type(pieces: &[Piece], open: usize) -> bool {
    let mut index = pieces[open + 1].code;
    while matches!(pieces[index].token, Root | Scope | Qualifier(_) | OpenAngle) {
        index = pieces[pieces[index].partner + 1].code;
    }
    let first = pieces[index].token;
    // `Point{1, 2}` starts with a type, and is none.
    while index < pieces[open].partner && pieces[index].token != OpenList {
        index = pieces[index].partner + 1;
    }
    first.starts_type() && index == pieces[open].partner
}

fn hugs_contents(token: Token) -> bool {
    opens(token) && !matches!(token, OpenBlock | OpenMembers)
}

fn hugs_left(token: Token) -> bool {
    matches!(token, Comma | ThrowsComma | Semicolon)
        || (closes(token) && !matches!(token, CloseBlock | CloseMembers))
}

fn wants_space((left, left_role): (Token, Role), (right, right_role): (Token, Role)) -> bool {
    let is_callee = left_role == Role::Operand
        || left.is_type_keyword()
        || matches!(left, TypeName(_) | CloseAngle | Slice | CloseBlock);
    match (left, right) {
        _ if hugs_contents(left) || hugs_left(right) => false,
        (OpenBlock, CloseBlock) | (OpenMembers, CloseMembers) => false,
        (_, OpenBlock | Where | Assign) | (Template, _) => true,
        _ if matches!(left_role, Role::Prefix | Role::Tight) || right_role == Role::Tight => false,
        (_, Colon) => right_role == Role::Binary,
        (_, Increment | Decrement) => right_role != Role::Operand,
        (_, OpenAngle | Slice)
        | (Sizeof | Alignof | Offsetof | StaticAssert | IsNull | Asm, Open) => false,
        (_, Open | OpenSquare) => !is_callee,
        (TypeName(_) | CloseAngle, OpenList) => false,
        _ => true,
    }
}

/// Whether the two would read as something else if they touched.
fn would_merge(left: &Piece, right: &Piece) -> bool {
    match (left.source.bytes().last(), right.source.bytes().next()) {
        (Some(last @ (b'+' | b'-' | b'&' | b':')), Some(first)) if last == first => {
            !matches!(left.token, Increment | Decrement)
        }
        (Some(last), Some(b'.')) => last.is_ascii_alphanumeric() || left.token.is_name(),
        (Some(b'e' | b'E'), Some(b'+' | b'-')) => left.token == Number,
        _ => false,
    }
}
