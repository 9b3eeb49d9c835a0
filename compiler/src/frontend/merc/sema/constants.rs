//! Constant expressions. What does not fold at once is lowered like any code, and the IR is run.

use super::functions::Progress;
use super::*;
use crate::frontend::merc::lower;
use crate::ir::eval::{self, Failure, Stop};
use crate::ir::{self, Contents, arith};
use crate::target::Arch;

/// The calls that an error in a constant shows.
const CALLS_SHOWN: usize = 6;

impl eval::Host for Checker<'_> {
    fn function(&mut self, symbol: Symbol) -> Result<Arc<ir::Function>, String> {
        if let Some(known) = self.evaluated.get(&symbol) {
            return Ok(known.clone());
        }
        let Some(&Thing::Function(id)) = self.program.symbols.get(&symbol) else {
            return Err("it needs the heap".into());
        };
        let Function { linked, traits, .. } = &self.program.functions[id];
        let (name, file) = (linked.name.clone(), linked.file);
        if !traits.is_constexpr {
            return Err(format!("it calls `{}`, which is not `constexpr`", name.qualified()));
        }
        if !self.function_sources[id].has_body() {
            self.elsewhere(Site { scope: ScopeId::ROOT, file, origin: None }, |this| {
                this.declare_upcoming(name.name)
            });
        }
        let source = &self.function_sources[id];
        if source.progress == Progress::Checking
            || (!source.has_body() && self.program.functions[id].body.is_none())
        {
            return Err(format!(
                "it calls `{}`, whose definition is not complete here",
                name.qualified()
            ));
        }
        // The evaluator's own calls are on the stack too.
        self.nesting += eval::MOST_CALLS as u32 / 2;
        self.check_body(id);
        self.nesting -= eval::MOST_CALLS as u32 / 2;
        // A body with errors has said what is wrong.
        self.program.functions[id].body.as_ref().ok_or(String::new())?;
        let function = Arc::new(lower::constant_function(&self.program, id));
        self.evaluated.insert(symbol, function.clone());
        Ok(function)
    }

    fn constant(&mut self, symbol: Symbol) -> Result<(u64, Arc<Contents>), String> {
        match self.program.symbols.get(&symbol) {
            Some(&Thing::Text(id)) => {
                let bytes = self.program.texts[id].bytes.to_vec();
                Ok((bytes.len() as u64, Arc::new(Contents { bytes, relocations: Vec::new() })))
            }
            Some(&Thing::Global(id)) => {
                let Global { ty, linked, contents, initializer, is_literal, .. } =
                    &self.program.globals[id];
                let problem = match contents {
                    _ if ty.is_error() => return Err(String::new()),
                    _ if !(ty.is_const() || *is_literal) || ty.is_volatile() => {
                        "is a variable and not a constant"
                    }
                    Some(contents) if initializer.is_none() => {
                        return Ok((self.types().size(*ty), contents.clone()));
                    }
                    _ => "has no value yet",
                };
                Err(format!("it reads `{}`, which {problem}", linked.name.qualified()))
            }
            Some(_) => Err("it reads a function's code".into()),
            None => Err("it reads a variable whose value is known only at run time".into()),
        }
    }

    fn makes_negative_nan(&self) -> bool {
        self.options.target.arch == Arch::X86_64
    }
}

impl<'a> Checker<'a> {
    /// `uverylong` values past the range of `i128` count as its largest.
    pub(super) fn as_integer(&self, bits: u128, ty: Type) -> i128 {
        match self.types().number(ty) {
            Some(number) if number.signed => arith::signed(number.ty, bits),
            Some(number) => (bits & number.ty.mask()).min(i128::MAX as u128) as i128,
            None => 0,
        }
    }

    fn run(&mut self, value: ExprId) -> Result<Contents, Failure> {
        let _work = self.sources.work_at(self.span(value).start);
        if let Some(contents) = lower::literal_contents(&self.program, value) {
            return Ok(contents);
        }
        let function = lower::constant_expression(&self.program, value);
        let contents = eval::evaluate(&function, self.types().size(self.ty(value)), self)?;
        match contents
            .relocations
            .iter()
            .all(|relocation| self.program.symbols.contains_key(&relocation.symbol))
        {
            true => Ok(contents),
            false => Err(Failure {
                stop: Stop::NotConstant("it holds the address of a local variable".into()),
                trace: Vec::new(),
            }),
        }
    }

