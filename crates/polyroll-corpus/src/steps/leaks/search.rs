//! Streams the corpus past the items, with a search for each thread.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Mutex;

use polyroll::contamination::{Items, Leaks, Search, Tally};
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{Error, lock};
use polyroll_dataset::{Receiver, Scanner, Unit};
use serde::{Deserialize, Serialize};

/// The least that is read of a plain file at a time.
const READ: usize = 256 << 10;

/// What a match is known by. These compare in corpus order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct MatchName {
    pub(crate) record: RecordId,
    /// Each is empty if there is none.
    pub(crate) field: String,
    pub(crate) id: String,
}

impl MatchName {
    pub(crate) fn new(file: usize, record: Record, string: usize) -> Self {
        let (mut field, mut id) = (Vec::new(), Vec::new());
        record.write_field(string, &mut field);
        record.write_id(&mut id);
        let [field, id] = [field, id].map(|it| String::from_utf8_lossy(&it).into_owned());
        Self { record: RecordId::new(file, record.number), field, id }
    }
}

/// What the corpus has of the items.
pub(crate) struct Searched<R> {
    pub(crate) tally: Tally<R>,
    /// For each file that has any, the records that leak an item.
    pub(crate) files: BTreeMap<usize, u64>,
    /// If they were asked for, those records in order.
    pub(crate) leaking: Vec<(RecordId, Leaks)>,
}

/// One thread's share of the work.
struct Worker<'a, R> {
    search: Search<'a, R>,
    buffer: Vec<u8>,
    files: BTreeMap<usize, u64>,
    leaking: Vec<(RecordId, Leaks)>,
}

pub(crate) struct Searcher<'a, R> {
    items: &'a Items,
    lists_records: bool,
    /// Gives what a match is known by, from its file, its record and its string.
    name: fn(usize, Record, usize) -> R,
    idle: Mutex<Vec<Worker<'a, R>>>,
}

impl<'a, R: Ord + Clone> Searcher<'a, R> {
    pub(crate) fn new(
        items: &'a Items,
        lists_records: bool,
        name: fn(usize, Record, usize) -> R,
    ) -> Self {
        Self { items, lists_records, name, idle: Mutex::default() }
    }

    pub(crate) fn finish(self) -> Searched<R> {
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

    fn likes_small_units(&self) -> bool {
        true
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
            leaking.extend(
                self.searcher.lists_records.then_some((RecordId::new(file, record.number), leaks)),
            );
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
