//! Whether ranges of ropes are equal, how far they agree, and their order.

use core::cmp::Ordering;
use core::ops::{Range, RangeBounds};

use super::{AppendError, Rope};
use crate::{Symbol, scan};

/// Bytes that are quicker to compare than to halve the search among by fingerprints.
const SHORT: usize = 4096;

impl<S: Symbol, const N: usize> Rope<S, N> {
    /// Returns a bound on the chance that one query which rests on fingerprints is wrong, as
    /// [`Index::error_bound`](crate::Index::error_bound) does.
    ///
    /// It holds for any edits that were chosen without sight of the bases or of a fingerprint.
    pub fn error_bound(&self) -> f64 {
        self.scheme.collision_bound((self.len() as u64).saturating_mul(4))
    }

    /// Returns whether two ranges hold the same symbols, in O(log n) time.
    ///
    /// `false` is certain. `true` is wrong with probability at most [`error_bound`](Self::error_bound).
    #[track_caller]
    pub fn equal(&self, a: impl RangeBounds<usize>, b: impl RangeBounds<usize>) -> bool {
        self.equal_with(a, self, b)
    }

    /// As [`equal`](Self::equal), with `b` a range of another rope of the same scheme.
    #[track_caller]
    pub fn equal_with(
        &self,
        a: impl RangeBounds<usize>,
        other: &Self,
        b: impl RangeBounds<usize>,
    ) -> bool {
        self.check_scheme(other);
        self.hash(a) == other.hash(b)
    }

    /// Returns the length of the longest common prefix of the suffixes at `a` and `b`: their
    /// longest common extension.
    ///
    /// An answer of k takes O(log k · log n) time. A long one rests on fingerprints, and is too
    /// large with probability at most [`error_bound`](Self::error_bound).
    ///
    /// ```
    /// assert_eq!(polyroll::Scheme::random().rope(b"banana").lce(1, 3), 3);
    /// ```
    #[track_caller]
    pub fn lce(&self, a: usize, b: usize) -> usize {
        self.lce_with(a, self, b)
    }

    /// As [`lce`](Self::lce), with `b` a position in another rope of the same scheme.
    #[track_caller]
    pub fn lce_with(&self, a: usize, other: &Self, b: usize) -> usize {
        self.agreement::<true>(&self.checked(a..), other, &other.checked(b..))
    }

    /// Returns the length of the longest common suffix of the prefixes that end at `a` and `b`,
    /// with the cost and the error of [`lce`](Self::lce).
    #[track_caller]
    pub fn lce_back(&self, a: usize, b: usize) -> usize {
        self.lce_back_with(a, self, b)
    }

    /// As [`lce_back`](Self::lce_back), with `b` a position in another rope of the same scheme.
    #[track_caller]
    pub fn lce_back_with(&self, a: usize, other: &Self, b: usize) -> usize {
        self.agreement::<false>(&self.checked(..a), other, &other.checked(..b))
    }

    /// Orders two ranges as their slices would be, with the cost and the error of [`lce`](Self::lce).
    ///
    /// ```
    /// assert!(polyroll::Scheme::random().rope(b"banana").compare(3.., 1..).is_lt());
    /// ```
    #[track_caller]
    pub fn compare(&self, a: impl RangeBounds<usize>, b: impl RangeBounds<usize>) -> Ordering {
        self.compare_with(a, self, b)
    }

    /// As [`compare`](Self::compare), with `b` a range of another rope of the same scheme.
    #[track_caller]
    pub fn compare_with(
        &self,
        a: impl RangeBounds<usize>,
        other: &Self,
        b: impl RangeBounds<usize>,
    ) -> Ordering {
        let (a, b) = (self.checked(a), other.checked(b));
        let common = self.agreement::<true>(&a, other, &b);
        let next = |rope: &Self, mut range: Range<usize>| rope.symbol(range.nth(common)?);
        next(self, a).cmp(&next(other, b))
    }

    #[track_caller]
    fn check_scheme(&self, other: &Self) {
        assert!(self.scheme == other.scheme, "{}", AppendError::Schemes);
    }

    /// How many symbols agree from the ranges' starts if `FORWARD`, else from their ends.
    #[track_caller]
    fn agreement<const FORWARD: bool>(
        &self,
        a: &Range<usize>,
        other: &Self,
        b: &Range<usize>,
    ) -> usize {
        self.check_scheme(other);
        let (limit, short) = (a.len().min(b.len()), SHORT / size_of::<S>());
        let part = scan::part::<FORWARD>;
        let scan = |mut from, to| {
            while from < to {
                let x = self.tree.piece::<FORWARD>(&part(a, from, to));
                let y = other.tree.piece::<FORWARD>(&part(b, from, to));
                let same =
                    if FORWARD { scan::common_prefix(x, y) } else { scan::common_suffix(x, y) };
                from += same;
                if same < x.len().min(y.len()) {
                    break;
                }
            }
            from
        };
        let seen = scan(0, limit.min(short));
        if seen < short {
            return seen;
        }
        let same = |from, to| self.hash(part(a, from, to)) == other.hash(part(b, from, to));
        let Range { start, end } = scan::bracket(seen..limit, short, same);
        scan(start, end)
    }
}
