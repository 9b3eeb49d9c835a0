//! Under `--sanitize` a correct program is quiet, and with one mistake planted it stops at that line.

use super::random::Random;
use super::{Trial, Verdict, campaign};
use crate::support::{PROFILES, Sandbox};
use std::collections::BTreeMap;
use std::sync::Mutex;

const OF_EACH_KIND: usize = 3;
/// It can land in another object, where nothing shows.
const FAR: &str = "far_out_of_bounds";

type Maker = fn(&mut Random, &str) -> Scene;

/// Each with its fault.
const KINDS: [(&str, &str, Maker); 11] = [
    ("near_out_of_bounds", "out-of-bounds access", |random, id| overrun(random, id, 16)),
    (FAR, "out-of-bounds access", |random, id| overrun(random, id, 1024)),
    ("freed_block", "use after free", freed_block),
    ("ended_local", "use after free", ended_local),
    ("double_free", "double free", double_free),
    ("invalid_free", "invalid free", invalid_free),
    ("leak", "memory leak", leak),
    ("lock_order", "lock order", lock_order),
    ("deadlock", "deadlock", deadlock),
    ("sleep", "sleep in atomic context", sleep),
    ("race", "data race", race),
];

const PRELUDE: &str = "\
import atomic; import heap; import mem; import sync; import thread; import time; import vector;
struct Triple { int a; int b; int c; }
static void churn(int rounds) {
    for (int i = 0; i < rounds; i++) { heap::free(heap::alloc<ubyte>(i % 200 + 1)); }
}
template <typename T> [[noinline]] void consume(T value) { static T last; last = value; }
";

/// A test's body. `HOLE` stands for one of `fillings`, and `HERE` ends the line to be reported.
struct Scene {
    globals: String,
    body: String,
    /// The right one, then the wrong.
    fillings: [String; 2],
}

fn scene(globals: String, body: String, right: &str, wrong: &str) -> Scene {
    Scene { globals, body, fillings: [right.into(), wrong.into()] }
}

/// An element type, its size, and a count.
fn shape(random: &mut Random) -> (&'static str, usize, usize) {
    let types = [("ubyte", 1), ("short", 2), ("int", 4), ("double", 8), ("Triple", 12)];
    let (ty, size) = random.pick(&types);
    let most = random.pick(&[4, 20, 300]);
    (ty, size, 2 + random.below(most))
}

/// A statement that touches `p[index]`.
fn touch(random: &mut Random, ty: &str, index: &str, may_write: bool) -> String {
    match random.below(if may_write { 4 } else { 2 }) {
        0 => format!("consume(p[{index}]);"),
        1 => {
            format!("{{ {ty} to[1]; mem::copy<{ty}>(to, (p + ({index}))[0:1]); consume(to[0]); }}")
        }
        2 => format!("p[{index}] = {{}};"),
        _ => format!("mem::fill((p + ({index}))[0:1], p[0]);"),
    }
}

fn overrun(random: &mut Random, id: &str, most_bytes: usize) -> Scene {
    let (ty, size, count) = shape(random);
    let names = ["before", "own", "after"].map(|name| format!("{name}_{id}"));
    let storage = random.below(3);
    let declare = |name: &String| match storage {
        0 => format!("auto {name} = heap::alloc<{ty}>({count}); defer heap::free({name});\n"),
        1 => format!("{ty} {name}[{count}];\n"),
        _ => format!("static {ty} {name}[{count}];\n"),
    };
    let objects = names.iter().map(|it| declare(it) + &format!("consume(&{it}[0]);\n"));
    let beyond = random.below(most_bytes / size) as isize;
    let wrong = if random.one_in(4) { -1 - beyond } else { count as isize + beyond };
    let access = touch(random, ty, "HOLE", most_bytes <= 16);
    let body = format!("{}{ty} *p = &own_{id}[0];\n{access} HERE", objects.collect::<String>());
    scene(String::new(), body, &random.below(count).to_string(), &wrong.to_string())
}

