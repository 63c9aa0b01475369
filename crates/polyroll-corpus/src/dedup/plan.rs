//! The checks on the outputs' names, which come before any input is read.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::io::ErrorKind::NotFound;
use std::path::{Component, Path, PathBuf};

use rustix::fs::Access;

use crate::Error;
use crate::corpus::Inputs;
use crate::io::Identity;
use crate::io::pending::exists;

/// Fails unless every input can be written under `directory` at no cost to another file.
pub(crate) fn check(
    inputs: &Inputs,
    against: &[PathBuf],
    directory: &Path,
    force: bool,
) -> Result<(), Error> {
    let existing = usable(directory)?;
    let identity = |path: &Path| fs::metadata(path).ok().map(|metadata| Identity::of(&metadata));
    if existing && against.iter().any(|path| identity(path) == identity(directory)) {
        let message = "the output directory is never read, so --against cannot name it";
        return Err(Error::usage(message).in_file(directory));
    }

    let ours = &inputs.sources[inputs.ours..];
    if ours.iter().any(|source| source.entry.input.is_stdin()) {
        return Err(Error::usage("standard input has no name to be written under: use -o -"));
    }
    let names: Vec<_> = ours.iter().map(|source| source.entry.name()).collect();
    let owners: HashMap<&Path, _> =
        names.iter().map(PathBuf::as_path).zip(0..names.len()).rev().collect();
    for (index, name) in names.iter().enumerate() {
        // One input's file may also stand where another needs a directory.
        let mut claims = name.ancestors().filter_map(|name| Some((name, *owners.get(name)?)));
        if let Some((name, other)) = claims.find(|claim| claim.1 != index) {
            let message = format_args!(
                "both {} and {} would be written here: name a directory above both",
                ours[other].path().display(),
                ours[index].path().display()
            );
            return Err(Error::usage(message).in_file(&directory.join(name)));
        }
    }

    let read: HashSet<_> = inputs.sources.iter().map(|source| source.entry.identity).collect();
    let (mut taken, mut places) = (None, HashSet::new());
    for path in names.iter().filter(|_| existing).map(|name| directory.join(name)) {
        let refuse = |message| Err(Error::usage(message).in_file(&path));
        // Links within the directory can lead two names to one place.
        let mut parents = path.ancestors().skip(1);
        let place =
            parents.find_map(|up| Some((identity(up)?, path.strip_prefix(up).ok()?.to_owned())));
        if place.is_some_and(|place| !places.insert(place)) {
            return refuse(
                "a link leads two inputs to this output: name another directory with -o",
            );
        }
        match fs::symlink_metadata(&path) {
            Err(error) if error.kind() == NotFound => {}
            Err(error) => return Err(Error::io(&path, error)),
            Ok(_) if identity(&path).is_some_and(|identity| read.contains(&identity)) => {
                return refuse(
                    "the output would overwrite an input: name another directory with -o",
                );
            }
            Ok(metadata) if metadata.is_dir() => return refuse("the output's name is a directory"),
            Ok(_) => taken = taken.or(Some(path)),
        }
    }
    taken.filter(|_| !force).map_or(Ok(()), |path| Err(exists(&path)))
}

/// Fails unless the directory can be written or made, and returns whether it exists.
fn usable(directory: &Path) -> Result<bool, Error> {
    if directory.as_os_str().is_empty() {
        return Err(Error::usage("-o needs the name of a directory"));
    }
    let nearest = directory.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    if !nearest.is_dir() {
        return Err(Error::usage("not a directory, which -o needs").in_file(nearest));
    }
    // Making the missing part would lead back into directories that were never checked.
    let missing = directory.strip_prefix(nearest).unwrap_or(directory);
    if missing.components().any(|part| part == Component::ParentDir) {
        let message = "-o has `..` after a directory that does not exist: name the place directly";
        return Err(Error::usage(message).in_file(directory));
    }
    rustix::fs::access(nearest, Access::WRITE_OK)
        .map_err(|errno| Error::io(nearest, errno.into()))?;
    Ok(nearest == directory)
}
