//! The matches of one query, and of all the strings in some files.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Blob, Error, Side, Store, budget, lock, wire};
use polyroll_dataset::{Dataset, Pass, Receiver, Scanned, Scanner, Scope, Unit, format};
use serde::{Deserialize, Serialize};

use crate::catalogs::locate::{Found, Holder, Holders, Locating, Locator};
use crate::options::Options;
use crate::place::Record;
use crate::steps::Records;

/// A block of results is closed once it has this many bytes.
const BLOCK_BYTES: usize = 256 << 10;

/// A part of a query that the catalog holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Match {
    /// The offset of its first byte in the query.
    pub start: usize,
    /// The offset after its last byte.
    pub end: usize,
    /// Whether more records hold it than its sources.
    pub more: bool,
    sources: Arc<[Source]>,
}

impl Match {
    /// Returns the first records that hold it, in the order in which they were added.
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }
}

/// A record of the catalog that holds a match.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// Its file as that was named when it was added, or `None` if it came from a list or a table.
    pub path: Option<PathBuf>,
    /// Its number there, from 0.
    pub record: u64,
    /// Whether that file is one record.
    pub is_whole_file: bool,
    /// The path of the string, if the record could have several.
    pub field: Option<String>,
    /// Its id as JSON, if it was added with one.
    pub id: Option<String>,
    /// Where the match first starts in that string, in bytes.
    pub start: u64,
}

pub(super) fn matches(Found { matches, holders }: Found) -> Vec<Match> {
    let source = |Holder { path, is_plain, record, field, id, start }| {
        let [field, id] = [field, id].map(|text| Some(text).filter(|text| !text.is_empty()));
        let path = (!path.is_empty()).then(|| OsString::from_vec(path).into());
        Source { path, record, is_whole_file: is_plain, field, id, start }
    };
    let shared = |Holders { first, more }| (Arc::from_iter(first.into_iter().map(source)), more);
    let holders = Vec::from_iter(holders.into_iter().map(shared));
    let own = matches.into_iter().map(|(range, index)| {
        let (sources, more) = holders[index].clone();
        Match { start: range.start, end: range.end, more, sources }
    });
    own.collect()
}

/// A string that has matches.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// Where it is.
    pub record: Record<'a>,
    /// Whether that file is one record.
    pub is_whole_file: bool,
    /// Its path, if its record could have several strings.
    pub field: Option<&'a str>,
    /// Its record's id as JSON, which may be `null`, if [`id_field`](Options::id_field) is set.
    pub id: Option<&'a str>,
    /// All of it.
    pub text: &'a [u8],
    /// In order.
    pub matches: Vec<Match>,
}

#[derive(Serialize, Deserialize)]
struct StoredQuery<'a> {
    record: RecordId,
    field: &'a str,
    id: &'a str,
    #[serde(serialize_with = "wire::as_bytes")]
    text: &'a [u8],
    found: Found,
}

/// What is found of the strings in some files. It is held within the budget, or in temporary files.
pub struct Located {
    scanned: Scanned<'static>,
    blocks: Vec<Blob>,
}

impl Located {
    /// Returns how many strings were sought.
    pub fn query_count(&self) -> u64 {
        self.scanned.manifests.iter().map(|file| file.documents).sum()
    }

    /// Returns their bytes.
    pub fn query_bytes(&self) -> u64 {
        self.scanned.manifests.iter().map(|file| file.bytes).sum()
    }

    /// Returns how many files could not be read, and so were not sought.
    pub fn unsearched_file_count(&self) -> u64 {
        self.scanned.unsearched_files()
    }

    /// Hands `each` the strings that have matches, in corpus order.
    pub fn for_each(&self, mut each: impl FnMut(Query) -> Result<(), Error>) -> Result<(), Error> {
        let has_ids = self.scanned.dataset.selection(Side::Ours).id.is_some();
        for block in &self.blocks {
            for stored in wire::items(&block.get()?) {
                let StoredQuery { record, field, id, text, found } = stored?;
                each(Query {
                    record: Record::new(&self.scanned, record),
                    is_whole_file: self.scanned.manifests[record.file].is_plain(),
                    field: Some(field).filter(|field| !field.is_empty()),
                    id: has_ids.then_some(if id.is_empty() { "null" } else { id }),
                    text,
                    matches: matches(found),
                })?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Located {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Located").field("query_count", &self.query_count()).finish_non_exhaustive()
    }
}

struct Asker<'a> {
    dataset: &'a Dataset<'a>,
    locator: Locator,
    locating: Locating,
    store: Store,
    blocks: Mutex<BTreeMap<Unit, Vec<Blob>>>,
}

struct Asking<'a> {
    asker: &'a Asker<'a>,
    unit: Unit,
    block: Vec<u8>,
}

impl Scanner for Asker<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        Box::new(Asking { asker: self, unit, block: Vec::new() })
    }
}

impl Asking<'_> {
    /// Closes the block, if it has at `least` so many bytes.
    fn close(&mut self, least: usize) -> Result<(), Error> {
        if self.block.len() >= least {
            let block = self.asker.store.put(&std::mem::take(&mut self.block))?;
            lock(&self.asker.blocks).entry(self.unit).or_default().push(block);
        }
        Ok(())
    }
}

impl Receiver for Asking<'_> {
    fn record(&mut self, file: usize, record: format::Record) -> Result<(), Error> {
        let Asker { dataset, locator, locating, .. } = self.asker;
        for (string, text) in record.strings().enumerate() {
            let found = locator.locate(text, *locating, &dataset.context.meter)?;
            if found.matches.is_empty() {
                continue;
            }
            let (mut field, mut id) = (Vec::new(), Vec::new());
            if dataset.names_fields(record) {
                record.write_field(string, &mut field);
            }
            record.write_id(&mut id);
            let [field, id] = [&field, &id].map(|bytes| String::from_utf8_lossy(bytes));
            let record = RecordId::new(file, record.number);
            wire::append(
                &StoredQuery { record, field: &field, id: &id, text, found },
                &mut self.block,
            )?;
            self.close(BLOCK_BYTES)?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.close(1)
    }
}

pub(super) fn in_files(
    catalog: &Path,
    dataset: &Arc<Dataset<'static>>,
    options: &Options,
    locating: Locating,
) -> Result<Located, Error> {
    let context = &dataset.context;
    let memory = context.budget.of(budget::HELD_TEXT);
    let locator = Locator::open(catalog, memory, context.lanes.count(), options.catalog_limits)?;
    locator.min_len(locating)?;
    let (store, blocks) = (context.store(budget::RESULTS), Mutex::default());
    let asker = Asker { dataset, locator, locating, store, blocks };
    let (records, pass) = (Records::all(dataset), Pass::new(dataset.settings(), Scope::Records));
    dataset.start_reading();
    let manifests = records.scan(Side::Ours, &pass, &asker)?;
    let blocks = std::mem::take(&mut *lock(&asker.blocks)).into_values().flatten().collect();
    Ok(Located { scanned: records.conclude(pass, manifests)?, blocks })
}
