//! Counts the catalog's records that have each of a job's lines, as far as that can make one common.

use std::ops::RangeInclusive;

use polyroll::Scheme;
use polyroll::boilerplate::stages::{self, LineCounter};
use polyroll::catalog::{counted_lines, key};
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{Blob, Error, Side, Sorter, SorterInput, Stage, budget};
use polyroll_dataset::{Pass, Receiver, Scanner, Scope, Unit};

use super::{History, high, into_tasks, item, items, low, next_item};
use crate::catalogs::format::table::Kind;
use crate::catalogs::reader::StoredRecord;
use crate::steps::Records;
use crate::steps::boilerplate::{EarlierLines, PIECE_BYTES, SendLines};

/// Sorts the key of each line with its rough key, once for each record that has it.
struct KeySorter<'a> {
    /// Of the catalog, and of the job.
    schemes: [&'a Scheme; 2],
    sorter: Sorter,
}

struct SortingKeys<'a> {
    schemes: [&'a Scheme; 2],
    input: SorterInput<'a>,
    items: Vec<u128>,
}

impl Scanner for KeySorter<'_> {
    fn open(&self, _: Unit) -> Box<dyn Receiver + '_> {
        Box::new(SortingKeys { schemes: self.schemes, input: self.sorter.input(), items: vec![] })
    }
}

impl Receiver for SortingKeys<'_> {
    fn record(&mut self, _: usize, record: Record) -> Result<(), Error> {
        let [stored, own] = self.schemes;
        let keys = |line| item(key(stored, line), (stages::rough_key(own, line) as u32).into());
        self.items.extend(counted_lines(record.string(0)).map(keys));
        self.items.sort_unstable();
        self.items.dedup();
        self.items.drain(..).try_for_each(|item| self.input.push(item))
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
        mark: &mut dyn FnMut(u32) -> Result<(), Error>,
        send: SendLines,
    ) -> Result<(), Error> {
        let (context, (least, most)) = (&job.dataset.context, counts.into_inner());
        let scheme = &self.snapshot.manifest.parameters.scheme;
        let sorter = Sorter::new(context, budget::RESULTS);
        let keys = KeySorter { schemes: [scheme, &context.scheme], sorter };
        job.scan(Side::Ours, &Pass::new(job.dataset.settings(), Scope::SingleStrings), &keys)?;
        let mut keys = keys.sorter.finish(context)?;

        // Each wanted line is sought in the first records that have its key.
        let (wanted, mut reader) = (Sorter::new(context, budget::RESULTS), self.snapshot.reader());
        let (mut input, mut records, mut steps) = (wanted.input(), Vec::new(), 0);
        let mut rough_keys = Vec::new();
        while let Some(first) = next_item(context, &mut keys, &mut steps)? {
            let (key, mut ours) = (high(first), 1);
            rough_keys.clear();
            rough_keys.push(first as u32);
            while let Some(next) = keys.pop_if(|next| high(next) == key)? {
                rough_keys.extend(Some(next as u32).filter(|it| rough_keys.last() != Some(it)));
                ours += 1;
            }
            reader.values(Kind::Lines, key, 0..self.records, most as usize, &mut records)?;
            if !records.is_empty() && ours + records.len() > least as usize {
                rough_keys.iter().try_for_each(|&rough| mark(rough))?;
                records.iter().try_for_each(|&record| input.push(item(record, key.into())))?;
            }
        }
        drop((input, reader, keys));

        let tasks = into_tasks(context, wanted.finish(context)?)?;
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
