//! The functions that print a struct, a variant or a slice part by part. Each takes a sink, a reference to the
//! value, and how many slices it lies within.

use super::formats::{is_text, plain_piece, printable};
use crate::diagnostics::Span;
use crate::frontend::merc::check::bodies::Walk;
use crate::frontend::merc::check::exprs::alternatives::holds_alternative;
use crate::frontend::merc::check::exprs::calls::call_node;
use crate::frontend::merc::check::exprs::meanings::function_place;
use crate::frontend::merc::check::exprs::members::{field_place, part_of};
use crate::frontend::merc::check::exprs::operators::apply_binary;
use crate::frontend::merc::check::exprs::places::{dereference, reference_to};
use crate::frontend::merc::check::exprs::values::conversions::to_value;
use crate::frontend::merc::check::{Checker, bodies, items};
use crate::frontend::merc::placeholders::{Letter, Placeholder};
use crate::frontend::merc::syntax::ast::BinaryOp;
use crate::frontend::merc::tree::{
    ExprId, ExprKind, Format, FunctionId, Piece, Sink, StmtId, StmtKind,
};
use crate::frontend::merc::types::{Kind, RecordId, SECOND_HALF, Signature, Type};
use crate::runtime_abi::{FormatSpec, Style};
use rustc_hash::{FxHashMap, FxHashSet};

/// Slices may form a cycle, so slices and boxes within this many others are left out.
const DEEPEST_SLICE: u128 = 16;

/// A template may have a slice of a new instance of itself, without end.
const DEEPEST_TYPE: u32 = 64;

/// Stands for what is not shown.
const OMITTED: &str = "...";

#[derive(Default)]
pub struct Printers {
    /// By type, packed options and letter.
    made: FxHashMap<(Type, u64, Option<Letter>), FunctionId>,
    unfinished: u32,
}

/// The function that prints a `ty`, each part with the options of `placeholder` that suit it.
pub(super) fn printer(
    cx: &mut Checker,
    ty: Type,
    placeholder: Placeholder,
    span: Span,
) -> FunctionId {
    let ty = cx.program.types.constant(ty);
    let key = (ty, placeholder.spec.pack(), placeholder.letter);
    if let Some(&known) = cx.helpers.printers.made.get(&key) {
        return known;
    }
    // Its body may call it.
    cx.helpers.printers.made.insert(key, FunctionId::new(cx.program.functions.len()));
    let parameters = vec![Type::ULONG, cx.program.types.reference(ty), Type::ULONG];
    cx.helpers.printers.unfinished += 1;
    let made = bodies::synthesize(cx, "(print)", procedure(parameters), span, |cx, places| {
        let [sink, depth] = [places[0], places[2]].map(|place| to_value(cx, place));
        let mut writer = Writer { sink, depth, placeholder, span, out: Vec::new() };
        match cx.kind_of(places[1]) {
            _ if cx.helpers.printers.unfinished > DEEPEST_TYPE => writer.text(cx, OMITTED),
            _ if cx.types().is_variant(ty) => writer.variant(cx, places[1]),
            Kind::Record(id) => writer.record(cx, places[1], id),
            _ => writer.value(cx, places[1]),
        }
        writer.out
    });
    cx.helpers.printers.unfinished -= 1;
    made
}

pub(super) fn procedure(parameters: Vec<Type>) -> Signature {
    Signature { result: Type::VOID, parameters, throws: Vec::new(), variadic: false }
}

/// Makes the statements that print to a sink that is known only at run time.
pub(super) struct Writer {
    sink: ExprId,
    depth: ExprId,
    placeholder: Placeholder,
    span: Span,
    pub out: Vec<StmtId>,
}

impl Writer {
    /// `sink` is a place.
    pub fn new(cx: &mut Checker, sink: ExprId, span: Span) -> Writer {
        let (sink, depth) = (to_value(cx, sink), cx.constant(Type::ULONG, 0, span));
        Writer { sink, depth, placeholder: Placeholder::default(), span, out: Vec::new() }
    }

    fn push(&mut self, cx: &mut Checker, kind: StmtKind) {
        self.out.push(cx.statement_node(kind, self.span));
    }

    pub fn format(&mut self, cx: &mut Checker, mut arguments: Vec<ExprId>, pieces: Vec<Piece>) {
        arguments.push(self.sink);
        let format = Box::new(Format { sink: Sink::LastArgument, arguments, pieces });
        let put = cx.node(ExprKind::Format(format), Type::VOID, self.span);
        self.push(cx, StmtKind::Expr(put));
    }

