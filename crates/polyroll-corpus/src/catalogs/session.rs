//! A catalog while one job cleans against it, or adds to it.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use polyroll::similar::{Rule, Threshold};
use polyroll::{Scheme, WideScheme};
use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::runtime::{Context, Error, ErrorKind, Message, Side, message};
use polyroll_dataset::{Dataset, Manifest as FileManifest, Scanned};

use super::directory::{self, Writer, flush_directory};
use super::files::{Description, Digest, Files};
use super::format::manifest::{Manifest, Parameters};
use super::history::History;
use super::reader::StoredRecord;
use super::snapshot::{Snapshot, cache_len};
use super::{Limits, batch, digests, index, upkeep};
use crate::flags;

/// The shortest match of a new catalog, unless another is asked for.
pub(crate) const USUAL_MIN_LEN: usize = 50;

/// What a catalog must be able to find. The first batch fixes these, and takes the default for any that
/// is `None`. For a later batch it is an error to ask for less, or for other words.
///
/// ```
/// let mut indexing = polyroll_corpus::catalog::Indexing::default();
/// indexing.min_len = Some(30.try_into()?);
/// indexing.punctuation = Some(true);
/// # Ok::<(), std::num::TryFromIntError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Indexing {
    /// The bytes of the shortest match or passage: 50 by default.
    pub min_len: Option<NonZeroUsize>,
    /// The least similarity of a copy: 0.8 by default.
    pub threshold: Option<Threshold>,
    /// The words of a shingle: 5 by default.
    pub ngram: Option<NonZeroUsize>,
    /// Whether each punctuation mark and symbol is a word. By default it is not.
    pub punctuation: Option<bool>,
    /// Whether copies must instead be the same bytes. By default they need not.
    pub identical: Option<bool>,
}

impl Indexing {
    fn parameters(self, limits: Limits) -> Parameters {
        let mut rule = Rule::default();
        rule.threshold = self.threshold.unwrap_or(rule.threshold);
        rule.ngram = self.ngram.unwrap_or(rule.ngram);
        rule.punctuation = self.punctuation.unwrap_or(rule.punctuation);
        rule.identical = self.identical.unwrap_or(rule.identical);
        Parameters {
            scheme: limits.base.and_then(|it| Scheme::with_base(it).ok()).unwrap_or_default(),
            digests: WideScheme::wide_random(),
            block_len: limits.block_len,
            min_len: self.min_len.map_or(USUAL_MIN_LEN, NonZeroUsize::get),
            rule,
        }
    }

    /// Fails if a catalog with these parameters cannot find all that is asked for.
    pub(super) fn check(self, parameters: &Parameters, directory: &Path) -> Result<(), Error> {
        let Parameters { min_len, rule, .. } = *parameters;
        let at_least = |flag, least: String, asked: String| {
            message![flag, format!(" {least} or more, so it cannot find all at {asked}")]
        };
        let switch = |flag, is_on: bool| message![flag, if is_on { " on" } else { " off" }];
        let words = |has: Message| message![has, ", and cannot compare records in another way"];
        let cause = if let Some(asked) = self.min_len.filter(|it| it.get() < min_len) {
            at_least(flags::MIN_LEN, min_len.to_string(), asked.to_string())
        } else if self.identical.is_some_and(|it| it != rule.identical) {
            words(switch(flags::IDENTICAL, rule.identical))
        } else if rule.identical {
            return Ok(());
        } else if let Some(asked) = self.threshold.filter(|&it| it < rule.threshold) {
            at_least(flags::SIMILAR, rule.threshold.to_string(), asked.to_string())
        } else if self.ngram.is_some_and(|it| it != rule.ngram) {
            words(message![flags::NGRAM, format!(" {}", rule.ngram)])
        } else if self.punctuation.is_some_and(|it| it != rule.punctuation) {
            words(switch(flags::PUNCTUATION, rule.punctuation))
        } else {
            return Ok(());
        };
        Err(Error::usage(message!["the catalog was made for ", cause]).in_file(directory))
    }
}

/// How a job wants a catalog opened.
pub(crate) struct Opening<'a> {
    pub(crate) directory: &'a Path,
    /// What the job asks of it, and what a new one is made for.
    pub(crate) asked: Indexing,
    pub(crate) new: Indexing,
    /// Whether the job is to add a batch.
    pub(crate) writes: bool,
    pub(crate) temp_dir: Option<&'a Path>,
    pub(crate) limits: Limits,
}

