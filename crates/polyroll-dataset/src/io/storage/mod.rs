//! Where files are kept: on the disk, or in a bucket. All above this module reaches them through a
//! job's [`Storages`] to list them, a `StoredFile` to read one, and a `Publisher` to write.

#[cfg(feature = "s3")]
mod bucket;
mod directory;
mod disk;
mod flusher;
mod place;
mod seekable;
mod url;

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use directory::{Directory, exists};
pub(crate) use disk::check_directory as check_directory_on_disk;
pub use disk::sync;
pub(crate) use flusher::Flushes;
pub(crate) use place::Place;
pub(crate) use seekable::Seekable;
pub(crate) use url::check_url;
pub use url::{absolute, canonical, is_in_bucket, refuse_url};

use super::walk::{ListedFile, Walk, Walked};
use crate::runtime::{Budget, Context, Error, Flag, Meter, Scratch};

/// The path of an output, and why nothing may be written there.
type Obstacle = (PathBuf, &'static str);

/// A place that keeps files under paths.
trait Storage: Send + Sync {
    /// Adds the file at each path, or those under it that `walk` wants, in byte order of path.
    fn list(&self, paths: &[PathBuf], walk: &Walk, walked: &mut Walked);

    /// Returns files that another machine has listed. One that has changed since is an error, now or
    /// when it is read.
    fn find_again(&self, files: &[(&Path, Stamp)]) -> Result<Vec<ListedFile>, Error>;

    /// Fails unless a directory can be written or made. `flag` has named it.
    fn check_directory(&self, path: &Path, flag: Flag) -> Result<(), Error>;

    /// Returns whether names in a directory that differ in case are one file.
    fn ignores_case(&self, _directory: &Path) -> bool {
        false
    }

    /// Returns the first of these names that no output may have, though it may replace a file.
    fn obstacle(
        &self,
        directory: &Path,
        names: &[PathBuf],
        inputs: &HashSet<Identity>,
    ) -> Result<Option<Obstacle>, Error>;

    /// Returns the version of the file under each of these names, where there is one.
    fn versions(&self, directory: &Path, names: &[PathBuf]) -> Result<Vec<Option<Version>>, Error>;

    /// Returns the receipt of the file under each of these names, where one can be made out.
    fn receipts(&self, directory: &Path, names: &[PathBuf]) -> Result<Vec<Option<Receipt>>, Error>;

    /// Makes a directory, if this storage has empty ones.
    fn create(&self, _directory: &Path) -> Result<(), Error> {
        Ok(())
    }

    fn publisher(&self, directory: &Path) -> Box<dyn Publisher>;
}

/// What a job lends to its buckets.
#[cfg_attr(not(feature = "s3"), expect(dead_code, reason = "only buckets ask"))]
struct Resources {
    meter: Arc<Meter>,
    scratch: Scratch,
    budget: Budget,
    is_anonymous: bool,
}

/// The storages of one job. Nothing is set up for buckets until a path names one.
#[derive(Clone)]
pub struct Storages {
    #[cfg_attr(not(feature = "s3"), expect(dead_code, reason = "only buckets ask"))]
    resources: Arc<Resources>,
    #[cfg(feature = "s3")]
    session: Arc<std::sync::Mutex<Option<Arc<bucket::Session>>>>,
}

impl Storages {
    /// If it `is_anonymous`, inputs are read without keys.
    pub fn new(context: &Context, is_anonymous: bool) -> Self {
        let (meter, scratch) = (Arc::clone(&context.meter), context.scratch.clone());
        Self {
            resources: Arc::new(Resources { meter, scratch, budget: context.budget, is_anonymous }),
            #[cfg(feature = "s3")]
            session: Arc::default(),
        }
    }

    #[cfg_attr(not(feature = "s3"), expect(unused_variables, reason = "only buckets ask"))]
    fn of(&self, path: &Path, is_for_outputs: bool) -> Arc<dyn Storage> {
        #[cfg(feature = "s3")]
        if is_in_bucket(path) {
            return Arc::new(bucket::Bucket { storages: self.clone(), is_for_outputs });
        }
        Arc::new(disk::Disk)
    }

    #[cfg(feature = "s3")]
    fn session(&self) -> Result<Arc<bucket::Session>, Error> {
        let mut session = crate::runtime::lock(&self.session);
        let new = || bucket::Session::new(&self.resources).map(Arc::new);
        let known = session.clone().map_or_else(new, Ok)?;
        Ok(Arc::clone(session.insert(known)))
    }

    /// Adds the files under `paths` that `walk` wants.
    pub(super) fn list(&self, paths: &[PathBuf], walk: &Walk, walked: &mut Walked) {
        for paths in paths.chunk_by(|a, b| is_in_bucket(a) == is_in_bucket(b)) {
            self.of(&paths[0], false).list(paths, walk, walked);
        }
    }

    /// Returns files that another machine has listed, as if each were named.
    pub(crate) fn find_again(&self, files: &[(&Path, Stamp)]) -> Result<Vec<ListedFile>, Error> {
        let mut found = Vec::new();
        for files in files.chunk_by(|a, b| is_in_bucket(a.0) == is_in_bucket(b.0)) {
            found.extend(self.of(files[0].0, false).find_again(files)?);
        }
        Ok(found)
    }

    /// Fails if an object has changed since it was read. A file on the disk is watched each time that it
    /// is read, but an object may be read from a copy.
    pub(crate) fn check_unchanged(&self) -> Result<(), Error> {
        #[cfg(feature = "s3")]
        if let Some(session) = { crate::runtime::lock(&self.session).clone() } {
            return session.check_unchanged();
        }
        Ok(())
    }

    /// Returns whether there is a file at the path of an output.
    pub fn has_output(&self, path: &Path) -> Result<bool, Error> {
        let Some((directory, name)) = path.parent().zip(path.file_name()) else { return Ok(false) };
        Ok(self.of(path, true).versions(directory, &[name.into()])?[0].is_some())
    }
}

/// Adds the files on the disk under `paths` that `walk` wants.
pub(super) fn list_on_disk(paths: &[PathBuf], walk: &Walk, walked: &mut Walked) {
    disk::Disk.list(paths, walk, walked);
}

/// A file that a storage has listed, or a member of an archive.
pub(crate) trait StoredFile: Send + Sync {
    /// Reads a range from its start to its end, or to the file's.
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>>;

    /// Opens the file to be read by position, unless it can only be read in order.
    fn open(&self) -> io::Result<Option<Seekable>>;

    /// Hears that the file will soon be opened.
    fn fetch_ahead(&self) {}

    /// Returns the version that the file has now.
    fn version(&self) -> io::Result<Version>;
}

/// Writes an output's bytes, and returns whether the output stays.
pub(crate) type Content<'a> = &'a mut dyn FnMut(&mut (dyn Write + Send)) -> Result<bool, Error>;

/// An output that is to be written.
#[derive(Clone, Copy)]
pub(crate) struct NewFile<'a> {
    /// Below the publisher's directory.
    pub(crate) name: &'a Path,
    /// Its permissions.
    pub(crate) mode: u32,
    /// It will hardly be larger. A bucket must choose the size of its parts before the first.
    #[cfg_attr(not(feature = "s3"), expect(dead_code, reason = "only buckets ask"))]
    pub(crate) most_bytes: u64,
    /// Whether it may take the place of a file.
    pub(crate) replaces: bool,
    /// If a task makes it, which may run twice: a random number that all attempts share. A bucket tells
    /// an earlier attempt's output by that. A disk cannot, and replaces any file.
    pub(crate) run: Option<u64>,
    /// Whether its receipt goes into a journal.
    #[cfg_attr(not(feature = "s3"), expect(dead_code, reason = "only buckets ask"))]
    pub(crate) is_noted: bool,
}

