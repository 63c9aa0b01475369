//! Finds the parts of a query that a catalog holds, and the records that hold them.
//!
//! [`matches`](mod@matches) walks along the query. It asks [`search`] one thing again and again: where
//! some bytes first occur. [`contexts`] keeps that quick beside text that very many records have. A
//! query for which that is too slow all the same is left to a [`sweep`].

mod automaton;
mod contexts;
mod matches;
mod search;
mod sweep;

use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::Path;

use polyroll_dataset::io::text::boundaries;
use polyroll_dataset::runtime::{Error, Meter};
use serde::{Deserialize, Serialize};

use super::Limits;
use super::directory::{self, Edition};
use super::format::block::{Block, Piece};
use super::session::Indexing;
use super::snapshot::{LARGEST_CACHE, Snapshot};
use contexts::Contexts;
use search::Search;

/// What is sought in a catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Locating {
    /// The bytes of the shortest match. By default, and at least, it is that of the catalog.
    pub min_len: Option<NonZeroUsize>,
    /// The most sources of a match: 10 by default, and `None` for all.
    pub top: Option<NonZeroUsize>,
}

impl Default for Locating {
    fn default() -> Self {
        Self { min_len: None, top: NonZeroUsize::new(10) }
    }
}

/// A record that holds a match, at its first such place.
#[derive(Serialize, Deserialize)]
pub(crate) struct Holder {
    pub(crate) path: Vec<u8>,
    pub(crate) is_plain: bool,
    pub(crate) record: u64,
    /// Each is empty if there is none.
    pub(crate) field: String,
    pub(crate) id: String,
    pub(crate) start: u64,
}

impl Holder {
    /// Takes the address of a match, and any piece of its string.
    fn new(block: &Block, piece: &Piece, address: u64) -> Self {
        let (label, text) =
            (block.label(piece), |bytes| String::from_utf8_lossy(bytes).into_owned());
        Self {
            path: label.path.into(),
            is_plain: label.is_plain,
            record: label.number,
            field: text(block.field(piece)),
            id: text(label.id),
            start: address - block.string_address(piece),
        }
    }
}

/// Shrinks a part of a query to a match, unless that leaves nothing or the `last` one again.
fn whole_characters(
    query: &[u8],
    part: Range<usize>,
    last: Option<&Range<usize>>,
) -> Option<Range<usize>> {
    let range = boundaries(query, part.start).1..boundaries(query, part.end).0;
    Some(range).filter(|range| !range.is_empty() && Some(range) != last)
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Holders {
    pub(crate) first: Vec<Holder>,
    pub(crate) more: bool,
}

/// The matches of one query. Those with the same text mostly share their holders.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Found {
    /// In order, each with the index of its holders.
    pub(crate) matches: Vec<(Range<usize>, usize)>,
    pub(crate) holders: Vec<Holders>,
}

/// A catalog that is open for queries, from any number of threads.
pub(crate) struct Locator {
    snapshot: Snapshot,
    edition: Edition,
    contexts: Contexts,
    patience: u64,
}

impl Locator {
    /// Its caches take at most about `memory` bytes, if so many `threads` use it.
    pub(crate) fn open(
        path: &Path,
        memory: usize,
        threads: usize,
        limits: Limits,
    ) -> Result<Self, Error> {
        let opened = Snapshot::open(path, (memory / 4 / threads).min(LARGEST_CACHE))?;
        let (snapshot, edition) = opened.ok_or_else(|| directory::missing(path))?;
        let contexts = Contexts::new(memory / 8 * 3, limits.short_list as u64);
        Ok(Self { snapshot, edition, contexts, patience: limits.patience })
    }

    /// Returns whether no writer has changed the catalog since it was opened.
    pub(crate) fn is_current(&self) -> bool {
        self.edition.is_current(&self.snapshot.directory)
    }

    /// Returns the bytes of the shortest match, or an error if the catalog cannot find all of those.
    pub(crate) fn min_len(&self, locating: Locating) -> Result<usize, Error> {
        let parameters = &self.snapshot.manifest.parameters;
        let asked = Indexing { min_len: locating.min_len, ..Indexing::default() };
        asked.check(parameters, &self.snapshot.directory)?;
        Ok(locating.min_len.map_or(parameters.min_len, NonZeroUsize::get))
    }

    pub(crate) fn locate(
        &self,
        query: &[u8],
        locating: Locating,
        meter: &Meter,
    ) -> Result<Found, Error> {
        let min_len = self.min_len(locating)?;
        if query.len() < min_len {
            return Ok(Found::default());
        }
        let top = locating.top.map_or(usize::MAX, NonZeroUsize::get);
        let mut search =
            Search::new(self.snapshot.reader(), &self.contexts, meter, query, self.patience);
        let found = matches::find(&mut search, min_len, top);
        let Some(blocks) = search.blocks_to_sweep()? else { return found };
        sweep::find(&mut search.reader, meter, query, blocks.into_iter(), [min_len, top])
    }
}
