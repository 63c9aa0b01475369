//! Files that appear whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::io::storage::{Content, NewFile, Publisher, Receipt, exists};
use crate::runtime::Error;

/// The disk is asked to start on an output after each so many bytes, while the rest is made.
const WRITE_BACK: u64 = 4 << 20;

/// Gives outputs their names, each once all of it is on the disk.
///
/// A network file system or a quota may refuse bytes long after they were written, and says so only
/// when the file is flushed. Flushing small files one by one would wait for the disk each time, so
/// several are started and then waited for together.
pub(super) struct Batch {
    directory: PathBuf,
    waiting: Vec<Pending>,
}

impl Batch {
    pub(super) fn new(directory: &Path) -> Self {
        Self { directory: directory.into(), waiting: Vec::new() }
    }
}

impl Publisher for Batch {
    fn add(&mut self, file: NewFile, content: Content) -> Result<Option<Receipt>, Error> {
        let mut output = Pending::create(self.directory.join(file.name), file)?;
        if !content(&mut output)? {
            return self.omit(file).map(|()| None);
        }
        output.write_back();
        let metadata = output.file.metadata().map_err(|error| Error::io(&output.path, error))?;
        self.waiting.push(output);
        Ok(Some(super::receipt(super::version(&metadata))))
    }

    fn omit(&mut self, file: NewFile) -> Result<(), Error> {
        let path = self.directory.join(file.name);
        match file.replaces.then(|| fs::remove_file(&path)) {
            Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => {
                Err(Error::io(path, error))
            }
            _ => Ok(()),
        }
    }

    fn flush(&mut self) -> Result<(), Error> {
        let waiting = std::mem::take(&mut self.waiting);
        waiting
            .iter()
            .try_for_each(|it| sync(&it.file).map_err(|error| Error::io(&it.path, error)))?;
        waiting.into_iter().try_for_each(Pending::name)
    }
}

/// An output that does not have its name yet.
///
/// Where the system allows, it has no name at all, so that even `kill -9` leaves nothing behind.
/// Elsewhere it has a hidden one, which no walk picks up.
struct Pending {
    file: File,
    hidden: Option<TempPath>,
    path: PathBuf,
    replaces: bool,
    /// The bytes that were written, and those of them that the disk has been asked to take.
    written: u64,
    started: u64,
}

impl Pending {
    fn create(path: PathBuf, file: NewFile) -> Result<Self, Error> {
        let (mode, replaces) = (file.mode, file.replaces || file.run.is_some());
        let directory = parent(&path);
        let create = || {
            let mut file = unnamed::create(directory, mode);
            if file.is_err() {
                fs::create_dir_all(directory)?;
                file = unnamed::create(directory, mode);
            }
            file.map(|file| (file, None)).or_else(|_| {
                let file =
                    hidden().permissions(Permissions::from_mode(mode)).tempfile_in(directory);
                file.map(|file| file.into_parts()).map(|(file, name)| (file, Some(name)))
            })
        };
        let (file, hidden) = create().map_err(|error| Error::io(&path, error))?;
        Ok(Self { file, hidden, path, replaces, written: 0, started: 0 })
    }

    /// Has the disk start on the latest bytes, and does not wait for it.
    fn write_back(&mut self) {
        // This is what Linux does with changed pages that it is told are not needed. It drops none
        // of them, and a refusal costs only speed.
        #[cfg(target_os = "linux")]
        if let len @ Some(_) = std::num::NonZero::new(self.written - self.started) {
            let _ =
                rustix::fs::fadvise(&self.file, self.started, len, rustix::fs::Advice::DontNeed);
        }
        self.started = self.written;
    }

