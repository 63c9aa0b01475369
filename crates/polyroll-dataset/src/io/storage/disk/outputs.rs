//! The checks on a directory of the disk that come before any output is written.

use std::collections::HashSet;
use std::fs;
use std::io::ErrorKind::NotFound;
use std::path::{Component, Path, PathBuf};

use rustix::fs::Access;

use crate::io::storage::directory::{OVERWRITES_INPUT, not_a_directory};
use crate::io::storage::{Identity, Obstacle, Version};
use crate::runtime::{Error, Flag, message};

/// Returns the directory if it exists, or else the nearest above it that does.
fn nearest(directory: &Path) -> &Path {
    directory.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."))
}

/// Fails unless a directory can be written or made. `flag` has named it.
pub(crate) fn check_directory(directory: &Path, flag: Flag) -> Result<(), Error> {
    let nearest = nearest(directory);
    if directory.as_os_str().is_empty() {
        return Err(Error::usage(message![flag, " needs the name of a directory"]));
    }
    if !nearest.is_dir() {
        return Err(not_a_directory(nearest, flag));
    }
    // Making the missing part would lead back into directories that were never checked.
    let missing = directory.strip_prefix(nearest).unwrap_or(directory);
    if missing.components().any(|part| part == Component::ParentDir) {
        let cause = " has `..` after a directory that does not exist: name the place directly";
        return Err(Error::usage(message![flag, cause]).in_file(directory));
    }
    rustix::fs::access(nearest, Access::WRITE_OK).map_err(|it| Error::io(nearest, it.into()))
}

/// Returns whether names that differ in case are one file, which it tries with one of its own.
pub(in crate::io::storage) fn ignores_case(directory: &Path) -> bool {
    tempfile::Builder::new().prefix(".polyroll-").tempfile_in(nearest(directory)).is_ok_and(
        |file| {
            let name = file.path().file_name().unwrap_or_default().to_ascii_uppercase();
            file.path().with_file_name(name).exists()
        },
    )
}

/// Returns what is at a path, be that a link.
fn metadata(path: &Path) -> Result<Option<fs::Metadata>, Error> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == NotFound => Ok(None),
        found => found.map(Some).map_err(|error| Error::io(path, error)),
    }
}

pub(super) fn versions(directory: &Path, names: &[PathBuf]) -> Result<Vec<Option<Version>>, Error> {
    if nearest(directory) != directory {
        return Ok(vec![None; names.len()]);
    }
    let version = |name| Ok(metadata(&directory.join(name))?.as_ref().map(super::version));
    names.iter().map(version).collect()
}

pub(super) fn obstacle(
    directory: &Path,
    names: &[PathBuf],
    inputs: &HashSet<Identity>,
) -> Result<Option<Obstacle>, Error> {
    if nearest(directory) != directory {
        return Ok(None);
    }
    let mut places = HashSet::new();
    for path in names.iter().map(|name| directory.join(name)) {
        // Links within the directory can lead two names to one place.
        let mut parents = path.ancestors().skip(1);
        let place = parents
            .find_map(|up| Some((Identity::at(up)?, path.strip_prefix(up).ok()?.to_owned())));
        if place.is_some_and(|place| !places.insert(place)) {
            return Ok(Some((path, "a link leads two inputs to this output")));
        }
        let Some(metadata) = metadata(&path)? else { continue };
        if Identity::at(&path).is_some_and(|identity| inputs.contains(&identity)) {
            return Ok(Some((path, OVERWRITES_INPUT)));
        } else if metadata.is_dir() {
            return Ok(Some((path, "the output's name is a directory")));
        }
    }
    Ok(None)
}
