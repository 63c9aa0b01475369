//! What a job needs that keeps a directory of its own, and notes there which files it has taken.

use std::path::{Path, PathBuf};

use super::{Output, mode, names};
use crate::dataset::{Dataset, Manifest, Settings};
use crate::io::storage::{Place, check_directory_on_disk, refuse_url};
use crate::runtime::{Error, Flag, message};

impl Settings {
    /// Fails if the [`reserved`](Self::reserved) directory holds one of these `inputs`, or anything
    /// else that the job writes.
    pub fn check_reserved<'p>(
        &self,
        inputs: impl Iterator<Item = &'p PathBuf>,
        output: Option<&Output>,
    ) -> Result<(), Error> {
        let Some(path) = self.reserved.as_deref() else { return Ok(()) };
        refuse_url(path)?;
        let place = Place::of(path)?;
        let written = [output.and_then(Output::directory), self.removed.as_deref()];
        let written = written.into_iter().chain([self.log.as_deref()]).flatten();
        let is_held =
            |it: &&Path| *it != Path::new("-") && Place::of(it).is_ok_and(|it| place.holds(&it));
        let mut all = Vec::from_iter(written);
        inputs.for_each(|input| all.push(input));
        all.into_iter().find(is_held).map_or(Ok(()), |held| {
            let cause = format!("it lies within {}, which is to hold nothing else", path.display());
            Err(Error::usage(cause).advise("name two directories side by side").in_file(held))
        })
    }
}

/// Fails unless a directory on the disk can be written or made. `flag` has named it.
pub fn check_directory(path: &Path, flag: Flag) -> Result<(), Error> {
    refuse_url(path)?;
    if path == Path::new("-") {
        return Err(Error::usage(message![flag, " needs a directory, not -"]));
    }
    check_directory_on_disk(path, flag)
}

impl Dataset<'_> {
    /// Returns the name that one of our files has below an output's directory, before any change of
    /// compression. That of a member goes on below its archive's.
    pub fn output_name(&self, file: usize) -> PathBuf {
        let (entry, outermost) = (&self.files[file].entry, self.files[file].entry.outermost());
        let member = entry.input.path().strip_prefix(outermost.input.path());
        outermost.output_name().iter().chain(member.unwrap_or(entry.input.path())).collect()
    }

    /// Returns the name of the output that holds one of our files, below the directory.
    pub fn written_name(&self, file: usize, manifests: &[Manifest]) -> PathBuf {
        names::of(&self.files[file], names::compress(self, file, Some(manifests)))
    }

    /// Returns the permissions that the file's output gets.
    pub fn output_mode(&self, file: usize) -> u32 {
        mode(&self.files[file])
    }

    /// Returns whether a file is a list or a table that the caller holds.
    pub fn is_in_memory(&self, file: usize) -> bool {
        self.files[file].list.is_some() || self.files[file].table().is_some()
    }
}
