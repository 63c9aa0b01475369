//! The second stage: about how often each shingle occurs, in four bits.
//!
//! The counters are too many for a cache, so they are divided into *ranges*. A thread collects the
//! *keys* of its shingles by range, and counts those of one range together; a key is the index of a
//! counter in its range. A line of the cache is then fetched once for several shingles, and one lock
//! takes the place of many atomic operations.

use alloc::vec::Vec;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::TooLarge;
use super::plan::Plan;
use super::shingles::Shingler;
use crate::field::place;
use crate::kernel::{advise_huge_pages, prefetch};
use crate::seed::mix;

/// The level of a shingle that occurs just once.
pub(super) const UNIQUE: u8 = 1;

/// A counter at each level goes up if a random number is below this. The first two steps are sure,
/// so a level of 1 proves that a shingle is unique. Higher levels only put the rare first.
const CHANCES: [u64; 16] = {
    let halvings = [0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 18];
    let (mut chances, mut level) = ([0; 16], 0);
    while level < halvings.len() {
        chances[level] = u64::MAX >> halvings[level];
        level += 1;
    }
    chances
};

const MOST_RANGES: usize = 256;
/// A smaller range would only make more work.
const LEAST_RANGE_BITS: u32 = 13;
/// More pending keys for each range gain little.
const MOST_PENDING: usize = 1 << 16;
/// A counter is asked for so many keys before its turn.
const AHEAD: usize = 48;

/// Counters that all threads share. Shingles that share one are only counted too high.
pub struct Counts {
    pairs: Vec<AtomicU8>,
    /// The logarithm of a range's counters. The last range may have fewer.
    range_bits: u32,
}

/// What tells the levels of a record's shingles.
pub trait Levels {
    /// Whether it must be asked about every shingle, once and in order.
    const IN_ORDER: bool;

    /// Hands `each` the index and the level of every fingerprint.
    fn levels(&self, fingerprints: &[u64], each: impl FnMut(usize, u8));

    /// Returns what hears of each fingerprint before its level is wanted.
    fn prefetcher(&self) -> impl Fn(u64) + Copy {
        drop
    }
}

/// A thread's state for counting fingerprints that come from elsewhere, or for sending them there.
#[derive(Default)]
pub struct Counter {
    shingler: Shingler,
    random: u64,
}

/// The keys that a thread has yet to count.
pub struct Pending {
    counter: Counter,
    /// Each range has room for `room` keys.
    keys: Vec<u32>,
    room: usize,
    /// By range, where its next key goes and where its room ends.
    cursors: [Cursor; MOST_RANGES],
}

#[derive(Clone, Copy)]
struct Cursor {
    next: u32,
    end: u32,
}

impl Pending {
    /// Returns buffers of about `most_bytes` at most.
    pub fn new(counts: &Counts, most_bytes: usize) -> Result<Self, TooLarge> {
        let room = most_bytes.min(counts.pairs.len()) / counts.ranges() / size_of::<u32>();
        // An odd number of the cache's lines keeps the ranges out of each other's sets.
        let room = room.min(MOST_PENDING) & !31 | 16;
        let cursor = |it| Cursor { next: (it * room) as u32, end: (it * room + room) as u32 };
        let (counter, keys) = (Counter::default(), zeros(counts.ranges() * room)?);
        Ok(Self { counter, keys, room, cursors: core::array::from_fn(cursor) })
    }
}

impl Counter {
    /// Hands `each` the fingerprints of all a record's shingles, a few at a time.
    pub fn fingerprints(&mut self, plan: &Plan, spelling: &[u8], mut each: impl FnMut(&[u64])) {
        self.shingler.all(plan, spelling, drop, |shingles| {
            each(shingles.fingerprints);
            true
        });
    }
}

impl Counts {
    /// Makes counters for so many shingles, repeats included, in at most `most_bytes`.
    pub fn new(shingles: u64, most_bytes: usize) -> Result<Self, TooLarge> {
        let len = shingles.min(most_bytes as u64).clamp(1, (MOST_RANGES as u64) << 31);
        let range_bits = (2 * len).div_ceil(MOST_RANGES as u64).next_power_of_two().ilog2();
        let pairs = zeros(len as usize)?.into_iter().map(AtomicU8::new).collect();
        Ok(Self { pairs, range_bits: range_bits.max(LEAST_RANGE_BITS) })
    }

    /// Returns the bytes that suit some records with so many shingles in all. At a high threshold a
    /// small share of unique shingles rules a long record out, so fewer counters do, and are quicker.
    pub fn bytes_for(plan: &Plan, records: u64, shingles: u64) -> u64 {
        let needs_fewer = shingles / 100 >= records && !plan.rule.threshold.is_met(3, 4);
        if needs_fewer { shingles - shingles / 4 } else { shingles }
    }

    /// Returns its bytes.
    pub fn memory_usage(&self) -> usize {
        self.pairs.len()
    }

    /// Returns the number of its ranges.
    pub fn ranges(&self) -> usize {
        (2 * self.pairs.len()).div_ceil(1 << self.range_bits)
    }

    /// Returns tasks that may run at once, but not while anything is counted. Each has
    /// the system supply some pages, which is slower where a page is first read and then written.
    pub fn page_tasks(&self) -> impl Iterator<Item = impl Fn() + Sync> {
        let touch =
            |pages: &[AtomicU8]| pages.iter().step_by(4096).for_each(|it| it.store(0, Relaxed));
        self.pairs.chunks(4 << 20).map(move |pages| move || touch(pages))
    }

