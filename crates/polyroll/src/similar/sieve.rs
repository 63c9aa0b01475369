//! Sets aside records that are similar to nothing, where the counters would leave too many.
//!
//! The counters take some unique shingles for common ones, and a short record has few shingles to
//! prove itself with. A sieve tells only whether a shingle occurs twice, which takes fewer bits. It
//! can be used again on the records that it leaves, and then errs on other shingles.

use alloc::vec::Vec;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::TooLarge;
use super::plan::Plan;
use super::shingles::Shingler;
use crate::field::place;
use crate::kernel::{advise_huge_pages, prefetch};
use crate::seed::mix;

/// With so many shingles in a cell, about one in six of the unique ones seems to occur twice.
const SHINGLES_PER_CELL: u64 = 4;

/// With more than so many, hardly any seems unique.
const MOST_SHINGLES_PER_CELL: u64 = 32;

/// The shingles of several records are added together, so that their cells are fetched together.
const PENDING: usize = 32;

/// Which shingles occur more than once. All threads share it.
pub struct Sieve {
    /// A shingle has two of the low 16 bits of one cell. The high 16 say which were set twice.
    cells: Vec<AtomicU32>,
    salt: u64,
}

/// A thread's buffers for a sieve.
#[derive(Default)]
pub struct SieveBuffers {
    shingler: Shingler,
    pending: Vec<Bits>,
}

/// Where a shingle is noted.
#[derive(Clone, Copy)]
struct Bits {
    cell: usize,
    low: u32,
}

impl Sieve {
    /// Returns whether a sieve of at most `most_bytes` can tell anything about so many shingles.
    pub fn can_hold(shingles: u64, most_bytes: usize) -> bool {
        shingles / MOST_SHINGLES_PER_CELL <= (most_bytes / size_of::<u32>()) as u64
    }

    /// Makes a sieve for records with so many shingles, in at most `most_bytes`. Shingles that share
    /// their bits in one `round` seldom do in another.
    pub fn new(round: u64, shingles: u64, most_bytes: usize) -> Result<Self, TooLarge> {
        let len = (shingles / SHINGLES_PER_CELL).min((most_bytes / size_of::<u32>()) as u64).max(1);
        let mut cells = Vec::new();
        cells.try_reserve_exact(len as usize)?;
        advise_huge_pages(cells.spare_capacity_mut());
        cells.resize_with(len as usize, AtomicU32::default);
        Ok(Self { cells, salt: mix(round) })
    }

    /// Notes the shingles of some records. All must be added before any is judged.
    pub fn add<'s>(
        &self,
        plan: &Plan,
        spellings: impl Iterator<Item = &'s [u8]>,
        SieveBuffers { shingler, pending }: &mut SieveBuffers,
    ) {
        let note = |Bits { cell, low }| {
            // A frequent shingle changes nothing, and a write would take its cell from other cores.
            let noted = |old: u32| Some(old | low | (old & low) << 16).filter(|&new| new != old);
            let _ = self.cells[cell].fetch_update(Relaxed, Relaxed, noted);
        };
        for spelling in spellings {
            shingler.all(plan, spelling, drop, |shingles| {
                if pending.len() >= PENDING {
                    pending.drain(..).for_each(note);
                }
                let bits = shingles.fingerprints.iter().map(|&it| self.bits(it));
                pending.extend(bits.inspect(|bits| prefetch(&self.cells, bits.cell)));
                true
            });
        }
        pending.drain(..).for_each(note);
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
        let (spare, mut unique) = (plan.rule.threshold.spare(shingles), 0);
        let is_unique = |Bits { cell, low }| self.cells[cell].load(Relaxed) >> 16 & low != low;
        buffers.shingler.all(plan, spelling, drop, |shingles| {
            let bits = shingles.fingerprints.iter().map(|&it| self.bits(it));
            unique += bits.map(|it| u32::from(is_unique(it))).sum::<u32>();
            unique <= spare
        });
        unique > spare
    }

    #[inline(always)]
    fn bits(&self, fingerprint: u64) -> Bits {
        let hash = mix(fingerprint ^ self.salt);
        Bits { cell: place(hash, self.cells.len()), low: 1 << (hash % 16) | 1 << (hash / 16 % 16) }
    }
}
