//! From the files to the survivors: the shingles are counted by exchanging their keys.

use std::cell::RefCell;

use polyroll::similar::stages::{Counter, Counts, Levels, PrefixSplitter, Sketcher};
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Blob, Error, budget, wire};
use polyroll_dataset::{Learnt, Portion};
use serde::{Deserialize, Serialize};

use super::CopyStep;
use super::survivors::{SURVIVORS, Survivor};
use crate::cluster::{Channel, Raw, Task, Work, bytes, learnt};
use crate::steps::copies::keep::{self, Keys, Rank};
use crate::steps::copies::spellings::{Speller, spelt_records};

pub(super) const SPELL: Work<CopyStep, Portion, Spelt> = Work("spell", spell);
pub(super) const COUNT: Work<CopyStep, (), ()> = Work("count", count);
/// A task reports how many of its group's records are survivors.
pub(super) const SKETCH: Work<CopyStep, Sketching, u64> = Work("sketch", sketch);

/// The blocks of a group's spellings.
pub(super) const SPELLINGS: Channel<Raw> = Channel::new("spellings");
/// Four bytes for each shingle, by bucket.
pub(super) const KEYS: Channel<Raw> = Channel::new("keys");
/// A byte for each key, back to its group in the order in which the keys came.
pub(super) const LEVELS: Channel<Raw> = Channel::new("levels");
/// By bucket of tokens.
pub(super) const SUBPREFIXES: Channel<Subprefix> = Channel::new("subprefixes");
/// A group's survivors in the order of the visit, if that is not corpus order.
pub(super) const ORDER: Channel<Ranked> = Channel::new("order");

#[derive(Serialize, Deserialize)]
pub(super) struct Spelt {
    pub(super) learnt: Vec<Learnt>,
    /// What kinds of value the field of `--keep` has in the group.
    pub(super) keys: Keys,
    /// How many shingles its records have.
    pub(super) shingles: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Sketching {
    /// The group's first record.
    pub(super) first: RecordId,
    /// Those of the whole corpus, if the survivors are to be ranked.
    pub(super) keys: Option<Keys>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Subprefix<'a> {
    /// Of its survivor, within the group.
    pub(super) index: u64,
    #[serde(serialize_with = "wire::as_bytes")]
    pub(super) tokens: &'a [u8],
}

#[derive(Serialize, Deserialize)]
pub(super) struct Ranked {
    pub(super) index: u64,
    pub(super) rank: Option<Rank>,
}

/// So many keys are counted at a time.
const BATCH: usize = 256;

/// Returns a fingerprint's bucket, and its *key*: the 32 bits that come next. Shingles with one key
/// are only counted too high.
#[inline(always)]
fn split(fingerprint: u64, buckets: usize) -> (usize, u32) {
    let scaled = u128::from(fingerprint << 3) * buckets as u128;
    ((scaled >> 64) as usize, (scaled >> 32) as u32)
}

fn spell(step: &CopyStep, task: &mut Task, portion: Portion) -> Result<Spelt, Error> {
    let (dataset, earlier) = (task.open(&portion)?, task.earlier_decisions()?);
    let speller = Speller::new(&dataset.context, step, None);
    let manifests = dataset.scan(portion.side(), &step.pass(&dataset), &earlier, &speller)?;
    let (spellings, buckets, keys) = (speller.finish(), task.columns(KEYS)?, task.raw(KEYS)?);
    let (mut counter, mut buffer, mut sent) = (Counter::default(), Vec::new(), Ok(()));
    for (_, block) in &spellings.blocks {
        dataset.context.meter.check()?;
        let block = block.load(&mut buffer)?;
        for entry in spelt_records(block) {
            counter.fingerprints(&spellings.plan, &block[entry.spelling], |fingerprints| {
                for (bucket, key) in fingerprints.iter().map(|&it| split(it, buckets)) {
                    match keys.record(bucket, 4) {
                        Ok(record) => record.extend_from_slice(&key.to_le_bytes()),
                        Err(error) => sent = Err(error),
                    }
                }
            });
            std::mem::replace(&mut sent, Ok(()))?;
        }
    }
    let own = task.raw(SPELLINGS)?;
    spellings.blocks.into_iter().try_for_each(|(_, block)| own.block(0, block))?;
    let learnt = learnt(&dataset, &manifests);
    Ok(Spelt { learnt, keys: spellings.totals.keys, shingles: spellings.totals.shingles })
}

/// Hands `each` the keys of a block as fingerprints, a few at a time.
fn batches(block: &Blob, mut each: impl FnMut(&[u64]) -> Result<(), Error>) -> Result<(), Error> {
    let mut fingerprints = [0; BATCH];
    bytes(block).as_chunks().0.chunks(BATCH).try_for_each(|keys| {
        for (fingerprint, &key) in fingerprints.iter_mut().zip(keys) {
            *fingerprint = u64::from(u32::from_le_bytes(key)) << 29;
        }
        each(&fingerprints[..keys.len()])
    })
}

fn count(_: &CopyStep, task: &mut Task, (): ()) -> Result<(), Error> {
    let (parcels, mut counter) = (task.receive(KEYS)?.parcels, Counter::default());
    let keys = parcels.iter().flatten().map(|block| block.len() as u64 / 4).sum();
    let mut counts = Counts::new(keys, task.context.budget.of(budget::SOLE_TABLE))?;
    counts.page_tasks().for_each(|task| task());
    for block in parcels.iter().flatten() {
        task.context.meter.check()?;
        batches(block, |batch| {
            counts.add_fingerprints(batch, &mut counter);
            Ok(())
        })?;
    }
    // Only now are the counts complete, so the keys are gone through a second time.
    let mut levels = [0; BATCH];
    for (group, parcel) in parcels.iter().enumerate() {
        for block in parcel {
            task.context.meter.check()?;
            batches(block, |batch| {
                batch.iter().copied().for_each(counts.prefetcher());
                counts.levels(batch, |index, level| levels[index] = level);
                task.raw(LEVELS)?.push(group, &levels[..batch.len()])
            })?;
        }
    }
    Ok(())
}

/// For each bucket, the levels that are left of its current block, and its later blocks. Sketching
/// asks for the shingles in the order in which their keys were sent, so no level needs a name.
struct ReceivedLevels<'a>(RefCell<Vec<(&'a [u8], &'a [Blob])>>);

impl Levels for ReceivedLevels<'_> {
    const IN_ORDER: bool = true;

