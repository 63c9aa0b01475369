//! Picks out the *stretches* of a job's text whose windows may be in the catalog.
//!
//! A window of a passage has many anchors, and is in the catalog only if all of them are. So a few of
//! them, the *samples*, are looked up. One that is absent rules out hundreds of windows. For the other
//! windows, the rarest sample says where to look.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use polyroll::catalog::{Anchor, key};
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{
    Blob, Context, Error, Numbers, Side, Sorter, SorterInput, Store, budget, lock,
};
use polyroll_dataset::{Pass, Receiver, Scanner, Scope, Unit};

use super::answers::{Addresses, Answers, UnitAnswers, Units, answer};
use super::{History, LOW_BITS, high, item, low, next_item};
use crate::catalogs::format::table::{Kind, Posting};
use crate::catalogs::reader::Reader;
use crate::steps::Records;

/// So many bytes of an anchor travel with its key, to find it in a block.
pub(super) const PREFIX: usize = LOW_BITS as usize / 8;

/// The keys that this divides are samples, so that equal text mostly has the same ones.
const SAMPLING: u64 = 4;

pub(super) struct Stretches {
    /// For [`stretches`].
    pub(super) by_unit: Vec<(Unit, Vec<Blob>)>,
    /// Keys with their prefixes. Each window of a stretch that is in the catalog has one of these anchors.
    pub(super) anchors: Sorter,
}

/// Returns the record, the start and the text of each stretch.
pub(super) fn stretches(bytes: &[u8]) -> impl Iterator<Item = (RecordId, u64, &[u8])> {
    Numbers(bytes).records(|rest| {
        let [file, record, start, len] = [(); 4].map(|()| rest.u64());
        (RecordId::new(file as usize, record), start, rest.bytes(len as usize))
    })
}

struct Sample {
    anchor: Anchor,
    key: u64,
    /// Those of the history that have its key.
    blocks: u64,
}

/// Gives both scans the same samples. Each window of `min_len` bytes has at least one.
struct Sampler<'a> {
    reader: Reader<'a>,
    min_len: usize,
    samples: Vec<Sample>,
}

impl<'a> Sampler<'a> {
    fn new(history: History<'a>, min_len: usize) -> Self {
        Self { reader: history.snapshot.reader(), min_len, samples: Vec::new() }
    }

    fn sample(&mut self, text: &[u8]) {
        let (snapshot, mut reached) = (self.reader.snapshot, 0);
        let longest_gap = (self.min_len - snapshot.window) / 3;
        self.samples.clear();
        let text = if text.len() < self.min_len { &[] } else { text };
        self.reader.buffers().anchorer.for_each(text, |anchor, gram| {
            let key = key(&snapshot.manifest.parameters.scheme, gram);
            // Periodic text has one key at every few bytes.
            let is_new = self.samples.last().is_none_or(|last| last.key != key);
            if key.is_multiple_of(SAMPLING) && is_new || anchor.next_window - reached > longest_gap
            {
                self.samples.push(Sample { anchor, key, blocks: 0 });
                reached = anchor.next_window;
            }
        });
    }
}

/// The first scan: it sorts each sample's key with its address.
struct KeySorter<'a> {
    history: History<'a>,
    min_len: usize,
    sorter: Sorter,
    units: Units,
}

struct SortingKeys<'a> {
    sampler: Sampler<'a>,
    addresses: Addresses,
    input: SorterInput<'a>,
}

impl Scanner for KeySorter<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (sampler, addresses) =
            (Sampler::new(self.history, self.min_len), self.units.open(unit));
        Box::new(SortingKeys { sampler, addresses, input: self.sorter.input() })
    }
}

impl Receiver for SortingKeys<'_> {
    fn record(&mut self, _: usize, record: Record) -> Result<(), Error> {
        self.sampler.sample(record.string(0));
        let mut samples = self.sampler.samples.iter();
        samples.try_for_each(|it| self.input.push(item(it.key, self.addresses.next()?.into())))
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        Ok(())
    }
}

