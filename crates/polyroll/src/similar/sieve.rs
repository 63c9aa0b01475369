//! A quick way to set aside most records that are similar to nothing, before any is counted.
//!
//! A shingle's *key* is a hash of its length and of up to 32 bytes at its ends, which is much less
//! work than its fingerprint. Equal shingles have equal keys, so a key that occurs once proves that
//! its shingle is unique. Keys that collide only leave a record to the later stages.

use alloc::vec::Vec;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::TooLarge;
use super::plan::Plan;
use crate::field::widening_mul;
use crate::kernel::{advise_huge_pages, prefetch};
use crate::seed::mix;

/// The bytes of a spelling that are taken at once, so that their cells stay in the cache.
const STRETCH: usize = 1024;

/// With so many keys in a cell, about one in six of the unique ones seems to occur twice.
const KEYS_PER_CELL: u64 = 4;

/// The shingles that a sieve looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sample {
    /// Those with an even number of bytes, which is enough for a record that is mostly unique.
    Half,
    /// Every one.
    All,
}

/// Which keys occur more than once. All threads share it.
pub struct Sieve {
    /// A key has two of the low 16 bits of one cell. The high 16 say which bits were set twice.
    cells: Vec<AtomicU32>,
    seeds: [u64; 4],
    sample: Sample,
    is_shared: bool,
}

/// A thread's buffers for a sieve.
#[derive(Default)]
pub struct SieveBuffers {
    /// The offsets before, between and after the latest words of a string.
    bounds: Vec<u32>,
    /// Where the sampled shingles start and end.
    shingles: Vec<[u32; 2]>,
    keys: Vec<u64>,
}

impl Sieve {
    /// Makes a sieve for records with so many shingles, in at most `most_bytes`. Keys that collide
    /// in one `round` seldom do in another. Two threads may add at once only if it `is_shared`.
    pub fn new(
        plan: &Plan,
        round: u64,
        sample: Sample,
        shingles: u64,
        most_bytes: usize,
        is_shared: bool,
    ) -> Result<Self, TooLarge> {
        let keys = if sample == Sample::Half { shingles / 2 } else { shingles };
        let len = (keys / KEYS_PER_CELL).min((most_bytes / size_of::<u32>()) as u64).max(1);
        let mut cells = Vec::new();
        cells.try_reserve_exact(len as usize)?;
        advise_huge_pages(cells.spare_capacity_mut());
        cells.resize_with(len as usize, AtomicU32::default);
        let seeds = core::array::from_fn(|it| mix(plan.scheme.base() + 4 * round + it as u64));
        Ok(Self { cells, seeds, sample, is_shared })
    }

    /// Notes the keys of a record. All records must be added before any is judged.
    pub fn add(&self, plan: &Plan, spelling: &[u8], buffers: &mut SieveBuffers) {
        let cells = &self.cells[..];
        let raised = |cell: u32, bits: u32| cell | bits | (cell & bits) << 16;
        self.keys(plan, spelling, buffers, |keys| {
            if !self.is_shared {
                for &key in &*keys {
                    let (cell, bits) = bits_of(cells, key);
                    cell.store(raised(cell.load(Relaxed), bits), Relaxed);
                }
                return true;
            }
            // A frequent key changes nothing, and writing its cell would take that from the other
            // cores. Choosing first spares the atomic operations a branch that cannot be foreseen.
            let mut len = 0;
            for index in 0..keys.len() {
                keys[len] = keys[index];
                len += usize::from(!occurs_twice(cells, keys[index]));
            }
            for &key in &keys[..len] {
                let (cell, bits) = bits_of(cells, key);
                let _ = cell.fetch_update(Relaxed, Relaxed, |old| Some(raised(old, bits)));
            }
            true
        });
    }

    /// Returns true only if a record is similar to none of the others that were added. `shingles`
    /// is what [`Plan::spell`] returned.
    pub fn rules_out(
        &self,
        plan: &Plan,
        spelling: &[u8],
        shingles: u32,
        buffers: &mut SieveBuffers,
    ) -> bool {
        let (cells, spare, mut unique) = (&self.cells[..], plan.rule.threshold.spare(shingles), 0);
        self.keys(plan, spelling, buffers, |keys| {
            unique += keys.iter().map(|&key| u32::from(!occurs_twice(cells, key))).sum::<u32>();
            unique <= spare
        });
        unique > spare
    }

