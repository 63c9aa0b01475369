//! The one error type of this crate.

use std::collections::TryReserveError;
use std::path::{Path, PathBuf};
use std::{fmt, io};

/// What went wrong. Its message names the file, the line, the cause and the flag that helps.
///
/// The errors of a [`Reader`](crate::input::Reader) are of this type inside an [`io::Error`], and
/// `From` takes them out again.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    path: Option<PathBuf>,
    line: Option<u64>,
    message: String,
    io: Option<io::Error>,
}

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read or written, or changed while it was read.
    Io,
    /// An input is not what its format or encoding says, or is past a limit.
    Data,
    /// An option has a bad value, or does not go with the other options or the paths.
    Usage,
    /// There is not enough memory.
    Memory,
    /// The caller asked for the job to stop.
    Cancelled,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self(Box::new(Details { kind, path: None, line: None, message, io: None }))
    }

    pub(crate) fn data(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Data, message)
    }

    pub(crate) fn usage(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// Returns the error for a failure to read or write `path`.
    #[doc(hidden)]
    pub fn io(path: impl AsRef<Path>, error: io::Error) -> Self {
        Self::from(error).in_file(path.as_ref())
    }

    /// Names the file, unless one is named already.
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        if self.0.kind != ErrorKind::Cancelled {
            self.0.path.get_or_insert_with(|| path.into());
        }
        self
    }

    /// Names the line, counted from 1, unless one is named already.
    pub(crate) fn on_line(mut self, line: u64) -> Self {
        self.0.line.get_or_insert(line);
        self
    }

    /// Replaces the message.
    pub(crate) fn reword(mut self, message: &str) -> Self {
        self.0.message = message.into();
        self
    }

    /// Adds advice to the message.
    pub(crate) fn advise(mut self, advice: &str) -> Self {
        self.0.message = format!("{}: {advice}", self.0.message);
        self
    }

    /// Returns the class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns the file at fault, which is `-` for standard input.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// Returns the line at fault, counted from 1 in the decoded text.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// Returns the operating system's error behind this one. The message includes it already.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_ref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path() {
            Some(path) if path.as_os_str() == "-" => f.write_str("standard input: ")?,
            Some(path) => write!(f, "{}: ", path.display())?,
            None => {}
        }
        if let Some(line) = self.line() {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| {
            let exhausted = error.kind() == io::ErrorKind::OutOfMemory;
            let mut this =
                Self::new(if exhausted { ErrorKind::Memory } else { ErrorKind::Io }, &error);
            this.0.io = Some(error);
            this
        })
    }
}

impl From<TryReserveError> for Error {
    fn from(_: TryReserveError) -> Self {
        Self::new(ErrorKind::Memory, "out of memory: a smaller --memory leaves more for records")
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Data => io::ErrorKind::InvalidData,
            ErrorKind::Usage => io::ErrorKind::InvalidInput,
            ErrorKind::Memory => io::ErrorKind::OutOfMemory,
            ErrorKind::Io | ErrorKind::Cancelled => io::ErrorKind::Other,
        };
        Self::new(error.io_error().map_or(kind, io::Error::kind), error)
    }
}
