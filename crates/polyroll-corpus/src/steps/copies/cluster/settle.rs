//! Gives each copy its kept record, and makes decisions of that.

use std::io::Write;

use polyroll_dataset::decisions::{Matched, Overview, RecordId};
use polyroll_dataset::format::json::write_string;
use polyroll_dataset::runtime::Error;
use serde::{Deserialize, Serialize};

use super::CopyStep;
use super::compare::{PAIRS, Pair};
use super::survivors::{InGroup, SURVIVORS, VisitState};
use crate::cluster::{Channel, Raw, Task, Work};
use crate::steps::Action;
use crate::steps::copies::CopyOf;

/// A task reports how many copies its group has.
pub(super) const SETTLE: Work<CopyStep, Settling, u64> = Work("settle", settle);
/// Its argument is the group's first record.
pub(super) const RECORD: Work<CopyStep, RecordId, Overview> = Work("record", record);

/// For the caller, a line of JSON for each copy: its file, record and id, the same of its kept
/// record, and their similarity.
pub(in crate::steps::copies) const LINES: Channel<Raw> = Channel::new("lines");
pub(super) const COPIES: Channel<CopyOf> = Channel::new("copies");
/// Each copy's kept record, by the group that has that record.
pub(super) const KEPT: Channel<RecordId> = Channel::new("kept");

#[derive(Serialize, Deserialize)]
pub(super) struct Settling {
    pub(super) own: InGroup,
    /// Whether [`LINES`] are wanted.
    pub(super) lists: bool,
}

fn settle(step: &CopyStep, task: &mut Task, settling: Settling) -> Result<u64, Error> {
    let (group, visit) = (settling.own.group, VisitState::receive(task, settling.own.numbers)?);
    let (numbers, pairs) = (&visit.numbers, task.receive(PAIRS)?);
    // The pairs of any turn may hold a copy's original, and some name records that became copies.
    let mut originals = vec![None::<Pair>; numbers.count(group) as usize];
    for pair in pairs.items().filter(|pair| visit.state(pair.earlier).is_kept()) {
        let original = &mut originals[(pair.number - numbers.first(group)) as usize];
        if original.is_none_or(|it| visit.rank(pair.earlier) < visit.rank(it.earlier)) {
            *original = Some(pair);
        }
    }
    let (mut count, mut line) = (0, Vec::new());
    for (copy, original) in task.receive(SURVIVORS)?.items().zip(originals) {
        let Some(Pair { earlier, similarity, record: kept, id, .. }) = original else { continue };
        count += 1;
        if settling.lists {
            line.clear();
            line.push(b'[');
            for (RecordId { file, record }, id) in [(copy.record, copy.id), (kept, id)] {
                write!(line, "{file},{record},")?;
                write_string(String::from_utf8_lossy(id).as_bytes(), &mut line);
                line.push(b',');
            }
            writeln!(line, "{similarity:?}]")?;
            task.raw(LINES)?.push(0, &line)?;
        }
        if step.action.is_some() {
            task.send(
                COPIES,
                0,
                &CopyOf { copy: copy.record, kept: Matched::new(kept, id), similarity },
            )?;
        }
        if step.action == Some(Action::Annotate) {
            task.send(KEPT, numbers.group(earlier), &kept)?;
        }
    }
    Ok(count)
}

fn record(step: &CopyStep, task: &mut Task, first: RecordId) -> Result<Overview, Error> {
    let (copies, kept) = (task.receive(COPIES)?, task.receive(KEPT)?);
    let copies = copies.items().map(|it| CopyOf { copy: it.copy.counted_from(first), ..it });
    let kept = kept.items().map(|record| record.counted_from(first));
    task.decide(step.record(&task.context, copies, kept)?)
}
