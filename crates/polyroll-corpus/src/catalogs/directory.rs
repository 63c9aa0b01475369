//! The directory of a catalog: finding its manifest, and changing that in one step under a lock.
//!
//! New files are written and flushed first, under names that no manifest has. Then a new manifest takes
//! the old one's name. Whatever it does not name is removed last, or by the next writer.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind::NotFound, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use polyroll_dataset::check_directory;
use polyroll_dataset::io::storage::{refuse_url, sync};
use polyroll_dataset::runtime::{Error, Meter};

use super::format::damaged;
use super::format::manifest::{Manifest, SIGNATURE, TEXT};
use super::format::table::Kind;
use crate::flags;

const MANIFEST: &str = "manifest";
const DRAFT: &str = "manifest.new";
const LOCK: &str = "lock";

/// The time between two tries for the lock.
const POLL: Duration = Duration::from_millis(20);

/// Tells one manifest from every later one. It keeps the file open, so that no other gets its inode.
pub(super) struct Edition(File);

impl Edition {
    pub(super) fn is_current(&self, directory: &Path) -> bool {
        is_at(&self.0, &directory.join(MANIFEST))
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    let identity = |it: io::Result<fs::Metadata>| it.ok().map(|it| (it.dev(), it.ino()));
    identity(fs::metadata(path)).is_some_and(|it| Some(it) == identity(file.metadata()))
}

/// Returns whether a name is one that a batch's file or a table could have.
fn is_ours(name: &str) -> bool {
    name.split_once('.').is_some_and(|(id, extension)| {
        let is_id = id.len() == 16 && id.bytes().all(|it| it.is_ascii_hexdigit());
        is_id && (extension == TEXT || Kind::ALL.iter().any(|kind| kind.name() == extension))
    })
}

fn names(directory: &Path) -> io::Result<Vec<String>> {
    let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
    fs::read_dir(directory)?.map(|entry| entry.map(name)).collect()
}

/// Returns the manifest, or `None` if the directory is missing or empty. Any other is an error.
pub(super) fn read(directory: &Path) -> Result<Option<(Manifest, Edition)>, Error> {
    refuse_url(directory)?;
    let path = directory.join(MANIFEST);
    let (mut bytes, is_file) = (Vec::new(), path.is_file());
    if is_file {
        let mut read = || {
            let mut file = File::open(&path)?;
            // Another program's file of this name may have any size.
            (&mut file).take(SIGNATURE.len() as u64).read_to_end(&mut bytes)?;
            (bytes == SIGNATURE).then(|| file.read_to_end(&mut bytes).map(|_| file)).transpose()
        };
        if let Some(file) = read().map_err(|error| Error::io(&path, error))? {
            return Manifest::decode(&path, &bytes).map(|it| Some((it, Edition(file))));
        }
    }
    let mut names = match names(directory) {
        Err(error) if error.kind() == NotFound => return Ok(None),
        Err(_) if directory.is_file() => {
            let error = Error::usage("this is a file, and a catalog is a directory");
            return Err(error.in_file(directory));
        }
        names => names.map_err(|error| Error::io(directory, error))?,
    };
    if !is_file && path.is_file() {
        // A writer has just made the catalog.
        return read(directory);
    } else if names.iter().any(|name| is_ours(name)) {
        return Err(damaged(&path, if is_file { "its start is wrong" } else { "it is missing" }));
    }
    names.retain(|it| !it.starts_with('.') && ![LOCK, DRAFT, "lost+found"].contains(&&**it));
    names.iter().min().map_or(Ok(None), |name| {
        let error = Error::usage(format!("this is no catalog, and it holds {name:?}"));
        Err(error.advise("name a catalog, or a directory that is new or empty").in_file(directory))
    })
}

pub(super) fn missing(directory: &Path) -> Error {
    let cause = "there is no catalog here: `polyroll catalog add` makes one";
    Error::io(directory, io::Error::new(NotFound, cause))
}

/// The right to change a catalog, which one job has at a time.
pub(super) struct Writer {
    pub(super) directory: PathBuf,
    /// As it is on the disk.
    pub(super) manifest: Option<Manifest>,
    /// Whether the directory was made for it.
    is_new: bool,
    /// Whether the disk surely has the manifest's name.
    is_flushed: bool,
    _lock: File,
}

impl Writer {
    /// Makes the directory if need be, and waits for any other writer.
    pub(super) fn lock(directory: &Path, meter: &Meter) -> Result<Self, Error> {
        // Nothing is put into a directory that is not ours.
        read(directory).and_then(|_| check_directory(directory, flags::CATALOG))?;
        let (path, is_new, mut has_waited) = (directory.join(LOCK), !directory.exists(), false);
        let lock = loop {
            fs::create_dir_all(directory).map_err(|error| Error::io(directory, error))?;
            let file = match File::options().write(true).create(true).truncate(false).open(&path) {
                // A first writer that fails takes the directory away again, with its lock.
                Err(error) if error.kind() == NotFound && !directory.exists() => continue,
                file => file.map_err(|error| Error::io(&path, error))?,
            };
            match file.try_lock() {
                Ok(()) if is_at(&file, &path) => break file,
                Ok(()) => continue,
                Err(TryLockError::Error(error)) => {
                    return Err(Error::io(&path, error).advise("a catalog needs file locks"));
                }
                Err(TryLockError::WouldBlock) if std::mem::replace(&mut has_waited, true) => {}
                Err(TryLockError::WouldBlock) => {
                    meter.notify(format!("waiting for another writer of {}", directory.display()));
                }
            }
            meter.check()?;
            std::thread::sleep(POLL);
        };
        let manifest = read(directory)?.map(|it| it.0);
        let mut writer =
            Self { directory: directory.into(), manifest, is_new, is_flushed: false, _lock: lock };
        writer.sweep().map(|()| writer)
    }

