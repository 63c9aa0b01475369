//! Every occurrence of one grid in another.
//!
//! The `sieve` rules out most places at the speed of memory, and compares the needle at the rest.
//! That is quadratic where the needle fits or nearly fits almost everywhere, so it has a budget,
//! linear in the haystack. When that is spent the `automaton` takes over, which is slower but reads
//! each cell once whatever the grids hold.
//!
//! A needle is made of *parts*: rectangles that must match. Without a `mask` there is one.

mod automaton;
mod mask;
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
    /// One for each part.
    Automata(Vec<Automaton<'a, S>>),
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
        let whole = Rect::new(0, 0, needle.rows(), needle.cols());
        self.find_parts(needle, alloc::vec![whole], haystack)
    }

    /// As [`find`](Self::find), where only some cells of the needle must match. `mask` has a value
    /// for each cell in reading order, and a cell that has `false` matches anything.
    ///
    /// It is as quick as `find` unless the needle matches, or nearly, in very many places. At worst
    /// it takes time proportional to the haystack times the number of rectangles that the true
    /// cells make, where equal runs of neighbouring rows are one rectangle.
    ///
    /// ```
    /// use polyroll::grid::{Grid, GridScheme};
    ///
    /// let (needle, mask) = (Grid::new(b"a?c", 1, 3)?, [true, false, true]);
    /// let found = GridScheme::random().find_masked(needle, &mask, Grid::new(b"abcaxc", 1, 6)?)?;
    /// assert!(found.map(|at| at.col).eq([0, 3]));
    /// # Ok::<(), polyroll::grid::GridError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the grids have different numbers of channels, or the mask is of another size than the
    /// needle, or has no `true`.
    pub fn find_masked<'a, S: Symbol>(
        &self,
        needle: Grid<'a, S>,
        mask: &[bool],
        haystack: Grid<'a, S>,
    ) -> Result<Matches<'a, S>, GridError> {
        let cells = needle.rows() * needle.cols();
        if mask.len() != cells {
            return Err(GridError::Mask { cells, len: mask.len() });
        }
        if !mask.contains(&true) {
            return Err(GridError::AllMasked);
        }
        self.find_parts(needle, mask::rectangles(mask, needle.cols()), haystack)
    }

    fn find_parts<'a, S: Symbol>(
        &self,
        needle: Grid<'a, S>,
        parts: Vec<Rect>,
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
                Method::Sieve(Sieve::new(needle, parts, haystack))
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
                        let automaton = |&part: &Rect| {
                            // Where the part can lie, so that it is found at the needle's places.
                            let rows = haystack.rows() - needle.rows() + part.rows;
                            let cols = haystack.cols() - needle.cols() + part.cols;
                            let reach = haystack.crop(Rect { rows, cols, ..part });
                            Automaton::new(&self.scheme, needle.crop(part), reach, top)
                        };
                        self.method = Method::Automata(sieve.parts.iter().map(automaton).collect());
                        continue;
                    }
                }
                Method::Automata(automata) => {
                    automata[0].search(top, &mut self.found);
                    for automaton in &mut automata[1..] {
                        let mut also = Vec::with_capacity(self.found.len());
                        automaton.search(top, &mut also);
                        let mut also = also.into_iter().peekable();
                        self.found.retain(|col| {
                            while also.next_if(|other| other < col).is_some() {}
                            also.peek() == Some(col)
                        });
                    }
                }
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
