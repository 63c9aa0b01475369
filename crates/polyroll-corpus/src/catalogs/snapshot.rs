//! A catalog as it was at one moment. Its tables stay open, so a merge cannot take them away.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use polyroll::catalog::Anchorer;
use polyroll_dataset::runtime::{Context, Error, Spares, budget, lock};

use super::directory::{self, Edition};
use super::format::description::Description;
use super::format::manifest::{Index, Manifest, TEXT};
use super::format::pages::PagedFile;
use super::format::table::{Kind, Shape, Table};
use super::reader::{Buffers, Reader};

/// So many files of batches are kept open.
const OPEN_TEXTS: usize = 32;

/// A larger cache for a thread gains little.
pub(super) const LARGEST_CACHE: usize = 48 << 20;

pub(super) struct Snapshot {
    pub(super) directory: PathBuf,
    pub(super) manifest: Manifest,
    /// The bytes of a window, and of its anchor.
    pub(super) window: usize,
    pub(super) gram: usize,
    /// Of the indexes that are open, in order, and each by kind.
    pub(super) tables: Vec<[Table; 3]>,
    /// By batch.
    texts: Mutex<HashMap<usize, Arc<PagedFile>>>,
    /// The bytes of each thread's caches.
    pub(super) cache_len: usize,
    buffers: Spares<Option<Buffers>>,
}

/// Returns the bytes of a thread's caches in a job.
pub(super) fn cache_len(context: &Context) -> usize {
    (context.budget.of(budget::CACHES) / context.lanes.count()).min(LARGEST_CACHE)
}

/// Returns what a table of some batches is about.
pub(super) fn shape(manifest: &Manifest, kind: Kind, batches: Range<usize>) -> Shape {
    let values =
        if kind == Kind::Anchors { manifest.blocks(batches) } else { manifest.records(batches) };
    Shape { kind, values }
}

impl Snapshot {
    /// Returns one that has no tables yet, and so gives only text.
    pub(super) fn of_text(directory: &Path, manifest: Manifest, cache_len: usize) -> Self {
        let (window, gram) = Anchorer::lengths(manifest.parameters.min_len);
        let (directory, (tables, texts, buffers)) = (directory.into(), Default::default());
        Self { directory, manifest, window, gram, tables, texts, cache_len, buffers }
    }

    /// Takes the manifest of a catalog that no other job can change.
    pub(super) fn of(
        directory: &Path,
        manifest: Manifest,
        cache_len: usize,
    ) -> Result<Self, Error> {
        let indexes = manifest.indexes.clone();
        Self::of_text(directory, manifest, cache_len).with_tables(directory, &indexes)
    }

    /// Opens the tables of some indexes, which lie in a `directory`.
    pub(super) fn with_tables(self, directory: &Path, indexes: &[Index]) -> Result<Self, Error> {
        let open = |index: &Index| {
            let [anchors, lines, shingles] = Kind::ALL.map(|kind| {
                let file = PagedFile::open(directory, index.files[kind as usize], kind.name());
                file.map(|file| Table {
                    file,
                    shape: shape(&self.manifest, kind, index.batches.clone()),
                })
            });
            Ok([anchors?, lines?, shingles?])
        };
        let tables = indexes.iter().map(open).collect::<Result<_, Error>>()?;
        Ok(Self { tables, buffers: Spares::default(), ..self })
    }

    /// Opens a catalog without a lock. Returns `None` if there is none.
    pub(super) fn open(
        directory: &Path,
        cache_len: usize,
    ) -> Result<Option<(Self, Edition)>, Error> {
        loop {
            let Some((manifest, edition)) = directory::read(directory)? else { return Ok(None) };
            match Self::of(directory, manifest, cache_len) {
                // A writer has merged the tables since the manifest was read.
                Err(_) if !edition.is_current(directory) => {}
                snapshot => return snapshot.map(|it| Some((it, edition))),
            }
        }
    }

    /// Returns the file of a batch.
    pub(super) fn text(&self, batch: usize) -> Result<Arc<PagedFile>, Error> {
        let (mut texts, entry) = (lock(&self.texts), self.manifest.batches[batch].file);
        if let Some(file) = texts.get(&batch) {
            return Ok(Arc::clone(file));
        } else if texts.len() == OPEN_TEXTS {
            texts.clear();
        }
        let file = PagedFile::open(&self.directory, entry, TEXT).map_err(|error| {
            let now = directory::read(&self.directory).ok().flatten();
            if now.is_none_or(|(now, _)| now.batches.iter().any(|it| it.file == entry)) {
                return error;
            }
            let error = Error::data("a batch was undone while the catalog was being read");
            error.advise("try again").in_file(&self.directory)
        })?;
        Ok(Arc::clone(texts.entry(batch).or_insert(file.into())))
    }

    pub(super) fn description(&self, batch: usize) -> Result<Description, Error> {
        Description::read(&*self.text(batch)?, &self.manifest.batches[batch])
    }

    /// Returns the permissions that the files of all these batches have.
    pub(super) fn mode(&self, mut batches: Range<usize>) -> Result<u32, Error> {
        batches.try_fold(0o666, |mode, batch| Ok(mode & self.text(batch)?.mode()? | 0o600))
    }

    /// Returns a reader for one thread. It has the caches of one that is no longer used, if there is one.
    pub(super) fn reader(&self) -> Reader<'_> {
        Reader::new(self, &self.buffers)
    }
}
