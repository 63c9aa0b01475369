//! The records that can be similar only to equal ones need no index: they are grouped.
//!
//! Each goes to a bucket by the fingerprint of its [content](Plan::sole_content), so equal records
//! meet in one. A bucket is read twice: to learn the record that each content keeps, and to name the
//! copies. Only one record of each content is in memory, and a bucket with too many is split.

use std::collections::HashMap;
use std::ops::Range;

use hashbrown::HashTable;
use polyroll::similar::stages::Plan;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::exchange::{Buckets, Outbox};
use polyroll_dataset::runtime::{Blob, Context, Error, Spares, Stage, Store, budget, wire};
use serde::{Deserialize, Serialize};

use super::findings::{Collector, Finding, Identified, Overlap, Sender};
use super::keep::{self, Order};
use super::large::LargeRecordLock;
use super::outboxes::{self, BUCKETS};

/// About what a content takes beside its bytes, with the tally of its copies.
const CONTENT_BYTES: usize = 160;
/// A smaller table than this is not worth splitting a bucket for.
const LEAST_TABLE_BYTES: usize = 1 << 14;
/// Contents that so many splits have not parted have one fingerprint.
const MOST_SPLITS: u64 = 5;

/// All that is kept of a record but its content.
#[derive(Serialize, Deserialize)]
pub(super) struct Details<'a> {
    #[serde(borrow)]
    pub(super) own: Identified<'a>,
    /// Of its text.
    pub(super) bytes: u64,
    /// Its value of the field that `--keep` names.
    pub(super) key: Option<&'a [u8]>,
}

/// A record in a bucket. Most are equal to no other, and their details are never decoded.
#[derive(Serialize, Deserialize)]
struct Member<'a> {
    #[serde(serialize_with = "wire::as_bytes")]
    content: &'a [u8],
    #[serde(serialize_with = "wire::as_bytes")]
    details: &'a [u8],
}

impl Member<'_> {
    /// Adds it to one of the outbox's buckets, given how often its records have been split.
    fn send(
        &self,
        plan: &Plan,
        splits: u64,
        outbox: &mut Outbox,
        buffer: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let bucket = ((plan.hash(self.content, splits) >> 32) * outbox.buckets() as u64) >> 32;
        buffer.clear();
        wire::append(self, buffer)?;
        outbox.push(bucket as usize, buffer)
    }
}

/// Sorts the records of one unit into the buckets.
pub(super) struct Bucketer {
    pub(super) outbox: Outbox,
    details: Vec<u8>,
    member: Vec<u8>,
}

impl Bucketer {
    pub(super) fn new(outbox: Outbox) -> Self {
        Self { outbox, details: Vec::new(), member: Vec::new() }
    }

    pub(super) fn add(&mut self, plan: &Plan, content: &[u8], of: &Details) -> Result<(), Error> {
        self.details.clear();
        wire::append(of, &mut self.details)?;
        Member { content, details: &self.details }.send(plan, 0, &mut self.outbox, &mut self.member)
    }
}

/// The distinct contents of a bucket.
#[derive(Default)]
struct Contents {
    /// Each is an index into `all`.
    table: HashTable<usize>,
    all: Vec<Content>,
    bytes: Vec<u8>,
}

/// Its ranges are of [`Contents::bytes`].
struct Content {
    hash: u64,
    content: Range<usize>,
    /// Starts with the details of the record that is first in the order of the visit.
    first: Range<usize>,
}

/// The copies of one record.
struct Tally {
    copies: u64,
    bytes: u64,
    example: RecordId,
    example_id: Vec<u8>,
}

impl Contents {
    fn clear(&mut self) {
        self.table.clear();
        self.all.clear();
        self.bytes.clear();
    }

    fn find(&self, hash: u64, content: &[u8]) -> Option<usize> {
        let is_equal = |&index: &usize| self.bytes[self.all[index].content.clone()] == *content;
        self.table.find(hash, is_equal).copied()
    }

    fn insert(&mut self, hash: u64, member: &Member) -> Result<(), Error> {
        let (content, first) = (self.store(member.content)?, self.store(member.details)?);
        self.all.try_reserve(1)?;
        self.all.push(Content { hash, content, first });
        self.table.insert_unique(hash, self.all.len() - 1, |&index| self.all[index].hash);
        Ok(())
    }

    fn store(&mut self, bytes: &[u8]) -> Result<Range<usize>, Error> {
        self.bytes.try_reserve(bytes.len())?;
        self.bytes.extend_from_slice(bytes);
        Ok(self.bytes.len() - bytes.len()..self.bytes.len())
    }

    fn first(&self, index: usize) -> Result<Details<'_>, Error> {
        wire::decode(&self.bytes[self.all[index].first.clone()])
    }

    /// Uses the old room if it can, since every record of a crowd may come before the last.
    fn replace_first(&mut self, index: usize, details: &[u8]) -> Result<(), Error> {
        match self.bytes[self.all[index].first.clone()].get_mut(..details.len()) {
            Some(room) => room.copy_from_slice(details),
            None => self.all[index].first = self.store(details)?,
        }
        Ok(())
    }

    fn memory_usage(&self) -> usize {
        self.bytes.len() + self.all.len() * CONTENT_BYTES
    }
}

/// What the first reading of a bucket comes to.
enum Reading {
    AllDistinct,
    SomeEqual,
    TooMany,
}

pub(super) struct Grouping<'a> {
    pub(super) context: &'a Context,
    pub(super) plan: &'a Plan,
    pub(super) order: Order<'a>,
    /// The other side's files, if there is such a side.
    pub(super) theirs: Option<Range<usize>>,
}

