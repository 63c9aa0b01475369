//! Many queries at once. On a large text each query waits for memory, unless it is asked for early.

use core::ops::Range;

use super::Index;
use crate::kernel::prefetch;
use crate::{Fingerprint, Symbol};

/// How many queries ahead to ask for memory: enough to keep a core's miss buffers full.
const AHEAD: usize = 12;

impl<S: Symbol, const N: usize> Index<'_, S, N> {
    /// Returns the fingerprint of each range, in order.
    ///
    /// On x86-64, and a text larger than the cache, this is several times quicker than a loop over
    /// [`hash`](Self::hash). A range out of bounds panics when the iterator reaches it.
    ///
    /// ```
    /// let index = polyroll::Scheme::random().index(b"banana");
    /// let found: Vec<_> = index.hash_many(&[1..4, 3..6]).collect();
    /// assert_eq!(found[0], found[1]);
    /// ```
    pub fn hash_many(
        &self,
        ranges: &[Range<usize>],
    ) -> impl ExactSizeIterator<Item = Fingerprint<N>> {
        ranges.iter().enumerate().map(|(i, range)| {
            if let Some(soon) = ranges.get(i + AHEAD) {
                for (prefixes, powers) in self.prefixes.iter().zip(&self.powers) {
                    powers.prefetch(soon.len());
                    prefixes.prefetch(self.text, soon.start);
                    prefixes.prefetch(self.text, soon.end);
                }
            }
            self.hash(range.clone())
        })
    }

    /// Returns the [`lce`](Self::lce) of each pair of positions, in order, with its error
    /// bound for each. It waits less for memory, as [`hash_many`](Self::hash_many) does.
    ///
    /// ```
    /// let index = polyroll::Scheme::random().index(b"banana");
    /// assert!(index.lce_many(&[(1, 3), (0, 1)]).eq([3, 0]));
    /// ```
    pub fn lce_many(&self, pairs: &[(usize, usize)]) -> impl ExactSizeIterator<Item = usize> {
        pairs.iter().enumerate().map(|(i, &(a, b))| {
            if let Some(&(a, b)) = pairs.get(i + AHEAD) {
                prefetch(self.text, a);
                prefetch(self.text, b);
            }
            self.lce(a, b)
        })
    }
}
