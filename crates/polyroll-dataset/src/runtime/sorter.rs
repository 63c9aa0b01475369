//! Sorts numbers that all threads make, in memory or by way of the disk.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::Mutex;

use super::budget::Share;
use super::{Blob, Context, Error, Spares, Store, lock};

const ITEM: usize = size_of::<u128>();

/// The items of a run. Fewer would make the runs too many, and more would be sorted outside the cache.
const SHORTEST_RUN: usize = 1 << 14;
const LONGEST_RUN: usize = 1 << 20;

/// The items of a blob, and those of a run that a merge has at hand.
const BLOB_ITEMS: usize = 1 << 17;
const ITEMS_AT_HAND: usize = 256;

/// The most runs that are merged at once.
const MOST_RUNS: usize = 512;

/// Items in order.
type Run = Vec<Blob>;

/// Takes items on any thread and in any order. It is fastest if their highest bits are spread evenly.
pub struct Sorter {
    store: Store,
    run_len: usize,
    most_runs: usize,
    buffers: Spares<Buffers>,
    runs: Mutex<Vec<Run>>,
}

#[derive(Default)]
struct Buffers {
    items: Vec<u128>,
    sorted: Vec<[u8; ITEM]>,
}

/// One thread's way into a [`Sorter`].
pub struct SorterInput<'a> {
    sorter: &'a Sorter,
    buffers: Buffers,
}

impl SorterInput<'_> {
    #[inline(always)]
    pub fn push(&mut self, item: u128) -> Result<(), Error> {
        if self.buffers.items.len() == self.sorter.run_len {
            self.sorter.close_run(&mut self.buffers)?;
        }
        self.buffers.items.push(item);
        Ok(())
    }
}

impl Drop for SorterInput<'_> {
    fn drop(&mut self) {
        self.sorter.buffers.give_back(std::mem::take(&mut self.buffers));
    }
}

impl Sorter {
    /// Half of the share is for the threads' buffers, and half for the runs that stay in memory.
    pub fn new(context: &Context, share: Share) -> Self {
        let half = context.budget.of(share) / 2;
        let run_len = (half / context.lanes.count() / (2 * ITEM)).clamp(SHORTEST_RUN, LONGEST_RUN);
        Self::with_limits(Store::new(&context.scratch, half), run_len, MOST_RUNS)
    }

    fn with_limits(store: Store, run_len: usize, most_runs: usize) -> Self {
        Self { store, run_len, most_runs, buffers: Spares::default(), runs: Mutex::default() }
    }

    pub fn input(&self) -> SorterInput<'_> {
        SorterInput { sorter: self, buffers: self.buffers.take() }
    }

    #[cold]
    fn close_run(&self, Buffers { items, sorted }: &mut Buffers) -> Result<(), Error> {
        sort(items, sorted)?;
        items.clear();
        let blobs = sorted.chunks(BLOB_ITEMS).map(|it| self.store.put(it.as_flattened()));
        let run = blobs.collect::<Result<_, _>>()?;
        lock(&self.runs).push(run);
        Ok(())
    }

    pub fn finish(mut self, context: &Context) -> Result<Sorted, Error> {
        let last = Vec::from_iter(std::mem::take(&mut self.buffers).into_iter().map(Mutex::new));
        context.lanes.map(&last, |it| self.close_run(&mut std::mem::take(&mut lock(it))))?;
        let mut runs = std::mem::take(&mut *lock(&self.runs));
        while runs.len() > self.most_runs {
            context.meter.check()?;
            let (mut some, mut run) = (Sorted::new(runs.drain(..self.most_runs))?, Vec::new());
            let mut bytes = Vec::new();
            while let Some(item) = some.pop()? {
                bytes.extend(item.to_le_bytes());
                if bytes.len() == BLOB_ITEMS * ITEM || some.peek().is_none() {
                    run.push(self.store.put(&bytes)?);
                    bytes.clear();
                }
            }
            runs.push(run);
        }
        Sorted::new(runs.into_iter())
    }
}

/// Spreads the items over buckets by their highest bits, so that few are left to be compared.
fn sort(items: &[u128], sorted: &mut Vec<[u8; ITEM]>) -> Result<(), Error> {
    let bits = (items.len() / 4).max(2).ilog2().min(16);
    let bucket = |item: u128| (item >> (u128::BITS - bits)) as usize;
    let mut ends = vec![0_u32; 1 << bits];
    items.iter().for_each(|&item| ends[bucket(item)] += 1);
    ends.iter_mut().fold(0, |start, end| start + std::mem::replace(end, start));
    sorted.try_reserve_exact(items.len().saturating_sub(sorted.len()))?;
    sorted.resize(items.len(), [0; ITEM]);
    for &item in items {
        let end = &mut ends[bucket(item)];
        sorted[*end as usize] = item.to_le_bytes();
        *end += 1;
    }
    ends.iter().fold(0, |start, &end| {
        sorted[start..end as usize].sort_unstable_by_key(|&item| u128::from_le_bytes(item));
        end as usize
    });
    Ok(())
}

