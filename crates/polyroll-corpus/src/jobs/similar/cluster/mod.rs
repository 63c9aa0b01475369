//! `similar` on a cluster. No task has all records, or all shingles.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | spell | group | the files | spellings, and a key for each shingle, by bucket |
//! | count | bucket | keys | the level of each, back to its group |
//! | sketch | group | spellings and levels | survivors, and their prefixes by bucket of tokens |
//! | rank | run | the survivors' keys, unless the first is kept | the order of the visit |
//!
//! Then come *turns* of five rounds, until every survivor is known to be kept or a copy:
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | list | bucket of tokens | prefixes | each record's earlier candidates, to its group |
//! | request | group | candidates | what it needs of each other group |
//! | supply | group | requests | those survivors |
//! | compare | group | them | the pairs that are similar |
//! | decide | run | those pairs, in the order of the visit | the state of every survivor |
//!
//! A record with many undecided candidates is *blocked*, and is compared only with those that have
//! been kept. So a crowd of copies takes two turns and linear work. The limit grows with each turn.
//! At the end, `settle` gives each copy the first of the kept records that it is similar to.

mod compare;
mod decide;
mod list;
mod settle;
mod sift;
mod survivors;

use std::ops::Range;

use polyroll::similar::stages::Plan;
use polyroll_dataset::runtime::{Error, Side};

use super::keep::Keys;
use super::{Keep, Matching, check_other_side};
use crate::jobs::cluster::{
    AnyStep, Channel, Conclusion, Driver, Group, Input, Job, Task, WRITE_COST,
};
use crate::jobs::repeats::clean::Action;
use compare::{COMPARE, REQUEST, SUPPLY};
use decide::{DECIDE, RANK};
use list::LIST;
use settle::{LEAVE_OUT, SETTLE, Settled};
use sift::{COUNT, SKETCH, SPELL};
use survivors::Census;

pub(crate) const STEPS: &[&dyn AnyStep] = &[
    &SPELL, &COUNT, &SKETCH, &RANK, &LIST, &REQUEST, &SUPPLY, &COMPARE, &DECIDE, &SETTLE,
    &LEAVE_OUT,
];

/// The undecided candidates that a bucket lists for a record in the first turn, and their growth.
const FIRST_LIMIT: usize = if cfg!(test) { 1 } else { 32 };
const GROWTH: usize = if cfg!(test) { 2 } else { 8 };

/// At most the bytes of an entry in a task's tables of records.
const ENTRY_COST: u64 = 96;

fn matching<'a>(task: &Task<'a>) -> Result<&'a Matching, Error> {
    match task.job {
        Job::Similar(matching, _) => Ok(matching),
        _ => task.options.similar.as_ref().ok_or_else(|| Error::usage("the job seeks no copies")),
    }
}

fn plan(task: &Task) -> Result<Plan, Error> {
    Ok(Plan::new(&task.context.scheme, matching(task)?.rule))
}

/// The copies, which stay in channels that every group has filled.
pub(crate) struct Copies {
    /// Their places in their groups.
    pub(crate) places: Channel,
    /// For the caller, a line of JSON for each.
    lines: Channel,
    /// For annotations: each with its kept record, and by that one's group, the kept records.
    notes: Channel,
    named: Channel,
    settled: Vec<Settled>,
}

impl Copies {
    pub(crate) fn count(&self, groups: Range<usize>) -> u64 {
        self.settled[groups].iter().map(|it| it.copies).sum()
    }
}

pub(crate) fn drive(
    mut driver: Driver,
    matching: &Matching,
    action: Option<Action>,
) -> Result<Conclusion, Error> {
    driver.divide(&[Side::Theirs, Side::Ours], 0)?;
    let copies = search(&mut driver, matching)?;
    let (parts, count) = (driver.groups.iter().map(Group::files), copies.count(driver.ours()));
    let (parts, drops) = (Vec::from_iter(parts), action == Some(Action::Drop));
    let summary = driver.write(&LEAVE_OUT, drops && count > 0, |groups| {
        if drops {
            return (
                vec![copies.places.of(groups.clone())],
                copies.count(groups) * WRITE_COST,
                Vec::new(),
            );
        }
        let mut inputs = vec![Input::NONE, copies.notes.of(groups.clone())];
        inputs.extend(groups.clone().map(|group| copies.named.column(group)));
        let settled = &copies.settled[groups.clone()];
        let files = settled.iter().flat_map(|it| it.kept_files.iter().copied());
        let memory = settled.iter().map(|it| it.survivors).sum::<u64>() * WRITE_COST;
        (inputs, memory, files.chain(parts[groups.start].clone()).collect())
    })?;
    Ok(Conclusion {
        parts,
        channels: vec![copies.lines.number()],
        count,
        summary,
        ..Conclusion::default()
    })
}

/// What the turns start from.
struct Sifted {
    census: Census,
    survivors: Channel,
    prefixes: Channel,
    /// `None` if the survivors are visited in corpus order.
    ranks: Option<Channel>,
}

impl Sifted {
    /// Returns the inputs that make a `View`.
    fn view(&self, states: Option<&Channel>) -> [Input; 2] {
        [self.ranks.as_ref(), states].map(|it| it.map_or(Input::NONE, |it| it.own(0)))
    }
}

