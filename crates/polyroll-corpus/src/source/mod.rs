//! One input of a job: fed to the engine in a first pass, and read again when its text is needed.

mod feed;
mod raw;
mod revisit;

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::sync::OnceLock;

use polyroll::Fingerprint;

pub(crate) use feed::{Contents, Intake, UNIT_BYTES, Unparsed, push};
use raw::Raw;

use crate::format::Extension;
use crate::io::text::Text;
use crate::io::{Decoded, Entry, Stamp};
use crate::job::Job;
use crate::runtime::Side;
use crate::{Error, ErrorKind, Options, Stage};

pub(crate) struct Source {
    pub(crate) entry: Entry,
    side: Side,
    /// The raw bytes of an input that can be read once only, if they are needed again.
    spool: OnceLock<File>,
    /// Of the raw bytes as they were first read, if they are to be cut.
    pub(crate) fingerprint: OnceLock<Fingerprint>,
}

impl Source {
    pub(crate) fn new(entry: Entry, side: Side) -> Self {
        Self { entry, side, spool: OnceLock::new(), fingerprint: OnceLock::new() }
    }

    pub(crate) fn path(&self) -> &Path {
        self.entry.input.path()
    }

    /// Returns the raw size, which a pipe does not have.
    pub(crate) fn size(&self) -> Option<u64> {
        self.entry.stamp.map(|stamp| stamp.size)
    }

    pub(crate) fn field<'a>(&self, options: &'a Options) -> &'a str {
        let theirs = options.against_field.as_ref().filter(|_| self.side == Side::Theirs);
        theirs.unwrap_or(&options.field)
    }

    /// Returns what the options, or else the name, say of the format.
    pub(crate) fn extension(&self, options: &Options) -> Extension {
        let theirs = options.against_format.filter(|_| self.side == Side::Theirs);
        theirs.or(options.format).map_or_else(|| Extension::of(self.path()), Extension::Of)
    }

    /// Opens the raw bytes. Reading them counts as progress of `stage`.
    pub(crate) fn raw<'a>(&'a self, job: &'a Job, stage: Option<Stage>) -> Result<Raw<'a>, Error> {
        Raw::open(self, job, stage)
    }

    pub(crate) fn open<'a>(
        &'a self,
        job: &'a Job,
        stage: Option<Stage>,
    ) -> Result<Decoded<'a>, Error> {
        Decoded::new(self.raw(job, stage)?, self.path(), job.options.encoding)
    }

    /// Opens a plain file's text.
    pub(crate) fn text<'a>(&'a self, job: &'a Job) -> Result<Text<'a>, Error> {
        self.open(job, None).map(Text::streamed)
    }

    #[cfg(feature = "parquet")]
    pub(crate) fn table(&self, job: &Job) -> Result<crate::format::parquet::Table, Error> {
        use crate::io::Encoding;

        let mut bytes = Decoded::new(self.raw(job, None)?, self.path(), Encoding::NONE)?;
        let form = bytes.form;
        // Parquet is read from its end, so what cannot seek goes to a file that can.
        let file = if self.entry.stamp.is_some() && form.compression.is_none() {
            self.entry.input.file()?
        } else {
            let mut file = job.scratch_file()?;
            io::copy(&mut bytes, &mut file).map_err(|error| job.scratch_error(error))?;
            file
        };
        crate::format::parquet::Table::new(file, form, self.field(&job.options))
    }

    /// Fails if the file is no longer what the walk found.
    pub(crate) fn verify(&self) -> Result<(), Error> {
        self.compare(|| fs::metadata(self.path()))
    }

    fn compare(&self, now: impl FnOnce() -> io::Result<fs::Metadata>) -> Result<(), Error> {
        match self.entry.stamp {
            Some(then) if !now().is_ok_and(|now| Stamp::of(&now) == then) => Err(self.changed()),
            _ => Ok(()),
        }
    }

    pub(crate) fn changed(&self) -> Error {
        let message = "the file changed while it was being read: run again when it is at rest";
        Error::new(ErrorKind::Io, message).in_file(self.path())
    }

    /// Names this input in an error, and tells a broken file from one that changed under us.
    pub(crate) fn blame(&self, error: Error) -> Error {
        let changed = (error.kind() == ErrorKind::Data).then(|| self.verify().err()).flatten();
        changed.unwrap_or(error).in_file(self.path())
    }
}
