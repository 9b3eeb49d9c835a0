//! What reports, timeouts and gdb show of threads, and what needs a console that stays open.

use crate::support::{MERC, PLATFORMS, Sandbox};
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

const DEADLOCK: &str = r#"import sync;
import thread;
static sync::Mutex left;
static sync::Mutex right;
static sync::Semaphore has_right;
static void work() {
    int kept = 42;
    right.lock();
    has_right.post();
    left.lock();
}
int main() throws thread::OutOfStacks {
    left.lock();
    thread::Thread worker = thread::spawn_with({.name = "worker"}, work);
    has_right.wait();
    right.lock();
}
"#;

const HANG: &str = r#"import sync;
import thread;
static sync::Semaphore arrived;
static sync::Semaphore never;
static void idle() { arrived.post(); never.wait(); }
static void spin() { while (true) {} }
int main() throws thread::OutOfStacks {
    for (int i = 0; i < 20; i++) { thread::spawn(idle).detach(); }
    for (int i = 0; i < 20; i++) { arrived.wait(); }
    thread::spawn_with({.name = "spinner"}, spin).join();
}
"#;

#[track_caller]
fn assert_in_order(text: &str, expected: &[&str]) {
    expected.iter().fold(text, |rest, piece| {
        rest.split_once(piece)
            .unwrap_or_else(|| panic!("expected {piece:?} in order in:\n{text}"))
            .1
    });
}

#[test]
fn a_deadlock_shows_who_waits_for_whom() {
    let sandbox = Sandbox::with(&[("a.merc", DEADLOCK)]);
    let expected = [
        "fault: deadlock",
        "--> a.merc:16",
        "thread 1 (main), waiting for a mutex held by thread 2 (worker):\n   0: sync::Mutex::lock",
        "1: main at a.merc:16\n",
        "thread 2 (worker), waiting for a mutex held by thread 1 (main):\n",
        "1: work at a.merc:10\n",
    ];
    for platform in PLATFORMS {
        assert_in_order(
            &sandbox.merc_on(platform, &["run", "a.merc"]).exits(134).stderr,
            &expected,
        );
    }
}

#[test]
fn a_timeout_shows_every_thread() {
    let sandbox = Sandbox::with(&[("a.merc", HANG)]);
    let expected = [
        "thread 22 (spinner), running",
        "spin at a.merc:6",
        "thread 1 (main), joining thread 22 (spinner):\n",
        "main at a.merc:10\n",
        "thread 2, waiting for a semaphore:\n",
        "and 4 more:\n",
        "idle at a.merc:5\n",
    ];
    for platform in PLATFORMS {
        let outcome = sandbox.merc_on(platform, &["run", "--timeout", "3", "a.merc"]);
        assert_in_order(&outcome.exits(124).stderr, &expected);
    }
}

#[test]
fn gdb_lists_the_threads_and_reads_their_frames() {
    let sandbox = Sandbox::with(&[("a.merc", DEADLOCK)]);
    let commands = [
        "continue",
        "info threads",
        "thread apply all -ascending bt",
        "thread apply all -s frame apply all -s print kept",
    ];
    for platform in PLATFORMS {
        let mut arguments = [&["debug", "a.merc"], platform, &["--", "-nx", "-batch"]].concat();
        arguments.extend(commands.iter().flat_map(|line| ["-ex", line]));
        let outcome = sandbox.merc(&arguments).succeeds();
        let expected =
            ["Target Id", "worker", "main () at a.merc:16", "work () at a.merc:10", "= 42"];
        assert_in_order(&outcome.stdout, &expected);
        assert!(!outcome.stdout.contains("corrupt"), "{outcome}");
    }
}

#[test]
fn a_reader_of_the_console_blocks_only_itself() {
    let program = r#"import console;
        import stdio;
        import thread;
        import time;
        int main() {
            thread::Thread reader = thread::spawn([]() { printf("{}\n", strlen(read_line())); });
            ulong deadline = time::now_ns() + 5_000_000;
            bool gave_up = console::read_until(deadline) == console::timed_out;
            printf("{}\n", gave_up && time::now_ns() >= deadline);
        }"#;
    let sandbox = Sandbox::with(&[("a.merc", program)]);
    for platform in PLATFORMS {
        let mut command = sandbox.command(MERC);
        command.args(["run", "--timeout", "60", "a.merc"]).args(platform);
        let mut merc = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(merc.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(lines.next().as_deref(), Some("1"), "{platform:?}");
        // More than the handler can gather at once.
        writeln!(merc.stdin.as_ref().unwrap(), "{}", "x".repeat(1000)).unwrap();
        assert_eq!(lines.next().as_deref(), Some("1000"), "{platform:?}");
        assert!(merc.wait().unwrap().success());
    }
}
