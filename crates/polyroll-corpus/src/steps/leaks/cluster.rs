//! The rounds that find leaks on a cluster. The driver and every task read all the benchmarks.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | search | group | the benchmarks, and the files | a tally, and decisions |
//! | add | run | the tallies | nothing: it reports their sum |

use polyroll::contamination::Tally;
use polyroll_dataset::decisions::{Overview, RecordId};
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Learnt, Portion, Scope};
use serde::{Deserialize, Serialize};

use super::benchmarks::Benchmarks;
use super::search::{MatchName, Searched, Searcher};
use super::{Found, LeakStep, pass, warn_of_no_text};
use crate::cluster::{Assignment, Channel, Driver, Task, Work, learnt};

const SEARCH: Work<LeakStep, Sides, (Vec<Learnt>, Overview)> = Work("search", search);
/// Its argument is the first record of each group.
const ADD: Work<LeakStep, Vec<RecordId>, Option<PackedTally>> = Work("add", add);

pub(super) fn perform(step: &LeakStep, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
    task.perform(step, &[&SEARCH, &ADD])
}

/// One from each group, whose records count from 0.
const TALLIES: Channel<PackedTally> = Channel::new("tallies");

#[derive(Serialize, Deserialize)]
struct Sides {
    benchmarks: Portion,
    group: Portion,
}

/// The memory that the index takes for each byte of the benchmarks, and a tally for each item.
const INDEX_COST: u64 = 20;
const ITEM_COST: u64 = 500;

/// A group may be so many times the benchmarks, so that indexing them is little of a task's time.
const GROUP_TO_BENCHMARKS: u64 = 200;

/// A tally on its way to another machine.
#[derive(Serialize, Deserialize)]
struct PackedTally {
    numbers: Vec<u64>,
    best_records: Vec<MatchName>,
}

impl PackedTally {
    fn new(tally: Tally<MatchName>) -> Self {
        let mut best_records = Vec::new();
        Self { numbers: tally.pack(&mut best_records), best_records }
    }

    fn unpack(self) -> Tally<MatchName> {
        Tally::unpack(&self.numbers, self.best_records)
    }
}

impl LeakStep {
    /// Finds the leaks, and leaves the decisions with the driver.
    pub(crate) fn find_on_cluster(&self, driver: &mut Driver) -> Result<Found, Error> {
        let theirs = driver.dataset.portion(driver.dataset.of(Side::Theirs))?;
        let (benchmarks, manifests) = Benchmarks::read(&driver.dataset, self.checking)?;
        let size: u64 = manifests.iter().map(|manifest| manifest.bytes).sum();
        let memory = size * INDEX_COST + benchmarks.sources.len() as u64 * ITEM_COST;
        driver.manifests = manifests;
        driver.divide(&[Side::Ours], size * GROUP_TO_BENCHMARKS)?;

        let outputs = [TALLIES.columns(1), driver.decisions_output()];
        let (reports, [tallies, decisions]) =
            driver.round(&SEARCH, driver.groups.len(), outputs, |driver, it| {
                let sides =
                    Sides { benchmarks: theirs.clone(), group: driver.groups[it].portion.clone() };
                Assignment::new(sides, driver.decisions_on(it..it + 1)).with_extra_memory(memory)
            })?;
        let (learnt, overviews): (Vec<_>, _) = reports.into_iter().unzip();
        driver.add_decisions(decisions, overviews);
        driver.learn(Scope::Records, learnt)?;
        warn_of_no_text(&driver.dataset, &driver.manifests);
        driver.conclude()?;

        // A task adds the tallies, so that the driver is sent one and not a thousand.
        let (sums, []) = driver.round(&ADD, 1, [], move |driver, _| {
            let firsts = driver.groups.iter().map(|group| group.first).collect();
            Assignment::new(firsts, [tallies.column(0)]).with_extra_memory(memory)
        })?;
        let mut tally = benchmarks.items.search().finish();
        sums.into_iter().flatten().for_each(|sum| tally.merge(sum.unpack()));
        let searched = Searched { tally, files: Default::default(), leaking: Vec::new() };
        let found = Found::new(benchmarks, searched);
        self.warn_of_quotations(&driver.dataset, &found);
        Ok(found)
    }
}

fn search(
    step: &LeakStep,
    task: &mut Task,
    sides: Sides,
) -> Result<(Vec<Learnt>, Overview), Error> {
    let (benchmarks, _) = Benchmarks::read_quietly(&*task.open(&sides.benchmarks)?, step.checking)?;
    let searcher = Searcher::new(&benchmarks.items, step.action.is_some(), MatchName::new);
    let (dataset, earlier) = (task.open(&sides.group)?, task.earlier_decisions()?);
    let manifests = dataset.scan(Side::Ours, &pass(&dataset), &earlier, &searcher)?;
    let searched = searcher.finish();
    let found = Found::new(benchmarks, searched);
    let overview = task.decide(step.decisions(&dataset.context, &found)?)?;
    task.send(TALLIES, 0, &PackedTally::new(found.searched.tally))?;
    Ok((learnt(&dataset, &manifests), overview))
}

fn add(_: &LeakStep, task: &mut Task, firsts: Vec<RecordId>) -> Result<Option<PackedTally>, Error> {
    let mut sum: Option<Tally<MatchName>> = None;
    for (mut packed, first) in task.receive(TALLIES)?.items().zip(firsts) {
        task.context.meter.check()?;
        packed.best_records.iter_mut().for_each(|name| name.record = name.record.after(first));
        match &mut sum {
            Some(sum) => sum.merge(packed.unpack()),
            None => sum = Some(packed.unpack()),
        }
    }
    Ok(sum.map(PackedTally::new))
}
