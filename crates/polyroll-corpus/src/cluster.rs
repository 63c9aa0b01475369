//! The tasks of a run on several machines that share a file system, for `polyroll.ray`.
//!
//! Nothing here is stable, and every machine must run the same version.
//!
//! | Task | For each | Takes | Gives |
//! | --- | --- | --- | --- |
//! | [`Task::sample`] | group of files | the files | a [`State`], and keys for each bucket |
//! | [`Task::sift`] | bucket | keys | the keys that are not alone, for each group |
//! | [`Task::carry`] | group | those, and the files | members for each bucket |
//! | [`Task::resolve`] | bucket | members | runs for each group |
//! | [`Task::spans`] or [`Task::rewrite`] | group of ours | runs | spans, or outputs |
//!
//! Members hold their bytes, so every match is checked. Any task may run more than once.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::corpus::{Corpus, Inputs};
use crate::dataset::Unit;
use crate::dedup::{self, vet};
use crate::io::entries;
use crate::job::{Job, Purpose};
use crate::jobs::repeats::engine::Engine;
use crate::jobs::repeats::engine::cluster::{self, Node, Parcels, Shape};
use crate::marks::Findings;
use crate::runtime::Side;
use crate::source::{Contents, Source, Unparsed};
use crate::{Cleaning, Error, Format, Options, Summary};

/// The most groups, and the most buckets.
pub const MAX_PARTS: usize = cluster::MAX_PARTS;

/// A path, how many of its components name its output, and its size and time of modification.
pub type File = (PathBuf, usize, (u64, i64, i64));

/// What the later tasks of a group need from its first: about its files, and about their shards.
pub type State<B> = (Vec<Record>, B);

/// The format, documents, bytes and parts of a file, whether it is unparsed, and its fingerprint.
pub type Record = (usize, u64, u64, Vec<u64>, bool, Option<String>);

const FORMATS: [Format; 3] = [Format::Plain, Format::JsonLines, Format::Parquet];

/// The size and the time of modification. Device numbers are not the same on every machine.
fn stamp(path: &Path) -> Result<(u64, i64, i64), Error> {
    let file = fs::metadata(path).map_err(|error| Error::io(path, error))?;
    Ok((file.len(), file.mtime(), file.mtime_nsec()))
}

/// Returns their files and ours, after the checks that one machine makes before it reads any.
///
/// `output` is the directory of a `dedup`, and whether files in it may be replaced.
pub fn list(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
    output: Option<(&Path, bool)>,
) -> Result<[Vec<File>; 2], Error> {
    let job = Job::new(options, Purpose::Repeats, against.is_some())?;
    job.engine()?;
    let ignore = output.map(|(directory, _)| directory).or(options.ignore.as_deref());
    let inputs = Inputs::list(&job, paths, against, ignore)?;
    if let Some((directory, force)) = output {
        dedup::plan::check(&inputs, against.unwrap_or_default(), directory, force)?;
    }
    let file = |source: &Source| match source.size() {
        Some(_) => Ok((source.path().into(), source.entry.depth, stamp(source.path())?)),
        None => Err(Error::usage("a cluster reads regular files only").in_file(source.path())),
    };
    let (theirs, ours) = inputs.sources.split_at(inputs.ours);
    let files = |sources: &[Source]| sources.iter().map(file).collect::<Result<_, _>>();
    Ok([files(theirs)?, files(ours)?])
}

/// What all the tasks of a run agree on, besides their [`Options`] and its scheme.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    /// The number of groups of files, from 1 to [`MAX_PARTS`].
    pub groups: usize,
    /// In a search against other files, how many of the first groups are those.
    pub against: Option<usize>,
    /// The number of ranges of keys, from 1 to [`MAX_PARTS`].
    pub buckets: usize,
    /// What a `dedup` does, or `None` for `repeats`.
    pub cleaning: Option<Cleaning>,
}

/// Consecutive files of one side.
#[derive(Debug)]
pub struct Group {
    /// Its place among the groups, which are in corpus order.
    pub number: usize,
    /// Its files, as [`list`] gave them.
    pub files: Vec<File>,
}

/// One task, which is first given its blocks and then does one of the rounds.
pub struct Task {
    job: Job,
    run: Run,
    node: Node,
    inbox: cluster::Inbox,
}

impl Task {
    /// Prepares a task on the current rayon pool.
    pub fn new(options: &Options, run: Run) -> Result<Self, Error> {
        let purpose = if run.cleaning.is_some() { Purpose::Dedup } else { Purpose::Repeats };
        let job = Job::new(options, purpose, run.against.is_some())?;
        let shape =
            Shape { groups: run.groups, theirs: run.against.unwrap_or(0), buckets: run.buckets };
        let node = Node::new(&job.engine()?, shape);
        Ok(Self { job, run, inbox: node.inbox(), node })
    }

    /// Takes a block that another task gave for this one. Those from their groups come first.
    pub fn receive(&mut self, block: &[u8]) -> Result<(), Error> {
        self.inbox.push(block)
    }

