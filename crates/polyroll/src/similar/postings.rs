//! For each token, the kept records that have it in their prefix.

use alloc::vec::Vec;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::TooLarge;
use super::plan::Plan;
use super::sketch::Outline;
use crate::kernel::prefetch;

/// A size in 16 bits. A larger size never gives a smaller number.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rough(pub(super) u16);

impl Rough {
    #[inline(always)]
    pub(super) fn new(size: u32) -> Self {
        Self((((size.max(1) as f32).to_bits() - 1_f32.to_bits()) >> 12).min(0xffff) as u16)
    }
}

/// A token in a record's prefix.
#[derive(Clone, Copy, Default)]
pub(super) struct Posting {
    pub(super) kept: u32,
    pub(super) size: Rough,
    /// The size of the largest record that it can be similar to, if this is their first shared token.
    pub(super) partner: Rough,
    /// The record's signature folded to 56 bits, above a byte that is more than four times the
    /// record's part of the bits in which two similar records can differ, or else 255. With it a
    /// long list of short records is passed without a look at their outlines.
    summary: u64,
}

/// Returns each token of a record's prefix, with its posting for the place `kept`.
#[inline(always)]
pub(super) fn prefix(
    plan: &Plan,
    outline: &Outline,
    tokens: &[[u8; 4]],
    kept: u32,
) -> impl Iterator<Item = (u32, Posting)> {
    let posting = posting_by_index(plan, outline, kept);
    tokens.iter().enumerate().map(move |(index, &it)| (u32::from_le_bytes(it), posting(index)))
}

/// Returns what gives the posting of the token at an index of a record's prefix.
#[inline(always)]
pub(super) fn posting_by_index(
    plan: &Plan,
    outline: &Outline,
    kept: u32,
) -> impl Fn(usize) -> Posting + use<> {
    let (reach, posting) = (plan.rule.threshold.reach(), Posting::new(plan, outline, kept));
    let Outline { size, unique, .. } = *outline;
    move |index| {
        let rest = size - unique - index as u32;
        posting.with_partner(Rough::new((f64::from(rest) * reach - f64::from(size)) as u32))
    }
}

/// Returns which of so many equal ranges a token is in.
#[inline(always)]
pub(super) fn range_of(token: u32, ranges: usize) -> usize {
    // A prefix has a record's least tokens, so their highest bits are far from even.
    ((u64::from(token.wrapping_mul(0x85eb_ca6b)) * ranges as u64) >> 32) as usize
}

impl Posting {
    /// Returns what all postings of a record have in common.
    pub(super) fn new(plan: &Plan, outline: &Outline, kept: u32) -> Self {
        let quarters = (4.0 * plan.rule.threshold.slack() * f64::from(outline.size) + 1.0) as u8;
        let signature = outline.folded_signature();
        let summary = (signature ^ signature >> 56) << 8 | u64::from(quarters);
        Self { kept, size: Rough::new(outline.size), partner: Rough::default(), summary }
    }

    #[inline(always)]
    pub(super) fn with_partner(self, partner: Rough) -> Self {
        Self { partner, ..self }
    }

    /// Whether only a smaller record will do. Two records cannot each need that of the other, so
    /// late postings have a list of their own. It keeps the users of one template apart.
    pub(super) fn is_late(self) -> bool {
        self.partner < self.size
    }

    /// Returns whether their signatures, and the places of a token in both, allow two records to be
    /// similar.
    #[inline(always)]
    pub(super) fn fits(self, other: Self) -> bool {
        let distance = ((self.summary ^ other.summary) >> 8).count_ones();
        let is_near = 4 * distance < u32::from(self.summary as u8) + u32::from(other.summary as u8);
        is_near && (other.size <= self.partner) & (self.size <= other.partner)
    }
}

/// Postings in the order of their records. Its room is the next power of two.
#[derive(Clone, Copy, Default)]
struct List {
    start: u32,
    len: u32,
}

/// All lists share one allocation. One that outgrows its room moves, and leaves it to another.
#[derive(Default)]
pub(super) struct Postings {
    /// A token, with its early list and its late one.
    lists: HashTable<(u32, [List; 2])>,
    all: Vec<Posting>,
    /// By the logarithm of their room.
    vacant: [Vec<u32>; 32],
}

fn spread(token: u32) -> u64 {
    u64::from(token).wrapping_mul(0x9e37_79b9_0000_0001)
}

impl Postings {
    /// Asks for a token's entry to be brought into the cache.
    #[inline(always)]
    pub(super) fn prefetch(&self, token: u32) {
        if let Some(entry) = self.lists.iter_hash(spread(token)).next() {
            prefetch(core::slice::from_ref(entry), 0);
        }
    }

    /// Returns the early and the late postings of a token.
    #[inline(always)]
    pub(super) fn get(&self, token: u32) -> Option<[&[Posting]; 2]> {
        let (_, lists) = self.lists.find(spread(token), |it| it.0 == token)?;
        Some(lists.map(|list| &self.all[list.start as usize..][..list.len as usize]))
    }

    pub(super) fn push(&mut self, token: u32, posting: Posting) -> Result<(), TooLarge> {
        self.lists.try_reserve(1, |it| spread(it.0)).map_err(|_| TooLarge::Memory)?;
        let which = usize::from(posting.is_late());
        let Self { lists, all, vacant } = self;
        let mut append = |list: List| {
            let mut start = list.start as usize;
            if list.len == 0 || list.len.is_power_of_two() {
                let room = (2 * list.len as usize).max(1);
                start = match vacant[room.ilog2() as usize].pop() {
                    Some(start) => start as usize,
                    None => {
                        u32::try_from(all.len() + room).map_err(|_| TooLarge::Memory)?;
                        all.try_reserve(room)?;
                        all.resize(all.len() + room, Posting::default());
                        all.len() - room
                    }
                };
                if list.len > 0 {
                    all.copy_within(list.start as usize..(list.start + list.len) as usize, start);
                    vacant[list.len.ilog2() as usize].push(list.start);
                }
            }
            all[start + list.len as usize] = posting;
            Ok::<_, TooLarge>(List { start: start as u32, len: list.len + 1 })
        };
        match lists.entry(spread(token), |it| it.0 == token, |it| spread(it.0)) {
            Entry::Occupied(entry) => {
                let list = &mut entry.into_mut().1[which];
                *list = append(*list)?;
            }
            // A new entry is only written, since a read would wait for its line of the cache.
            Entry::Vacant(entry) => {
                let (none, list) = (List::default(), append(List::default())?);
                entry.insert((token, if which == 0 { [list, none] } else { [none, list] }));
            }
        }
        Ok(())
    }

    pub(super) fn clear(&mut self) {
        self.lists.clear();
        self.all.clear();
        self.vacant.iter_mut().for_each(Vec::clear);
    }

    /// Counts the table as it is while it doubles.
    pub(super) fn memory_usage(&self) -> usize {
        3 * self.lists.allocation_size() + size_of_val(&self.all[..]) * 5 / 4
    }
}
