//! A directory on the disk that outputs go to, and the checks that come before any is written.

use std::collections::HashSet;
use std::fs;
use std::io::ErrorKind::NotFound;
use std::path::{Component, Path, PathBuf};

use rustix::fs::Access;

use super::pending::{Batch, exists};
use super::{Identity, Publisher};
use crate::runtime::{Error, Flag, message};

#[derive(Clone, Copy)]
pub(crate) struct Directory<'a> {
    pub(crate) path: &'a Path,
    /// Whether outputs that exist may be replaced.
    pub(crate) force: bool,
    /// The option that has named it.
    pub(crate) flag: Flag,
}

impl<'a> Directory<'a> {
    pub(crate) fn new(path: &'a Path, force: bool) -> Self {
        Self { path, force, flag: Flag::Output }
    }

    pub(crate) fn publisher(self) -> impl Publisher + 'a {
        Batch::new(self)
    }

    /// Makes the directory, so that it is there even if no output is.
    pub(crate) fn create(self) -> Result<(), Error> {
        fs::create_dir_all(self.path).map_err(|error| Error::io(self.path, error))
    }

    /// Returns the directory if it exists, or else the nearest above it that does.
    fn nearest(self) -> &'a Path {
        self.path.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."))
    }

    /// Fails unless the directory can be written or made.
    pub(crate) fn check(self) -> Result<(), Error> {
        let (directory, nearest) = (self.path, self.nearest());
        if directory.as_os_str().is_empty() {
            return Err(Error::usage(message![self.flag, " needs the name of a directory"]));
        }
        if !nearest.is_dir() {
            return Err(Error::usage(message!["not a directory, which ", self.flag, " needs"])
                .in_file(nearest));
        }
        // Making the missing part would lead back into directories that were never checked.
        let missing = directory.strip_prefix(nearest).unwrap_or(directory);
        if missing.components().any(|part| part == Component::ParentDir) {
            let cause = " has `..` after a directory that does not exist: name the place directly";
            return Err(Error::usage(message![self.flag, cause]).in_file(directory));
        }
        rustix::fs::access(nearest, Access::WRITE_OK).map_err(|it| Error::io(nearest, it.into()))
    }

    /// Returns whether names that differ in case are one file, which it tries with one of its own.
    pub(crate) fn ignores_case(self) -> bool {
        tempfile::Builder::new().prefix(".polyroll-").tempfile_in(self.nearest()).is_ok_and(
            |file| {
                let name = file.path().file_name().unwrap_or_default().to_ascii_uppercase();
                file.path().with_file_name(name).exists()
            },
        )
    }

    /// Fails if an output of one of these names would replace an input, or what it may not.
    pub(crate) fn check_names(
        self,
        names: &[PathBuf],
        inputs: impl Iterator<Item = Identity>,
    ) -> Result<(), Error> {
        if self.nearest() != self.path {
            return Ok(());
        }
        let inputs: HashSet<_> = inputs.collect();
        let (mut taken, mut places) = (None, HashSet::new());
        for path in names.iter().map(|name| self.path.join(name)) {
            let refuse = |cause| {
                Err(Error::usage(cause)
                    .advise(message!["name another directory with ", self.flag])
                    .in_file(&path))
            };
            // Links within the directory can lead two names to one place.
            let mut parents = path.ancestors().skip(1);
            let place = parents
                .find_map(|up| Some((Identity::at(up)?, path.strip_prefix(up).ok()?.to_owned())));
            if place.is_some_and(|place| !places.insert(place)) {
                return refuse("a link leads two inputs to this output");
            }
            match fs::symlink_metadata(&path) {
                Err(error) if error.kind() == NotFound => {}
                Err(error) => return Err(Error::io(&path, error)),
                Ok(_) if Identity::at(&path).is_some_and(|identity| inputs.contains(&identity)) => {
                    return refuse("the output would overwrite an input");
                }
                Ok(metadata) if metadata.is_dir() => {
                    return refuse("the output's name is a directory");
                }
                Ok(_) => taken = taken.or(Some(path)),
            }
        }
        taken.filter(|_| !self.force).map_or(Ok(()), |path| Err(exists(&path)))
    }
}
