//! What a newcomer does first: `merc setup`, `merc new`, the demo kernel and shell completions.

use crate::support::{ARCHES, MERC, Outcome, Sandbox, repository, run};

#[test]
fn a_new_project_runs_and_passes_its_tests() {
    let sandbox = Sandbox::new();
    let name = "my \"first\", café";
    sandbox.merc(&["new", name]).succeeds();
    sandbox.merc_in(name, &["build", "--strict", "--deny", "warnings"]).succeeds();
    for arch in ARCHES {
        sandbox
            .merc_in(name, &["run", "--target", arch])
            .succeeds()
            .stdout_has("Hello from bare metal!\n");
    }
    sandbox.merc_in(name, &["qemu-test"]).succeeds();
    sandbox.merc_in(name, &["test"]).succeeds();
}

#[test]
fn a_new_driver_drives_its_device() {
    let sandbox = Sandbox::new();
    sandbox.merc(&["new", "--driver", "nic"]).succeeds();
    sandbox.merc_in("nic", &["check", "--strict", "--deny", "warnings"]).succeeds();
    for arch in ARCHES {
        sandbox.merc_in("nic", &["run", "--target", arch]).succeeds().stdout_has("10! = 3628800");
    }
    sandbox.merc_in("nic", &["qemu-test"]).succeeds();
    sandbox.merc_in("nic", &["qemu-test", "--release"]).succeeds();
}

#[test]
fn a_new_kernel_runs_its_process() {
    let sandbox = Sandbox::new();
    sandbox.merc(&["new", "--kernel", "os"]).succeeds();
    sandbox.merc_in("os", &["check", "--strict", "--deny", "warnings"]).succeeds();
    sandbox.merc_in("os", &["fmt", "--check"]).succeeds();
    for arch in ARCHES {
        let outcome = sandbox.merc_in("os", &["run", "--target", arch]).succeeds();
        outcome.stdout_has("Hello from user mode!\nThe process exited with 0.\n");
    }
    sandbox.merc_in("os", &["qemu-test"]).succeeds();
}

#[test]
fn new_leaves_an_existing_folder_alone() {
    let sandbox = Sandbox::with(&[("kernel/notes", "mine")]);
    sandbox.merc(&["new", "kernel"]).exits(1).stderr_has("already exists");
    sandbox.merc(&["new", ".hidden"]).exits(2);
    assert_eq!(sandbox.names(), ["kernel"]);
    assert!(!sandbox.path("kernel/mercproj.toml").exists());
}

#[test]
fn the_demo_kernel_boots() {
    let demo = repository().join("examples/demo/main.merc");
    for (arch, name, bits) in [("x86_64", "x86-64", 16), ("aarch64", "AArch64", 32)] {
        let flags = ["--freestanding", "--deny", "warnings", "--target", arch];
        Sandbox::new()
            .merc(&[&["run", demo.to_str().unwrap()], &flags[..]].concat())
            .succeeds()
            .prints(&format!(
                "Hello from MerC on bare {name}!\na word has {bits} bits here\n\
             DISK   finished at tick 6\nTIMER  finished at tick 2\nNET    finished at tick 5\n\
             30! = 265252859812191058636308480000000\n355 / 113 = 3.141593\n"
            ));
    }
}

#[test]
fn the_readme_shows_the_real_fault_report() {
    let readme = std::fs::read_to_string(repository().join("README.md")).unwrap();
    let block = |opening: &str| readme.split_once(opening).unwrap().1.split_once("```").unwrap().0;
    let sandbox = Sandbox::with(&[("sum.merc", block("```c\n"))]);
    let report = block("$ merc run --freestanding sum.merc\n");
    sandbox.merc(&["run", "--freestanding", "sum.merc"]).exits(134).stderr_has(report);
}

#[test]
fn the_completion_script_completes() {
    let sandbox = Sandbox::new();
    sandbox.write("merc.bash", sandbox.merc(&["completions", "bash"]).succeeds().stdout);
    let script = ". ./merc.bash; COMP_WORDS=(merc build --frees); COMP_CWORD=2; _merc merc --frees build; echo $COMPREPLY";
    run(sandbox.command("bash").args(["-c", script])).succeeds().prints("--freestanding\n");
}

/// A machine that has Rust and no QEMU, and whose `apt-get` is a script that logs its arguments.
struct BareMachine(Sandbox);

impl BareMachine {
    /// `install` is what the script does after logging.
    fn new(install: &str) -> BareMachine {
        let sandbox = Sandbox::new();
        sandbox.merc(&["setup"]).succeeds();
        std::fs::create_dir(sandbox.path("bin")).unwrap();
        sandbox.write_script("bin/apt-get", &format!("echo \"$*\" >> apt.log\n{install}"));
        sandbox.write_script("bin/sudo", "\"$@\"");
        for name in ["rustc", "cargo", "ld.lld", "ln"] {
            let folders = std::env::var_os("PATH").unwrap();
            if let Some(real) = std::env::split_paths(&folders)
                .map(|folder| folder.join(name))
                .find(|path| path.exists())
            {
                std::os::unix::fs::symlink(real, sandbox.path("bin").join(name)).unwrap();
            }
        }
        BareMachine(sandbox)
    }

    fn setup(&self, flags: &[&str]) -> Outcome {
        let mut command = self.0.command(MERC);
        command
            .env("PATH", self.0.path("bin"))
            .env_remove("MERC_QEMU_X86_64")
            .env_remove("MERC_QEMU_AARCH64");
        run(command.arg("setup").args(flags))
    }
}

#[test]
fn setup_installs_only_with_consent() {
    let machine = BareMachine::new(
        "[ $1 = update ] || for a in x86_64 aarch64; do ln -s sudo bin/qemu-system-$a; done",
    );
    machine.setup(&["--check"]).exits(1).stdout_has("no `qemu-system-aarch64`");
    machine.setup(&[]).exits(1).stderr_has("merc setup --yes").stderr_has("apt-get install");
    assert_eq!(machine.0.names(), ["bin"]);

    machine.setup(&["--yes"]).succeeds();
    let log = String::from_utf8(machine.0.read("apt.log")).unwrap();
    assert!(
        log.starts_with("update\ninstall -y")
            && log.ends_with(" qemu-system-x86 qemu-system-arm\n"),
        "{log}"
    );
    machine.setup(&["--check"]).succeeds();
}

#[test]
fn setup_says_what_it_could_not_install() {
    BareMachine::new("exit 100")
        .setup(&["--yes"])
        .exits(1)
        .stderr_has("could not install: QEMU (x86_64)");
}

#[test]
fn setup_blames_a_wrong_override() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command(MERC);
    run(command.env("MERC_QEMU_AARCH64", "./absent").arg("setup"))
        .exits(1)
        .stderr_has("MERC_QEMU_AARCH64 names");
}