    /// Reads a group, and returns its state and its keys.
    pub fn sample(self, group: &Group) -> Result<(State<Vec<u8>>, Parcels), Error> {
        let (inputs, pass) = (open(group, self.run)?, self.node.sample(group.number));
        let contents = feed(&self.job, &inputs, &pass.engine)?;
        let (shards, keys) = (pass.finish())?;
        inputs.warn_of_misreading(&self.job, &contents);
        if let Some(cleaning) = self.run.cleaning {
            vet::names(&self.job, &inputs, cleaning)?;
            vet::contents(&self.job, &inputs, &contents, cleaning)?;
        }
        let mut records: Vec<Record> = Vec::new();
        for (source, contents) in inputs.sources.iter().zip(contents) {
            let Contents { format, documents, bytes, parts, unparsed, .. } = contents;
            let format = FORMATS.iter().take_while(|&&other| other != format).count();
            let fingerprint = source.fingerprint.get().map(ToString::to_string);
            records.push((format, documents, bytes, parts, unparsed.is_some(), fingerprint));
        }
        Ok(((records, shards), keys))
    }

    /// Returns the keys that may have a match.
    pub fn sift(self) -> Result<Parcels, Error> {
        self.node.sift(self.inbox)
    }

    /// Reads a group again, and returns its members.
    pub fn carry(self, group: &Group, shards: &[u8]) -> Result<Parcels, Error> {
        let inputs = open(group, self.run)?;
        let pass = (self.node.carry((group.number, shards), self.inbox))?;
        feed(&self.job, &inputs, &pass.engine)?;
        let changed = || inputs.sources[0].changed().advise("it is this file or a later one");
        (pass.finish())?.ok_or_else(changed)
    }

    /// Returns the runs of windows that count.
    pub fn resolve(self) -> Result<Parcels, Error> {
        self.node.resolve(self.inbox)
    }

    /// Returns the file's place in the group, the record, the start and the end of each span.
    pub fn spans(self, group: &Group, state: State<&[u8]>) -> Result<Vec<[u64; 4]>, Error> {
        let (corpus, mut spans) = (self.corpus(group, state)?, Vec::new());
        for batch in &corpus.batches {
            corpus.each_file(batch, |file, marks| {
                corpus.spans(file, marks, |span| {
                    spans.try_reserve(1)?;
                    spans.push([file as u64, span.document, span.start, span.end]);
                    Ok(())
                })
            })?;
        }
        Ok(spans)
    }

    /// Writes a group's outputs. Each replaces what an earlier attempt wrote, in one step.
    pub fn rewrite(self, group: &Group, state: State<&[u8]>, to: &Path) -> Result<Summary, Error> {
        let cleaning = self.run.cleaning.unwrap_or_default();
        dedup::to_directory(&self.corpus(group, state)?, cleaning, to, true)
    }

    /// The group as if one machine had searched it, and had found what the cluster has.
    fn corpus(self, group: &Group, (records, shards): State<&[u8]>) -> Result<Corpus, Error> {
        let inputs = open(group, self.run)?;
        let found = (self.node.mark((group.number, shards), self.inbox))?;
        let (mut contents, mut units, mut firsts) = (Vec::new(), Vec::new(), vec![0]);
        for (file, record) in records.into_iter().enumerate() {
            let (format, documents, bytes, parts, unparsed, fingerprint) = record;
            if let Some(fingerprint) = fingerprint {
                let fingerprint =
                    fingerprint.parse().map_err(|error| Error::data(format!("{error}")))?;
                inputs.sources[file].fingerprint.get_or_init(|| fingerprint);
            }
            let (unit, first) = (inputs.unit(file), firsts[file]);
            units.extend((0..).zip(&parts).map(|(part, at)| (Unit { part, ..unit }, first + at)));
            firsts.push(first + documents);
            let unparsed = unparsed.then_some(Unparsed::Binary);
            let format = FORMATS[format];
            contents.push(Contents { format, documents, bytes, parts, unparsed, misreading: None });
        }
        let (batches, findings) = (inputs.batches(0..contents.len()), Findings { found, units });
        Ok(Corpus { job: self.job, inputs, contents, batches, firsts, findings })
    }
}

/// Finds a group's files on this machine, and fails if one has changed since they were listed.
fn open(group: &Group, run: Run) -> Result<Inputs, Error> {
    let theirs = group.number < run.against.unwrap_or(0);
    let mut sources = Vec::new();
    for (path, depth, listed) in &group.files {
        let entry = entries(std::slice::from_ref(path), &[], None)?.pop();
        let mut entry = entry.ok_or_else(|| Error::usage("not a file").in_file(path))??;
        entry.depth = *depth;
        let source = Source::new(entry, if theirs { Side::Theirs } else { Side::Ours });
        if stamp(path)? != *listed {
            return Err(source.changed());
        }
        sources.push(source);
    }
    Ok(Inputs { ours: if theirs { sources.len() } else { 0 }, sources })
}

fn feed(job: &Job, inputs: &Inputs, engine: &Engine) -> Result<Vec<Contents>, Error> {
    let batches = inputs.batches(0..inputs.sources.len());
    let contents = job.lanes.map(&batches, |batch| inputs.feed(job, engine, batch.clone()))?;
    Ok(contents.into_iter().flatten().collect())
}
