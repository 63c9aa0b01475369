//! What every job runs on: errors, progress, threads, the memory budget and scratch files.
//!
//! A job makes one [`Context`] and lends it to the layers below. Its [`Lanes`] share the threads
//! among files, and a [`pipeline`] takes the parts of one file through them in order. What does not
//! fit in memory goes to a [`Store`], or through the [`exchange`] if it must be sorted by key.

mod blob;
mod context;
mod error;
pub(crate) mod exchange;
mod lanes;
mod limits;
mod message;
mod monitor;
pub(crate) mod panics;
pub(crate) mod pipeline;
mod scratch;
mod spares;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use blob::{Blob, Numbers, Store, huge_pages};
pub(crate) use context::Context;
pub(crate) use error::Fault;
pub use error::{Error, ErrorKind};
pub(crate) use lanes::Lanes;
pub use message::Spelling;
pub(crate) use message::{Flag, Message, choose, message};
pub(crate) use monitor::Meter;
pub use monitor::{Monitor, Stage};
pub(crate) use polyroll::repeats::stages::Side;
pub(crate) use scratch::{Scratch, ScratchFile};
pub(crate) use spares::Spares;

/// A poisoned lock means a panic on another thread, which reaches the caller by itself.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
