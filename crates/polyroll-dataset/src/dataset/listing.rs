//! From the paths of both sides to the files that are searched, and those that are only copied.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::side_files::{self, SideFile};
use super::sources::{self, warn_of_paths};
use super::{Dataset, Examples, Output, Settings, counted, journal};
use crate::format::{self, Content, Format, Request, Selection};
use crate::io::archive;
use crate::io::storage::{Identity, Storages, check_url, is_in_bucket};
use crate::io::{InputFile, ListedFile, Rereading, Table, Walk};
use crate::runtime::{Context, Error, Flag, Side, message};

/// The paths of a job, and how directories are walked.
pub struct Paths<'a> {
    pub ours: &'a [PathBuf],
    pub theirs: Option<&'a [PathBuf]>,
    /// For ours and for theirs, the table that takes the place of the paths.
    pub tables: &'a [Option<Arc<Table>>; 2],
    pub globs: &'a [String],
    /// If there are none, `globs` apply to the other side too.
    pub against_globs: &'a [String],
    pub follow: bool,
    /// A file or directory that is passed over within directories, such as a report.
    pub ignore: Option<&'a Path>,
    /// So is the output's directory, which listing enters here.
    pub output: Option<&'a Path>,
    /// Whether the other side's field was named for it.
    pub has_against_field: bool,
}

/// A file under one of our directories that is written but not searched.
pub(super) struct Extra {
    pub(super) file: InputFile<'static>,
    pub(super) role: Role,
}

impl Extra {
    pub(super) fn is_side_file(&self) -> bool {
        matches!(self.role, Role::Side(_))
    }
}

pub(super) enum Role {
    Side(SideFile),
    /// It is also this file of the other side.
    Theirs(usize),
    /// It is an archive with nothing to search in it.
    Archive,
}

/// One side's files.
#[derive(Default)]
struct Listed {
    data: Vec<ListedFile>,
    side_files: Vec<(ListedFile, SideFile)>,
    /// Those that were opened.
    archives: Vec<ListedFile>,
    /// What globs hide, and the links that are skipped.
    omitted: Vec<PathBuf>,
}

fn named(paths: &Examples<impl AsRef<Path>>) -> Option<String> {
    paths.list(|path| path.as_ref().display().to_string())
}

