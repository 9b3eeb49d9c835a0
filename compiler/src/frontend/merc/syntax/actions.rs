//! What the grammar's rules do beyond naming a node.

use super::ast::{
    Attribute, BaseType, BinaryOp, Body, Declaration, Declarator, Derivation, Designator, Expr,
    ExprKind, Function, InitDeclarator, Item, Name, Path, Prototype, Qualifiers, Record,
    RecordKind, Segment, Specifiers, Stmt, StmtKind, Storage, Template, TemplateArgument,
    TemplateParameter, TypeName,
};
use super::token::Token;
use super::{foreign, ill_formed, literal};
use crate::diagnostics::{Code, Diagnostic, SourceFile, Span};
use bumpalo_herd::{Herd, Member};
use lalrpop_util::{ErrorRecovery, ParseError};
use std::cell::{Cell, RefCell};

pub type Failure = ParseError<u32, Token, ()>;

pub struct Actions<'a, 'b> {
    arena: Member<'a>,
    file: &'b SourceFile,
    pub diagnostics: RefCell<Vec<Diagnostic>>,
    pub failures: RefCell<Vec<Failure>>,
    /// Whether a declaration outside any function was lost to a syntax error.
    pub lost_item: Cell<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TypeWord {
    Auto,
    Signed,
    Unsigned,
    Void,
    Char,
    Short,
    Long,
    Int,
    Int128,
    Float,
    Double,
}

#[derive(Clone, Copy)]
pub enum Specifier<'a> {
    Word(TypeWord),
    Base(BaseType<'a>),
    Qualifier(Qualifiers),
    Storage(Storage),
    Inline,
    Constexpr,
    Attributes(&'a [Attribute<'a>]),
}

pub enum Core<'a> {
    Name(&'a Path<'a>),
    Nested(Declarator<'a>),
}

#[derive(Clone, Copy)]
pub enum Trailer<'a> {
    Mutable,
    Result(&'a TypeName<'a>),
    Throws(&'a [&'a TypeName<'a>]),
    Clause(&'a Expr<'a>),
}

impl<'a, 'b> Actions<'a, 'b> {
    pub fn new(arena: &'a Herd, file: &'b SourceFile) -> Self {
        let (diagnostics, failures, lost_item) = Default::default();
        Actions { arena: arena.get(), file, diagnostics, failures, lost_item }
    }

