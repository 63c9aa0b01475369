//! The files that the operating system has mounted.

mod outputs;
mod pending;

use std::collections::HashSet;
use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use walkdir::WalkDir;

pub(crate) use outputs::check_directory;
pub(super) use outputs::ignores_case;
pub use pending::sync;

use super::{
    Identity, Obstacle, Publisher, Receipt, Seekable, Stamp, Storage, StoredFile, Version,
};
use crate::io::Input;
use crate::io::file::changed;
use crate::io::walk::{Links, ListedFile, Origin, TEMPORARY, Walk, Walked, is_hidden};
use crate::runtime::{Error, Flag};

pub(super) struct Disk;

impl Storage for Disk {
    fn list(&self, paths: &[PathBuf], walk: &Walk, walked: &mut Walked) {
        paths.iter().for_each(|path| list(path, walk, walked));
    }

    fn find_again(&self, files: &[(&Path, Stamp)]) -> Result<Vec<ListedFile>, Error> {
        let find = |&(path, then): &(&Path, Stamp)| {
            let metadata = fs::metadata(path).map_err(|error| Error::io(path, error))?;
            let now = version(&metadata).stamp;
            let is_same = metadata.is_file() && Stamp { changed: now.changed, ..then } == now;
            if is_same { Ok(listed(Input::new(path), &metadata, 0)) } else { Err(changed(path)) }
        };
        files.iter().map(find).collect()
    }

    fn check_directory(&self, path: &Path, flag: Flag) -> Result<(), Error> {
        check_directory(path, flag)
    }

    fn ignores_case(&self, directory: &Path) -> bool {
        ignores_case(directory)
    }

    fn obstacle(
        &self,
        directory: &Path,
        names: &[PathBuf],
        inputs: &HashSet<Identity>,
    ) -> Result<Option<Obstacle>, Error> {
        outputs::obstacle(directory, names, inputs)
    }

    fn versions(&self, directory: &Path, names: &[PathBuf]) -> Result<Vec<Option<Version>>, Error> {
        outputs::versions(directory, names)
    }

    fn receipts(&self, directory: &Path, names: &[PathBuf]) -> Result<Vec<Option<Receipt>>, Error> {
        Ok(outputs::versions(directory, names)?.into_iter().map(|it| it.map(receipt)).collect())
    }

    fn create(&self, directory: &Path) -> Result<(), Error> {
        fs::create_dir_all(directory).map_err(|error| Error::io(directory, error))
    }

    fn publisher(&self, directory: &Path) -> Box<dyn Publisher> {
        Box::new(pending::Batch::new(directory))
    }
}

fn list(path: &Path, walk: &Walk, walked: &mut Walked) {
    let input = Input::new(path);
    // A named pipe must not be opened yet: that would wait for its writer, and then hang up.
    let metadata = if input.is_stdin() {
        input.file().and_then(|file| Ok(file.metadata()?))
    } else {
        fs::metadata(path).map_err(Error::from)
    };
    match metadata {
        Ok(metadata) if metadata.is_dir() && !input.is_stdin() => {
            let follow = walk.links == Links::Follow
                || walk.links == Links::FollowIfAll && has_only_links(walk, path);
            walked.directories.push(path.into());
            list_directory(walk, path, follow, walked);
        }
        Ok(metadata) => walked.entries.push(Ok(listed(input, &metadata, 0))),
        Err(error) => walked.entries.push(Err(error.in_file(path))),
    }
}

struct DiskFile(PathBuf);

impl StoredFile for DiskFile {
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        let mut file = File::open(&self.0)?;
        if range.start > 0 {
            file.seek(io::SeekFrom::Start(range.start))?;
        }
        Ok(Box::new(file.take(range.end - range.start)))
    }

    fn open(&self) -> io::Result<Option<Seekable>> {
        File::open(&self.0).and_then(Seekable::of_file).map(Some)
    }

    fn version(&self) -> io::Result<Version> {
        fs::metadata(&self.0).map(|metadata| version(&metadata))
    }
}

/// Returns that of the file or the directory at a path, if there is one.
pub(super) fn identity(path: &Path) -> Option<Identity> {
    fs::metadata(path).ok().map(|metadata| version(&metadata).identity)
}

fn version(file: &Metadata) -> Version {
    let stamp = Stamp {
        size: file.len(),
        modified: [file.mtime(), file.mtime_nsec()],
        changed: [file.ctime(), file.ctime_nsec()],
    };
    Version { stamp, mode: file.mode(), identity: Identity(file.dev(), file.ino()) }
}

