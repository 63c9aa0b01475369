//! The outputs' names, and the checks on them that come before anything is written.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::fs;
use std::io::ErrorKind::NotFound;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::Access;

use crate::dataset::{Dataset, Manifest};
use crate::format::by_name;
use crate::io::{Compress, Identity, InputFile, exists, without_compression};
use crate::runtime::{Error, Flag, Side, message};

/// Returns an output's path below the directory.
pub(super) fn of(file: &InputFile, compress: Option<Compress>) -> PathBuf {
    let name = file.entry.name();
    let Some(compress) = compress else { return name };
    let old = name.file_name().unwrap_or_default().as_bytes();
    let stem = Some(without_compression(old)).filter(|stem| !stem.is_empty()).unwrap_or(old);
    name.with_file_name(OsStr::from_bytes(&[stem, compress.suffix().as_bytes()].concat()))
}

/// Returns a name's extension with that of its compression, before and after, if they differ.
pub(super) fn ends(path: &Path, compress: Compress) -> Option<(String, String)> {
    let name = path.file_name()?.to_str()?;
    let stem = &name[..without_compression(name.as_bytes()).len()];
    let dot = stem.rfind('.')?;
    Some((name[dot..].to_owned(), format!("{}{}", &stem[dot..], compress.suffix())))
        .filter(|(old, new)| old != new)
}

/// Returns the compression that was chosen for a file. Before the scan, its name must tell.
pub(super) fn compress(
    dataset: &Dataset,
    file: usize,
    manifests: Option<&[Manifest]>,
) -> Option<Compress> {
    let guess = || {
        dataset
            .selection(dataset.side(file))
            .format
            .unwrap_or_else(|| by_name(dataset.files[file].path()))
    };
    match manifests {
        Some(manifests) => dataset.compress(&manifests[file]),
        None => dataset.settings.compress.filter(|_| !guess().is_table()),
    }
}

/// Fails unless every input can be written under `directory` at no cost to another file.
pub(super) fn check(
    dataset: &Dataset,
    manifests: Option<&[Manifest]>,
    directory: &Path,
    force: bool,
) -> Result<(), Error> {
    let nearest = usable(directory)?;
    let ours = dataset
        .of(Side::Ours)
        .map(|file| (&dataset.files[file], compress(dataset, file, manifests)));
    let extras =
        dataset.extras.iter().map(|extra| (&extra.file, dataset.compress_extra(extra, manifests)));
    let outputs: Vec<_> =
        ours.chain(extras).map(|(file, compress)| (file, of(file, compress))).collect();
    if outputs.iter().any(|(file, _)| file.entry.input.is_stdin()) {
        return Err(Error::usage(message![
            "standard input has no name to be written under: use ",
            Flag::Output,
            " -"
        ]));
    }
    let names: Vec<_> = outputs.iter().map(|output| output.1.clone()).collect();
    if let Some((first, second, is_by_case)) = clash(&names, || ignores_case(nearest)) {
        let [a, b] = [first, second].map(|index| outputs[index].0.path().display());
        let advice = match is_by_case {
            true => "this file system does not tell upper from lower case",
            false => "name a directory above both",
        };
        let error = Error::usage(format!("both {a} and {b} would be written here")).advise(advice);
        return Err(error.in_file(&directory.join(&names[first])));
    }
    if nearest == directory { check_existing(dataset, &names, directory, force) } else { Ok(()) }
}

/// Returns two names that would be one file, and whether that is by their case alone.
fn clash(names: &[PathBuf], ignores_case: impl FnOnce() -> bool) -> Option<(usize, usize, bool)> {
    let find = |names: &[PathBuf]| {
        let owners: HashMap<&Path, _> =
            names.iter().map(PathBuf::as_path).zip(0..names.len()).rev().collect();
        // One input's file may also stand where another needs a directory.
        let other = |index: usize| {
            names[index].ancestors().find_map(|it| owners.get(it).filter(|&&it| it != index))
        };
        (0..names.len()).find_map(|index| Some((*other(index)?, index)))
    };
    let lower =
        |name: &PathBuf| name.to_str().map_or_else(|| name.clone(), |it| it.to_lowercase().into());
    match find(names) {
        Some((first, second)) => Some((first, second, false)),
        None => find(&Vec::from_iter(names.iter().map(lower)))
            .filter(|_| ignores_case())
            .map(|it| (it.0, it.1, true)),
    }
}

