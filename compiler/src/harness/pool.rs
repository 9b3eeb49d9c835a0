//! Spreads jobs over threads that may both compile and wait for QEMU. rayon's own must never wait.

use crate::project::{Error, compiler_thread};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

/// Runs `work` on each job, and gives `receive` each result as it comes, with the job's index.
/// Once that breaks off, the jobs under way finish and no others start.
pub fn for_each<J: Sync, R: Send>(
    jobs: &[J],
    workers: usize,
    work: impl Fn(usize, &J) -> R + Sync,
    mut receive: impl FnMut(usize, R) -> ControlFlow<()>,
) -> Result<(), Error> {
    let next = AtomicUsize::new(0);
    let take = || {
        let index = next.fetch_add(1, Ordering::Relaxed);
        jobs.get(index).map(|job| (index, work(index, job)))
    };
    std::thread::scope(|scope| {
        let (sender, receiver) = mpsc::channel();
        for started in 0..workers.min(jobs.len()) {
            let sender = sender.clone();
            let serve =
                move || _ = std::iter::from_fn(take).try_for_each(|result| sender.send(result));
            match compiler_thread().spawn_scoped(scope, serve) {
                Ok(_) => {}
                Err(cause) if started == 0 => {
                    return Err(Error::Other(format!("cannot start a thread: {cause}")));
                }
                Err(_) => break,
            }
        }
        drop(sender);
        _ = receiver.into_iter().try_for_each(|(index, result)| receive(index, result));
        Ok(())
    })
}
