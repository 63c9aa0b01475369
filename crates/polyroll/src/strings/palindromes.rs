//! The longest palindrome around every centre, by Manacher's algorithm.

use alloc::vec::Vec;
use core::cmp::Reverse;
use core::ops::Range;

use crate::Symbol;

/// All the palindromes in a text. Made by [`palindromes`].
///
/// A text of n symbols has 2n − 1 centres: centre 2i is symbol i, and centre 2i + 1 is the gap
/// after it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Palindromes {
    lengths: Vec<usize>,
}

/// Finds the longest palindrome around every centre.
///
/// Takes O(n) time and two words a symbol, and is exact.
///
/// ```
/// let found = polyroll::strings::palindromes(b"abba");
/// assert_eq!(found.lengths(), [1, 0, 1, 4, 1, 0, 1]);
/// assert_eq!((found.count(), found.longest()), (6, 0..4));
/// ```
pub fn palindromes<S: Symbol>(text: &[S]) -> Palindromes {
    let centres = centres(text.len());
    let mut lengths: Vec<usize> = Vec::with_capacity(centres);
    // The centre of the palindrome that ends furthest right, and that end.
    let (mut mirror, mut reach) = (0, 0);
    for centre in 0..centres {
        let known = if centre + 1 < 2 * reach {
            lengths[2 * mirror - centre].min(2 * reach - centre - 1)
        } else {
            1 - centre % 2
        };
        let inner = around(centre, known);
        let more = mirrored(&text[..inner.start], &text[inner.end..]);
        if inner.end + more > reach {
            (mirror, reach) = (centre, inner.end + more);
        }
        lengths.push(known + 2 * more);
    }
    Palindromes { lengths }
}

impl Palindromes {
    /// Returns the length of the longest palindrome around each centre.
    pub fn lengths(&self) -> &[usize] {
        &self.lengths
    }

    /// Returns how many non-empty ranges are palindromes, in O(n) time.
    pub fn count(&self) -> u128 {
        self.lengths.iter().map(|len| len.div_ceil(2) as u128).sum()
    }

    /// Returns the leftmost of the longest palindromes, in O(n) time. An empty text gives `0..0`.
    pub fn longest(&self) -> Range<usize> {
        let best = self.lengths.iter().enumerate().min_by_key(|&(_, &len)| Reverse(len));
        best.map_or(0..0, |(centre, &len)| around(centre, len))
    }
}

pub(super) fn centres(len: usize) -> usize {
    (2 * len).saturating_sub(1)
}

/// The range of `len` symbols around a centre. `len` is odd if the centre is a symbol.
pub(super) fn around(centre: usize, len: usize) -> Range<usize> {
    let start = (centre + 1 - len) / 2;
    start..start + len
}

/// How many symbols at the start of `after` mirror those at the end of `before`.
#[inline]
pub(super) fn mirrored<S: Symbol>(before: &[S], after: &[S]) -> usize {
    before.iter().rev().zip(after).take_while(|(a, b)| a == b).count()
}