fn freed_block(random: &mut Random, _: &str) -> Scene {
    let (ty, _, count) = shape(random);
    let (index, rounds) = (random.below(count).to_string(), random.below(2000));
    let (make, end, last) = random.pick(&[
        (format!("auto own = heap::alloc<{ty}>({count});"), "heap::free(own);", "heap::free(own);"),
        (format!("Vector<{ty}> own; own.resize({count});"), "own.resize(2000);", ""),
    ]);
    let access = touch(random, ty, &index, true);
    let body = format!("{make}\n{ty} *p = &own[0];\nHOLE\nchurn({rounds});\n{access} HERE\n{last}");
    scene(String::new(), body, "", end)
}

fn ended_local(random: &mut Random, id: &str) -> Scene {
    let (ty, _, count) = shape(random);
    let globals = format!(
        "static {ty} *kept_{id};\nstatic void keep_{id}() {{ {ty} own[{count}]; kept_{id} = own; }}\n"
    );
    let inner = format!("{{ {ty} own[{count}]; p = own; }}");
    let wrong = random.pick(&[
        format!("keep_{id}(); p = kept_{id};"),
        format!("for (int i = 0; i < 3; i++) {inner}"),
        format!("if (p != null) {inner}"),
    ]);
    let index = random.below(count).to_string();
    let access = touch(random, ty, &index, true);
    scene(
        globals,
        format!("{ty} outer[{count}];\n{ty} *p = outer;\nHOLE\n{access} HERE"),
        "",
        &wrong,
    )
}

fn double_free(random: &mut Random, _: &str) -> Scene {
    let ((ty, _, count), rounds) = (shape(random), random.below(2000));
    let make = format!("heap::alloc<{ty}>({count})");
    let body = format!(
        "auto own = {make};\nheap::free(own);\nchurn({rounds});\nauto next = {make};\nheap::free(HOLE); HERE"
    );
    scene(String::new(), body, "next", "own")
}

fn invalid_free(random: &mut Random, _: &str) -> Scene {
    let (ty, _, count) = shape(random);
    let middle = format!("own[{}:]", 1 + random.below(count - 1));
    let body =
        format!("{ty} local[1];\nauto own = heap::alloc<{ty}>({count});\nheap::free(HOLE); HERE");
    scene(String::new(), body, "own", random.pick(&[&middle, "local[0:]"]))
}

fn leak(random: &mut Random, id: &str) -> Scene {
    let ((ty, _, count), rounds) = (shape(random), random.below(2000));
    let keep = format!("kept_{id} = &own[{}];", random.below(count));
    let body = format!("auto own = heap::alloc<{ty}>({count}); HERE\nchurn({rounds});\nHOLE");
    scene(format!("static {ty} *kept_{id};\n"), body, random.pick(&[&keep, "heap::free(own);"]), "")
}

fn locks(random: &mut Random, count: usize) -> String {
    let ty = random.pick(&["sync::Mutex", "sync::SpinLock"]);
    format!("{}{ty} locks[{count}];\n", random.pick(&["", "static "]))
}

fn lock_order(random: &mut Random, _: &str) -> Scene {
    let last = 1 + random.below(5);
    let body = format!(
        "{}for (int i = 0; i < {last}; i++) {{\n\
         locks[i].lock(); locks[i + 1].lock(); locks[i + 1].unlock(); locks[i].unlock();\n}}\n\
         int first = HOLE;\nlocks[first].lock();\nlocks[{last} - first].lock(); HERE\n\
         locks[0].unlock(); locks[{last}].unlock();",
        locks(random, last + 1)
    );
    scene(String::new(), body, "0", &last.to_string())
}

fn deadlock(random: &mut Random, _: &str) -> Scene {
    let body = "locks[0].lock();\nlocks[HOLE].lock(); HERE\nlocks[1].unlock(); locks[0].unlock();";
    scene(String::new(), locks(random, 2) + body, "1", "0")
}

