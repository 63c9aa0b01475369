//! What the engine keeps of a shard.

use polyroll::repeats::stages::{Layout, Mark, Marks, Matches, Partitioned, Plan, Segment, Side};
use polyroll_dataset::runtime::{Blob, Numbers, Store};

use super::{Error, Unit};

pub(super) struct Held {
    pub(super) segments: Partitioned,
    pub(super) marks: Marks,
    pub(super) matches: Matches,
}

/// Sorted by unit and sequence, a shard's index is its rank.
pub(super) struct StoredShard {
    pub(super) unit: Unit,
    /// Its number within the unit.
    pub(super) sequence: u32,
    /// Its number among the spilled shards, by which its keys name it.
    pub(super) serial: u32,
    /// Empty once nothing more will be compared with it.
    pub(super) text: Blob,
    pub(super) layout: Blob,
    pub(super) lookback: usize,
    /// The first end of a document from the first window on.
    pub(super) first_end: Option<u32>,
    /// What resolving needs of a shard in memory.
    pub(super) held: Option<Held>,
    /// Otherwise its marks: first those from sampling, and at the end all.
    pub(super) marks: Blob,
}

impl StoredShard {
    pub(super) fn new(unit: Unit, sequence: u32, text: Blob, layout: &Layout) -> Self {
        let mut bytes = Vec::with_capacity(20 + 4 * layout.ends.len());
        bytes.extend(layout.first_document.to_le_bytes());
        bytes.extend(layout.first_offset.to_le_bytes());
        bytes.extend([layout.lookback].iter().chain(&layout.ends).flat_map(|n| n.to_le_bytes()));
        Self {
            unit,
            sequence,
            serial: 0,
            text,
            layout: Blob::Heap(bytes),
            lookback: layout.lookback as usize,
            first_end: layout.ends.iter().find_map(|end| end.checked_sub(layout.lookback)),
            held: None,
            marks: Blob::default(),
        }
    }

    pub(super) fn layout(&self) -> Result<Layout, Error> {
        let bytes = self.layout.get()?;
        let mut fields = Numbers(&bytes);
        let (first_document, first_offset, lookback) = (fields.u64(), fields.u64(), fields.u32());
        let ends = fields.records(Numbers::u32).collect();
        Ok(Layout { first_document, first_offset, lookback, ends })
    }

    /// The text from the first window on, of a shard that is in memory.
    pub(super) fn held_text(&self) -> &[u8] {
        &self.whole_text()[self.lookback..]
    }

    /// The text with its lookback, of a shard that is in memory.
    pub(super) fn whole_text(&self) -> &[u8] {
        self.text.in_memory().expect("held shards are never spilled")
    }

    /// The segments of a shard that is in memory, with their whole keys.
    pub(super) fn segments(&self, plan: &Plan) -> Vec<Segment> {
        self.held.as_ref().map_or(Vec::new(), |held| held.segments.unpack(plan, self.held_text()))
    }

    pub(super) fn marks(&self) -> Result<Vec<Mark>, Error> {
        let mark = |f: &mut Numbers<'_>| Mark { start: f.u32(), end: f.u32(), source: f.u64() };
        Ok(Numbers(&self.marks.get()?).records(mark).collect())
    }

    pub(super) fn set_marks(&mut self, plan: &Plan, marks: Marks, to: &Store) -> Result<(), Error> {
        let marks = marks.finish(plan);
        let mut bytes = Vec::with_capacity(size_of_val(&*marks));
        for mark in marks {
            bytes.extend(mark.start.to_le_bytes());
            bytes.extend(mark.end.to_le_bytes());
            bytes.extend(mark.source.to_le_bytes());
        }
        self.marks = to.put(&bytes)?;
        Ok(())
    }

    /// The memory that it takes if it is held.
    pub(super) fn cost(&self, plan: &Plan) -> usize {
        let text =
            if let Blob::Pages(pages, _) = &self.text { pages.len() } else { self.text.len() };
        let segments = self.held.as_ref().map_or(0, |held| held.segments.memory_usage());
        // Resolving decodes a copy of the layout.
        let resolving = self.layout.len() + Matches::memory_usage(plan);
        text + self.layout.len() + segments + Marks::memory_usage(plan) + resolving
    }
}

/// Puts shards in order of rank.
pub(super) fn sort(shards: &mut [StoredShard]) {
    shards.sort_unstable_by_key(|shard| (shard.unit, shard.sequence));
}

/// How many of the sorted shards are theirs.
pub(super) fn count_theirs(shards: &[StoredShard]) -> usize {
    shards.partition_point(|shard| shard.unit.side == Side::Theirs)
}
