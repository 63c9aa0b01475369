//! The result of a run.

use std::sync::Arc;

use polyroll::repeats::stages::{Covered, Layout, spans};

use super::stored::{self, StoredShard};
use super::{Error, Setup, Unit};

/// A maximal run of bytes that counting windows cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UnitSpan {
    /// Within the unit.
    pub document: u64,
    pub start: u64,
    pub end: u64,
    /// Where its first window first occurs in theirs, if this machine has any of theirs.
    pub source: Option<DocumentOffset>,
}

/// A byte of the corpus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DocumentOffset {
    pub unit: Unit,
    pub document: u64,
    pub offset: u64,
}

pub(crate) struct Found {
    pub(super) setup: Arc<Setup>,
    pub(super) shards: Vec<StoredShard>,
    /// The layouts of their shards, which any span may point into.
    theirs: Vec<Layout>,
}

impl Found {
    pub(super) fn new(setup: Arc<Setup>, shards: Vec<StoredShard>) -> Result<Self, Error> {
        let theirs = shards[..stored::count_theirs(&shards)].iter().map(StoredShard::layout);
        Ok(Self { setup, theirs: theirs.collect::<Result<_, _>>()?, shards })
    }

    /// The spans of a unit, in order.
    pub(crate) fn spans(
        &self,
        unit: Unit,
    ) -> impl Iterator<Item = Result<UnitSpan, Error>> + Send + '_ {
        let first = self.shards.partition_point(|shard| shard.unit < unit);
        let shards = self.shards[first..].iter().take_while(move |shard| shard.unit == unit);
        let mut shards = shards.filter(|shard| shard.marks.len() > 0);
        let (mut ready, mut last) = (Vec::new().into_iter(), None::<Covered>);
        std::iter::from_fn(move || {
            loop {
                let Some(next) = ready.next() else {
                    match shards.next().map(|shard| self.covered(shard)) {
                        Some(Ok(covered)) => ready = covered.into_iter(),
                        Some(Err(error)) => return Some(Err(error)),
                        None => return last.take().map(|last| Ok(self.span(last))),
                    }
                    continue;
                };
                // A span is held back until the next is known, since it may go on in the next
                // shard.
                if !last.as_mut().is_some_and(|last| last.absorb(&next))
                    && let Some(whole) = last.replace(next)
                {
                    return Some(Ok(self.span(whole)));
                }
            }
        })
    }

    fn covered(&self, shard: &StoredShard) -> Result<Vec<Covered>, Error> {
        Ok(spans(&self.setup.plan, &shard.layout()?, &shard.marks()?))
    }

    fn span(&self, Covered { document, start, end, source }: Covered) -> UnitSpan {
        let source = (!self.theirs.is_empty()).then(|| {
            let (rank, offset) = self.setup.plan.split(source);
            place(&self.shards[rank], &self.theirs[rank], offset)
        });
        UnitSpan { document, start, end, source }
    }
}

/// The place of a byte at this offset from a shard's first window.
pub(super) fn place(shard: &StoredShard, layout: &Layout, offset: u32) -> DocumentOffset {
    let (document, offset) = layout.locate(shard.lookback + offset as usize);
    DocumentOffset { unit: shard.unit, document, offset }
}