/// Tries a directory with a file of its own.
fn ignores_case(directory: &Path) -> bool {
    tempfile::Builder::new().prefix(".polyroll-").tempfile_in(directory).is_ok_and(|file| {
        let name = file.path().file_name().unwrap_or_default().to_ascii_uppercase();
        file.path().with_file_name(name).exists()
    })
}

/// Holds the names against what the directory has already.
fn check_existing(
    dataset: &Dataset,
    names: &[PathBuf],
    directory: &Path,
    force: bool,
) -> Result<(), Error> {
    let identity = |path: &Path| fs::metadata(path).ok().map(|metadata| Identity::of(&metadata));
    let inputs = dataset.files.iter().chain(dataset.extras.iter().map(|extra| &extra.file));
    let read: HashSet<_> = inputs.map(|file| file.entry.identity).collect();
    let (mut taken, mut places) = (None, HashSet::new());
    for path in names.iter().map(|name| directory.join(name)) {
        let refuse = |cause| {
            Err(Error::usage(cause)
                .advise(message!["name another directory with ", Flag::Output])
                .in_file(&path))
        };
        // Links within the directory can lead two names to one place.
        let mut parents = path.ancestors().skip(1);
        let place =
            parents.find_map(|up| Some((identity(up)?, path.strip_prefix(up).ok()?.to_owned())));
        if place.is_some_and(|place| !places.insert(place)) {
            return refuse("a link leads two inputs to this output");
        }
        match fs::symlink_metadata(&path) {
            Err(error) if error.kind() == NotFound => {}
            Err(error) => return Err(Error::io(&path, error)),
            Ok(_) if identity(&path).is_some_and(|identity| read.contains(&identity)) => {
                return refuse("the output would overwrite an input");
            }
            Ok(metadata) if metadata.is_dir() => return refuse("the output's name is a directory"),
            Ok(_) => taken = taken.or(Some(path)),
        }
    }
    taken.filter(|_| !force).map_or(Ok(()), |path| Err(exists(&path)))
}

/// Fails unless the directory can be written or made. Returns it, or the nearest above that exists.
fn usable(directory: &Path) -> Result<&Path, Error> {
    if directory.as_os_str().is_empty() {
        return Err(Error::usage(message![Flag::Output, " needs the name of a directory"]));
    }
    let nearest = directory.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    if !nearest.is_dir() {
        return Err(Error::usage(message!["not a directory, which ", Flag::Output, " needs"])
            .in_file(nearest));
    }
    // Making the missing part would lead back into directories that were never checked.
    let missing = directory.strip_prefix(nearest).unwrap_or(directory);
    if missing.components().any(|part| part == Component::ParentDir) {
        let cause = " has `..` after a directory that does not exist: name the place directly";
        return Err(Error::usage(message![Flag::Output, cause]).in_file(directory));
    }
    rustix::fs::access(nearest, Access::WRITE_OK)
        .map_err(|errno| Error::io(nearest, errno.into()))?;
    Ok(nearest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_case_clash_only_where_the_file_system_ignores_it() {
        let names = |names: &[&str]| Vec::from_iter(names.iter().map(PathBuf::from));
        let files = names(&["b", "net/É_mark.h", "net/é_MARK.h"]);
        assert_eq!(clash(&files, || true), Some((1, 2, true)));
        assert_eq!(clash(&files, || false), None);
        assert_eq!(clash(&names(&["Data", "data/a"]), || true), Some((0, 1, true)));
        assert_eq!(clash(&names(&["Data/a", "data/b"]), || unreachable!()), None);
    }
}
