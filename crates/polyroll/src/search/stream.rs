//! Searches a text that arrives in pieces.

use alloc::vec::Vec;

use super::{Match, Searcher};

/// A search of a text that arrives in pieces. Made by [`Searcher::stream`].
///
/// It reports what [`Searcher::find_iter`] would for the whole text, in the same order, however the
/// text is cut. It holds back less than twice the longest pattern's length, so an occurrence is
/// reported once that much has followed its start, or by [`finish`](Self::finish).
///
/// ```
/// let searcher = polyroll::search::Searcher::new(&polyroll::Scheme::random(), ["needle"])?;
/// let mut starts = Vec::new();
/// let mut stream = searcher.stream();
/// for piece in ["hay nee", "dle hay needle"] {
///     stream.update(piece.as_bytes(), |found| starts.push(found.start));
/// }
/// stream.finish(|found| starts.push(found.start));
/// assert_eq!(starts, [4, 15]);
/// # Ok::<(), polyroll::search::PatternError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "the last occurrences are reported by `finish`"]
pub struct StreamSearch<'a> {
    searcher: &'a Searcher,
    /// The text from `offset` on, in which no start has been reported.
    held: Vec<u8>,
    offset: u64,
}

/// The most bytes of a piece that are copied at a time.
const STEP: usize = 1 << 18;

impl<'a> StreamSearch<'a> {
    pub(super) fn new(searcher: &'a Searcher) -> Self {
        Self { searcher, held: Vec::new(), offset: 0 }
    }

    /// Adds a piece to the text, and calls `report` with the occurrences that are now settled.
    pub fn update(&mut self, piece: &[u8], mut report: impl FnMut(Match<u64>)) {
        let reach = self.searcher.classes.last().map_or(0, |class| class.longest - 1);
        for part in piece.chunks(STEP) {
            self.held.extend_from_slice(part);
            // Waiting for as many new bytes as are kept means that none is searched thrice.
            if self.held.len() > 2 * reach {
                self.settle(self.held.len() - reach, &mut report);
            }
        }
    }

    /// Ends the text, and calls `report` with the occurrences that remain.
    pub fn finish(mut self, report: impl FnMut(Match<u64>)) {
        self.settle(self.held.len(), report);
    }

    /// Reports what starts in the first `len` bytes held, and lets go of them.
    fn settle(&mut self, len: usize, mut report: impl FnMut(Match<u64>)) {
        for found in self.searcher.find_iter(&self.held).take_while(|found| found.start < len) {
            let [start, end] = [found.start, found.end].map(|at| self.offset + at as u64);
            report(Match { pattern: found.pattern, start, end });
        }
        self.held.drain(..len);
        self.offset += len as u64;
    }
}
