//! The scan: each record that has shingles is spelt out into a block, in memory or on disk.

use std::io::Read;
use std::ops::Range;
use std::sync::Mutex;

use polyroll::similar::TooLarge;
use polyroll::similar::stages::Plan;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{
    Blob, Context, Error, Numbers, Side, Spares, Stage, Store, budget, lock,
};
use polyroll_dataset::{Receiver, Scanner, Unit};

use super::CopyStep;
use super::keep::{Keep, Keys, Rank};
use super::large::LargeRecordLock;

/// A block is closed once it has this many bytes.
pub(super) const BLOCK: usize = 1 << 20;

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
        match keep {
            Keep::Longest => Some(Rank::Number(self.bytes as f64, 0)),
            _ => self.key.map(|key| keys.rank(key)),
        }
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

/// What a scan leaves.
pub(crate) struct Spellings {
    pub(crate) plan: Plan,
    /// In corpus order.
    pub(super) blocks: Vec<(Unit, Blob)>,
    /// Those in the blocks.
    pub(super) records: u64,
    pub(super) shingles: u64,
    /// Our records that have no shingle.
    pub(crate) empty: u64,
    pub(super) keys: Keys,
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

pub(super) struct Speller {
    plan: Plan,
    store: Store,
    buffers: Spares<Vec<u8>>,
    all: Mutex<Spellings>,
}

impl Speller {
    pub(super) fn new(context: &Context, step: &CopyStep) -> Self {
        let plan = step.plan(context);
        let (blocks, keys) = Default::default();
        let all = Mutex::new(Spellings {
            plan: plan.clone(),
            blocks,
            records: 0,
            shingles: 0,
            empty: 0,
            keys,
        });
        let store = context.store(budget::RESULTS);
        Self { plan, store, buffers: Spares::default(), all }
    }

    /// Returns the shingles so far.
    pub(super) fn shingles(&self) -> u64 {
        lock(&self.all).shingles
    }

    pub(super) fn finish(self) -> Spellings {
        let mut all = self.all.into_inner().unwrap_or_else(|it| it.into_inner());
        all.blocks.sort_by_key(|block| block.0);
        all
    }
}

impl Scanner for Speller {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (block, keys) = (self.buffers.take(), Keys::default());
        Box::new(Spelling { speller: self, unit, block, records: 0, shingles: 0, empty: 0, keys })
    }
}

struct Spelling<'a> {
    speller: &'a Speller,
    unit: Unit,
    block: Vec<u8>,
    records: u64,
    shingles: u64,
    empty: u64,
    keys: Keys,
}

impl Spelling<'_> {
    fn close(&mut self) -> Result<(), Error> {
        if !self.block.is_empty() {
            let blob = self.speller.store.put(&self.block)?;
            lock(&self.speller.all).blocks.push((self.unit, blob));
        }
        self.block.clear();
        self.block.shrink_to(4 * BLOCK);
        Ok(())
    }
}

impl Receiver for Spelling<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let is_ours = self.unit.side == Side::Ours;
        let key = is_ours
            .then(|| self.keys.note(record.value(), RecordId::new(file, record.number)))
            .flatten();
        let (start, block) = (self.block.len(), &mut self.block);
        block.resize(start + HEADER, 0);
        let shingles = match record.has_scalars() {
            true => super::scalars::spell(&self.speller.plan, record, block)?,
            false => self.speller.plan.spell(record.strings(), block)?,
        };
        if shingles == 0 {
            block.truncate(start);
            self.empty += u64::from(is_ours);
            return Ok(());
        }
        let spelt = block.len();
        record.write_id(block);
        let lengths =
            [spelt - start - HEADER, block.len() - spelt, key.map_or(0, |it| it.len() + 1)];
        block.extend_from_slice(key.unwrap_or_default());

        let bytes = record.strings().map(|text| text.len() as u64).sum::<u64>();
        let (wide, narrow) = block[start..start + HEADER].split_at_mut(16);
        wide.copy_from_slice([record.number, bytes].map(u64::to_le_bytes).as_flattened());
        let numbers = [file, shingles as usize].into_iter().chain(lengths);
        for (room, number) in narrow.as_chunks_mut().0.iter_mut().zip(numbers) {
            *room = u32::try_from(number).map_err(|_| TooLarge::Record)?.to_le_bytes();
        }
        self.records += 1;
        self.shingles += u64::from(shingles);
        if block.len() >= BLOCK { self.close() } else { Ok(()) }
    }

    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error> {
        self.speller.buffers.with(|whole| {
            text.read_to_end(whole)?;
            self.record(file, Record::whole(0, whole))?;
            whole.clear();
            whole.shrink_to(4 * BLOCK);
            Ok(())
        })
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.close()?;
        let mut all = lock(&self.speller.all);
        all.records += self.records;
        all.shingles += self.shingles;
        all.empty += self.empty;
        all.keys.merge(self.keys, RecordId::default());
        self.speller.buffers.give_back(self.block);
        Ok(())
    }
}
