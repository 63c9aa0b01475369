//! Streams the corpus past the items, with a search for each thread.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Mutex;

use polyroll::contamination::{Items, Leaks, Search, Tally};
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{Error, lock};
use polyroll_dataset::{Receiver, Scanner, Unit};

/// The least that is read of a plain file at a time.
const READ: usize = 256 << 10;

/// What the corpus has of the items.
pub(super) struct Searched<R> {
    pub(super) tally: Tally<R>,
    /// For each file that has any, the records that leak an item.
    pub(super) files: BTreeMap<usize, u64>,
    /// If they were asked for, those records by file and number, in order.
    pub(super) leaking: Vec<((usize, u64), Leaks)>,
}

/// One thread's share of the work.
struct Worker<'a, R> {
    search: Search<'a, R>,
    buffer: Vec<u8>,
    files: BTreeMap<usize, u64>,
    leaking: Vec<((usize, u64), Leaks)>,
}

pub(super) struct Searcher<'a, R> {
    items: &'a Items,
    lists_records: bool,
    /// Gives what a match is known by, from its file, its record and its string.
    name: fn(usize, Record, usize) -> R,
    idle: Mutex<Vec<Worker<'a, R>>>,
}

impl<'a, R: Ord + Clone> Searcher<'a, R> {
    pub(super) fn new(
        items: &'a Items,
        lists_records: bool,
        name: fn(usize, Record, usize) -> R,
    ) -> Self {
        Self { items, lists_records, name, idle: Mutex::default() }
    }

    pub(super) fn finish(self) -> Searched<R> {
        let (files, leaking) = Default::default();
        let mut all = Searched { tally: self.items.search().finish(), files, leaking };
        for worker in lock(&self.idle).drain(..) {
            all.tally.merge(worker.search.finish());
            all.leaking.extend(worker.leaking);
            worker
                .files
                .into_iter()
                .for_each(|(file, count)| *all.files.entry(file).or_default() += count);
        }
        all.leaking.sort_unstable_by_key(|it| it.0);
        all
    }
}

impl<R: Ord + Clone + Send> Scanner for Searcher<'_, R> {
    fn open(&self, _: Unit) -> Box<dyn Receiver + '_> {
        let idle = lock(&self.idle).pop();
        let worker = idle.unwrap_or_else(|| {
            let (buffer, files, leaking) = Default::default();
            Worker { search: self.items.search(), buffer, files, leaking }
        });
        Box::new(Searching { searcher: self, worker })
    }
}

struct Searching<'s, 'a, R> {
    searcher: &'s Searcher<'a, R>,
    worker: Worker<'a, R>,
}

impl<R: Ord + Clone> Receiver for Searching<'_, '_, R> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let Worker { search, files, leaking, .. } = &mut self.worker;
        record.strings().try_for_each(|text| search.string(text))?;
        let leaks = search.end_record(|string| (self.searcher.name)(file, record, string));
        if leaks.count > 0 {
            *files.entry(file).or_default() += 1;
            leaking.try_reserve(1)?;
            leaking.extend(self.searcher.lists_records.then_some(((file, record.number), leaks)));
        }
        Ok(())
    }

    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error> {
        let mut buffer = std::mem::take(&mut self.worker.buffer);
        buffer.clear();
        loop {
            // Text without a break is looked through again only once it has doubled.
            let wanted = READ.max(buffer.len());
            buffer.try_reserve(wanted)?;
            if text.take(wanted as u64).read_to_end(&mut buffer)? < wanted {
                break;
            }
            let taken = self.worker.search.part(&buffer)?;
            buffer.drain(..taken);
        }
        self.record(file, Record::whole(0, &buffer)).map(|()| self.worker.buffer = buffer)
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        lock(&self.searcher.idle).push(self.worker);
        Ok(())
    }
}
