//! The one error type of all that works on files.

use std::collections::TryReserveError;
use std::path::{Path, PathBuf};
use std::{fmt, io, mem};

use polyroll::memory::TooLarge;
use serde::{Deserialize, Serialize};

use super::{Flag, Message, Rewording, Side, Spelling, message};

/// What went wrong. Its message names the file, the line, the cause and the flag that helps.
///
/// It may travel inside an [`io::Error`], and `From` takes it out again.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    path: Option<PathBuf>,
    side: Option<Side>,
    line: Option<u64>,
    /// Whether the line is the row of a table.
    is_row: bool,
    message: Message,
    io: Option<io::Error>,
}

/// What is wrong with a record that is skipped, and on which line or row.
#[derive(Clone, Serialize, Deserialize)]
pub struct Fault {
    pub(crate) line: u64,
    is_row: bool,
    message: Message,
}

impl Fault {
    pub(crate) fn message(&self) -> Message {
        let mut error = Error::data(self.message.clone()).on_line(self.line);
        error.0.is_row = self.is_row;
        error.message()
    }
}

impl From<Error> for Fault {
    fn from(Error(error): Error) -> Self {
        Self { line: error.line.unwrap_or(0), is_row: error.is_row, message: error.message }
    }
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

// These serve the crates of this workspace, and are no part of the public interface.
#[doc(hidden)]
impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<Message>) -> Self {
        let message = message.into();
        Self(Box::new(Details {
            kind,
            path: None,
            side: None,
            line: None,
            is_row: false,
            message,
            io: None,
        }))
    }

    pub fn data(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Data, message)
    }

    pub fn usage(message: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// The system has refused an allocation that the budget allowed.
    pub(crate) fn out_of_memory() -> Self {
        let advice = message!["set ", Flag::Memory, " below what is free"];
        Self::new(ErrorKind::Memory, "out of memory").advise(advice)
    }

    /// Returns the error for a failure to read or write `path`.
    pub fn io(path: impl AsRef<Path>, error: io::Error) -> Self {
        Self::from(error).in_file(path.as_ref())
    }

    /// Names the file, unless one is named already.
    pub fn in_file(mut self, path: &Path) -> Self {
        if self.0.kind != ErrorKind::Cancelled {
            self.0.path.get_or_insert_with(|| path.into());
        }
        self
    }

    /// Names the file in the place of any other.
    #[cfg(feature = "s3")]
    pub(crate) fn in_other_file(mut self, path: &Path) -> Self {
        self.0.path = None;
        self.in_file(path)
    }

    pub(crate) fn is_not_found(&self) -> bool {
        self.io_error().is_some_and(|error| error.kind() == io::ErrorKind::NotFound)
    }

    /// Names the line, counted from 1, unless one is named already.
    pub fn on_line(mut self, line: u64) -> Self {
        self.0.line.get_or_insert(line);
        self
    }

    /// Names the row of a table, counted from 1.
    #[cfg(feature = "parquet")]
    pub(crate) fn on_row(mut self, row: u64) -> Self {
        (self.0.line, self.0.is_row) = (Some(row), true);
        self
    }

    /// Counts its line from the start of a file in which so many come before what was read.
    pub(crate) fn after_lines(mut self, lines: u64) -> Self {
        self.0.line = self.0.line.map(|line| line + lines);
        self
    }

    pub fn on_side(mut self, side: Side) -> Self {
        self.0.side = Some(side);
        self
    }

    /// Replaces the message.
    pub(crate) fn reword(mut self, message: impl Into<Message>) -> Self {
        self.0.message = message.into();
        self
    }

    /// Returns it in the words of a command whose options have other names.
    pub fn reworded(mut self, rewordings: &[Rewording]) -> Self {
        self.0.message = mem::take(&mut self.0.message).reworded(rewordings);
        self
    }

    /// Adds advice to the message.
    pub fn advise(mut self, advice: impl Into<Message>) -> Self {
        self.0.message = mem::take(&mut self.0.message).and(": ").and(advice);
        self
    }

    /// Returns the whole message, with the file and the line.
    pub(crate) fn message(&self) -> Message {
        let file = match self.path() {
            Some(path) if path.as_os_str() == "-" => "standard input: ".into(),
            Some(path) => format!("{}: ", path.display()),
            None => String::new(),
        };
        let line = self
            .line()
            .map(|line| format!("{} {line}: ", if self.0.is_row { "row" } else { "line" }));
        message![file, line.unwrap_or_default(), self.0.message.clone()]
    }
}

impl Error {
    /// Returns the class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns the file at fault, which is `-` for standard input.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// Returns the line at fault, counted from 1 in the decoded text. In a table it is the row.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// Returns whether the fault lies in the other side: the inputs that are searched against.
    pub fn is_against(&self) -> bool {
        self.0.side == Some(Side::Theirs)
    }

    /// Returns the option that is at fault or would help, by its long flag less the dashes in
    /// front, such as `against-field`. Of several, it is the first that the message names.
    pub fn option(&self) -> Option<&'static str> {
        self.0.message.flag().map(Flag::name)
    }

    /// Returns the message with its options in this spelling. `Display` writes them as flags.
    pub fn spell(&self, spelling: Spelling) -> String {
        self.message().spell(spelling)
    }

    /// As [`spell`](Self::spell), without the file and the line.
    #[doc(hidden)]
    pub fn cause(&self, spelling: Spelling) -> String {
        self.0.message.spell(spelling)
    }

    /// Returns the operating system's error behind this one. The message includes it already.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_ref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spell(Spelling::Flags))
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| {
            let exhausted = error.kind() == io::ErrorKind::OutOfMemory;
            let kind = if exhausted { ErrorKind::Memory } else { ErrorKind::Io };
            let mut this = Self::new(kind, error.to_string());
            this.0.io = Some(error);
            this
        })
    }
}

impl From<TryReserveError> for Error {
    fn from(_: TryReserveError) -> Self {
        let message =
            message!["out of memory: a smaller ", Flag::Memory, " leaves more for records"];
        Self::new(ErrorKind::Memory, message)
    }
}

impl From<TooLarge> for Error {
    fn from(error: TooLarge) -> Self {
        if error == TooLarge::Memory {
            Self::out_of_memory()
        } else {
            Self::data(error.to_string())
        }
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
