//! `printf` and its relatives: each format is matched with its arguments here, at compile time.

use super::*;
use crate::frontend::merc::placeholders::{self, Letter, Placeholder, Segment};
use crate::frontend::merc::types::Signature;
use crate::runtime_abi::{FormatSpec, Style};

impl<'a> Checker<'a> {
    pub(super) fn formatted(
        &mut self,
        sink: Sink,
        name: Ustr,
        written: &'a [&'a ast::Expr<'a>],
        span: Span,
    ) -> ExprId {
        let Some((format, written)) = written.split_first() else {
            return self.fail(Code::Arguments, span, format!("`{name}` needs a format"));
        };
        let mut arguments: Vec<_> = written.iter().map(|argument| self.expr(argument)).collect();
        let bytes = match format.kind {
            ast::ExprKind::Text { units, wide: false } => {
                units.iter().map(|&unit| unit as u8).collect()
            }
            ast::ExprKind::Text { units, wide: true } => {
                String::from_utf16_lossy(units).into_bytes()
            }
            ast::ExprKind::Invalid => return self.broken(),
            _ => {
                let error = Diagnostic::error(
                    Code::Format,
                    format.span,
                    format!("the format of `{name}` must be a string literal"),
                );
                return self.refuse(
                    error.help(format!("to print a value, write `{name}(\"{{}}\", value)`")),
                );
            }
        };
        let segments = match placeholders::parse(&bytes) {
            Ok(segments) => segments,
            Err(message) => return self.fail(Code::Format, format.span, message),
        };
        let mut is_used = vec![false; arguments.len()];
        let mut pieces = Vec::new();
        for segment in segments {
            pieces.push(match segment {
                Segment::Literal(text) => Piece::Literal(self.text_bytes(&text, 1)),
                Segment::Placeholder(placeholder) if placeholder.index < arguments.len() => {
                    let (index, was_used) = (
                        placeholder.index,
                        std::mem::replace(&mut is_used[placeholder.index], true),
                    );
                    if !was_used {
                        arguments[index] = self.printable(arguments[index]);
                    }
                    let Some(piece) = self.piece(arguments[index], placeholder) else {
                        return self.broken();
                    };
                    piece
                }
                Segment::Placeholder(placeholder) => {
                    let given = calls::counted(arguments.len(), "argument");
                    return self.fail(
                        Code::Format,
                        format.span,
                        format!(
                            "the format needs argument {}, but the call gives {given}",
                            placeholder.index + 1
                        ),
                    );
                }
            });
        }
        if let Some(unused) = is_used.iter().position(|used| !used) {
            let error = Diagnostic::error(
                Code::Format,
                written[unused].span,
                "the format has no `{}` for this argument",
            );
            let conversion = placeholders::c_conversion(&bytes);
            return self.refuse(conversion.into_iter().fold(error, |error, it| {
                error.help(format!("`{it}` means nothing in MerC; write `{{}}`"))
            }));
        }
        let ty = if sink == Sink::String { Type::STRING } else { Type::VOID };
        self.node(ExprKind::Format(Box::new(Format { sink, arguments, pieces })), ty, span)
    }

    /// A fault that the compiler raises, whose details are `words` and then `value`.
    pub(super) fn fault_with(
        &mut self,
        sink: Sink,
        words: &str,
        value: Option<ExprId>,
        span: Span,
    ) -> ExprId {
        let arguments = Vec::from_iter(value.map(|value| self.printable(value)));
        let mut pieces = vec![Piece::Literal(self.text_bytes(words.as_bytes(), 1))];
        pieces
            .extend(arguments.first().and_then(|&value| self.piece(value, Placeholder::default())));
        self.node(ExprKind::Format(Box::new(Format { sink, arguments, pieces })), Type::VOID, span)
    }

    fn is_text(&self, expr: ExprId) -> bool {
        self.types().element(self.ty(expr)).is_some_and(Type::is_textual)
    }

    fn printable(&mut self, expr: ExprId) -> ExprId {
        if self.is_text(expr) { self.text_operand(expr) } else { self.value(expr) }
    }

