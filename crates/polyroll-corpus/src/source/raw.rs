//! The raw bytes of an input, with the watch that is kept on them.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;

use polyroll::Stream;

use super::Source;
use crate::job::{Job, Purpose};
use crate::{Error, Stage};

/// The most bytes read between two looks at the monitor.
const MAX_READ: usize = 4 << 20;

/// Reports progress, heeds cancellation, keeps a copy of a pipe, and at its end fails unless the
/// bytes were those of the first pass.
pub(crate) struct Raw<'a> {
    source: &'a Source,
    job: &'a Job,
    stage: Option<Stage>,
    origin: Origin<'a>,
    offset: u64,
    ended: bool,
    stream: Option<Stream>,
}

enum Origin<'a> {
    Input { file: File, copy: Option<&'a File> },
    Spool(&'a File),
}

impl<'a> Raw<'a> {
    pub(super) fn open(
        source: &'a Source,
        job: &'a Job,
        stage: Option<Stage>,
    ) -> Result<Self, Error> {
        let regular = source.entry.stamp.is_some();
        let origin = match source.spool.get() {
            Some(spool) => Origin::Spool(spool),
            None => {
                let file = source.entry.input.file()?;
                // Output that is streamed cannot be taken back, so this cannot wait for the end.
                if stage == Some(Stage::Writing) {
                    source.compare(|| file.metadata())?;
                }
                let copy = (!regular && job.rereads()).then(|| job.scratch_file()).transpose()?;
                Origin::Input { file, copy: copy.map(|copy| source.spool.get_or_init(|| copy)) }
            }
        };
        // A write through a mapping, or within one tick of the clock, leaves the stamp as it was.
        let stream =
            (regular && job.purpose == Purpose::Dedup).then(|| job.options.scheme.stream());
        Ok(Self { source, job, stage, origin, offset: 0, ended: false, stream })
    }

    fn next(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        let (source, job) = (self.source, self.job);
        job.meter.check()?;
        let count = match &mut self.origin {
            Origin::Input { file, copy } => {
                let count = file.read(buffer)?;
                if let Some(copy) = copy {
                    copy.write_all(&buffer[..count]).map_err(|error| job.scratch_error(error))?;
                }
                count
            }
            Origin::Spool(spool) => spool.read_at(buffer, self.offset)?,
        };
        self.offset += count as u64;
        self.ended = count == 0;
        if let Some(stage) = self.stage {
            job.meter.advance(stage, count as u64);
        }
        // A file that keeps growing would never end.
        if let Origin::Input { file, .. } = &self.origin
            && (self.ended || source.size().is_some_and(|size| self.offset > size))
        {
            source.compare(|| file.metadata())?;
        }
        if let Some(stream) = &mut self.stream {
            let now = stream.update(&buffer[..count]).fingerprint();
            if self.ended && *source.fingerprint.get_or_init(|| now) != now {
                return Err(source.changed());
            }
        }
        Ok(count)
    }
}

impl Read for Raw<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ended || buffer.is_empty() {
            return Ok(0);
        }
        let len = buffer.len().min(MAX_READ);
        self.next(&mut buffer[..len]).map_err(|error| error.in_file(self.source.path()).into())
    }
}
