//! Rabin–Karp search for one pattern.

use core::iter::{Enumerate, FusedIterator};

use super::z::Matcher;
use crate::{Fingerprint, Scheme, Symbol, Windows};

/// The start of each occurrence of a pattern, in order. Made by [`Scheme::occurrences`].
#[derive(Clone, Debug)]
pub struct Occurrences<'a, S, const N: usize = 1> {
    pattern: &'a [S],
    text: &'a [S],
    wanted: Fingerprint<N>,
    windows: Enumerate<Windows<'a, S, N>>,
    matcher: Matcher,
}

impl<const N: usize> Scheme<N> {
    /// Returns the start of every occurrence of `pattern` in `text`, overlapping ones too.
    ///
    /// Each is checked against the text, reusing what earlier checks have compared. So the answer is
    /// exact and takes linear time, on any text and under any base, with a word of memory for each
    /// symbol of the pattern. An empty pattern occurs at every position, the end included.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert!(scheme.occurrences(b"ana", b"banana").eq([1, 3]));
    /// ```
    pub fn occurrences<'a, S: Symbol>(
        &self,
        pattern: &'a [S],
        text: &'a [S],
    ) -> Occurrences<'a, S, N> {
        Occurrences {
            pattern,
            text,
            wanted: self.hash(pattern),
            windows: self.windows(text, pattern.len()).enumerate(),
            matcher: Matcher::new(pattern),
        }
    }
}

impl<S: Symbol, const N: usize> Iterator for Occurrences<'_, S, N> {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let Self { pattern, text, wanted, windows, matcher } = self;
        let mut candidates = windows.filter(|(_, window)| window == wanted).map(|(start, _)| start);
        candidates.find(|&start| matcher.len_at(pattern, text, start) == pattern.len())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.windows.len()))
    }
}

impl<S: Symbol, const N: usize> FusedIterator for Occurrences<'_, S, N> {}
