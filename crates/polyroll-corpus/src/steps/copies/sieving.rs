//! Sets aside the records that a [`Sieve`] shows to be similar to nothing.

use polyroll::similar::stages::Sieve;
use polyroll_dataset::runtime::{Context, Error, Stage, budget};

use super::spellings::{Spellings, SpeltRecord, Totals, spelt_records};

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
    pub(super) records: u64,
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
    /// Sieves for as long as the records that remain would not fit the budget as survivors. A record
    /// that is set aside no longer makes another's shingles seem common.
    pub(super) fn after_sieving(context: &Context, spellings: &Spellings) -> Result<Self, Error> {
        let blocks = vec![InBlock::default(); spellings.blocks.len()];
        let Totals { records, shingles, .. } = spellings.totals;
        let mut left = Self { blocks, records, shingles };
        let most = context.budget.of(budget::RESULTS) as u64 / SURVIVOR_BYTES;
        let (mut round, mut gains) =
            (0, Sieve::can_hold(shingles, context.budget.of(budget::TABLES)));
        while gains && left.records > most {
            let before = left.records;
            left = left.sieve(context, spellings, round)?;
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

    fn sieve(&self, context: &Context, spellings: &Spellings, round: u64) -> Result<Self, Error> {
        let (plan, bytes) = (&spellings.plan, context.budget.of(budget::TABLES));
        let sieve = Sieve::new(round, self.shingles, bytes)?;
        spellings.map_blocks(context, Stage::Counting, |number, block, buffers| {
            sieve.add(plan, self.of(number, block).map(|it| &block[it.spelling]), buffers);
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
