//! Generated signatures, called from C and calling C.

use super::{Random, module, object, run_with_c, start_function};
use crate::ir::{
    Access, Builder, Callee, Exit, Function, Module, Op, Passing, Scalar, Shape, Signature, Value,
};
use crate::target::{Arch, Profile};
use std::fmt::Write;
use std::sync::Arc;

/// Each argument, and last the result, has this many bytes in the arrays `sent` and `seen`.
const STRIDE: usize = 256;
const RESULT: usize = 20;

const SCALARS: [(&str, Scalar, bool); 9] = [
    ("signed char", Scalar::I8, true),
    ("unsigned char", Scalar::I8, false),
    ("short", Scalar::I16, true),
    ("unsigned short", Scalar::I16, false),
    ("int", Scalar::I32, true),
    ("long", Scalar::I64, true),
    ("__int128", Scalar::I128, true),
    ("float", Scalar::F32, false),
    ("double", Scalar::F64, false),
];

const PRELUDE: &str = r#"
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
_Alignas(32) unsigned char sent[21][256], seen[21][256];
static int failures;
static void reset(void) {
    static unsigned state;
    for (int i = 0; i < sizeof sent; i++) sent[i / 256][i % 256] = (state = state * 1103515245 + 12345) >> 16 & 0xbf;
    memset(seen, 0, sizeof seen);
}
static void same(const char *name, int index, int offset, int size) {
    if (memcmp(sent[index] + offset, seen[index] + offset, size))
        failures++, printf("%s: value %d differs at %d\n", name, index, offset);
}
"#;

#[derive(Clone)]
struct CType {
    name: String,
    passing: Passing,
    leaves: Vec<(u64, Scalar)>,
}

fn scalar((name, ty, signed): (&str, Scalar, bool)) -> CType {
    CType { name: name.into(), passing: Passing::Scalar { ty, signed }, leaves: vec![(0, ty)] }
}

/// Declares a struct or union in `c`.
fn record(random: &mut Random, c: &mut String) -> CType {
    let keyword = random.pick(&["struct", "struct", "struct", "union"]);
    let (name, packed) = (format!("{keyword} r{}", c.len()), random.below(6) == 0);
    let choices = random.pick(&[
        &SCALARS[..],
        &SCALARS[..5],
        &SCALARS[7..],
        &SCALARS[7..8],
        &SCALARS[8..],
        &SCALARS[..1],
    ]);
    let (mut size, mut member_align, mut leaves) = (0, 1, Vec::new());
    write!(c, "{name} {{").unwrap();
    for member in 0..1 + random.below(4) {
        let (type_name, ty, _) = random.pick(choices);
        let length = random.pick(&[1, 1, 1, 1, 1, 2, 3]);
        let align = if packed { 1 } else { ty.bytes() };
        let offset = if keyword == "union" { 0 } else { u64::next_multiple_of(size, align) };
        leaves.extend((0..length).map(|index| (offset + index * ty.bytes(), ty)));
        (size, member_align) = (size.max(offset + length * ty.bytes()), member_align.max(align));
        write!(c, " {type_name} m{member}[{length}];").unwrap();
    }
    let align = member_align.max(random.pick(&[1, 1, 1, 1, 1, 1, 8, 16]));
    writeln!(c, " }} __attribute__(({}aligned({align})));", if packed { "packed, " } else { "" })
        .unwrap();
    let size = size.next_multiple_of(align);
    let known = if size <= Shape::LARGEST_IN_REGISTERS { leaves.clone() } else { Vec::new() };
    CType {
        name,
        passing: Passing::Aggregate(Shape { size, align, member_align, leaves: known }),
        leaves,
    }
}

fn cell(builder: &mut Builder, array: &str, index: usize) -> Value {
    let start = builder.symbol_address(array.into());
    builder.binary_with(crate::ir::BinaryOp::Add, start, (index * STRIDE) as u128)
}

fn fetch(builder: &mut Builder, index: usize, passing: &Passing) -> Value {
    let address = cell(builder, "sent", index);
    match *passing {
        Passing::Scalar { ty, .. } => builder.load(ty, address, 0, Access::Valid),
        Passing::Aggregate(_) => address,
    }
}

fn put(builder: &mut Builder, to: Value, value: Value, passing: &Passing) {
    match passing {
        Passing::Scalar { .. } => builder.store(to, 0, value, Access::Valid),
        Passing::Aggregate(shape) => {
            _ = builder.emit(Op::Copy { to, from: value, size: shape.size }, None)
        }
    }
}

/// Puts its arguments in `seen`, and returns the result in `sent`.
fn callee(name: &str, signature: &Signature) -> Function {
    let mut builder = start_function(name, Signature { variadic: false, ..signature.clone() });
    let first = usize::from(signature.result_type().is_none());
    for (index, passing) in signature.parameters.iter().enumerate() {
        let (to, value) =
            (cell(&mut builder, "seen", index), builder.parameter(Function::ENTRY, first + index));
        put(&mut builder, to, value, passing);
    }
    let passing = signature.result.as_ref().unwrap();
    let result = fetch(&mut builder, RESULT, passing);
    if first == 1 {
        let to = builder.parameter(Function::ENTRY, 0);
        put(&mut builder, to, result, passing);
    }
    builder.exit(Exit::Return((first == 0).then_some(result)));
    builder.finish()
}