    /// Makes this the catalog's manifest, and removes the files that it does not name. All that it names
    /// must have been flushed. After an error the catalog is as it was.
    pub(super) fn commit(&mut self, manifest: Manifest, meter: &Meter) -> Result<(), Error> {
        let (directory, draft) = (&self.directory, self.directory.join(DRAFT));
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(&manifest.encode()).and_then(|()| sync(&file))
        };
        write().map_err(|error| Error::io(&draft, error))?;
        flush_directory(directory)?;
        if self.manifest.is_none() {
            flush_directory(&directory.join(".."))?;
        }
        fs::rename(&draft, directory.join(MANIFEST)).map_err(|error| Error::io(&draft, error))?;
        (self.manifest, self.is_flushed) = (Some(manifest), false);
        if let Err(error) = self.sweep() {
            meter.warn(format!(
                "the catalog is changed, but the disk may not have all of that yet: {error}"
            ));
        }
        Ok(())
    }

    fn sweep(&mut self) -> Result<(), Error> {
        let named = self.manifest.iter().flat_map(Manifest::files).map(|it| it.0.name(it.1));
        let named = HashSet::<_>::from_iter(named);
        let mut idle = names(&self.directory).map_err(|error| Error::io(&self.directory, error))?;
        idle.retain(|name| name == DRAFT || is_ours(name) && !named.contains(name));
        // After a loss of power, an older manifest must not come back and miss its files.
        if !self.is_flushed {
            flush_directory(&self.directory)?;
            self.is_flushed = true;
        }
        let mut paths = idle.iter().map(|name| self.directory.join(name));
        paths.try_for_each(|path| fs::remove_file(&path).map_err(|error| Error::io(&path, error)))
    }
}

impl Drop for Writer {
    /// Takes away what a job that has failed leaves. If that fails too, the next writer does it.
    fn drop(&mut self) {
        // A rename that reports an error may have happened all the same.
        let Ok(current) = read(&self.directory) else { return };
        self.manifest = current.map(|it| it.0);
        let is_empty = self.manifest.as_ref().is_none_or(|it| it.batches.is_empty());
        if self.sweep().is_ok() && is_empty && self.is_new {
            [MANIFEST, LOCK].iter().for_each(|it| drop(fs::remove_file(self.directory.join(it))));
            drop(fs::remove_dir(&self.directory));
        }
    }
}

/// Waits until the disk has the names in a directory.
pub(super) fn flush_directory(path: &Path) -> Result<(), Error> {
    match File::open(path) {
        // One may have the right to write in a directory, and none to list it.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        file => file.and_then(|file| sync(&file)).map_err(|error| Error::io(path, error)),
    }
}
