//! The sizes that every stage agrees on.

use crate::Scheme;
use crate::kernel::MIN_GRAM_LEN;

/// The largest minimum length of a repeat: 256 MiB.
pub const MAX_MIN_LEN: usize = 1 << 28;

/// A shard spans at least this many windows end to end, so that its margins stay a small part.
const WINDOWS_PER_STRIDE: usize = 8;
const _: () = assert!((WINDOWS_PER_STRIDE as u64 + 3) * (MAX_MIN_LEN as u64) < 1 << 32);

/// A minimum length of 0, or above [`MAX_MIN_LEN`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the minimum length must be from 1 to {MAX_MIN_LEN} bytes, not {0}")]
pub struct MinLenError(usize);

/// Which windows count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// Those that occur at another position.
    All,
    /// Those whose first occurrence ends at or before their start.
    Later,
    /// Those of ours that occur in theirs.
    Against,
}

/// A valid minimum length, and what follows from it.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(super) scheme: Scheme,
    pub(super) rule: Rule,
    pub(super) min_len: usize,
    /// The length of an anchor.
    pub(super) gram: usize,
    /// The bits of an anchor's offset in a window.
    pub(super) offset_bits: u32,
    pub(super) stride: usize,
}

impl Plan {
    /// The shard length that keeps a shard's tables in the second cache.
    pub const SHARD_LEN: usize = 4 << 20;

    /// Returns a plan with shards of [`Self::SHARD_LEN`].
    pub fn new(scheme: &Scheme, min_len: usize, rule: Rule) -> Result<Self, MinLenError> {
        if !(1..=MAX_MIN_LEN).contains(&min_len) {
            return Err(MinLenError(min_len));
        }
        let gram = gram_len(min_len);
        let offset_bits = usize::BITS - (min_len - gram).leading_zeros();
        let plan = Self { scheme: scheme.clone(), rule, min_len, gram, offset_bits, stride: 0 };
        Ok(plan.with_shard_len(Self::SHARD_LEN))
    }

    /// Returns the plan with shards of this length, or of the least that the windows allow.
    #[must_use]
    pub fn with_shard_len(self, len: usize) -> Self {
        let stride = len.min(Self::SHARD_LEN).saturating_sub(self.margins());
        Self { stride: stride.max(WINDOWS_PER_STRIDE * self.min_len), ..self }
    }

    /// The scheme of the keys.
    pub fn scheme(&self) -> &Scheme {
        &self.scheme
    }

    /// The length of a window.
    #[inline]
    pub fn min_len(&self) -> usize {
        self.min_len
    }

    /// Which windows count.
    #[inline]
    pub fn rule(&self) -> Rule {
        self.rule
    }

    /// The distance from one shard's first window to the next's.
    #[inline]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// The rank of a position's shard, and its offset from that shard's first window.
    #[inline]
    pub fn split(&self, position: u64) -> (usize, u32) {
        ((position / self.stride as u64) as usize, (position % self.stride as u64) as u32)
    }

    /// The bytes that a shard holds from before its first window, where there are any.
    pub fn lookback(&self) -> usize {
        2 * self.min_len
    }

    /// The bytes that two neighbouring shards share.
    pub fn margins(&self) -> usize {
        self.lookback() + self.min_len - 1
    }

    /// How many offsets an anchor can have in a window.
    pub fn offsets(&self) -> u32 {
        (self.min_len - self.gram + 1) as u32
    }

    /// The mean number of windows in a segment of random text.
    pub fn segment_windows(&self) -> usize {
        (self.offsets() as usize).div_ceil(2)
    }

    /// A fingerprint in the high 61 bits.
    #[inline(always)]
    pub(super) fn key(&self, bytes: &[u8]) -> u64 {
        self.scheme.bases[0].key(bytes) << 3
    }

    /// The low bits of a segment, which hold its offsets in place of the key.
    #[inline(always)]
    pub(super) fn offsets_mask(&self) -> u64 {
        (1 << (2 * self.offset_bits)) - 1
    }
}

/// A short anchor makes few segments, and a long one makes small groups.
///
/// It grows in proportion to the window. A window that is not periodic then has that many distinct
/// grams, so a run of one gram is its anchor too seldom to cost a window's length at every byte.
fn gram_len(min_len: usize) -> usize {
    match min_len {
        ..=MIN_GRAM_LEN => min_len,
        9..=40 => (min_len * 3 / 5 + 1).clamp(MIN_GRAM_LEN, 24),
        41..=1024 => (min_len / 4).max(20 + min_len / 10),
        _ => min_len / 2 + 1,
    }
}

/// The longest plan leaves room for a partition's bits above both offsets.
const _: () = assert!(2 * (MAX_MIN_LEN / 2).ilog2() + super::partition::PARTITION_BITS <= 64);
