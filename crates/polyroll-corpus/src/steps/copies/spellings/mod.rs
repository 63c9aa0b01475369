//! The scan: each record that has shingles is spelt out into a block, in memory or on disk.
//! One that can be similar only to equal records goes to a bucket of [`equal`] instead.

mod slab;

use std::io::Read;
use std::ops::Range;
use std::sync::Mutex;

use polyroll::similar::TooLarge;
use polyroll::similar::stages::Plan;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::exchange::{Outbox, Outboxes};
use polyroll_dataset::runtime::{
    Blob, Context, Error, Numbers, Side, Spares, Stage, Store, budget, lock,
};
use polyroll_dataset::{Receiver, Scanner, Unit};

use super::CopyStep;
use super::equal;
use super::findings::Identified;
use super::keep::{Keep, Keys, Order, Rank};
use super::large::LargeRecordLock;
use super::member::Member;
pub(super) use slab::BLOCK;
use slab::{SLAB, Slab};

/// Of each unit, one record in so many is a mark.
const MARK_STEP: u64 = 1 << 12;

/// A spelt record starts with its number, its bytes of text, its file, its shingles, and the lengths of its
/// spelling, its id and its key, which follow. A key's length is one more, or 0 if there is none.
const HEADER: usize = 2 * 8 + 5 * 4;

/// A record in its block.
pub(super) struct SpeltRecord<'a> {
    pub(super) file: u32,
    pub(super) record: u64,
    pub(super) bytes: u64,
    pub(super) shingles: u32,
    /// Where the spelling lies in the block. The id comes right after.
    pub(super) spelling: Range<usize>,
    pub(super) id_len: u32,
    pub(super) key: Option<&'a [u8]>,
}

impl SpeltRecord<'_> {
    /// Returns its place in an order other than the corpus's.
    pub(super) fn rank(&self, keep: &Keep, keys: &Keys) -> Option<Rank> {
        Order { keep, keys }.rank(self.bytes, self.key)
    }
}

pub(super) fn spelt_records(block: &[u8]) -> impl Iterator<Item = SpeltRecord<'_>> {
    Numbers(block).records(move |rest| {
        let (record, bytes) = (rest.u64(), rest.u64());
        let [file, shingles, len, id_len, key_len] = [(); 5].map(|()| rest.u32());
        let start = block.len() - rest.0.len();
        rest.bytes(len as usize + id_len as usize);
        let key = key_len.checked_sub(1).map(|len| rest.bytes(len as usize));
        SpeltRecord {
            file,
            record,
            bytes,
            shingles,
            spelling: start..start + len as usize,
            id_len,
            key,
        }
    })
}

/// What a scan learns of some records.
#[derive(Default)]
pub(super) struct Totals {
    /// The records that are in blocks, and their shingles.
    pub(super) records: u64,
    pub(super) shingles: u64,
    /// The records that are in buckets.
    bucketed: u64,
    /// Our records that have no shingle.
    pub(super) empty: u64,
    pub(super) keys: Keys,
    /// Some records with shingles, spread evenly.
    pub(super) marks: Vec<RecordId>,
}

impl Totals {
    fn with_shingles(&self) -> u64 {
        self.records + self.bucketed
    }

    fn add(&mut self, more: Self) {
        self.records += more.records;
        self.shingles += more.shingles;
        self.bucketed += more.bucketed;
        self.empty += more.empty;
        self.keys.merge(more.keys, RecordId::default());
        self.marks.extend(more.marks);
    }
}

/// What a scan leaves.
pub(super) struct Spellings {
    pub(super) plan: Plan,
    /// In corpus order.
    pub(super) blocks: Vec<(Unit, Blob)>,
    pub(super) totals: Totals,
}

impl Spellings {
    /// Maps the blocks in parallel, with the number and the bytes of each and a thread's buffers.
    pub(super) fn map_blocks<S: Default + Send, T: Send>(
        &self,
        context: &Context,
        stage: Stage,
        work: impl Fn(usize, &[u8], &mut S) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let (spares, blocks) = (Spares::<(Vec<u8>, S)>::default(), &self.blocks);
        let large = LargeRecordLock::new(context);
        context.meter.start(blocks.iter().map(|block| block.1.len() as u64).sum());
        context.lanes.map(&Vec::from_iter(0..blocks.len()), |&number| {
            context.meter.check()?;
            let block = &blocks[number].1;
            let run = |(buffer, state): &mut (Vec<u8>, S)| work(number, block.load(buffer)?, state);
            let result = match large.wait(block.len()) {
                Some(_lock) => run(&mut Default::default()),
                None => spares.with(run),
            };
            context.meter.advance(stage, block.len() as u64);
            result
        })
    }
}

pub(super) struct Speller<'a> {
    plan: Plan,
    store: Store,
    /// `None` if all records go into blocks.
    buckets: Option<&'a Outboxes>,
    /// Those that no unit is using. They may have closed blocks.
    slabs: Mutex<Vec<Slab>>,
    /// Whether the budget can spare a slab for each thread. If not, a unit stores all its blocks.
    shares_slabs: bool,
    buffers: Spares<Vec<u8>>,
    all: Mutex<Spellings>,
}