pub(crate) struct Session {
    /// `None` if the job adds nothing, or has done so.
    writer: Option<Writer>,
    snapshot: Snapshot,
    limits: Limits,
}

/// What a batch has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Batch {
    /// The files that it has taken. A list or a table counts as one.
    pub files: u64,
    /// Their records.
    pub records: u64,
    /// The bytes of their strings.
    pub bytes: u64,
}

impl Session {
    pub(crate) fn open(context: &Context, opening: Opening) -> Result<Self, Error> {
        let Opening { directory, asked, limits, .. } = opening;
        let mut writer =
            opening.writes.then(|| Writer::lock(directory, &context.meter)).transpose()?;
        let snapshot = match writer.as_mut() {
            None => Snapshot::open(directory, cache_len(context))?.map(|it| it.0),
            Some(writer) => {
                if writer.manifest.as_ref().is_some_and(|it| is_stale(context, it)) {
                    upkeep::rebuild_locked(context, writer, limits)?;
                }
                let manifest = writer.manifest.clone();
                manifest.map(|it| Snapshot::of(directory, it, cache_len(context))).transpose()?
            }
        };
        if snapshot.is_none() && writer.is_none() {
            let notice = "there is no catalog here yet, so it counts as empty";
            context.meter.notify(format!("{}: {notice}", directory.display()));
        }
        // A catalog without batches has fixed nothing.
        let Some(mut snapshot) = snapshot.filter(|it| !it.manifest.batches.is_empty()) else {
            let manifest = Manifest::empty(opening.new.parameters(limits));
            return Ok(Self {
                writer,
                snapshot: Snapshot::of_text(directory, manifest, 0),
                limits,
            });
        };
        asked.check(&snapshot.manifest.parameters, directory)?;
        if is_stale(context, &snapshot.manifest) {
            // A reader may not change the catalog. Its own tables stay open once they have no name.
            let parent = opening.temp_dir.map_or_else(std::env::temp_dir, PathBuf::from);
            let own = tempfile::tempdir_in(&parent).map_err(|error| Error::io(&parent, error))?;
            let (manifest, all) = (&snapshot.manifest, snapshot.manifest.all_batches());
            let index = index::build(context, directory, manifest, all, own.path(), limits)?;
            snapshot = snapshot.with_tables(own.path(), &[index])?;
        }
        Ok(Self { writer, snapshot, limits })
    }

    pub(crate) fn directory(&self) -> &Path {
        &self.snapshot.directory
    }

    /// Returns a random number for each of its batches, in order.
    pub(crate) fn batch_ids(&self) -> Vec<u64> {
        self.snapshot.manifest.batches.iter().map(|batch| batch.file.id).collect()
    }

    /// Returns the shortest passage that it can find.
    pub(crate) fn min_len(&self) -> usize {
        self.snapshot.manifest.parameters.min_len
    }

    /// Returns whether it compares records by their bytes, and so holds their scalars too.
    pub(crate) fn takes_scalars(&self) -> bool {
        self.snapshot.manifest.parameters.rule.identical
    }

    pub(crate) fn digest(&self, bytes: &[u8]) -> Digest {
        digests::digest(self.snapshot.manifest.parameters.digests.hash(bytes))
    }

    /// Reads one side, and returns the manifest and the digest of each of its files.
    pub(crate) fn digests(
        &self,
        dataset: &Dataset,
        side: Side,
    ) -> Result<(Vec<FileManifest>, Vec<Digest>), Error> {
        digests::digests(dataset, side, &self.snapshot.manifest.parameters.digests)
    }

    /// Reads our side, and returns which of its files are known, with the manifests of both sides. `job`
    /// has the options and the output that a new batch would record.
    pub(crate) fn recognize(
        &self,
        dataset: &Dataset,
        theirs: &[FileManifest],
        job: &Description,
    ) -> Result<(Files, Vec<FileManifest>), Error> {
        let (ours, digests) = self.digests(dataset, Side::Ours)?;
        let manifests = [theirs, &ours].concat();
        Files::recognize(&self.snapshot, dataset, &manifests, digests, job)
            .map(|it| (it, manifests))
    }

