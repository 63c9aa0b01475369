//! From the paths of one side to its files: it refuses what no walk can read rightly, and opens
//! archives.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Examples, counted};
use crate::format::{Format, Selection, by_name};
use crate::io::archive::{Archive, Decoders, Recognizer, Role};
use crate::io::storage::{Identity, canonical, is_in_bucket};
use crate::io::table_logs::{table_at, table_of};
use crate::io::{ListedFile, Walk};
use crate::runtime::{Context, Error, ErrorKind, Flag, Message, Spelling, message};

/// Gives one warning for some paths, if there are any: their count, the `start` for one or for several,
/// the `rest`, and the first few.
pub(super) fn warn_of_paths(
    context: &Context,
    paths: impl IntoIterator<Item = impl AsRef<Path>>,
    [one, many]: [&str; 2],
    rest: impl Into<Message>,
) {
    let paths = Examples::from_iter(paths);
    if let Some(names) = paths.list(|path| path.as_ref().display().to_string()) {
        context.meter.warn(message![counted(paths.count, one, many), rest, ": ", names]);
    }
}

pub(super) fn warn_of_temporary(
    context: &Context,
    directories: impl IntoIterator<Item = impl AsRef<Path>>,
) {
    let start = ["directory named _temporary is", "directories named _temporary are"];
    warn_of_paths(
        context,
        directories,
        start,
        " what a failed job leaves, and neither read nor written",
    );
}

fn has_dead_files(directory: &Path, kind: &str, glob: Flag) -> Error {
    let cause = format!(
        "this {kind} table keeps files that are no longer part of it, which would count as copies"
    );
    let advice = message!["export it to plain Parquet, or choose its live files with ", glob];
    Error::usage(cause).advise(advice).in_file(directory)
}

/// Fails if a file was found in a table whose log says which of its files count. The walk has
/// found those `in_buckets`.
pub(super) fn refuse_tables_with_logs(
    files: &[ListedFile],
    in_buckets: &HashMap<PathBuf, &'static str>,
    glob: Flag,
) -> Result<(), Error> {
    let table_with_log =
        |it: &Path| if is_in_bucket(it) { in_buckets.get(it).copied() } else { table_at(it) };
    let mut seen = HashSet::new();
    for (file, root) in files.iter().filter_map(|file| Some((file.input.path(), file.root()?))) {
        let below = file.ancestors().skip(1).take_while(|it| it.starts_with(root));
        let mut new = Vec::from_iter(below.take_while(|it| seen.insert(*it)).map(PathBuf::from));
        // The named directory may be one partition of such a table.
        if new.last().is_some_and(|last| last == root) {
            let root = canonical(root)?;
            let above = root.ancestors().skip(1).filter(|it| it.is_absolute() || is_in_bucket(it));
            new.extend(above.map(PathBuf::from));
        }
        if let Some((directory, kind)) = new.iter().find_map(|it| Some((it, table_with_log(it)?))) {
            return Err(has_dead_files(directory, kind, glob));
        }
    }
    Ok(())
}

/// Puts the members of each archive in its place, but for the archives that are `kept_whole`.
pub(super) fn open_archives(
    context: &Context,
    selection: &Selection,
    walk: &Walk,
    files: Vec<ListedFile>,
    kept_whole: &HashSet<Identity>,
) -> Result<Opened, Error> {
    let names_records = |name: &Path| !matches!(by_name(name), Format::Plain | Format::Json);
    let recognizer = Recognizer { encoding: selection.encoding, names_records };
    let contents = context.lanes.map(&files, |file| {
        context.meter.check()?;
        // Their readers refuse whatever is not of their format.
        let is_records = matches!(by_name(file.input.path()), Format::JsonLines | Format::Parquet);
        if !selection.reads_archives() || is_records || kept_whole.contains(&file.identity) {
            return Ok(Ok(None));
        }
        match Archive::list(file, walk, recognizer, context) {
            Err(error) if error.kind() != ErrorKind::Data => Err(error.in_file(file.input.path())),
            listed => Ok(listed.map_err(|error| error.cause(Spelling::Flags))),
        }
    })?;
    let (mut opened, decoders) = (Opened::default(), Arc::<Decoders>::default());
    let (mut unended, mut links, mut temporary) = (Vec::new(), Vec::new(), BTreeSet::new());
    for (mut file, contents) in files.into_iter().zip(contents) {
        let contents = contents.unwrap_or_else(|cause| {
            file.unsearched = Some(cause.into());
            None
        });
        let Some(contents) = contents else {
            opened.files.push(file);
            continue;
        };
        let archive = Archive::new(file, contents, &decoders);
        let (path, members) = (archive.file.input.path(), &archive.contents.members);
        if let Some((_, kind)) =
            members.iter().find_map(|it| table_of(it.name())).filter(|_| !walk.has_globs())
        {
            return Err(has_dead_files(path, kind, Flag::Glob.on(selection.side)));
        }
        unended.extend(archive.contents.is_unended.then(|| path.to_owned()));
        let before = opened.files.len();
        for (index, member) in members.iter().enumerate() {
            match member.role {
                Role::Omitted => opened.omitted.push(archive.path(index)),
                Role::SymbolicLink => links.push(archive.path(index)),
                Role::Temporary => {
                    let path = archive.path(index);
                    temporary.extend(
                        path.ancestors()
                            .filter(|it| it.ends_with("_temporary"))
                            .last()
                            .map(PathBuf::from),
                    );
                }
                role => opened.files.extend(role.is_listed().then(|| archive.member(index))),
            }
        }
        // An archive whose files are all left out is left out too, as a directory would be.
        if opened.files.len() > before || !members.iter().any(|it| it.role.is_left_out()) {
            opened.archives.push(archive.file.clone());
        }
    }
    warn_of_paths(
        context,
        unended,
        ["tar has", "tars have"],
        " no closing blocks, and may have been cut short",
    );
    let start = ["symbolic link in an archive is", "symbolic links in archives are"];
    warn_of_paths(context, links, start, " not followed");
    warn_of_temporary(context, temporary);
    Ok(opened)
}

/// The files of one side, with members in the place of archives.
#[derive(Default)]
pub(super) struct Opened {
    pub(super) files: Vec<ListedFile>,
    /// The archives themselves.
    pub(super) archives: Vec<ListedFile>,
    /// The members that globs hide.
    pub(super) omitted: Vec<PathBuf>,
}