/// Calls `target` with the arguments in `sent`, and puts the result in `seen`.
fn caller(name: &str, target: &str, signature: &Signature, indirect: bool) -> Function {
    let mut builder = start_function(name, Signature::default());
    let to = cell(&mut builder, "seen", RESULT);
    let mut arguments = Vec::from_iter(signature.result_type().is_none().then_some(to));
    arguments.extend(
        signature
            .parameters
            .iter()
            .enumerate()
            .map(|(index, passing)| fetch(&mut builder, index, passing)),
    );
    let callee = if indirect {
        Callee::Indirect(builder.symbol_address(target.into()))
    } else {
        Callee::Direct(target.into())
    };
    let result = builder.call(callee, Arc::new(signature.clone()), &arguments);
    if signature.result_type().is_some() {
        builder.store(to, 0, result, Access::Valid);
    }
    builder.exit(Exit::Return(None));
    builder.finish()
}

/// Writes the C half of one case, as the function `case{number}`.
fn c_half(c: &mut String, number: usize, parameters: &[CType], result: &CType, variadic: bool) {
    let list = |count: usize, item: &dyn Fn(usize, &str) -> String| {
        Vec::from_iter(
            parameters[..count].iter().enumerate().map(|(index, ty)| item(index, &ty.name)),
        )
        .join(", ")
    };
    let declare = |count| list(count, &|index, ty| format!("{ty} p{index}"));
    let (all, returned) = (parameters.len(), &result.name);
    let head = if variadic { declare(1) + ", ..." } else { declare(all) };
    writeln!(c, "{returned} theirs{number}({head}) {{ va_list rest;").unwrap();
    c.push_str(if variadic { "va_start(rest, p0);" } else { "" });
    for (index, CType { name, .. }) in parameters.iter().enumerate() {
        if variadic && index > 0 {
            write!(c, "{name} p{index} = va_arg(rest, {name});").unwrap();
        }
        // The callee may change its own copy.
        writeln!(c, "*({name} *)seen[{index}] = p{index}; memset(&p{index}, 0, sizeof p{index});")
            .unwrap();
    }
    writeln!(
        c,
        "return *({returned} *)sent[{RESULT}]; }}\nstatic void compare{number}(const char *name) {{"
    )
    .unwrap();
    for (index, ty) in parameters.iter().enumerate().chain([(RESULT, result)]) {
        ty.leaves.iter().for_each(|(offset, ty)| {
            write!(c, "same(name, {index}, {offset}, {});", ty.bytes()).unwrap()
        });
    }
    let arguments = list(all, &|index, ty| format!("*({ty} *)sent[{index}]"));
    writeln!(
        c,
        "}}\n{returned} ours{number}({}); void call{number}(void);
        static void case{number}(void) {{
            reset(); *({returned} *)seen[{RESULT}] = ours{number}({arguments}); compare{number}(\"ours{number}\");
            reset(); call{number}(); compare{number}(\"theirs{number}\");
        }}",
        declare(all)
    )
    .unwrap();
}

fn generate(cases: usize) -> (Module, String) {
    let (mut random, mut c, mut functions) =
        (Random(0x9e37_79b9_7f4a_7c15), PRELUDE.to_owned(), Vec::new());
    for number in 0..cases {
        let variadic = number % 5 == 0;
        let promoted = [SCALARS[4], SCALARS[5], SCALARS[6], SCALARS[8]];
        let count = 1 + random.below(RESULT as u64 - 1);
        let mut any_type = || match random.below(2) {
            0 => scalar(random.pick(if variadic { &promoted[..] } else { &SCALARS[..] })),
            _ => record(&mut random, &mut c),
        };
        let (parameters, result) = (Vec::from_iter((0..count).map(|_| any_type())), any_type());
        c_half(&mut c, number, &parameters, &result, variadic);
        let parameters = parameters.into_iter().map(|ty| ty.passing).collect();
        let signature =
            Signature { parameters, result: Some(result.passing), variadic, ..Default::default() };
        functions.push(callee(&format!("ours{number}"), &signature));
        functions.push(caller(
            &format!("call{number}"),
            &format!("theirs{number}"),
            &signature,
            number % 3 == 0,
        ));
    }
    let calls = String::from_iter((0..cases).map(|number| format!("case{number}();")));
    (module(functions), format!("{c}int main(void) {{ {calls} return failures != 0; }}"))
}

#[test]
fn calls_agree_with_gcc() {
    let (module, c) = generate(300);
    run_with_c(&module, &c);
}

#[test]
fn the_object_does_not_depend_on_the_threads() {
    let module = generate(300).0;
    let with_threads = |count| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap();
        pool.install(|| object(&module, Arch::X86_64, Profile::Release))
    };
    assert!(with_threads(1) == with_threads(4));
}
