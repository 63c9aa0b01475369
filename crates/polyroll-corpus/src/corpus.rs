//! All the inputs of a job: listed, searched, and numbered.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::dataset::Unit;
use crate::io::{Identity, entries};
use crate::job::{Job, Purpose};
use crate::jobs::repeats::engine::{Engine, Place, Rule, Span};
use crate::marks::{Findings, Marks};
use crate::runtime::Side;
use crate::source::{Contents, Intake, Source, UNIT_BYTES, Unparsed};
use crate::{Error, Stage};

/// What opening a file costs, in bytes of reading. It makes batches of tiny files even too.
const FILE_COST: u64 = 2048;

/// The inputs, the other side's first.
pub(crate) struct Inputs {
    pub(crate) sources: Vec<Source>,
    /// The index of the first that is not on the other side.
    pub(crate) ours: usize,
}

impl Inputs {
    /// Walks both sides, passing over `ignore` within directories.
    pub(crate) fn list(
        job: &Job,
        paths: &[PathBuf],
        against: Option<&[PathBuf]>,
        ignore: Option<&Path>,
    ) -> Result<Self, Error> {
        let ignore = ignore.and_then(|path| fs::metadata(path).ok()).map(|it| Identity::of(&it));
        let list = |paths, side| -> Result<Vec<_>, Error> {
            let entries = entries(paths, &job.options.globs, ignore)?.into_iter();
            entries.map(|entry| Ok(Source::new(entry?, side))).collect()
        };
        let mut ours = list(paths, Side::Ours)?;
        let mut sources = list(against.unwrap_or_default(), Side::Theirs)?;
        let theirs: HashSet<_> = sources.iter().map(|source| source.entry.identity).collect();
        if let Some(both) = ours.iter().find(|source| theirs.contains(&source.entry.identity)) {
            let message = "the file is on both sides: it is an input, and under --against too";
            return Err(Error::usage(message).in_file(both.path()));
        }
        let advice = "hidden files, symbolic links and what --glob leaves out are skipped";
        if ours.is_empty() {
            job.meter.warn(format!("there is no file to read: {advice}"));
        } else if sources.is_empty() && against.is_some() {
            job.meter.warn(format!("there is no file under --against: {advice}"));
        }
        let first = sources.len();
        sources.append(&mut ours);
        Ok(Self { sources, ours: first })
    }

    /// Groups files into batches: a large file or a pipe alone, and small files together.
    pub(crate) fn batches(&self, files: Range<usize>) -> Vec<Range<usize>> {
        let mut batches: Vec<Range<usize>> = Vec::new();
        let mut room = 0_u64;
        for file in files {
            let size = self.sources[file].size().filter(|&size| size < UNIT_BYTES as u64);
            match batches.last_mut() {
                Some(batch) if room > 0 && size.is_some() => batch.end += 1,
                _ => {
                    batches.push(file..file + 1);
                    room = UNIT_BYTES as u64;
                }
            }
            room = size.map_or(0, |size| room.saturating_sub(size + FILE_COST));
        }
        batches
    }

    /// Returns the raw size of these files, or 0 if it is unknown.
    pub(crate) fn size(&self, files: Range<usize>) -> u64 {
        self.sources[files].iter().map(Source::size).sum::<Option<u64>>().unwrap_or(0)
    }

    pub(crate) fn unit(&self, file: usize) -> Unit {
        let side = if file < self.ours { Side::Theirs } else { Side::Ours };
        Unit { side, file: file as u32, part: 0 }
    }

    pub(crate) fn feed(
        &self,
        job: &Job,
        engine: &Engine,
        batch: Range<usize>,
    ) -> Result<Vec<Contents>, Error> {
        let unit = self.unit(batch.start);
        if let [source] = &self.sources[batch.clone()] {
            return Ok(vec![source.feed(job, Intake::Own(engine, unit))?]);
        }
        let mut feed = engine.feed(unit);
        let fed = self.sources[batch].iter().map(|it| it.feed(job, Intake::Shared(&mut feed)));
        let mut contents = fed.collect::<Result<Vec<_>, _>>()?;
        feed.finish()?;
        contents[0].parts.push(0);
        Ok(contents)
    }

