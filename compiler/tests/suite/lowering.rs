//! Snapshots of the IR for each construct that has clean-up or error paths, beside its source.

use crate::support::Sandbox;

const PRELUDE: &str = "
enum Failure { Failed };
struct Owner { int id; ~Owner(); }
void note(int number);
int risk() throws Failure;
";

const CASES: &[(&str, &str)] = &[
    (
        "string_scope",
        r#"void f(bool early) {
    string text = "a";
    if (early) { return; }
    note(1);
}"#,
    ),
    (
        "string_temporary",
        r#"string name();
void f(bool wanted) { note(wanted && name() == "a"); }"#,
    ),
    (
        "defer_ways_out",
        r#"int f(int n) {
    defer note(1);
    while (n > 0) {
        defer note(2);
        if (n == 5) { break; }
        if (n == 7) { return n; }
        n--;
    }
    return 0;
}"#,
    ),
    (
        "goto_out_and_past",
        r#"void f(bool skip) {
    {
        Owner owner;
        if (skip) { goto end; }
    }
    int late = 3;
end:
    note(late);
}"#,
    ),
    (
        "error_passed_on",
        r#"int f() throws Failure, long {
    Owner owner;
    if (risk() > 0) { throw 5l; }
    return 1;
}"#,
    ),
    (
        "catch_by_type",
        r#"void f() {
    try { note(risk()); } catch (Failure) { note(0); }
}"#,
    ),
    (
        "catch_all_and_rethrow",
        r#"void two() throws Failure, string;
void f() throws Failure, string {
    try { two(); } catch (...) {
        note(0);
        throw;
    }
}"#,
    ),
    (
        "error_in_arguments",
        r#"void take(Owner a, int b);
void f() throws Failure { take(Owner{1}, risk()); }"#,
    ),
    (
        "error_in_initializer",
        r#"struct Two {
    Owner a;
    int b;
}

Two f() throws Failure { return {{1}, risk()}; }"#,
    ),
    ("move_and_assign", r#"void f(Owner &to, Owner from) { to = move(from); }"#),
    (
        "variant_switch",
        r#"variant Maybe {
    No;
    Yes(Owner owner);
}

void f(Maybe maybe) {
    switch (maybe) {
    case No: break;
    case Yes(owner): note(owner.id); break;
    }
}"#,
    ),
    ("promise", r#"int f(int n) where (result > n) { return n + 1; }"#),
    (
        "uncaught_in_main",
        r#"int main() throws Failure {
    defer note(1);
    risk();
}"#,
    ),
];

/// A drop helper's name ends in its type's number, which any new built-in type moves.
fn without_type_numbers(ir: &str) -> String {
    let pieces =
        ir.split("drop owned.").map(|it| it.trim_start_matches(|c: char| c.is_ascii_digit()));
    pieces.collect::<Vec<_>>().join("drop owned")
}

#[test]
fn each_construct_has_a_snapshot_of_its_ir() {
    let sandbox = Sandbox::new().verifying();
    for (name, source) in CASES {
        sandbox.write("a.merc", format!("{PRELUDE}{source}\n"));
        let flags = ["--freestanding", "--target", "x86_64", "--allow", "warnings", "-o", "a.ir"];
        sandbox.merc_on(&flags, &["build", "a.merc", "--emit", "ir"]).succeeds();
        let ir = without_type_numbers(&String::from_utf8(sandbox.read("a.ir")).unwrap());
        insta::with_settings!({ snapshot_path => "../snapshots/lowering", prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(*name, format!("{source}\n\n{ir}"));
        });
    }
}
