//! From the paths that a user names to the files that are read.

use std::collections::{HashMap, HashSet};
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use walkdir::WalkDir;

use super::{Input, Table};
use crate::runtime::{Error, Flag, Side, message};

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
    let entries = Walk::new(globs, Flag::Glob)?.run(paths).entries;
    Ok(entries.into_iter().map(|entry| Ok(entry?.input)).collect())
}

/// Lists the files under `paths` that a job on datasets would reach, side files too.
pub fn reached(paths: &[PathBuf], globs: &[String], follow: bool) -> Result<Vec<Input>, Error> {
    let entries = Walk::new(globs, Flag::Glob)?.following(follow).run(paths).entries;
    Ok(entries.into_iter().flatten().map(|entry| entry.input).collect())
}

/// The device and inode of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity(u64, u64);

impl Identity {
    pub fn of(metadata: &Metadata) -> Self {
        Self(metadata.dev(), metadata.ino())
    }
}

/// What tells a regular file from a later state of it. A program can set the time of modification
/// back, but not that of the change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub size: u64,
    pub mode: u32,
    identity: Identity,
    times: [i64; 4],
}

impl Stamp {
    pub fn of(file: &Metadata) -> Self {
        let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
        Self { size: file.len(), mode: file.mode(), identity: Identity::of(file), times }
    }
}

/// An input as the walk found it.
#[derive(Clone)]
pub struct Entry {
    pub input: Input,
    pub identity: Identity,
    /// `None` if the input can be read once only.
    pub stamp: Option<Stamp>,
    /// How many of the path's last components name its output.
    pub depth: usize,
    /// Whether it is one of the paths that were given, by this name or another.
    pub named: bool,
    /// Whether it was found in a directory, and whether by way of a symbolic link.
    walked: bool,
    linked: bool,
    /// What stands in the place of a file.
    pub table: Option<Arc<Table>>,
}

impl Entry {
    /// A `depth` of 0 is that of a path that was given.
    fn new(input: Input, metadata: &Metadata, depth: usize) -> Self {
        let stamp = (metadata.is_file() && !input.is_stdin()).then(|| Stamp::of(metadata));
        let (identity, walked) = (Identity::of(metadata), depth > 0);
        let (depth, table) = (depth.max(1), None);
        Self { input, identity, stamp, depth, named: !walked, walked, linked: false, table }
    }

    /// Returns the entry of a side that is a table.
    pub fn of_table(table: Arc<Table>, side: Side) -> Self {
        Self {
            input: Input::new(if side == Side::Ours { "the table" } else { "the other table" }),
            identity: Identity(u64::MAX, side as u64),
            stamp: None,
            depth: 1,
            named: true,
            walked: false,
            linked: false,
            table: Some(table),
        }
    }

    /// Finds again a file that another machine's walk has found.
    pub fn listed(path: &Path, depth: usize) -> Result<Self, Error> {
        Ok(Self::new(
            Input::new(path),
            &fs::metadata(path).map_err(|error| Error::io(path, error))?,
            depth,
        ))
    }

    /// Returns the path below the directory that was named, or else the file's name.
    pub fn name(&self) -> PathBuf {
        let components = self.input.path().components();
        components.clone().skip(components.count().saturating_sub(self.depth)).collect()
    }

    /// Returns the directory that was named, if the file was found in one.
    pub fn root(&self) -> Option<&Path> {
        self.input.path().ancestors().nth(self.depth).filter(|_| self.walked)
    }
}

/// What becomes of symbolic links within directories.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Links {
    Skip,
    /// They are followed in a named directory that has nothing else, as a download cache has.
    FollowIfAll,
    Follow,
}

pub struct Walk {
    include: GlobSet,
    exclude: GlobSet,
    links: Links,
    /// A file or directory that is passed over within directories.
    avoid: Option<Identity>,
}

#[derive(Default)]
pub struct Walked {
    /// What cannot be reached is an error in its place.
    pub entries: Vec<Result<Entry, Error>>,
    pub skipped_links: Vec<PathBuf>,
    /// Links that were followed to a file which only another link had led to.
    pub twins: Vec<Entry>,
}

impl Walk {
    /// `flag` is the option that gave the globs.
    pub fn new(globs: &[String], flag: Flag) -> Result<Self, Error> {
        let bad = |error| Error::usage(message![flag, format!(": {error}")]);
        let (mut include, mut exclude) = (GlobSetBuilder::new(), GlobSetBuilder::new());
        for glob in globs {
            let (set, glob) = match glob.strip_prefix('!') {
                Some(rest) => (&mut exclude, rest.trim_end_matches('/')),
                None => (&mut include, glob.as_str()),
            };
            let glob = glob.strip_prefix("./").unwrap_or(glob);
            set.add(GlobBuilder::new(glob).literal_separator(true).build().map_err(bad)?);
        }
        let (include, exclude) = (include.build().map_err(bad)?, exclude.build().map_err(bad)?);
        Ok(Self { include, exclude, links: Links::Skip, avoid: None })
    }