    pub fn text(&mut self, cx: &mut Checker, text: &str) {
        let literal = Piece::Literal(cx.program.text_bytes(text.as_bytes(), 1));
        self.format(cx, Vec::new(), vec![literal]);
    }

    /// A block of what `write` prints.
    pub fn block(&self, cx: &mut Checker, write: impl FnOnce(&mut Checker, &mut Writer)) -> StmtId {
        let mut inner = Writer { out: Vec::new(), ..*self };
        write(cx, &mut inner);
        cx.statement_node(StmtKind::Block(inner.out), self.span)
    }

    /// Prints what `write` does if `condition` holds, and otherwise `instead`.
    fn either(
        &mut self,
        cx: &mut Checker,
        condition: ExprId,
        write: impl FnOnce(&mut Checker, &mut Writer),
        instead: &str,
    ) {
        let (then, otherwise) =
            (self.block(cx, write), self.block(cx, |cx, it| it.text(cx, instead)));
        self.push(cx, StmtKind::If(condition, then, Some(otherwise)));
    }

    /// Prints what is in `place`, whatever its type.
    pub fn value(&mut self, cx: &mut Checker, place: ExprId) {
        let ty = cx.ty(place);
        match cx.types().kind(ty) {
            Kind::Error => {}
            Kind::Array(_, None) | Kind::Callable(_) => self.text(cx, OMITTED),
            Kind::Pointer(_) if is_text(cx, ty) && self.placeholder.letter.is_none() => {
                let pointer = to_value(cx, place);
                let text =
                    bodies::hidden_local(cx, ty.bare(), pointer, self.span, &mut self.out).place;
                let is_set = to_value(cx, text);
                self.either(cx, is_set, |cx, it| it.plain(cx, text), "null");
            }
            Kind::Array(_, Some(0)) => self.text(cx, "[]"),
            _ if is_text(cx, ty) => self.plain(cx, place),
            Kind::Array(..) => self.elements(cx, place),
            Kind::Slice(element) => self.slice(cx, place, element),
            Kind::Record(_) if cx.types().is_closure(ty) => self.text(cx, OMITTED),
            Kind::Record(_) => {
                let printer = printer(cx, ty, self.placeholder, self.span);
                let arguments = vec![self.sink, reference_to(cx, place), self.depth];
                let callee = function_place(cx, printer, self.span);
                let call = call_node(cx, callee, arguments, self.span);
                self.push(cx, StmtKind::Expr(call));
            }
            Kind::Complex => {
                for (label, offset) in [("complex{re: ", 0), (", im: ", SECOND_HALF)] {
                    self.text(cx, label);
                    let part = part_of(cx, place, offset, Type::DOUBLE, self.span);
                    self.plain(cx, part);
                }
                self.text(cx, "}");
            }
            _ => self.plain(cx, place),
        }
    }

    /// Text or a scalar. A letter or a precision that does not suit it is meant for other parts.
    pub fn plain(&mut self, cx: &mut Checker, place: ExprId) {
        let value = printable(cx, place, false);
        let Placeholder { spec, letter, .. } = self.placeholder;
        let unlettered = FormatSpec { style: Style::Plain, alternate: false, ..spec };
        let choices =
            [(spec, letter), (unlettered, None)].into_iter().flat_map(|(spec, letter)| {
                [(spec, letter), (FormatSpec { precision: None, ..spec }, letter)]
            });
        let piece = choices.into_iter().find_map(|(spec, letter)| {
            plain_piece(cx, cx.ty(value).bare(), Placeholder { index: 0, spec, letter }, self.span)
                .ok()
        });
        self.format(cx, vec![value], Vec::from_iter(piece));
    }

    fn slice(&mut self, cx: &mut Checker, place: ExprId, element: Type) {
        self.follow(cx, element, &format!("[{OMITTED}]"), |cx, inner| inner.elements(cx, place));
    }

    /// Has `write` print a `target` that lies outside the value, unless that is too deep or not defined.
    fn follow(
        &mut self,
        cx: &mut Checker,
        target: Type,
        omitted: &str,
        write: impl FnOnce(&mut Checker, &mut Writer),
    ) {
        if matches!(cx.types().kind(target), Kind::Record(id) if cx.records[id].is_only_declared())
            || !items::require_complete(cx, target, self.span)
        {
            return self.text(cx, omitted);
        }
        let [one, most] = [1, DEEPEST_SLICE].map(|it| cx.constant(Type::ULONG, it, self.span));
        let is_shown = apply_binary(cx, BinaryOp::Less, self.depth, most, self.span);
        let deeper = |cx: &mut Checker, inner: &mut Writer| {
            inner.depth = apply_binary(cx, BinaryOp::Add, inner.depth, one, inner.span);
            write(cx, inner);
        };
        self.either(cx, is_shown, deeper, omitted);
    }

