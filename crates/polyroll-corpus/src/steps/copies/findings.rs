//! What a search has found, brought into corpus order in memory or by way of the disk.

use polyroll::similar::stages::Original;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::exchange::{Outbox, Outboxes};
use polyroll_dataset::runtime::{Blob, Context, Error, Store, budget, wire};
use serde::{Deserialize, Serialize};

use super::BUCKETS;
use super::spellings::BLOCK;

/// Sorting findings takes at most about so many times their bytes.
const SORTING_COST: usize = 4;

/// A record, with its id as JSON, which is empty if it has none.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Identified<'a> {
    pub(crate) record: RecordId,
    #[serde(serialize_with = "wire::as_bytes")]
    pub(crate) id: &'a [u8],
}

/// The shingles that both of two records have, and that either has.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Overlap {
    pub(crate) shared: u64,
    pub(crate) all: u64,
}

impl Overlap {
    pub(crate) fn similarity(self) -> f64 {
        self.shared as f64 / self.all as f64
    }
}

impl From<Original> for Overlap {
    fn from(Original { shared, all, .. }: Original) -> Self {
        Self { shared, all }
    }
}

/// What is known of a copy, or of a kept record that has copies.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Finding<'a> {
    Copy {
        #[serde(borrow)]
        copy: Identified<'a>,
        /// Of the copy's text.
        bytes: u64,
        kept: Identified<'a>,
        overlap: Overlap,
    },
    Kept {
        kept: Identified<'a>,
        copies: u64,
        /// Of the copies' text.
        bytes: u64,
        /// The first of its least similar copies.
        example: Identified<'a>,
        overlap: Overlap,
    },
}

/// A finding on its way, with the record that it is about.
#[derive(Serialize, Deserialize)]
struct Unsorted<'a> {
    record: RecordId,
    #[serde(serialize_with = "wire::as_bytes")]
    finding: &'a [u8],
}

/// Takes findings on any thread and in any order.
pub(super) struct Collector {
    /// Records in order, with few others between each and the next. The first is the least of all.
    marks: Vec<RecordId>,
    outboxes: Outboxes,
}

/// One thread's way into a [`Collector`].
pub(super) struct Sender<'a> {
    collector: &'a Collector,
    outbox: Outbox,
    finding: Vec<u8>,
    unsorted: Vec<u8>,
}

impl Sender<'_> {
    pub(super) fn send(&mut self, finding: Finding) -> Result<(), Error> {
        let (Finding::Copy { copy: subject, .. } | Finding::Kept { kept: subject, .. }) = finding;
        let (record, collector) = (subject.record, self.collector);
        self.finding.clear();
        wire::append(&finding, &mut self.finding)?;
        self.unsorted.clear();
        wire::append(&Unsorted { record, finding: &self.finding }, &mut self.unsorted)?;
        let mark = collector.marks.partition_point(|&mark| mark <= record) - 1;
        self.outbox.push(mark / collector.marks_per_bucket(), &self.unsorted)
    }
}

impl Collector {
    /// Takes some records that are spread evenly over the corpus.
    pub(super) fn new(context: &Context, mut marks: Vec<RecordId>) -> Self {
        marks.push(RecordId::default());
        marks.sort_unstable();
        Self { marks, outboxes: Outboxes::new(context, BUCKETS, budget::DECISIONS) }
    }

    fn marks_per_bucket(&self) -> usize {
        self.marks.len().div_ceil(BUCKETS)
    }

    /// Lends `work` a sender.
    pub(super) fn with(
        &self,
        work: impl FnOnce(&mut Sender) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (outbox, (finding, unsorted)) = (self.outboxes.take(), Default::default());
        let mut sender = Sender { collector: self, outbox, finding, unsorted };
        work(&mut sender).map(|()| self.outboxes.give_back(sender.outbox))
    }

    pub(super) fn finish(self, context: &Context) -> Result<Findings, Error> {
        let marks = self.marks.chunks(self.marks_per_bucket());
        let buckets = Vec::from_iter(marks.zip(self.outboxes.finish()?));
        let store = context.store(budget::FURTHER_RESULTS);
        let most = context.budget.of(budget::TABLES) / context.lanes.count() / SORTING_COST;
        let sorted = context.lanes.map(&buckets, |(marks, blocks)| {
            // A bucket that is too large is read once for each of several ranges of records.
            let ranges = blocks.iter().map(Blob::len).sum::<usize>().div_ceil(most.max(1)).max(1);
            let starts = Vec::from_iter(marks.iter().step_by(marks.len().div_ceil(ranges)));
            let mut sorted = Vec::new();
            for (index, &start) in starts.iter().enumerate() {
                context.meter.check()?;
                let end = starts.get(index + 1);
                let is_due = |record| *start <= record && end.is_none_or(|&&end| record < end);
                sort(blocks, is_due, &store, &mut sorted)?;
            }
            Ok(sorted)
        })?;
        Ok(Findings(sorted.into_iter().flatten().collect()))
    }
}

/// Appends, in order, the findings about the records that are due.
fn sort(
    blocks: &[Blob],
    is_due: impl Fn(RecordId) -> bool,
    store: &Store,
    out: &mut Vec<Blob>,
) -> Result<(), Error> {
    let (mut bytes, mut places, mut buffer) = (Vec::new(), Vec::new(), Vec::new());
    for block in blocks {
        for item in wire::items(block.load(&mut buffer)?) {
            let Unsorted { record, finding } = item?;
            if is_due(record) {
                places.push((record, bytes.len()..bytes.len() + finding.len()));
                bytes.extend_from_slice(finding);
            }
        }
    }
    places.sort_unstable_by_key(|(record, _)| *record);
    buffer.clear();
    for (index, (_, place)) in places.iter().enumerate() {
        buffer.extend_from_slice(&bytes[place.clone()]);
        if buffer.len() >= BLOCK || index + 1 == places.len() {
            out.push(store.put(&buffer)?);
            buffer.clear();
        }
    }
    Ok(())
}

/// All findings, in the corpus order of the records that they are about.
pub(crate) struct Findings(pub(super) Vec<Blob>);

impl Findings {
    pub(crate) fn for_each(
        &self,
        mut each: impl FnMut(Finding) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut buffer = Vec::new();
        self.0.iter().try_for_each(|block| {
            wire::items(block.load(&mut buffer)?).try_for_each(|finding| each(finding?))
        })
    }
}
