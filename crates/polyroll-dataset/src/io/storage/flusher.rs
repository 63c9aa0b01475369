//! Flushes outputs while the next ones are made.
//!
//! A flush into a bucket waits for the network, and a lane that waited with it would leave its core
//! idle. One on a disk is done at once, since its files are open.

use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::{self, Scope};

use crate::runtime::{Error, lock};

const MOST_AT_ONCE: usize = 96;

#[derive(Default)]
struct State {
    running: usize,
    bytes: usize,
    /// The first, until a lane takes it.
    error: Option<Error>,
}

/// The flushes of one job.
#[derive(Default)]
pub(crate) struct Flushes {
    state: Mutex<State>,
    has_ended: Condvar,
}

pub(crate) struct Flusher<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    shared: &'env Flushes,
    /// The bytes that may wait in memory, or `None` if each flush is done at once.
    window: Option<usize>,
}

impl Flushes {
    /// Lends `work` a flusher, and returns once all flushes have ended.
    pub(crate) fn during<'env, T>(
        &'env self,
        window: Option<usize>,
        work: impl for<'scope> FnOnce(&Flusher<'scope, 'env>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let result = thread::scope(|scope| work(&Flusher { scope, shared: self, window }))?;
        lock(&self.state).error.take().map_or(Ok(result), Err)
    }
}

impl<'env> Flusher<'_, 'env> {
    /// Starts a flush that holds so many `bytes`. The error may be that of an earlier one.
    pub(crate) fn start(
        &self,
        bytes: usize,
        flush: impl FnOnce() -> Result<(), Error> + Send + 'env,
    ) -> Result<(), Error> {
        let (Some(window), shared) = (self.window, self.shared) else { return flush() };
        let is_full = |it: &mut State| {
            it.running > 0 && (it.running == MOST_AT_ONCE || it.bytes + bytes > window)
        };
        let state = shared.has_ended.wait_while(lock(&shared.state), is_full);
        let mut state = state.unwrap_or_else(PoisonError::into_inner);
        thread::Builder::new().spawn_scoped(self.scope, move || {
            let (result, mut state) = (flush(), lock(&shared.state));
            (state.running, state.bytes) = (state.running - 1, state.bytes - bytes);
            state.error = state.error.take().or(result.err());
            shared.has_ended.notify_all();
        })?;
        (state.running, state.bytes) = (state.running + 1, state.bytes + bytes);
        state.error.take().map_or(Ok(()), Err)
    }
}
