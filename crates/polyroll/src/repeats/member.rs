//! A segment with its bytes, and how such members are grouped.

use alloc::vec::Vec;
use core::hint::select_unpredictable;
use core::ops::Range;

use super::plan::Plan;
use super::sample::Segment;
use crate::kernel::prefetch;
use crate::scan::window_agreement;
use crate::seed::mix;

/// Some windows of a segment, named by the *offset* of the anchor in them.
///
/// Equal windows have their anchors at one offset, so only windows of one offset are compared.
#[derive(Clone, Copy, Debug)]
pub struct Member<'a> {
    /// Members with different keys share no window.
    pub key: u64,
    /// The anchor's position in the corpus.
    pub anchor: u64,
    /// The offset in the first window.
    pub far: u32,
    /// The offset in the last window.
    pub near: u32,
    /// The bytes of all its windows.
    pub text: &'a [u8],
}

impl<'a> Member<'a> {
    /// Finds a segment's bytes in the text that starts with its shard's first window.
    #[inline(always)]
    pub fn new(plan: &Plan, segment: Segment, rank: u64, text: &'a [u8]) -> Self {
        let (near, far) = segment.offsets(plan);
        let at = segment.anchor() as usize;
        let text = &text[at - far as usize..at - near as usize + plan.min_len];
        let anchor = rank * plan.stride as u64 + at as u64;
        Self { key: segment.key(plan), anchor, far, near, text }
    }

    #[inline(always)]
    pub(super) fn offsets(&self) -> Range<u32> {
        self.near..self.far + 1
    }

    /// Keeps the windows of these offsets, if it has any.
    #[inline(always)]
    pub(super) fn clip(self, offsets: Range<u32>) -> Option<Self> {
        let (near, end) = (self.near.max(offsets.start), offsets.end.min(self.far + 1));
        (near < end).then(|| {
            let (from, to) = (self.far + 1 - end, self.text.len() - (near - self.near) as usize);
            Self { near, far: end - 1, text: &self.text[from as usize..to], ..self }
        })
    }

    /// The offsets at which the two have equal windows. They are one range, since every window
    /// takes in the anchor.
    #[inline(always)]
    pub(super) fn shared(&self, other: &Self, plan: &Plan) -> Option<Range<u32>> {
        let (near, far, len) = (self.near.max(other.near), self.far.min(other.far), plan.min_len);
        let last = far.checked_sub(near)? as usize;
        let [ours, theirs] = [self, other].map(|it| &it.text[(it.far - far) as usize..]);
        // The first and the last of the windows that both have overlap. So an equal window starts
        // after every difference in the first, and ends before every difference in the last.
        let behind = window_agreement::<true>(&ours[..len], &theirs[..len]);
        let ahead = window_agreement::<false>(&ours[last..][..len], &theirs[last..][..len]);
        let shared = near + (len - ahead) as u32..(far + 1).saturating_sub((len - behind) as u32);
        (!shared.is_empty()).then_some(shared)
    }

    /// Narrows a member from `offsets` to one of their [`halves`], if it has windows there.
    ///
    /// All windows of fewer offsets have more bytes in common, and those go into the key.
    #[inline(always)]
    pub fn narrow(self, plan: &Plan, offsets: &Range<u32>, half: &Range<u32>) -> Option<Self> {
        let member = self.clip(half.clone())?;
        let anchor = member.far as usize;
        // The lower half of the offsets agrees in more bytes after the anchor, and the upper half
        // in more before it.
        let gained = if half.start == offsets.start {
            let end = |offsets: &Range<u32>| anchor + plan.min_len + 1 - offsets.end as usize;
            end(offsets)..end(half)
        } else {
            anchor - half.start as usize..anchor - offsets.start as usize
        };
        Some(Self { key: mix(member.key ^ plan.key(&member.text[gained])), ..member })
    }

    /// Asks for the bytes around the anchor to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self) {
        let (from, last) = ((self.far as usize).saturating_sub(80), self.text.len() - 1);
        prefetch(self.text, from);
        prefetch(self.text, last.min(from + 192));
        if last >= 64 {
            prefetch(self.text, last.min(from + 64));
            prefetch(self.text, last.min(from + 128));
        }
    }
}

/// Splits offsets in two. The second half of a single offset is empty.
pub fn halves(offsets: &Range<u32>) -> [Range<u32>; 2] {
    let middle = offsets.start + (offsets.end - offsets.start).div_ceil(2);
    [offsets.start..middle, middle..offsets.end]
}

/// Members by key. It keeps its buffers from one use to the next.
#[derive(Debug, Default)]
pub(super) struct Groups {
    /// The members' indices, with those of one key together, in the order in which they came.
    pub(super) order: Vec<u32>,
    /// Where each group ends in that order.
    pub(super) ends: Vec<u32>,
    /// The first member of each key.
    table: Vec<u32>,
    /// For each member, the first with its key.
    firsts: Vec<u32>,
    /// For each first member, the size of its group and then its next place in the order.
    places: Vec<u32>,
}

impl Groups {
    /// Groups the `count` members with these keys, less those in a group of under `least`.
    #[inline(always)]
    pub(super) fn fill(&mut self, count: usize, key: impl Fn(usize) -> u64, least: u32) {
        const VACANT: u32 = u32::MAX;
        assert!(count < VACANT as usize);
        let Self { order, ends, table, firsts, places } = self;
        let bits = (4 * count).max(2).next_power_of_two().ilog2();
        for (buffer, len, value) in [(&mut *table, 1 << bits, VACANT), (&mut *places, count, 0)] {
            buffer.clear();
            buffer.resize(len, value);
        }
        firsts.clear();
        firsts.extend((0..count).map(|index| {
            let mut slot = (spread(key(index)) >> (64 - bits)) as usize;
            // A vacant slot is taken with no branch: the member is then compared with itself.
            let first = loop {
                let first = table[slot].min(index as u32);
                if key(first as usize) == key(index) {
                    break first;
                }
                slot = (slot + 1) & (table.len() - 1);
            };
            table[slot] = first;
            places[first as usize] += 1;
            first
        }));
        // Members that are left out all go to one spare place.
        let (mut end, mut groups) = (0, 0);
        ends.resize(count, 0);
        for place in places.iter_mut() {
            let (size, kept) = (*place, *place >= least);
            *place = select_unpredictable(kept, end, count as u32);
            end += select_unpredictable(kept, size, 0);
            ends[groups] = end;
            groups += usize::from(kept);
        }
        ends.truncate(groups);
        order.resize(count + 1, 0);
        for (index, &first) in firsts.iter().enumerate() {
            let place = &mut places[first as usize];
            order[*place as usize] = index as u32;
            *place = (*place + 1).min(count as u32);
        }
        order.truncate(end as usize);
    }
}

/// Keys of one partition share their high bits, and have zeros for low ones.
#[inline(always)]
fn spread(key: u64) -> u64 {
    (key ^ key >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
