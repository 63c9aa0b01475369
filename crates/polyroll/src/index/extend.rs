//! How far two places agree, and the order of ranges, which follows from it.

use core::cmp::Ordering;
use core::ops::{Range, RangeBounds};

use super::{Index, Prefixes};
use crate::{Symbol, scan};

impl<S: Symbol, const N: usize> Index<'_, S, N> {
    /// Returns the length of the longest common prefix of the suffixes at `a` and `b`: their
    /// longest common extension.
    ///
    /// Takes O(log n) time. A long answer rests on fingerprints, and is too large with
    /// probability at most [`error_bound`](Self::error_bound).
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert_eq!(scheme.index(b"banana").lce(1, 3), 3);
    /// ```
    #[inline]
    #[track_caller]
    pub fn lce(&self, a: usize, b: usize) -> usize {
        self.lce_with(a, self, b)
    }

    /// As [`lce`](Self::lce), with `b` a position in another text.
    #[inline]
    #[track_caller]
    pub fn lce_with(&self, a: usize, other: &Index<'_, S, N>, b: usize) -> usize {
        self.agreement::<true>(a..self.len(), other, b..other.len())
    }

    /// Returns the length of the longest common suffix of the prefixes that end at `a` and `b`,
    /// with the cost and the error of [`lce`](Self::lce).
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert_eq!(scheme.index(b"banana").lce_back(4, 6), 3);
    /// ```
    #[inline]
    #[track_caller]
    pub fn lce_back(&self, a: usize, b: usize) -> usize {
        self.lce_back_with(a, self, b)
    }

    /// As [`lce_back`](Self::lce_back), with `b` a position in another text.
    #[inline]
    #[track_caller]
    pub fn lce_back_with(&self, a: usize, other: &Index<'_, S, N>, b: usize) -> usize {
        self.agreement::<false>(0..a, other, 0..b)
    }

    /// Returns the length of the longest common prefix of two ranges, with the cost and the error
    /// of [`lce`](Self::lce).
    ///
    /// ```
    /// assert_eq!(polyroll::Scheme::random().index(b"banana").common_prefix(1..3, 3..), 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn common_prefix(&self, a: impl RangeBounds<usize>, b: impl RangeBounds<usize>) -> usize {
        self.agreement::<true>(self.checked(a), self, self.checked(b))
    }

    /// Orders two ranges as their slices would be, with the cost and the error of [`lce`](Self::lce).
    ///
    /// ```
    /// let index = polyroll::Scheme::random().index(b"banana");
    /// assert!(index.compare(3.., 1..).is_lt()); // "ana" < "anana"
    /// ```
    #[inline]
    #[track_caller]
    pub fn compare(&self, a: impl RangeBounds<usize>, b: impl RangeBounds<usize>) -> Ordering {
        self.compare_with(a, self, b)
    }

    /// As [`compare`](Self::compare), with `b` a range of another text.
    #[inline]
    #[track_caller]
    pub fn compare_with(
        &self,
        a: impl RangeBounds<usize>,
        other: &Index<'_, S, N>,
        b: impl RangeBounds<usize>,
    ) -> Ordering {
        let (a, b) = (self.checked(a), other.checked(b));
        let common = self.agreement::<true>(a.clone(), other, b.clone());
        self.text[a].get(common).cmp(&other.text[b].get(common))
    }

    /// Symbols that are quicker to compare than to halve the search among by fingerprints.
    fn scan_len(&self) -> usize {
        (if let [Prefixes::Dense(_), ..] = self.prefixes[..] { 512 } else { 4096 }) / size_of::<S>()
    }

    /// How many symbols agree from the ranges' starts if `FORWARD`, else from their ends.
    #[inline]
    #[track_caller]
    fn agreement<const FORWARD: bool>(
        &self,
        a: Range<usize>,
        other: &Index<'_, S, N>,
        b: Range<usize>,
    ) -> usize {
        let (left, right) = (&self.text[a.clone()], &other.text[b.clone()]);
        let limit = left.len().min(right.len());
        let part = |of, from, to| scan::part::<FORWARD>(of, from, to);
        let scan = |from, to| {
            let (x, y) = (&self.text[part(&a, from, to)], &other.text[part(&b, from, to)]);
            from + if FORWARD { scan::common_prefix(x, y) } else { scan::common_suffix(x, y) }
        };
        let short = self.scan_len();
        let seen = scan(0, limit.min(4 * short));
        if seen < 4 * short {
            return seen;
        }
        if self.scheme != other.scheme {
            return scan(seen, limit);
        }
        let same = |from, to| {
            self.fingerprint(part(&a, from, to)) == other.fingerprint(part(&b, from, to))
        };
        let Range { start, end } = scan::bracket(seen..limit, short, same);
        scan(start, end)
    }
}