    /// Has it follow all links, or else those in a directory that has no other files.
    pub fn following(self, all: bool) -> Self {
        Self { links: if all { Links::Follow } else { Links::FollowIfAll }, ..self }
    }

    pub fn avoiding(self, path: Option<&Path>) -> Self {
        Self { avoid: path.and_then(identity), ..self }
    }

    pub fn run(&self, paths: &[PathBuf]) -> Walked {
        let mut walked = Walked::default();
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
                    let follow = self.links == Links::Follow
                        || self.links == Links::FollowIfAll && self.has_only_links(path);
                    self.directory(path, follow, &mut walked);
                }
                Ok(metadata) => walked.entries.push(Ok(Entry::new(input, &metadata, 0))),
                Err(error) => walked.entries.push(Err(error.in_file(path))),
            }
        }
        walked.keep_each_once();
        walked
    }

    fn has_only_links(&self, root: &Path) -> bool {
        let is_seen = |it: &walkdir::DirEntry| {
            !is_hidden(it.path()) && (self.avoid.is_none() || identity(it.path()) != self.avoid)
        };
        !WalkDir::new(root)
            .min_depth(1)
            .into_iter()
            .filter_entry(is_seen)
            .flatten()
            .any(|it| it.file_type().is_file())
    }

    fn directory(&self, root: &Path, follow: bool, walked: &mut Walked) {
        let matches = |set: &GlobSet, path: &Path| {
            !set.is_empty()
                && (path.file_name().is_some_and(|name| set.is_match(name))
                    || path.strip_prefix(root).is_ok_and(|below| set.is_match(below))
                    || set.is_match(path.strip_prefix(".").unwrap_or(path)))
        };
        let is_excluded = |path: &Path| is_hidden(path) || matches(&self.exclude, path);
        let is_included = |path: &Path| self.include.is_empty() || matches(&self.include, path);
        let is_within = |path: &Path| {
            path.canonicalize().is_ok_and(|it| it.ancestors().any(|up| identity(up) == self.avoid))
        };
        // A link can lead into the middle of what is avoided. So can the named directory lie there.
        let minds_links = self.avoid.is_some() && !is_within(root);
        let is_wanted = |entry: &walkdir::DirEntry| {
            let is_avoided = self.avoid.is_some()
                && entry.file_type().is_dir()
                && identity(entry.path()) == self.avoid;
            !(is_excluded(entry.path())
                || is_avoided
                || minds_links && entry.path_is_symlink() && is_within(entry.path()))
        };
        let explain = |error: walkdir::Error| {
            let path = error.path().unwrap_or(root).to_owned();
            Error::io(
                path,
                error.into_io_error().unwrap_or_else(|| std::io::Error::other("a loop")),
            )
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
                        path.is_symlink()
                            && path != root
                            && (is_excluded(path) || !is_included(path))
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
            if entry.file_type().is_symlink()
                && (is_included(entry.path()) || entry.path().is_dir())
            {
                skipped.push(entry.into_path());
            } else if entry.file_type().is_file() && is_included(entry.path()) {
                let (metadata, depth) = (entry.metadata().map_err(explain), entry.depth());
                let input = Input::new(entry.into_path());
                found.push(metadata.map(|it| Entry {
                    linked: link != usize::MAX,
                    ..Entry::new(input, &it, depth)
                }));
            }
        }
        found.retain(|entry| !entry.as_ref().is_ok_and(|entry| Some(entry.identity) == self.avoid));
        fn bytes(entry: &Result<Entry, Error>) -> Option<&[u8]> {
            let path = entry.as_ref().map_or_else(Error::path, |entry| Some(entry.input.path()));
            path.map(|path| path.as_os_str().as_encoded_bytes())
        }
        found.sort_unstable_by(|a, b| bytes(a).cmp(&bytes(b)));
        skipped.sort_unstable();
        walked.entries.extend(found);
        walked.skipped_links.extend(skipped);
    }
}

impl Walked {
    /// A file that is reached twice goes by its first name that is no link, or else by its first.
    fn keep_each_once(&mut self) {
        let real: HashSet<_> =
            self.entries.iter().flatten().filter(|it| !it.linked).map(|it| it.identity).collect();
        let named: HashSet<_> =
            self.entries.iter().flatten().filter(|it| it.named).map(|it| it.identity).collect();
        let mut seen = HashMap::new();
        self.entries.retain_mut(|entry| {
            let Ok(entry) = entry else { return true };
            entry.named = named.contains(&entry.identity);
            if entry.linked && real.contains(&entry.identity) {
                return false;
            }
            let name = entry.linked.then(|| entry.name());
            let Some(first) = seen.get(&entry.identity) else {
                return seen.insert(entry.identity, name).is_none();
            };
            self.twins.extend((*first != name).then(|| entry.clone()));
            false
        });
    }
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn identity(path: &Path) -> Option<Identity> {
    fs::metadata(path).ok().map(|metadata| Identity::of(&metadata))
}
