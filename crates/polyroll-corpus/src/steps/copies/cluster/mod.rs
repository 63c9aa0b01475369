//! The rounds that find copies on a cluster. No task has all records, or all shingles.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | spell | group | the files | spellings, and a key for each shingle, by bucket |
//! | count | bucket | keys | the level of each, back to its group |
//! | sketch | group | spellings and levels | survivors, and their subprefixes by bucket of tokens |
//! | rank | run | the survivors' keys, unless the first is kept | the order of the visit |
//!
//! Then come *turns* of five rounds, until every survivor is known to be kept or a copy:
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | list | bucket of tokens | subprefixes | each record's earlier candidates, to its group |
//! | request | group | candidates | what it needs of each other group |
//! | supply | group | requests | those survivors |
//! | compare | group | them | the pairs that are similar |
//! | decide | run | those pairs, in the order of the visit | the state of every survivor |
//!
//! A record with many undecided candidates is *blocked*, and is compared only with those that have
//! been kept. So a crowd of copies takes two turns and linear work. The limit grows with each turn.
//!
//! At the end, `settle` gives each copy the first of the kept records that it is similar to. For a
//! job that writes, `record` makes decisions of that.

mod compare;
mod decide;
mod list;
mod settle;
mod sift;
mod survivors;

use polyroll_dataset::Scope;
use polyroll_dataset::runtime::{Error, Side};

use super::keep::Keys;
use super::pace::{DENSE_EFFORT, warn_of_density};
use super::{CopyStep, Keep, check_other_words};
use crate::cluster::{Assignment, Driver, Filled, Selected, Task};
use compare::{COMPARE, LISTS, PAIRS, REQUEST, REQUESTS, SIMILAR, SUPPLIES, SUPPLY};
use decide::{DECIDE, RANK};
use list::{CANDIDATES, LIST, Listing};
pub(super) use settle::LINES;
use settle::{COPIES, KEPT, RECORD, SETTLE, Settling};
use sift::{COUNT, KEYS, LEVELS, ORDER, SKETCH, SPELL, SPELLINGS, SUBPREFIXES, Sketching};
use survivors::{InGroup, RANKS, STATES, SURVIVORS, SurvivorNumbers};

pub(super) fn perform(step: &CopyStep, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
    let before = task.perform(step, &[&SPELL, &COUNT, &SKETCH, &RANK]);
    before
        .or_else(|| task.perform(step, &[&LIST, &REQUEST, &SUPPLY, &COMPARE, &DECIDE]))
        .or_else(|| task.perform(step, &[&SETTLE, &RECORD]))
}

/// At most the bytes of an entry in a task's tables of records.
const ENTRY_COST: u64 = 96;

/// How many undecided candidates a bucket lists for a record before the record is blocked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CandidateLimits {
    pub(crate) first_turn: usize,
    /// The factor from one turn to the next.
    pub(crate) growth: usize,
    /// The effort of one bucket after which a dense search gets a warning.
    pub(crate) dense_effort: u64,
}

impl Default for CandidateLimits {
    fn default() -> Self {
        Self { first_turn: 32, growth: 8, dense_effort: DENSE_EFFORT }
    }
}

/// What the turns start from.
struct Sifted {
    numbers: SurvivorNumbers,
    survivors: Filled,
    subprefixes: Filled,
    /// `None` if the survivors are visited in corpus order.
    ranks: Option<Filled>,
}

impl Sifted {
    /// Returns the inputs that make a `VisitState`. The first turn has no `states` yet.
    fn visit(&self, states: Option<&Filled>) -> Vec<Selected> {
        let ranks = self.ranks.as_ref().map_or(RANKS.empty(), |it| it.own(0));
        vec![ranks, states.map_or(STATES.empty(), |it| it.own(0))]
    }

    fn in_group(&self, group: usize) -> InGroup {
        InGroup { numbers: self.numbers.clone(), group }
    }
}

