//! The first two rounds: which keys so many lines have that one of those may be common.
//!
//! Every collision here only lets a rare line through to the later rounds.

use std::num::NonZeroU32;

use polyroll::boilerplate::stages::{is_neutral, lines, rough_key};
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::exchange::{Buckets, Outbox, Outboxes};
use polyroll_dataset::runtime::{Blob, Context, Error, budget};
use polyroll_dataset::{Receiver, Scanner, Unit};

use crate::steps::line_counts::bucket;

/// With so many counters for each key, a unique line seldom shares its own.
const COUNTERS_PER_KEY: usize = 8;
const BITS_PER_FREQUENT_KEY: usize = 64;
/// So many of the keys that were last sent are not sent again.
const RECENT_KEYS: usize = 4096;

/// Crowded tables let every line through, which costs more than this much beyond a tiny budget.
const LEAST_ALLOWANCE: usize = 1 << 20;

/// Sends the rough key of every line that is not neutral.
pub(super) struct KeySender<'a> {
    context: &'a Context,
    outboxes: Outboxes,
}

impl<'a> KeySender<'a> {
    pub(super) fn new(context: &'a Context, buckets: usize) -> Self {
        Self { context, outboxes: Outboxes::new(context, buckets, budget::FURTHER_RESULTS) }
    }

    pub(super) fn finish(self) -> Result<Buckets, Error> {
        self.outboxes.finish()
    }
}

impl Scanner for KeySender<'_> {
    fn open(&self, _: Unit) -> Box<dyn Receiver + '_> {
        Box::new(SendingKeys { sender: self, outbox: self.outboxes.take() })
    }
}

struct SendingKeys<'a> {
    sender: &'a KeySender<'a>,
    outbox: Outbox,
}

impl Receiver for SendingKeys<'_> {
    fn record(&mut self, _: usize, record: Record) -> Result<(), Error> {
        let (text, buckets) = (record.string(0), self.outbox.buckets());
        for line in lines(text).map(|range| &text[range]).filter(|line| !is_neutral(line)) {
            let key = rough_key(&self.sender.context.scheme, line);
            self.outbox.record(bucket(key, buckets), 4)?.extend((key as u32).to_le_bytes());
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        self.sender.outboxes.give_back(self.outbox);
        Ok(())
    }
}

fn for_each_key(
    blocks: &[Blob],
    mut each: impl FnMut(u32) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut buffer = Vec::new();
    blocks.iter().try_for_each(|block| {
        block
            .load(&mut buffer)?
            .as_chunks()
            .0
            .iter()
            .try_for_each(|it| each(u32::from_le_bytes(*it)))
    })
}

fn count_keys(blocks: &[Blob]) -> usize {
    blocks.iter().map(|block| block.len() / 4).sum()
}

/// Returns a key's place among `len`, which is at most 2^32.
#[inline]
fn place(key: u32, len: usize) -> usize {
    ((u64::from(key) * len as u64) >> 32) as usize
}

/// Returns a table of zeros with the `wanted` length, or as near to that as is allowed.
fn table(wanted: usize, allowed: usize) -> Result<Vec<u8>, Error> {
    let (mut table, len) = (Vec::new(), wanted.min(allowed.max(LEAST_ALLOWANCE)).clamp(1, 1 << 29));
    table.try_reserve_exact(len)?;
    table.resize(len, 0);
    Ok(table)
}

/// Takes the keys that each sender has for one bucket, and sends it back those that came more than
/// `earlier` times in all.
pub(super) fn thin(
    context: &Context,
    earlier: NonZeroU32,
    senders: &[impl AsRef<[Blob]>],
    outbox: &mut Outbox,
) -> Result<(), Error> {
    let keys: usize = senders.iter().map(|it| count_keys(it.as_ref())).sum();
    let allowance = context.budget.of(budget::TABLES) / context.lanes.count();
    let mut counters = table(COUNTERS_PER_KEY * keys, allowance)?;
    let (len, least) = (counters.len(), earlier.get().min(u32::from(u8::MAX) - 1) as u8 + 1);
    for blocks in senders {
        context.meter.check()?;
        for_each_key(blocks.as_ref(), |key| {
            let counter = &mut counters[place(key, len)];
            *counter = counter.saturating_add(1);
            Ok(())
        })?;
    }
    for (sender, blocks) in senders.iter().enumerate() {
        let mut recent = vec![None; RECENT_KEYS];
        for_each_key(blocks.as_ref(), |key| {
            let is_new = counters[place(key, len)] >= least
                && recent[key as usize % RECENT_KEYS].replace(key) != Some(key);
            if is_new { outbox.push(sender, &key.to_le_bytes()) } else { Ok(()) }
        })?;
    }
    Ok(())
}

/// A set of the keys that have come back, and of a few others.
pub(super) struct FrequentKeys(Vec<u8>);

impl FrequentKeys {
    pub(super) fn new(context: &Context, blocks: &[Blob]) -> Result<Self, Error> {
        let wanted = count_keys(blocks) * BITS_PER_FREQUENT_KEY / 8;
        let mut bits = table(wanted, context.budget.of(budget::TABLES))?;
        for_each_key(blocks, |key| {
            let bit = place(key, 8 * bits.len());
            bits[bit / 8] |= 1 << (bit % 8);
            Ok(())
        })?;
        Ok(Self(bits))
    }

    #[inline]
    pub(super) fn may_have(&self, key: u64) -> bool {
        let bit = place(key as u32, 8 * self.0.len());
        self.0[bit / 8] >> (bit % 8) & 1 == 1
    }
}
