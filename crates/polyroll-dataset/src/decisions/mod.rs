//! What becomes of records, as a value.
//!
//! A step fills a [`Recorder`] with one [`Decision`] after another, and gets [`Decisions`]. Those of
//! several threads, machines or steps [merge](Decisions::merge). A later step is not shown the
//! records that they drop, and a [`Rewriter`](crate::Rewriter) carries them out. Nothing else drops
//! or changes a sound record.
//!
//! A step need not have a record's text to decide on it. It gives bare ranges, and its [`Terms`] say
//! how those are fitted to the text once that is read for writing.

mod amount;
mod annotation;
mod apply;
mod cursor;
mod fate;
mod fitting;
#[cfg(test)]
mod tests;
mod units;

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub use amount::Amount;
pub use annotation::{Annotation, Datum};
pub(crate) use apply::{cut_record, cut_text};
pub use cursor::{Cursor, InRecord};
pub(crate) use cursor::{Decided, DecisionReader};
pub use fate::{Fate, FateCut, Fates, Sparing};
pub use fitting::{Fitting, Shape};
pub use units::TextUnit;

use crate::runtime::{Blob, Error, Store, wire};

/// A block is closed once it has this many bytes. A reader decodes a whole one to start in it.
const BLOCK_BYTES: usize = 32 << 10;

/// A record of a dataset. Ids compare in corpus order.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct RecordId {
    /// An index into the dataset's files.
    pub file: usize,
    /// Within that file, from 0.
    pub record: u64,
}

impl RecordId {
    pub fn new(file: usize, record: u64) -> Self {
        Self { file, record }
    }

    /// Takes an id within a portion of a dataset that starts at `first`, and returns it in the whole.
    pub fn after(self, first: Self) -> Self {
        Self::new(first.file + self.file, first.record + self.record)
    }

    /// Undoes [`after`](Self::after).
    pub fn counted_from(self, first: Self) -> Self {
        Self::new(self.file - first.file, self.record - first.record)
    }
}

/// One thing that is to become of a record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Decision {
    pub record: RecordId,
    pub change: Change,
    /// The record that it was found to match, if the step knows one.
    pub matched: Option<Matched>,
}

/// A record that another was found to match.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Matched {
    pub record: RecordId,
    /// As JSON. It is empty if there is none.
    pub id: Box<str>,
    /// If the record is none of the dataset's, this takes the place of its file.
    pub outside: Option<Box<Outside>>,
}

/// Where a record is that the job has not read from its dataset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outside {
    /// The bytes of its file's path.
    pub path: Vec<u8>,
    /// Whether that file is one record.
    pub is_plain: bool,
    /// By this the step that has found the record can find it again.
    pub handle: u64,
}

impl Outside {
    pub fn path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.path))
    }
}

impl Matched {
    pub fn new(record: RecordId, id: impl AsRef<[u8]>) -> Self {
        Self { record, id: String::from_utf8_lossy(id.as_ref()).into(), outside: None }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    /// The record is left out. The step makes no other decision on it.
    Drop,
    Cut(Stretch),
    /// The stretch is listed in an [`Annotation::Marks`].
    Mark(Stretch),
    /// The record has these values in an [`Annotation::Members`].
    Annotate(Vec<Datum>),
}

/// Some bytes of one of a record's strings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    pub string: usize,
    /// In bytes of the text as the step's [`Fitting`] folds it.
    pub range: Range<u64>,
}

/// What holds for all the decisions of one step.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// One word for why the step drops or changes a record.
    pub reason: String,
    pub fitting: Fitting,
    /// Any record is dropped that has fewer bytes left in all its strings, white space at the ends
    /// of each aside.
    pub min_remaining: u64,
    /// The field that is set on every record.
    pub annotation: Option<Annotation>,
}

/// What a machine that writes must know of the decisions on other machines' records.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Overview {
    /// Whether a record may be dropped. If so, the tables of one frame all store their row labels.
    pub may_drop: bool,
    /// The files whose paths annotations give.
    pub named_files: BTreeSet<usize>,
}

impl Overview {
    pub fn merge(&mut self, other: &Self) {
        self.may_drop |= other.may_drop;
        self.named_files.extend(&other.named_files);
    }
}

/// The decisions of any number of steps. The default has none.
#[derive(Default, Serialize, Deserialize)]
pub struct Decisions {
    pub overview: Overview,
    sections: Vec<Section>,
}

/// Decisions of one step, in corpus order.
#[derive(Serialize, Deserialize)]
struct Section {
    terms: Terms,
    blocks: Vec<Block>,
}

#[derive(Serialize, Deserialize)]
struct Block {
    /// The records of its first and last decisions, with the shift.
    first: RecordId,
    last: RecordId,
    /// What is added to each record's number in `bytes`.
    shift: u64,
    #[serde(skip)]
    bytes: Blob,
}

impl Decisions {
    /// Adds the decisions of a later step, or more of the same step.
    pub fn merge(&mut self, other: Self) {
        self.overview.merge(&other.overview);
        for new in other.sections {
            // Blocks that only continue a section keep a reader's cursors few.
            let continues = |old: &&mut Section| {
                let seam = old.blocks.last().zip(new.blocks.first());
                old.terms == new.terms && seam.is_none_or(|(old, new)| old.last < new.first)
            };
            match self.sections.iter_mut().find(continues) {
                Some(old) => old.blocks.extend(new.blocks),
                None => self.sections.push(new),
            }
        }
    }