impl CopyStep {
    /// Finds the copies, and leaves any decisions with the driver. Returns their number, and a channel
    /// that has a parcel for each group of ours, with a line for each copy if the job `lists` them.
    pub(crate) fn find_on_cluster(
        &self,
        driver: &mut Driver,
        lists: bool,
    ) -> Result<(u64, Filled), Error> {
        driver.divide(&[Side::Theirs, Side::Ours], 0)?;
        let (sifted, ours) = (sift(self, driver)?, driver.ours());
        let (numbers, mut limit) = (&sifted.numbers, self.limits.first_turn);
        let mut dense_effort = self.limits.dense_effort;
        let (mut states, mut pairs, mut is_open) = (None, Vec::new(), numbers.total() > 0);
        while is_open {
            let visit = sifted.visit(states.as_ref());
            let [found, similar] = turn(driver, &sifted, &visit, limit, &mut dense_effort)?;
            pairs.push(found);
            // The other side's records are the only kept ones, so nothing is left to decide.
            if numbers.their_groups.is_some() {
                break;
            }
            let (open, [next]) = driver.round(&DECIDE, 1, [STATES.columns(1)], |_, _| {
                Assignment::new(numbers.clone(), [&visit[..], &[similar.column(0)]].concat())
                    .with_extra_memory(numbers.total())
            })?;
            (is_open, states, limit) =
                (open[0], Some(next), limit.saturating_mul(self.limits.growth));
        }

        // Only an annotation says how many copies a kept record has.
        let annotates = self.action == Some(super::Action::Annotate);
        let kept_columns = if annotates { driver.groups.len() } else { 0 };
        let outputs = [LINES.columns(1), COPIES.columns(1), KEPT.columns(kept_columns)];
        let (counts, [lines, copies, kept]) =
            driver.round(&SETTLE, ours.len(), outputs, |_, it| {
                let (group, mut inputs) = (ours.start + it, sifted.visit(states.as_ref()));
                inputs.extend([sifted.survivors.own(group), PAIRS.empty()]);
                inputs.extend(pairs.iter().map(|of_turn| of_turn.own(group)));
                Assignment::new(Settling { own: sifted.in_group(group), lists }, inputs)
                    .with_extra_memory(numbers.count(group) * ENTRY_COST)
            })?;
        if self.action.is_some() {
            let outputs = [driver.decisions_output()];
            let (overviews, [decisions]) =
                driver.round(&RECORD, ours.len(), outputs, |driver, it| {
                    let group = &driver.groups[ours.start + it];
                    let kept = if annotates { kept.column(group.number) } else { KEPT.empty() };
                    Assignment::new(group.first, [copies.own(it), kept])
                        .with_extra_memory(numbers.count(group.number) * ENTRY_COST)
                })?;
            driver.add_decisions(decisions, overviews);
        }
        Ok((counts.iter().sum(), lines))
    }
}

