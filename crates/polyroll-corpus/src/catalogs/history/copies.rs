//! Drops the records of a job that are similar to one of the catalog's.
//!
//! A stored record keeps enough of its shingles in the table that a similar one must have some. A job's
//! record looks up all of its own. Its *hits* on a stored record bound what it lacks of that, so few
//! are left to be compared on their words.
//!
//! A short list of postings is turned into hits at once. Of a long one, a record is told only where its
//! first hit is. That is mostly a match. If not, it reads its long lists in growing stretches.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use polyroll::catalog::{Overlap, Shingles};
use polyroll::similar::Threshold;
use polyroll_dataset::decisions::{
    Change, Decision, Decisions, Matched, Outside, RecordId, Recorder, Terms,
};
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{
    Blob, Context, Error, Flag, Numbers, Side, Sorted, Sorter, SorterInput, Store, budget, lock,
    message,
};
use polyroll_dataset::{Pass, Receiver, Scanner, Scope, Unit};

use super::answers::{Addresses, Answers, UnitAnswers, Units, answer};
use super::{History, high, item, low, next_item};
use crate::catalogs::digests::write_scalars;
use crate::catalogs::format::block::values;
use crate::catalogs::format::table::{Kind, Posting};
use crate::catalogs::reader::{Reader, StoredRecord};
use crate::steps::Records;

/// A stretch of the long lists grows no more once it has so many hits.
const MOST_HITS: usize = 1 << 18;

/// Once so many postings of long lists have been read, the user hears that the search is dense.
const DENSE: u64 = 1 << 30;

/// What a record of the job is told. They sort in this order.
#[derive(Clone, Copy)]
enum Answer {
    /// A posting of a short list, by its record.
    Hit,
    /// The first record of a long list that concerns it, and that list's key.
    FirstOfLong,
    LongKey,
}

impl Answer {
    fn item(self, asker: u64, number: u64) -> u128 {
        answer(asker, (self as u128) << 64 | u128::from(number))
    }
}

fn concerns(posting: Posting, size: u32) -> bool {
    posting.limit == 0 || u64::from(size) < posting.limit
}

/// Makes the shingles of a job's records, as the catalog's were made.
#[derive(Default)]
struct Shingler {
    shingles: Shingles,
    scalars: Vec<u8>,
}

impl Shingler {
    fn fill(&mut self, history: History, record: Record) -> Result<(), Error> {
        let parameters = &history.snapshot.manifest.parameters;
        write_scalars(record, &mut self.scalars);
        let values = values(record.strings(), &self.scalars);
        Ok(self.shingles.fill(&parameters.scheme, parameters.rule, values)?)
    }
}

/// The first scan: it sorts each shingle's key with the address and the size of its record.
struct KeySorter<'a> {
    history: History<'a>,
    sorter: Sorter,
    store: Store,
    units: Units,
    /// Of the records of each unit.
    sizes: Mutex<BTreeMap<Unit, Blob>>,
}

struct SortingKeys<'a> {
    all: &'a KeySorter<'a>,
    unit: Unit,
    addresses: Addresses,
    input: SorterInput<'a>,
    shingler: Shingler,
    sizes: Vec<[u8; 4]>,
}

impl Scanner for KeySorter<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (addresses, input, (shingler, sizes)) =
            (self.units.open(unit), self.sorter.input(), Default::default());
        Box::new(SortingKeys { all: self, unit, addresses, input, shingler, sizes })
    }
}

impl Receiver for SortingKeys<'_> {
    fn record(&mut self, _: usize, record: Record) -> Result<(), Error> {
        self.shingler.fill(self.all.history, record)?;
        let size = self.shingler.shingles.size();
        let rest = u128::from(self.addresses.next()?) << 32 | u128::from(size);
        self.sizes.push(size.to_le_bytes());
        self.shingler.shingles.keys().try_for_each(|key| self.input.push(item(key, rest)))
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        let sizes = self.all.store.put(self.sizes.as_flattened())?;
        lock(&self.all.sizes).insert(self.unit, sizes);
        Ok(())
    }
}

