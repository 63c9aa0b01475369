//! Tells which of a job's files a catalog has taken before, so that no file is a copy of itself.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use polyroll_dataset::runtime::{Error, Flag, Side, message};
use polyroll_dataset::{Dataset, Examples, Manifest, counted};

use super::format::description::TakenFile;
pub(crate) use super::format::description::{Description, Digest, canonical};
use super::snapshot::Snapshot;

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

/// What earlier batches have written at a place that this job may write to.
#[derive(Default)]
struct Earlier {
    /// The last batch that wrote there.
    batch: Option<usize>,
    /// Whether that output has a file which this job would not write there.
    has_other_file: bool,
}

/// The places of a job's outputs and of its removed records.
struct Places(HashMap<PathBuf, Earlier>);

impl Places {
    fn new<'f>(
        dataset: &Dataset,
        job: &Description,
        files: impl Iterator<Item = &'f TakenFile>,
    ) -> Result<Self, Error> {
        let removed = dataset.settings().removed.as_deref().map(canonical).transpose()?;
        let directories =
            [Some(job.output.clone()).filter(|it| !it.as_os_str().is_empty()), removed];
        let places =
            files.flat_map(|file| directories.iter().flatten().map(|it| it.join(&file.written)));
        Ok(Self(places.map(|place| (place, Earlier::default())).collect()))
    }

    /// Notes that a batch has written a file at a place, and whether this job would write the same there.
    fn note(&mut self, place: &PathBuf, batch: usize, is_same: bool) {
        if let Some(earlier) = self.0.get_mut(place) {
            earlier.has_other_file &= earlier.batch.replace(batch) == Some(batch);
            earlier.has_other_file |= !is_same;
        }
    }

    /// Fails if the job would replace an output with other text. `new` are the outputs of its new files.
    fn check(
        mut self,
        new: impl Iterator<Item = PathBuf>,
        snapshot: &Snapshot,
        dataset: &Dataset,
    ) -> Result<(), Error> {
        new.for_each(|place| _ = self.0.entry(place).and_modify(|it| it.has_other_file = true));
        let others = self.0.iter().filter(|(_, it)| it.has_other_file);
        let mut replaced = None;
        for (place, batch) in
            BTreeSet::from_iter(others.filter_map(|(place, it)| Some((place, it.batch?))))
        {
            if dataset.storages.has_output(place)? {
                replaced = Some((place, batch));
                break;
            }
        }
        let Some((place, batch)) = replaced else { return Ok(()) };
        let cause = format!(
            "batch {} of the catalog wrote this from other text, which would be lost and still count as \
             kept. Write to another directory, or start anew",
            batch + 1
        );
        Err(Error::usage(cause).advise(undo_advice(batch, snapshot)).in_file(place))
    }
}

/// The names and the digests of a job's files that the catalog has, but not together.
#[derive(Default)]
struct Lookalikes {
    names: HashSet<PathBuf>,
    digests: HashSet<Digest>,
}

impl Lookalikes {
    /// Says which new files may be old ones that were renamed or changed, since those lose their records.
    fn warn(&self, dataset: &Dataset, new: &BTreeMap<usize, TakenFile>, job: &Description) {
        let list = |test: &dyn Fn(&TakenFile) -> bool| {
            let files = new.iter().filter(|(file, own)| !dataset.is_in_memory(**file) && test(own));
            let files = Examples::from_iter(files.map(|it| *it.0));
            Some((
                counted(files.count, "file has", "files have"),
                files.list(|&it| dataset.name(it))?,
            ))
        };
        let (meter, is_renamed) =
            (&dataset.context.meter, |own: &TakenFile| self.digests.contains(&own.digest));
        if let Some((count, names)) = list(&is_renamed) {
            let cause = "the text of one that the catalog knows by another name, so all records count as copies";
            meter.warn(format!("{count} {cause}: {names}"));
        }
        let is_changed = |own: &TakenFile| self.names.contains(&own.name) && !is_renamed(own);
        if let Some((count, names)) = list(&is_changed) {
            let cause =
                "a name that the catalog knows with other text. What both have counts as copies";
            let replaces = |own: &TakenFile| {
                is_changed(own)
                    && !job.output.as_os_str().is_empty()
                    && dataset.storages.has_output(&job.output.join(&own.written)).unwrap_or(true)
            };
            match list(&replaces) {
                Some(_) => meter.warn(format!(
                    "{count} {cause}, and will be in no output that is replaced: {names}"
                )),
                None => meter.notify(format!("{count} {cause}: {names}")),
            }
        }
    }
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
        let mut unclaimed = HashMap::<_, VecDeque<_>>::new();
        for (&file, own) in &new {
            unclaimed.entry((own.name.clone(), own.digest)).or_default().push_back(file);
        }
        let (names, digests): (HashSet<_>, HashSet<_>) = unclaimed.keys().cloned().unzip();
        let (mut places, mut lookalikes) =
            (Places::new(dataset, job, new.values())?, Lookalikes::default());

        let mut known: Vec<(Vec<usize>, Range<u64>)> = Vec::new();
        for (batch, stored) in snapshot.manifest.batches.iter().enumerate() {
            let (description, mut end) = (snapshot.description(batch)?, stored.records.start);
            let (first_run, outputs) = (known.len(), description.outputs(&snapshot.directory));
            for TakenFile { name, digest, records, written } in description.files.iter().cloned() {
                lookalikes.names.extend(names.get(&name).cloned());
                lookalikes.digests.extend(digests.get(&digest).filter(|_| records > 0));
                let file = unclaimed.get_mut(&(name, digest)).and_then(VecDeque::pop_front);
                let own = file.and_then(|it| new.remove(&it)).map(|it| job.output.join(it.written));
                for place in outputs.iter().map(|output| output.join(&written)) {
                    places.note(&place, batch, own.as_ref() == Some(&place));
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
        // The first run has done this, and the outputs that it has written are no earlier batch's.
        if !dataset.is_resumed() {
            places.check(
                new.values().map(|own| job.output.join(&own.written)),
                snapshot,
                dataset,
            )?;
            lookalikes.warn(dataset, &new, job);
        }
        let records = snapshot.manifest.records(snapshot.manifest.all_batches()).end;
        Ok(Self { new: new.into_iter().collect(), known, records })
    }

    pub(crate) fn has_new(&self) -> bool {
        !self.new.is_empty()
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
        let Some((_, new)) = job.options.iter().find(|it| it.0 == *name && it.1 != *old) else {
            continue;
        };
        let benchmarks = Examples::from_iter(&batch.benchmarks).list(|it| it.display().to_string());
        let how = match (&name[..], benchmarks) {
            ("benchmarks", Some(paths)) => message!["other ", Flag::Against, format!(" ({paths})")],
            ("benchmarks", None) => message!["no ", Flag::Against],
            ("keep-lines", _) => message!["other ", crate::flags::KEEP_LINES],
            _ => message![format!("the option {name} at {old} and not {new}")],
        };
        let advice = ". Give the same options, or clean it anew";
        return Err(Error::usage(message![
            "the catalog has this file, cleaned with ",
            how,
            advice
        ]));
    }
    Ok(())
}
