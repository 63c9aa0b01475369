//! The tasks of a run on several machines that share a file system, for `polyroll.ray`.
//!
//! Nothing here is stable, and every machine must run the same version. The [`Driver`] lists the
//! files, which its caller divides into *groups*. Keys are divided into *buckets* by their range.
//!
//! | Task | For each | Takes | Gives |
//! | --- | --- | --- | --- |
//! | [`Task::sample`] | group | the files | a [`State`], and keys for each bucket |
//! | [`Task::sift`] | bucket | keys | the keys that are not alone, for each group |
//! | [`Task::carry`] | group | those, and the files | members for each bucket |
//! | [`Task::resolve`] | bucket | members | runs for each group |
//! | [`Task::spans`] or [`Task::rewrite`] | group of ours | runs, and the driver's verdicts | spans, or outputs |
//!
//! Members hold their bytes, so every match is checked. Any task may run more than once.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use polyroll::repeats::Copies;
use serde::{Deserialize, Serialize};

use super::clean::{Cleaning, Cutter};
use super::engine::cluster::{self, Node, Parcels, Shape};
use super::engine::{Engine, Plan};
use super::search::{self, Feeder, Searched};
use super::{Fold, dedup};
use crate::dataset::{
    Dataset, Label, Manifest, Outcome, Output, Scanned, Settings, Summary, Verdict,
};
use crate::io::{Entry, InputFile, Rereading};
use crate::jobs::options::Options;
use crate::runtime::{Context, Error, Flag, Side, message};

/// The most groups, and the most buckets.
pub const MAX_PARTS: usize = cluster::MAX_PARTS;

/// A path; how many of its components name its output, or 0 if it was named itself; and its size
/// and time of modification.
pub type File = (PathBuf, usize, (u64, i64, i64));

/// What the later tasks of a group need from its first: about its files, and about their shards.
pub type State<B> = (B, B);

/// The number, the field and the id of each span that has either.
pub type Labels = Vec<(usize, Option<String>, Option<String>)>;

fn encode(value: &impl Serialize) -> Result<Vec<u8>, Error> {
    postcard::to_allocvec(value)
        .map_err(|error| Error::data(format!("cannot pass a task's state on: {error}")))
}

fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Error> {
    postcard::from_bytes(bytes)
        .map_err(|error| Error::data(format!("a task's state is corrupt: {error}")))
}

/// The size and the time of modification. Device numbers are not the same on every machine.
fn stamp(path: &Path) -> Result<(u64, i64, i64), Error> {
    let file = fs::metadata(path).map_err(|error| Error::io(path, error))?;
    Ok((file.len(), file.mtime(), file.mtime_nsec()))
}

/// The part of a run that needs to know of all files. It reads none but the side files.
pub struct Driver {
    dataset: Dataset,
    manifests: Vec<Manifest>,
    /// The directory of a `dedup`, and whether files in it may be replaced.
    output: Option<(PathBuf, bool)>,
}

impl Driver {
    /// Lists the files, and makes the checks that one machine makes before it reads any.
    pub fn new(
        paths: &[PathBuf],
        against: Option<&[PathBuf]>,
        options: &Options,
        output: Option<(PathBuf, bool, Cleaning)>,
    ) -> Result<Self, Error> {
        search::plan(options, Copies::All, against.is_some())?;
        let dataset = match &output {
            None => search::list(paths, against, options)?,
            Some((path, force, cleaning)) => dedup::list(
                paths,
                against,
                options,
                *cleaning,
                &Output::Directory { path, force: *force },
            )?,
        };
        Ok(Self {
            dataset,
            manifests: Vec::new(),
            output: output.map(|(path, force, _)| (path, force)),
        })
    }

    /// Returns their files and ours.
    pub fn files(&self) -> Result<[Vec<File>; 2], Error> {
        let describe = |file: &InputFile| match file.size() {
            Some(_) => {
                let depth = if file.entry.root().is_some() { file.entry.depth } else { 0 };
                Ok((file.path().into(), depth, stamp(file.path())?))
            }
            None => Err(Error::usage("a cluster reads regular files only").in_file(file.path())),
        };
        let files = |side| {
            self.dataset.files[self.dataset.of(side)].iter().map(describe).collect::<Result<_, _>>()
        };
        Ok([files(Side::Theirs)?, files(Side::Ours)?])
    }

    /// Returns [`Run::requires_field`].
    pub fn requires_field(&self) -> bool {
        self.dataset.requires_their_field()
    }

