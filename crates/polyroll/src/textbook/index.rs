//! The textbook value of any range of a text.

use alloc::vec::Vec;
use core::ops::{Bound, RangeBounds};
use core::{array, fmt};

use super::{Fingerprint, Modulus, Order, Scheme};
use crate::Symbol;
use crate::symbol::number;

/// The textbook fingerprint of any range of a text, in O(1) time. Made by [`Scheme::index`].
///
/// Textbooks divide a difference of ascending prefixes by a power of the base, which takes its
/// modular inverse. This index keeps ascending suffixes instead. They give the same values by
/// multiplication alone, and so give them for a base with no inverse too.
///
/// ```
/// use polyroll::textbook::{Modulus, Order, Scheme};
///
/// let scheme = Scheme::new(256, Modulus::WRAPPING_64, Order::Ascending);
/// let index = scheme.index(b"abracadabra");
/// assert_eq!(index.hash(7..11), scheme.hash(b"abra"));
/// assert_eq!(index.get(7..12), None);
/// ```
///
/// # Panics
///
/// A range out of bounds panics, as in slicing, except in [`get`](Self::get).
#[derive(Clone)]
pub struct Index<const N: usize = 1> {
    tables: [PrefixValues; N],
    order: Order,
    len: usize,
}

#[derive(Clone)]
struct PrefixValues {
    modulus: Modulus,
    /// The value of the first i symbols, counted from the end that has the high powers.
    values: Vec<u64>,
    powers: Vec<u64>,
}

impl<const N: usize> Scheme<N> {
    /// Prepares a text for range queries, in one pass and 16 bytes a symbol for each modulus.
    pub fn index<S: Symbol>(&self, text: &[S]) -> Index<N> {
        let tables = self.parts.each_ref().map(|part| {
            let (base, modulus) = (part.base(), part.modulus);
            let mut values = Vec::with_capacity(text.len() + 1);
            let mut powers = Vec::with_capacity(text.len() + 1);
            powers.extend(modulus.powers(base).take(text.len() + 1));
            let step = |value, &symbol| {
                values.push(value);
                modulus.mul_add(value, base, number(symbol))
            };
            let whole = match self.order() {
                Order::Descending => text.iter().fold(0, step),
                Order::Ascending => text.iter().rfold(0, step),
            };
            values.push(whole);
            PrefixValues { modulus, values, powers }
        });
        Index { tables, order: self.order(), len: text.len() }
    }
}

impl<const N: usize> Index<N> {
    /// Returns the number of symbols in the text.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns whether the text has no symbols.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Returns the fingerprint of a range.
    #[track_caller]
    pub fn hash(&self, range: impl RangeBounds<usize>) -> Fingerprint<N> {
        let bounds = (range.start_bound().cloned(), range.end_bound().cloned());
        let _ = &units(self.len)[bounds];
        self.get(bounds).expect("slicing accepted the range")
    }

    /// Returns the fingerprint of a range, or `None` if it is reversed or out of bounds.
    pub fn get(&self, range: impl RangeBounds<usize>) -> Option<Fingerprint<N>> {
        let from_start = units(self.len).get((range.start_bound().cloned(), Bound::Unbounded))?;
        let start = self.len - from_start.len();
        let end = units(self.len).get((Bound::Unbounded, range.end_bound().cloned()))?.len();
        let len = end.checked_sub(start)?;
        let (from, to) = match self.order {
            Order::Descending => (start, end),
            Order::Ascending => (self.len - end, self.len - start),
        };
        let values = array::from_fn(|i| {
            let PrefixValues { modulus, values, powers } = &self.tables[i];
            modulus.sub(values[to], modulus.mul(values[from], powers[len]))
        });
        Some(Fingerprint { len: len as u64, values })
    }

    /// Returns whether two ranges have one fingerprint.
    ///
    /// `false` proves that they differ. `true` is as good as the parameters: see
    /// [`Scheme::audit`].
    #[track_caller]
    pub fn equal(&self, a: impl RangeBounds<usize>, b: impl RangeBounds<usize>) -> bool {
        self.hash(a) == self.hash(b)
    }
}

/// A slice that takes no memory, to check a range as slicing the text would.
fn units(len: usize) -> &'static [()] {
    &[(); usize::MAX][..len]
}

impl<const N: usize> fmt::Debug for Index<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("len", &self.len).finish_non_exhaustive()
    }
}
