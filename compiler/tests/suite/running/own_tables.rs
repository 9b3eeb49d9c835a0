//! Programs that bring their own stacks, descriptor tables and vectors.

use super::processors::CALL_ON;
use crate::support::{ARCHES, Outcome, Sandbox};

fn boot(arch: &str, assembly: &str, source: &str, qemu: &[&str]) -> Outcome {
    let arguments =
        ["run", "--freestanding", "--target", arch, "--timeout=60", "a.merc", "a.S", "--"];
    Sandbox::with(&[("a.merc", source), ("a.S", assembly)]).merc(&[&arguments, qemu].concat())
}

const ON_OWN_STACK: &str = "void call_on(void (*function)(), void *top);
    [[align(16)]] static ubyte stack[32768]; static int values[4]; static volatile int four = 4;
    static void pick() { values[four] = 1; }
    static void task() { pick(); }
    int main() { call_on(task, &stack[stack.length]); }";

#[test]
fn a_backtrace_crosses_from_one_stack_to_another() {
    for arch in ARCHES {
        boot(arch, CALL_ON, ON_OWN_STACK, &[])
            .exits(134)
            .stderr_has("--> a.merc:3\n")
            .stderr_has("task at a.merc:4\n")
            .stderr_has("main at a.merc:5\n");
    }
}

#[test]
fn a_frame_pointer_that_leads_nowhere_only_ends_the_backtrace() {
    let assembly = ".globl call_on\ncall_on:\n#ifdef __x86_64__\n\
        movabs $0x7000000000, %rbp; mov %rsi, %rsp; call *%rdi\n#else\n\
        mov x29, #0x7000000000; mov sp, x1; blr x0\n#endif\n";
    for arch in ARCHES {
        boot(arch, assembly, ON_OWN_STACK, &[])
            .exits(134)
            .stderr_has("fault: index out of bounds\n")
            .stderr_has("task at a.merc:4\n")
            .stderr_lacks("second fault");
    }
}

/// The statements are on line 2, and follow the loading of a GDT and an empty TSS.
fn with_own_task_state(statements: &str) -> Outcome {
    let source = format!(
        "import irq; import time; static volatile int ticks; static uint task_state[26];\nint main() {{ load_own_tables(); {statements} }}
        struct [[packed]] TablePointer {{ ushort limit; ulong base; }}
        void load_tables(const TablePointer *gdt, ushort task_selector);
        void let_interrupts_in();
        static ulong gdt[5] = {{0, 0x00af9b000000ffff, 0x00cf93000000ffff}};
        static void load_own_tables() {{
            ulong base = (ulong)&task_state[0];
            gdt[3] = 103 | (base & 0xffffff) << 16 | 0x89ul << 40 | (base >> 24 & 0xff) << 56;
            TablePointer pointer = {{sizeof(gdt) - 1, (ulong)&gdt[0]}};
            load_tables(&pointer, 24);
        }}
        [[interrupt]] static void tick() {{ ticks++; }}"
    );
    let assembly = ".globl load_tables\nload_tables: lgdt (%rdi); ltr %si; ret\n\
                    .globl let_interrupts_in\nlet_interrupts_in: sti; ret\n";
    boot("x86_64", assembly, &source, &[])
}

#[test]
fn an_empty_task_state_is_lent_stacks_or_named() {
    let wild = "*(volatile uint *)0x500000000 = 1;";
    let ticking = "time::every_ns(100_000, tick); irq::enable(); while (ticks < 3) {}";
    for before in ["", ticking] {
        with_own_task_state(&format!("{before} {wild}"))
            .exits(134)
            .stderr_has("fault: page fault\n  write to address 0x500000000")
            .stderr_has("--> a.merc:2\n");
    }
    with_own_task_state("time::every_ns(100_000, tick); for (uint &word : task_state) { word = 0; } let_interrupts_in(); while (true) {}")
        .exits(134)
        .stderr_has("own TSS has no stack")
        .stderr_has("--> a.merc:2\n");
}

#[test]
fn an_idt_with_no_gates_for_interrupts_is_named() {
    let source = "import irq; void shorten_idt(); [[interrupt]] static void handle() {}
        int main() { shorten_idt(); irq::enable(); printf(\"on\\n\"); irq::attach(4, handle); }";
    let assembly = ".globl shorten_idt\nshorten_idt: sidt -16(%rsp); movw $511, -16(%rsp); lidt -16(%rsp); ret\n";
    boot("x86_64", assembly, source, &[]).exits(134).prints("on\n").stderr_has("own IDT");
}

/// The program's table answers `svc` by adding one, and has `irq_entry` for interrupts.
fn with_own_vectors(irq_entry: &str, statements: &str) -> Outcome {
    let assembly = format!(
        ".globl own_vectors, system_call\n.balign 2048\nown_vectors: .skip 0x200\nadd x0, x0, #1; eret\n\
         .balign 128\n{irq_entry}\n.balign 2048\nsystem_call: svc #0; ret\n"
    );
    let source = format!(
        "import cpu; import irq; import time; extern ubyte own_vectors; ulong system_call(ulong value);
        static volatile int ticks; [[interrupt]] static void tick() {{ ticks++; }}
        int main() {{
            cpu::write_register<cpu::VBAR_EL1>((ulong)&own_vectors);
            {statements}
            printf(\"{{}}\", system_call(41));
        }}"
    );
    boot("aarch64", &assembly, &source, &[])
}

#[test]
fn a_programs_own_vectors_stay() {
    let start = "time::every_ns(100_000, tick);";
    with_own_vectors("eret", "time::sleep_ns(1_000_000); irq::enable();").succeeds().prints("42");
    with_own_vectors("eret", &format!("time::sleep_ns(1_000_000); {start} irq::wait();"))
        .succeeds()
        .prints("42");
    let ticking = format!("{start} irq::enable(); while (ticks < 3) {{}}");
    with_own_vectors("b __merc_interrupt", &ticking).succeeds().prints("42");
    with_own_vectors("eret", &ticking).exits(134).stderr_has("VBAR_EL1 names the program's own");
}

#[test]
fn interrupts_go_on_when_a_handler_leaves_its_stack() {
    // Each interrupt moves to a fresh stack, so no handler ever returns.
    let source = "import boot; import irq; import pci; import time;
        void call_on(void (*function)(), void *top);
        [[align(16)]] static ubyte stacks[6][16384];
        static volatile uint *card; static int turns;
        static void work() {
            if (turns == 3) { card[0x60 / 4] = 1; time::cancel(leave); }
            if (turns == 6) { boot::exit(0); }
            if (turns > 3) { card[0x60 / 4] = 1; }
            irq::enable();
            while (true) {}
        }
        [[interrupt]] static void leave() {
            card[0x64 / 4] = 1;
            call_on(work, &stacks[turns++][16384]);
        }
        int main() throws pci::NotFound {
            pci::Device device = pci::find(0x1234, 0x11e8);
            device.enable();
            card = (volatile uint *)device.map_bar(0);
            irq::attach(device.irq_line(), leave);
            time::every_ns(1_000_000, leave);
            work();
        }";
    let assembly = ".globl call_on\ncall_on:\n#ifdef __x86_64__\n\
        xor %ebp, %ebp; mov %rsi, %rsp; call *%rdi\n#else\nmov x29, xzr; mov sp, x1; blr x0\n#endif\n";
    for arch in ARCHES {
        boot(arch, assembly, source, &["-device", "edu"]).succeeds();
    }
}