    /// Turns decisions on a slice of a file, which so many `records` precede, into ones on the file.
    pub fn shifted(mut self, records: u64) -> Self {
        for Block { first, last, shift, .. } in self.blocks() {
            [&mut first.record, &mut last.record, shift].into_iter().for_each(|it| *it += records);
        }
        self
    }

    /// Returns a reader of the decisions on this record and all later ones.
    pub(crate) fn read_from(&self, start: RecordId) -> DecisionReader<'_> {
        DecisionReader { steps: self.sections.iter().map(|it| it.read_from(start)).collect() }
    }

    /// Serialises them, without reading what is on the disk.
    pub fn into_blobs(mut self) -> Result<Vec<Blob>, Error> {
        let index = Blob::Heap(wire::encode(&self)?);
        Ok([index]
            .into_iter()
            .chain(self.blocks().map(|it| std::mem::take(&mut it.bytes)))
            .collect())
    }

    /// Lends what [`into_blobs`](Self::into_blobs) gives: the first blob, and the others.
    pub(crate) fn as_blobs(&self) -> Result<(Blob, impl Iterator<Item = &Blob>), Error> {
        let blocks = self.sections.iter().flat_map(|section| &section.blocks);
        Ok((Blob::Heap(wire::encode(self)?), blocks.map(|block| &block.bytes)))
    }

    /// Undoes [`into_blobs`](Self::into_blobs).
    pub fn from_blobs(blobs: Vec<Blob>) -> Result<Self, Error> {
        let mut blobs = blobs.into_iter();
        let mut next = || blobs.next().ok_or_else(|| Error::data("some decisions are missing"));
        let mut decisions: Self = wire::decode(&next()?.get()?)?;
        decisions.blocks().try_for_each(|block| next().map(|bytes| block.bytes = bytes))?;
        Ok(decisions)
    }

    fn blocks(&mut self) -> impl Iterator<Item = &mut Block> {
        self.sections.iter_mut().flat_map(|section| &mut section.blocks)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.sections.iter().all(|section| section.blocks.is_empty())
    }

    pub(crate) fn terms(&self) -> impl Iterator<Item = &Terms> {
        self.sections.iter().map(|section| &section.terms)
    }
}

impl FromIterator<Self> for Decisions {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut all = Self::default();
        parts.into_iter().for_each(|part| all.merge(part));
        all
    }
}

impl Section {
    fn read_from(&self, start: RecordId) -> Cursor<'_, Decided<'_>> {
        let decode = move |block: &Block| {
            let (bytes, mut all) = (block.bytes.get()?, Vec::new());
            for decision in wire::items::<Decision>(&bytes) {
                let mut decision = decision?;
                decision.record.record += block.shift;
                if decision.record >= start {
                    all.push(Decided { terms: &self.terms, decision });
                }
            }
            Ok(all)
        };
        let blocks = &self.blocks[self.blocks.partition_point(|block| block.last < start)..];
        Cursor::new(blocks.iter().map(decode).flat_map(|decoded: Result<Vec<_>, Error>| {
            let (all, error) = decoded.map_or_else(|it| (Vec::new(), Some(it)), |it| (it, None));
            all.into_iter().map(Ok).chain(error.map(Err))
        }))
    }
}

/// Takes the decisions of one step, by record, then by string, then by offset.
pub struct Recorder<'a> {
    store: &'a Store,
    overview: Overview,
    section: Section,
    /// The block that is being filled, and its first and last records.
    bytes: Vec<u8>,
    first: RecordId,
    last: RecordId,
}

impl<'a> Recorder<'a> {
    /// The `store` decides how much stays in memory.
    pub fn new(terms: Terms, store: &'a Store) -> Self {
        let overview = Overview { may_drop: terms.min_remaining > 0, ..Overview::default() };
        let (section, (bytes, first, last)) =
            (Section { terms, blocks: vec![] }, Default::default());
        Self { store, overview, section, bytes, first, last }
    }

    pub fn push(&mut self, decision: &Decision) -> Result<(), Error> {
        assert!(self.last <= decision.record, "decisions come in corpus order");
        match &decision.change {
            Change::Drop => self.overview.may_drop = true,
            Change::Annotate(values) => {
                self.overview.named_files.extend(values.iter().filter_map(Datum::file));
            }
            Change::Cut(_) | Change::Mark(_) => {}
        }
        if self.bytes.is_empty() {
            self.first = decision.record;
        }
        self.last = decision.record;
        wire::append(decision, &mut self.bytes)?;
        if self.bytes.len() < BLOCK_BYTES { Ok(()) } else { self.close_block() }
    }

    fn close_block(&mut self) -> Result<(), Error> {
        if !self.bytes.is_empty() {
            let (Self { first, last, .. }, bytes) = (&*self, self.store.put(&self.bytes)?);
            let block = Block { first: *first, last: *last, shift: 0, bytes };
            self.section.blocks.push(block);
            self.bytes.clear();
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Decisions, Error> {
        self.close_block()?;
        Ok(Decisions { overview: self.overview, sections: vec![self.section] })
    }
}
