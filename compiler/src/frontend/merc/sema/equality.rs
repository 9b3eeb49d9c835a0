//! `==` and `!=` on structs: their own operators, or a made-up function that compares the fields.

use super::loops::Walk;
use super::*;
use crate::frontend::merc::types::Signature;
use ast::BinaryOp;

impl Checker<'_> {
    pub(super) fn record_equality(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> Option<ExprId> {
        let ty = self.ty(left).bare();
        if !self.require_complete(ty, span) {
            return Some(self.broken());
        }
        let has = |name: &str| self.member_entity(ty, name.into()).is_some();
        let equal = match op {
            BinaryOp::NotEqual if has("operator!=") => {
                return Some(self.call_named_method(
                    left,
                    "operator!=",
                    vec![calls::Argument::Checked(right)],
                    span,
                ));
            }
            _ if has("operator==") => self.call_named_method(
                left,
                "operator==",
                vec![calls::Argument::Checked(right)],
                span,
            ),
            _ if self.types().same(ty, self.ty(right).bare()) => {
                self.compare_parts(left, right, span)
            }
            _ => return None,
        };
        if op == BinaryOp::Equal {
            return Some(equal);
        }
        let equal = self.truth(equal);
        Some(self.not(equal, Type::INT, span))
    }

    /// Compares two structs, or two arrays, of one type.
    fn compare_parts(&mut self, mut left: ExprId, right: ExprId, span: Span) -> ExprId {
        if self.program.exprs[right].has_effects {
            left = self.contents(left);
        }
        let is_volatile = self.ty(left).is_volatile() || self.ty(right).is_volatile();
        let ty = self.program.types.unqualified(self.ty(left));
        let ty = self.program.types.qualified(ty, ast::Qualifiers { is_const: false, is_volatile });
        let reference = self.program.types.reference(ty);
        let key = ("==", self.types().canonical(ty));
        let helper = self.helpers.get(&key).copied().unwrap_or_else(|| {
            let signature = Signature {
                result: Type::INT,
                parameters: vec![reference; 2],
                throws: Vec::new(),
                variadic: false,
            };
            self.synthesize("operator==", signature, span, |this, sides| {
                this.comparison_body(sides[0], sides[1], span)
            })
        });
        if self.program.functions[helper].body.is_some() {
            self.helpers.insert(key, helper);
        }
        let arguments = [left, right].map(|side| {
            let place = self.place(side);
            self.address(place, reference, span)
        });
        let callee = self.function_place(helper, span);
        self.call_node(callee, arguments.into(), span)
    }

    fn comparison_body(&mut self, left: ExprId, right: ExprId, span: Span) -> Vec<StmtId> {
        let mut out = Vec::new();
        if let Some(layout) = self.types().layout(self.ty(left)).cloned() {
            for field in layout.fields.iter().filter(|field| !field.is_padding()) {
                let (a, b) =
                    (self.field_place(left, field, span), self.field_place(right, field, span));
                if !matches!(self.types().kind(field.ty), Kind::Array(_, None)) {
                    out.push(self.return_if_unequal(a, b, span));
                }
            }
        } else {
            let [a, b] = [left, right].map(|side| self.walk_over(side, &mut out));
            let Walk { condition, element, step } = a;
            let step = self.node(ExprKind::Sequence(step, b.step), self.ty(b.step), span);
            out.push(self.loop_node(Some(condition), true, Some(step), span, |this| {
                this.return_if_unequal(element, b.element, span)
            }));
        }
        let one = self.constant(Type::INT, 1, span);
        out.push(self.statement_node(StmtKind::Return(Some(one)), span));
        out
    }

    fn return_if_unequal(&mut self, a: ExprId, b: ExprId, span: Span) -> StmtId {
        let equal = match self.kind_of(a) {
            Kind::Array(..) => self.compare_parts(a, b, span),
            _ => self.binary(BinaryOp::Equal, a, b, span),
        };
        let equal = self.truth(equal);
        let (differs, zero) = (self.not(equal, Type::INT, span), self.constant(Type::INT, 0, span));
        let leave = self.statement_node(StmtKind::Return(Some(zero)), span);
        self.statement_node(StmtKind::If(differs, leave, None), span)
    }
}
