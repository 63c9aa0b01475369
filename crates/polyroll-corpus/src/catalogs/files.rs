//! Tells which of a job's files a catalog has taken before, so that no file is a copy of itself.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use polyroll::catalog::Value;
use polyroll::{Fingerprint, WideScheme};
use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::format::{FieldValue, Record};
use polyroll_dataset::runtime::{Error, Side, lock, message};
use polyroll_dataset::{
    Dataset, Examples, Manifest, Pass, Receiver, Scanner, Scope, Unit, counted,
};

use super::format::block::{put_scalar, values};
use super::format::description::TakenFile;
pub(crate) use super::format::description::{Description, Digest};
use super::snapshot::Snapshot;
use crate::steps::copies::scalars::canonical_number;

/// Short strings are gathered up to this length before they are hashed.
const GATHERED: usize = 32 << 10;

/// Replaces `scalars` with those of a record, as a block stores them.
pub(super) fn write_scalars(record: Record, scalars: &mut Vec<u8>) {
    scalars.clear();
    for (index, value) in record.values().enumerate() {
        if let FieldValue::Scalar(json) = value {
            put_scalar(scalars, index, canonical_number(json).as_deref().unwrap_or(json));
        }
    }
}

pub(crate) fn digest(fingerprint: Fingerprint<2>) -> Digest {
    [fingerprint.len(), fingerprint.values()[0], fingerprint.values()[1]]
}

struct Digester<'a> {
    scheme: &'a WideScheme,
    /// What each unit has of each file.
    parts: Mutex<BTreeMap<(usize, Unit), Fingerprint<2>>>,
}

struct Digesting<'a> {
    digester: &'a Digester<'a>,
    unit: Unit,
    file: usize,
    /// Of the file so far, and the bytes that follow that.
    fingerprint: Fingerprint<2>,
    gathered: Vec<u8>,
    scalars: Vec<u8>,
}

impl Scanner for Digester<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (fingerprint, (gathered, scalars)) = (self.scheme.hash(b""), Default::default());
        let file = unit.file as usize;
        Box::new(Digesting { digester: self, unit, file, fingerprint, gathered, scalars })
    }
}

impl Digesting<'_> {
    fn add(&mut self, bytes: &[u8]) {
        if self.gathered.len() + bytes.len() <= GATHERED {
            return self.gathered.extend_from_slice(bytes);
        }
        let scheme = self.digester.scheme;
        let more = scheme.concat(scheme.hash(&self.gathered), scheme.hash(bytes));
        self.fingerprint = scheme.concat(self.fingerprint, more);
        self.gathered.clear();
    }

    fn close_file(&mut self) {
        let scheme = self.digester.scheme;
        let head = std::mem::replace(&mut self.fingerprint, scheme.hash(b""));
        let whole = scheme.concat(head, scheme.hash(&self.gathered));
        lock(&self.digester.parts).insert((self.file, self.unit), whole);
        self.gathered.clear();
    }
}

impl Receiver for Digesting<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        if file != self.file {
            self.close_file();
            self.file = file;
        }
        let mut scalars = std::mem::take(&mut self.scalars);
        write_scalars(record, &mut scalars);
        self.add(&[2]);
        self.add(&record.number.to_le_bytes());
        for value in values(record.strings(), &scalars) {
            let (Value::Text(bytes) | Value::Scalar(bytes)) = value;
            self.add(&[matches!(value, Value::Scalar(_)).into()]);
            self.add(&(bytes.len() as u64).to_le_bytes());
            self.add(bytes);
        }
        self.scalars = scalars;
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.close_file();
        Ok(())
    }
}

/// Reads one side, and returns the manifest and the digest of each of its files.
pub(super) fn digests(
    dataset: &Dataset,
    side: Side,
    scheme: &WideScheme,
) -> Result<(Vec<Manifest>, Vec<Digest>), Error> {
    let (digester, files) = (Digester { scheme, parts: Mutex::default() }, dataset.of(side));
    let pass = Pass::new(dataset.settings(), Scope::Records);
    dataset.start_reading();
    let manifests = dataset.scan(side, &pass, &Decisions::default(), &digester)?;
    let mut all = vec![scheme.hash(b""); files.len()];
    for (&(file, _), &part) in lock(&digester.parts).iter() {
        all[file - files.start] = scheme.concat(all[file - files.start], part);
    }
    Ok((manifests, all.into_iter().map(digest).collect()))
}

/// Files that are cleaned together.
pub(crate) struct Group {
    /// In order.
    pub(crate) files: Arc<[usize]>,
    /// So many of the catalog's records come before them.
    pub(crate) earlier: u64,
}

/// A job's files, as a catalog sees them.
pub(crate) struct Files {
    /// Those that it does not know, in order. Their records are not counted yet.
    pub(super) new: Vec<(usize, TakenFile)>,
    /// Those that it knows: runs of files that follow each other in one batch, and are in the same order
    /// in the job. Each has the numbers of its records.
    known: Vec<(Vec<usize>, Range<u64>)>,
    records: u64,
}

/// What earlier batches have written at the place of an output.
#[derive(Default)]
struct Earlier {
    /// The last batch that wrote there.
    batch: Option<usize>,
    /// Whether that output has a file which this job would not write there.
    has_other_file: bool,
}

