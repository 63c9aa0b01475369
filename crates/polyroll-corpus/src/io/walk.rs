//! From the paths that a user names to the files that are read.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use walkdir::{DirEntry, WalkDir};

use super::Input;
use crate::Error;

/// Lists the inputs under `paths`, or standard input if there are none.
///
/// Paths keep their order. A directory gives its regular files in byte order of path, without
/// hidden entries and symbolic links. A file that is reached twice, by any name, is listed once.
/// What cannot be reached is an error in its place in the list, and only a bad glob fails the call.
///
/// `globs` filter what directories hold. One without a `/` is matched with the file's name, and
/// another with its path, whole or below the directory. One that starts with `!` excludes files
/// and directories.
pub fn walk(paths: &[PathBuf], globs: &[String]) -> Result<Vec<Result<Input, Error>>, Error> {
    let stdin = [PathBuf::from("-")];
    let paths = if paths.is_empty() { &stdin } else { paths };
    Ok(entries(paths, globs, None)?.into_iter().map(|entry| Ok(entry?.input)).collect())
}

/// The device and inode of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Identity(u64, u64);

impl Identity {
    pub(crate) fn of(metadata: &Metadata) -> Self {
        Self(metadata.dev(), metadata.ino())
    }
}

/// What tells a regular file from a later state of it. A program can set the time of modification
/// back, but not that of the change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) size: u64,
    pub(crate) mode: u32,
    identity: Identity,
    times: [i64; 4],
}

impl Stamp {
    pub(crate) fn of(file: &Metadata) -> Self {
        let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
        Self { size: file.len(), mode: file.mode(), identity: Identity::of(file), times }
    }
}

/// An input as the walk found it.
pub(crate) struct Entry {
    pub(crate) input: Input,
    pub(crate) identity: Identity,
    /// `None` if the input can be read once only.
    pub(crate) stamp: Option<Stamp>,
    /// How many of the path's last components lie below the directory that was named.
    pub(crate) depth: usize,
}

impl Entry {
    fn new(input: Input, metadata: &Metadata, depth: usize) -> Self {
        let stamp = (metadata.is_file() && !input.is_stdin()).then(|| Stamp::of(metadata));
        Self { input, identity: Identity::of(metadata), stamp, depth }
    }

    /// Returns the path below the directory that was named, or else the file's name.
    pub(crate) fn name(&self) -> PathBuf {
        let components = self.input.path().components();
        components.clone().skip(components.count().saturating_sub(self.depth)).collect()
    }
}

/// Walks as [`walk`] does, but passes over the file or directory `avoid` within directories.
pub(crate) fn entries(
    paths: &[PathBuf],
    globs: &[String],
    avoid: Option<Identity>,
) -> Result<Vec<Result<Entry, Error>>, Error> {
    let filter = Filter::new(globs)?;
    let mut found = Vec::new();
    for path in paths {
        let input = Input::new(path);
        // A named pipe must not be opened yet: that would wait for its writer, and then hang up.
        let metadata = if input.is_stdin() {
            input.file().and_then(|file| Ok(file.metadata()?))
        } else {
            fs::metadata(path).map_err(Error::from)
        };
        match metadata {
            Ok(metadata) if metadata.is_dir() && !input.is_stdin() => {
                found.extend(directory(path, &filter, avoid));
            }
            Ok(metadata) => found.push(Ok(Entry::new(input, &metadata, 1))),
            Err(error) => found.push(Err(error.in_file(path))),
        }
    }
    let mut seen = HashSet::new();
    found.retain(|entry| entry.as_ref().map_or(true, |entry| seen.insert(entry.identity)));
    Ok(found)
}

fn directory(root: &Path, filter: &Filter, avoid: Option<Identity>) -> Vec<Result<Entry, Error>> {
    let wanted = |entry: &DirEntry| {
        let hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        let avoided = avoid.is_some()
            && entry.file_type().is_dir()
            && entry.metadata().ok().map(|metadata| Identity::of(&metadata)) == avoid;
        !hidden && !avoided && !Filter::matches(&filter.exclude, root, entry.path())
    };
    let included =
        |path: &Path| filter.include.is_empty() || Filter::matches(&filter.include, root, path);
    let explain = |error: walkdir::Error| {
        let path = error.path().unwrap_or(root).to_owned();
        Error::io(path, error.into_io_error().unwrap_or_else(|| std::io::Error::other("a loop")))
    };
    let mut found = Vec::new();
    for entry in WalkDir::new(root).min_depth(1).into_iter().filter_entry(wanted) {
        match entry {
            Ok(entry) if entry.file_type().is_file() && included(entry.path()) => {
                let metadata = entry.metadata().map_err(explain);
                let (depth, input) = (entry.depth(), Input::new(entry.into_path()));
                found.push(metadata.map(|metadata| Entry::new(input, &metadata, depth)));
            }
            Ok(_) => {}
            Err(error) => found.push(Err(explain(error))),
        }
    }
    found.retain(|entry| !entry.as_ref().is_ok_and(|entry| Some(entry.identity) == avoid));
    fn bytes(entry: &Result<Entry, Error>) -> Option<&[u8]> {
        let path = entry.as_ref().map_or_else(Error::path, |entry| Some(entry.input.path()));
        path.map(|path| path.as_os_str().as_encoded_bytes())
    }
    found.sort_unstable_by(|a, b| bytes(a).cmp(&bytes(b)));
    found
}

struct Filter {
    include: GlobSet,
    exclude: GlobSet,
}

impl Filter {
    fn new(globs: &[String]) -> Result<Self, Error> {
        let bad = |error| Error::usage(format_args!("--glob: {error}"));
        let (mut include, mut exclude) = (GlobSetBuilder::new(), GlobSetBuilder::new());
        for glob in globs {
            let (set, glob) = match glob.strip_prefix('!') {
                Some(rest) => (&mut exclude, rest.trim_end_matches('/')),
                None => (&mut include, glob.as_str()),
            };
            let glob = glob.strip_prefix("./").unwrap_or(glob);
            set.add(GlobBuilder::new(glob).literal_separator(true).build().map_err(bad)?);
        }
        Ok(Self { include: include.build().map_err(bad)?, exclude: exclude.build().map_err(bad)? })
    }

    fn matches(set: &GlobSet, root: &Path, path: &Path) -> bool {
        !set.is_empty()
            && (path.file_name().is_some_and(|name| set.is_match(name))
                || path.strip_prefix(root).is_ok_and(|below| set.is_match(below))
                || set.is_match(path.strip_prefix(".").unwrap_or(path)))
    }
}