    /// Returns the first so many `records`, if there are any.
    pub(crate) fn history(&self, records: u64) -> Option<History<'_>> {
        (records > 0).then_some(History { snapshot: &self.snapshot, records, limits: self.limits })
    }

    /// Returns the start of a record's strings, joined by line feeds.
    pub(crate) fn quote(&self, record: u64, most: usize) -> Result<Vec<u8>, Error> {
        let mut stored = StoredRecord::default();
        self.snapshot.reader().record(record, &mut stored)?;
        let joined = stored.strings().flat_map(|(_, text)| b"\n".iter().chain(text));
        Ok(joined.skip(1).take(most).copied().collect())
    }

    /// Adds the records of the new `files` that the `drops` leave, and lets the next writer in. The
    /// outputs of `job` must be there. Returns `None` if there is nothing to add, or no right to.
    /// `announce` hears of the batch and its id just before it is committed.
    pub(crate) fn add(
        &mut self,
        scanned: &Scanned,
        drops: &Decisions,
        files: &Files,
        mut job: Description,
        announce: impl FnOnce(u64, Batch) -> Result<(), Error>,
    ) -> Result<Option<Batch>, Error> {
        let Some(mut writer) = self.writer.take().filter(|_| files.has_new()) else {
            return Ok(None);
        };
        let (context, directory) = (scanned.context(), &self.snapshot.directory);
        let mut manifest = self.snapshot.manifest.clone();
        if writer.manifest.is_none() {
            // Text without a manifest then always means damage, and is never swept away.
            writer.commit(manifest.clone(), &context.meter)?;
        }
        if !job.output.as_os_str().is_empty() {
            job.settle_output(directory)?;
            let parents = files.new.iter().flat_map(|it| it.1.written.ancestors().skip(1));
            let parents = BTreeSet::from_iter(parents.chain([Path::new("..")]));
            // A directory is not made for outputs that are all left out.
            let parents = parents.iter().map(|it| job.output.join(it)).filter(|it| it.is_dir());
            parents.into_iter().try_for_each(|parent| flush_directory(&parent))?;
        }
        let new = batch::write(scanned, drops, files, job, directory, &manifest)?;
        let records = new.records.end - new.records.start;
        let added = Batch { files: files.new.len() as u64, records, bytes: new.bytes };
        let id = new.file.id;
        manifest.batches.push(new);
        let last = manifest.batches.len() - 1..manifest.batches.len();
        let index = index::build(context, directory, &manifest, last, directory, self.limits)?;
        manifest.indexes.push(index);
        announce(id, added)?;
        writer.commit(manifest.clone(), &context.meter)?;

        // The batch is there, whatever becomes of the merge.
        if let Err(error) = merge(context, &mut writer, manifest, self.limits)
            && error.kind() != ErrorKind::Cancelled
        {
            context
                .meter
                .warn(format!("the batch is added, but the tables are not merged: {error}"));
        }
        Ok(Some(added))
    }
}

/// Returns whether a catalog's tables were made with other words than today's, and says so.
fn is_stale(context: &Context, manifest: &Manifest) -> bool {
    let is_stale =
        manifest.words != polyroll::catalog::words_version() && !manifest.batches.is_empty();
    if is_stale {
        let cause =
            "the catalog's tables were made with another version of Unicode or of the words";
        context.meter.notify(format!("{cause}, so they are made again from its text"));
    }
    is_stale
}

/// Merges the last indexes, if they have grown alike in size.
fn merge(
    context: &Context,
    writer: &mut Writer,
    mut manifest: Manifest,
    limits: Limits,
) -> Result<(), Error> {
    let count = index::count_to_merge(&manifest.indexes, limits);
    if count == 1 {
        return Ok(());
    }
    let old = manifest.indexes.split_off(manifest.indexes.len() - count);
    let snapshot = Snapshot::of_text(&writer.directory, manifest.clone(), 0);
    let batches = old[0].batches.start..manifest.batches.len();
    let merged = index::merge(context, &snapshot.with_tables(&writer.directory, &old)?, batches)?;
    manifest.indexes.push(merged);
    writer.commit(manifest, &context.meter)
}

/// Fails unless there is a catalog.
pub(super) fn lock_existing(context: &Context, path: &Path) -> Result<(Writer, Manifest), Error> {
    directory::read(path)?.ok_or_else(|| directory::missing(path))?;
    let writer = Writer::lock(path, &context.meter)?;
    let manifest = writer.manifest.clone().ok_or_else(|| directory::missing(path))?;
    Ok((writer, manifest))
}
