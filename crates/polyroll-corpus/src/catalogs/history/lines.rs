//! Counts the catalog's records that have each of a job's lines, as far as that can make one common.

use std::ops::RangeInclusive;

use polyroll::boilerplate::stages::{self, LineCounter};
use polyroll::catalog::{counted_lines, key, line_keys};
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{Blob, Error, Side, Sorter, SorterInput, Stage, budget};
use polyroll_dataset::{Pass, Receiver, Scanner, Scope, Unit};

use super::{History, high, into_tasks, item, items, low, next_item};
use crate::catalogs::format::table::Kind;
use crate::catalogs::reader::StoredRecord;
use crate::steps::Records;
use crate::steps::boilerplate::{EarlierLines, PIECE_BYTES, SendLines};

/// Sorts the key of each line, once for each record that has it.
struct KeySorter<'a> {
    history: History<'a>,
    sorter: Sorter,
}

struct SortingKeys<'a> {
    history: History<'a>,
    input: SorterInput<'a>,
    keys: Vec<u64>,
}

impl Scanner for KeySorter<'_> {
    fn open(&self, _: Unit) -> Box<dyn Receiver + '_> {
        Box::new(SortingKeys {
            history: self.history,
            input: self.sorter.input(),
            keys: Vec::new(),
        })
    }
}

impl Receiver for SortingKeys<'_> {
    fn record(&mut self, _: usize, record: Record) -> Result<(), Error> {
        line_keys(
            &self.history.snapshot.manifest.parameters.scheme,
            record.string(0),
            &mut self.keys,
        );
        self.keys.iter().try_for_each(|&key| self.input.push(item(key, 0)))
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        Ok(())
    }
}

impl EarlierLines for History<'_> {
    fn count(
        &self,
        job: Records,
        counts: RangeInclusive<u32>,
        send: SendLines,
    ) -> Result<(), Error> {
        let (context, (least, most)) = (&job.dataset.context, counts.into_inner());
        let keys = KeySorter { history: *self, sorter: Sorter::new(context, budget::RESULTS) };
        job.scan(Side::Ours, &Pass::new(job.dataset.settings(), Scope::SingleStrings), &keys)?;
        let mut keys = keys.sorter.finish(context)?;

        // Each wanted line is sought in the first records that have its key.
        let (wanted, mut reader) = (Sorter::new(context, budget::RESULTS), self.snapshot.reader());
        let (mut input, mut records, mut steps) = (wanted.input(), Vec::new(), 0);
        while let Some(first) = next_item(context, &mut keys, &mut steps)? {
            let mut ours = 1;
            while keys.pop_if(|next| next == first)?.is_some() {
                ours += 1;
            }
            reader.values(
                Kind::Lines,
                high(first),
                0..self.records,
                most as usize,
                &mut records,
            )?;
            if ours + records.len() > least as usize {
                records
                    .iter()
                    .try_for_each(|&record| input.push(item(record, high(first).into())))?;
            }
        }
        drop((input, reader, keys));

        let tasks = into_tasks(context, wanted.finish(context)?)?;
        let scheme = &self.snapshot.manifest.parameters.scheme;
        context.meter.start(tasks.len() as u64);
        let count = |task: &Blob| {
            context.meter.check()?;
            let (mut reader, wanted) =
                (self.snapshot.reader(), Vec::from_iter(items(&task.get()?)));
            let (mut counter, mut record) = (LineCounter::default(), StoredRecord::default());
            for keys in wanted.chunk_by(|&a, &b| high(a) == high(b)) {
                reader.record(high(keys[0]), &mut record)?;
                counter.next_text();
                for line in counted_lines(record.cuttable_text()) {
                    if keys.binary_search_by_key(&key(scheme, line).into(), |&it| low(it)).is_ok() {
                        counter.add(stages::key(&context.scheme, line), line)?;
                    }
                }
                if counter.memory_usage() >= PIECE_BYTES {
                    send(&std::mem::take(&mut counter))?;
                }
            }
            context.meter.advance(Stage::Counting, 1);
            send(&counter)
        };
        context.lanes.map(&tasks, count).map(drop)
    }

    fn recount(&self, line: &[u8], counted: u32, most: u32) -> Result<u32, Error> {
        let key = key(&self.snapshot.manifest.parameters.scheme, line);
        let (mut reader, mut records, some) =
            (self.snapshot.reader(), Vec::new(), most as usize + 1);
        reader.values(Kind::Lines, key, 0..self.records, some, &mut records)?;
        if records.len() < some {
            return Ok(counted);
        }
        // Another line has the same key, so records after the first few may count too.
        let (mut count, mut record) = (0, StoredRecord::default());
        while let Some(&last) = records.last().filter(|_| count < most) {
            for &number in &records {
                reader.record(number, &mut record)?;
                count += u32::from(counted_lines(record.cuttable_text()).any(|it| it == line));
            }
            reader.values(Kind::Lines, key, last + 1..self.records, some, &mut records)?;
        }
        Ok(count)
    }
}