impl Dataset<'_> {
    /// Lists the files of both sides, and checks that ours can be written to any `output`.
    pub fn list(
        mut context: Context,
        mut settings: Settings,
        paths: Paths,
        output: Option<&Output>,
    ) -> Result<Self, Error> {
        let directory = output.and_then(Output::directory);
        let named = paths.ours.iter().chain(paths.theirs.unwrap_or_default());
        let others = [directory, settings.removed.as_deref(), settings.log.as_deref()];
        let all = || named.clone().map(PathBuf::as_path).chain(others.into_iter().flatten());
        all().try_for_each(check_url)?;
        if settings.resuming.is_some() && directory.is_none() {
            return Err(Error::usage(message![
                Flag::Resume,
                " needs a directory for ",
                Flag::Output
            ]));
        }
        let storages = Storages::new(&context, settings.is_anonymous);
        if all().any(is_in_bucket) {
            context.set_aside_for_buckets();
        }
        settings.check_removed(&storages, named.clone(), output)?;
        settings.check_log(&context, &storages, named, output)?;
        let is_output = |path: &PathBuf| {
            (is_in_bucket(path) || path.is_dir())
                && Identity::at(path) == directory.and_then(Identity::at)
        };
        if let Some(directory) = directory
            && paths.theirs.unwrap_or_default().iter().any(is_output)
        {
            let cause = message![
                "the output directory is never read, so ",
                Flag::Against,
                " cannot name it"
            ];
            return Err(Error::usage(cause).in_file(directory));
        }
        let paths = Paths { output: directory, ..paths };
        let check = |it: &Self| output.map_or(Ok(()), |output| it.check_output(output, None));
        let Some((choices, &Output::Directory { path, force })) =
            settings.resuming.take().zip(output)
        else {
            let dataset = Self::of_paths(context, storages, settings, &paths)?;
            return check(&dataset).map(|()| dataset);
        };
        let (dataset, journal) = rayon::join(
            || Self::of_paths(context, storages.clone(), settings, &paths),
            || journal::list(&storages, path),
        );
        let mut dataset = dataset?;
        dataset.keep_journal(&choices, path, journal, force, check).map(|()| dataset)
    }

    fn of_paths(
        context: Context,
        storages: Storages,
        mut settings: Settings,
        paths: &Paths,
    ) -> Result<Self, Error> {
        let theirs = list(&context, &storages, &settings, Side::Theirs, paths, &HashSet::new());
        // An archive that belongs to the other side is one file to ours, which copies it.
        let taken = theirs.iter().flat_map(|it| &it.data).map(|file| file.identity).collect();
        let ours = list(&context, &storages, &settings, Side::Ours, paths, &taken)?;
        let theirs = theirs.map_err(|error| error.on_side(Side::Theirs))?;
        settings.theirs.required |= paths.has_against_field && theirs.data.len() == 1;

        let places: HashMap<_, _> =
            theirs.data.iter().map(|entry| entry.identity).zip(0..).collect();
        let (shared, own): (Vec<_>, Vec<_>) =
            ours.data.into_iter().partition(|it| places.contains_key(&it.identity));
        if let Some(both) = shared.iter().find(|entry| entry.named || own.is_empty()) {
            let cause = message![
                "the file is on both sides: it is an input, and under ",
                Flag::Against,
                " too"
            ];
            return Err(Error::usage(cause).in_file(both.input.path()));
        }
        let advice = || {
            message![
                "hidden files, symbolic links and what ",
                Flag::Glob,
                " leaves out are skipped"
            ]
        };
        if theirs.data.is_empty()
            && let Some(against) = paths.theirs
        {
            let cause = message!["there is no file under ", Flag::Against, ": ", advice()];
            if !against.is_empty() {
                return Err(Error::usage(cause).on_side(Side::Theirs));
            }
            context.meter.warn(cause);
        }
        if own.is_empty() {
            context.meter.warn(message!["there is no file to read: ", advice()]);
        }
        if settings.has_private_other_side {
            let cause =
                message![" under ", Flag::Against, " too, and so copied uncleaned to any output"];
            let start = ["file of the corpus is", "files of the corpus are"];
            warn_of_paths(&context, shared.iter().map(|it| it.input.path()), start, cause);
        }
        let side_files = Examples::from_iter(
            ours.side_files.iter().chain(&theirs.side_files).map(|it| it.0.input.path()),
        );
        if let Some(names) = named(&side_files) {
            let count = counted(side_files.count, "side file is", "side files are");
            context.meter.notify(format!("{count} not searched: {names}"));
        }

        let rereading = settings.rereading;
        let open = |entry| InputFile::new(entry, rereading);
        let shared = shared
            .into_iter()
            .map(|it| Extra { role: Role::Theirs(places[&it.identity]), file: open(it) });
        let side_files = ours
            .side_files
            .into_iter()
            .filter(|(entry, _)| entry.member.is_none())
            .map(|(entry, kind)| Extra { file: open(entry), role: Role::Side(kind) });
        let searched = HashSet::<_>::from_iter(own.iter().map(|file| file.identity));
        let idle = ours.archives.into_iter().filter(|it| !searched.contains(&it.identity));
        let idle = idle.map(|archive| Extra { file: open(archive), role: Role::Archive });
        let (extras, first_of_ours) = (
            shared.chain(side_files).chain(idle).collect(),
            paths.theirs.map(|_| theirs.data.len()),
        );
        let files = theirs.data.into_iter().chain(own).map(open).collect();
        Ok(Self {
            extras,
            omitted: ours.omitted,
            ..Self::new(context, storages, settings, files, first_of_ours)
        })
    }
}

