//! The second stage: about how often each shingle occurs, in four bits.

use alloc::vec::Vec;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::TooLarge;
use super::plan::Plan;
use super::shingles::Shingler;
use crate::field::place;
use crate::kernel::{advise_huge_pages, prefetch};

/// The level of a shingle that occurs just once.
pub(super) const UNIQUE: u8 = 1;

/// A counter at each level goes up if a random number is below this. The first two steps are sure,
/// so a level of 1 proves that a shingle is unique. Higher levels only put the rare first.
const CHANCES: [u64; 16] = {
    let halvings = [0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 18];
    let (mut chances, mut level) = ([0; 16], 0);
    while level < halvings.len() {
        chances[level] = 1 << 32 >> halvings[level];
        level += 1;
    }
    chances
};

/// Counters that all threads share. Shingles that share one are only counted too high.
pub struct Counts {
    pairs: Vec<AtomicU8>,
    is_shared: bool,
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

/// A thread's state for counting.
#[derive(Default)]
pub struct Counter {
    shingler: Shingler,
    random: u64,
    /// The fingerprints whose counters go up, unless they have passed this level meanwhile.
    rising: Vec<(u64, u8)>,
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
    /// Makes counters for so many shingles, repeats included, in at most `most_bytes`. Unless they
    /// are `shared`, two threads that count at once may lose counts.
    pub fn new(shingles: u64, most_bytes: usize, is_shared: bool) -> Result<Self, TooLarge> {
        let len = shingles.min(most_bytes as u64).max(1) as usize;
        // `vec!` gets zeros from the system without touching them, but cannot report a failure.
        Vec::<u8>::new().try_reserve_exact(len)?;
        let zeros = alloc::vec![0; len];
        advise_huge_pages(&zeros);
        let pairs = zeros.into_iter().map(AtomicU8::new).collect();
        Ok(Self { pairs, is_shared })
    }

    /// Returns tasks that may run at once, but not while anything is counted. Each has
    /// the system supply some pages, which is slower where a page is first read and then written.
    pub fn page_tasks(&self) -> impl Iterator<Item = impl Fn() + Sync> {
        let touch =
            |pages: &[AtomicU8]| pages.iter().step_by(4096).for_each(|it| it.store(0, Relaxed));
        self.pairs.chunks(4 << 20).map(move |pages| move || touch(pages))
    }

    /// Counts the shingles of a record. All must be counted before any is sketched.
    pub fn add(&self, plan: &Plan, spelling: &[u8], counter: &mut Counter) {
        let Counter { shingler, random, rising } = counter;
        shingler.all(plan, spelling, self.prefetcher(), |shingles| {
            self.raise(shingles.fingerprints, random, rising);
            true
        });
    }

    /// Counts some fingerprints.
    pub fn add_fingerprints(&self, fingerprints: &[u64], counter: &mut Counter) {
        self.raise(fingerprints, &mut counter.random, &mut counter.rising);
    }

    #[inline(always)]
    fn raise(&self, fingerprints: &[u64], random: &mut u64, rising: &mut Vec<(u64, u8)>) {
        let (pairs, mut state) = (&self.pairs[..], *random);
        let mut rises = |level: u8| {
            state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
            state >> 32 < CHANCES[usize::from(level)]
        };
        if self.is_shared {
            // Choosing first spares the atomic operations a branch that cannot be foreseen.
            rising.resize(rising.len().max(fingerprints.len()), (0, 0));
            let (rising, mut len) = (&mut rising[..], 0);
            self.levels(fingerprints, |index, level| {
                rising[len] = (fingerprints[index], level.max(UNIQUE));
                len += usize::from(rises(level));
            });
            for &(fingerprint, most) in &rising[..len] {
                let (pair, shift) = counter_of(pairs, fingerprint);
                let raise = |old: u8| (old >> shift & 15 <= most).then(|| old + (1 << shift));
                let _ = pair.fetch_update(Relaxed, Relaxed, raise);
            }
        } else {
            for &fingerprint in fingerprints {
                let (pair, shift) = counter_of(pairs, fingerprint);
                let old = pair.load(Relaxed);
                pair.store(old + (u8::from(rises(old >> shift & 15)) << shift), Relaxed);
            }
        }
        *random = state;
    }
}

impl Levels for Counts {
    const IN_ORDER: bool = false;

    #[inline(always)]
    fn levels(&self, fingerprints: &[u64], mut each: impl FnMut(usize, u8)) {
        let pairs = &self.pairs[..];
        for (index, &fingerprint) in fingerprints.iter().enumerate() {
            let (pair, shift) = counter_of(pairs, fingerprint);
            each(index, pair.load(Relaxed) >> shift & 15);
        }
    }

    #[inline(always)]
    fn prefetcher(&self) -> impl Fn(u64) + Copy {
        let pairs = &self.pairs[..];
        move |fingerprint| prefetch(pairs, place(fingerprint, pairs.len()))
    }
}

/// Returns the byte with a fingerprint's counter, and the counter's first bit.
#[inline(always)]
fn counter_of(pairs: &[AtomicU8], fingerprint: u64) -> (&AtomicU8, u8) {
    (&pairs[place(fingerprint, pairs.len())], fingerprint as u8 & 4)
}
