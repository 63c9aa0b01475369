//! Drives the stages of `polyroll::repeats` on threads, within a memory budget.
//!
//! Documents come in through [`Feed`]s, which cut them into shards. Each shard is sampled at once,
//! and then takes one of three ways:
//!
//! | Way | When | Module |
//! | --- | --- | --- |
//! | Held in memory, and resolved by partition | the corpus fits the budget | `held` |
//! | Written to disk, and resolved in sequential passes | it does not | `spill` |
//! | Resolved on the spot, and dropped | against a small other side | `lookup` |

mod blob;
mod budget;
pub(crate) mod cluster;
mod entry;
mod exchange;
mod feed;
mod found;
mod held;
mod intake;
mod lookup;
mod passages;
mod probes;
mod rounds;
mod screen;
mod spill;
#[cfg(test)]
mod tests;

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use polyroll::Scheme;
use polyroll::repeats::MinLenError;
use polyroll::repeats::stages::Plan;
pub(crate) use polyroll::repeats::stages::{Rule, Side};

use blob::Store;
use budget::Budget;
pub(crate) use budget::default_memory;
pub(crate) use feed::Feed;
pub(crate) use found::{Found, Place, Span};
use intake::Intake;
pub(crate) use passages::Passage;

pub(crate) struct Settings {
    pub min_len: usize,
    pub rule: Rule,
    pub scheme: Scheme,
    pub memory: u64,
    pub temp_dir: PathBuf,
    pub watch: Arc<dyn Watch>,
}

/// Follows a run, and can end it.
pub(crate) trait Watch: Send + Sync {
    /// So many steps of the work after reading are done.
    fn resolved(&self, done: u64, total: u64);
    fn cancelled(&self) -> bool;
}

#[derive(Debug)]
pub(crate) enum Fault {
    MinLen(MinLenError),
    /// From the reader given to a feed.
    Read(io::Error),
    /// From the temporary directory.
    Spill(io::Error),
    /// The system refused an allocation.
    Memory,
    Cancelled,
}

/// A run of consecutive documents. Units compare in corpus order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Unit {
    pub side: Side,
    pub file: u32,
    pub part: u32,
}

/// What every stage of a run needs.
struct Job {
    plan: Plan,
    budget: Budget,
    temp_dir: PathBuf,
    watch: Arc<dyn Watch>,
    /// For the finished marks.
    results: Store,
}

impl Job {
    fn new(settings: Settings) -> Result<Self, Fault> {
        let Settings { min_len, rule, scheme, memory, temp_dir, watch } = settings;
        let plan = Plan::new(&scheme, min_len, rule).map_err(Fault::MinLen)?;
        let budget = Budget::new(memory, rayon::current_num_threads());
        let plan = plan.clone().with_shard_len(budget.shard_len(&plan));
        let results = Store::new(&temp_dir, budget.results());
        Ok(Self { plan, budget, temp_dir, watch, results })
    }

    fn check(&self) -> Result<(), Fault> {
        if self.watch.cancelled() { Err(Fault::Cancelled) } else { Ok(()) }
    }

    /// A store that keeps nothing in memory.
    fn disk(&self) -> Store {
        Store::new(&self.temp_dir, 0)
    }
}

/// Finds the spans of the documents that it is fed. It uses the current rayon pool.
pub(crate) struct Engine {
    intake: Arc<Intake>,
}

impl Engine {
    pub(crate) fn new(settings: Settings) -> Result<Self, Fault> {
        Ok(Self { intake: Arc::new(Intake::new(Job::new(settings)?)) })
    }

    /// Units may be fed from any thread and in any order, except that theirs all come first.
    pub(crate) fn feed(&self, unit: Unit) -> Feed<'_> {
        Feed::new(&self.intake, unit)
    }

    /// Says that all of theirs have been fed.
    pub(crate) fn start_ours(&mut self) -> Result<(), Fault> {
        self.intake.wait()?;
        self.intake.look_up_if_small();
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<Found, Fault> {
        self.intake.wait()?;
        let job = &self.intake.job;
        let (mut entries, keys) = self.intake.close()?;
        match keys {
            Some(keys) => spill::resolve(job, &mut entries, keys)?,
            None if self.intake.looks_up() => {}
            None => held::resolve(job, &mut entries)?,
        }
        Found::new(Arc::clone(job), entries)
    }
}

/// A poisoned lock means a panic on another thread, which rayon passes on.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
