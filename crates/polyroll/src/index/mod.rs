//! The fingerprint of any range of a text.

mod batch;
mod extend;
mod prefixes;

use core::ops::{Range, RangeBounds};
use core::{array, fmt};

use prefixes::Prefixes;

use crate::field::{MODULUS, mul_lazy, reduce};
use crate::powers::Powers;
use crate::{Fingerprint, Scheme, Symbol, bounds};

/// Texts up to this many symbols keep every prefix. A query is then several times quicker, and the
/// table (8 MiB at most) still fits a cache.
pub(crate) const DENSE_LIMIT: usize = 1 << 20;

/// A text, prepared to give the fingerprint of any range in O(1) time. Made by [`Scheme::index`].
///
/// ```
/// let index = polyroll::Scheme::random().index(b"abracadabra");
/// assert!(index.equal(0..4, 7..11));
/// assert_eq!(index.lce(0, 7), 4);
/// assert_eq!(index.get(7..12), None);
/// ```
///
/// # Panics
///
/// A range or position out of bounds panics, as in slicing, except in [`get`](Self::get).
#[derive(Clone)]
pub struct Index<'a, S = u8, const N: usize = 1> {
    scheme: Scheme<N>,
    text: &'a [S],
    prefixes: [Prefixes; N],
    powers: [Powers; N],
}

impl<const N: usize> Scheme<N> {
    /// Prepares a text for range queries, in one pass.
    ///
    /// For each base, the index takes an eighth of the text's size; up to 2^20 symbols it takes
    /// 8 bytes a symbol instead, for quicker queries.
    ///
    /// ```
    /// let text: Vec<char> = "шалаш шалаш".chars().collect();
    /// assert!(polyroll::Scheme::random().index(&text).equal(..5, 6..));
    /// ```
    #[must_use]
    pub fn index<'a, S: Symbol>(&self, text: &'a [S]) -> Index<'a, S, N> {
        Index::new(self, text, text.len() <= DENSE_LIMIT)
    }
}

impl<'a, S: Symbol, const N: usize> Index<'a, S, N> {
    pub(crate) fn new(scheme: &Scheme<N>, text: &'a [S], dense: bool) -> Self {
        let bases = &scheme.bases;
        Self {
            scheme: scheme.clone(),
            text,
            prefixes: array::from_fn(|i| Prefixes::new(&bases[i], text, dense)),
            powers: array::from_fn(|i| Powers::new(bases[i].value(), text.len())),
        }
    }

    /// Returns the text.
    pub fn text(&self) -> &'a [S] {
        self.text
    }

    /// Returns the scheme that made this index.
    pub fn scheme(&self) -> &Scheme<N> {
        &self.scheme
    }

    /// Returns the number of symbols in the text.
    pub fn len(&self) -> usize {
        self.text.len()
    }

    /// Returns whether the text has no symbols.
    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// Returns the bytes of heap that the index takes, besides the text and the scheme.
    pub fn memory_usage(&self) -> usize {
        let prefixes = self.prefixes.iter().map(Prefixes::memory_usage);
        prefixes.chain(self.powers.iter().map(Powers::memory_usage)).sum()
    }

    /// Returns a bound on the chance that one query which rests on fingerprints is wrong.
    ///
    /// It is the [collision bound](Scheme::collision_bound) for four times the text's length, which is
    /// more than any query compares on its way to the right answer.
    pub fn error_bound(&self) -> f64 {
        self.scheme.collision_bound(4 * self.len() as u64)
    }

    /// Returns the fingerprint of a range, in O(1) time.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert_eq!(scheme.index(b"banana").hash(2..5), scheme.hash(b"nan"));
    /// ```
    #[inline]
    #[track_caller]
    pub fn hash(&self, range: impl RangeBounds<usize>) -> Fingerprint<N> {
        let range = self.checked(range);
        self.fingerprint(range)
    }

    /// Returns the fingerprint of a range, or `None` if it is reversed or out of bounds.
    #[inline]
    pub fn get(&self, range: impl RangeBounds<usize>) -> Option<Fingerprint<N>> {
        bounds::bounded(&range, self.len()).map(|range| self.fingerprint(range))
    }

    /// Returns whether two ranges hold the same symbols, in O(1) time.
    ///
    /// `false` is certain. `true` is wrong with probability at most [`error_bound`](Self::error_bound).
    #[inline]
    #[track_caller]
    pub fn equal(&self, a: impl RangeBounds<usize>, b: impl RangeBounds<usize>) -> bool {
        self.hash(a) == self.hash(b)
    }

    /// As [`equal`](Self::equal), with `b` a range of another text.
    ///
    /// Indexes of different schemes have no fingerprints in common, so their symbols are compared,
    /// in linear time. That holds for every method that takes another index.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert!(scheme.index(b"banana").equal_with(1..4, &scheme.index(b"canal"), 1..4));
    /// ```
    #[track_caller]
    pub fn equal_with(
        &self,
        a: impl RangeBounds<usize>,
        other: &Index<'_, S, N>,
        b: impl RangeBounds<usize>,
    ) -> bool {
        if self.scheme == other.scheme {
            self.hash(a) == other.hash(b)
        } else {
            self.text[self.checked(a)] == other.text[other.checked(b)]
        }
    }

    /// The range in plain form. Panics as slicing the text would.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn checked(&self, range: impl RangeBounds<usize>) -> Range<usize> {
        bounds::checked(range, self.len())
    }

    #[inline(always)]
    fn fingerprint(&self, Range { start, end }: Range<usize>) -> Fingerprint<N> {
        let values = self.scheme.each(
            #[inline(always)]
            |i, base| {
                let prefix = |end| self.prefixes[i].get(base, self.text, end);
                // The sum is below three times 2^61.
                reduce(
                    mul_lazy(MODULUS - prefix(start), self.powers[i].get(end - start))
                        + prefix(end),
                )
            },
        );
        Fingerprint { len: (end - start) as u64, values }
    }
}

impl<S, const N: usize> fmt::Debug for Index<'_, S, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("len", &self.text.len()).finish_non_exhaustive()
    }
}
