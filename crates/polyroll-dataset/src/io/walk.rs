//! From the paths that a user names to the files that are read.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::archive::{self, Archive, MemberOf};
use super::storage::{self, Identity, Storages, StoredFile, Version};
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
    let entries = Walk::new(globs, Flag::Glob)?.run_on_disk(paths).entries;
    Ok(entries.into_iter().map(|entry| Ok(entry?.input)).collect())
}

/// Lists the files on the disk under `paths` that a job on datasets would reach, side files too.
pub fn reached(paths: &[PathBuf], globs: &[String], follow: bool) -> Result<Vec<Input>, Error> {
    let entries =
        Walk::new(globs, Flag::Glob)?.for_datasets(follow, true).run_on_disk(paths).entries;
    Ok(entries.into_iter().flatten().map(|entry| entry.input).collect())
}

/// An input as the walk found it.
#[derive(Clone)]
pub(crate) struct ListedFile {
    pub(crate) input: Input,
    pub(crate) identity: Identity,
    pub(crate) origin: Origin,
    /// How many of the path's last components name its output.
    pub(crate) depth: usize,
    /// The directory that comes before those components in its output's name.
    pub(crate) output_directory: Option<Arc<OsStr>>,
    /// Whether it is one of the paths that were given, by this name or another.
    pub(crate) named: bool,
    /// Whether it was found in a directory, and whether by way of a symbolic link.
    walked: bool,
    pub(super) linked: bool,
    /// Its archive, if it lies in one.
    pub(crate) member: Option<Arc<MemberOf>>,
    /// Why it is only copied, if listing has found that out already.
    pub(crate) unsearched: Option<Box<str>>,
}

/// Where an input's records come from.
#[derive(Clone)]
pub(crate) enum Origin {
    /// A file that can be read any number of times, in the version that was listed.
    Stored(Arc<dyn StoredFile>, Version),
    /// It gives its bytes once only.
    Pipe,
    /// The caller's table, or with `None` the caller's list of documents.
    Memory(Option<Arc<Table>>),
}

impl ListedFile {
    /// A `depth` of 0 is that of a path that was given.
    pub(crate) fn new(input: Input, identity: Identity, origin: Origin, depth: usize) -> Self {
        let walked = depth > 0;
        let (depth, named, member, unsearched) = (depth.max(1), !walked, None, None);
        Self {
            input,
            identity,
            origin,
            depth,
            output_directory: None,
            named,
            walked,
            linked: false,
            member,
            unsearched,
        }
    }

    /// Returns what stands for a side that the caller holds.
    pub(crate) fn in_memory(table: Option<Arc<Table>>, side: Side) -> Self {
        let input = Input::new(if side == Side::Ours { "the table" } else { "the other table" });
        Self::new(input, Identity(u64::MAX, side as u64), Origin::Memory(table), 0)
    }

    /// Returns the version that was listed, if it is a stored file.
    pub(crate) fn version(&self) -> Option<Version> {
        if let Origin::Stored(_, version) = self.origin { Some(version) } else { None }
    }

    /// Says that it will soon be opened, so that a bucket can be asked for several files at once.
    pub(crate) fn fetch_ahead(&self) {
        if let Origin::Stored(file, _) = &self.origin {
            file.fetch_ahead();
        }
    }

    /// Returns whether it is the text of a WebDataset sample.
    pub(crate) fn is_sample(&self) -> bool {
        self.member.as_ref().is_some_and(|it| it.get().role == super::archive::Role::SampleText)
    }

    pub(crate) fn archive(&self) -> Option<&Arc<Archive>> {
        self.member.as_ref().map(|member| &member.archive)
    }

    /// Returns the file that is written for it: its archive, or else itself.
    pub(crate) fn outermost(&self) -> &Self {
        self.archive().map_or(self, |archive| &archive.file)
    }

    /// Returns the path below the directory that was named, or else the file's name.
    pub(crate) fn name(&self) -> PathBuf {
        let components = self.input.path().components();
        components.clone().skip(components.count().saturating_sub(self.depth)).collect()
    }

    /// Returns its path below the directory that is written.
    pub(crate) fn output_name(&self) -> PathBuf {
        Path::new(self.output_directory.as_deref().unwrap_or_default()).join(self.name())
    }

    /// Returns the directory that was named, if the file was found in one.
    pub(crate) fn root(&self) -> Option<&Path> {
        self.input.path().ancestors().nth(self.depth).filter(|_| self.walked)
    }
}

/// Where Spark and Hadoop put a job's files until it has succeeded.
pub(super) const TEMPORARY: &str = "_temporary";

/// What a walk makes of a member of an archive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Choice {
    Included,
    Excluded,
    Hidden,
    Temporary,
}

/// What becomes of symbolic links within directories.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Links {
    Skip,
    /// They are followed in a named directory that has nothing else, as a download cache has.
    FollowIfAll,
    Follow,
}