    /// Takes the outline that each group's sampling gave, and returns each group's verdicts.
    pub fn settle(&mut self, outlines: &[impl AsRef<[u8]>]) -> Result<Vec<Vec<u8>>, Error> {
        let groups = outlines
            .iter()
            .map(|it| decode::<Vec<Manifest>>(it.as_ref()))
            .collect::<Result<Vec<_>, _>>()?;
        let counts: Vec<_> = groups.iter().map(Vec::len).collect();
        self.manifests = groups.into_iter().flatten().collect();
        self.dataset.check_other_side(&self.manifests)?;
        self.dataset.settle(&mut self.manifests);
        if let Some((path, force)) = &self.output {
            self.dataset
                .check_output(&Output::Directory { path, force: *force }, Some(&self.manifests))?;
        }
        let mut verdicts = self.manifests.iter().map(|manifest| manifest.verdict);
        counts
            .into_iter()
            .map(|count| encode(&Vec::from_iter(verdicts.by_ref().take(count))))
            .collect()
    }

    /// Takes what each of our groups' rewriting gave, and writes the side files.
    pub fn finish(&self, outcomes: &[impl AsRef<[u8]>]) -> Result<Summary, Error> {
        let groups = outcomes
            .iter()
            .map(|it| decode::<Vec<Outcome>>(it.as_ref()))
            .collect::<Result<Vec<_>, _>>()?;
        let (path, force) = self
            .output
            .as_ref()
            .ok_or_else(|| Error::usage(message!["there is no ", Flag::Output]))?;
        let outcomes = Vec::from_iter(groups.into_iter().flatten());
        self.dataset.finish(&self.manifests, &outcomes, &Output::Directory { path, force: *force })
    }
}

/// What all the tasks of a run agree on, besides their [`Options`] and its scheme.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    /// The number of groups of files, from 1 to [`MAX_PARTS`].
    pub groups: usize,
    /// In a search against other files, how many of the first groups are those.
    pub against: Option<usize>,
    /// Whether the other side is one file, which must have the field that was named for it.
    pub requires_field: bool,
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
    /// Its files, as [`Driver::files`] gave them.
    pub files: Vec<File>,
}

/// What sampling a group gives.
pub struct Sampled {
    /// For the group's later tasks.
    pub state: State<Vec<u8>>,
    /// For the driver.
    pub outline: Vec<u8>,
    /// By bucket.
    pub keys: Parcels,
}

/// One task, which is first given its blocks and then does one of the rounds.
pub struct Task {
    context: Context,
    work: Work,
    inbox: cluster::Inbox,
}

struct Work {
    settings: Settings,
    plan: Plan,
    fold: Fold,
    run: Run,
    node: Node,
}

impl Task {
    /// Prepares a task on the current rayon pool.
    pub fn new(options: &Options, run: Run) -> Result<Self, Error> {
        let (mut settings, usual) = match run.cleaning {
            Some(cleaning) => {
                (dedup::settings(options, cleaning, run.against.is_some())?, Copies::Later)
            }
            None => (options.settings(Rereading::ToQuote), Copies::All),
        };
        settings.theirs.required = run.requires_field;
        let (context, plan) =
            (options.context()?, search::plan(options, usual, run.against.is_some())?);
        let shape =
            Shape { groups: run.groups, theirs: run.against.unwrap_or(0), buckets: run.buckets };
        let node = Node::new(&Engine::new(&context, &plan), shape);
        Ok(Self {
            context,
            inbox: node.inbox(),
            work: Work { settings, plan, fold: options.fold, run, node },
        })
    }

    /// Takes a block that another task gave for this one. Those from their groups come first.
    pub fn receive(&mut self, block: &[u8]) -> Result<(), Error> {
        self.inbox.push(block)
    }

    /// Reads a group.
    pub fn sample(self, group: &Group) -> Result<Sampled, Error> {
        let Self { context, work, .. } = self;
        let (mut dataset, side) = work.open(context, group)?;
        dataset.make_room()?;
        let (pass, mut manifests) = loop {
            let pass = work.node.sample(group.number);
            let feeder = Feeder::new(&pass.engine, &work.plan, work.fold);
            let manifests = dataset.scan(side, &feeder)?;
            if !dataset.must_scan_again(&manifests) {
                feeder.warn_of_short_documents(&dataset, &manifests);
                break (pass, manifests);
            }
        };
        let (shards, keys) = pass.finish()?;
        dataset.warn_of_reading(side, &manifests);
        let fingerprints =
            dataset.files.iter().map(|file| file.fingerprint.get().map(ToString::to_string));
        let files = encode(&(&manifests, Vec::from_iter(fingerprints)))?;
        manifests.iter_mut().for_each(|manifest| manifest.labels = Default::default());
        Ok(Sampled { state: (files, shards), outline: encode(&manifests)?, keys })
    }