fn receipt(
    Version { stamp: Stamp { size, modified: [seconds, nanoseconds], .. }, .. }: Version,
) -> Receipt {
    let mark = seconds.wrapping_mul(1_000_000_000).wrapping_add(nanoseconds) as u64;
    Receipt { size, mark, foreseen: None }
}

fn listed(input: Input, metadata: &Metadata, depth: usize) -> ListedFile {
    let (version, is_regular) = (version(metadata), metadata.is_file() && !input.is_stdin());
    let stored = || Arc::new(DiskFile(input.path().into()));
    let origin = if is_regular { Origin::Stored(stored(), version) } else { Origin::Pipe };
    ListedFile::new(input, version.identity, origin, depth)
}

fn is_among(identities: &[Identity], path: &Path) -> bool {
    !identities.is_empty() && Identity::at(path).is_some_and(|it| identities.contains(&it))
}

/// Returns whether a path leads to one of these directories, or below one.
fn is_within(directories: &[Identity], path: &Path) -> bool {
    !directories.is_empty()
        && path.canonicalize().is_ok_and(|it| it.ancestors().any(|up| is_among(directories, up)))
}

fn has_only_links(walk: &Walk, root: &Path) -> bool {
    let is_seen =
        |it: &walkdir::DirEntry| !is_hidden(it.path()) && !is_among(&walk.avoided, it.path());
    !WalkDir::new(root)
        .min_depth(1)
        .into_iter()
        .filter_entry(is_seen)
        .flatten()
        .any(|it| it.file_type().is_file())
}

fn list_directory(walk: &Walk, root: &Path, follow: bool, walked: &mut Walked) {
    let is_excluded = |path: &Path| walk.excludes(root, path);
    let is_included = |path: &Path| walk.takes_file(root, path);
    // A link can lead into the middle of what is avoided. So can the named directory lie there.
    let avoided_by_links =
        Vec::from_iter(walk.avoided.iter().copied().filter(|&it| !is_within(&[it], root)));
    let mut temporary = Vec::new();
    let is_wanted = |entry: &walkdir::DirEntry| {
        if walk.is_for_datasets && entry.file_type().is_dir() && entry.file_name() == TEMPORARY {
            temporary.extend((!is_excluded(entry.path())).then(|| entry.path().to_owned()));
            return false;
        }
        let is_avoided = entry.file_type().is_dir() && is_among(&walk.avoided, entry.path());
        !(is_excluded(entry.path())
            || is_avoided
            || entry.path_is_symlink() && is_within(&avoided_by_links, entry.path()))
    };
    let explain = |error: walkdir::Error| {
        let path = error.path().unwrap_or(root).to_owned();
        Error::io(path, error.into_io_error().unwrap_or_else(|| std::io::Error::other("a loop")))
    };
    let (mut found, mut skipped) = (Vec::new(), Vec::new());
    // The depth of the outermost link that the walk is within.
    let mut link = usize::MAX;
    for entry in
        WalkDir::new(root).min_depth(1).follow_links(follow).into_iter().filter_entry(is_wanted)
    {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                // A loop leads to files that are read anyway, and a broken link may be unwanted.
                let is_unwanted = |path: &Path| {
                    path.is_symlink() && path != root && (is_excluded(path) || !is_included(path))
                };
                if error.loop_ancestor().is_none() && !error.path().is_some_and(is_unwanted) {
                    found.push(Err(explain(error)));
                }
                continue;
            }
        };
        if entry.depth() <= link {
            link = if entry.path_is_symlink() { entry.depth() } else { usize::MAX };
        }
        if entry.file_type().is_symlink() && (is_included(entry.path()) || entry.path().is_dir()) {
            skipped.push(entry.into_path());
        } else if entry.file_type().is_file() && is_included(entry.path()) {
            let (metadata, depth) = (entry.metadata().map_err(explain), entry.depth());
            let input = Input::new(entry.into_path());
            found.push(metadata.map(|it| {
                let mut file = listed(input, &it, depth);
                file.linked = link != usize::MAX;
                file
            }));
        }
    }
    found.retain(|entry| !entry.as_ref().is_ok_and(|entry| walk.avoided.contains(&entry.identity)));
    fn bytes(entry: &Result<ListedFile, Error>) -> Option<&[u8]> {
        let path = entry.as_ref().map_or_else(Error::path, |entry| Some(entry.input.path()));
        path.map(|path| path.as_os_str().as_encoded_bytes())
    }
    found.sort_unstable_by(|a, b| bytes(a).cmp(&bytes(b)));
    skipped.sort_unstable();
    walked.entries.extend(found);
    walked.skipped_links.extend(skipped);
    temporary.sort_unstable();
    walked.temporary.extend(temporary);
}