fn list(
    context: &Context,
    storages: &Storages,
    settings: &Settings,
    side: Side,
    paths: &Paths,
    kept_whole: &HashSet<Identity>,
) -> Result<Listed, Error> {
    let (selection, roots) = match side {
        Side::Ours => (&settings.ours, paths.ours),
        Side::Theirs => (&settings.theirs, paths.theirs.unwrap_or_default()),
    };
    if let Some(table) = paths.tables[usize::from(selection.side == Side::Theirs)].clone() {
        let data = vec![ListedFile::in_memory(Some(table), selection.side)];
        return Ok(Listed { data, ..Listed::default() });
    }
    let has_own_globs = selection.side == Side::Theirs && !paths.against_globs.is_empty();
    let (globs, flag) = if has_own_globs {
        (paths.against_globs, Flag::AgainstGlob)
    } else {
        (paths.globs, Flag::Glob)
    };
    let walk = |globs| {
        let walk = Walk::new(globs, flag)?.for_datasets(paths.follow, selection.reads_archives());
        Ok::<_, Error>(
            walk.avoiding(paths.ignore)
                .avoiding(paths.output)
                .avoiding(settings.removed.as_deref())
                .avoiding(settings.reserved.as_deref())
                .avoiding(settings.log.as_deref()),
        )
    };
    let mut walked = walk(globs)?.run(storages, roots);
    let mut entries = walked.entries.into_iter().collect::<Result<Vec<_>, _>>()?;
    if settings.names_directories && side == Side::Ours {
        name_directories(&walked.directories, entries.iter_mut().chain(&mut walked.twins))?;
    }
    if globs.is_empty() {
        sources::refuse_tables_with_logs(&entries, &walked.tables, Flag::Glob.on(selection.side))?;
    }
    let links = ["symbolic link is", "symbolic links are"];
    warn_of_paths(
        context,
        &walked.skipped_links,
        links,
        message![" skipped without ", Flag::Follow],
    );
    sources::warn_of_temporary(context, &walked.temporary);
    let sources::Opened { files: entries, archives, omitted } =
        sources::open_archives(context, selection, &walk(globs)?, entries, kept_whole)?;
    let kinds = side_files::identify(
        &entries,
        &|entry| side_files::is_data(context, selection, entry),
        &|entries| holds_records(context, selection, entries),
    )?;
    let mut listed =
        Listed { archives, omitted: [walked.skipped_links, omitted].concat(), ..Listed::default() };
    for (entry, kind) in entries.into_iter().zip(kinds) {
        // A member that is not searched is counted as such, and a sample's text is no side file.
        let is_plain_member =
            entry.member.as_ref().is_none_or(|it| it.get().role == archive::Role::File);
        match kind.filter(|_| is_plain_member) {
            Some(kind) => listed.side_files.push((entry, kind)),
            None => listed.data.push(entry),
        }
    }

    // A cache keeps equal files once, and a side file is needed under each of its names.
    let (described, mut twins) =
        (HashSet::<_>::from_iter(listed.side_files.iter().map(|it| it.0.identity)), Vec::new());
    for twin in walked.twins {
        match SideFile::by_name(twin.input.path()).filter(|_| described.contains(&twin.identity)) {
            Some(kind) => listed.side_files.push((twin, kind)),
            None => twins.push(twin.input.path().to_owned()),
        }
    }
    let cause = " to a file that another link has led to, which is read and written once";
    warn_of_paths(context, &twins, ["link leads", "links lead"], cause);
    listed.omitted.extend(twins);

    let borrows_globs = selection.side == Side::Theirs && !has_own_globs;
    if !globs.is_empty() && (borrows_globs || !listed.side_files.is_empty()) {
        let seen: HashSet<_> = listed.data.iter().map(|entry| entry.identity).collect();
        let all = walk(&[])?.run(storages, roots).entries.into_iter().flatten();
        let hidden = all.filter(|it| {
            !seen.contains(&it.identity) && SideFile::by_name(it.input.path()).is_none()
        });
        let hidden: Vec<_> = hidden.map(|entry| entry.input.path().to_owned()).collect();
        if borrows_globs {
            let advice = message![
                " under ",
                Flag::Against,
                " hidden by ",
                Flag::Glob,
                ", which ",
                Flag::AgainstGlob,
                " would replace there"
            ];
            warn_of_paths(context, &hidden, ["file is", "files are"], advice);
        }
        listed.omitted.extend(hidden);
    }
    Ok(listed)
}

/// If several `directories` are named, has the files of each written under its last name.
fn name_directories<'f>(
    directories: &[PathBuf],
    files: impl Iterator<Item = &'f mut ListedFile>,
) -> Result<(), Error> {
    if HashSet::<_>::from_iter(directories.iter().map(|it| Identity::at(it))).len() < 2 {
        return Ok(());
    }
    let mut names = HashMap::new();
    for directory in directories {
        // A link goes by its own name. Only `.` and `..` have none.
        let path = match directory.file_name() {
            Some(_) => directory.clone(),
            None => directory.canonicalize().map_err(|error| Error::io(directory, error))?,
        };
        let name = path.file_name().ok_or_else(|| {
            Error::usage("the directory has no name to be written under").in_file(directory)
        })?;
        names.insert(directory.as_path(), Arc::from(name));
    }
    files.for_each(|it| it.output_directory = it.root().and_then(|root| names.get(root)).cloned());
    Ok(())
}

/// Returns whether any of some files is one of records.
fn holds_records(
    context: &Context,
    selection: &Selection,
    entries: &[&ListedFile],
) -> Result<bool, Error> {
    let by_name = |entry: &&ListedFile| format::by_name(entry.input.path());
    if entries.iter().any(|it| it.is_sample()) {
        return Ok(true);
    } else if let Some(format) = selection.format {
        return Ok(format != Format::Plain && !entries.is_empty());
    } else if entries.iter().any(|it| matches!(by_name(it), Format::JsonLines | Format::Parquet)) {
        return Ok(true);
    }
    let has_records = |entry: &&ListedFile| {
        context.meter.check()?;
        let file = InputFile::new((*entry).clone(), Rereading::Never);
        // What cannot be read is reported when its turn comes.
        let opened = format::open(Request {
            file: &file,
            selection,
            context,
            stage: None,
            known: None,
            by_string: true,
        });
        Ok(opened.is_ok_and(|opened| matches!(opened.content, Content::Records(_))))
    };
    // The likely ones first. Each of the others could still be a table without an extension.
    let (mut entries, mut start) = (entries.to_vec(), 0);
    entries.sort_by_key(|entry| by_name(entry) == Format::Plain);
    while start < entries.len() {
        let some = &entries[start..entries.len().min(2 * start + 1)];
        if context.lanes.map(some, has_records)?.contains(&true) {
            return Ok(true);
        }
        start += some.len();
    }
    Ok(false)
}