/// What is left of a run.
struct Rest {
    blobs: std::vec::IntoIter<Blob>,
    blob: Blob,
    offset: usize,
    /// The next items, the last first.
    at_hand: Vec<u128>,
}

impl Rest {
    #[inline(always)]
    fn pop(&mut self, buffer: &mut Vec<u8>) -> Result<Option<u128>, Error> {
        if self.at_hand.is_empty() {
            self.read(buffer)?;
        }
        Ok(self.at_hand.pop())
    }

    #[inline(never)]
    fn read(&mut self, buffer: &mut Vec<u8>) -> Result<(), Error> {
        if self.offset == self.blob.len() {
            (self.blob, self.offset) = (self.blobs.next().unwrap_or_default(), 0);
        }
        let end = self.blob.len().min(self.offset + ITEMS_AT_HAND * ITEM);
        let items = self.blob.part(self.offset..end, buffer)?.as_chunks().0;
        self.at_hand.extend(items.iter().rev().map(|&item| u128::from_le_bytes(item)));
        self.offset = end;
        Ok(())
    }
}

/// All that a [`Sorter`] has taken, to be read once in ascending order.
pub struct Sorted {
    len: u64,
    runs: Vec<Rest>,
    /// The next item of each run that has one.
    heads: BinaryHeap<Reverse<(u128, usize)>>,
    buffer: Vec<u8>,
}

impl Sorted {
    fn new(runs: impl Iterator<Item = Run>) -> Result<Self, Error> {
        let mut all = Self { len: 0, runs: Vec::new(), heads: BinaryHeap::new(), buffer: vec![] };
        for run in runs {
            all.len += run.iter().map(|blob| (blob.len() / ITEM) as u64).sum::<u64>();
            let (blob, offset, at_hand) = Default::default();
            let mut rest = Rest { blobs: run.into_iter(), blob, offset, at_hand };
            all.heads.extend(rest.pop(&mut all.buffer)?.map(|it| Reverse((it, all.runs.len()))));
            all.runs.push(rest);
        }
        Ok(all)
    }

    /// Returns how many items there were at the start.
    pub fn len(&self) -> u64 {
        self.len
    }

    #[inline(always)]
    pub fn peek(&self) -> Option<u128> {
        self.heads.peek().map(|head| head.0.0)
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Result<Option<u128>, Error> {
        let Some(mut head) = self.heads.peek_mut() else { return Ok(None) };
        let Reverse((item, run)) = *head;
        match self.runs[run].pop(&mut self.buffer)? {
            Some(next) => head.0.0 = next,
            None => drop(PeekMut::pop(head)),
        }
        Ok(Some(item))
    }

    /// Takes the next item if it passes `test`.
    #[inline]
    pub fn pop_if(&mut self, test: impl FnOnce(u128) -> bool) -> Result<Option<u128>, Error> {
        if self.peek().is_some_and(test) { self.pop() } else { Ok(None) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_come_back_in_order_however_they_were_kept() {
        let context = Context::new(None, None, polyroll::Scheme::from_seed(1), Default::default());
        let (context, mut rng) = (context.unwrap(), fastrand::Rng::with_seed(1));
        let cases = [(0, 5, 2, 0), (1000, 7, 2, 0), (1000, 7, 9, 125), (300_000, 70_000, 3, 60)];
        for (count, run_len, most_runs, shift) in cases {
            let mut items = Vec::from_iter((0..count).map(|_| rng.u128(..) >> shift));
            let store = Store::new(&context.scratch, 4000);
            let sorter = Sorter::with_limits(store, run_len, most_runs);
            let mut inputs = [sorter.input(), sorter.input()];
            items.iter().for_each(|&item| inputs[rng.usize(..2)].push(item).unwrap());
            drop(inputs);
            let mut sorted = sorter.finish(&context).unwrap();
            items.sort();
            assert_eq!(sorted.len(), count);
            assert_eq!(Vec::from_iter(std::iter::from_fn(|| sorted.pop().unwrap())), items);
        }
    }
}
