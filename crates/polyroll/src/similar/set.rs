//! The distinct shingles of one record, told apart by their bytes.

use alloc::vec::Vec;

use super::TooLarge;
use super::plan::Plan;
use super::shingles::Shingler;

/// A shingle in a spelling. Equal shingles have equal tokens.
#[derive(Clone, Copy, Default)]
pub(super) struct Member {
    pub(super) token: u32,
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Member {
    #[inline(always)]
    fn bytes(self, spelling: &[u8]) -> &[u8] {
        &spelling[self.start as usize..self.end as usize]
    }
}

/// A set with open addressing, which serves one record after another.
#[derive(Default)]
pub(super) struct ShingleSet {
    pub(super) members: Vec<Member>,
    /// Each is 0, or one more than the index of a member. Their number is a power of two.
    slots: Vec<u32>,
    is_shared: Vec<bool>,
}

impl ShingleSet {
    /// Indexes the members, and removes those that repeat an earlier one.
    pub(super) fn index_distinct(&mut self, spelling: &[u8]) -> Result<(), TooLarge> {
        // Room to spare saves branches, but a long record must not take too much.
        let len = self.members.len();
        let len = match len {
            ..0x200 => 8 * len,
            0x200..0x4000 => 4 * len,
            _ => len + len / 4,
        };
        let len = len.next_power_of_two();
        self.slots.clear();
        self.slots.try_reserve_exact(len)?;
        self.slots.resize(len, 0);
        let mut distinct = 0;
        for index in 0..self.members.len() {
            let member = self.members[index];
            if let Err(slot) = self.find(spelling, member.token, || member.bytes(spelling)) {
                self.members[distinct] = member;
                distinct += 1;
                self.slots[slot] = distinct as u32;
            }
        }
        self.members.truncate(distinct);
        Ok(())
    }

    /// Returns the index of a shingle, or else the slot for it.
    #[inline(always)]
    fn find<'b>(
        &self,
        spelling: &[u8],
        token: u32,
        bytes: impl Fn() -> &'b [u8],
    ) -> Result<usize, usize> {
        let mask = self.slots.len() - 1;
        let mut slot = token as usize & mask;
        while let Some(index) = (self.slots[slot] as usize).checked_sub(1) {
            let member = self.members[index];
            if member.token == token && member.bytes(spelling) == bytes() {
                return Ok(index);
            }
            slot = (slot + 1) & mask;
        }
        Err(slot)
    }

    /// Makes this the set of a spelling's shingles.
    pub(super) fn fill(
        &mut self,
        plan: &Plan,
        spelling: &[u8],
        shingler: &mut Shingler,
    ) -> Result<(), TooLarge> {
        self.members.clear();
        let fits = shingler.all(plan, spelling, drop, |shingles| {
            let places = shingles.starts.iter().zip(shingles.ends);
            let members = shingles.fingerprints.iter().zip(places);
            let members =
                members.map(|(&it, (&start, &end))| Member { token: it as u32, start, end });
            self.members.try_reserve(members.len()).map(|()| self.members.extend(members)).is_ok()
        });
        if fits { self.index_distinct(spelling) } else { Err(TooLarge::Memory) }
    }

    /// After [`fill`](Self::fill), returns exactly how many members `other` lacks.
    pub(super) fn lacking(
        &mut self,
        plan: &Plan,
        spelling: &[u8],
        other: &[u8],
        shingler: &mut Shingler,
    ) -> u32 {
        self.is_shared.clear();
        self.is_shared.resize(self.members.len(), false);
        shingler.all(plan, other, drop, |shingles| {
            let places = shingles.starts.iter().zip(shingles.ends);
            for (&fingerprint, (&start, &end)) in shingles.fingerprints.iter().zip(places) {
                let bytes = || &other[start as usize..end as usize];
                if let Ok(index) = self.find(spelling, fingerprint as u32, bytes) {
                    self.is_shared[index] = true;
                }
            }
            true
        });
        self.is_shared.iter().map(|&it| u32::from(!it)).sum()
    }

    /// Gives back what a long record has taken.
    pub(super) fn release_memory(&mut self) {
        if self.members.capacity() > 1 << 18 {
            *self = Self::default();
        }
    }
}
