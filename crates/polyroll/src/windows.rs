//! The fingerprint of every window of a text.

use alloc::vec::Vec;
use core::iter::FusedIterator;
use core::{array, fmt};

use crate::kernel::{ROLL_BATCH, Roller};
use crate::{Fingerprint, Scheme, Symbol};

/// The fingerprints of a text's windows, in order. Made by [`Scheme::windows`].
#[derive(Clone)]
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct Windows<'a, S, const N: usize = 1> {
    scheme: Scheme<N>,
    rollers: [Roller; N],
    /// The text from the first window that has not been computed.
    rest: &'a [S],
    len: usize,
    uncomputed: usize,
    /// Values computed ahead at each base, of which the first `taken` have been given out.
    ready: [Vec<u64>; N],
    taken: usize,
}

impl<const N: usize> Scheme<N> {
    /// Returns the fingerprint of every run of `len` consecutive symbols, in order.
    ///
    /// Takes O(1) time a window, whatever `len` is. A text shorter than `len` has no windows, and
    /// with `len` 0 there is an empty one at every position.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// let target = scheme.hash(b"ana");
    /// assert_eq!(scheme.windows(b"banana", 3).filter(|&window| window == target).count(), 2);
    /// ```
    pub fn windows<'a, S: Symbol>(&self, text: &'a [S], len: usize) -> Windows<'a, S, N> {
        let first = &text[..len.min(text.len())];
        Windows {
            scheme: self.clone(),
            rollers: array::from_fn(|i| Roller::new(&self.bases[i], first)),
            rest: text,
            len,
            uncomputed: (text.len() + 1).saturating_sub(len),
            ready: array::from_fn(|_| Vec::new()),
            taken: 0,
        }
    }
}

impl<S: Symbol> Windows<'_, S> {
    /// Writes the [values](Fingerprint::value) of the next windows to `out`, and returns how many:
    /// all that fit, or all that are left.
    ///
    /// This is the fastest way to get them, given room for a few thousand.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::with_base(10)?;
    /// let mut values = [0; 8];
    /// let count = scheme.windows(&[1u8, 2, 3, 4], 2).fill(&mut values);
    /// assert_eq!(values[..count], [12, 23, 34]);
    /// # Ok::<(), polyroll::BaseError>(())
    /// ```
    pub fn fill(&mut self, out: &mut [u64]) -> usize {
        let ready = &self.ready[0][self.taken..];
        let old = ready.len().min(out.len());
        out[..old].copy_from_slice(&ready[..old]);
        self.taken += old;
        let new = self.uncomputed.min(out.len() - old);
        self.rollers[0].roll(&self.scheme.bases[0], self.rest, &mut out[old..old + new]);
        self.pass(new);
        old + new
    }
}

impl<S: Symbol, const N: usize> Windows<'_, S, N> {
    fn pass(&mut self, count: usize) {
        self.uncomputed -= count;
        self.rest = self.rest.get(count..).unwrap_or_default();
    }

    /// Computes the next batch, and returns whether there was one.
    #[cold]
    fn refill(&mut self) -> bool {
        let count = self.uncomputed.min(ROLL_BATCH);
        for (i, ready) in self.ready.iter_mut().enumerate() {
            ready.resize(count, 0);
            self.rollers[i].roll(&self.scheme.bases[i], self.rest, ready);
        }
        self.pass(count);
        self.taken = 0;
        count > 0
    }
}

impl<S: Symbol, const N: usize> Iterator for Windows<'_, S, N> {
    type Item = Fingerprint<N>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.taken >= self.ready[0].len() && !self.refill() {
            return None;
        }
        let values = array::from_fn(|i| self.ready[i][self.taken]);
        self.taken += 1;
        Some(Fingerprint { len: self.len as u64, values })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.uncomputed + self.ready[0].len() - self.taken;
        (left, Some(left))
    }

    // Plain loops over the batches, which the compiler can vectorise together with `step`.
    #[inline]
    fn fold<B, F: FnMut(B, Self::Item) -> B>(mut self, mut total: B, mut step: F) -> B {
        loop {
            let ready: [&[u64]; N] = array::from_fn(|i| &self.ready[i][self.taken..]);
            for at in 0..ready[0].len() {
                let values = ready.map(|values| values[at]);
                total = step(total, Fingerprint { len: self.len as u64, values });
            }
            if !self.refill() {
                return total;
            }
        }
    }
}

/// Leaves the rollers out, since they hold the bases.
impl<S, const N: usize> fmt::Debug for Windows<'_, S, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Windows").field("len", &self.len).finish_non_exhaustive()
    }
}

impl<S: Symbol, const N: usize> ExactSizeIterator for Windows<'_, S, N> {}

impl<S: Symbol, const N: usize> FusedIterator for Windows<'_, S, N> {}