pub(crate) struct Walk {
    include: GlobSet,
    exclude: GlobSet,
    pub(super) links: Links,
    /// If so, directories named [`TEMPORARY`] are passed over.
    pub(super) is_for_datasets: bool,
    /// If so, an archive is entered as a directory is, whatever the globs include.
    pub(super) opens_archives: bool,
    /// The files and directories that are passed over within directories.
    pub(super) avoided: Vec<Identity>,
}

#[derive(Default)]
pub(crate) struct Walked {
    /// What cannot be reached is an error in its place.
    pub(crate) entries: Vec<Result<ListedFile, Error>>,
    /// The paths that have turned out to be directories.
    pub(crate) directories: Vec<PathBuf>,
    /// The directories in buckets that are tables with logs, each with its kind.
    pub(crate) tables: HashMap<PathBuf, &'static str>,
    pub(crate) skipped_links: Vec<PathBuf>,
    /// The directories named [`TEMPORARY`].
    pub(crate) temporary: Vec<PathBuf>,
    /// Links that were followed to a file which only another link had led to.
    pub(crate) twins: Vec<ListedFile>,
}

impl Walk {
    /// `flag` is the option that gave the globs.
    pub(crate) fn new(globs: &[String], flag: Flag) -> Result<Self, Error> {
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
        let (is_for_datasets, opens_archives) = (false, false);
        Ok(Self {
            include,
            exclude,
            links: Links::Skip,
            is_for_datasets,
            opens_archives,
            avoided: Vec::new(),
        })
    }

    /// Has it walk as the jobs on datasets do. It follows `all_links`, or else those in a directory
    /// that has no other files.
    pub(crate) fn for_datasets(self, all_links: bool, opens_archives: bool) -> Self {
        let links = if all_links { Links::Follow } else { Links::FollowIfAll };
        Self { links, is_for_datasets: true, opens_archives, ..self }
    }

    pub(crate) fn avoiding(mut self, path: Option<&Path>) -> Self {
        self.avoided.extend(path.and_then(Identity::at));
        self
    }

    pub(crate) fn run(&self, storages: &Storages, paths: &[PathBuf]) -> Walked {
        let mut walked = Walked::default();
        storages.list(paths, self, &mut walked);
        walked.keep_each_once()
    }

    fn run_on_disk(&self, paths: &[PathBuf]) -> Walked {
        let mut walked = Walked::default();
        storage::list_on_disk(paths, self, &mut walked);
        walked.keep_each_once()
    }

    pub(crate) fn has_globs(&self) -> bool {
        !self.include.is_empty() || !self.exclude.is_empty()
    }

    /// Returns what becomes of each member of an archive, by its name.
    pub(super) fn within<'a>(&'a self, archive: &'a ListedFile) -> impl Fn(&Path) -> Choice + 'a {
        let (path, root) = (archive.input.path(), archive.root());
        // A glob that selects the archive selects all in it.
        let is_selected = self.includes(root.unwrap_or(path), path);
        move |name| {
            let (root, member) = (root.unwrap_or(path), path.join(name));
            let mut inner = member.ancestors().take(name.components().count());
            if inner.any(|it| matches(&self.exclude, root, it)) {
                Choice::Excluded
            } else if name.iter().any(|part| part == TEMPORARY) {
                Choice::Temporary
            } else if !is_selected && !self.includes(root, &member) {
                Choice::Excluded
            } else if name.iter().any(|part| is_hidden(part.as_ref())) {
                Choice::Hidden
            } else {
                Choice::Included
            }
        }
    }

    /// Returns whether a directory or a file below `root` is hidden, or excluded by a glob.
    pub(super) fn excludes(&self, root: &Path, path: &Path) -> bool {
        is_hidden(path) || matches(&self.exclude, root, path)
    }

    /// Returns whether a file below `root` that is not excluded is read.
    pub(super) fn takes_file(&self, root: &Path, path: &Path) -> bool {
        self.includes(root, path) || self.opens_archives && archive::is_named_so(path)
    }

    /// Returns whether a file below `root` passes the globs that include.
    fn includes(&self, root: &Path, path: &Path) -> bool {
        self.include.is_empty() || matches(&self.include, root, path)
    }
}

fn matches(globs: &GlobSet, root: &Path, path: &Path) -> bool {
    !globs.is_empty()
        && (path.file_name().is_some_and(|name| globs.is_match(name))
            || path.strip_prefix(root).is_ok_and(|below| globs.is_match(below))
            || globs.is_match(path.strip_prefix(".").unwrap_or(path)))
}

impl Walked {
    /// A file that is reached twice goes by its first name that is no link, or else by its first.
    fn keep_each_once(mut self) -> Self {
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
        self
    }
}

pub(super) fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}
