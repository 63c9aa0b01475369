//! Sixteen bytes that tell most members which share no window from those that may.
//!
//! The offsets are cut into eight *classes*. The windows of one class have most of their bytes in
//! common, and an outline has a hash of some of those for each class. Two members with an equal window
//! therefore have an equal hash.

use core::array;
use core::ops::Range;

use super::member::Member;
use super::plan::Plan;

const CLASSES: usize = 8;

/// For each class in which a member has windows, an odd number. For the others, an even one.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(16))]
pub(super) struct Outline([u16; CLASSES]);

impl Outline {
    /// Whether the members of an outline to keep and an outline to look for may have an equal window.
    #[inline(always)]
    pub(super) fn meets(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0).fold(false, |met, (&a, b)| met | (a == b))
    }

    /// An outline to look for, whose empty classes equal those of none that is kept.
    #[inline(always)]
    pub(super) fn sought(self) -> Self {
        Self(self.0.map(|hash| if hash == 0 { 2 } else { hash }))
    }
}

/// The least and the greatest offset of each class.
pub(super) struct Classes {
    least: [u32; CLASSES],
    greatest: [u32; CLASSES],
    min_len: usize,
}

impl Classes {
    /// Returns `None` if windows are too short to outline.
    pub(super) fn new(plan: &Plan, offsets: &Range<u32>) -> Option<Self> {
        let start = |class| offsets.start + (class * offsets.len() / CLASSES) as u32;
        let greatest = array::from_fn(|class| start(class + 1).max(start(class) + 1) - 1);
        (plan.gram >= 8).then(|| Self {
            least: array::from_fn(start),
            greatest,
            min_len: plan.min_len,
        })
    }

    /// Hashes, for each class, the first and the last word that its windows have in common, and
    /// those of the other classes that lie between.
    #[inline(always)]
    pub(super) fn outline(&self, member: &Member<'_>) -> Outline {
        let (text, anchor) = (member.text, member.far as usize);
        let last = text.len().checked_sub(8).expect("a gram");
        // A word beyond the text is only of classes in which the member has no window.
        let word =
            |at: usize| u64::from_le_bytes(*text[at.min(last)..].first_chunk().expect("a word"));
        let (mut hashes, mut left, mut right) = ([0u64; CLASSES], 0u64, 0u64);
        for (hash, least) in hashes.iter_mut().zip(self.least) {
            left = left.rotate_left(11).wrapping_add(word(anchor.wrapping_sub(least as usize)));
            *hash = left.rotate_left(37);
        }
        for (hash, greatest) in hashes.iter_mut().zip(self.greatest).rev() {
            right = right
                .rotate_left(11)
                .wrapping_add(word(anchor + self.min_len - 8 - greatest as usize));
            *hash = (*hash ^ right).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }
        self.within(Outline(hashes.map(|hash| (hash >> 48) as u16 | 1)), member)
    }

    /// Empties the classes in which a member has no window.
    #[inline(always)]
    pub(super) fn within(&self, outline: Outline, member: &Member<'_>) -> Outline {
        let has = |class: usize| {
            (self.least[class] <= member.far) & (self.greatest[class] >= member.near)
        };
        Outline(array::from_fn(|class| outline.0[class] & u16::from(has(class)).wrapping_neg()))
    }
}