fn undo_advice(batch: usize, snapshot: &Snapshot) -> String {
    match snapshot.manifest.batches.len() - batch {
        1 => "`polyroll catalog undo` takes that batch back".into(),
        count => format!("`polyroll catalog undo`, {count} times, takes that batch back"),
    }
}

impl Files {
    /// Takes the manifests of all files, and the digests of ours. `job` has the options and the output
    /// that a new batch would record.
    pub(super) fn recognize(
        snapshot: &Snapshot,
        dataset: &Dataset,
        manifests: &[Manifest],
        digests: Vec<Digest>,
        job: &Description,
    ) -> Result<Self, Error> {
        let ours = dataset.of(Side::Ours).zip(digests).filter(|it| manifests[it.0].is_searched());
        let mut new = BTreeMap::from_iter(ours.map(|(file, digest)| {
            let name =
                if dataset.is_in_memory(file) { PathBuf::new() } else { dataset.output_name(file) };
            let written = dataset.written_name(file, manifests);
            (file, TakenFile { name, digest, records: 0, written })
        }));
        let (mut unclaimed, mut outputs) = (HashMap::<_, VecDeque<_>>::new(), HashMap::new());
        for (&file, own) in &new {
            unclaimed.entry((own.name.clone(), own.digest)).or_default().push_back(file);
            if !job.output.as_os_str().is_empty() {
                outputs.insert(job.output.join(&own.written), Earlier::default());
            }
        }

        let mut known: Vec<(Vec<usize>, Range<u64>)> = Vec::new();
        for (batch, stored) in snapshot.manifest.batches.iter().enumerate() {
            let (description, mut end) = (snapshot.description(batch)?, stored.records.start);
            let first_run = known.len();
            for TakenFile { name, digest, records, written } in description.files.iter().cloned() {
                let file = unclaimed.get_mut(&(name, digest)).and_then(VecDeque::pop_front);
                let (own, path) =
                    (file.and_then(|it| new.remove(&it)), description.output.join(written));
                if let Some(earlier) = outputs.get_mut(&path) {
                    earlier.has_other_file &= earlier.batch.replace(batch) == Some(batch);
                    earlier.has_other_file |=
                        own.is_none_or(|it| job.output.join(it.written) != path);
                }
                let start = end;
                end += records;
                let Some(file) = file else { continue };
                check_options(&description, job).map_err(|error| {
                    error.advise(undo_advice(batch, snapshot)).in_file(dataset.path(file))
                })?;
                match known[first_run..].last_mut() {
                    Some((files, run)) if run.end == start && files.last() < Some(&file) => {
                        files.push(file);
                        run.end = end;
                    }
                    _ => known.push((vec![file], start..end)),
                }
            }
        }
        for own in new.values() {
            outputs.entry(job.output.join(&own.written)).and_modify(|it| it.has_other_file = true);
        }
        let replaced = outputs.iter().filter(|(_, earlier)| earlier.has_other_file);
        let replaced =
            replaced.filter_map(|(path, it)| Some((path, it.batch.filter(|_| path.exists())?)));
        if let Some((path, batch)) = replaced.min() {
            return Err(replacing(path, batch, snapshot));
        }
        let records = snapshot.manifest.records(snapshot.manifest.all_batches()).end;
        Ok(Self { new: new.into_iter().collect(), known, records })
    }

    pub(crate) fn known(&self) -> impl Iterator<Item = usize> {
        self.known.iter().flat_map(|run| run.0.iter().copied())
    }

    /// Says which files are known, and what follows from that.
    pub(crate) fn notify(&self, dataset: &Dataset, consequence: &str) {
        let known = Examples::from_iter(self.known());
        if let Some(names) = known.list(|&file| dataset.name(file)) {
            let count = counted(known.count, "file is", "files are");
            dataset
                .context
                .meter
                .notify(format!("{count} in the catalog already, {consequence}: {names}"));
        }
    }

    /// Returns all files that have been searched. Known ones are held against what came before them.
    pub(crate) fn groups(&self) -> Vec<Group> {
        let known =
            self.known.iter().map(|it| Group { files: it.0[..].into(), earlier: it.1.start });
        let new = Group { files: self.new.iter().map(|it| it.0).collect(), earlier: self.records };
        known.chain([new]).filter(|group| !group.files.is_empty()).collect()
    }
}

/// Fails if a batch was cleaned in another way than this job would.
fn check_options(batch: &Description, job: &Description) -> Result<(), Error> {
    for (name, old) in &batch.options {
        if let Some((_, new)) = job.options.iter().find(|it| it.0 == *name && it.1 != *old) {
            let start =
                format!("the catalog has this file, cleaned with {name} {old} and not {new}");
            return Err(Error::usage(start + ". Give the same options, or clean it anew"));
        }
    }
    Ok(())
}

fn replacing(path: &Path, batch: usize, snapshot: &Snapshot) -> Error {
    let cause = message![
        format!("batch {} of the catalog wrote this from other text, ", batch + 1),
        "which the catalog would go on taking for kept. Write to another directory, or start anew"
    ];
    Error::usage(cause).advise(undo_advice(batch, snapshot)).in_file(path)
}
