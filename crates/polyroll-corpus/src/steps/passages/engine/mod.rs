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

pub(crate) mod cluster;
mod feed;
mod found;
mod held;
mod intake;
mod limits;
mod lookup;
mod passages;
mod probes;
mod rounds;
mod screen;
mod spill;
mod stored;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use polyroll::Scheme;
pub(crate) use polyroll::repeats::stages::{Plan, Rule};

pub(crate) use feed::Feed;
pub(crate) use found::{DocumentOffset, Found, UnitSpan};
use intake::Intake;
use limits::Limits;

use crate::flags;
use polyroll_dataset::Unit;
use polyroll_dataset::runtime::exchange::Exchange;
use polyroll_dataset::runtime::{
    Context, Error, ErrorKind, Flag, Meter, Scratch, Side, Stage, Store, lock, message,
};

/// What every stage of a search needs.
struct Setup {
    plan: Plan,
    limits: Limits,
    scratch: Scratch,
    meter: Arc<Meter>,
    /// For the finished marks.
    results: Store,
}

impl Setup {
    fn check(&self) -> Result<(), Error> {
        self.meter.check()
    }

    /// So many steps of the work after reading are done.
    fn resolved(&self, done: u64, total: u64) {
        self.meter.reach(Stage::Comparing, done, total);
    }

    /// A store that keeps nothing in memory.
    fn disk(&self) -> Store {
        Store::new(&self.scratch, 0)
    }

    fn exchange(&self) -> Exchange {
        Exchange {
            scratch: self.scratch.clone(),
            meter: Arc::clone(&self.meter),
            workers: self.limits.workers(),
            outbox_bytes: self.limits.outbox(),
        }
    }
}

/// The error for shards that cannot be had. One is several windows long, whatever the budget.
fn out_of_memory() -> Error {
    let advice = message![Flag::Memory, " below what is free, and well above ", flags::MIN_LEN];
    Error::new(ErrorKind::Memory, message!["out of memory: set ", advice])
}

/// Returns the plan for windows of `min_len` bytes, or the error for a bad length.
pub(crate) fn plan(scheme: &Scheme, min_len: usize, rule: Rule) -> Result<Plan, Error> {
    let refuse = |error| Error::usage(message![flags::MIN_LEN, format!(": {error}")]);
    Plan::new(scheme, min_len, rule).map_err(refuse)
}

/// Finds the spans of the documents that it is fed. It uses the current rayon pool.
pub(crate) struct Engine {
    intake: Arc<Intake>,
}

impl Engine {
    pub(crate) fn new(context: &Context, plan: &Plan) -> Self {
        let limits = Limits::new(context.budget, rayon::current_num_threads());
        let setup = Setup {
            plan: plan.clone().with_shard_len(limits.shard_len(plan)),
            limits,
            scratch: context.scratch.clone(),
            meter: Arc::clone(&context.meter),
            results: Store::new(&context.scratch, limits.results()),
        };
        Self { intake: Arc::new(Intake::new(setup)) }
    }

    /// Units may be fed from any thread and in any order, except that theirs all come first.
    pub(crate) fn feed(&self, unit: Unit) -> Feed<'_> {
        Feed::new(&self.intake, unit)
    }

    /// Says that all of theirs have been fed.
    pub(crate) fn start_ours(&self) -> Result<(), Error> {
        self.intake.wait()?;
        self.intake.look_up_if_small();
        Ok(())
    }

    /// The same, if ours will be no larger than theirs. A table of theirs would then not pay.
    pub(crate) fn end_theirs(&self) -> Result<(), Error> {
        self.intake.wait()
    }

    pub(crate) fn finish(self) -> Result<Found, Error> {
        self.intake.wait()?;
        let setup = &self.intake.setup;
        let (mut shards, keys) = self.intake.close()?;
        match keys {
            Some(keys) => spill::resolve(setup, &mut shards, keys)?,
            None if self.intake.looks_up() => {}
            None => held::resolve(setup, &mut shards)?,
        }
        Found::new(Arc::clone(setup), shards)
    }
}