impl<'a> NewFile<'a> {
    pub(crate) fn new(name: &'a Path, mode: u32, most_bytes: u64, replaces: bool) -> Self {
        Self { name, mode, most_bytes, replaces, run: None, is_noted: false }
    }
}

/// What tells an output from any other file that may come to have its name. Journals store it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Receipt {
    size: u64,
    /// On a disk, the nanosecond of its last write. An object has a random number in its metadata.
    mark: u64,
    /// If a listing shows this, the file has the output's bytes, and need not be asked for its mark.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) foreseen: Option<Stamp>,
}

impl PartialEq for Receipt {
    fn eq(&self, other: &Self) -> bool {
        (self.size, self.mark) == (other.size, other.mark)
    }
}

/// Makes outputs that appear whole or not at all. Each waits until the next flush.
pub(crate) trait Publisher: Send {
    /// Writes an output, and returns what it will be known by if it stays.
    fn add(&mut self, file: NewFile, content: Content) -> Result<Option<Receipt>, Error>;

    /// Leaves an output out. If it may replace a file, that is removed.
    fn omit(&mut self, file: NewFile) -> Result<(), Error>;

    /// Returns the memory that the waiting outputs take.
    fn held_bytes(&self) -> usize {
        0
    }

    /// Returns once all that were added have their names.
    fn flush(&mut self) -> Result<(), Error>;
}

/// What is the same for all names of one file: on a disk, the device and the inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Identity(pub(super) u64, pub(super) u64);

impl Identity {
    /// Returns that of the file or the directory at a path, if there is one. Any URL has one.
    pub(crate) fn at(path: &Path) -> Option<Self> {
        url::Url::of(path).map(|url| url.identity()).or_else(|| disk::identity(path))
    }
}

/// What tells a file from a later state of it, on any machine. Journals store it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub(crate) size: u64,
    /// In seconds and nanoseconds. A program can set this time back, but not the next. An object has
    /// two fingerprints of its ETag here, and 0 there.
    modified: [i64; 2],
    changed: [i64; 2],
}

/// One state of one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub(crate) stamp: Stamp,
    pub(crate) mode: u32,
    identity: Identity,
}

impl Version {
    pub(crate) fn size(&self) -> u64 {
        self.stamp.size
    }

    /// Returns that of a member of this size, which changes with its archive.
    pub(super) fn with_size(self, size: u64) -> Self {
        Self { stamp: Stamp { size, ..self.stamp }, ..self }
    }
}

pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(0)
}