    /// For the field that holds a library type's contents, or points at them.
    fn contents(&mut self, cx: &mut Checker, place: ExprId) {
        let Kind::Pointer(target) = cx.kind_of(place) else { return self.value(cx, place) };
        let pointer = to_value(cx, place);
        let write = |cx: &mut Checker, inner: &mut Writer| {
            inner.follow(cx, target, OMITTED, |cx, inner| {
                let contents = dereference(cx, pointer, inner.span);
                inner.value(cx, contents);
            })
        };
        self.either(cx, pointer, write, "null");
    }

    fn elements(&mut self, cx: &mut Checker, sequence: ExprId) {
        let span = self.span;
        self.text(cx, "[");
        let Walk { condition, element, step } = bodies::walk_over(cx, sequence, &mut self.out);
        let [no, yes] = [0, 1].map(|truth| cx.constant(Type::BOOL, truth, span));
        let follows = bodies::hidden_local(cx, Type::BOOL, no, span, &mut self.out).place;
        let each = bodies::loop_node(cx, Some(condition), true, Some(step), span, |cx| {
            self.block(cx, |cx, body| {
                let (is_later, comma) =
                    (to_value(cx, follows), body.block(cx, |cx, it| it.text(cx, ", ")));
                body.push(cx, StmtKind::If(is_later, comma, None));
                let note = cx.node(ExprKind::Assign(follows, yes), Type::BOOL, span);
                body.push(cx, StmtKind::Expr(note));
                body.value(cx, element);
            })
        });
        self.out.push(each);
        self.text(cx, "]");
    }

    fn record(&mut self, cx: &mut Checker, place: ExprId, id: RecordId) {
        let mut fields = cx.types().layout(cx.ty(place)).into_iter().flat_map(|it| &it.fields);
        if let Some(&field) = fields.find(|field| cx.notices.is_shown(field)) {
            let contents = field_place(cx, place, &field, self.span);
            return self.contents(cx, contents);
        }
        let name = cx.types().records[id].name.as_ref().map_or("", |name| name.name.as_str());
        self.text(cx, &format!("{name}{{"));
        self.fields(cx, place, false, &mut "");
        self.text(cx, "}");
    }

    fn variant(&mut self, cx: &mut Checker, place: ExprId) {
        let Some(layout) = cx.types().layout(cx.ty(place)).cloned() else { return };
        for (index, alternative) in layout.alternatives.iter().enumerate() {
            let holds = holds_alternative(cx, place, index, self.span);
            let shown = self.block(cx, |cx, inner| {
                inner.text(cx, &alternative.name);
                for (position, field) in layout.payload(index).iter().enumerate() {
                    inner.text(cx, if position == 0 { "(" } else { ", " });
                    let part = field_place(cx, place, field, inner.span);
                    inner.value(cx, part);
                }
                if !layout.payload(index).is_empty() {
                    inner.text(cx, ")");
                }
            });
            self.push(cx, StmtKind::If(holds, shown, None));
        }
    }

    /// Those of an anonymous member count as the struct's own.
    fn fields(&mut self, cx: &mut Checker, record: ExprId, in_union: bool, separator: &mut &str) {
        let Some(layout) = cx.types().layout(cx.ty(record)).cloned() else { return };
        let in_union = in_union
            || matches!(cx.kind_of(record), Kind::Record(id) if cx.types().records[id].is_union);
        for field in layout.fields.iter().filter(|field| !field.is_padding()) {
            let place = field_place(cx, record, field, self.span);
            let Some(name) = field.name else {
                self.fields(cx, place, in_union, separator);
                continue;
            };
            self.text(cx, &format!("{}{name}: ", std::mem::replace(separator, ", ")));
            // A union's member may not be the one in use, so nothing in it can be followed.
            if field.write_only
                || in_union && leads_elsewhere(cx, field.ty, &mut FxHashSet::default())
            {
                self.text(cx, OMITTED);
            } else {
                self.value(cx, place);
            }
        }
    }
}

/// Whether printing a `ty` reads memory outside it.
fn leads_elsewhere(cx: &Checker, ty: Type, seen: &mut FxHashSet<Type>) -> bool {
    match cx.types().kind(ty) {
        Kind::Array(element, _) => leads_elsewhere(cx, element, seen),
        Kind::Record(_) if seen.insert(ty) => {
            let mut fields = cx.types().layout(ty).into_iter().flat_map(|layout| &layout.fields);
            fields.any(|field| leads_elsewhere(cx, field.ty, seen))
        }
        Kind::Slice(_) => true,
        _ => is_text(cx, ty),
    }
}
