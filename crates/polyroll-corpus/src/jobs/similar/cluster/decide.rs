//! The two steps that one task does for all groups, by merging what each has sent in order.

use std::cmp::Ordering;

use polyroll_dataset::runtime::{Blob, Error, Numbers};

use super::matching;
use super::survivors::{Census, List, State, View, sized};
use crate::jobs::cluster::{Step, Task, bytes, decode};
use crate::jobs::similar::keep::{self, Rank};

pub(super) const RANK: Step<Census, ()> = Step("rank", rank);
/// Reports whether another turn is needed.
pub(super) const DECIDE: Step<Census, bool> = Step("decide", decide);

/// Hands `each` the items of sorted runs in order, each with its run. Ties go by run.
fn merge<T>(
    task: &Task,
    mut runs: Vec<impl Iterator<Item = Result<T, Error>>>,
    compare: impl Fn(&T, &T) -> Ordering,
    mut each: impl FnMut(usize, T),
) -> Result<(), Error> {
    // The next of each run, the first last.
    let mut heads: Vec<(usize, T)> = Vec::new();
    let count = runs.len();
    let mut refill = |heads: &mut Vec<(usize, T)>, run: usize| {
        if let Some(item) = runs[run].next().transpose()? {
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

fn rank(task: &mut Task, census: Census) -> Result<(), Error> {
    let (keep, parcels) = (&matching(task)?.keep, task.parcels());
    let read = |block| Numbers(bytes(block)).records(|f| decode::<(u64, Option<Rank>)>(sized(f)));
    let runs = parcels.iter().map(|parcel| parcel.iter().flat_map(read)).collect();
    let (mut ranks, mut next) = (vec![[0; 8]; census.total() as usize], 0_u64);
    merge(
        task,
        runs,
        |a, b| keep::compare(keep, &a.1, &b.1),
        |group, (index, _)| {
            ranks[(census.first(group) + index) as usize] = next.to_le_bytes();
            next += 1;
        },
    )?;
    task.post_blocks(vec![Blob::Heap(ranks.into_flattened())]);
    Ok(())
}

fn decide(task: &mut Task, census: Census) -> Result<bool, Error> {
    let (view, parcels) = (View::new(task, census), task.parcels());
    // An undecided record without a list is similar to nothing that could be kept.
    let mut states = Vec::from_iter((0..view.census.total()).map(|it| match view.state(it) {
        State::Undecided => State::JustKept,
        State::JustKept => State::Kept,
        other => other,
    }));
    let runs = parcels.iter().map(|parcel| List::all(parcel).map(Ok)).collect();
    let by_rank = |a: &List, b: &List| view.rank(a.number).cmp(&view.rank(b.number));
    merge(task, runs, by_rank, |_, list| {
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
    let has = |state| states.contains(&state);
    let is_open = has(State::Undecided) || has(State::Seeking) && has(State::JustKept);
    task.post_blocks(vec![Blob::Heap(states.into_iter().map(|state| state as u8).collect())]);
    Ok(is_open)
}