    #[inline(always)]
    fn levels(&self, fingerprints: &[u64], mut each: impl FnMut(usize, u8)) {
        let buckets = &mut self.0.borrow_mut()[..];
        for (index, &fingerprint) in fingerprints.iter().enumerate() {
            let (levels, later) = &mut buckets[split(fingerprint, buckets.len()).0];
            if levels.is_empty() {
                *levels = bytes(later.split_off_first().expect("every key has a level"));
            }
            each(index, levels[0]);
            *levels = &levels[1..];
        }
    }
}

fn sketch(step: &CopyStep, task: &mut Task, sketching: Sketching) -> Result<u64, Error> {
    let (plan, keep, buckets) =
        (step.plan(&task.context), &step.matching.keep, task.columns(SUBPREFIXES)?);
    let (blocks, levels) = (task.receive(SPELLINGS)?.into_blocks(), task.receive(LEVELS)?.parcels);
    let levels = ReceivedLevels(RefCell::new(levels.iter().map(|it| (&[][..], &it[..])).collect()));
    let (mut sketcher, mut splitter) = (Sketcher::default(), PrefixSplitter::default());
    let (mut sketch, mut order, mut index) = (Vec::new(), Vec::new(), 0);
    for block in blocks.iter().map(bytes) {
        task.context.meter.check()?;
        for entry in spelt_records(block) {
            sketch.clear();
            let spelling = &block[entry.spelling.clone()];
            if !sketcher.sketch(&plan, &levels, spelling, entry.shingles, &mut sketch)? {
                continue;
            }
            let record = RecordId::new(entry.file as usize, entry.record).after(sketching.first);
            let id = &block[entry.spelling.end..][..entry.id_len as usize];
            task.send(SURVIVORS, 0, &Survivor { record, id, sketch: &sketch, spelling })?;
            splitter.split(&plan, &sketch, buckets, |bucket, tokens| {
                task.send(SUBPREFIXES, bucket, &Subprefix { index, tokens })
            })?;
            order.extend(
                sketching.keys.as_ref().map(|it| Ranked { index, rank: entry.rank(keep, it) }),
            );
            index += 1;
        }
    }
    order.sort_by(|a, b| keep::compare(keep, &a.rank, &b.rank));
    order.iter().try_for_each(|ranked| task.send(ORDER, 0, ranked)).map(|()| index)
}
