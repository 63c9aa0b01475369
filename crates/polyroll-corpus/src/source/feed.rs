//! The first pass: one input's documents go to the engine.

use std::io::{self, Read};

use super::Source;
use crate::dataset::Unit;
use crate::format::jsonl::{Chunk, Chunker};
use crate::format::{Extension, Head};
use crate::io::text::Text;
use crate::io::{Encoding, Misreading};
use crate::job::{Job, Purpose};
use crate::jobs::repeats::engine::{Engine, Feed};
use crate::jobs::repeats::fold::{Folded, Folder};
use crate::{Error, Format, Stage};

/// The text that the engine likes to get in one unit.
pub(crate) const UNIT_BYTES: usize = 4 << 20;

/// Where an input's documents go.
pub(crate) enum Intake<'a, 'e> {
    /// Into a unit that other small files share.
    Shared(&'a mut Feed<'e>),
    /// Into units of its own, with parts numbered from this one's, in parallel.
    Own(&'e Engine, Unit),
}

/// What the first pass learnt of an input.
pub(crate) struct Contents {
    pub(crate) format: Format,
    pub(crate) documents: u64,
    /// Of the documents' text, before folding.
    pub(crate) bytes: u64,
    /// The first document of each unit of its own.
    pub(crate) parts: Vec<u64>,
    /// Why a plain file must not be cut.
    pub(crate) unparsed: Option<Unparsed>,
    /// Why it may not be text.
    pub(crate) misreading: Option<Misreading>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unparsed {
    Binary,
    Structured(&'static str),
}

/// A part of an input, and what it turned out to hold.
#[derive(Default)]
struct Part<P> {
    content: P,
    number: u32,
    documents: u64,
    bytes: u64,
    folded: Vec<u8>,
}

type Push<'a> = &'a mut dyn FnMut(&[u8]) -> Result<(), Error>;

/// Feeds one document, with `folded` as a buffer.
pub(crate) fn push(
    job: &Job,
    feed: &mut Feed,
    text: &[u8],
    folded: &mut Vec<u8>,
) -> Result<(), Error> {
    let fold = job.options.fold;
    if text.len() > UNIT_BYTES {
        return read(job, feed, &mut &*text);
    }
    if fold.any() {
        Folder::new(fold).fold(text, folded)?;
    }
    feed.push(if fold.any() { folded } else { text })
}

/// Feeds one document of any size.
fn read(job: &Job, feed: &mut Feed, reader: &mut dyn Read) -> Result<(), Error> {
    let fed = match job.options.fold {
        fold if fold.any() => feed.read(&mut Folded::new(Text::streamed(reader), fold)),
        _ => feed.read(reader),
    };
    fed.map(drop)
}

impl Intake<'_, '_> {
    /// Runs `work` on the feed for one part.
    fn one(self, work: impl FnOnce(&mut Feed) -> Result<(), Error>) -> Result<(), Error> {
        match self {
            Self::Shared(feed) => work(feed),
            Self::Own(engine, unit) => {
                let mut feed = engine.feed(unit);
                work(&mut feed)?;
                feed.finish()
            }
        }
    }

    /// Feeds the parts that `fill` gives in order, and that `decode` turns into documents.
    fn many<P: Default + Send>(
        self,
        job: &Job,
        format: Format,
        mut fill: impl FnMut(&mut P) -> Result<Option<u64>, Error> + Send,
        decode: impl Fn(&mut P, Push) -> Result<(), Error> + Sync,
    ) -> Result<Contents, Error> {
        let mut contents = Contents {
            format,
            documents: 0,
            bytes: 0,
            parts: vec![],
            unparsed: None,
            misreading: None,
        };
        let work = |part: &mut Part<P>, feed: &mut Feed| {
            decode(&mut part.content, &mut |text| {
                part.documents += 1;
                part.bytes += text.len() as u64;
                push(job, feed, text, &mut part.folded)
            })
        };
        match self {
            Self::Shared(feed) => {
                let mut part = Part::default();
                while fill(&mut part.content)?.is_some() {
                    work(&mut part, feed)?;
                }
                (contents.documents, contents.bytes) = (part.documents, part.bytes);
            }
            Self::Own(engine, unit) => {
                let mut next = unit.part;
                crate::runtime::pipeline::run(
                    || job.lanes.share(),
                    &mut |part: &mut Part<P>| {
                        (part.number, part.documents, part.bytes) = (next, 0, 0);
                        next += 1;
                        fill(&mut part.content)
                    },
                    |part| {
                        let unit = Unit { part: part.number, ..unit };
                        Intake::Own(engine, unit).one(|feed| work(part, feed))
                    },
                    [&mut |part: &mut Part<P>| {
                        contents.parts.push(contents.documents);
                        contents.documents += part.documents;
                        contents.bytes += part.bytes;
                        Ok(())
                    }],
                )?;
            }
        }
        Ok(contents)
    }
}

impl Source {
    /// Feeds this input's documents, folded, to the engine.
    pub(crate) fn feed(&self, job: &Job, intake: Intake) -> Result<Contents, Error> {
        let fed = match self.extension(&job.options) {
            Extension::Of(Format::Parquet) => self.feed_table(job, intake),
            extension => self.feed_text(job, intake, extension),
        };
        fed.map_err(|error| self.blame(error))
    }

    fn feed_text(
        &self,
        job: &Job,
        intake: Intake,
        extension: Extension,
    ) -> Result<Contents, Error> {
        let mut reader = self.open(job, Some(Stage::Reading))?;
        if extension == Extension::Of(Format::JsonLines) {
            return self.feed_records(job, intake, reader);
        }
        let mut head = Head::read(&mut reader)?;
        if extension == Extension::Json && head.is_record(&mut reader, self.field(&job.options))? {
            return self.feed_records(job, intake, head.before(reader));
        }
        let misreading =
            Misreading::about(&head.bytes).or_else(|| Misreading::about_name(self.path()));
        let misreading = misreading.filter(|_| job.options.encoding != Encoding::NONE);
        let (structure, reader) = (head.structure(extension), head.before(reader));
        let wary = job.purpose == Purpose::Dedup && job.options.format.is_none();
        let parts = if matches!(intake, Intake::Own(..)) { vec![0] } else { vec![] };
        let mut tap = Tap { reader, bytes: 0, wary, binary: false };
        intake.one(|feed| read(job, feed, &mut tap))?;
        let unparsed =
            structure.map(Unparsed::Structured).or(tap.binary.then_some(Unparsed::Binary));
        Ok(Contents {
            format: Format::Plain,
            documents: 1,
            bytes: tap.bytes,
            parts,
            unparsed,
            misreading,
        })
    }

    fn feed_records(
        &self,
        job: &Job,
        intake: Intake,
        reader: impl Read + Send,
    ) -> Result<Contents, Error> {
        let field = self.field(&job.options);
        let mut chunker = Chunker::new(reader, UNIT_BYTES);
        let fill = |(chunk, _): &mut (Chunk, Vec<u8>)| chunker.fill(chunk);
        intake.many(job, Format::JsonLines, fill, |(chunk, scratch), push| {
            chunk.check_encoding(job.options.encoding)?;
            let mut records = chunk.lines().filter(|line| line.record.is_some());
            records.try_for_each(|line| push(line.parse(field, scratch)?.text))
        })
    }

    #[cfg(feature = "parquet")]
    fn feed_table(&self, job: &Job, intake: Intake) -> Result<Contents, Error> {
        let table = self.table(job)?;
        let runs = table.runs(UNIT_BYTES as u64);
        let share = self.size().unwrap_or(0).div_ceil(runs.len().max(1) as u64);
        let mut runs = runs.into_iter();
        let fill = |groups: &mut std::ops::Range<usize>| {
            Ok(runs.next().map(|run| *groups = run).map(|()| UNIT_BYTES as u64))
        };
        let contents = intake.many(job, Format::Parquet, fill, |groups, push| {
            groups.try_for_each(|group| table.texts(group, &job.meter, |_, text| push(text)))?;
            job.meter.advance(Stage::Reading, share);
            Ok(())
        })?;
        self.verify().map(|()| contents)
    }

    #[cfg(not(feature = "parquet"))]
    fn feed_table(&self, _: &Job, _: Intake) -> Result<Contents, Error> {
        Err(crate::format::no_parquet())
    }
}

/// Counts a plain file's bytes, and if it is `wary` looks for a NUL.
struct Tap<R> {
    reader: R,
    bytes: u64,
    wary: bool,
    binary: bool,
}

impl<R: Read> Read for Tap<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.bytes += count as u64;
        self.binary = self.binary || (self.wary && memchr::memchr(0, &buffer[..count]).is_some());
        Ok(count)
    }
}
