//! Lists each record's earlier candidates by the tokens of one bucket.

use polyroll::similar::stages::{Effort, SubprefixIndex, TokenClass};
use polyroll_dataset::runtime::{Error, budget};
use serde::{Deserialize, Serialize};

use super::CopyStep;
use super::sift::SUBPREFIXES;
use super::survivors::{List, State, SurvivorNumbers, VisitState};
use crate::cluster::{Channel, Task, Work};
use crate::steps::copies::pace::is_dense;

/// A task reports how many lists it has sent to each group, or `None` if it has stopped because the
/// search is dense. Only the driver can warn, and it hears nothing before a task ends.
pub(super) const LIST: Work<CopyStep, Listing, Option<Vec<u64>>> = Work("list", list);

/// The candidates that one bucket of tokens has for a record, by that record's group.
pub(super) const CANDIDATES: Channel<List> = Channel::new("candidates");

#[derive(Serialize, Deserialize)]
pub(super) struct Listing {
    pub(super) numbers: SurvivorNumbers,
    /// A record with more undecided candidates than this is blocked.
    pub(super) limit: usize,
    /// The effort after which a dense search stops, if most of it is still to come.
    pub(super) dense_effort: u64,
}

/// The index of some subprefixes takes at most so many times their bytes.
const INDEX_COST: u64 = 18;

fn list(step: &CopyStep, task: &mut Task, listing: Listing) -> Result<Option<Vec<u64>>, Error> {
    let (plan, limit) = (step.plan(&task.context), listing.limit);
    let (visit, received) =
        (VisitState::receive(task, listing.numbers)?, task.receive(SUBPREFIXES)?);
    let subprefixes = || {
        let all = received.by_sender().enumerate().flat_map(|(group, own)| {
            let first = visit.numbers.first(group);
            own.map(move |it| (first + it.index, it.tokens))
        });
        // Every later record has been compared with one that an earlier turn kept.
        all.filter(|&(number, _)| !matches!(visit.state(number), State::Kept | State::Copy))
    };
    let size = subprefixes().map(|subprefix| subprefix.1.len() as u64).sum::<u64>() * INDEX_COST;
    let count = size
        .div_ceil(task.context.budget.of(budget::SOLE_TABLE).max(1) as u64)
        .next_power_of_two()
        .min(1 << 16);
    let (mut sent, mut effort) = (vec![0; received.parcels.len()], Effort::default());
    // An index that would outgrow the budget is made for one class of tokens at a time.
    for class in (0..count as u32).map(|number| TokenClass { number, count: count as u32 }) {
        let mut records =
            Vec::from_iter(subprefixes().filter(|subprefix| class.needs(subprefix.1)));
        records.sort_by_key(|record| visit.rank(record.0));
        let (mut kept, mut undecided, mut others) =
            (SubprefixIndex::default(), SubprefixIndex::default(), Vec::new());
        for (index, &(number, subprefix)) in records.iter().enumerate() {
            if index % 1024 == 0 {
                task.context.meter.check()?;
            }
            if is_dense(effort, listing.dense_effort) {
                let of_class = (index as f64 / records.len() as f64).powi(2);
                if f64::from(class.number) + of_class < count as f64 / 2.0 {
                    return Ok(None);
                }
            }
            let state = visit.state(number);
            if state == State::JustKept {
                kept.push(&plan, number, subprefix, class)?;
                continue;
            }
            others.clear();
            kept.candidates(&plan, subprefix, class, usize::MAX, &mut others, &mut effort);
            let mut is_blocked = false;
            if state == State::Undecided {
                is_blocked =
                    !undecided.candidates(&plan, subprefix, class, limit, &mut others, &mut effort);
                undecided.push(&plan, number, subprefix, class)?;
            }
            if is_blocked || !others.is_empty() {
                let group = visit.numbers.group(number);
                List::send(task, CANDIDATES, group, number, is_blocked, &others)?;
                sent[group] += 1;
            }
        }
    }
    Ok(Some(sent))
}
