//! The two rounds in which one task works for all groups, by merging what each has sent in order.

use std::cmp::Ordering;

use polyroll_dataset::runtime::{Blob, Error};

use super::CopyStep;
use super::compare::SIMILAR;
use super::sift::{ORDER, Ranked};
use super::survivors::{List, RANKS, STATES, State, SurvivorNumbers, VisitState};
use crate::cluster::{Task, Work};
use crate::steps::copies::keep;

pub(super) const RANK: Work<CopyStep, SurvivorNumbers, ()> = Work("rank", rank);
/// The task reports whether another turn is needed.
pub(super) const DECIDE: Work<CopyStep, SurvivorNumbers, bool> = Work("decide", decide);

/// Hands `each` the items of sorted runs in order, each with its run. Ties go by run.
fn merge<T>(
    task: &Task,
    mut runs: Vec<impl Iterator<Item = T>>,
    compare: impl Fn(&T, &T) -> Ordering,
    mut each: impl FnMut(usize, T),
) -> Result<(), Error> {
    // The next item of each run, sorted so that the least is popped first.
    let mut heads: Vec<(usize, T)> = Vec::new();
    let count = runs.len();
    let mut refill = |heads: &mut Vec<(usize, T)>, run: usize| {
        if let Some(item) = runs[run].next() {
            let is_later = |it: &(usize, T)| compare(&it.1, &item).then(it.0.cmp(&run)).is_gt();
            heads.insert(heads.partition_point(is_later), (run, item));
        }
        task.context.meter.check()
    };
    (0..count).try_for_each(|run| refill(&mut heads, run))?;
    while let Some((run, item)) = heads.pop() {
        each(run, item);
        refill(&mut heads, run)?;
    }
    Ok(())
}

fn rank(step: &CopyStep, task: &mut Task, numbers: SurvivorNumbers) -> Result<(), Error> {
    let (mut ranks, mut next) = (vec![[0; 8]; numbers.total() as usize], 0_u64);
    let compare = |a: &Ranked, b: &Ranked| keep::compare(&step.matching.keep, &a.rank, &b.rank);
    let orders = task.receive(ORDER)?;
    merge(task, orders.by_sender().collect(), compare, |group, Ranked { index, .. }| {
        ranks[(numbers.first(group) + index) as usize] = next.to_le_bytes();
        next += 1;
    })?;
    task.raw(RANKS)?.block(0, Blob::Heap(ranks.into_flattened()))
}

fn decide(_: &CopyStep, task: &mut Task, numbers: SurvivorNumbers) -> Result<bool, Error> {
    let (visit, similar) = (VisitState::receive(task, numbers)?, task.receive(SIMILAR)?);
    // An undecided record without a list is similar to nothing that could be kept.
    let mut states = Vec::from_iter((0..visit.numbers.total()).map(|it| match visit.state(it) {
        State::Undecided => State::JustKept,
        State::JustKept => State::Kept,
        other => other,
    }));
    // In the order of the visit, a record's list holds only records whose new states are known.
    let by_rank = |a: &List, b: &List| visit.rank(a.number).cmp(&visit.rank(b.number));
    merge(task, similar.by_sender().collect(), by_rank, |_, list| {
        let has = |state| list.others().any(|other| states[other as usize] == state);
        // Once one that was kept before this turn had been found, no others were compared.
        let is_open = list.is_blocked || has(State::Undecided) || has(State::Kept);
        states[list.number as usize] = match (has(State::JustKept) || has(State::Kept), is_open) {
            (true, true) => State::Seeking,
            (true, false) => State::Copy,
            (false, true) => State::Undecided,
            (false, false) => State::JustKept,
        };
    })?;
    // A copy's original may be a record that only this turn has kept.
    let has = |state| states.contains(&state);
    let is_open = has(State::Undecided) || has(State::Seeking) && has(State::JustKept);
    let states = Blob::Heap(states.into_iter().map(|state| state as u8).collect());
    task.raw(STATES)?.block(0, states).map(|()| is_open)
}