fn sleep(random: &mut Random, _: &str) -> Scene {
    let call =
        random.pick(&["time::sleep_ns(1)", "*slow.lock() = 1", "ready.wait()", "thread::yield()"]);
    let body = format!(
        "sync::SpinLocked<int> quick; sync::Locked<int> slow; sync::Semaphore ready;\nready.post();\n\
         auto guard = quick.lock();\nHOLE\n{call}; HERE"
    );
    scene(String::new(), body, "guard.unlock();", "")
}

/// The relaxed flag fixes which access comes second, and orders nothing.
fn race(random: &mut Random, id: &str) -> Scene {
    let (ty, _, count) = shape(random);
    let make = random.pick(&[
        format!("auto own = heap::alloc<{ty}>({count}); defer heap::free(own);"),
        format!("{ty} own[{count}];"),
        format!("static {ty} own[{count}];"),
    ]);
    let (give, take) = random.pick(&[
        ("ready.post();", "ready.wait();"),
        ("lock.lock(); lock.unlock();", "lock.lock(); lock.unlock();"),
        ("", "worker.join();"),
    ]);
    let index = random.below(count).to_string();
    let body = format!(
        "{make}\n{ty} *p = &own[0];\nsync::Semaphore ready; sync::Mutex lock;\n\
         auto worker = thread::spawn([p, &ready, &lock]() {{\n\
         p[{index}] = {{}}; {give} atomic::store_relaxed(&turn_{id}, 1);\n}});\n\
         while (atomic::load_relaxed(&turn_{id}) == 0) {{ thread::yield(); }}\nHOLE\n{} HERE",
        touch(random, ty, &index, true)
    );
    scene(format!("static int turn_{id};\n"), body, take, "")
}

/// For each kind, how many were caught and how many planted.
type Tally = Mutex<BTreeMap<&'static str, [usize; 2]>>;

#[test]
fn the_report_names_the_planted_line() {
    let tally = Tally::default();
    campaign("planted", 0..2, |seed, sandbox| trial(seed, sandbox, &tally));
    for (kind, [caught, planted]) in tally.into_inner().unwrap() {
        eprintln!("planted: {kind}: {caught} of {planted} caught");
    }
}

fn trial(seed: u64, sandbox: &Sandbox, tally: &Tally) -> Verdict {
    let (mut random, mut programs) = (Random(seed), [PRELUDE, PRELUDE].map(String::from));
    for ((kind, fault, make), number) in
        KINDS.iter().flat_map(|kind| (0..OF_EACH_KIND).map(move |number| (kind, number)))
    {
        let id = format!("{kind}_{number}");
        let Scene { globals, body, fillings } = make(&mut random, &id);
        let endings = [String::new(), format!("// expect-fault: {fault}")];
        for ((program, filling), ending) in programs.iter_mut().zip(fillings).zip(endings) {
            let body = body.replace("HOLE", &filling).replace("HERE", &ending);
            *program += &format!("{globals}[[test]] void {id}() {{\n{body}\n}}\n");
        }
    }
    let [right, wrong] = [("right.merc", 0), ("wrong.merc", 1)].map(|(name, index)| {
        sandbox.write(name, &programs[index]);
        let arguments = ["test", "--sanitize", "--allow", "warnings", name];
        sandbox.merc_on(PROFILES[seed as usize % 2], &arguments)
    });
    if right.status != Some(0) {
        return Err(format!("a false alarm:\n{right}"));
    }
    for (kind, ..) in KINDS {
        let passed = format!("ok   wrong.merc::{kind}_");
        let caught = wrong.stdout.lines().filter(|line| line.starts_with(&passed)).count();
        if caught < OF_EACH_KIND && kind != FAR {
            return Err(format!("a mistake of the kind {kind} was missed:\n{wrong}"));
        }
        let mut tally = tally.lock().unwrap();
        let [all_caught, all_planted] = tally.entry(kind).or_default();
        (*all_caught, *all_planted) = (*all_caught + caught, *all_planted + OF_EACH_KIND);
    }
    Ok(Trial { passed: KINDS.len() * OF_EACH_KIND, discarded: 0 })
}
