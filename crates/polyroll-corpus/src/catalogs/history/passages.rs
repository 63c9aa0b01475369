//! Finds the text of a job's records that windows from the catalog cover.
//!
//! A window of a passage has many anchors, and is in the catalog only if all of them are. So one absent
//! anchor rules out hundreds of windows. For the others, the rarest anchor says where to look. The text
//! around those places is then searched as `repeats --against` would, with each block read once.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use memchr::memmem::Finder;
use polyroll::catalog::Anchor;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{
    Blob, Context, Error, Numbers, Side, Sorter, SorterInput, Stage, Store, budget, lock,
};
use polyroll_dataset::{Pass, Receiver, Scanner, Scope, UNIT_BYTES, Unit};

use super::{History, LOW_BITS, high, into_tasks, item, items, low, next_item};
use crate::catalogs::format::table::{Kind, Posting};
use crate::catalogs::reader::Reader;
use crate::steps::Records;
use crate::steps::passages::EarlierSpans;
use crate::steps::passages::engine::{self, Engine, Feed, Rule};

/// So many bytes of an anchor travel with its key, to find it in a block.
const PREFIX: usize = LOW_BITS as usize / 8;

/// An anchor with so few blocks is rare enough, once so many anchors have been looked up.
const FEW_BLOCKS: u64 = 2;
const LEAST_LOOKUPS: usize = 12;

/// A block with more anchors to be found is taken whole.
const MOST_PREFIXES: usize = 24;

/// Picks out the *stretches* of the job's text whose windows may be in the catalog.
struct Sifter<'a> {
    history: History<'a>,
    min_len: usize,
    /// The blocks that have text of the history.
    blocks: u64,
    anchors: Sorter,
    store: Store,
    /// Each stretch is its file, its record, its start, its length and its text.
    stretches: Mutex<BTreeMap<Unit, Vec<Blob>>>,
}

struct Sifting<'a> {
    sifter: &'a Sifter<'a>,
    unit: Unit,
    reader: Reader<'a>,
    input: SorterInput<'a>,
    anchors: Vec<Anchor>,
    stretches: Vec<u8>,
}

impl Scanner for Sifter<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (reader, input) = (self.history.snapshot.reader(), self.anchors.input());
        Box::new(Sifting { sifter: self, unit, reader, input, anchors: vec![], stretches: vec![] })
    }
}

impl Sifting<'_> {
    /// Takes the window that starts at `start`. Returns the start of the next that is still in doubt, and
    /// whether those before it may be in the catalog. If so, it sorts the anchor that they all have.
    fn sift(&mut self, text: &[u8], start: usize) -> Result<(usize, bool), Error> {
        let (snapshot, anchors) = (self.reader.snapshot, &self.anchors);
        let index = |window: usize| anchors.partition_point(|it| it.next_window <= window);
        let own = &anchors[index(start)..=index(start + self.sifter.min_len - snapshot.window)];
        let (mut rarest, mut least, mut key) = (own[0], u64::MAX, 0);
        // A later anchor settles more windows.
        for (&anchor, lookups) in own.iter().rev().zip(1..) {
            let list = self.reader.blocks_with(&text[anchor.start..][..snapshot.gram])?;
            if list.first.first().is_none_or(|&block| block >= self.sifter.blocks) {
                return Ok((anchor.next_window, false));
            } else if list.count < least {
                (rarest, least, key) = (anchor, list.count, list.key);
            }
            if lookups >= LEAST_LOOKUPS && least <= FEW_BLOCKS {
                break;
            }
        }
        let (mut prefix, len) = ([0; 16], snapshot.gram.min(PREFIX));
        prefix[..len].copy_from_slice(&text[rarest.start..][..len]);
        self.input.push(item(key, u128::from_le_bytes(prefix)))?;
        Ok((rarest.next_window, true))
    }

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
        let (text, min_len) = (record.string(0), self.sifter.min_len);
        let Some(last) = text.len().checked_sub(min_len) else { return Ok(()) };
        self.anchors.clear();
        self.reader.buffers().anchorer.for_each(text, |anchor, _| self.anchors.push(anchor));
        let (record, mut start, mut open) =
            (RecordId::new(file, record.number), 0, None::<Range<_>>);
        while start <= last {
            let (next, may_occur) = self.sift(text, start)?;
            if may_occur {
                open.take_if(|it| it.end < start)
                    .map_or(Ok(()), |it| self.keep(record, text, it))?;
                open.get_or_insert(start..start).end = last.min(next - 1) + min_len;
            }
            start = next;
        }
        open.map_or(Ok(()), |stretch| self.keep(record, text, stretch))
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.hand_on(1)
    }
}

/// Returns the record, the start and the text of each stretch.
fn stretches(bytes: &[u8]) -> impl Iterator<Item = (RecordId, u64, &[u8])> {
    Numbers(bytes).records(|rest| {
        let [file, record, start, len] = [(); 4].map(|()| rest.u64());
        (RecordId::new(file as usize, record), start, rest.bytes(len as usize))
    })
}