    pub fn node<T>(&self, node: T) -> &'a T {
        self.arena.alloc(node)
    }

    pub fn slice<T: Copy>(&self, nodes: &[T]) -> &'a [T] {
        self.arena.alloc_slice_copy(nodes)
    }

    fn source(&self, span: Span) -> &str {
        &self.file.text[self.file.range(span)]
    }

    fn report(&self, diagnostic: Diagnostic) {
        self.diagnostics.borrow_mut().push(diagnostic);
    }

    pub fn broken_item(&self, recovery: ErrorRecovery<u32, Token, ()>) -> Item<'a> {
        self.failures.borrow_mut().push(recovery.error);
        self.lost_item.set(true);
        Item::Empty
    }

    pub fn broken_statement(&self, recovery: ErrorRecovery<u32, Token, ()>) -> Stmt<'a> {
        self.failures.borrow_mut().push(recovery.error);
        Stmt { kind: StmtKind::Item(Item::Empty), span: Span::default() }
    }

    pub fn path(
        &self,
        rooted: bool,
        qualifiers: &[Segment<'a>],
        last: Segment<'a>,
        span: Span,
    ) -> &'a Path<'a> {
        self.node(Path { rooted, qualifiers: self.slice(qualifiers), last, span })
    }

    pub fn template(
        &self,
        parameters: &'a [TemplateParameter<'a>],
        constraints: &[&'a Expr<'a>],
        item: Item<'a>,
        span: Span,
    ) -> Item<'a> {
        Item::Template(self.node(Template {
            parameters,
            constraints: self.slice(constraints),
            item,
            span,
        }))
    }

    pub fn value_parameter(
        &self,
        ty: &'a TypeName<'a>,
        default: Option<TemplateArgument<'a>>,
    ) -> TemplateParameter<'a> {
        let name = ty
            .declarator
            .name
            .map_or(Name { text: "".into(), span: ty.span }, |path| path.last.name);
        TemplateParameter { name, ty: Some(ty), default }
    }

    pub fn function(
        &self,
        specifiers: &Specifiers<'a>,
        mut declarator: Declarator<'a>,
        body: Body<'a>,
    ) -> Item<'a> {
        let specifiers = take_slices(specifiers, &mut declarator);
        Item::Function(self.node(Function { specifiers, declarator, body }))
    }

    pub fn declaration(
        &self,
        specifiers: &Specifiers<'a>,
        mut declarators: Vec<InitDeclarator<'a>>,
    ) -> Item<'a> {
        let specifiers = take_slices(specifiers, &mut declarators[0].declarator);
        if let [
            InitDeclarator {
                declarator: Declarator { name: None, derivations: [], .. },
                register: None,
                width: None,
                initializer: None,
            },
        ] = declarators[..]
        {
            declarators.clear();
        }
        Item::Declaration(
            self.node(Declaration { specifiers, declarators: self.slice(&declarators) }),
        )
    }

    pub fn type_name(
        &self,
        specifiers: &Specifiers<'a>,
        declarator: Declarator<'a>,
        span: Span,
    ) -> &'a TypeName<'a> {
        // An empty declarator's position may be that of the next token.
        let span = if declarator.name.is_none() && declarator.derivations.is_empty() {
            specifiers.span
        } else {
            span
        };
        self.node(TypeName { specifiers: *specifiers, declarator, span })
    }

    pub fn named_type(&self, path: &'a Path<'a>) -> &'a TypeName<'a> {
        let specifiers = self.specifiers(&[Specifier::Base(BaseType::Named(path))], path.span);
        self.type_name(
            specifiers,
            Declarator { name: None, derivations: &[], span: path.span },
            path.span,
        )
    }

    pub fn default_argument(
        &self,
        parameter: &'a TypeName<'a>,
        value: &'a Expr<'a>,
    ) -> &'a TypeName<'a> {
        let error =
            Diagnostic::error(Code::Unsupported, value.span, "MerC has no default arguments");
        self.report(error.help("pass the value at each call"));
        self.lost_item.set(true);
        parameter
    }

    pub fn noreturn(&self, span: Span) -> &'a [Attribute<'a>] {
        self.slice(&[Attribute { name: Name { text: "noreturn".into(), span }, argument: None }])
    }

    pub fn qualifiers(&self, list: &[Qualifiers]) -> Qualifiers {
        Qualifiers {
            is_const: list.iter().any(|one| one.is_const),
            is_volatile: list.iter().any(|one| one.is_volatile),
        }
    }

    pub fn specifiers(&self, list: &[Specifier<'a>], span: Span) -> &'a Specifiers<'a> {
        let mut all = Specifiers {
            base: BaseType::Missing,
            qualifiers: Qualifiers::default(),
            slices: 0,
            storage: Storage::Plain,
            automatic: None,
            is_inline: false,
            is_constexpr: false,
            attributes: &[],
            span,
        };
        let mut words = smallvec::SmallVec::<[TypeWord; 4]>::new();
        let (mut bases, mut automatic) = (0, Vec::new());
        for &specifier in list {
            match specifier {
                Specifier::Word(word) => words.push(word),
                Specifier::Base(base) => (all.base, bases) = (base, bases + 1),
                Specifier::Qualifier(more) => {
                    all.qualifiers = self.qualifiers(&[all.qualifiers, more])
                }
                Specifier::Storage(Storage::Plain) => automatic.push("register"),
                Specifier::Storage(storage) if all.storage == Storage::Plain => {
                    all.storage = storage
                }
                Specifier::Storage(_) => {
                    let message =
                        "a declaration takes only one of `static`, `extern` and `typedef`";
                    self.report(Diagnostic::error(Code::InvalidDeclaration, span, message));
                }
                Specifier::Inline => all.is_inline = true,
                Specifier::Constexpr => all.is_constexpr = true,
                Specifier::Attributes(more) => {
                    all.attributes = self.slice(&[all.attributes, more].concat())
                }
            }
        }
        words.sort();
        // Beside a type, `auto` is C's storage class and means nothing.
        if words.first() == Some(&TypeWord::Auto) && words.len() + bases > 1 {
            words.remove(0);
            automatic.push("auto");
        }
        all.automatic = automatic.first().copied();
        if let Some(word) = all.automatic
            && (automatic.len() > 1 || all.storage != Storage::Plain)
        {
            let message = format!("`{word}` is a second storage class in this declaration");
            self.report(ill_formed(span, message, "remove it"));
            all.automatic = None;
        }
        let is_restrict = |it: &Specifier| matches!(it, Specifier::Qualifier(none) if *none == Qualifiers::default());
        if list.iter().any(is_restrict) && !matches!(all.base, BaseType::Named(_)) {
            let message = "only a pointer can be `restrict`";
            self.report(ill_formed(span, message, "remove it, or put it after the `*`"));
        }
        let base = match (bases, words.is_empty()) {
            (0 | 1, true) => Some(all.base),
            (0, false) => keyword_type(&words),
            _ => None,
        };
        all.base = base.unwrap_or_else(|| {
            let foreign = list.iter().find_map(|specifier| match specifier {
                Specifier::Base(BaseType::Named(path)) if !path.is_qualified() => {
                    foreign::word(&path.last.name.text, path.span)
                }
                _ => None,
            });
            self.report(match words[..] {
                _ if let Some(error) = foreign => error,
                [TypeWord::Long, TypeWord::Double] => {
                    Diagnostic::error(Code::Unsupported, span, "MerC has no `long double`")
                        .help("use `double`")
                }
                _ => Diagnostic::error(
                    Code::InvalidDeclaration,
                    span,
                    "these words do not make one type",
                ),
            });
            BaseType::Invalid
        });
        self.node(all)
    }

    pub fn record(
        &self,
        (kind, attributes): (RecordKind, Vec<&'a [Attribute<'a>]>),
        name: Option<&'a Path<'a>>,
        constraints: &[&'a Expr<'a>],
        members: Option<&'a [Item<'a>]>,
        span: Span,
        end: u32,
    ) -> Record<'a> {
        let (attributes, constraints) = (self.slice(&attributes.concat()), self.slice(constraints));
        let (is_union, is_variant) = (kind == RecordKind::Union, kind == RecordKind::Variant);
        Record {
            is_union,
            is_variant,
            attributes,
            name,
            constraints,
            members,
            span,
            end: Span::new(end, end),
        }
    }

    pub fn declarator(
        &self,
        mut derivations: Vec<Derivation<'a>>,
        core: Option<Core<'a>>,
        suffixes: Vec<Derivation<'a>>,
        span: Span,
    ) -> Declarator<'a> {
        derivations.extend(suffixes.into_iter().rev());
        let name = core.and_then(|core| match core {
            Core::Name(name) => Some(name),
            Core::Nested(inner) => {
                derivations.extend(inner.derivations);
                inner.name
            }
        });
        Declarator { name, derivations: self.slice(&derivations), span }
    }

    pub fn prototype(
        &self,
        (parameters, variadic): (&'a [&'a TypeName<'a>], Option<Span>),
        qualifiers: &[Qualifiers],
        trailers: &[Trailer<'a>],
    ) -> &'a Prototype<'a> {
        let qualifiers = self.qualifiers(qualifiers);
        let mut prototype = Prototype { parameters, variadic, qualifiers, ..Default::default() };
        if let [
            TypeName {
                specifiers, declarator: Declarator { name: None, derivations: [], .. }, ..
            },
        ] = parameters
            && matches!(specifiers.base, BaseType::Void)
        {
            prototype.parameters = &[];
            if variadic.is_some() || self.source(specifiers.span) != "void" {
                let message = "`void` must stand alone in a parameter list";
                self.report(ill_formed(specifiers.span, message, "write `(void)` or `()`"));
            }
        }
        for &trailer in trailers {
            match trailer {
                Trailer::Mutable => prototype.is_mutable = true,
                Trailer::Result(result) => prototype.result = Some(result),
                Trailer::Throws(more) => {
                    prototype.throws = self.slice(&[prototype.throws, more].concat())
                }
                Trailer::Clause(clause) => {
                    prototype.clauses = self.slice(&[prototype.clauses, &[clause]].concat())
                }
            }
        }
        self.node(prototype)
    }

    pub fn if_statement(
        &self,
        (is_constexpr, condition): (bool, &'a Expr<'a>),
        then: &'a Stmt<'a>,
        otherwise: Option<&'a Stmt<'a>>,
    ) -> StmtKind<'a> {
        StmtKind::If { is_constexpr, condition, then, otherwise }
    }

    /// Splits `.a.b`, which is one name to the lexer.
    pub fn designators(&self, list: &[Designator<'a>]) -> &'a [Designator<'a>] {
        let mut split = Vec::with_capacity(list.len());
        for &designator in list {
            match designator {
                Designator::Field(name) => {
                    split.extend(super::dotted_parts(name).map(Designator::Field))
                }
                index => split.push(index),
            }
        }
        self.slice(&split)
    }

    pub fn expr(&self, kind: ExprKind<'a>, span: Span) -> &'a Expr<'a> {
        self.node(Expr { kind, span })
    }

    fn literal(&self, kind: Result<ExprKind<'a>, Diagnostic>, span: Span) -> &'a Expr<'a> {
        let kind = kind.unwrap_or_else(|error| {
            self.report(error);
            ExprKind::Invalid
        });
        self.expr(kind, span)
    }

    pub fn number(&self, span: Span) -> &'a Expr<'a> {
        let text = self.source(span);
        let number = literal::number(text, span);
        if number.is_ok() && literal::has_stray_separator(text) {
            let message = format!("`{text}` has a `_` that is not between two digits");
            self.report(ill_formed(span, message, "remove it"));
        }
        self.literal(number, span)
    }

    pub fn character(&self, span: Span) -> &'a Expr<'a> {
        self.literal(literal::character(self.source(span), span), span)
    }

    /// Joins adjacent string literals.
    pub fn text(&self, pieces: &[Span]) -> &'a Expr<'a> {
        let wide = pieces.iter().any(|&piece| self.source(piece).starts_with('L'));
        let mut units = Vec::new();
        let read = pieces
            .iter()
            .try_for_each(|&piece| literal::units(self.source(piece), piece, wide, &mut units));
        let kind = read.map(|()| ExprKind::Text { units: self.slice(&units), wide });
        self.literal(kind, pieces[0].to(pieces[pieces.len() - 1]))
    }

    pub fn compound_operator(&self, span: Span) -> Option<BinaryOp> {
        BinaryOp::spelled(self.source(span).trim_end_matches('='))
    }

    pub fn binary(
        &self,
        first: &'a Expr<'a>,
        mut rest: &[(BinaryOp, &'a Expr<'a>)],
    ) -> &'a Expr<'a> {
        self.climb(first, &mut rest, 0)
    }

    /// Extends `left` with each operator that binds tighter than `floor`.
    fn climb(
        &self,
        mut left: &'a Expr<'a>,
        rest: &mut &[(BinaryOp, &'a Expr<'a>)],
        floor: u8,
    ) -> &'a Expr<'a> {
        while let Some((&(op, operand), later)) = rest.split_first()
            && op.precedence() > floor
        {
            *rest = later;
            let right = self.climb(operand, rest, op.precedence());
            left = self.expr(ExprKind::Binary(op, left, right), left.span.to(right.span));
        }
        left
    }
}

/// In `int[] a, b` the `[]` belongs to the type, so both are slices.
fn take_slices<'a>(specifiers: &Specifiers<'a>, first: &mut Declarator<'a>) -> Specifiers<'a> {
    let slices = first
        .derivations
        .iter()
        .take(255)
        .take_while(|one| matches!(one, Derivation::Slice))
        .count();
    first.derivations = &first.derivations[slices..];
    // A destructor spells no result, and has none.
    let is_destructor = first.name.is_some_and(|path| path.last.name.is_destructor());
    let base = if is_destructor && matches!(specifiers.base, BaseType::Missing) {
        BaseType::Void
    } else {
        specifiers.base
    };
    Specifiers { base, slices: slices as u8, ..*specifiers }
}

/// The type that C's keywords spell; `words` is sorted.
fn keyword_type(words: &[TypeWord]) -> Option<BaseType<'static>> {
    use TypeWord::*;
    let (sign, size) = match words {
        [Auto] => return Some(BaseType::Auto),
        [Void] => return Some(BaseType::Void),
        [Char] => return Some(BaseType::Char),
        [Float] => return Some(BaseType::Float),
        [Double] => return Some(BaseType::Double),
        [sign @ (Signed | Unsigned), size @ ..] => (*sign, size),
        size => (Signed, size),
    };
    let bytes = match size {
        [Char] => 1,
        [Short] | [Short, Int] => 2,
        [] | [Int] => 4,
        [Long] | [Long, Int] | [Long, Long] | [Long, Long, Int] => 8,
        [Int128] => 16,
        _ => return None,
    };
    Some(BaseType::Integer { bytes, signed: sign == Signed })
}
