//! The file that takes the log of a job.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use super::Output;
use crate::dataset::Settings;
use crate::dataset::sources::refuse_url;
use crate::io::storage::{Directory, Identity, Place, Publisher};
use crate::runtime::{Error, Flag, Message, message};

/// Returns the directory of a log, and its name there.
fn split(path: &Path, force: bool) -> Result<(Directory<'_>, &Path), Error> {
    let is_file = path != Path::new("-") && !path.as_os_str().as_encoded_bytes().ends_with(b"/");
    let Some((parent, name)) = path.parent().zip(path.file_name()).filter(|_| is_file) else {
        return Err(Error::usage(message![Flag::Log, " takes the name of a file"]));
    };
    let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
    Ok((Directory { flag: Flag::Log, ..Directory::new(parent, force) }, name.as_ref()))
}

/// Returns whether a regular file is empty, or starts as a log does.
fn is_log(path: &Path) -> bool {
    let mut head = Vec::new();
    let has = |head: &[u8], key: &[u8]| memchr::memmem::find(head, key).is_some();
    fs::symlink_metadata(path).is_ok_and(|it| it.is_file())
        && File::open(path).and_then(|it| it.take(1 << 16).read_to_end(&mut head)).is_ok()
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
        mut inputs: impl Iterator<Item = &'p PathBuf>,
        output: Option<&Output>,
    ) -> Result<(), Error> {
        let Some(path) = self.log.as_deref() else { return Ok(()) };
        let Some(output) = output else {
            return Err(Error::usage(message![Flag::Log, " needs ", Flag::Output]));
        };
        let refuse = |cause: Message| Err(Error::usage(cause).in_file(path));
        refuse_url(path)?;
        let (directory, name) = split(path, self.may_replace(output))?;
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
        } else if fs::symlink_metadata(path).is_ok() && !is_log(path) {
            return refuse(message![Flag::Log, " replaces nothing but an earlier log"]);
        }
        directory.check_names(&[name.into()], std::iter::empty())
    }
}

/// Makes the file at `path`, whole or not at all.
pub fn publish_log(
    path: &Path,
    force: bool,
    mut write: impl FnMut(&mut dyn Write) -> Result<(), Error>,
) -> Result<(), Error> {
    let (directory, name) = split(path, force)?;
    let mut publisher = directory.publisher();
    publisher.add(name, 0o666, &mut |out| write(out).map(|()| true))?;
    publisher.flush()
}
