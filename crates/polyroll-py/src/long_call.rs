//! Work that releases the GIL and answers Ctrl-C.
//!
//! Python runs signal handlers on its main thread only. So work is either cut into steps, or goes
//! to another thread while the caller waits and looks for signals.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;

/// The slowest call on fewer symbols takes about as long as Python lets any thread keep the GIL.
pub(crate) const SHORT: usize = 1 << 16;

/// The time between two looks for a signal.
pub(crate) const POLL: Duration = Duration::from_millis(25);

/// How long interrupted work is given to clear up before it is left behind.
pub(crate) const GRACE: Duration = Duration::from_millis(500);

/// Tells work that its caller was interrupted.
#[derive(Clone, Default)]
pub(crate) struct Stop(Arc<AtomicBool>);

impl Stop {
    pub(crate) fn set(&self) {
        self.0.store(true, Relaxed);
    }

    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// Collects results of which there may be any number.
    pub(crate) fn collect<T>(&self, items: impl Iterator<Item = T>) -> PyResult<Vec<T>> {
        let mut all = Vec::new();
        for item in items {
            if self.is_set() {
                return Err(PyKeyboardInterrupt::new_err(()));
            }
            all.try_reserve(1).map_err(|_| PyMemoryError::new_err("too many results"))?;
            all.push(item);
        }
        Ok(all)
    }
}

/// Does work on `size` symbols. If it is interrupted and does not heed the [`Stop`], it runs to its
/// end in the background, which is why it must own its input.
pub(crate) fn run<T: Send + 'static>(
    py: Python<'_>,
    size: usize,
    work: impl FnOnce(&Stop) -> T + Send + 'static,
) -> PyResult<T> {
    watch(py, size, GRACE, || Ok(()), work)
}

/// As [`run`], and calls `look` now and then and at the end. Its error interrupts the work too.
pub(crate) fn watch<T: Send + 'static>(
    py: Python<'_>,
    size: usize,
    grace: Duration,
    look: impl Fn() -> PyResult<()>,
    work: impl FnOnce(&Stop) -> T + Send + 'static,
) -> PyResult<T> {
    let stop = Stop::default();
    if size < SHORT {
        let result = work(&stop);
        return look().map(|()| result);
    }
    let (sender, receiver) = mpsc::channel();
    let (its_stop, receiver) = (stop.clone(), Mutex::new(receiver));
    let worker = thread::Builder::new().spawn(move || drop(sender.send(work(&its_stop))))?;
    let wait = |time| py.detach(|| receiver.lock().ok()?.recv_timeout(time).ok());
    loop {
        let finished = worker.is_finished();
        if let Some(result) = wait(POLL) {
            return look().map(|()| result);
        }
        if finished {
            let panic = worker.join().expect_err("work ends with a result or with a panic");
            std::panic::resume_unwind(panic);
        }
        if let Err(interruption) = py.check_signals().and_then(|()| look()) {
            stop.set();
            wait(grace);
            return Err(interruption);
        }
    }
}

/// Does one step of some work, on `size` symbols.
pub(crate) fn step(py: Python<'_>, size: usize, work: impl FnOnce() + Send) -> PyResult<()> {
    if size < SHORT {
        work();
        return Ok(());
    }
    py.detach(work);
    py.check_signals()
}
