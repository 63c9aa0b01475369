//! Sets aside the records that a [`Sieve`] shows to be similar to nothing.

use polyroll::similar::stages::{Sample, Sieve, SieveBuffers};
use polyroll_dataset::runtime::{Context, Error, Stage, budget};

use super::spellings::{BLOCK, Spellings, SpeltRecord, Totals, spelt_records};

/// About what a survivor takes until the search is over.
const SURVIVOR_BYTES: u64 = 100;

/// A sieve is worth its time if it sets aside at least one in so many.
const LEAST_GAIN: u64 = 8;

/// The records of one block that may still be similar to another.
#[derive(Clone, Default)]
struct InBlock {
    /// A bit for each record that is set aside, up to the last such.
    ruled_out: Vec<u64>,
    records: u64,
    shingles: u64,
}

/// The records that may still be similar to another.
pub(super) struct Remaining {
    blocks: Vec<InBlock>,
    records: u64,
    pub(super) shingles: u64,
}

impl InBlock {
    /// Returns those of a block's records that remain, each with its index.
    fn records<'a>(&self, block: &'a [u8]) -> impl Iterator<Item = (usize, SpeltRecord<'a>)> {
        let remains = |index: usize| {
            self.ruled_out.get(index / 64).is_none_or(|bits| bits >> (index % 64) & 1 == 0)
        };
        spelt_records(block).enumerate().filter(move |(index, _)| remains(*index))
    }

    /// Returns what is left without the records that `rules_out` accepts.
    fn without(&self, block: &[u8], mut rules_out: impl FnMut(&SpeltRecord) -> bool) -> Self {
        let mut left = Self { ruled_out: self.ruled_out.clone(), records: 0, shingles: 0 };
        for (index, record) in self.records(block) {
            if rules_out(&record) {
                left.ruled_out.resize(left.ruled_out.len().max(index / 64 + 1), 0);
                left.ruled_out[index / 64] |= 1 << (index % 64);
            } else {
                left.records += 1;
                left.shingles += u64::from(record.shingles);
            }
        }
        left
    }
}

impl Remaining {
    /// Sieves once to save time, and then again for as long as the records that remain would not
    /// fit the budget. A record that is set aside no longer makes another's shingles seem common.
    pub(super) fn after_sieving(context: &Context, spellings: &Spellings) -> Result<Self, Error> {
        let blocks = vec![InBlock::default(); spellings.blocks.len()];
        let Totals { records, shingles, .. } = spellings.totals;
        let mut left = Self { blocks, records, shingles };
        if may_gain(spellings)? {
            left = left.sieve(context, spellings, 0, Sample::Half)?;
        }
        let most = context.budget.of(budget::RESULTS) as u64 / SURVIVOR_BYTES;
        let (mut round, mut gains) = (1, true);
        while gains && left.records > most {
            let before = left.records;
            left = left.sieve(context, spellings, round, Sample::All)?;
            (round, gains) = (round + 1, before - left.records >= before.div_ceil(LEAST_GAIN));
        }
        Ok(left)
    }

    /// Returns the records that remain of a block, which is given by its number and its bytes.
    pub(super) fn of<'a>(
        &self,
        number: usize,
        block: &'a [u8],
    ) -> impl Iterator<Item = SpeltRecord<'a>> {
        self.blocks[number].records(block).map(|(_, record)| record)
    }

    fn sieve(
        &self,
        context: &Context,
        spellings: &Spellings,
        round: u64,
        sample: Sample,
    ) -> Result<Self, Error> {
        let (plan, bytes) = (&spellings.plan, context.budget.of(budget::TABLES));
        let is_shared = context.lanes.count() > 1;
        let sieve = Sieve::new(plan, round, sample, self.shingles, bytes, is_shared)?;
        spellings.map_blocks(context, Stage::Counting, |number, block, buffers| {
            self.of(number, block).for_each(|it| sieve.add(plan, &block[it.spelling], buffers));
            Ok(())
        })?;
        let blocks = spellings.map_blocks(context, Stage::Sifting, |number, block, buffers| {
            Ok(self.blocks[number].without(block, |it| {
                sieve.rules_out(plan, &block[it.spelling.clone()], it.shingles, buffers)
            }))
        })?;
        let records = blocks.iter().map(|it| it.records).sum();
        Ok(Self { records, shingles: blocks.iter().map(|it| it.shingles).sum(), blocks })
    }
}

/// Tries a sieve on one block. What that block's own records leave, the whole corpus leaves too, as
/// with records that share a template.
fn may_gain(spellings: &Spellings) -> Result<bool, Error> {
    let middle = spellings.blocks.get(spellings.blocks.len() / 2);
    let Some((_, block)) = middle.filter(|it| it.1.len() <= 2 * BLOCK) else { return Ok(true) };
    let (plan, block, buffers) = (&spellings.plan, &*block.get()?, &mut SieveBuffers::default());
    let shingles = spelt_records(block).map(|it| u64::from(it.shingles)).sum();
    let sieve = Sieve::new(plan, 0, Sample::Half, shingles, BLOCK, false)?;
    spelt_records(block).for_each(|it| sieve.add(plan, &block[it.spelling], buffers));
    let left = InBlock::default().without(block, |it| {
        sieve.rules_out(plan, &block[it.spelling.clone()], it.shingles, buffers)
    });
    Ok(shingles - left.shingles >= shingles / LEAST_GAIN)
}