impl<'a> Speller<'a> {
    pub(super) fn new(context: &Context, step: &CopyStep, buckets: Option<&'a Outboxes>) -> Self {
        let (plan, (blocks, totals)) = (step.plan(context), Default::default());
        let all = Mutex::new(Spellings { plan: plan.clone(), blocks, totals });
        let store = context.store(budget::RESULTS);
        let shares_slabs = context.budget.of(budget::RESULTS) / context.lanes.count() >= 8 * SLAB;
        let (slabs, buffers) = Default::default();
        Self { plan, store, buckets, slabs, shares_slabs, buffers, all }
    }

    /// Returns how many records so far have shingles.
    pub(super) fn records(&self) -> u64 {
        lock(&self.all).totals.with_shingles()
    }

    fn store(&self, slab: &mut Slab) -> Result<(), Error> {
        slab.store(&self.store).map(|blocks| lock(&self.all).blocks.extend(blocks))
    }

    pub(super) fn finish(self) -> Spellings {
        let mut all = self.all.into_inner().unwrap_or_else(|it| it.into_inner());
        all.blocks.extend(lock(&self.slabs).drain(..).flat_map(Slab::into_blocks));
        all.blocks.sort_by_key(|block| block.0);
        all
    }
}

impl Scanner for Speller<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (slab, totals) = (lock(&self.slabs).pop().unwrap_or_default(), Totals::default());
        let outbox = self.buckets.map(Outboxes::take);
        Box::new(Spelling { speller: self, unit, slab, outbox, totals })
    }

    fn likes_small_units(&self) -> bool {
        true
    }
}

struct Spelling<'a> {
    speller: &'a Speller<'a>,
    unit: Unit,
    slab: Slab,
    outbox: Option<Outbox>,
    totals: Totals,
}

impl Receiver for Spelling<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let (is_ours, own) = (self.unit.side == Side::Ours, RecordId::new(file, record.number));
        let (plan, totals) = (&self.speller.plan, &mut self.totals);
        let key = is_ours.then(|| totals.keys.note(record.value(), own)).flatten();
        let (start, block) = (self.slab.bytes.len(), &mut self.slab.bytes);
        block.resize(start + HEADER, 0);
        let shingles = match record.has_scalars() {
            true => super::scalars::spell(plan, record, block)?,
            false => plan.spell(record.strings(), block)?,
        };
        if shingles == 0 {
            block.truncate(start);
            totals.empty += u64::from(is_ours);
            return Ok(());
        }
        if totals.with_shingles().is_multiple_of(MARK_STEP) {
            totals.marks.push(own);
        }
        let (spelt, bytes) = (block.len(), record.strings().map(|text| text.len() as u64).sum());
        record.write_id(block);
        if let Some(outbox) = &mut self.outbox
            && let Some(content) = plan.sole_content(&block[start + HEADER..spelt])
        {
            let own = Identified { record: own, id: &block[spelt..] };
            equal::send(plan, &Member { content, own, bytes, key }, 0, outbox)?;
            block.truncate(start);
            totals.bucketed += 1;
            return Ok(());
        }
        let lengths =
            [spelt - start - HEADER, block.len() - spelt, key.map_or(0, |it| it.len() + 1)];
        block.extend_from_slice(key.unwrap_or_default());

        let (wide, narrow) = block[start..start + HEADER].split_at_mut(16);
        wide.copy_from_slice([record.number, bytes].map(u64::to_le_bytes).as_flattened());
        let numbers = [file, shingles as usize].into_iter().chain(lengths);
        for (room, number) in narrow.as_chunks_mut().0.iter_mut().zip(numbers) {
            *room = u32::try_from(number).map_err(|_| TooLarge::Record)?.to_le_bytes();
        }
        totals.records += 1;
        totals.shingles += u64::from(shingles);
        if self.slab.is_block_full() {
            self.slab.close_block(self.unit);
        }
        if self.slab.is_full() { self.speller.store(&mut self.slab) } else { Ok(()) }
    }

    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error> {
        self.speller.buffers.with(|whole| {
            text.read_to_end(whole)?;
            self.record(file, Record::whole(0, whole))?;
            whole.clear();
            whole.shrink_to(2 * SLAB);
            Ok(())
        })
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.slab.close_block(self.unit);
        if !self.speller.shares_slabs {
            self.speller.store(&mut self.slab)?;
        }
        // A long record that went to a bucket has left its room behind.
        self.slab.bytes.shrink_to(2 * SLAB);
        if let Some((buckets, outbox)) = self.speller.buckets.zip(self.outbox) {
            buckets.give_back(outbox);
        }
        lock(&self.speller.all).totals.add(self.totals);
        lock(&self.speller.slabs).push(self.slab);
        Ok(())
    }
}
