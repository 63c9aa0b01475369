//! The distinct shingles of one record, told apart by their bytes.

use alloc::vec::Vec;

use super::TooLarge;
use super::plan::Plan;
use super::shingles::{Shingler, high_bits};
use crate::kernel::prefetch;
use crate::scan::common_prefix;

/// A slot is asked for so many members before its turn.
const AHEAD: usize = 12;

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

/// Returns the index of the member of `spelling` that is equal to a shingle of `other`, or else the
/// slot for that shingle.
#[inline(always)]
fn find(
    members: &[Member],
    slots: &[u32],
    spelling: &[u8],
    shingle: Member,
    other: &[u8],
) -> Result<usize, usize> {
    #[inline(always)]
    fn are_equal(member: Member, spelling: &[u8], shingle: Member, other: &[u8]) -> bool {
        let (ours, theirs) = (member.bytes(spelling), shingle.bytes(other));
        // For so few bytes a call of `memcmp` takes longer.
        ours.len() == theirs.len() && common_prefix(ours, theirs) == ours.len()
    }
    let mask = slots.len() - 1;
    let mut slot = shingle.token as usize & mask;
    while let Some(index) = (slots[slot] as usize).checked_sub(1) {
        let member = members[index];
        if member.token == shingle.token && are_equal(member, spelling, shingle, other) {
            return Ok(index);
        }
        slot = (slot + 1) & mask;
    }
    Err(slot)
}

impl ShingleSet {
    /// Indexes the members, and removes those that repeat an earlier one.
    pub(super) fn index_distinct(&mut self, spelling: &[u8]) -> Result<(), TooLarge> {
        // Room to spare saves branches, but a long record must not take too much.
        let len = self.members.len();
        let len = match len {
            ..0x200 => 8 * len,
            0x200..0x4000 => 4 * len,
            0x4000..0x4_0000 => 2 * len,
            _ => len + len / 4,
        };
        let len = len.next_power_of_two();
        self.slots.clear();
        self.slots.try_reserve_exact(len)?;
        self.slots.resize(len, 0);
        let (members, slots, mut distinct) = (&mut self.members[..], &mut self.slots[..], 0);
        for index in 0..members.len() {
            if let Some(later) = members.get(index + AHEAD) {
                prefetch(slots, later.token as usize & (slots.len() - 1));
            }
            let member = members[index];
            if let Err(slot) = find(members, slots, spelling, member, spelling) {
                members[distinct] = member;
                distinct += 1;
                slots[slot] = distinct as u32;
            }
        }
        self.members.truncate(distinct);
        Ok(())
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
                members.map(|(&it, (&start, &end))| Member { token: high_bits(it), start, end });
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
        let (members, slots, is_shared) =
            (&self.members[..], &self.slots[..], &mut self.is_shared[..]);
        shingler.all(plan, other, drop, |shingles| {
            let places = shingles.starts.iter().zip(shingles.ends);
            for (&fingerprint, (&start, &end)) in shingles.fingerprints.iter().zip(places) {
                let shingle = Member { token: high_bits(fingerprint), start, end };
                if let Ok(index) = find(members, slots, spelling, shingle, other) {
                    is_shared[index] = true;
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
