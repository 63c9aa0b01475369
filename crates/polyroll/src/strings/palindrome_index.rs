//! Palindrome queries by fingerprints.
//!
//! A string read backwards has the value x^(n−1)·h′, where h′ is its value at the base 1/x. So a
//! second index at that base stands in for a reversed copy of the text.

use alloc::sync::Arc;
use core::array;
use core::ops::{Range, RangeBounds};

use super::palindromes::{around, centres, mirrored};
use crate::field::{inverse, mul};
use crate::kernel::Base;
use crate::powers::Powers;
use crate::{Index, Scheme, Symbol};

/// Pairs of symbols that are quicker to compare than to search among by fingerprints.
const SCAN: usize = 32;

/// A text, prepared to tell whether any range is a palindrome. Made by [`Scheme::palindrome_index`].
///
/// ```
/// let index = polyroll::Scheme::random().palindrome_index(b"banana");
/// assert!(index.is_palindrome(1..4));
/// assert_eq!(index.longest_around(2 * 3), 1..6);
/// ```
///
/// # Panics
///
/// A range or centre out of bounds panics, as in slicing.
#[derive(Clone, Debug)]
pub struct PalindromeIndex<'a, S = u8, const N: usize = 1> {
    forward: Index<'a, S, N>,
    inverse: Index<'a, S, N>,
    powers: [Powers; N],
}

impl<const N: usize> Scheme<N> {
    /// Prepares a text for palindrome queries, with twice the time and memory of an
    /// [`index`](Self::index).
    pub fn palindrome_index<'a, S: Symbol>(&self, text: &'a [S]) -> PalindromeIndex<'a, S, N> {
        let bases = self.bases().map(|base| Base::new(inverse(base), self.kernel()));
        PalindromeIndex {
            forward: self.index(text),
            inverse: Scheme { bases: Arc::new(bases) }.index(text),
            powers: self.bases().map(|base| Powers::new(base, text.len())),
        }
    }
}

impl<'a, S: Symbol, const N: usize> PalindromeIndex<'a, S, N> {
    /// Returns the ordinary index of the text, for all other queries.
    pub fn index(&self) -> &Index<'a, S, N> {
        &self.forward
    }

    /// Returns whether a range reads the same backwards, in O(1) time. An empty one does.
    ///
    /// `false` is certain. `true` is wrong with probability at most [`Index::error_bound`].
    #[track_caller]
    pub fn is_palindrome(&self, range: impl RangeBounds<usize>) -> bool {
        let range = self.forward.checked(range);
        self.mirrors(range.clone(), range)
    }

    /// Returns the longest palindrome around a centre, in O(log n) time. Centre 2i is symbol i,
    /// and centre 2i + 1 is the gap between it and the next.
    ///
    /// A long answer is too long with probability at most [`Index::error_bound`].
    #[track_caller]
    pub fn longest_around(&self, centre: usize) -> Range<usize> {
        let text = self.forward.text();
        let centres = centres(text.len());
        assert!(centre < centres, "centre {centre} is out of range for {centres} centres");
        let Range { start, end } = around(centre, 1 - centre % 2);
        let limit = start.min(text.len() - end);
        let scan = |from, to| from + mirrored(&text[..start - from], &text[end + from..end + to]);
        let mut radius = scan(0, limit.min(SCAN));
        if radius == SCAN {
            // The radius is in `low..=high`: double the step, then bisect.
            let (mut low, mut high) = (SCAN, limit);
            while high - low > SCAN {
                let middle = low + low.min((high - low) / 2);
                let same = self.mirrors(start - middle..start - low, end + low..end + middle);
                if same { low = middle } else { high = middle }
            }
            radius = scan(low, high);
        }
        start - radius..end + radius
    }

    /// Whether `a` is `b` read backwards. They have one length.
    fn mirrors(&self, a: Range<usize>, b: Range<usize>) -> bool {
        let top = b.len().saturating_sub(1);
        let inverse = self.inverse.hash(b).values();
        let backwards: [u64; N] = array::from_fn(|i| mul(inverse[i], self.powers[i].get(top)));
        self.forward.hash(a).values() == backwards
    }
}
