//! The second stage: about how often each shingle occurs, in four bits.

use alloc::vec::Vec;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::TooLarge;
use super::plan::Plan;
use super::shingles::Shingler;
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

/// How many counters ahead memory is asked for.
const AHEAD: usize = 32;

/// Counters that all threads share. Shingles that share one are only counted too high.
pub struct Counts(Vec<AtomicU8>);

/// A thread's state for counting.
#[derive(Default)]
pub struct Counter {
    shingler: Shingler,
    random: u64,
}

impl Counts {
    /// Makes counters for so many shingles, repeats included, in at most `most_bytes`.
    pub fn new(shingles: u64, most_bytes: usize) -> Result<Self, TooLarge> {
        let (len, mut pairs) = (shingles.min(most_bytes as u64).max(1) as usize, Vec::new());
        pairs.try_reserve_exact(len)?;
        advise_huge_pages(pairs.spare_capacity_mut());
        pairs.resize_with(len, AtomicU8::default);
        Ok(Self(pairs))
    }

    /// Counts the shingles of a record. All must be counted before any is sketched.
    pub fn add(&self, plan: &Plan, spelling: &[u8], counter: &mut Counter) {
        let Counter { shingler, random } = counter;
        shingler.all(plan, spelling, |shingles| {
            let mut state = *random;
            self.visit(shingles.fingerprints, |_, pair, shift| {
                state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
                let rises = |old: u8| state >> 32 < CHANCES[usize::from(old >> shift & 15)];
                let _ = pair
                    .fetch_update(Relaxed, Relaxed, |old| rises(old).then(|| old + (1 << shift)));
            });
            *random = state;
            true
        });
    }

    /// Hands `each` the index and the level of every fingerprint.
    #[inline(always)]
    pub(super) fn levels(&self, fingerprints: &[u64], mut each: impl FnMut(usize, u8)) {
        self.visit(fingerprints, |index, pair, shift| {
            each(index, pair.load(Relaxed) >> shift & 15)
        });
    }

    #[inline(always)]
    fn visit(&self, fingerprints: &[u64], mut each: impl FnMut(usize, &AtomicU8, u8)) {
        let pairs = &self.0[..];
        let place = |fingerprint: u64| {
            ((u128::from(fingerprint << 3) * pairs.len() as u128) >> 64) as usize
        };
        fingerprints.iter().take(AHEAD).for_each(|&it| prefetch(pairs, place(it)));
        for (index, &fingerprint) in fingerprints.iter().enumerate() {
            if let Some(&later) = fingerprints.get(index + AHEAD) {
                prefetch(pairs, place(later));
            }
            each(index, &pairs[place(fingerprint)], fingerprint as u8 & 4);
        }
    }
}
