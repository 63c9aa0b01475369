//! Files that appear whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::Error;

/// A writer whose errors say what could not be written.
pub(crate) struct Labelled<W, F> {
    pub(crate) inner: W,
    pub(crate) explain: F,
}

impl<W: Write, F: Fn(io::Error) -> Error> Write for Labelled<W, F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner.write(bytes).map_err(|error| (self.explain)(error).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush().map_err(|error| (self.explain)(error).into())
    }
}

/// An output that does not have its name yet.
///
/// Where the system allows, it has no name at all, so that even `kill -9` leaves nothing behind.
/// Elsewhere it has a hidden one, which no walk picks up.
pub(crate) struct Pending {
    file: File,
    hidden: Option<TempPath>,
    path: PathBuf,
}

impl Pending {
    pub(crate) fn create(path: PathBuf, mode: u32) -> Result<Self, Error> {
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
        Ok(Self { file, hidden, path })
    }

    /// Gives the file its name in one step.
    pub(crate) fn commit(self, force: bool) -> Result<(), Error> {
        let Self { file, hidden: name, path } = self;
        let taken = |error: &io::Error| error.kind() == io::ErrorKind::AlreadyExists;
        let named = match name {
            Some(name) if force => name.persist(&path).map_err(io::Error::from),
            Some(name) => name.persist_noclobber(&path).map_err(io::Error::from),
            None => match unnamed::link(&file, &path) {
                // A link cannot replace a file, but a rename can.
                Err(error) if force && taken(&error) => hidden()
                    .make_in(parent(&path), |name| unnamed::link(&file, name))
                    .and_then(|name| Ok(name.persist(&path)?)),
                linked => linked,
            },
        };
        named.map_err(|error| if taken(&error) { exists(&path) } else { Error::io(&path, error) })
    }

    /// Leaves the file out. With `force`, what an earlier run wrote under its name goes too.
    pub(crate) fn omit(self, force: bool) -> Result<(), Error> {
        match force.then(|| fs::remove_file(&self.path)) {
            Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => {
                Err(Error::io(&self.path, error))
            }
            _ => Ok(()),
        }
    }
}

impl Write for Pending {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| Error::io(&self.path, error).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn exists(path: &Path) -> Error {
    Error::io(path, rustix::io::Errno::EXIST.into())
        .reword("the output exists: use --force to replace it")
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

    pub(crate) fn create(directory: &Path, mode: u32) -> io::Result<File> {
        static CAN_LINK: LazyLock<bool> = LazyLock::new(|| Path::new(DESCRIPTORS).is_dir());
        if !*CAN_LINK {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        Ok(rustix::fs::open(directory, flags, Mode::from_raw_mode(mode))?.into())
    }

    pub(crate) fn link(file: &File, path: &Path) -> io::Result<()> {
        let descriptor = format!("{DESCRIPTORS}/{}", file.as_raw_fd());
        Ok(rustix::fs::linkat(CWD, descriptor, CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use std::{fs::File, io, path::Path};

    pub(crate) fn create(_: &Path, _: u32) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