    /// Returns the keys that may have a match.
    pub fn sift(self) -> Result<Parcels, Error> {
        self.work.node.sift(self.inbox)
    }

    /// Reads a group again, and returns its members.
    pub fn carry(self, group: &Group, (files, shards): State<&[u8]>) -> Result<Parcels, Error> {
        let Self { context, work, inbox } = self;
        let (mut dataset, side) = work.open(context, group)?;
        dataset.make_room()?;
        dataset.recall(&decode::<(Vec<Manifest>, Vec<Option<String>>)>(files)?.0);
        let pass = work.node.carry((group.number, shards), inbox)?;
        dataset.scan(side, &Feeder::new(&pass.engine, &work.plan, work.fold))?;
        pass.finish()?
            .ok_or_else(|| dataset.files[0].changed().advise("it is this file or a later one"))
    }

    /// Returns the runs of windows that count.
    pub fn resolve(self) -> Result<Parcels, Error> {
        self.work.node.resolve(self.inbox)
    }

    /// Returns the file's place in the group, the record, the start and the end of each span; and
    /// the labels.
    pub fn spans(
        self,
        group: &Group,
        state: State<&[u8]>,
        verdicts: &[u8],
    ) -> Result<(Vec<[u64; 4]>, Labels), Error> {
        let searched = self.searched(group, state, verdicts)?;
        let (mut spans, mut labels, mut label) = (Vec::new(), Vec::new(), Label::default());
        for batch in &searched.scanned.batches {
            searched.for_each_span(batch, &mut |span| {
                searched.scanned.label(span.file, span.tag.document, &mut label)?;
                let (field, id) = (label.field(), label.id());
                labels.extend(
                    field.or(id).map(|_| (spans.len(), field.map(Into::into), id.map(Into::into))),
                );
                spans.try_reserve(1)?;
                spans.push([span.file as u64, span.record, span.range.start, span.range.end]);
                Ok(())
            })?;
        }
        Ok((spans, labels))
    }

    /// Writes a group's outputs, and returns what the driver is to know of them. Each replaces what
    /// an earlier attempt wrote, in one step.
    pub fn rewrite(
        self,
        group: &Group,
        state: State<&[u8]>,
        verdicts: &[u8],
        to: &Path,
    ) -> Result<Vec<u8>, Error> {
        let cleaning = self.work.run.cleaning.unwrap_or_default();
        let searched = self.searched(group, state, verdicts)?;
        let cutter = Cutter::new(&searched, cleaning);
        searched.scanned.check_cuts(&cutter)?;
        encode(&searched.scanned.write_files(&cutter, to, true)?)
    }

    /// The group as if one machine had searched it, and had found what the cluster has.
    fn searched(
        self,
        group: &Group,
        (files, shards): State<&[u8]>,
        verdicts: &[u8],
    ) -> Result<Searched, Error> {
        let Self { context, work, inbox } = self;
        let (mut dataset, _) = work.open(context, group)?;
        dataset.make_room()?;
        let (mut manifests, fingerprints): (Vec<Manifest>, Vec<Option<String>>) = decode(files)?;
        manifests
            .iter_mut()
            .zip(decode::<Vec<Verdict>>(verdicts)?)
            .for_each(|(it, verdict)| it.verdict = verdict);
        for (file, fingerprint) in dataset.files.iter().zip(fingerprints) {
            if let Some(fingerprint) = fingerprint.and_then(|it| it.parse().ok()) {
                file.fingerprint.get_or_init(|| fingerprint);
            }
        }
        let found = work.node.mark((group.number, shards), inbox)?;
        Ok(Searched { scanned: Scanned::new(dataset, manifests), found, fold: work.fold })
    }
}

impl Work {
    /// Finds a group's files on this machine, and fails if one has changed since they were listed.
    fn open(&self, context: Context, group: &Group) -> Result<(Dataset, Side), Error> {
        let side =
            if group.number < self.run.against.unwrap_or(0) { Side::Theirs } else { Side::Ours };
        let mut files = Vec::new();
        for (path, depth, listed) in &group.files {
            let file = InputFile::new(Entry::listed(path, *depth)?, self.settings.rereading);
            if stamp(path)? != *listed {
                return Err(file.changed());
            }
            files.push(file);
        }
        let first_of_ours =
            self.run.against.map(|_| if side == Side::Theirs { files.len() } else { 0 });
        Ok((Dataset::new(context, self.settings.clone(), files, first_of_ours), side))
    }
}
