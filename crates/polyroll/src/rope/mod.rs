//! Fingerprints of a text that changes.

mod compare;
#[cfg(test)]
mod tests;
mod tree;

use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::ops::{Range, RangeBounds};
use core::{fmt, iter, mem};

use tree::Tree;

use crate::field::{mul, sub};
use crate::{Fingerprint, Scheme, Symbol, bounds};

/// A text that can be edited, and gives the fingerprint of any range. Made by [`Scheme::rope`].
///
/// An edit takes O(log n) time, plus that for the symbols which it is given or frees, whatever the
/// order of the edits. A clone takes O(1) time, and shares all that neither of the two has changed.
///
/// ```
/// let scheme = polyroll::Scheme::random();
/// let mut rope = scheme.rope(b"abracadabra");
/// let before = rope.clone();
/// rope.insert(4, b"--");
/// rope.remove(0..1);
/// rope.set(0, b'B');
/// assert_eq!(rope.to_vec(), b"Bra--cadabra");
/// assert_eq!(rope.hash(8..12), scheme.hash(b"abra"));
/// assert_eq!(rope.lce(1, 10), 2);
/// assert!(rope.equal_with(5.., &before, 4..));
/// ```
///
/// # Panics
///
/// A range or position out of bounds panics, as in slicing, except in [`get`](Self::get) and
/// [`symbol`](Self::symbol). So does an insertion that would pass `isize::MAX` symbols, and a
/// comparison of ropes of different schemes. The rope is then unchanged.
#[derive(Clone)]
pub struct Rope<S = u8, const N: usize = 1> {
    scheme: Scheme<N>,
    tree: Tree<S, N>,
}

/// Why [`Rope::append`] refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AppendError {
    /// Their fingerprints have nothing in common.
    #[error("the ropes have different schemes")]
    Schemes,
    /// Shared parts let a rope be far longer than the memory, but not longer than any slice.
    #[error("the rope would have more than {} symbols", isize::MAX)]
    TooLong,
}

impl<const N: usize> Scheme<N> {
    /// Copies a text into a [`Rope`], in one pass.
    ///
    /// The rope takes about 1.15 times the text's size, and at most 1.35 times after any edits.
    #[must_use]
    pub fn rope<S: Symbol>(&self, text: &[S]) -> Rope<S, N> {
        Rope { scheme: self.clone(), tree: Tree::new(self, text) }
    }
}

impl<S: Symbol, const N: usize> Rope<S, N> {
    /// Returns the scheme that made this rope.
    pub fn scheme(&self) -> &Scheme<N> {
        &self.scheme
    }

    /// Returns the number of symbols.
    pub fn len(&self) -> usize {
        self.tree.len
    }

    /// Returns whether there are no symbols.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the bytes of heap that the rope holds, with what it shares counted once. It visits
    /// every node.
    pub fn memory_usage(&self) -> usize {
        self.tree.memory_usage(&mut BTreeSet::new())
    }

    /// Returns the symbol at a position, if there is one, in O(log n) time.
    pub fn symbol(&self, at: usize) -> Option<S> {
        (at < self.len()).then(|| self.tree.piece::<true>(&(at..at + 1))[0])
    }

    /// Returns the symbols of a range in order, about a kilobyte at a time, each in O(log n) time.
    ///
    /// ```
    /// let rope = polyroll::Scheme::random().rope(b"banana");
    /// assert!(rope.chunks(1..4).flatten().eq(b"ana"));
    /// ```
    #[track_caller]
    pub fn chunks(&self, range: impl RangeBounds<usize>) -> impl Iterator<Item = &[S]> {
        let mut rest = self.checked(range);
        iter::from_fn(move || {
            let piece = (!rest.is_empty()).then(|| self.tree.piece::<true>(&rest))?;
            rest.start += piece.len();
            Some(piece)
        })
    }

