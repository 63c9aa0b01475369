//! The records that can be similar only to equal ones need no index: they are grouped.
//!
//! Each goes to a bucket by the fingerprint of its [content](Plan::sole_content), so equal records
//! meet in one. A bucket is read twice: to learn the record that each content keeps, and to name the
//! copies. Only one record of each content is in memory, and a bucket with too many is split.

use std::collections::HashMap;
use std::ops::Range;

use hashbrown::HashTable;
use polyroll::similar::stages::{Plan, prefetch};
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::exchange::{Buckets, Outbox, Outboxes};
use polyroll_dataset::runtime::{Blob, Context, Error, Numbers, Spares, Stage, Store, budget};

use super::BUCKETS;
use super::findings::{Collector, Finding, Identified, Overlap, Sender};
use super::keep::{self, Order};
use super::large::LargeRecordLock;
use super::member::Member;

/// About what a content takes beside its bytes, with the tally of its copies.
const CONTENT_BYTES: usize = 160;
/// A smaller table than this is not worth splitting a bucket for.
const LEAST_TABLE_BYTES: usize = 1 << 14;
/// Contents that so many splits have not parted have one fingerprint.
const MOST_SPLITS: u64 = 5;

/// A longer member is not written straight into a bucket's buffer, which would have to grow.
const SHORT_MEMBER: usize = 1 << 10;

/// Adds a record to one of the outbox's buckets, given how often its own bucket has been split.
pub(super) fn send(
    plan: &Plan,
    member: &Member,
    splits: u64,
    outbox: &mut Outbox,
) -> Result<(), Error> {
    let bucket =
        (((plan.hash(member.content, splits) >> 32) * outbox.buckets() as u64) >> 32) as usize;
    if member.most_len() <= SHORT_MEMBER {
        let buffer = outbox.record(bucket, member.most_len())?;
        member.write(buffer);
        // The buffers are too many for the processor to foresee where the next members go.
        prefetch(buffer, buffer.len() + 64);
        prefetch(buffer, buffer.len() + 128);
        return Ok(());
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(member.most_len())?;
    member.write(&mut bytes);
    outbox.push(bucket, &bytes)
}

/// The distinct contents of a bucket.
#[derive(Default)]
struct Contents {
    /// Each is an index into `all`.
    table: HashTable<usize>,
    all: Vec<Content>,
    bytes: Vec<u8>,
}

struct Content {
    hash: u64,
    /// The part of [`Contents::bytes`] that starts with the member that is visited first.
    first: Range<usize>,
    /// Whether more than one member has it.
    is_repeated: bool,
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
        let is_equal = |&it: &usize| self.all[it].hash == hash && self.first(it).content == content;
        self.table.find(hash, is_equal).copied()
    }

    /// Takes a member as it is written.
    fn insert(&mut self, hash: u64, written: &[u8]) -> Result<(), Error> {
        let first = self.store(written)?;
        self.all.try_reserve(1)?;
        self.all.push(Content { hash, first, is_repeated: false });
        self.table.insert_unique(hash, self.all.len() - 1, |&index| self.all[index].hash);
        Ok(())
    }

    fn store(&mut self, bytes: &[u8]) -> Result<Range<usize>, Error> {
        self.bytes.try_reserve(bytes.len())?;
        self.bytes.extend_from_slice(bytes);
        Ok(self.bytes.len() - bytes.len()..self.bytes.len())
    }

    fn first(&self, index: usize) -> Member<'_> {
        Member::read(&mut Numbers(&self.bytes[self.all[index].first.clone()]))
    }

    /// Uses the old room if it can, since every record of a crowd may come before the last.
    fn replace_first(&mut self, index: usize, written: &[u8]) -> Result<(), Error> {
        match self.bytes[self.all[index].first.clone()].get_mut(..written.len()) {
            Some(room) => room.copy_from_slice(written),
            None => self.all[index].first = self.store(written)?,
        }
        Ok(())
    }

    /// From now on it finds only the contents that are repeated.
    fn forget_unique(&mut self) {
        self.table.clear();
        for (index, content) in self.all.iter().enumerate().filter(|it| it.1.is_repeated) {
            self.table.insert_unique(content.hash, index, |&index| self.all[index].hash);
        }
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
            Reading::SomeEqual => {
                contents.forget_unique();
                self.name_copies(blocks, contents, sender)
            }
            Reading::TooMany => {
                // The contents that were read tell what the whole would take, with room to spare.
                let size = blocks.iter().map(Blob::len).sum::<usize>();
                let parts = (2 * size).div_ceil(contents.bytes.len()).clamp(2, BUCKETS);
                let store = Store::new(&self.context.scratch, 0);
                let mut outbox =
                    Outbox::new(store, parts, Outboxes::block_len(self.context, BUCKETS));
                self.read(blocks, |member, _| {
                    send(self.plan, &member, splits + 1, &mut outbox).map(|()| true)
                })?;
                let parts = outbox.finish()?;
                parts.iter().try_for_each(|part| self.group(part, splits + 1, contents, sender))
            }
        }
    }

    /// Hands `each` the members of a bucket, also as they are written, until it returns false.
    fn read(
        &self,
        blocks: &[Blob],
        mut each: impl FnMut(Member, &[u8]) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let mut buffer = Vec::new();
        for block in blocks {
            self.context.meter.check()?;
            let mut rest = Numbers(block.load(&mut buffer)?);
            while !rest.0.is_empty() {
                let (before, member) = (rest.0, Member::read(&mut rest));
                if !each(member, &before[..before.len() - rest.0.len()])? {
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
        self.read(blocks, |member, written| {
            let hash = self.hash(&member);
            match contents.find(hash, member.content) {
                Some(index) => {
                    (reading, contents.all[index].is_repeated) = (Reading::SomeEqual, true);
                    if self.precedes(&member, &contents.first(index)) {
                        contents.replace_first(index, written)?;
                    }
                }
                None if contents.memory_usage() > most_bytes => {
                    reading = Reading::TooMany;
                    return Ok(false);
                }
                None => contents.insert(hash, written)?,
            }
            Ok(true)
        })?;
        Ok(reading)
    }

    fn is_theirs(&self, member: &Member) -> bool {
        self.theirs.as_ref().is_some_and(|files| files.contains(&member.own.record.file))
    }

    /// Returns whether `a` is visited before `b`. The other side comes first, in corpus order.
    fn precedes(&self, a: &Member, b: &Member) -> bool {
        let rank = |it: &Member| self.order.rank(it.bytes, it.key);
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
        self.read(blocks, |member, _| {
            let Some(index) = contents.find(self.hash(&member), member.content) else {
                return Ok(true);
            };
            let first = contents.first(index);
            let is_copy = match self.theirs {
                Some(_) => self.is_theirs(&first) && !self.is_theirs(&member),
                None => member.own.record != first.own.record,
            };
            if is_copy {
                let Member { own: copy, bytes, .. } = member;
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
            let kept = contents.first(index).own;
            sender.send(Finding::Kept { kept, copies, bytes, example, overlap })
        })
    }
}