    fn piece(
        &mut self,
        value: ExprId,
        Placeholder { index, mut spec, letter }: Placeholder,
    ) -> Option<Piece> {
        let ty = self.ty(value).bare();
        let (types, kind) = (self.types(), self.kind_of(value));
        let (is_integer, is_address, is_float) =
            (types.is_integer(ty), types.is_address(ty), matches!(kind, Kind::Float(_)));
        let show = match letter {
            _ if ty.is_error() => return None,
            None if self.is_text(value) => Some(Show::Text),
            None if matches!(kind, Kind::Bool | Kind::Enum(_)) => {
                Some(Show::Named(self.namer(ty, self.span(value))))
            }
            None | Some(Letter::Exponent) if is_float => Some(Show::Number),
            _ if spec.precision.is_some() && (is_integer || is_address) => {
                self.error(
                    Code::Format,
                    self.span(value),
                    format!("a precision suits a float or text, but this is {}", self.show(ty)),
                );
                return None;
            }
            None if is_address => {
                spec = FormatSpec { style: Style::LowerHex, alternate: true, ..spec };
                Some(Show::Bits)
            }
            None | Some(Letter::Character)
                if is_integer && (ty.is_textual() || letter.is_some()) =>
            {
                Some(if types.size(ty) == 1 { Show::Byte } else { Show::CodePoint })
            }
            None | Some(Letter::Decimal) if is_integer => Some(Show::Number),
            Some(Letter::Decimal | Letter::Radix) if is_integer || is_address => Some(Show::Bits),
            _ => None,
        };
        if show.is_none() {
            let why = match letter {
                Some(Letter::Exponent) => "; `e` suits a float",
                Some(_) => " with this letter, which suits an integer",
                None if kind == Kind::Complex => "; print its `.re` and `.im`",
                None if matches!(kind, Kind::Record(_) | Kind::Slice(_)) => {
                    "; print its parts one by one"
                }
                None => "",
            };
            self.error(
                Code::Format,
                self.span(value),
                format!("a value of type {} cannot be printed{why}", self.show(ty)),
            );
        }
        show.map(|show| Piece::Argument { index, spec: spec.pack(), show })
    }

    /// A function that gives the name of a `bool` or an enum's value, or null.
    fn namer(&mut self, ty: Type, span: Span) -> FunctionId {
        let key = ("name", ty);
        if let Some(&known) = self.helpers.get(&key) {
            return known;
        }
        let values = match self.types().kind(ty) {
            Kind::Enum(id) => self.types().enums[id].values.clone(),
            _ => vec![("false".into(), 0), ("true".into(), 1)],
        };
        let unit = self.program.types.constant(Type::CHAR);
        let result = self.program.types.pointer(unit);
        let signature =
            Signature { result, parameters: vec![ty], throws: Vec::new(), variadic: false };
        let namer = self.synthesize("(name)", signature, span, |this, parameters| {
            let value = this.value(parameters[0]);
            let (mut cases, mut body, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
            for (name, number) in values.into_iter().filter(|value| seen.insert(value.1)) {
                let (label, number) =
                    (this.frame.flow.new_label(), this.constant(ty, number as u128, span));
                cases.extend(this.program.constant(number).map(|bits| (bits, label)));
                body.push(this.place_label(label, span));
                let text = this.text_literal(
                    &name.bytes().map(u16::from).collect::<Vec<_>>(),
                    false,
                    span,
                );
                let text = this.value(text);
                body.push(this.statement_node(StmtKind::Return(Some(text)), span));
            }
            let (body, end) =
                (this.statement_node(StmtKind::Block(body), span), this.frame.flow.new_label());
            let switch = Switch { value, cases, default: end, skipped: Vec::new(), body, end };
            let null = this.constant(result, 0, span);
            [StmtKind::Switch(Box::new(switch)), StmtKind::Return(Some(null))]
                .map(|kind| this.statement_node(kind, span))
                .into()
        });
        self.helpers.insert(key, namer);
        namer
    }
}