    /// Returns all the symbols.
    pub fn to_vec(&self) -> Vec<S> {
        let mut text = Vec::with_capacity(self.len());
        self.chunks(..).for_each(|chunk| text.extend_from_slice(chunk));
        text
    }

    /// Puts `text` before the symbol at `at`, or at the end.
    #[track_caller]
    pub fn insert(&mut self, at: usize, text: &[S]) {
        self.replace(at..at, text);
    }

    /// Takes out a range.
    #[track_caller]
    pub fn remove(&mut self, range: impl RangeBounds<usize>) {
        self.replace(range, &[]);
    }

    /// Changes the symbol at `at`.
    #[track_caller]
    pub fn set(&mut self, at: usize, symbol: S) {
        self.replace(at..=at, &[symbol]);
    }

    /// Puts `text`, which may be of any length, in place of a range.
    #[track_caller]
    pub fn replace(&mut self, range: impl RangeBounds<usize>, text: &[S]) {
        let range = self.checked(range);
        assert!(fits(self.len() - range.len(), text.len()), "{}", AppendError::TooLong);
        self.tree.splice(&self.scheme, range, text);
    }

    /// Returns a range as a rope, in O(log n) time.
    #[must_use]
    #[track_caller]
    pub fn slice(&self, range: impl RangeBounds<usize>) -> Self {
        let (Range { start, end }, mut part) = (self.checked(range), self.clone());
        part.remove(end..);
        part.remove(..start);
        part
    }

    /// Keeps the symbols before `at` and returns the others, in O(log n) time.
    ///
    /// ```
    /// let mut head = polyroll::Scheme::random().rope(b"rotate");
    /// let mut tail = head.split_off(2);
    /// tail.append(&head)?;
    /// assert_eq!(tail.to_vec(), b"tatero");
    /// # Ok::<(), polyroll::AppendError>(())
    /// ```
    #[must_use = "use `remove` if the rest is not needed"]
    #[track_caller]
    pub fn split_off(&mut self, at: usize) -> Self {
        let tail = self.slice(at..);
        self.remove(at..);
        tail
    }

    /// Joins another rope's symbols to the end, in O(log n) time.
    ///
    /// # Errors
    ///
    /// If the schemes differ, or the length would pass `isize::MAX`. The rope is then unchanged.
    pub fn append(&mut self, other: &Self) -> Result<(), AppendError> {
        if self.scheme != other.scheme {
            return Err(AppendError::Schemes);
        }
        if !fits(self.len(), other.len()) {
            return Err(AppendError::TooLong);
        }
        self.tree = Tree::join(&self.scheme, mem::take(&mut self.tree), other.tree.clone());
        Ok(())
    }

    /// Returns the fingerprint of a range, as [`Scheme::hash`] gives it, in O(log n) time.
    #[track_caller]
    pub fn hash(&self, range: impl RangeBounds<usize>) -> Fingerprint<N> {
        let Range { start, end } = self.checked(range);
        let [before, whole] = [start, end].map(|len| self.tree.prefix(&self.scheme, len));
        let len = (end - start) as u64;
        let values = self.scheme.each(|i, base| sub(whole[i], mul(before[i], base.pow(len))));
        Fingerprint { len, values }
    }

    /// Returns the fingerprint of a range, or `None` if it is reversed or out of bounds.
    pub fn get(&self, range: impl RangeBounds<usize>) -> Option<Fingerprint<N>> {
        bounds::bounded(&range, self.len()).map(|range| self.hash(range))
    }

    #[track_caller]
    fn checked(&self, range: impl RangeBounds<usize>) -> Range<usize> {
        bounds::checked(range, self.len())
    }
}

/// Whether two lengths together are within the limit. Neither passes it, so the sum cannot wrap.
fn fits(a: usize, b: usize) -> bool {
    isize::try_from(a + b).is_ok()
}

impl<S, const N: usize> fmt::Debug for Rope<S, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rope").field("len", &self.tree.len).finish_non_exhaustive()
    }
}
