//! Finds the text of a job's records that windows from the catalog cover.
//!
//! Only some [`stretches`](super::stretches) of the job can have such windows, and only around some anchors
//! of the catalog. That text is searched as `repeats --against` would, with each block read once.

use std::ops::Range;

use memchr::memmem::Finder;
use polyroll_dataset::runtime::{Blob, Context, Error, Side, Sorter, Stage, budget};
use polyroll_dataset::{UNIT_BYTES, Unit};

use super::stretches::{PREFIX, Stretches, stretches};
use super::{History, high, into_tasks, item, items, low, next_item};
use crate::catalogs::format::table::{Kind, Posting};
use crate::catalogs::reader::Reader;
use crate::steps::Records;
use crate::steps::passages::EarlierSpans;
use crate::steps::passages::engine::{self, Engine, Feed, Rule};

/// A block with more anchors to be found is taken whole.
const MOST_PREFIXES: usize = 24;

impl History<'_> {
    /// Returns the spans of the job's records whose windows of `min_len` bytes a record here has too.
    pub(crate) fn spans(&self, job: Records, min_len: usize) -> Result<EarlierSpans, Error> {
        let context = &job.dataset.context;
        let plan = engine::plan(&context.scheme, min_len, Rule::Against)?;
        let blocks = self.snapshot.reader().block_of(self.records)? + 1;
        let Stretches { by_unit: units, anchors } = self.stretches(job, min_len, blocks)?;
        if units.is_empty() {
            return Ok(EarlierSpans::default());
        }
        let tasks = self.places(context, anchors, blocks)?;

        let engine = Engine::new(context, &plan);
        context.meter.start(tasks.len() as u64);
        context.lanes.map(&Vec::from_iter(tasks.iter().zip(0..)), |&(task, file)| {
            let mut feed = engine.feed(Unit { side: Side::Theirs, file, part: 0 });
            self.feed(&task.get()?, min_len as u64, &mut feed)?;
            context.meter.advance(Stage::Sifting, 1);
            context.meter.check().and_then(|()| feed.finish())
        })?;
        engine.end_theirs()?;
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
