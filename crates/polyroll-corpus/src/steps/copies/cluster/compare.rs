//! Brings each record's candidates to its group, and compares them there.

use polyroll::similar::stages::{Comparer, Original, Survivors};
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Error, wire};
use serde::{Deserialize, Serialize};

use super::CopyStep;
use super::list::CANDIDATES;
use super::survivors::{InGroup, List, SURVIVORS, State, Survivor, VisitState};
use crate::cluster::{Channel, Task, Work};

/// A task reports how many survivors it asks for.
pub(super) const REQUEST: Work<CopyStep, InGroup, u64> = Work("request", request);
/// Its argument is the number of the group's first survivor.
pub(super) const SUPPLY: Work<CopyStep, u64, ()> = Work("supply", supply);
pub(super) const COMPARE: Work<CopyStep, InGroup, ()> = Work("compare", compare);

/// All the candidates of each of a group's records, in the order of the visit.
pub(super) const LISTS: Channel<List> = Channel::new("lists");
/// The numbers of the survivors that a group needs, in order, by the group that has them.
pub(super) const REQUESTS: Channel<u64> = Channel::new("requests");
/// Those survivors after their numbers, by the group that asked.
pub(super) const SUPPLIES: Channel<(u64, Survivor)> = Channel::new("supplies");
pub(super) const PAIRS: Channel<Pair> = Channel::new("pairs");
/// For each undecided record that is blocked or has any, the candidates that are similar to it.
pub(super) const SIMILAR: Channel<List> = Channel::new("similar");

/// A survivor, and a similar one that is visited before it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Pair<'a> {
    pub(super) number: u64,
    pub(super) earlier: u64,
    pub(super) similarity: f64,
    /// Those of the earlier one.
    pub(super) record: RecordId,
    #[serde(serialize_with = "wire::as_bytes")]
    pub(super) id: &'a [u8],
}

fn request(_: &CopyStep, task: &mut Task, own: InGroup) -> Result<u64, Error> {
    let (visit, received) = (VisitState::receive(task, own.numbers)?, task.receive(CANDIDATES)?);
    // Each bucket of tokens has sent a list for a record, and sorting brings those together.
    let (numbers, mut all) = (&visit.numbers, Vec::from_iter(received.items()));
    all.sort_unstable_by_key(|list| visit.rank(list.number));
    let (mut is_wanted, mut others) = (vec![0_u64; numbers.total().div_ceil(64) as usize], vec![]);
    for lists in all.chunk_by(|a, b| a.number == b.number) {
        task.context.meter.check()?;
        // A blocked record waits for its undecided candidates, so fetching those would be in vain.
        let is_blocked = lists.iter().any(|list| list.is_blocked);
        let candidates = lists.iter().flat_map(|list| list.others());
        others.clear();
        others.extend(candidates.filter(|&it| !is_blocked || visit.state(it) == State::JustKept));
        others.sort_unstable_by_key(|&it| visit.rank(it));
        others.dedup();
        others.iter().for_each(|&it| is_wanted[it as usize / 64] |= 1 << (it % 64));
        List::send(task, LISTS, 0, lists[0].number, is_blocked, &others)?;
    }
    let mut count = 0;
    for (word, mut bits) in (0..).zip(is_wanted) {
        while bits != 0 {
            let number = 64 * word + u64::from(bits.trailing_zeros());
            if numbers.group(number) != own.group {
                task.send(REQUESTS, numbers.group(number), &number)?;
                count += 1;
            }
            bits &= bits - 1;
        }
    }
    Ok(count)
}

fn supply(_: &CopyStep, task: &mut Task, first: u64) -> Result<(), Error> {
    let (survivors, requests) = (task.receive(SURVIVORS)?, task.receive(REQUESTS)?);
    let survivors = Vec::from_iter(survivors.items());
    for (group, mut numbers) in requests.by_sender().enumerate() {
        task.context.meter.check()?;
        numbers.try_for_each(|it| {
            task.send(SUPPLIES, group, &(it, survivors[(it - first) as usize]))
        })?;
    }
    Ok(())
}

/// The survivors that a task has, each after its number, in order. The comparer knows them by index.
struct AtHand<'a>(Vec<(u64, Survivor<'a>)>);

impl AtHand<'_> {
    fn index(&self, number: u64) -> usize {
        self.0.partition_point(|it| it.0 < number)
    }
}

impl Survivors for AtHand<'_> {
    type Error = Error;

    fn sketch<'a>(&'a self, index: usize, _: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        Ok(self.0[index].1.sketch)
    }

    fn spelling<'a>(&'a self, index: usize, _: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        Ok(self.0[index].1.spelling)
    }
}

fn compare(step: &CopyStep, task: &mut Task, own: InGroup) -> Result<(), Error> {
    let (plan, visit) = (step.plan(&task.context), VisitState::receive(task, own.numbers)?);
    let (survivors, supplies) = (task.receive(SURVIVORS)?, task.receive(SUPPLIES)?);
    let mut all = AtHand(Vec::new());
    for (sender, supplied) in supplies.by_sender().enumerate() {
        all.0.extend(supplied);
        // A group asks itself for nothing, and its own survivors belong here in the order.
        if sender == own.group {
            all.0.extend((visit.numbers.first(sender)..).zip(survivors.items()));
        }
    }
    let (mut comparer, mut found) = (Comparer::default(), Vec::<Original>::new());
    for list in task.receive(LISTS)?.items() {
        task.context.meter.check()?;
        let index = all.index(list.number);
        found.clear();
        // One that is kept decides the matter, and only the first can be the original. Of the
        // undecided ones, any may yet be the first that is kept, so all are compared.
        for state in [State::JustKept, State::Undecided] {
            let mut others = list.others().filter(|&it| visit.state(it) == state).peekable();
            if found.is_empty() && others.peek().is_some() {
                let others = others.map(|it| all.index(it));
                comparer.compare(&plan, &all, index, all.0[index].1.sketch, others, |similar| {
                    found.push(similar);
                    state == State::Undecided
                })?;
            }
        }
        for similar in &found {
            let (earlier, Survivor { record, id, .. }) = all.0[similar.number];
            let similarity = similar.similarity();
            task.send(PAIRS, 0, &Pair { number: list.number, earlier, similarity, record, id })?;
        }
        if visit.state(list.number) == State::Undecided && (list.is_blocked || !found.is_empty()) {
            let similar = Vec::from_iter(found.iter().map(|it| all.0[it.number].0));
            List::send(task, SIMILAR, 0, list.number, list.is_blocked, &similar)?;
        }
    }
    Ok(())
}