    /// Gives the file its name in one step.
    fn name(self) -> Result<(), Error> {
        let Self { mut file, hidden: name, path, replaces: force, .. } = self;
        let taken = |error: &io::Error| error.kind() == io::ErrorKind::AlreadyExists;
        let named = match name {
            Some(name) => rename(name, &path, force),
            None => match unnamed::link(&file, &path) {
                // A link cannot replace a file, but a rename can.
                Err(error) if force && taken(&error) => hidden()
                    .make_in(parent(&path), |name| unnamed::link(&file, name))
                    .and_then(|name| Ok(name.persist(&path)?)),
                // The file system has made a file without a name, and cannot link it.
                Err(error) if is_unsupported(&error) => {
                    copy_to_hidden(&mut file, parent(&path)).and_then(|it| rename(it, &path, force))
                }
                linked => linked,
            },
        };
        named.map_err(|error| if taken(&error) { exists(&path) } else { Error::io(&path, error) })
    }
}

impl Write for Pending {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes).map_err(|error| Error::io(&self.path, error))?;
        self.written += count as u64;
        if self.written - self.started >= WRITE_BACK {
            self.write_back();
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn is_unsupported(error: &io::Error) -> bool {
    use rustix::io::Errno;
    let refusals =
        [Errno::PERM, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::INVAL, Errno::MLINK];
    Errno::from_io_error(error).is_some_and(|errno| refusals.contains(&errno))
}

/// Gives a hidden file its name, which it takes from another file only with `force`.
fn rename(hidden: TempPath, path: &Path, force: bool) -> io::Result<()> {
    if force {
        return Ok(hidden.persist(path)?);
    }
    match hidden.persist_noclobber(path) {
        // A mounted bucket has neither hard links nor a rename that refuses to replace. Looking first
        // is the best that it allows.
        Err(refused) if is_unsupported(&refused.error) => match fs::symlink_metadata(path) {
            Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
            Err(_) => Ok(refused.path.persist(path)?),
        },
        named => Ok(named?),
    }
}

fn copy_to_hidden(file: &mut File, directory: &Path) -> io::Result<TempPath> {
    let mut copy = hidden().permissions(file.metadata()?.permissions()).tempfile_in(directory)?;
    file.rewind().and_then(|()| io::copy(file, copy.as_file_mut()))?;
    // Only a journal needs this, to know the file for its own.
    drop(copy.as_file().set_modified(file.metadata()?.modified()?));
    sync(copy.as_file()).map(|()| copy.into_temp_path())
}

/// Waits until the disk has a file or a directory, as far as its file system can tell.
pub fn sync(file: &File) -> io::Result<()> {
    use rustix::io::Errno;
    let is_refusal = |error: &io::Error| {
        let refusals = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::INVAL, Errno::NOTTY];
        Errno::from_io_error(error).is_some_and(|errno| refusals.contains(&errno))
    };
    // On macOS this asks the drive itself, which an SMB share refuses though it takes a plain `fsync`.
    // Some file systems in user space have no way to flush at all.
    match file.sync_all() {
        Err(error) if is_refusal(&error) => {
            match rustix::fs::fsync(file).map_err(io::Error::from) {
                Err(error) if is_refusal(&error) => Ok(()),
                flushed => flushed,
            }
        }
        flushed => flushed,
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new("."))
}

fn hidden() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".polyroll-");
    builder
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::Path;
    use std::sync::LazyLock;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    const DESCRIPTORS: &str = "/proc/self/fd";

    pub(super) fn create(directory: &Path, mode: u32) -> io::Result<File> {
        static CAN_LINK: LazyLock<bool> = LazyLock::new(|| Path::new(DESCRIPTORS).is_dir());
        if !*CAN_LINK {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        Ok(rustix::fs::open(directory, flags, Mode::from_raw_mode(mode))?.into())
    }

    pub(super) fn link(file: &File, path: &Path) -> io::Result<()> {
        let descriptor = format!("{DESCRIPTORS}/{}", file.as_raw_fd());
        Ok(rustix::fs::linkat(CWD, descriptor, CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use std::{fs::File, io, path::Path};

    pub(super) fn create(_: &Path, _: u32) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
