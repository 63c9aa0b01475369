//! The file that takes the log of a job.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use super::Output;
use crate::dataset::{Dataset, Settings};
use crate::io::storage::{Directory, Identity, NewFile, Place, Storages, exists, is_in_bucket};
use crate::io::{InputFile, Rereading};
use crate::runtime::{Context, Error, Flag, Message, message};

/// No log is larger.
const MOST_BYTES: u64 = 100 << 30;

/// Returns the directory of a log, and its name there.
fn split<'p>(storages: &Storages, path: &'p Path) -> Result<(Directory<'p>, &'p Path), Error> {
    let is_file = path != Path::new("-") && !path.as_os_str().as_encoded_bytes().ends_with(b"/");
    let is_bucket = |parent: &Path| is_in_bucket(path) && !is_in_bucket(parent);
    let parts = path.parent().zip(path.file_name()).filter(|it| is_file && !is_bucket(it.0));
    let Some((parent, name)) = parts else {
        return Err(Error::usage(message![Flag::Log, " takes the name of a file"]));
    };
    let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
    Ok((storages.directory(parent, Flag::Log), name.as_ref()))
}

/// Returns whether a regular file is empty, or starts as a log does.
fn is_log(context: &Context, directory: &Directory, name: &Path) -> bool {
    let mut head = Vec::new();
    let has = |head: &[u8], key: &[u8]| memchr::memmem::find(head, key).is_some();
    let file = directory.list(name).ok().and_then(|mut files| files.pop());
    let file =
        file.filter(|it| it.named && it.version().is_some() && !it.input.path().is_symlink());
    let read = |file| {
        Ok::<_, Error>(
            InputFile::new(file, Rereading::Never)
                .raw(context, None)?
                .take(1 << 16)
                .read_to_end(&mut head)?,
        )
    };
    file.map(read).is_some_and(|read| read.is_ok())
        && (head.is_empty()
            || head.starts_with(b"{\"path\":")
                && has(&head, b",\"match\":")
                && has(&head, b",\"cuts\":["))
}

impl Settings {
    /// Refuses a log that would lie among the outputs, or replace anything but an earlier log. Only
    /// that makes it safe to pass over within directories.
    pub(in crate::dataset) fn check_log<'p>(
        &self,
        context: &Context,
        storages: &Storages,
        mut inputs: impl Iterator<Item = &'p PathBuf>,
        output: Option<&Output>,
    ) -> Result<(), Error> {
        let Some(path) = self.log.as_deref() else { return Ok(()) };
        let Some(output) = output else {
            return Err(Error::usage(message![Flag::Log, " needs ", Flag::Output]));
        };
        let refuse = |cause: Message| Err(Error::usage(cause).in_file(path));
        let (directory, name) = split(storages, path)?;
        directory.check()?;
        for (flag, other) in
            [(Flag::Output, output.directory()), (Flag::Removed, self.removed.as_deref())]
        {
            let Some(other) = other.map(Place::of).transpose()? else { continue };
            let own = Place::of(path)?;
            if other.holds(&own) || own.holds(&other) {
                return refuse(message![
                    Flag::Log,
                    " would be taken for records of ",
                    flag,
                    ": put it beside that"
                ]);
            }
        }
        if Identity::at(path).is_some_and(|old| inputs.any(|it| Identity::at(it) == Some(old))) {
            return refuse(message![Flag::Log, " would overwrite an input"]);
        } else if directory.versions(&[name.into()])?[0].is_some()
            && !is_log(context, &directory, name)
        {
            return refuse(message![Flag::Log, " replaces nothing but an earlier log"]);
        }
        Ok(())
    }
}

/// Fails if there is a log already that may not be replaced.
pub(super) fn check(dataset: &Dataset, output: &Output) -> Result<(), Error> {
    let Some(path) = &dataset.settings.log else { return Ok(()) };
    let (directory, name) = split(&dataset.storages, path)?;
    directory.check_names(&[name.into()], std::iter::empty(), dataset.may_replace(output))
}

/// Takes bytes, and notes whether they are the next ones of a file.
struct Comparison<R> {
    file: R,
    is_equal: bool,
}

impl<R: Read> Write for Comparison<R> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let mut next = Vec::with_capacity(bytes.len());
        (&mut self.file).take(bytes.len() as u64).read_to_end(&mut next)?;
        self.is_equal &= next == bytes;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Makes the file at `path`, whole or not at all. If it `replaces` nothing, the very same log may still
/// be there, from an earlier run or an earlier attempt at a task.
pub fn publish_log(
    context: &Context,
    storages: &Storages,
    path: &Path,
    replaces: bool,
    mut write: impl FnMut(&mut dyn Write) -> Result<(), Error>,
) -> Result<(), Error> {
    let (directory, name) = split(storages, path)?;
    if !replaces && let Some(there) = directory.list(name)?.pop() {
        let there = InputFile::new(there, Rereading::Never);
        let mut comparison = Comparison { file: there.raw(context, None)?, is_equal: true };
        write(&mut comparison)?;
        let is_same = comparison.is_equal && comparison.file.read(&mut [0])? == 0;
        return if is_same { Ok(()) } else { Err(exists(path)) };
    }
    let mut publisher = directory.publisher();
    let file = NewFile::new(name, 0o666, MOST_BYTES, replaces);
    publisher.add(file, &mut |out| write(out).map(|()| true))?;
    publisher.flush()
}
