//! What the rules for expressions remember from one body to the next.

use super::printing::Printers;
use super::values::widths::Widths;
use crate::frontend::merc::tree::{ExprId, FunctionId};
use crate::frontend::merc::types::Type;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Helpers {
    /// Functions that the compiler made up, by purpose and the type that they serve.
    pub(super) functions: FxHashMap<(&'static str, Type), FunctionId>,
    /// The expressions with effects that borrow text.
    pub(super) borrowers: Vec<ExprId>,
    pub(super) printers: Printers,
    pub(super) widths: Widths,
}

impl Helpers {
    pub fn note_borrower(&mut self, expr: ExprId) {
        self.borrowers.push(expr);
    }
}
