//! What the large operations allocate, and a check that it can be had.
//!
//! An allocation that fails aborts the process, so the command and the Python package ask first.
//! They require this exact version: but for [`TooLarge`], which `similar` offers, nothing here is
//! part of the public interface.

use alloc::vec::Vec;
use core::fmt;
use core::hint::black_box;

use crate::index::DENSE_LIMIT;
pub use crate::kernel::release_free_pages;

/// Why texts cannot be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TooLarge {
    /// The words or the lines of one text take 4 GiB or more.
    #[error("a record has 4 GiB of words or more")]
    Record,
    /// The words of all benchmark items take 4 GiB or more.
    #[error("the items have 4 GiB of words or more")]
    Items,
    /// An allocation failed.
    #[error("not enough memory")]
    Memory,
}

/// An operation of [`strings`](crate::strings) on a whole text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named after its function")]
pub enum Operation {
    ZArray,
    Palindromes,
    LeastRotation,
    RotationOrder,
    /// The order of suffixes, and all that is counted or found by it in one text.
    SuffixOrder,
    /// Its symbols are those of both texts.
    LongestCommon,
}

impl Operation {
    /// Estimates the bytes that it takes, besides a text of `len` symbols of `symbol_size` bytes.
    pub fn memory_needed(self, len: usize, symbol_size: usize) -> u64 {
        // The suffix sort takes wider positions for a longer text.
        let (symbol, position) = (symbol_size as u64, if len < 1 << 30 { 4 } else { 8 });
        let sort = 3 * position + symbol;
        (len as u64).saturating_mul(match self {
            Self::ZArray => 8,
            Self::Palindromes => 16,
            Self::LeastRotation => symbol,
            Self::RotationOrder => 8 + symbol + sort,
            Self::SuffixOrder => sort,
            Self::LongestCommon => 2 * position + sort,
        })
    }
}

/// Estimates the bytes of an [`Index`](crate::Index) with this many bases.
pub fn for_index(len: usize, symbol_size: usize, bases: usize) -> u64 {
    // The index of a short text has every prefix, and that of a long one a prefix for 64 bytes.
    let each = if len <= DENSE_LIMIT { 8 * len } else { len.saturating_mul(symbol_size) / 8 };
    (each as u64).saturating_mul(bases as u64)
}

/// Estimates the bytes of one table of a grid's prefixes, with its powers.
pub fn for_grid_table(rows: usize, cols: usize, channels: usize) -> u64 {
    let [rows, cols, channels] = [rows, cols, channels].map(|count| count as u64);
    rows.saturating_mul(cols).saturating_add(2 * (rows + cols * (1 + channels))).saturating_mul(8)
}

/// Asks for all pages of memory that is about to be filled, which is quicker than a fault for each.
pub fn populate<T>(memory: &mut [T]) {
    crate::kernel::populate(memory);
}

/// The bytes that [`probe`] could not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shortage(u64);

impl fmt::Display for Shortage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "not enough memory: about {} MiB more are needed", self.0.div_ceil(1 << 20))
    }
}

impl core::error::Error for Shortage {}

/// Checks that `bytes` more can be allocated now. None is touched or kept, so it costs no time.
pub fn probe(bytes: u64) -> Result<(), Shortage> {
    // The optimiser may drop an allocation that nothing looks at.
    let fits = |len| black_box(&mut Vec::<u8>::new()).try_reserve_exact(len).is_ok();
    if usize::try_from(bytes).is_ok_and(fits) { Ok(()) } else { Err(Shortage(bytes)) }
}
