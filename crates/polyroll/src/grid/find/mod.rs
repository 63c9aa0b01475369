//! Every occurrence of one grid in another.
//!
//! The `sieve` rules out most places at the speed of memory, and compares the needle at the rest.
//! That is quadratic where the needle fits or nearly fits almost everywhere, so it has a budget,
//! linear in the haystack. When that is spent the `automaton` takes over, which is slower but reads
//! each cell once whatever the grids hold.

mod automaton;
mod sieve;

use alloc::vec::Vec;
use core::fmt;
use core::iter::FusedIterator;

use super::{Grid, GridError, GridScheme, Rect};
use crate::{Scheme, Symbol};
use automaton::Automaton;
use sieve::Sieve;

/// The occurrences of a needle, in reading order. Made by [`GridScheme::find`].
#[derive(Clone)]
pub struct Matches<'a, S = u8> {
    scheme: Scheme,
    needle: Grid<'a, S>,
    haystack: Grid<'a, S>,
    method: Method<'a, S>,
    /// The rows in which an occurrence can start, of which the first `searched` are done.
    rows: usize,
    searched: usize,
    /// The columns found in the last row searched, of which the first `taken` have been given out.
    found: Vec<usize>,
    taken: usize,
}

#[derive(Clone)]
enum Method<'a, S> {
    /// An empty needle occurs wherever it fits.
    Everywhere,
    Sieve(Sieve<'a, S>),
    Automaton(Automaton<'a, S>),
}

impl GridScheme {
    /// Returns every occurrence of `needle` in `haystack`, overlapping ones too, in reading order.
    ///
    /// Takes time linear in the haystack, whatever the needle's size and however often it occurs.
    /// No index is built: the extra memory is proportional to the haystack's width, plus at most
    /// 8 bytes for each cell of the needle and a few words for each of its rows. The cells
    /// themselves are compared, so the answer is exact under any bases.
    ///
    /// A needle larger than the haystack is not found. An empty one is found wherever it fits.
    ///
    /// ```
    /// use polyroll::grid::{Grid, GridScheme};
    ///
    /// let screen = Grid::with_channels(b"...RGB......RGB...", 2, 3, 3)?;
    /// let dot = Grid::with_channels(b"RGB", 1, 1, 3)?;
    /// let found = GridScheme::random().find(dot, screen)?;
    /// assert!(found.map(|at| (at.row, at.col)).eq([(0, 1), (1, 1)]));
    /// # Ok::<(), polyroll::grid::GridError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the two have different numbers of channels.
    pub fn find<'a, S: Symbol>(
        &self,
        needle: Grid<'a, S>,
        haystack: Grid<'a, S>,
    ) -> Result<Matches<'a, S>, GridError> {
        if needle.channels() != haystack.channels() {
            let (needle, haystack) = (needle.channels(), haystack.channels());
            return Err(GridError::Channels { needle, haystack });
        }
        let fits = haystack.contains(Rect::new(0, 0, needle.rows(), needle.cols()));
        Ok(Matches {
            scheme: self.across.clone(),
            needle,
            haystack,
            method: if fits && !needle.is_empty() {
                Method::Sieve(Sieve::new(needle, haystack))
            } else {
                Method::Everywhere
            },
            rows: if fits { haystack.rows() - needle.rows() + 1 } else { 0 },
            searched: 0,
            found: Vec::new(),
            taken: 0,
        })
    }
}

impl<S: Symbol> Matches<'_, S> {
    /// Searches on to the next row with an occurrence, and returns whether there was one.
    fn refill(&mut self) -> bool {
        self.found.clear();
        self.taken = 0;
        while self.found.is_empty() && self.searched < self.rows {
            let (needle, haystack, top) = (self.needle, self.haystack, self.searched);
            match &mut self.method {
                Method::Everywhere => self.found.extend(0..=haystack.cols() - needle.cols()),
                Method::Sieve(sieve) => {
                    if sieve.search(top, &mut self.found).is_err() {
                        self.found.clear();
                        let automaton = Automaton::new(&self.scheme, needle, haystack, top);
                        self.method = Method::Automaton(automaton);
                        continue;
                    }
                }
                Method::Automaton(automaton) => automaton.search(top, &mut self.found),
            }
            self.searched += 1;
        }
        !self.found.is_empty()
    }
}

impl<S: Symbol> Iterator for Matches<'_, S> {
    type Item = Rect;

    #[inline]
    fn next(&mut self) -> Option<Rect> {
        if self.taken == self.found.len() && !self.refill() {
            return None;
        }
        let col = self.found[self.taken];
        self.taken += 1;
        Some(Rect::new(self.searched - 1, col, self.needle.rows(), self.needle.cols()))
    }
}

impl<S: Symbol> FusedIterator for Matches<'_, S> {}

impl<S> fmt::Debug for Matches<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matches")
            .field("needle", &self.needle)
            .field("haystack", &self.haystack)
            .finish_non_exhaustive()
    }
}
