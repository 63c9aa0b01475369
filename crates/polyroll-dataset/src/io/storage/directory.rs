//! A directory that outputs go to, on whichever storage.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Identity, Publisher, Receipt, Storage, Storages, Version};
use crate::io::walk::{ListedFile, Walk, Walked};
use crate::runtime::{Error, Flag, message};

pub(crate) struct Directory<'a> {
    pub(crate) path: &'a Path,
    /// The option that has named it.
    pub(crate) flag: Flag,
    storage: Arc<dyn Storage>,
}

impl Storages {
    pub(crate) fn directory<'a>(&self, path: &'a Path, flag: Flag) -> Directory<'a> {
        Directory { path, flag, storage: self.of(path, true) }
    }
}

impl Directory<'_> {
    pub(crate) fn publisher(&self) -> Box<dyn Publisher> {
        self.storage.publisher(self.path)
    }

    /// Makes the directory, so that it is there even if no output is.
    pub(crate) fn create(&self) -> Result<(), Error> {
        self.storage.create(self.path)
    }

    /// Fails unless the directory can be written or made.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.storage.check_directory(self.path, self.flag)
    }

    /// Returns whether names that differ in case are one file.
    pub(crate) fn ignores_case(&self) -> bool {
        self.storage.ignores_case(self.path)
    }

    /// Returns the version of the file under each of these names, where there is one.
    pub(crate) fn versions(&self, names: &[PathBuf]) -> Result<Vec<Option<Version>>, Error> {
        self.storage.versions(self.path, names)
    }

    /// Returns the receipt of the file under each of these names, where one can be made out.
    pub(crate) fn receipts(&self, names: &[PathBuf]) -> Result<Vec<Option<Receipt>>, Error> {
        self.storage.receipts(self.path, names)
    }

    /// Returns the files at or under a name, which are none if it does not exist.
    pub(crate) fn list(&self, name: &Path) -> Result<Vec<ListedFile>, Error> {
        let mut walked = Walked::default();
        self.storage.list(&[self.path.join(name)], &Walk::new(&[], Flag::Glob)?, &mut walked);
        walked
            .entries
            .into_iter()
            .filter(|it| !it.as_ref().is_err_and(Error::is_not_found))
            .collect()
    }

    /// Fails if an output of one of these names would replace an input, or without `force` anything.
    pub(crate) fn check_names(
        &self,
        names: &[PathBuf],
        inputs: impl Iterator<Item = Identity>,
        force: bool,
    ) -> Result<(), Error> {
        let inputs: HashSet<_> = inputs.collect();
        if let Some((path, cause)) = self.storage.obstacle(self.path, names, &inputs)? {
            let advice = message!["name another directory with ", self.flag];
            return Err(Error::usage(cause).advise(advice).in_file(&path));
        } else if force {
            return Ok(());
        }
        let taken = self.versions(names)?.iter().position(Option::is_some);
        taken.map_or(Ok(()), |index| Err(exists(&self.path.join(&names[index]))))
    }
}

/// What a storage says of an output at the place of an input.
pub(super) const OVERWRITES_INPUT: &str = "the output would overwrite an input";

pub(crate) fn exists(path: &Path) -> Error {
    Error::io(path, rustix::io::Errno::EXIST.into()).reword(message![
        "the output exists: use ",
        Flag::Force,
        " to replace it"
    ])
}

pub(super) fn not_a_directory(path: &Path, flag: Flag) -> Error {
    Error::usage(message!["not a directory, which ", flag, " needs"]).in_file(path)
}
