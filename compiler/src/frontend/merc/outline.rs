//! A file's table of contents. It comes from the syntax alone, so it has both sides of an `if constexpr`.

use super::syntax::ast::{BaseType, Declarator, Item, Name, Specifiers, Storage};
use crate::diagnostics::{SourceMap, Span};
use crate::frontend::{Heading, SymbolKind};

pub fn headings(items: &[Item], sources: &SourceMap) -> Vec<Heading> {
    Outliner { sources }.items(items, false)
}

struct Outliner<'s> {
    sources: &'s SourceMap,
}

fn heading(name: Name, kind: SymbolKind, span: Span) -> Heading {
    Heading { name: name.text.to_string(), kind, name_span: name.span, span, children: Vec::new() }
}

impl Outliner<'_> {
    fn items(&self, items: &[Item], in_record: bool) -> Vec<Heading> {
        let mut out = Vec::new();
        items.iter().for_each(|item| self.item(item, in_record, &mut out));
        // Mending makes up names that take no room.
        out.retain(|heading| heading.name_span.start < heading.name_span.end);
        out
    }

    fn item(&self, item: &Item, in_record: bool, out: &mut Vec<Heading>) {
        match *item {
            Item::Declaration(declaration) => {
                let specifiers = &declaration.specifiers;
                let members = self.defined_type(specifiers, out);
                let first = out.len();
                for init in declaration.declarators {
                    let end = init
                        .initializer
                        .or(init.width)
                        .map_or(init.declarator.span, |value| value.span);
                    out.extend(self.declared(specifiers, &init.declarator, end, in_record));
                }
                // The members of a type with no name go under what it declares, or else in its place.
                match out.get_mut(first) {
                    Some(declared) => declared.children = members,
                    None => out.extend(members),
                }
            }
            Item::Function(function) => out.extend(self.declared(
                &function.specifiers,
                &function.declarator,
                function.body.span,
                in_record,
            )),
            Item::Template(template) => {
                let first = out.len();
                self.item(&template.item, in_record, out);
                out[first..]
                    .iter_mut()
                    .for_each(|heading| heading.span.start = template.span.start);
            }
            Item::Namespace(names, items) => {
                let (Some(first), Some(last)) = (names.first(), names.last()) else { return };
                let (name_span, children) = (first.span.to(last.span), self.items(items, false));
                let span = self.to_closing_brace(
                    children.last().map_or(name_span, |it| name_span.to(it.span)),
                );
                let name = self.sources.text(name_span).to_string();
                out.push(Heading { name, kind: SymbolKind::Namespace, name_span, span, children });
            }
            Item::Alias(name, ty) => {
                out.push(heading(*name, SymbolKind::Type, name.span.to(ty.span)))
            }
            Item::If(_, [then, otherwise]) => then
                .items
                .iter()
                .chain(otherwise.items)
                .for_each(|item| self.item(item, in_record, out)),
            Item::Alternative(it) => out.push(heading(it.name, SymbolKind::EnumValue, it.span)),
            Item::Access { .. }
            | Item::Import(_)
            | Item::ImportHeader(_)
            | Item::UsingNamespace(_)
            | Item::UsingName(_)
            | Item::StaticAssert(..)
            | Item::Asm(_)
            | Item::Empty => {}
        }
    }

    /// Adds the struct, union or enum that `specifiers` define. If it has no name, gives its members.
    fn defined_type(&self, specifiers: &Specifiers, out: &mut Vec<Heading>) -> Vec<Heading> {
        let (path, kind, children) = match specifiers.base {
            BaseType::Record(record) if let Some(members) = record.members => {
                (record.name, SymbolKind::Struct, self.items(members, true))
            }
            BaseType::Enum(definition) if let Some(values) = definition.values => {
                let values =
                    values.iter().map(|value| value.name).filter(|name| !name.text.is_empty());
                let values = values.map(|name| heading(name, SymbolKind::EnumValue, name.span));
                (definition.name, SymbolKind::Enum, values.collect())
            }
            _ => return Vec::new(),
        };
        let Some(path) = path else { return children };
        out.push(Heading { children, ..heading(path.last.name, kind, specifiers.span) });
        Vec::new()
    }

    fn declared(
        &self,
        specifiers: &Specifiers,
        declarator: &Declarator,
        end: Span,
        in_record: bool,
    ) -> Option<Heading> {
        let path = declarator.name?;
        let kind = match declarator.function() {
            _ if specifiers.storage == Storage::Typedef => SymbolKind::Type,
            Some(_) if in_record => SymbolKind::Method,
            Some(_) => SymbolKind::Function,
            None if specifiers.is_constexpr => SymbolKind::Constant,
            None if in_record && specifiers.storage != Storage::Static => SymbolKind::Field,
            None => SymbolKind::Global,
        };
        let name = Name { text: self.sources.text(path.span).into(), span: path.span };
        Some(heading(
            name,
            kind,
            Span::new(specifiers.span.start.min(path.span.start), end.end.max(path.span.end)),
        ))
    }

    fn to_closing_brace(&self, span: Span) -> Span {
        let file = self.sources.file_at(span.start);
        let further = file.text[file.range(span).end..].find('}').map_or(0, |offset| offset + 1);
        Span::new(span.start, span.end + further as u32)
    }
}
