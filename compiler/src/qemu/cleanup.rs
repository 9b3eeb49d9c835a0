//! What must be undone if a signal ends merc: child processes, terminal settings, scratch folders.

use super::{console, process};
use signal_hook::consts::{SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::Signals;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

pub struct Pending {
    /// Not yet reaped, so their ids cannot have passed to another process.
    pub children: Vec<libc::pid_t>,
    pub terminal: Option<libc::termios>,
    /// Ctrl-C is meant for a debugger that shares our terminal.
    pub interrupt_is_for_child: bool,
    folders: Vec<PathBuf>,
}

static PENDING: Mutex<Pending> = Mutex::new(Pending {
    children: Vec::new(),
    terminal: None,
    interrupt_is_for_child: false,
    folders: Vec::new(),
});

/// Once a signal has come this never returns, so that no thread reports the clean-up as a failure.
pub fn pending() -> MutexGuard<'static, Pending> {
    static WATCH: Once = Once::new();
    WATCH.call_once(|| {
        // Should this fail, the kernel still kills our children with us.
        if let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGQUIT]) {
            std::thread::spawn(move || signals.forever().for_each(clean_up_and_die));
        }
    });
    PENDING.lock().unwrap_or_else(PoisonError::into_inner)
}

fn clean_up_and_die(signal: i32) {
    let pending = pending();
    if signal == SIGINT && pending.interrupt_is_for_child {
        return;
    }
    pending.children.iter().copied().for_each(process::kill);
    if let Some(settings) = &pending.terminal {
        console::apply(settings);
    }
    for folder in &pending.folders {
        _ = std::fs::remove_dir_all(folder);
    }
    for &child in &pending.children {
        // SAFETY: `waitpid` accepts a null status.
        unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) };
    }
    _ = signal_hook::low_level::emulate_default_handler(signal);
}

/// A temporary folder that is removed when dropped, and on Ctrl-C too.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Result<Scratch, String> {
        let mut pending = pending();
        let folder =
            tempfile::Builder::new().prefix("merc-").permissions(Permissions::from_mode(0o700)).tempdir();
        let folder = folder.map_err(|cause| format!("cannot make a temporary folder: {cause}"))?;
        pending.folders.push(folder.path().to_owned());
        Ok(Scratch(folder))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        pending().folders.retain(|folder| folder != self.path());
    }
}
