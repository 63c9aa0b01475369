//! `contamination` on a cluster. The driver and every task read all the benchmarks.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | search | group | the benchmarks, and the files | a tally, and the records that leak |
//! | add | run | the tallies | nothing: it reports their sum |
//! | decontaminate | set of files | those records, and the files | nothing: it writes |

use polyroll::contamination::Tally;
use polyroll_dataset::runtime::{Blob, Error, Numbers, Side};
use polyroll_dataset::{Outcome, Scanned};
use serde::{Deserialize, Serialize};

use super::benchmarks::Benchmarks;
use super::clean::{self, Annotator};
use super::findings::{Findings, Name};
use super::search::{Searched, Searcher};
use super::{Checking, warn_of_no_text};
use crate::jobs::cluster::{
    AnyStep, Conclusion, Driver, Files, Group, Input, Job, Outline, Step, Task, WRITE_COST, bytes,
    decode, encode, send,
};
use crate::jobs::repeats::clean::Action;

pub(crate) const STEPS: &[&dyn AnyStep] = &[&SEARCH, &ADD, &DECONTAMINATE];

/// Takes the benchmarks and a group. Reports the group's outline, and its records that leak.
const SEARCH: Step<(Group, Group), (Outline, u64)> = Step("search", search);
/// Takes the first place of each group.
const ADD: Step<Vec<(usize, u64)>, Option<PackedTally>> = Step("add", add);
const DECONTAMINATE: Step<Files, Vec<Outcome>> = Step("decontaminate", decontaminate);

/// The memory that the index takes for each byte of the benchmarks, and a tally for each item.
const INDEX_COST: u64 = 20;
const ITEM_COST: u64 = 500;

/// A group may be so many times the benchmarks, so that indexing them is little of a task's time.
const GROUP_TO_BENCHMARKS: u64 = 200;

/// A tally on its way to another machine.
#[derive(Serialize, Deserialize)]
struct PackedTally {
    numbers: Vec<u64>,
    best_records: Vec<Name>,
}

impl PackedTally {
    fn new(tally: Tally<Name>) -> Self {
        let mut best_records = Vec::new();
        Self { numbers: tally.pack(&mut best_records), best_records }
    }

    fn unpack(self) -> Tally<Name> {
        Tally::unpack(&self.numbers, self.best_records)
    }
}

pub(crate) fn drive(
    mut driver: Driver,
    checking: Checking,
    action: Option<Action>,
) -> Result<Conclusion, Error> {
    let files = driver.dataset.of(Side::Theirs);
    let theirs = driver.group(files.clone())?;
    let (benchmarks, manifests) = Benchmarks::read(&driver.dataset, checking)?;
    let size: u64 = manifests.iter().map(|manifest| manifest.bytes).sum();
    let memory = size * INDEX_COST + benchmarks.sources.len() as u64 * ITEM_COST;
    driver.manifests = manifests;
    driver.divide(&[Side::Ours], size * GROUP_TO_BENCHMARKS)?;

    let count = driver.groups.len();
    let (reports, [tallies, leaking]) = driver.round(&SEARCH, (count, [1, 1]), |driver, it| {
        ((theirs.clone(), driver.groups[it].clone()), Vec::new(), memory)
    })?;
    let (outlines, counts): (Vec<_>, Vec<_>) = reports.into_iter().unzip();
    driver.learn(outlines);
    warn_of_no_text(&driver.dataset, &driver.manifests);
    driver.settle()?;
    let (sums, []) = driver.round(&ADD, (1, []), move |driver, _| {
        (driver.groups.iter().map(|it| it.first).collect(), vec![tallies.column(0)], memory)
    })?;
    let mut tally = benchmarks.items.search().finish();
    sums.into_iter().flatten().for_each(|sum| tally.merge(sum.unpack()));

    let drops = action == Some(Action::Drop);
    if drops {
        clean::warn_of_quotations(&driver.dataset, &benchmarks, &tally);
    }
    let leaves_out = drops && counts.iter().any(|&count| count > 0);
    let summary = driver.write(&DECONTAMINATE, leaves_out, |groups| {
        let memory = counts[groups.clone()].iter().sum::<u64>() * WRITE_COST;
        match drops {
            true => (vec![leaking.of(groups)], memory, Vec::new()),
            false => (vec![Input::NONE, leaking.of(groups)], memory, files.clone().collect()),
        }
    })?;
    let searched = Searched { tally, files: Default::default(), leaking: Vec::new() };
    let scanned = Scanned::new(driver.dataset, driver.manifests);
    let findings = Some(Findings { scanned, benchmarks, searched, rule: checking.rule });
    Ok(Conclusion { findings, summary, ..Conclusion::default() })
}

fn job(task: &Task) -> (Checking, Option<Action>) {
    match task.job {
        Job::Contamination(checking, action) => (*checking, *action),
        _ => Default::default(),
    }
}

fn search(task: &mut Task, (theirs, group): (Group, Group)) -> Result<(Outline, u64), Error> {
    let (checking, action) = job(task);
    let (benchmarks, _) = Benchmarks::read_quietly(&theirs.open(task)?, checking)?;
    let searcher = Searcher::new(&benchmarks.items, action.is_some(), Name::new);
    let dataset = group.open(task)?;
    let manifests = dataset.scan(Side::Ours, &searcher)?;
    let (Searched { tally, leaking, .. }, mut outbox) = (searcher.finish(), task.outbox(1));
    for (place, leaks, item) in clean::notes(&benchmarks, &leaking) {
        let [place, item] = [place, item].map(Group::place_to_bytes);
        let note: [&[u8]; 3] = [&place, &leaks.to_le_bytes(), &item];
        send(&mut outbox, 0, if action == Some(Action::Drop) { &note[..1] } else { &note })?;
    }
    task.post_blocks(vec![Blob::Heap(encode(&PackedTally::new(tally))?)]);
    task.post(outbox).map(|()| (Outline::new(&dataset, &manifests), leaking.len() as u64))
}

fn add(task: &mut Task, firsts: Vec<(usize, u64)>) -> Result<Option<PackedTally>, Error> {
    let mut sum: Option<Tally<Name>> = None;
    for (block, (file, record)) in task.blocks().iter().zip(firsts) {
        task.context.meter.check()?;
        let mut packed: PackedTally = decode(bytes(block))?;
        for name in &mut packed.best_records {
            (name.file, name.record) = (file + name.file, record + name.record);
        }
        match &mut sum {
            Some(sum) => sum.merge(packed.unpack()),
            None => sum = Some(packed.unpack()),
        }
    }
    Ok(sum.map(PackedTally::new))
}

fn decontaminate(task: &mut Task, files: Files) -> Result<Vec<Outcome>, Error> {
    let (files, mut notes) = (files.open(task)?, Vec::new());
    for (parcel, before) in task.parcels().iter().zip(&files.before) {
        let note = |f: &mut Numbers| {
            let (file, record) = Group::read_place(f);
            ((file, before + record), f.u64(), Group::read_place(f))
        };
        parcel.iter().for_each(|block| notes.extend(Numbers(bytes(block)).records(note)));
    }
    let action = job(task).1.unwrap_or(Action::Drop);
    files.write(&Annotator::new(notes, action, |file| files.paths[&file].as_str().into()))
}
