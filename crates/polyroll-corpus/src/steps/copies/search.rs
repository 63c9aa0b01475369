//! From the spellings to the copies: counting, sifting, and the visit of the survivors.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;

use polyroll::similar::stages::{Counts, Original, Pending, Sketcher, Survivors};
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Blob, Context, Error, Side, Spares, Stage, budget, lock};

use super::findings::{Finding, Identified, Sender};
use super::keep::{self, Keep, Rank};
use super::sieving::Remaining;
use super::spellings::Spellings;
use super::visit::Visit;

/// Each thread may have so many bytes of pending keys, however few the counters.
const LEAST_PENDING: usize = 2 << 20;

/// A record that may be similar to another.
pub(super) struct Survivor {
    file: u32,
    record: u64,
    /// Of its text.
    bytes: u64,
    block: u32,
    /// Only a block's last record can reach beyond 32 bits.
    spelling_start: u32,
    spelling_len: u32,
    id_len: u32,
    sketch_start: u32,
    pub(super) sketch_len: usize,
}

impl Survivor {
    pub(super) fn spelling(&self) -> Range<usize> {
        self.spelling_start as usize..self.spelling_start as usize + self.spelling_len as usize
    }
}

/// The survivors of both sides, in corpus order.
pub(super) struct Sifted {
    pub(super) survivors: Vec<Survivor>,
    /// How many of them are the other side's.
    theirs: usize,
    /// By block.
    spellings: Vec<Blob>,
    sketches: Vec<Blob>,
}

impl Survivors for Sifted {
    type Error = Error;

    fn sketch<'a>(&'a self, number: usize, buffer: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        let Survivor { block, sketch_start, sketch_len, .. } = self.survivors[number];
        let start = sketch_start as usize;
        self.sketches[block as usize].part(start..start + sketch_len, buffer)
    }

    fn spelling<'a>(&'a self, number: usize, buffer: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        let survivor = &self.survivors[number];
        self.spellings[survivor.block as usize].part(survivor.spelling(), buffer)
    }
}

impl Sifted {
    /// Returns a survivor's record and id, which it may read into `buffer`.
    fn identify<'a>(
        &'a self,
        number: usize,
        buffer: &'a mut Vec<u8>,
    ) -> Result<Identified<'a>, Error> {
        let survivor = &self.survivors[number];
        let id = survivor.spelling().end..survivor.spelling().end + survivor.id_len as usize;
        let id = self.spellings[survivor.block as usize].part(id, buffer)?;
        Ok(Identified { record: RecordId::new(survivor.file as usize, survivor.record), id })
    }
}

/// Finds the copies among the records in the blocks.
pub(super) fn search(
    context: &Context,
    mut spellings: Spellings,
    keep: &Keep,
    against: bool,
    sender: &mut Sender,
) -> Result<(), Error> {
    let allowance = context.budget.of(budget::TABLES);
    let remaining = Remaining::after_sieving(context, &spellings)?;
    // The counters are gone before the index is made, so both can have the same share.
    let counts = count(context, &spellings, &remaining, allowance)?;
    let (sifted, ranks) = sift(context, &mut spellings, remaining, counts, keep)?;
    let theirs = sifted.theirs;
    let mut order: Vec<usize> = (theirs..sifted.survivors.len()).collect();
    if *keep != Keep::First {
        order.sort_by(|&a, &b| keep::compare(keep, &ranks[a - theirs], &ranks[b - theirs]));
    }
    drop(ranks);
    let visit = Visit::new(context, &spellings.plan, &sifted, allowance);
    let originals = if against { visit.against(0..theirs, order) } else { visit.within(order) }?;
    send_findings(&sifted, &originals, sender)
}

/// The copies of one survivor.
struct Tally {
    copies: u64,
    bytes: u64,
    example: usize,
    of_example: Original,
}

/// Takes each survivor's original.
fn send_findings(
    sifted: &Sifted,
    originals: &[Option<Original>],
    sender: &mut Sender,
) -> Result<(), Error> {
    let (mut tallies, [ours, theirs]) = (HashMap::new(), &mut [Vec::new(), Vec::new()]);
    for (number, &original) in originals.iter().enumerate() {
        let Some(original) = original else { continue };
        let bytes = sifted.survivors[number].bytes;
        let (copy, kept) =
            (sifted.identify(number, ours)?, sifted.identify(original.number, theirs)?);
        sender.send(Finding::Copy { copy, bytes, kept, overlap: original.into() })?;
        let tally = Tally { copies: 0, bytes: 0, example: number, of_example: original };
        let tally = tallies.entry(original.number).or_insert(tally);
        (tally.copies, tally.bytes) = (tally.copies + 1, tally.bytes + bytes);
        if original.similarity() < tally.of_example.similarity() {
            (tally.example, tally.of_example) = (number, original);
        }
    }
    tallies.into_iter().try_for_each(|(number, Tally { copies, bytes, example, of_example })| {
        let (example, kept) = (sifted.identify(example, ours)?, sifted.identify(number, theirs)?);
        sender.send(Finding::Kept { kept, copies, bytes, example, overlap: of_example.into() })
    })
}