    /// The bytes of `value`; reports it if they cannot be known.
    pub(super) fn evaluate(&mut self, value: ExprId, help: Option<&str>) -> Option<Contents> {
        if self.ty(value).is_error() || self.has_given_up() {
            self.broken();
            return None;
        }
        let Failure { stop, trace } = match self.run(value) {
            Ok(contents) => return Some(contents),
            Err(failure) => failure,
        };
        let is_endless = matches!(stop, Stop::TooManySteps);
        let (code, message) = match stop {
            Stop::NotConstant(why) if why.is_empty() => {
                self.broken();
                return None;
            }
            Stop::NotConstant(why) => {
                (Code::NotConstant, format!("this must be a constant, but {why}"))
            }
            Stop::Fault(fault) => {
                (Code::ConstantFault, format!("computing this constant faults: {fault}"))
            }
            Stop::TooManySteps => (
                Code::Limit,
                format!(
                    "computing this constant passes the limit of {} million steps",
                    eval::MOST_STEPS / 1_000_000
                ),
            ),
            Stop::TooManyCalls => (
                Code::Limit,
                format!(
                    "computing this constant passes the limit of {} nested calls",
                    eval::MOST_CALLS
                ),
            ),
        };
        let mut error = Diagnostic::error(code, self.span(value), message);
        let mut places: Vec<_> = trace[..trace.len().saturating_sub(1)]
            .iter()
            .copied()
            .filter(|&position| position != 0)
            .collect();
        places.dedup();
        for (depth, &position) in places.iter().take(CALLS_SHOWN).enumerate() {
            error = error.also(
                Span::new(position, position),
                if depth == 0 { "stopped here" } else { "called from here" },
            );
        }
        self.report(
            help.filter(|_| code == Code::NotConstant).into_iter().fold(error, Diagnostic::help),
        );
        // Each further use of the same function would take as long.
        if is_endless {
            self.give_up();
        }
        None
    }

    pub(super) fn evaluate_scalar(&mut self, value: ExprId, help: Option<&str>) -> Option<u128> {
        if let Some(bits) = self.program.constant(value) {
            return Some(bits);
        }
        let bits = scalar_of(&self.evaluate(value, help)?);
        if bits.is_none() {
            self.error(
                Code::NotConstant,
                self.span(value),
                "this must be a constant, but an address is not known until the program is linked",
            );
        }
        bits
    }

    /// A scalar's value if it happens to be constant.
    pub(super) fn try_evaluate(&mut self, value: ExprId) -> Option<u128> {
        self.program.constant(value).or_else(|| {
            scalar_of(
                &Some(value)
                    .filter(|&it| !self.ty(it).is_error())
                    .and_then(|it| self.run(it).ok())?,
            )
        })
    }

    pub(super) fn constant_integer(&mut self, written: &'a ast::Expr<'a>) -> Option<i128> {
        let value = self.integer_operand(written, "this constant");
        self.evaluate_scalar(value, None).map(|bits| self.as_integer(bits, self.ty(value)))
    }

    pub(super) fn constant_condition(&mut self, written: &'a ast::Expr<'a>) -> Option<bool> {
        let condition = self.condition(written);
        let condition = self.coerce(condition, Type::BOOL);
        self.evaluate_scalar(condition, None).map(|bits| bits != 0)
    }

    /// The value in `place`, if that is a scalar that never changes.
    pub(super) fn known_contents(&self, place: ExprId) -> Option<u128> {
        let Expr { ref kind, ty, .. } = self.program.exprs[place];
        if !ty.is_const() || ty.is_volatile() || !self.types().is_real(ty) {
            return None;
        }
        match *kind {
            ExprKind::Local(local) => {
                self.program.constant(self.frame.facts.get(local.index())?.initializer?)
            }
            ExprKind::Global(id) => scalar_of(self.program.globals[id].contents.as_ref()?),
            _ => self.frame.captured_constants.get(&place).copied(),
        }
    }
}

fn scalar_of(contents: &Contents) -> Option<u128> {
    contents
        .relocations
        .is_empty()
        .then(|| contents.bytes.iter().rev().fold(0, |high, &byte| high << 8 | byte as u128))
}