    /// Warns of inputs whose matches may be missed. Those that `dedup` copies get its own warning.
    pub(crate) fn warn_of_misreading(&self, job: &Job, contents: &[Contents]) {
        let warn = |file: usize, message: &dyn Display| {
            job.meter.warn(
                Error::data(message.to_string()).in_file(self.sources[file].path()).message(),
            );
        };
        for (file, contents) in contents.iter().enumerate() {
            contents.misreading.inspect(|misreading| warn(file, misreading));
        }
        let ours = if job.purpose == Purpose::Dedup { 0..0 } else { self.ours..contents.len() };
        for (files, side) in [(0..self.ours, "against-"), (ours, "")] {
            // A source tree has many, so they share one warning.
            let json = Some(Unparsed::Structured("JSON"));
            let mut files = files.filter(|&file| contents[file].unparsed == json);
            let Some(first) = files.next() else { continue };
            let others = match files.count() {
                0 => String::new(),
                count => format!(", as in {count} more of the files"),
            };
            let advice = format!("for a record a line, use --{side}format jsonl and --{side}field");
            warn(first, &format!("its JSON is read as plain text, escapes too{others}: {advice}"));
        }
    }

    /// Reads everything, and finds the spans.
    pub(crate) fn search(self, job: Job) -> Result<Corpus, Error> {
        let mut engine = job.engine()?;
        let count = self.sources.len();
        job.meter.start(self.size(0..count));
        job.meter.advance(Stage::Reading, 0);
        let feed = |engine: &Engine, batches: &[Range<usize>]| {
            job.lanes.map(batches, |batch| self.feed(&job, engine, batch.clone()))
        };
        let theirs = feed(&engine, &self.batches(0..self.ours))?;
        if matches!(job.rule, Rule::Against) {
            engine.start_ours()?;
        }
        let batches = self.batches(self.ours..count);
        let ours = feed(&engine, &batches)?;
        let found = engine.finish()?;

        let contents: Vec<_> = theirs.into_iter().chain(ours).flatten().collect();
        self.warn_of_misreading(&job, &contents);
        let (mut units, mut firsts) = (Vec::new(), vec![0]);
        for (file, contents) in contents.iter().enumerate() {
            let (unit, first) = (self.unit(file), firsts[file]);
            let parts = contents.parts.iter().zip(0..);
            units.extend(parts.map(|(record, part)| (Unit { part, ..unit }, first + record)));
            firsts.push(first + contents.documents);
        }
        Ok(Corpus {
            job,
            inputs: self,
            contents,
            batches,
            firsts,
            findings: Findings { found, units },
        })
    }
}

/// Inputs that have been searched. A file is an index into `inputs.sources` and `contents`.
pub(crate) struct Corpus {
    pub(crate) job: Job,
    pub(crate) inputs: Inputs,
    pub(crate) contents: Vec<Contents>,
    /// Our files, grouped as they were fed.
    pub(crate) batches: Vec<Range<usize>>,
    /// The number of each file's first document, and then the count of all.
    pub(crate) firsts: Vec<u64>,
    pub(crate) findings: Findings,
}

impl Corpus {
    pub(crate) fn ours(&self) -> Range<usize> {
        self.inputs.ours..self.contents.len()
    }

    /// Calls `work` for each file of a batch, with its spans.
    pub(crate) fn each_file(
        &self,
        batch: &Range<usize>,
        mut work: impl FnMut(usize, &mut Marks) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut marks = self.findings.marks(batch.clone());
        batch.clone().try_for_each(|file| {
            self.job.meter.check()?;
            marks.select(self.firsts[file]..self.firsts[file + 1])?;
            work(file, &mut marks)
        })
    }

    /// Hands `each` the spans of a file in offsets of the original text.
    pub(crate) fn spans(
        &self,
        file: usize,
        marks: &mut Marks,
        mut each: impl FnMut(Span) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let fold = self.job.options.fold;
        let Some(first) = marks.record()?.filter(|_| fold.any()) else {
            return marks.before(u64::MAX).try_for_each(|span| each(span?));
        };
        let format = self.contents[file].format;
        self.inputs.sources[file].revisit(&self.job, format, first, &mut |record, _, document| {
            marks.original(document, record, fold, &mut each)?;
            marks.record()
        })
    }

    /// Returns the file and the record of a place.
    pub(crate) fn locate(&self, place: &Place) -> (usize, u64) {
        let document = self.findings.document(place);
        let file = self.firsts.partition_point(|&first| first <= document) - 1;
        (file, document - self.firsts[file])
    }
}