impl Grouping<'_> {
    /// Finds the copies in all buckets.
    pub(super) fn run(&self, mut buckets: Buckets, collector: &Collector) -> Result<(), Error> {
        let Context { meter, lanes, .. } = self.context;
        let (spares, large) = (Spares::default(), LargeRecordLock::new(self.context));
        buckets.retain(|blocks| !blocks.is_empty());
        meter.start(buckets.len() as u64);
        let of_bucket = |blocks: &Vec<Blob>| {
            let run = |contents: &mut Contents| {
                collector.with(|sender| self.group(blocks, 0, contents, sender))
            };
            match large.wait(blocks.iter().map(Blob::len).max().unwrap_or(0)) {
                Some(_lock) => run(&mut Contents::default()),
                None => spares.with(run),
            }
            .map(|()| meter.advance(Stage::Comparing, 1))
        };
        lanes.map(&buckets, of_bucket).map(drop)
    }

    fn group(
        &self,
        blocks: &[Blob],
        splits: u64,
        contents: &mut Contents,
        sender: &mut Sender,
    ) -> Result<(), Error> {
        let share = self.context.budget.of(budget::TABLES) / self.context.lanes.count();
        let most = if splits < MOST_SPLITS { share.max(LEAST_TABLE_BYTES) } else { usize::MAX };
        match self.choose_kept(blocks, most, contents)? {
            Reading::AllDistinct => Ok(()),
            Reading::SomeEqual => self.name_copies(blocks, contents, sender),
            Reading::TooMany => {
                // The contents that were read tell what the whole would take, with room to spare.
                let size = blocks.iter().map(Blob::len).sum::<usize>();
                let parts = (2 * size).div_ceil(contents.bytes.len()).clamp(2, BUCKETS);
                let store = Store::new(&self.context.scratch, 0);
                let mut outbox = Outbox::new(store, parts, outboxes::block_len(self.context));
                let mut buffer = Vec::new();
                self.read(blocks, |member| {
                    member.send(self.plan, splits + 1, &mut outbox, &mut buffer).map(|()| true)
                })?;
                drop(buffer);
                let parts = outbox.finish()?;
                parts.iter().try_for_each(|part| self.group(part, splits + 1, contents, sender))
            }
        }
    }

    /// Hands `each` the members of a bucket until it returns false.
    fn read(
        &self,
        blocks: &[Blob],
        mut each: impl FnMut(Member) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let mut buffer = Vec::new();
        for block in blocks {
            self.context.meter.check()?;
            for member in wire::items(block.load(&mut buffer)?) {
                if !each(member?)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// No split uses this round, so the members of a bucket agree in none of these bits.
    fn hash(&self, member: &Member) -> u64 {
        self.plan.hash(member.content, MOST_SPLITS + 1)
    }

    fn choose_kept(
        &self,
        blocks: &[Blob],
        most_bytes: usize,
        contents: &mut Contents,
    ) -> Result<Reading, Error> {
        contents.clear();
        let mut reading = Reading::AllDistinct;
        self.read(blocks, |member| {
            let hash = self.hash(&member);
            match contents.find(hash, member.content) {
                Some(index) => {
                    reading = Reading::SomeEqual;
                    if self.precedes(&wire::decode(member.details)?, &contents.first(index)?) {
                        contents.replace_first(index, member.details)?;
                    }
                }
                None if contents.memory_usage() > most_bytes => {
                    reading = Reading::TooMany;
                    return Ok(false);
                }
                None => contents.insert(hash, &member)?,
            }
            Ok(true)
        })?;
        Ok(reading)
    }

    fn is_theirs(&self, details: &Details) -> bool {
        self.theirs.as_ref().is_some_and(|files| files.contains(&details.own.record.file))
    }

    /// Returns whether `a` is visited before `b`. The other side comes first, in corpus order.
    fn precedes(&self, a: &Details, b: &Details) -> bool {
        let rank = |it: &Details| self.order.rank(it.bytes, it.key);
        let order = match self.theirs {
            Some(_) => self.is_theirs(b).cmp(&self.is_theirs(a)),
            None => keep::compare(self.order.keep, &rank(a), &rank(b)),
        };
        order.then(a.own.record.cmp(&b.own.record)).is_lt()
    }

    fn name_copies(
        &self,
        blocks: &[Blob],
        contents: &Contents,
        sender: &mut Sender,
    ) -> Result<(), Error> {
        let (overlap, mut tallies) = (Overlap { shared: 1, all: 1 }, HashMap::new());
        self.read(blocks, |member| {
            let index = contents.find(self.hash(&member), member.content);
            let index = index.expect("the first reading has noted every content");
            let (own, first) = (wire::decode::<Details>(member.details)?, contents.first(index)?);
            let is_copy = match self.theirs {
                Some(_) => self.is_theirs(&first) && !self.is_theirs(&own),
                None => own.own.record != first.own.record,
            };
            if is_copy {
                let Details { own: copy, bytes, .. } = own;
                sender.send(Finding::Copy { copy, bytes, kept: first.own, overlap })?;
                let (example, example_id) = (copy.record, Vec::new());
                let tally = Tally { copies: 0, bytes: 0, example, example_id };
                let tally = tallies.entry(index).or_insert(tally);
                (tally.copies, tally.bytes) = (tally.copies + 1, tally.bytes + bytes);
                if copy.record <= tally.example {
                    (tally.example, tally.example_id) = (copy.record, copy.id.into());
                }
            }
            Ok(true)
        })?;
        tallies.into_iter().try_for_each(|(index, Tally { copies, bytes, example, example_id })| {
            let example = Identified { record: example, id: &example_id };
            let kept = contents.first(index)?.own;
            sender.send(Finding::Kept { kept, copies, bytes, example, overlap })
        })
    }
}