/// Does the rounds that come before the turns.
fn sift(step: &CopyStep, driver: &mut Driver) -> Result<Sifted, Error> {
    let (groups, buckets, ours) = (driver.groups.len(), driver.buckets(), driver.ours());
    let outputs = [SPELLINGS.columns(1), KEYS.columns(buckets)];
    let (mut spelt, [spellings, shingles]) =
        driver.round(&SPELL, groups, outputs, |driver, it| {
            Assignment::new(driver.groups[it].portion.clone(), driver.decisions_on(it..it + 1))
        })?;
    let records =
        |it: &sift::Spelt| it.learnt.iter().map(|file| file.manifest.records).sum::<u64>();
    let (records, mut keys) = (Vec::from_iter(spelt.iter().map(records)), Keys::default());
    driver.learn(Scope::Records, spelt.iter_mut().map(|it| std::mem::take(&mut it.learnt)))?;
    driver.check_other_side()?;
    check_other_words(&driver.dataset, spelt[..ours.start].iter().map(|it| it.shingles).sum())?;
    driver.groups.iter().zip(spelt).for_each(|(group, it)| keys.merge(it.keys, group.first));
    keys.check(&step.matching.keep, &driver.dataset)?;
    driver.conclude()?;

    let count = move |_: &Driver, it| Assignment::new((), [shingles.column(it)]);
    let (_, [levels]) = driver.round(&COUNT, buckets, [LEVELS.columns(groups)], count)?;
    let their_groups = driver.dataset.compares_sides().then_some(ours.start);
    let is_ranked = step.matching.keep != Keep::First && their_groups.is_none();
    let outputs = [SURVIVORS.columns(1), SUBPREFIXES.columns(groups), ORDER.columns(1)];
    let (counts, [survivors, subprefixes, orders]) =
        driver.round(&SKETCH, groups, outputs, move |driver, it| {
            let sketching =
                Sketching { first: driver.groups[it].first, keys: is_ranked.then_some(keys) };
            Assignment::new(sketching, [spellings.own(it), levels.column(it)])
                .with_extra_memory(if is_ranked { records[it] * ENTRY_COST } else { 0 })
        })?;
    let numbers = SurvivorNumbers::new(&counts, their_groups);
    let rank = |_: &Driver, _| {
        Assignment::new(numbers.clone(), [orders.column(0)]).with_extra_memory(numbers.total() * 8)
    };
    let ranks = is_ranked.then(|| driver.round(&RANK, 1, [RANKS.columns(1)], rank)).transpose()?;
    Ok(Sifted { ranks: ranks.map(|(_, [ranks])| ranks), numbers, survivors, subprefixes })
}

/// Does the first four rounds of a turn, and returns its [`PAIRS`] and its [`SIMILAR`]. After a
/// warning, no search reaches `dense_effort`.
fn turn(
    driver: &mut Driver,
    sifted: &Sifted,
    visit: &[Selected],
    limit: usize,
    dense_effort: &mut u64,
) -> Result<[Filled; 2], Error> {
    let Sifted { numbers, survivors, subprefixes, .. } = sifted;
    let (groups, with_visit) = (driver.groups.len(), |more: &[Selected]| [visit, more].concat());
    let (listed, candidates) = loop {
        let (listed, [candidates]) =
            driver.round(&LIST, groups, [CANDIDATES.columns(groups)], |_, it| {
                let listing =
                    Listing { numbers: numbers.clone(), limit, dense_effort: *dense_effort };
                Assignment::new(listing, with_visit(&[subprefixes.column(it)]))
            })?;
        if let Some(listed) = listed.into_iter().collect::<Option<Vec<_>>>() {
            break (listed, candidates);
        }
        warn_of_density(&driver.dataset.context.meter);
        *dense_effort = u64::MAX;
    };
    let outputs = [LISTS.columns(1), REQUESTS.columns(groups)];
    let (requested, [lists, requests]) =
        driver.round(&REQUEST, groups, outputs, move |_, it| {
            // It sorts the lists that it is sent, and has a bit for every survivor.
            let entries: u64 = listed.iter().map(|by_group| by_group[it]).sum();
            Assignment::new(sifted.in_group(it), with_visit(&[candidates.column(it)]))
                .with_extra_memory(entries * ENTRY_COST + numbers.total() / 8)
        })?;
    let (_, [supplies]) =
        driver.round(&SUPPLY, groups, [SUPPLIES.columns(groups)], move |_, it| {
            Assignment::new(numbers.first(it), [survivors.own(it), requests.column(it)])
                .with_extra_memory(numbers.count(it) * ENTRY_COST)
        })?;
    let compare = move |_: &Driver, it| {
        let inputs = with_visit(&[survivors.own(it), supplies.column(it), lists.own(it)]);
        Assignment::new(sifted.in_group(it), inputs)
            .with_extra_memory((numbers.count(it) + requested[it]) * ENTRY_COST)
    };
    Ok(driver.round(&COMPARE, groups, [PAIRS.columns(1), SIMILAR.columns(1)], compare)?.1)
}
