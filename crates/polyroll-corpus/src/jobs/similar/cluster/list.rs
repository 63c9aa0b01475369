//! Lists each record's earlier candidates by the tokens of one bucket.

use polyroll::similar::stages::{SubprefixIndex, TokenClass};
use polyroll_dataset::runtime::{Error, Numbers, budget};

use super::plan;
use super::survivors::{Census, List, State, View, sized};
use crate::jobs::cluster::{Step, Task, bytes};

/// Takes the limit of undecided candidates. Reports how many lists it has sent to each group.
pub(super) const LIST: Step<(Census, usize), Vec<u64>> = Step("list", list);

/// The index of some subprefixes takes at most so many times their bytes.
const INDEX_COST: u64 = 16;

fn list(task: &mut Task, (census, limit): (Census, usize)) -> Result<Vec<u64>, Error> {
    let (plan, view, parcels) = (plan(task)?, View::new(task, census), task.parcels());
    let subprefixes = || {
        let all = parcels.iter().enumerate().flat_map(|(group, parcel)| {
            let first = view.census.first(group);
            let read =
                move |block| Numbers(bytes(block)).records(move |f| (first + f.u64(), sized(f)));
            parcel.iter().flat_map(read)
        });
        all.filter(|&(number, _)| !matches!(view.state(number), State::Kept | State::Copy))
    };
    let size = subprefixes().map(|subprefix| subprefix.1.len() as u64).sum::<u64>() * INDEX_COST;
    let count = size
        .div_ceil(task.context.budget.of(budget::SOLE_TABLE).max(1) as u64)
        .next_power_of_two()
        .min(1 << 16);
    let (mut outbox, mut sent) = (task.outbox(parcels.len()), vec![0; parcels.len()]);
    for class in (0..count as u32).map(|number| TokenClass { number, count: count as u32 }) {
        let mut records =
            Vec::from_iter(subprefixes().filter(|subprefix| class.needs(subprefix.1)));
        records.sort_by_key(|record| view.rank(record.0));
        let (mut kept, mut undecided, mut others) =
            (SubprefixIndex::default(), SubprefixIndex::default(), Vec::new());
        for (index, (number, subprefix)) in records.into_iter().enumerate() {
            if index % 1024 == 0 {
                task.context.meter.check()?;
            }
            let state = view.state(number);
            if state == State::JustKept {
                kept.push(number, subprefix, class)?;
                continue;
            }
            others.clear();
            kept.candidates(&plan, subprefix, class, usize::MAX, &mut others);
            let mut is_blocked = false;
            if state == State::Undecided {
                is_blocked = !undecided.candidates(&plan, subprefix, class, limit, &mut others);
                undecided.push(number, subprefix, class)?;
            }
            if is_blocked || !others.is_empty() {
                let group = view.census.group(number);
                List::send(&mut outbox, group, (number, is_blocked), &others)?;
                sent[group] += 1;
            }
        }
    }
    task.post(outbox).map(|()| sent)
}
