//! Brings each record's candidates to its group, and compares them there.

use polyroll::similar::stages::{Comparer, Original, Survivors};
use polyroll_dataset::runtime::{Error, Numbers};

use super::plan;
use super::survivors::{Census, List, State, Survivor, View};
use crate::jobs::cluster::{Step, Task, bytes, send};

/// Takes its group's number. Reports how many survivors it asks for.
pub(super) const REQUEST: Step<(Census, usize), u64> = Step("request", request);
pub(super) const SUPPLY: Step<(), ()> = Step("supply", supply);
pub(super) const COMPARE: Step<(Census, usize), ()> = Step("compare", compare);

/// Sends one list for each record, all in the order of the visit; and to each other group, the
/// indices and numbers of its survivors that are in any.
fn request(task: &mut Task, (census, group): (Census, usize)) -> Result<u64, Error> {
    let (view, blocks) = (View::new(task, census), task.blocks());
    let (census, mut all) = (&view.census, Vec::from_iter(List::all(&blocks)));
    all.sort_unstable_by_key(|list| view.rank(list.number));
    let (mut lists, mut others) = (task.outbox(1), Vec::new());
    let mut is_wanted = vec![0_u64; census.total().div_ceil(64) as usize];
    for own in all.chunk_by(|a, b| a.number == b.number) {
        task.context.meter.check()?;
        let is_blocked = own.iter().any(|list| list.is_blocked);
        let candidates = own.iter().flat_map(|list| list.others());
        others.clear();
        others.extend(candidates.filter(|&it| !is_blocked || view.state(it) == State::JustKept));
        others.sort_unstable_by_key(|&it| view.rank(it));
        others.dedup();
        others.iter().for_each(|&it| is_wanted[it as usize / 64] |= 1 << (it % 64));
        List::send(&mut lists, 0, (own[0].number, is_blocked), &others)?;
    }
    let (mut requests, mut count) = (task.outbox(census.groups()), 0);
    for (word, mut bits) in (0..).zip(is_wanted) {
        while bits != 0 {
            let number = 64 * word + u64::from(bits.trailing_zeros());
            let home = census.group(number);
            if home != group {
                let both = [number - census.first(home), number].map(u64::to_le_bytes);
                send(&mut requests, home, &[both.as_flattened()])?;
                count += 1;
            }
            bits &= bits - 1;
        }
    }
    task.post(lists).and_then(|()| task.post(requests)).map(|()| count)
}

/// Sends each survivor that is asked for after its number.
fn supply(task: &mut Task, (): ()) -> Result<(), Error> {
    let (blocks, requests) = (task.blocks(), task.parcels());
    let (survivors, mut outbox) =
        (Vec::from_iter(Survivor::all(&blocks)), task.outbox(requests.len()));
    for (group, parcel) in requests.iter().enumerate() {
        for block in parcel {
            task.context.meter.check()?;
            Numbers(bytes(block))
                .records(|f| survivors[f.u64() as usize].send(&mut outbox, group, f.bytes(8)))
                .collect::<Result<(), _>>()?;
        }
    }
    task.post(outbox)
}

/// The survivors that a task has, with their numbers in order. It knows them by their indices.
struct AtHand<'a>(Vec<u64>, Vec<Survivor<'a>>);

impl AtHand<'_> {
    fn index(&self, number: u64) -> usize {
        self.0.partition_point(|&it| it < number)
    }
}

impl Survivors for AtHand<'_> {
    type Error = Error;

    fn sketch<'a>(&'a self, index: usize, _: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        Ok(self.1[index].sketch)
    }

    fn spelling<'a>(&'a self, index: usize, _: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        Ok(self.1[index].spelling)
    }
}

/// Sends the similar pairs: the numbers of both, their shared shingles and all, and the earlier
/// record without its words. Then for `decide`, the list of each undecided record that has any.
fn compare(task: &mut Task, (census, group): (Census, usize)) -> Result<(), Error> {
    let (plan, view) = (plan(task)?, View::new(task, census));
    let (own, supplies, lists) = (task.blocks(), task.parcels(), task.blocks());
    let mut all = AtHand(Vec::new(), Vec::new());
    for (sender, parcel) in supplies.iter().enumerate() {
        let read = |block| Numbers(bytes(block)).records(|f| (f.u64(), Survivor::read(f)));
        let own = (view.census.first(group)..).zip(Survivor::all(if sender == group {
            &own
        } else {
            &[]
        }));
        for (number, survivor) in parcel.iter().flat_map(read).chain(own) {
            all.0.push(number);
            all.1.push(survivor);
        }
    }
    let (mut pairs, mut verdicts) = (task.outbox(1), task.outbox(1));
    let (mut comparer, mut found) = (Comparer::default(), Vec::new());
    for list in List::all(&lists) {
        task.context.meter.check()?;
        let index = all.index(list.number);
        found.clear();
        // One that is kept decides the matter, and only the first can be the original.
        for state in [State::JustKept, State::Undecided] {
            let mut others = list.others().filter(|&it| view.state(it) == state).peekable();
            if found.is_empty() && others.peek().is_some() {
                let others = others.map(|it| all.index(it));
                comparer.compare(&plan, &all, index, all.1[index].sketch, others, |similar| {
                    found.push(similar);
                    state == State::Undecided
                })?;
            }
        }
        for &Original { number: other, shared, all: either } in &found {
            let numbers = [list.number, all.0[other], shared, either].map(u64::to_le_bytes);
            let other = Survivor { sketch: &[], spelling: &[], ..all.1[other] };
            other.send(&mut pairs, 0, numbers.as_flattened())?;
        }
        if view.state(list.number) == State::Undecided && (list.is_blocked || !found.is_empty()) {
            let similar = Vec::from_iter(found.iter().map(|it| all.0[it.number]));
            List::send(&mut verdicts, 0, (list.number, list.is_blocked), &similar)?;
        }
    }
    task.post(pairs).and_then(|()| task.post(verdicts))
}
