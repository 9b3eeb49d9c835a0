//! 4c's functions: `do`, closures, calls and `return`.
//!
//! A function value is a block that holds the address of an adapter, then the captured variables.
//! The adapter takes arguments of any type, checks them, and calls the function itself.

use super::super::parser::Form;
use super::{Checker, Function};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::frontend::companion::report::{Outcome, all, fail};
use crate::frontend::companion::tokens::Name;
use crate::frontend::companion::tree::{At, Expr, Frame, FunctionId, Kind, LocalId};
use crate::frontend::companion::types::{Shape, Type};
use crate::ir::RuntimeCall;
use std::rc::Rc;

pub struct Signature {
    pub name: Name,
    pub id: FunctionId,
    pub adapter: FunctionId,
    /// Only such a function can capture, so it takes its own value before its parameters.
    pub is_nested: bool,
    parameters: Vec<(Name, Type)>,
    result: Type,
}

impl<'a> Checker<'a> {
    fn parts(&mut self, form: &'a Form) -> Outcome<&'a [Form; 3]> {
        let Some(Ok(parts)) = form.as_call().map(|(_, arguments)| arguments.try_into()) else {
            fail!(
                self.reporter,
                Code::Arguments,
                form.span,
                "`do` takes three arguments: its parameters, its result type and its body"
            );
        };
        Ok(parts)
    }

    /// Of the `do` that is `form`, within the function at `depth`.
    pub(super) fn signature(
        &mut self,
        form: &'a Form,
        name: Name,
        depth: usize,
    ) -> Outcome<Rc<Signature>> {
        if let Some(known) = self.signatures.get(&form.span.start) {
            return known.clone();
        }
        let signature = self.parts(form).and_then(|[parameters, result, _]| {
            let (parameters, result, is_nested) =
                (self.typed_names(parameters)?, self.resolve(result)?, depth > 0);
            let id = self.program.declare(
                name.text,
                name.span,
                parameters.len() + usize::from(is_nested),
                result,
            );
            let adapter = self.program.declare(
                format!("call to {}", name.text).as_str().into(),
                Span::default(),
                3,
                self.predefined.any,
            );
            Ok(Rc::new(Signature { name, id, adapter, is_nested, parameters, result }))
        });
        self.signatures.insert(form.span.start, signature.clone());
        signature
    }

    /// The value of a `do`.
    pub(super) fn function(&mut self, form: &'a Form, name: Name) -> Outcome<Expr> {
        let signature = self.signature(form, name, self.depth())?;
        let (at, [_, _, body]) = (At(signature.name.span.start), self.parts(form)?);
        let (end, body) = (Span::new(body.span.end - 1, body.span.end), self.list(body, "calls")?);
        let is_exported = self.depth() == 0
            && self
                .current()
                .bindings
                .fixed
                .get(&name.text)
                .is_some_and(|&fixed| std::ptr::eq(fixed, form));
        self.enter(body, Some(signature.clone()));
        let function_type = self.predefined.function;
        let frame = &mut self.current().frame;
        if signature.is_nested {
            frame.add(None, function_type);
        }
        let locals: Vec<_> = signature
            .parameters
            .iter()
            .map(|&(name, ty)| (name, frame.add(Some(name.text), ty)))
            .collect();
        locals.into_iter().for_each(|(name, local)| self.declare_parameter(name, local, at));
        let statements = self.statements(body);
        let Some(Function { frame, captures, mut prologue, is_reachable, .. }) =
            self.functions.pop()
        else {
            unreachable!("it was entered above")
        };
        if is_reachable && signature.result != Type::UNIT {
            let message = format!(
                "not every path through this function returns its `{}`",
                self.spell(signature.result)
            );
            self.reporter.report(
                Diagnostic::error(Code::MissingReturn, name.span, message)
                    .also(end, "control can reach the end here"),
            );
        }
        let value = if captures.is_empty() {
            at.expr(Kind::FunctionBlock(signature.adapter), function_type)
        } else {
            self.closure(&signature, &frame, &captures, &mut prologue)
        };
        self.program.define(
            signature.id,
            frame,
            at.block(prologue.into_iter().chain(statements).collect()),
        );
        self.define_adapter(&signature)?;
        if is_exported {
            self.program.export(signature.id);
        }
        Ok(value)
    }

    /// The value of a function that captures. Adds to its `prologue` what takes the captures out again.
    fn closure(
        &mut self,
        signature: &Signature,
        frame: &Frame,
        captures: &[(LocalId, LocalId)],
        prologue: &mut Vec<Expr>,
    ) -> Expr {
        let (at, types) = (At(signature.name.span.start), &mut self.program.types);
        let record = types.declare(format!("closure {}", types.records.len()).as_str().into());
        let own = at.pointee(frame.read(LocalId(0), at), record);
        let mut parts = vec![at.expr(Kind::Function(signature.adapter), self.predefined.code)];
        for &(outer, inner) in captures {
            let block = types.intern(Shape::Counted(frame.locals[inner].ty));
            prologue.push(at.expr(
                Kind::BindBlock(inner, at.member(own.clone(), parts.len(), block).into()),
                Type::UNIT,
            ));
            parts.push(at.expr(Kind::BlockOf(outer), block));
        }
        types.define(
            record,
            parts
                .iter()
                .enumerate()
                .map(|(index, part)| (format!("_{index}").as_str().into(), part.ty))
                .collect(),
            true,
        );
        at.expr(Kind::Boxed(at.aggregate(parts, record).into()), self.predefined.function)
    }

    fn define_adapter(&mut self, signature: &Signature) -> Outcome<()> {
        let (at, nowhere, any) = (At::NOWHERE, Span::default(), self.predefined.any);
        self.enter(&[], None);
        let types = [self.predefined.function, self.predefined.arguments, Type::INT];
        let frame = &mut self.current().frame;
        let [own, given, count] = types.map(|ty| at.expr(Kind::Local(frame.add(None, ty)), ty));
        let check = at.runtime(
            RuntimeCall::DynamicArity,
            vec![at.int(signature.parameters.len() as i64), count],
            Type::UNIT,
        );
        let argument = |index: usize| {
            at.expr(Kind::Element([given.clone(), at.int(index as i64)].into()), any)
        };
        let arguments = all(signature
            .parameters
            .iter()
            .enumerate()
            .map(|(index, &(_, ty))| self.coerce(argument(index), ty, nowhere)));
        let result = arguments.and_then(|arguments| {
            self.coerce(self.direct_call(signature, own, arguments, at), any, nowhere)
        });
        let frame = self.functions.pop().map(|function| function.frame).unwrap_or_default();
        self.program.define(signature.adapter, frame, at.block(vec![check, at.leave(result?)]));
        Ok(())
    }

    fn direct_call(&self, signature: &Signature, own: Expr, arguments: Vec<Expr>, at: At) -> Expr {
        let callee = at.expr(Kind::Function(signature.id), self.predefined.code);
        at.call(
            callee,
            signature.is_nested.then_some(own).into_iter().chain(arguments),
            signature.result,
        )
    }

    pub(super) fn call(
        &mut self,
        callee: &'a Form,
        arguments: &'a [Form],
        span: Span,
    ) -> Outcome<Expr> {
        let (at, function) = (At(span.start), self.expect(callee, self.predefined.function)?);
        let known = callee
            .name()
            .map(|name| self.find(name))
            .transpose()?
            .and_then(|variable| variable.signature.clone());
        let Some(signature) = known else {
            let array = self.values_of_any_type(arguments, span)?;
            return Ok(self.dynamic_call(function, array, arguments.len(), at));
        };
        self.reporter.check_arity(span, signature.parameters.len(), arguments.len())?;
        let arguments = all(arguments
            .iter()
            .zip(&signature.parameters)
            .map(|(argument, &(_, ty))| self.expect(argument, ty)))?;
        Ok(self.direct_call(&signature, function, arguments, at))
    }

    fn dynamic_call(&mut self, function: Expr, array: Expr, count: usize, at: At) -> Expr {
        let (keep, function) = self.keep(function);
        // The adapter's address is the block's first word.
        let code = at.pointee(function.clone(), self.predefined.code);
        let address = at.expr(Kind::AddressOf(array.into()), self.predefined.arguments);
        at.sequence(vec![
            keep,
            at.call(code, [function, address, at.int(count as i64)], self.predefined.any),
        ])
    }

    pub(super) fn leave(
        &mut self,
        suffix: Option<Type>,
        value: Option<&'a Form>,
        span: Span,
    ) -> Outcome<Expr> {
        let (at, Some(signature)) = (At(span.start), self.current().signature.clone()) else {
            fail!(self.reporter, Code::InvalidJump, span, "`return` is outside any function");
        };
        let (span, value) = (
            value.map_or(span, |form| form.span),
            value.map_or(Ok(at.unit()), |form| self.value(form)),
        );
        self.current().is_reachable = false;
        let value = self.constrain(value?, suffix, span)?;
        Ok(at.leave(self.coerce(value, signature.result, span)?))
    }

    /// Makes the top level's `main` the program's, if there is one.
    pub(super) fn export_main(&mut self) -> Outcome<bool> {
        let function_type = self.predefined.function;
        let Some(main) = self
            .current()
            .variables
            .get(&"main".into())
            .filter(|main| main.ty == function_type)
            .cloned()
        else {
            return Ok(false);
        };
        let (name, at) = (main.name, At(main.name.span.start));
        let function = self.read(name, &[])?;
        let status = match main.signature.as_deref() {
            Some(Signature { parameters, result: Type::INT, id, .. }) if parameters.is_empty() => {
                self.program.functions[*id].export = Some(name.text);
                return Ok(true);
            }
            Some(signature @ Signature { parameters, result: Type::UNIT, .. })
                if parameters.is_empty() =>
            {
                at.sequence(vec![self.direct_call(signature, function, Vec::new(), at), at.int(0)])
            }
            Some(_) => fail!(
                self.reporter,
                Code::InvalidDeclaration,
                name.span,
                "`main` must take no arguments, and give `#:int` or `#:nil`"
            ),
            None => {
                let result = self.dynamic_call(function, at.unit(), 0, at);
                self.coerce(result, Type::INT, name.span)?
            }
        };
        let (id, frame) = (
            self.program.declare(name.text, name.span, 0, Type::INT),
            std::mem::take(&mut self.current().frame),
        );
        self.program.define(id, frame, at.leave(status));
        self.program.functions[id].export = Some(name.text);
        Ok(true)
    }
}