fn count(
    context: &Context,
    spellings: &Spellings,
    remaining: &Remaining,
    allowance: usize,
) -> Result<Counts, Error> {
    let wanted = Counts::bytes_for(&spellings.plan, remaining.records, remaining.shingles);
    let counts = Counts::new(remaining.shingles, wanted.min(allowance as u64) as usize)?;
    context.lanes.map(&Vec::from_iter(counts.page_tasks()), |task| {
        task();
        Ok(())
    })?;
    // With as many bytes of keys as of counters, each line of the cache serves several.
    let threads = context.lanes.count();
    let bytes = (counts.memory_usage() / threads).max(LEAST_PENDING);
    let bytes = bytes.min(context.budget.of(budget::OUTBOXES) / threads);
    let locks = Vec::from_iter((0..counts.ranges()).map(|_| Mutex::new(())));
    let (spares, lock_range) = (Spares::default(), |range: usize| lock(&locks[range]));
    spellings.map_blocks(context, Stage::Counting, |number, block, (): &mut ()| {
        let spare: Option<Pending> = spares.take();
        let mut pending = spare.map_or_else(|| Pending::new(&counts, bytes), Ok)?;
        for record in remaining.of(number, block) {
            counts.add(&spellings.plan, &block[record.spelling], &mut pending, lock_range);
        }
        spares.give_back(Some(pending));
        Ok(())
    })?;
    let pending = Vec::from_iter(spares.into_iter().flatten());
    context.lanes.map(&Vec::from_iter(0..counts.ranges()), |&range| {
        counts.finish(range, &pending);
        Ok(())
    })?;
    Ok(counts)
}

/// Takes the blocks, and returns the survivors with the ranks of those that are ours.
fn sift(
    context: &Context,
    spellings: &mut Spellings,
    remaining: Remaining,
    counts: Counts,
    keep: &Keep,
) -> Result<(Sifted, Vec<Option<Rank>>), Error> {
    let store = context.store(budget::FURTHER_RESULTS);
    let of_block = |number: usize, block: &[u8], (sketcher, sketches): &mut (Sketcher, Vec<u8>)| {
        let (mut survivors, mut ranks) = (Vec::new(), Vec::new());
        sketches.clear();
        for entry in remaining.of(number, block) {
            let (start, spelling) = (sketches.len(), &block[entry.spelling.clone()]);
            if !sketcher.sketch(&spellings.plan, &counts, spelling, entry.shingles, sketches)? {
                continue;
            }
            survivors.push(Survivor {
                file: entry.file,
                record: entry.record,
                bytes: entry.bytes,
                block: number as u32,
                spelling_start: entry.spelling.start as u32,
                spelling_len: spelling.len() as u32,
                id_len: entry.id_len,
                sketch_start: start as u32,
                sketch_len: sketches.len() - start,
            });
            if *keep != Keep::First && spellings.blocks[number].0.side == Side::Ours {
                ranks.push(entry.rank(keep, &spellings.totals.keys));
            }
        }
        Ok((survivors, ranks, store.put(sketches)?))
    };
    let results = spellings.map_blocks(context, Stage::Sifting, of_block)?;
    drop(counts);

    let (survivors, spelt, sketches) = Default::default();
    let mut sifted = Sifted { survivors, theirs: 0, spellings: spelt, sketches };
    let mut all_ranks = Vec::new();
    sifted.survivors.try_reserve_exact(results.iter().map(|it| it.0.len()).sum())?;
    for ((survivors, ranks, sketches), (unit, block)) in
        results.into_iter().zip(spellings.blocks.drain(..))
    {
        sifted.theirs += if unit.side == Side::Theirs { survivors.len() } else { 0 };
        sifted.spellings.push(if survivors.is_empty() { Blob::default() } else { block });
        sifted.sketches.push(sketches);
        sifted.survivors.extend(survivors);
        all_ranks.extend(ranks);
    }
    Ok((sifted, all_ranks))
}
