//! From the files to the survivors: the shingles are counted by exchanging their keys.

use std::cell::RefCell;

use polyroll::similar::stages::{Counter, Counts, Levels, PrefixSplitter, Sketcher};
use polyroll_dataset::runtime::{Blob, Error, budget};

use super::survivors::{Survivor, length};
use super::{matching, plan};
use crate::jobs::cluster::{Group, Outline, Parcel, Step, Task, bytes, encode, send};
use crate::jobs::similar::keep::{self, Keys};
use crate::jobs::similar::spellings::{Speller, entries};

/// Takes a group and the number of buckets. Reports its outline, its keys and its shingles.
pub(super) const SPELL: Step<(Group, usize), (Outline, Keys, u64)> = Step("spell", spell);
pub(super) const COUNT: Step<(), ()> = Step("count", count);
/// Reports its survivors.
pub(super) const SKETCH: Step<Sketching, u64> = Step("sketch", sketch);

/// A group's first place, the buckets of tokens, and all keys if the survivors are to be ranked.
type Sketching = ((usize, u64), usize, Option<Keys>);

/// So many keys are counted at a time.
const BATCH: usize = 256;

/// Returns a fingerprint's bucket, and its *key*: the 32 bits that come next. Shingles with one key
/// are only counted too high.
#[inline(always)]
fn split(fingerprint: u64, buckets: usize) -> (usize, u32) {
    let scaled = u128::from(fingerprint << 3) * buckets as u128;
    ((scaled >> 64) as usize, (scaled >> 32) as u32)
}

fn spell(task: &mut Task, (group, buckets): (Group, usize)) -> Result<(Outline, Keys, u64), Error> {
    let mut dataset = group.open(task)?;
    // A file that cannot be cut can still be a copy.
    dataset.settings.by_string = false;
    let speller = Speller::new(&dataset.context, matching(task)?);
    let manifests = dataset.scan(group.side(), &speller)?;
    let (spellings, mut keys) = (speller.finish(), task.outbox(buckets));
    let (mut counter, mut buffer, mut sent) = (Counter::default(), Vec::new(), Ok(()));
    for (_, block) in &spellings.blocks {
        task.context.meter.check()?;
        let block = block.load(&mut buffer)?;
        for entry in entries(block) {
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
    task.post_blocks(spellings.blocks.into_iter().map(|block| block.1).collect());
    task.post(keys)?;
    Ok((Outline::new(&dataset, &manifests), spellings.keys, spellings.shingles))
}

/// Hands `each` the keys of a block as fingerprints, a few at a time.
fn batches(
    counts: &Counts,
    block: &Blob,
    mut each: impl FnMut(&[u64]) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mut fingerprints, prefetch) = ([0; BATCH], counts.prefetcher());
    bytes(block).as_chunks().0.chunks(BATCH).try_for_each(|keys| {
        for (fingerprint, &key) in fingerprints.iter_mut().zip(keys) {
            // A counter is chosen by both the highest bits and the lowest.
            let key = u64::from(u32::from_le_bytes(key));
            *fingerprint = key << 29 | key << 2 & 4;
            prefetch(*fingerprint);
        }
        each(&fingerprints[..keys.len()])
    })
}

fn count(task: &mut Task, (): ()) -> Result<(), Error> {
    let (parcels, mut counter) = (task.parcels(), Counter::default());
    let keys = parcels.iter().flatten().map(|block| block.len() as u64 / 4).sum();
    let counts = Counts::new(keys, task.context.budget.of(budget::SOLE_TABLE), false)?;
    for block in parcels.iter().flatten() {
        task.context.meter.check()?;
        batches(&counts, block, |batch| {
            counts.add_fingerprints(batch, &mut counter);
            Ok(())
        })?;
    }
    let (mut outbox, mut levels) = (task.outbox(parcels.len()), [0; BATCH]);
    for (group, parcel) in parcels.iter().enumerate() {
        for block in parcel {
            task.context.meter.check()?;
            batches(&counts, block, |batch| {
                counts.levels(batch, |index, level| levels[index] = level);
                send(&mut outbox, group, &[&levels[..batch.len()]])
            })?;
        }
    }
    task.post(outbox)
}

/// For each bucket, the levels that are left of its current block, and its later blocks.
struct Answers<'a>(RefCell<Vec<(&'a [u8], &'a [Blob])>>);

impl Levels for Answers<'_> {
    const IN_ORDER: bool = true;

    #[inline(always)]
    fn levels(&self, fingerprints: &[u64], mut each: impl FnMut(usize, u8)) {
        let buckets = &mut self.0.borrow_mut()[..];
        for (index, &fingerprint) in fingerprints.iter().enumerate() {
            let (levels, later) = &mut buckets[split(fingerprint, buckets.len()).0];
            if levels.is_empty() {
                *levels = bytes(later.split_off_first().expect("every key is answered"));
            }
            each(index, levels[0]);
            *levels = &levels[1..];
        }
    }
}

/// Sends the survivors; the subprefixes of their prefixes, each after its survivor's index and its
/// length; and if they are ranked, their indices and ranks in the order of the visit.
fn sketch(task: &mut Task, ((file, record), buckets, keys): Sketching) -> Result<u64, Error> {
    let (plan, keep) = (plan(task)?, &matching(task)?.keep);
    let (blocks, levels): (_, Vec<Parcel>) = (task.blocks(), task.parcels());
    let answers = Answers(RefCell::new(levels.iter().map(|it| (&[][..], &it[..])).collect()));
    let (mut survivors, mut subprefixes, mut order) =
        (task.outbox(1), task.outbox(buckets), task.outbox(1));
    let (mut sketcher, mut splitter) = (Sketcher::default(), PrefixSplitter::default());
    let (mut sketch, mut ranks, mut count) = (Vec::new(), Vec::new(), 0_u64);
    for block in blocks.iter().map(bytes) {
        task.context.meter.check()?;
        for entry in entries(block) {
            sketch.clear();
            let spelling = &block[entry.spelling.clone()];
            if !sketcher.sketch(&plan, &answers, spelling, entry.shingles, &mut sketch)? {
                continue;
            }
            let place = (file + entry.file as usize, record + entry.record);
            let id = &block[entry.spelling.end..][..entry.id_len as usize];
            Survivor { place, id, sketch: &sketch, spelling }.send(&mut survivors, 0, &[])?;
            splitter.split(&plan, &sketch, buckets, |bucket, subprefix| {
                send(
                    &mut subprefixes,
                    bucket,
                    &[&count.to_le_bytes(), &length(subprefix), subprefix],
                )
            })?;
            ranks.extend(keys.as_ref().map(|keys| (count, entry.rank(keep, keys))));
            count += 1;
        }
    }
    ranks.sort_by(|a, b| keep::compare(keep, &a.1, &b.1));
    for rank in &ranks {
        let rank = encode(rank)?;
        send(&mut order, 0, &[&length(&rank), &rank])?;
    }
    [survivors, subprefixes, order].into_iter().try_for_each(|it| task.post(it)).map(|()| count)
}