impl History<'_> {
    /// Returns the spans of the job's records whose windows of `min_len` bytes a record here has too.
    pub(crate) fn spans(&self, job: Records, min_len: usize) -> Result<EarlierSpans, Error> {
        let context = &job.dataset.context;
        let plan = engine::plan(&context.scheme, min_len, Rule::Against)?;
        let sifter = Sifter {
            history: *self,
            min_len,
            blocks: self.snapshot.reader().block_of(self.records)? + 1,
            anchors: Sorter::new(context, budget::FURTHER_RESULTS),
            store: context.store(budget::FURTHER_RESULTS),
            stretches: Mutex::default(),
        };
        job.scan(Side::Ours, &Pass::new(job.dataset.settings(), Scope::SingleStrings), &sifter)?;
        let units = Vec::from_iter(std::mem::take(&mut *lock(&sifter.stretches)));
        if units.is_empty() {
            return Ok(EarlierSpans::default());
        }
        let tasks = self.places(context, sifter.anchors, sifter.blocks)?;

        let engine = Engine::new(context, &plan);
        context.meter.start(tasks.len() as u64);
        context.lanes.map(&Vec::from_iter(tasks.iter().zip(0..)), |&(task, file)| {
            let mut feed = engine.feed(Unit { side: Side::Theirs, file, part: 0 });
            self.feed(&task.get()?, min_len as u64, &mut feed)?;
            context.meter.advance(Stage::Sifting, 1);
            context.meter.check().and_then(|()| feed.finish())
        })?;
        engine.start_ours()?;
        context.lanes.map(&units, |(unit, blobs)| {
            let mut feed = engine.feed(*unit);
            for blob in blobs {
                stretches(&blob.get()?).try_for_each(|(.., text)| feed.push(text))?;
            }
            feed.finish()
        })?;

        let (found, store) = (engine.finish()?, context.store(budget::DECISIONS));
        let of_unit = |(unit, blobs): &(Unit, Vec<Blob>)| {
            let mut starts = Vec::new();
            for blob in blobs {
                starts.extend(stretches(&blob.get()?).map(|(record, start, _)| (record, start)));
            }
            let spans = found.spans(*unit).map(|span| {
                span.map(|it| (starts[it.document as usize], it.start..it.end))
                    .map(|((record, start), it)| (record, start + it.start..start + it.end))
            });
            EarlierSpans::of_unit(*unit, spans, &store)
        };
        Ok(context.lanes.map(&units, of_unit)?.into_iter().collect())
    }

    /// Turns the sorted anchors into tasks, which list blocks with the prefixes to be found in them.
    fn places(&self, context: &Context, anchors: Sorter, blocks: u64) -> Result<Vec<Blob>, Error> {
        let (mut anchors, places) =
            (anchors.finish(context)?, Sorter::new(context, budget::RESULTS));
        let (mut reader, mut input, mut steps) = (self.snapshot.reader(), places.input(), 0);
        while let Some(anchor) = next_item(context, &mut anchors, &mut steps)? {
            if anchors.peek() != Some(anchor) {
                reader.postings(Kind::Anchors, Posting::new(high(anchor), 0), |it| {
                    match it.value {
                        block if block < blocks => {
                            input.push(item(block, low(anchor))).map(|()| true)
                        }
                        _ => Ok(false),
                    }
                })?;
            }
        }
        drop(input);
        into_tasks(context, places.finish(context)?)
    }

    /// Feeds the text that lies within `min_len` bytes of a task's anchors.
    fn feed(&self, task: &[u8], min_len: u64, feed: &mut Feed) -> Result<(), Error> {
        let (mut reader, places) = (self.snapshot.reader(), Vec::from_iter(items(task)));
        // The address of a string, and those of its text that is to be fed next.
        let mut open = None::<(u64, Range<u64>)>;
        let (mut text, mut anchors) = (Vec::new(), Vec::<Range<usize>>::new());
        let mut push = |reader: &mut Reader, (_, addresses)| {
            reader.text(addresses, &mut text).and_then(|()| feed.push(&text))
        };
        for places in places.chunk_by(|&a, &b| high(a) == high(b)) {
            let block = reader.block(high(places[0]))?;
            anchors.clear();
            if places.len() > MOST_PREFIXES {
                anchors.extend(
                    block.pieces.iter().map(|it| it.text.clone()).filter(|it| !it.is_empty()),
                );
            } else {
                for prefix in places.iter().map(|place| place.to_le_bytes()) {
                    let finder = Finder::new(&prefix[..self.snapshot.gram.min(PREFIX)]);
                    anchors
                        .extend(block.starts(&finder, 0..block.text().len()).map(|it| it..it + 1));
                }
                anchors.sort_unstable_by_key(|it| it.start);
            }
            for starts in &anchors {
                let piece = block.piece_at(starts.start);
                if piece.record >= self.records || !piece.is_cuttable() {
                    continue;
                }
                let string = block.string_address(piece);
                let start =
                    (block.address + starts.start as u64).saturating_sub(min_len).max(string);
                let is_done = |(own, addresses): &mut (u64, Range<u64>)| {
                    let is_long = addresses.end - addresses.start > UNIT_BYTES as u64 + 4 * min_len;
                    *own != string || addresses.end < start || is_long
                };
                open.take_if(is_done).map_or(Ok(()), |it| push(&mut reader, it))?;
                open.get_or_insert((string, start..start)).1.end =
                    block.address + starts.end as u64 + min_len;
            }
        }
        open.map_or(Ok(()), |it| push(&mut reader, it))
    }
}
