//! A catalog's records as the earlier records of a job.
//!
//! Each step takes the same way. The job's keys are sorted and sought in the tables in that order, so
//! each page is read at most once. What they lead to is then compared on the text.

mod answers;
mod copies;
mod lines;
mod passages;
mod stretches;

use polyroll_dataset::runtime::{Blob, Context, Error, Sorted, budget};

use super::Limits;
use super::snapshot::Snapshot;

/// A key, or the number of a block or of a record, lies above so many bits of a sorted item.
const LOW_BITS: u32 = u128::BITS - polyroll::catalog::KEY_BITS;

/// The first `records` of a catalog. There is at least one.
#[derive(Clone, Copy)]
pub(crate) struct History<'a> {
    pub(super) snapshot: &'a Snapshot,
    pub(super) records: u64,
    pub(super) limits: Limits,
}

fn item(high: u64, low: u128) -> u128 {
    u128::from(high) << LOW_BITS | low
}

fn high(item: u128) -> u64 {
    (item >> LOW_BITS) as u64
}

fn low(item: u128) -> u128 {
    item % (1 << LOW_BITS)
}

fn items(bytes: &[u8]) -> impl Iterator<Item = u128> {
    bytes.as_chunks().0.iter().map(|&item| u128::from_le_bytes(item))
}

/// Divides the distinct items into tasks. Those with the same high part stay together.
fn into_tasks(context: &Context, mut sorted: Sorted) -> Result<Vec<Blob>, Error> {
    const TASK_PARTS: usize = 128;
    let (store, mut tasks) = (context.store(budget::FURTHER_RESULTS), Vec::new());
    let (mut bytes, mut parts) = (Vec::new(), 0);
    while let Some(item) = sorted.pop()? {
        let next = sorted.peek();
        bytes.extend((next != Some(item)).then_some(item.to_le_bytes()).iter().flatten());
        parts += usize::from(next.map(high) != Some(high(item)));
        if parts == TASK_PARTS || next.is_none() {
            context.meter.check()?;
            tasks.push(store.put(&std::mem::take(&mut bytes))?);
            parts = 0;
        }
    }
    Ok(tasks)
}

/// Takes the next item, and looks for the caller's cancelling now and then.
#[inline(always)]
fn next_item(
    context: &Context,
    sorted: &mut Sorted,
    count: &mut u32,
) -> Result<Option<u128>, Error> {
    *count = count.wrapping_add(1);
    if count.is_multiple_of(1 << 14) {
        context.meter.check()?;
    }
    sorted.pop()
}
