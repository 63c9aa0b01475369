//! A directory that holds records, so that later ones can be cleaned against them and quotations traced.
//!
//! A [`Catalog`] has its records' strings with their paths, numbers and ids, and tables to search them by.
//! It grows by *batches*: those that [`clean::write`](crate::clean::write) adds under a
//! [`Recipe::catalog`](crate::clean::Recipe::catalog), and those of [`Catalog::add`]. Cleaning batch by
//! batch gives the same records as cleaning all at once. Every match is checked on the text.
//!
//! ```
//! use polyroll_corpus::Options;
//! use polyroll_corpus::catalog::{Catalog, Indexing, Locating};
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("seen");
//! let catalog = Catalog::new(path);
//! let news = "Rain is due over the hills by the evening of the harvest fair.";
//! catalog.add_documents(&["Snow.", news], &Options::default(), Indexing::default())?;
//!
//! let matches = catalog.locate(format!("So: {news}").as_bytes(), Locating::default())?;
//! assert_eq!((matches[0].start, matches[0].end, matches[0].sources()[0].record), (4, 66, 1));
//! # Ok::<(), polyroll_corpus::Error>(())
//! ```
//!
//! A batch is there whole or not at all. Readers take no lock, and a second writer waits for the first.

mod located;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Meter, lock};
use polyroll_dataset::{Dataset, Output, Pass, Scope, Settings};

pub use located::{Located, Match, Query, Source};

use super::as_bytes;
use super::row::Row;
use crate::catalogs::files::Description;
pub use crate::catalogs::locate::Locating;
use crate::catalogs::locate::Locator;
pub use crate::catalogs::session::{Batch, Indexing};
use crate::catalogs::session::{Opening, Session};
use crate::catalogs::upkeep;
pub use crate::catalogs::upkeep::Info;
use crate::options::Options;
use crate::steps::Records;

/// A catalog by its directory. Each call sees the batches that are there at that moment.
///
/// It keeps the files open and what it has lately read in memory, so many queries are best put to one
/// value. They may come from any number of threads. The methods that take [`Options`] heed those that are
/// about files and resources, and run on the current rayon pool.
pub struct Catalog {
    path: PathBuf,
    locator: Mutex<Option<Arc<Locator>>>,
}