    /// Counts the shingles of a record, or leaves them pending. All must be counted before any is
    /// sketched. What `lock` returns for a range must keep other threads out of it until dropped.
    pub fn add<G>(
        &self,
        plan: &Plan,
        spelling: &[u8],
        pending: &mut Pending,
        lock: impl Fn(usize) -> G,
    ) {
        let Pending { counter: Counter { shingler, random }, keys, room, cursors } = pending;
        shingler.all(plan, spelling, drop, |shingles| {
            let mut rest = shingles.fingerprints;
            while let Some(range) = self.collect(&mut rest, keys, cursors) {
                let Cursor { next, end } = &mut cursors[range];
                *next -= *room as u32;
                let _guard = lock(range);
                self.add_keys(range, &keys[*next as usize..*end as usize], random);
            }
            true
        });
    }

    /// Counts the keys that all threads have left pending for a range. Different ranges may be
    /// finished at once.
    pub fn finish(&self, range: usize, pending: &[Pending]) {
        for Pending { counter, keys, room, cursors } in pending {
            let keys = &keys[range * room..cursors[range].next as usize];
            // The state of the random numbers must stay even.
            self.add_keys(range, keys, &mut (counter.random ^ mix(range as u64) << 1));
        }
    }

    /// Counts some fingerprints at once.
    pub fn add_fingerprints(&mut self, fingerprints: &[u64], counter: &mut Counter) {
        let (pairs, mut random) = (&self.pairs[..], counter.random);
        fingerprints.iter().copied().for_each(self.prefetcher());
        fingerprints.iter().for_each(|&it| raise(pairs, counter_of(pairs, it), &mut random));
        counter.random = random;
    }

    /// Takes fingerprints off `rest` and notes their keys. Stops at a range whose room is full.
    #[inline(never)]
    fn collect(
        &self,
        rest: &mut &[u64],
        keys: &mut [u32],
        cursors: &mut [Cursor; MOST_RANGES],
    ) -> Option<usize> {
        let (pairs, bits, mut fingerprints) = (&self.pairs[..], self.range_bits, rest.iter());
        while let Some(&fingerprint) = fingerprints.next() {
            let counter = counter_of(pairs, fingerprint) as u64;
            let range = (counter >> bits) as usize % MOST_RANGES;
            let Cursor { next, end } = cursors[range];
            keys[next as usize] = (counter & ((1 << bits) - 1)) as u32;
            prefetch(keys, next as usize + 16);
            cursors[range].next = next + 1;
            if next + 1 == end {
                *rest = fingerprints.as_slice();
                return Some(range);
            }
        }
        None
    }

    #[inline(never)]
    fn add_keys(&self, range: usize, keys: &[u32], random: &mut u64) {
        let (pairs, mut state) = (&self.pairs[range << (self.range_bits - 1)..], *random);
        let (first, later) = keys.split_at(AHEAD.min(keys.len()));
        first.iter().for_each(|&key| prefetch(pairs, key as usize / 2));
        for (&key, &later) in keys.iter().zip(later) {
            prefetch(pairs, later as usize / 2);
            raise(pairs, key as usize, &mut state);
        }
        keys[later.len()..].iter().for_each(|&key| raise(pairs, key as usize, &mut state));
        *random = state;
    }
}

impl Levels for Counts {
    const IN_ORDER: bool = false;

    #[inline(always)]
    fn levels(&self, fingerprints: &[u64], mut each: impl FnMut(usize, u8)) {
        let pairs = &self.pairs[..];
        for (index, &fingerprint) in fingerprints.iter().enumerate() {
            let counter = counter_of(pairs, fingerprint);
            each(index, pairs[counter / 2].load(Relaxed) >> (counter % 2 * 4) & 15);
        }
    }

    #[inline(always)]
    fn prefetcher(&self) -> impl Fn(u64) + Copy {
        let pairs = &self.pairs[..];
        move |fingerprint| prefetch(pairs, place(fingerprint, pairs.len()))
    }
}

/// Returns the index of a fingerprint's counter.
#[inline(always)]
fn counter_of(pairs: &[AtomicU8], fingerprint: u64) -> usize {
    place(fingerprint, 2 * pairs.len())
}

/// Counts one occurrence. No other thread may write to the counter's byte meanwhile.
#[inline(always)]
fn raise(pairs: &[AtomicU8], counter: usize, random: &mut u64) {
    let (pair, shift) = (&pairs[counter / 2], counter % 2 * 4);
    let old = pair.load(Relaxed);
    // It stays even, and so below the chance of a sure step.
    *random = random.wrapping_add(0x9e37_79b9_7f4a_7c16);
    let rises = *random < CHANCES[usize::from(old >> shift & 15)];
    pair.store(old + (u8::from(rises) << shift), Relaxed);
}

/// Returns zeros from the system without touching them, in huge pages.
fn zeros<T: Clone + Default>(len: usize) -> Result<Vec<T>, TooLarge> {
    // `vec!` cannot report a failure.
    Vec::<T>::new().try_reserve_exact(len)?;
    let zeros = alloc::vec![T::default(); len];
    advise_huge_pages(&zeros);
    Ok(zeros)
}
