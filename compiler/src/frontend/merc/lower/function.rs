//! The state of one function's lowering, and its entry and exit.

use super::*;
use crate::frontend::merc::types::Signature;
use crate::ir::RuntimeCall;

pub struct Lowerer<'p> {
    pub program: &'p Program,
    pub types: &'p Types,
    pub b: Builder,
    /// Absent for a constant expression, and for a helper that is built directly.
    pub body: Option<&'p Body>,
    /// Absent when the code is for the evaluator.
    pub debug: Option<&'p DebugTypes<'p>>,
    pub uses: Vec<Thing>,
    slots: Vec<Option<SlotId>>,
    described: FxHashSet<LocalId>,
    pub labels: FxHashMap<LabelId, BlockId>,
    pub cleanups: Vec<cleanup::Cleanup>,
    pub tries: Vec<cleanup::Try<'p>>,
    pub exits: cleanup::Exits<'p>,
    pub updates: Vec<expressions::Updated>,
    /// Within a branch of `?:`, whose temporaries may never be made.
    pub is_conditional: bool,
    /// Overrides the position of all code.
    pub pinned_position: Option<u32>,
}

impl<'p> Lowerer<'p> {
    pub fn new(program: &'p Program, b: Builder) -> Lowerer<'p> {
        Lowerer {
            program,
            types: &program.types,
            b,
            body: None,
            debug: None,
            uses: Vec::new(),
            slots: Vec::new(),
            described: Default::default(),
            labels: Default::default(),
            cleanups: Vec::new(),
            tries: Vec::new(),
            exits: Default::default(),
            updates: Vec::new(),
            is_conditional: false,
            pinned_position: None,
        }
    }

    /// For a function that takes one address, and has no line of its own.
    pub fn on_address(program: &'p Program, symbol: Symbol, name: &str) -> (Lowerer<'p>, Address) {
        let signature = ir::Signature { parameters: vec![ir::Passing::WORD], ..Default::default() };
        let b = Builder::new(ir::Definition::local(symbol, 1), Arc::new(signature), made_up(name));
        let address = Address::at(b.parameter(ir::Function::ENTRY, 0));
        (Lowerer::new(program, b), address)
    }

    pub fn finish(mut self) -> (ir::Function, Vec<Thing>) {
        self.b.exit(ir::Exit::Return(None));
        (self.b.finish(), self.uses)
    }

    pub fn expr(&self, expr: ExprId) -> &'p Expr {
        &self.program.exprs[expr]
    }

    pub fn ty(&self, expr: ExprId) -> Type {
        self.expr(expr).ty
    }

    pub fn move_to(&mut self, position: u32) {
        self.b.location.position = self.pinned_position.unwrap_or(position);
    }

    /// Makes `expr` the place of the code that follows.
    pub fn at(&mut self, expr: ExprId) {
        self.move_to(self.expr(expr).span.start);
    }

    pub fn symbol(&mut self, thing: Thing) -> Symbol {
        self.uses.push(thing);
        symbol_of(self.program, thing)
    }

    pub fn address_of_thing(&mut self, thing: Thing) -> Value {
        let symbol = self.symbol(thing);
        self.b.symbol_address(symbol)
    }

    pub fn scratch(&mut self, ty: Type) -> Address {
        Address::slot(self.b.slot(self.types.size(ty), self.types.align(ty)))
    }

    pub fn local_type(&self, local: LocalId) -> Type {
        self.body.map_or(Type::VOID, |body| body.locals[local].ty)
    }

    fn slot_of(&mut self, body: &Body, local: LocalId) -> SlotId {
        let Local { ty, align, .. } = body.locals[local];
        *self.slots[local].get_or_insert_with(|| self.b.slot(self.types.size(ty), align))
    }

    pub fn local(&mut self, local: LocalId) -> Address {
        match self.body {
            Some(body) => Address::slot(self.slot_of(body, local)),
            // No symbol has this name, so the evaluator stops if it gets here.
            None => Address::symbol("(local)".into()),
        }
    }

    /// Tells the debugger of `local`, and frees its strings when its scope ends.
    pub fn begin_life(&mut self, local: LocalId, is_parameter: bool) {
        let Some(body) = self.body else { return };
        let (Local { name, ty, span, .. }, slot) = (&body.locals[local], self.slot_of(body, local));
        if let Some((name, debug)) = name.zip(self.debug).filter(|_| self.described.insert(local)) {
            let (declared, storage) = (
                debug::Location { position: span.start, ..self.b.location },
                debug::Storage::Slot(slot),
            );
            self.b.function.debug.variables.push(debug::Variable {
                name,
                ty: debug.id(*ty),
                declared,
                is_parameter,
                storage,
            });
        }
        self.drop_later(Address::slot(slot), *ty);
    }