impl History<'_> {
    /// Takes the length of a window, and how many blocks have text of the history.
    pub(super) fn stretches(
        &self,
        job: Records,
        min_len: usize,
        blocks: u64,
    ) -> Result<Stretches, Error> {
        let (context, pass) =
            (&job.dataset.context, Pass::new(job.dataset.settings(), Scope::SingleStrings));
        let (sorter, units) = (Sorter::new(context, budget::TABLES), Units::default());
        let keys = KeySorter { history: *self, min_len, sorter, units };
        job.scan(Side::Ours, &pass, &keys)?;
        let sifter = Sifter {
            history: *self,
            min_len,
            answers: keys
                .units
                .divide(context, self.count_blocks(context, keys.sorter, blocks)?)?,
            anchors: Sorter::new(context, budget::FURTHER_RESULTS),
            store: context.store(budget::FURTHER_RESULTS),
            stretches: Mutex::default(),
        };
        job.scan(Side::Ours, &pass, &sifter)?;
        let by_unit = Vec::from_iter(std::mem::take(&mut *lock(&sifter.stretches)));
        Ok(Stretches { by_unit, anchors: sifter.anchors })
    }

    /// Answers each key that some of the first so many `blocks` have with the count of those.
    fn count_blocks(&self, context: &Context, keys: Sorter, blocks: u64) -> Result<Sorter, Error> {
        let (mut keys, answers) = (keys.finish(context)?, Sorter::new(context, budget::RESULTS));
        let (mut reader, mut input) = (self.snapshot.reader(), answers.input());
        let (mut key, mut count, mut steps) = (None, 0, 0);
        while let Some(item) = next_item(context, &mut keys, &mut steps)? {
            if key.replace(high(item)) != Some(high(item)) {
                count = 0;
                reader.postings(Kind::Anchors, Posting::new(high(item), 0), |posting| {
                    count += u128::from(posting.value < blocks);
                    Ok(posting.value < blocks)
                })?;
            }
            if count > 0 {
                input.push(answer(low(item) as u64, count))?;
            }
        }
        drop(input);
        Ok(answers)
    }
}

/// The second scan.
struct Sifter<'a> {
    history: History<'a>,
    min_len: usize,
    answers: Answers,
    anchors: Sorter,
    store: Store,
    stretches: Mutex<BTreeMap<Unit, Vec<Blob>>>,
}

struct Sifting<'a> {
    sifter: &'a Sifter<'a>,
    unit: Unit,
    sampler: Sampler<'a>,
    answers: UnitAnswers<'a>,
    input: SorterInput<'a>,
    stretches: Vec<u8>,
}

impl Scanner for Sifter<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (sampler, answers) = (Sampler::new(self.history, self.min_len), self.answers.of(unit));
        let (input, stretches) = (self.anchors.input(), Vec::new());
        Box::new(Sifting { sifter: self, unit, sampler, answers, input, stretches })
    }
}

impl Sifting<'_> {
    fn keep(&mut self, record: RecordId, text: &[u8], stretch: Range<usize>) -> Result<(), Error> {
        let numbers =
            [record.file as u64, record.record, stretch.start as u64, stretch.len() as u64];
        self.stretches.try_reserve(size_of_val(&numbers) + stretch.len())?;
        self.stretches.extend(numbers.map(u64::to_le_bytes).as_flattened());
        self.stretches.extend_from_slice(&text[stretch]);
        self.hand_on(1 << 20)
    }

    /// Hands the stretches on, if they have at `least` so many bytes.
    fn hand_on(&mut self, least: usize) -> Result<(), Error> {
        if self.stretches.len() >= least {
            let blob = self.sifter.store.put(&std::mem::take(&mut self.stretches))?;
            lock(&self.sifter.stretches).entry(self.unit).or_default().push(blob);
        }
        Ok(())
    }
}

impl Receiver for Sifting<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let (text, Sifter { history, min_len, .. }) = (record.string(0), self.sifter);
        self.sampler.sample(text);
        for sample in &mut self.sampler.samples {
            self.answers.next(|count| sample.blocks = count as u64)?;
        }
        let (record, gram) = (RecordId::new(file, record.number), history.snapshot.gram);
        let (mut start, mut open) = (0, None::<Range<usize>>);
        while start + min_len <= text.len() {
            let samples = &self.sampler.samples;
            let own = &samples[samples.partition_point(|it| it.anchor.next_window <= start)..];
            let reach = start + min_len - history.snapshot.window;
            let own = &own[..own.partition_point(|it| it.anchor.first_window <= reach)];
            // Of equally rare ones, a later one settles more windows.
            let rarest =
                own.iter().rev().min_by_key(|it| it.blocks).expect("each window has a sample");
            let Sample { anchor, key, blocks } = *rarest;
            if blocks > 0 {
                let mut prefix = [0; 16];
                prefix[..gram.min(PREFIX)]
                    .copy_from_slice(&text[anchor.start..][..gram.min(PREFIX)]);
                self.input.push(item(key, u128::from_le_bytes(prefix)))?;
                open.take_if(|it| it.end < start)
                    .map_or(Ok(()), |it| self.keep(record, text, it))?;
                open.get_or_insert(start..start).end =
                    text.len().min(anchor.next_window - 1 + min_len);
            }
            start = anchor.next_window;
        }
        open.map_or(Ok(()), |stretch| self.keep(record, text, stretch))
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.hand_on(1)
    }
}