    /// Hands `each` the keys of the sampled shingles, a few at a time, until it returns false.
    #[inline(always)]
    fn keys(
        &self,
        plan: &Plan,
        spelling: &[u8],
        SieveBuffers { bounds, shingles, keys }: &mut SieveBuffers,
        mut each: impl FnMut(&mut [u64]) -> bool,
    ) {
        const MOST_WORDS: usize = STRETCH / 2 + 1;
        shingles.resize(MOST_WORDS + 1, [0; 2]);
        keys.resize(MOST_WORDS + 1, 0);
        let (ngram, odd) = (plan.width.words, u32::from(self.sample == Sample::Half));
        // The bounds in use, and the first of them at which no shingle has started yet.
        let (mut count, mut next, mut at) = (0, 0, 0);
        while at < spelling.len() {
            bounds.resize(bounds.len().max(count + MOST_WORDS + 17), 0);
            if count == 0 {
                (bounds[0], count) = (at as u32, 1);
            }
            let stretch = &spelling[at..spelling.len().min(at + STRETCH)];
            let string_end = memchr::memchr(b'\n', stretch);
            let stretch = &stretch[..string_end.unwrap_or(stretch.len())];
            if next > ngram {
                // One old bound stays, so that `next` is 0 only while the string has no n-gram.
                bounds.copy_within(next - 1..count, 0);
                (count, next) = (count - (next - 1), 1);
            }
            count += plan.kernel().word_ends(stretch, at as u32, &mut bounds[count..]);
            at += stretch.len();

            let (starts, shingles, mut len) = (&bounds[next..count], &mut shingles[..], 0);
            let ends = starts.get(ngram..).unwrap_or_default();
            for (&start, &end) in starts.iter().zip(ends) {
                shingles[len] = [start, end];
                len += usize::from((start ^ end) & odd == 0);
            }
            next += ends.len();
            if string_end.is_some() {
                // A string of too few words is one shingle.
                shingles[len] = [bounds[0], at as u32];
                len += usize::from(next == 0);
                (count, next, at) = (0, 0, at + 1);
            }
            let (cells, seeds) = (&self.cells[..], self.seeds);
            for (key, &[start, end]) in keys.iter_mut().zip(&shingles[..len]) {
                *key = key_of(&spelling[start as usize..end as usize], seeds);
                prefetch(cells, cell_of(cells, *key));
            }
            if !each(&mut keys[..len]) {
                return;
            }
        }
    }
}

#[inline(always)]
fn key_of(shingle: &[u8], seeds: [u64; 4]) -> u64 {
    let parts = match shingle.len().checked_sub(8) {
        Some(last) => {
            let step = last.min(8);
            let load =
                |at: usize| shingle[at..].first_chunk().map_or(0, |&it| u64::from_le_bytes(it));
            [load(0), load(step), load(last - step), load(last)]
        }
        None => [shingle.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)); 4],
    };
    let product = |a: u64, b: u64| {
        let product = widening_mul(a, b);
        product as u64 ^ (product >> 64) as u64
    };
    let head = product(parts[0] ^ seeds[0], parts[1] ^ seeds[1]);
    head ^ product(parts[2] ^ seeds[2], parts[3] ^ seeds[3] ^ shingle.len() as u64)
}

#[inline(always)]
fn cell_of(cells: &[AtomicU32], key: u64) -> usize {
    (widening_mul(key, cells.len() as u64) >> 64) as usize
}

/// Returns a key's cell, and its bits there.
#[inline(always)]
fn bits_of(cells: &[AtomicU32], key: u64) -> (&AtomicU32, u32) {
    const PAIRS: [u16; 256] = {
        let (mut pairs, mut byte) = ([0; 256], 0);
        while byte < pairs.len() {
            pairs[byte] = 1 << (byte % 16) | 1 << (byte / 16);
            byte += 1;
        }
        pairs
    };
    (&cells[cell_of(cells, key)], PAIRS[usize::from(key as u8)].into())
}

#[inline(always)]
fn occurs_twice(cells: &[AtomicU32], key: u64) -> bool {
    let (cell, bits) = bits_of(cells, key);
    cell.load(Relaxed) >> 16 & bits == bits
}