impl Catalog {
    /// Names a catalog. Nothing is read yet, and the first batch makes the directory.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), locator: Mutex::default() }
    }

    /// Returns its directory.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns what it holds. Like every method that does not add, it fails if there is no catalog.
    pub fn info(&self) -> Result<Info, Error> {
        upkeep::info(&self.path)
    }

    /// Adds all records of the files under `paths` as one batch, and returns what that has.
    ///
    /// A file that it has taken before, under the same name and with the same strings, is passed over with
    /// a notice. If no file is left, no batch is added.
    pub fn add(
        &self,
        paths: &[PathBuf],
        options: &Options,
        indexing: Indexing,
    ) -> Result<Batch, Error> {
        let session = open_session(&self.path, paths, options, [indexing; 2], None, true)?;
        let dataset = self.row(options, &session).list(paths, None, None)?.make_room()?;
        add(session, &Arc::new(dataset.keeping_records(None)))
    }

    /// Adds a list of documents in the same way. Their sources have no path, and go by their index.
    pub fn add_documents<D: AsRef<[u8]>>(
        &self,
        documents: &[D],
        options: &Options,
        indexing: Indexing,
    ) -> Result<Batch, Error> {
        let session = open_session(&self.path, &[], options, [indexing; 2], None, true)?;
        let documents = as_bytes(documents);
        let dataset = self.row(options, &session).open_lists(&documents, None)?;
        add(session, &dataset)
    }

    /// The files are read as `clean` reads them, so that it knows them again.
    fn row<'o>(&self, options: &'o Options, session: &Session) -> Row<'o> {
        let prepare = |settings: &mut Settings| {
            read_records(settings);
            settings.names_directories = true;
        };
        Row { prepare, ..Row::new(options, Vec::new(), Rereading::ToRewrite) }
            .with_catalog(Some(session))
    }

    /// Returns the parts of a query that the catalog holds, in order.
    ///
    /// A match has at least [`Locating::min_len`] bytes, lies whole in one string of the catalog, and lies
    /// in no longer such part. It is then shrunk to whole characters. The time depends on how many records
    /// share the query's text, and hardly on the size of the catalog.
    pub fn locate(&self, query: &[u8], locating: Locating) -> Result<Vec<Match>, Error> {
        let found = self.locator()?.locate(query, locating, &Meter::default())?;
        Ok(located::matches(found))
    }

    fn locator(&self) -> Result<Arc<Locator>, Error> {
        /// For the caches of all threads.
        const MEMORY: usize = 1 << 30;
        let known = lock(&self.locator).clone();
        if let Some(locator) = known.filter(|it| it.is_current()) {
            return Ok(locator);
        }
        let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get());
        let locator = Arc::new(Locator::open(&self.path, MEMORY, threads, Default::default())?);
        Ok(Arc::clone(lock(&self.locator).insert(locator)))
    }

    /// Takes each string of the files under `paths` as a query.
    pub fn locate_files(
        &self,
        paths: &[PathBuf],
        options: &Options,
        locating: Locating,
    ) -> Result<Located, Error> {
        let row = Row { prepare: read_records, ..Row::new(options, Vec::new(), Rereading::Never) };
        let row = Row { catalog: Some((self.path.clone(), false)), ..row };
        located::in_files(&self.path, &row.open(paths, None, None)?, options, locating)
    }

    /// Reads all of it. The error names a file that is damaged.
    pub fn check(&self, options: &Options) -> Result<Info, Error> {
        upkeep::check(&options.context()?, &self.path)
    }

    /// Removes the last batch, with its text, and returns what it had. Its outputs are left as they are.
    pub fn undo(&self, options: &Options) -> Result<Batch, Error> {
        // An open file would keep the text on the disk.
        *lock(&self.locator) = None;
        upkeep::undo(&options.context()?, &self.path)
    }

    /// Makes its tables again from its text, which mends any that are damaged or missing.
    pub fn rebuild(&self, options: &Options) -> Result<(), Error> {
        upkeep::rebuild(&options.context()?, &self.path, options.catalog_limits)
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Catalog").field("path", &self.path).finish_non_exhaustive()
    }
}

/// Has tables read as records, and a file refused that cannot be read.
fn read_records(settings: &mut Settings) {
    (settings.ours.named, settings.ours.refuses_unread) = (true, true);
}

/// Opens a catalog for a job with these inputs. It takes what the job asks, and what a new catalog is for.
pub(super) fn open_session(
    directory: &Path,
    inputs: &[PathBuf],
    options: &Options,
    [asked, new]: [Indexing; 2],
    output: Option<&Output>,
    writes: bool,
) -> Result<Session, Error> {
    let settings =
        Settings { reserved: Some(directory.into()), ..options.settings(Rereading::Never) };
    settings.check_reserved(inputs.iter(), output)?;
    let (temp_dir, limits) = (options.temp_dir.as_deref(), options.catalog_limits);
    Session::open(&options.context()?, Opening { directory, asked, new, writes, temp_dir, limits })
}

fn add(mut session: Session, dataset: &Arc<Dataset>) -> Result<Batch, Error> {
    let job = Description::default();
    let (files, manifests) = session.recognize(dataset, &[], &job)?;
    let scanned =
        Records::all(dataset).conclude(Pass::new(dataset.settings(), Scope::Records), manifests)?;
    files.notify(dataset, "and not added again");
    Ok(session
        .add(&scanned, &Decisions::default(), &files, job, |_, _| Ok(()))?
        .unwrap_or_default())
}