impl History<'_> {
    /// Returns a drop for each record of the job that is similar to one here, with the first such.
    pub(crate) fn copies(&self, job: Records, threshold: Threshold) -> Result<Decisions, Error> {
        let (context, pass) =
            (&job.dataset.context, Pass::new(job.dataset.settings(), Scope::Records));
        let (sorter, store) = (Sorter::new(context, budget::TABLES), context.store(budget::LABELS));
        let (units, sizes) = Default::default();
        let keys = KeySorter { history: *self, sorter, store, units, sizes };
        job.scan(Side::Ours, &pass, &keys)?;
        let comparer = Comparer {
            history: *self,
            context,
            overlap: Overlap(threshold),
            sizes: std::mem::take(&mut *lock(&keys.sizes)),
            answers: keys
                .units
                .divide(context, self.answer(context, keys.sorter.finish(context)?)?)?,
            store: context.store(budget::DECISIONS),
            postings: AtomicU64::new(0),
            decisions: Mutex::default(),
        };
        job.scan(Side::Ours, &pass, &comparer)?;
        Ok(std::mem::take(&mut *lock(&comparer.decisions)).into_values().collect())
    }

    /// Looks the sorted keys up, and returns the answers.
    fn answer(&self, context: &Context, mut keys: Sorted) -> Result<Sorter, Error> {
        let (answers, mut reader) = (Sorter::new(context, budget::RESULTS), self.snapshot.reader());
        let (mut input, mut key, mut steps) = (answers.input(), None, 0);
        // The first postings of the key, and each that concerns larger records than all before it.
        let (mut first, mut widening) = (Vec::new(), Vec::<Posting>::new());
        while let Some(item) = next_item(context, &mut keys, &mut steps)? {
            let (asker, size) = ((low(item) >> 32) as u64, item as u32);
            if key.replace(high(item)) != Some(high(item)) {
                first.clear();
                widening.clear();
                reader.postings(Kind::Shingles, Posting::new(high(item), 0), |posting| {
                    let reach = |posting: &Posting| posting.limit.wrapping_sub(1);
                    if posting.value >= self.records {
                        return Ok(false);
                    } else if widening.last().map(reach) < Some(reach(&posting)) {
                        widening.push(posting);
                    }
                    let is_short = first.len() <= self.limits.short_list;
                    first.extend(is_short.then_some(posting));
                    Ok(is_short || widening.last().is_some_and(|it| it.limit != 0))
                })?;
            }
            if first.len() <= self.limits.short_list {
                let mut hits = first.iter().filter(|&&posting| concerns(posting, size));
                hits.try_for_each(|hit| input.push(Answer::Hit.item(asker, hit.value)))?;
            } else if let Some(hit) =
                widening.get(widening.partition_point(|&it| !concerns(it, size)))
            {
                input.push(Answer::FirstOfLong.item(asker, hit.value))?;
                input.push(Answer::LongKey.item(asker, hit.key))?;
            }
        }
        drop(input);
        Ok(answers)
    }
}

/// The second scan: it compares each record with those that its answers leave.
struct Comparer<'a> {
    history: History<'a>,
    context: &'a Context,
    overlap: Overlap,
    sizes: BTreeMap<Unit, Blob>,
    answers: Answers,
    store: Store,
    /// Those that have been read of long lists.
    postings: AtomicU64,
    decisions: Mutex<BTreeMap<Unit, Decisions>>,
}

struct Comparing<'a> {
    all: &'a Comparer<'a>,
    unit: Unit,
    reader: Reader<'a>,
    recorder: Recorder<'a>,
    sizes: &'a Blob,
    answers: UnitAnswers<'a>,
    /// Of the record at hand: its index in the unit, its size, and whether `ours` has its shingles.
    index: usize,
    size: u32,
    is_filled: bool,
    ours: Shingler,
    theirs: Shingles,
    stored: StoredRecord,
}

impl Scanner for Comparer<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let terms = Terms { reason: "similar".into(), ..Terms::default() };
        Box::new(Comparing {
            all: self,
            unit,
            reader: self.history.snapshot.reader(),
            recorder: Recorder::new(terms, &self.store),
            sizes: &self.sizes[&unit],
            answers: self.answers.of(unit),
            index: 0,
            size: 0,
            is_filled: false,
            ours: Shingler::default(),
            theirs: Shingles::default(),
            stored: StoredRecord::default(),
        })
    }
}