    fn receive_parameters(&mut self, signature: &'p Signature) {
        let mut arguments =
            self.b.function.blocks[ir::Function::ENTRY].parameters.clone().into_iter();
        let throws = !signature.throws.is_empty();
        let returns_in_memory = !self.types.is_void(signature.result)
            && (throws || self.types.number(signature.result).is_none());
        let mut hidden =
            |is_present: bool| is_present.then(|| arguments.next()).flatten().map(Address::at);
        self.exits =
            cleanup::Exits::new(hidden(returns_in_memory), hidden(throws), &signature.throws);
        for (index, argument) in arguments.enumerate() {
            let local = LocalId::new(index);
            let (ty, home) = (self.local_type(local), self.local(local));
            match self.types.number(ty) {
                Some(_) => self.store(home, argument, ty),
                None => self.copy_bytes(home, Address::at(argument), self.types.size(ty)),
            }
            self.begin_life(local, true);
        }
    }
}

fn made_up(name: &str) -> debug::Subprogram {
    debug::Subprogram {
        name: debug::Name { path: Vec::new(), name: name.into() },
        position: 0,
        result: None,
    }
}

pub fn lower<'p>(
    program: &'p Program,
    id: FunctionId,
    debug: Option<&'p DebugTypes<'p>>,
) -> (ir::Function, Vec<Thing>) {
    let Function { linked, ty, inlining, body, traits, .. } = &program.functions[id];
    let pinned_position = (traits.is_shared_helper && debug.is_some()).then_some(0);
    let (body, signature) =
        body.as_ref().zip(program.types.signature(*ty)).expect("only a checked body is lowered");
    let result = debug
        .and_then(|debug| debug.result(signature.result))
        .filter(|_| signature.throws.is_empty());
    let subprogram = debug::Subprogram {
        name: linked.name.clone(),
        position: pinned_position.unwrap_or(linked.span.start),
        result,
    };
    let b = Builder::new(
        linked.definition.clone(),
        Arc::new(abi::signature(&program.types, signature)),
        subprogram,
    );
    let mut lowerer = Lowerer {
        body: Some(body),
        debug,
        pinned_position,
        slots: vec![None; body.locals.len()],
        ..Lowerer::new(program, b)
    };
    lowerer.b.function.inlining = *inlining;
    lowerer.receive_parameters(signature);
    lowerer.outermost_block(body.statement);
    lowerer.move_to(body.end);
    if program.types.is_void(signature.result) {
        lowerer.return_value(None)
    } else {
        lowerer.b.exit(ir::Exit::Unreachable)
    }
    lowerer.finish_exits(body.end);
    lowerer.finish()
}

pub fn constant_function(program: &Program, id: FunctionId) -> ir::Function {
    lower(program, id, None).0
}

/// A function that leaves `value` at the address that it is given.
pub fn constant_expression(program: &Program, value: ExprId) -> ir::Function {
    let (mut lowerer, result) = Lowerer::on_address(program, Symbol::default(), "");
    lowerer.emit_into(value, result);
    lowerer.finish().0
}

/// The `main` that runs the `[[test]]` functions.
pub fn test_runner(program: &Program) -> ir::Function {
    let definition =
        ir::Definition { linkage: ir::Linkage::Export, ..ir::Definition::local("main".into(), 1) };
    let signature = ir::Signature {
        result: Some(abi::passing(&program.types, Type::INT)),
        ..Default::default()
    };
    let mut b = Builder::new(definition, Arc::new(signature), made_up("main"));
    for (index, &test) in program.tests.iter().enumerate() {
        let (run, next, index) = (b.block(), b.block(), b.word(index as u64));
        let is_chosen = b.runtime(RuntimeCall::TestBegin, &[index]);
        b.branch(is_chosen, run, next);
        b.enter(run);
        b.call(
            ir::Callee::Direct(symbol_of(program, Thing::Function(test))),
            Default::default(),
            &[],
        );
        b.runtime(RuntimeCall::TestEnd, &[index]);
        b.enter(next);
    }
    let success = b.constant(Scalar::I32, 0);
    b.exit(ir::Exit::Return(Some(success)));
    b.finish()
}
