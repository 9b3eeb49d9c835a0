//! User mode, with a program that is linked statically with glibc, and under `--timeout`.

use crate::support::{ARCHES, Sandbox, run};

/// glibc chooses its string routines by what the processor says that it has.
const PROGRAM: &str = r#"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static __thread volatile int local = 40;
int main(void) {
    volatile size_t size = 100000;
    char *text = malloc(size);
    memset(text, 0, size);
    memset(text, 'a', size / 2);
    memmove(text + 7, text, size / 2);
    __builtin___clear_cache(text, text + 256);
    local += 2;
    printf("%zu %d %.5f %.3Lf\n", strlen(text), local, log(size), (long double)size / 3);
    return 7;
}
"#;

#[test]
fn a_static_glibc_program_runs() {
    let loader = include_str!("linux_loader.merc");
    let sandbox = Sandbox::with(&[("a.c", PROGRAM), ("a.merc", loader)]);
    for arch in ARCHES {
        let mut gcc = sandbox.command(format!("{arch}-linux-gnu-gcc"));
        run(gcc.args(["-static", "-O1", "a.c", "-lm", "-o", "program"])).succeeds();
        let line =
            format!("run a.merc --freestanding --target {arch} --initrd program --timeout 60");
        for machine in [&[][..], &["--release", "--", "-cpu", "max"]] {
            let words: Vec<_> = line.split(' ').chain(machine.iter().copied()).collect();
            sandbox.merc(&words).exits(7).prints("50007 42 11.51293 33333.333\n");
        }
    }
}

const SPINNER: &str = r#"import frames; import smp; import thread; import user; import vm;
static void spin(vm::Space *space) {
    space->activate();
    user::Context context = user::Context::start(0x400000, 0);
    while (true) { user::run(context); }
}
int main() throws frames::OutOfMemory {
    ulong frame = frames::alloc(1);
    *(uint *)(void *)&frames::bytes(frame, 1)[0] = target::x86_64 ? 0xfeeb : 0x14000000;
    vm::Space space = vm::Space::create();
    space.map(0x400000, frame, 4096, vm::Execute | vm::User);
    smp::start();
    thread::Thread other = thread::spawn([&space]() { spin(&space); });
    spin(&space);
}
"#;

#[test]
fn a_timeout_shows_the_kernel_behind_each_user_program() {
    let sandbox = Sandbox::with(&[("a.merc", SPINNER)]);
    for arch in ARCHES {
        let line = format!("run a.merc --freestanding --target {arch} --cpus 2 --timeout 3");
        let outcome = sandbox.merc(&line.split(' ').collect::<Vec<_>>()).exits(124);
        assert_eq!(outcome.stderr.matches("spin at a.merc:5").count(), 2, "{outcome}");
        outcome.stderr_has("thread 2").stderr_has("main at a.merc:14");
    }
}