impl Comparing<'_> {
    /// Returns whether the record at hand is similar to a stored one, on which it has so many `hits`.
    fn is_similar(&mut self, record: Record, stored: u64, hits: usize) -> Result<bool, Error> {
        let (Comparer { history, overlap, .. }, sizes) = (self.all, self.reader.sizes(stored)?);
        let parameters = &history.snapshot.manifest.parameters;
        let loosest = Overlap(parameters.rule.threshold);
        let [most, most_at_all] =
            [*overlap, loosest].map(|it| it.most_lacking(sizes.shingles, self.size));
        let Some(most) = most else { return Ok(false) };
        // So many of the stored record's postings concern this one. It lacks each that was no hit.
        let concerning = sizes.unlimited.max(most_at_all.map_or(0, |it| it + 1));
        if (concerning as usize).saturating_sub(hits) > most as usize {
            return Ok(false);
        }
        if !std::mem::replace(&mut self.is_filled, true) {
            self.ours.fill(*history, record)?;
        }
        self.reader.record(stored, &mut self.stored)?;
        let sizes = [self.size, sizes.shingles];
        if self.stored.values().eq(values(record.strings(), &self.ours.scalars)) {
            return Ok(true);
        }
        self.theirs.fill(&parameters.scheme, parameters.rule, self.stored.values())?;
        Ok(overlap.is_enough(sizes, self.ours.shingles.shared(&self.theirs)))
    }

    /// Takes all hits on some stored records, in order, and returns the first of those that is similar.
    fn first_among(&mut self, record: Record, hits: &[u64]) -> Result<Option<u64>, Error> {
        for hits in hits.chunk_by(|a, b| a == b) {
            if self.is_similar(record, hits[0], hits.len())? {
                return Ok(Some(hits[0]));
            }
        }
        Ok(None)
    }

    fn first_similar(&mut self, record: Record) -> Result<Option<u64>, Error> {
        let mut by_kind: [Vec<u64>; 3] = Default::default();
        self.answers.next(|answer| by_kind[(answer >> 64) as usize].push(answer as u64))?;
        let [hits, firsts, keys] = by_kind;
        if hits.is_empty() && keys.is_empty() {
            return Ok(None);
        }
        let (size, mut buffer) = (4 * self.index..4 * self.index + 4, Vec::new());
        self.size = Numbers(self.sizes.part(size, &mut buffer)?).u32();
        self.is_filled = false;
        let (end, mut rest) = (self.all.history.records, &hits[..]);
        let mut hits_before =
            |end: u64| rest.split_off(..rest.partition_point(|&hit| hit < end)).unwrap_or_default();
        let first = firsts.first().copied().unwrap_or(end);
        let found = self.first_among(record, hits_before(first))?;
        if found.is_some() || first == end {
            return Ok(found);
        } else if self.is_similar(record, first, hits_before(first + 1).len() + keys.len())? {
            return Ok(Some(first));
        }

        // Each long list, with a record before which it has no more hits.
        let mut lists = Vec::from_iter(keys.iter().map(|&key| Posting::new(key, first + 1)));
        let (mut start, mut width) = (first + 1, 64_u64);
        while start < end {
            self.all.context.meter.check()?;
            let stop = end.min(start.saturating_add(width));
            let (mut hits, mut read) = (hits_before(stop).to_vec(), 0);
            for list in lists.iter_mut().filter(|list| list.value < stop) {
                let from = std::mem::replace(list, Posting::new(list.key, end));
                self.reader.postings(Kind::Shingles, from, |posting| {
                    read += 1;
                    match posting.value < stop {
                        true => hits.extend(concerns(posting, self.size).then_some(posting.value)),
                        false => list.value = posting.value,
                    }
                    Ok(posting.value < stop)
                })?;
            }
            self.all.count_postings(read);
            hits.sort_unstable();
            if let found @ Some(_) = self.first_among(record, &hits)? {
                return Ok(found);
            }
            width =
                if hits.len() < MOST_HITS { width.saturating_mul(4) } else { width.div_ceil(2) };
            start = stop;
        }
        Ok(None)
    }
}

impl Comparer<'_> {
    fn count_postings(&self, count: u64) {
        if (DENSE.saturating_sub(count)..DENSE).contains(&self.postings.fetch_add(count, Relaxed)) {
            self.context.meter.warn(message![
                "very many records of the catalog share shingles with these and are not similar, so ",
                "this search is slow. It helps if ",
                Flag::Field,
                " selects only what varies"
            ]);
        }
    }
}

impl Receiver for Comparing<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let found = self.first_similar(record)?;
        self.index += 1;
        let Some(handle) = found else { return Ok(()) };
        let (block, index) = self.reader.start_of(handle)?;
        let label = block.label(&block.pieces[index]);
        let outside = Outside { path: label.path.into(), is_plain: label.is_plain, handle };
        let matched = Matched::new(RecordId::new(0, label.number), label.id);
        let matched = Some(Matched { outside: Some(outside.into()), ..matched });
        let record = RecordId::new(file, record.number);
        self.recorder.push(&Decision { record, change: Change::Drop, matched })
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        let decisions = self.recorder.finish()?;
        lock(&self.all.decisions).insert(self.unit, decisions);
        Ok(())
    }
}
