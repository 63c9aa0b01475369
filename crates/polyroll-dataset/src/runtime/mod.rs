//! What every job runs on: errors, progress, threads, the memory budget and scratch files.
//!
//! A job makes one [`Context`] and lends it to the layers below. Its [`Lanes`] share the threads
//! among files, and a [`pipeline`] takes the parts of one file through them in order. What does not
//! fit in memory goes to a [`Store`], or through the [`exchange`] if it must be sorted by key.

mod blob;
pub mod budget;
mod context;
mod error;
pub mod exchange;
mod lanes;
mod limits;
mod message;
mod monitor;
pub mod panics;
pub mod pipeline;
mod scratch;
mod sorter;
mod spares;
pub mod wire;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use crate::message;
pub(crate) use blob::HUGE_PAGE;
pub use blob::{Blob, Numbers, PageSupply, Store, huge_pages};
pub use budget::Budget;
pub use context::Context;
pub(crate) use error::Fault;
pub use error::{Error, ErrorKind};
pub use lanes::Lanes;
pub use message::Spelling;
pub use message::{Flag, Message, Rewording, choose};
pub use monitor::Meter;
pub(crate) use monitor::Said;
pub use monitor::{Monitor, Stage};
pub use polyroll::Side;
pub(crate) use scratch::Spool;
pub use scratch::{Scratch, ScratchFile};
pub use sorter::{Sorted, Sorter, SorterInput};
pub use spares::Spares;

/// A poisoned lock means a panic on another thread, which reaches the caller by itself.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