/// Reads the groups, and finds the copies. Before `dedup`, it leaves the warnings to that.
pub(crate) fn search(driver: &mut Driver, matching: &Matching) -> Result<Copies, Error> {
    let sifted = sift(driver, matching)?;
    let (census, groups) = (&sifted.census, driver.groups.len());
    let (mut states, mut pairs, mut limit) = (None, Vec::new(), FIRST_LIMIT);
    let mut is_open = census.total() > 0;
    while is_open {
        let view = sifted.view(states.as_ref());
        let (found, verdicts) = turn(driver, &sifted, &view, limit)?;
        pairs.push(found);
        if census.theirs.is_some() {
            break;
        }
        let (open, [next]) = driver.round(&DECIDE, (1, [1]), |_, _| {
            (census.clone(), [&view[..], &[verdicts.column(0)]].concat(), census.total())
        })?;
        (is_open, states, limit) = (open[0], Some(next), limit.saturating_mul(GROWTH));
    }
    let annotates = driver.dataset.settings.needs_fields.is_some();
    let columns = [1, 1, 1, if annotates { groups } else { 0 }];
    let (settled, [places, lines, notes, named]) =
        driver.round(&SETTLE, (groups, columns), |driver, it| {
            let mut inputs = Vec::from(sifted.view(states.as_ref()));
            inputs.extend(
                [&sifted.survivors].into_iter().chain(&pairs).map(|channel| channel.own(it)),
            );
            let argument = (census.clone(), it, driver.groups[it].first);
            (argument, inputs, census.count(it) * ENTRY_COST)
        })?;
    Ok(Copies { places, lines, notes, named, settled })
}

fn sift(driver: &mut Driver, matching: &Matching) -> Result<Sifted, Error> {
    let (groups, buckets, ours) = (driver.groups.len(), driver.buckets(), driver.ours());
    let (spelt, [spellings, shingles]) =
        driver.round(&SPELL, (groups, [1, buckets]), |driver, it| {
            ((driver.groups[it].clone(), buckets), Vec::new(), 0)
        })?;
    let their_shingles = spelt[..ours.start].iter().map(|it| it.2).sum();
    let sizes = Vec::from_iter(spelt.iter().map(|it| (it.0.records(), it.1)));
    driver.learn(spelt.into_iter().map(|it| it.0));
    let (Driver { dataset, manifests, .. }, mut keys) = (&*driver, Keys::default());
    check_other_side(dataset, manifests, their_shingles)?;
    for (group, (_, own)) in driver.groups.iter().zip(&sizes) {
        keys.merge(*own, |place| group.in_corpus(place));
    }
    keys.check(&matching.keep, dataset)?;
    let theirs = dataset.has_other_side().then_some(ours.start);
    if !dataset.settings.by_string {
        dataset.warn_of_reading(Side::Theirs, manifests);
        driver.settle()?;
    }

    let (_, [levels]) = driver
        .round(&COUNT, (buckets, [groups]), move |_, it| ((), vec![shingles.column(it)], 0))?;
    let is_ranked = matching.keep != Keep::First && theirs.is_none();
    let (sketched, [survivors, prefixes, orders]) =
        driver.round(&SKETCH, (groups, [1, groups, 1]), move |driver, it| {
            let argument = (driver.groups[it].first, groups, is_ranked.then_some(keys));
            let memory = if is_ranked { sizes[it].0 * ENTRY_COST } else { 0 };
            (argument, vec![spellings.own(it), levels.column(it)], memory)
        })?;
    let census = Census::new(&sketched, theirs);
    let rank = |_: &Driver, _| (census.clone(), vec![orders.column(0)], census.total() * 8);
    let ranks = is_ranked.then(|| driver.round(&RANK, (1, [1]), rank)).transpose()?;
    Ok(Sifted { ranks: ranks.map(|(_, [ranks])| ranks), census, survivors, prefixes })
}

/// Does the first four rounds of a turn, and returns the similar pairs and the groups' verdicts.
fn turn(
    driver: &mut Driver,
    Sifted { census, survivors, prefixes, .. }: &Sifted,
    view: &[Input],
    limit: usize,
) -> Result<(Channel, Channel), Error> {
    let (groups, with_view) = (driver.groups.len(), |more: &[Input]| [view, more].concat());
    let (listed, [candidates]) = driver.round(&LIST, (groups, [groups]), |_, it| {
        ((census.clone(), limit), with_view(&[prefixes.column(it)]), 0)
    })?;
    let (requested, [lists, requests]) =
        driver.round(&REQUEST, (groups, [1, groups]), move |_, it| {
            let entries: u64 = listed.iter().map(|by_group| by_group[it]).sum();
            let memory = entries * ENTRY_COST + census.total() / 8;
            ((census.clone(), it), with_view(&[candidates.column(it)]), memory)
        })?;
    let (_, [supplies]) = driver.round(&SUPPLY, (groups, [groups]), move |_, it| {
        ((), vec![survivors.own(it), requests.column(it)], census.count(it) * ENTRY_COST)
    })?;
    let (_, [pairs, verdicts]) = driver.round(&COMPARE, (groups, [1, 1]), move |_, it| {
        let inputs = with_view(&[survivors.own(it), supplies.column(it), lists.own(it)]);
        ((census.clone(), it), inputs, (census.count(it) + requested[it]) * ENTRY_COST)
    })?;
    Ok((pairs, verdicts))
}
