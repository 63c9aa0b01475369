//! Divides the files into groups, opens a group in a task, and puts together what the tasks learn.

use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{fs, iter};

use polyroll::Fingerprint;
use polyroll_dataset::format::{self, Layout};
use polyroll_dataset::io::{Entry, InputFile, Slice};
use polyroll_dataset::runtime::{Blob, Error, Numbers, Side};
use polyroll_dataset::{Dataset, Manifest, Output};
use serde::{Deserialize, Serialize};

use super::{Driver, MAX_PARTS, Task};

/// The usual size of a group.
const GROUP_BYTES: u64 = 128 << 20;

/// What opening a file costs, in bytes of reading.
const FILE_COST: u64 = 4096;

/// The size and the time of modification. Device numbers are not the same on every machine.
type Stamp = (u64, i64, i64);

fn stamp(path: &Path) -> Result<Stamp, Error> {
    let file = fs::metadata(path).map_err(|error| Error::io(path, error))?;
    Ok((file.len(), file.mtime(), file.mtime_nsec()))
}

/// Consecutive files of one side, or a slice of one file.
///
/// A task numbers the files and the records of its group from 0. A *place* is a file and a record.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Group {
    pub(crate) is_theirs: bool,
    /// Whether the job has an other side, and whether that must have its fields.
    pub(crate) against: Option<bool>,
    /// The place of its first record in the corpus. Its record is known once all has been read.
    pub(crate) first: (usize, u64),
    /// Each file's absolute path, how many of its components name its output or else 0, and stamp.
    files: Vec<(OsString, usize, Stamp)>,
    slice: Option<(Layout, Slice)>,
}

/// What the driver is told of a group's files.
#[derive(Serialize, Deserialize)]
pub(crate) struct Outline(Vec<(Manifest, Option<String>)>);

impl Outline {
    pub(crate) fn new(dataset: &Dataset, manifests: &[Manifest]) -> Self {
        let fingerprints =
            dataset.files.iter().map(|it| it.fingerprint.get().map(ToString::to_string));
        Self(manifests.iter().map(Manifest::outline).zip(fingerprints).collect())
    }

    pub(crate) fn records(&self) -> u64 {
        self.0.iter().map(|file| file.0.records).sum()
    }

    /// Has a dataset fail unless its files give the same bytes again, and returns their manifests.
    pub(super) fn restore(self, dataset: &Dataset) -> Vec<Manifest> {
        let restore = |((manifest, printed), file): ((_, Option<String>), &InputFile)| {
            if let Some(fingerprint) = printed.and_then(|it| it.parse().ok()) {
                file.fingerprint.get_or_init(|| fingerprint);
            }
            manifest
        };
        self.0.into_iter().zip(&dataset.files).map(restore).collect()
    }
}

impl Group {
    pub(crate) fn side(&self) -> Side {
        if self.is_theirs { Side::Theirs } else { Side::Ours }
    }

    /// Returns its files, by their numbers in the corpus.
    pub(crate) fn files(&self) -> Range<usize> {
        self.first.0..self.first.0 + self.files.len()
    }

    /// Returns the place in the corpus of one of its places.
    pub(crate) fn in_corpus(&self, (file, record): (usize, u64)) -> (usize, u64) {
        (self.first.0 + file, self.first.1 + record)
    }

    /// Returns the group of all the records of its files.
    pub(super) fn whole(&self) -> Self {
        Self { slice: None, ..self.clone() }
    }

    /// Finds its files on this machine, and fails if one has changed since they were listed.
    pub(crate) fn open(&self, task: &Task) -> Result<Dataset, Error> {
        let mut settings = task.job.settings(task.options, self.against.is_some())?;
        settings.theirs.required = self.against == Some(true);
        let mut files = Vec::new();
        for (path, depth, listed) in &self.files {
            let mut file =
                InputFile::new(Entry::listed(path.as_ref(), *depth)?, settings.rereading);
            if stamp(path.as_ref())? != *listed {
                return Err(file.changed());
            }
            file.slice = self.slice.as_ref().map(|it| it.1.clone());
            files.push(file);
        }
        let first_of_ours = self.against.map(|_| if self.is_theirs { files.len() } else { 0 });
        let mut dataset = Dataset::new(task.options.context()?, settings, files, first_of_ours);
        dataset.known = self.slice.as_ref().map(|it| it.0);
        dataset.make_room().map(|()| dataset)
    }

    /// Returns the bytes by which a place is sent.
    pub(crate) fn place_to_bytes((file, record): (usize, u64)) -> [u8; 16] {
        (file as u128 | u128::from(record) << 64).to_le_bytes()
    }

    pub(crate) fn read_place(fields: &mut Numbers) -> (usize, u64) {
        (fields.u64() as usize, fields.u64())
    }

    /// Returns the places in some blocks that hold nothing else.
    pub(crate) fn places(blocks: &[Blob]) -> impl Iterator<Item = (usize, u64)> {
        blocks.iter().flat_map(|block| Numbers(super::bytes(block)).records(Self::read_place))
    }
}

impl Driver<'_> {
    /// Returns some files as one group.
    pub(crate) fn group(&self, files: Range<usize>) -> Result<Group, Error> {
        let describe = |file: &InputFile| {
            if file.size().is_none() {
                return Err(Error::usage("a cluster reads regular files only").in_file(file.path()));
            }
            let depth = if file.entry.root().is_some() { file.entry.depth } else { 0 };
            Ok((std::path::absolute(file.path())?.into(), depth, stamp(file.path())?))
        };
        let dataset = &self.dataset;
        Ok(Group {
            is_theirs: files.start < dataset.of(Side::Ours).start,
            against: dataset.has_other_side().then(|| dataset.requires_their_field()),
            first: (files.start, 0),
            files: dataset.files[files].iter().map(describe).collect::<Result<_, _>>()?,
            slice: None,
        })
    }

    /// Divides the files of these sides. Unless the run says how many groups there are to be, they
    /// are as few as give each slot as many, of at most the usual size or `most_bytes`.
    pub(crate) fn divide(&mut self, sides: &[Side], most_bytes: u64) -> Result<(), Error> {
        let files = || sides.iter().flat_map(|&side| self.dataset.of(side));
        let (total, slots) =
            (files().map(|it| self.weight(it)).sum::<u64>(), self.run.slots as u64);
        let usual = slots * total.div_ceil(slots * GROUP_BYTES.max(most_bytes));
        let mut count = self.run.groups.map_or(usual, |it| it as u64).clamp(1, MAX_PARTS as u64);
        loop {
            self.groups.clear();
            sides.iter().try_for_each(|&side| self.divide_side(side, total.div_ceil(count)))?;
            if self.groups.len() <= MAX_PARTS {
                return Ok(());
            }
            count = count * 7 / 8;
        }
    }

    fn weight(&self, file: usize) -> u64 {
        self.dataset.files[file].size().unwrap_or(0) + FILE_COST
    }

    /// Slices each file that takes two shares or more. Another goes where its middle falls.
    fn divide_side(&mut self, side: Side, share: u64) -> Result<(), Error> {
        let (files, mut end) = (self.dataset.of(side), 0);
        let (mut start, mut latest) = (files.start, 0);
        for file in files.clone() {
            self.dataset.context.meter.check()?;
            let (weight, request) = (self.weight(file), self.dataset.request(file, None));
            let count = (weight - FILE_COST + share / 2) / share;
            // What cannot be read is reported when its turn comes.
            let slices =
                (count > 1).then(|| format::divide(request, count).ok().flatten()).flatten();
            let place = (end + weight / 2) / share;
            if file > start && (place != latest || slices.is_some()) {
                self.groups.push(self.group(start..file)?);
                start = file;
            }
            (end, latest) = (end + weight, place);
            if let Some((layout, slices)) = slices {
                let whole = self.group(file..file + 1)?;
                let group = |slice| Group { slice: Some((layout, slice)), ..whole.clone() };
                self.groups.extend(slices.into_iter().map(group));
                start = file + 1;
            }
        }
        if start < files.end {
            self.groups.push(self.group(start..files.end)?);
        }
        Ok(())
    }

    /// Returns the groups of our side.
    pub(crate) fn ours(&self) -> Range<usize> {
        self.groups.partition_point(|group| group.is_theirs)..self.groups.len()
    }

    /// Returns the number of buckets for keys. A few large ones would not fit a cache.
    pub(crate) fn buckets(&self) -> usize {
        self.groups.len().max(8)
    }

    /// Takes the outline of each group, from which it has the manifests of their files.
    pub(crate) fn learn(&mut self, outlines: impl IntoIterator<Item = Outline>) {
        let first = self.groups.first().map_or(self.dataset.files.len(), |group| group.first.0);
        self.manifests.truncate(first);
        self.fingerprints.resize(first, None);
        let mut slices = Vec::from_iter(iter::repeat_with(Vec::new).take(self.dataset.files.len()));
        for (group, outline) in self.groups.iter_mut().zip(outlines) {
            let earlier: &[(Manifest, _)] = &slices[group.first.0];
            group.first.1 = earlier.iter().map(|slice| slice.0.records).sum();
            group.files().zip(outline.0).for_each(|(file, slice)| slices[file].push(slice));
        }
        let scheme = &self.dataset.context.scheme;
        for slices in slices.into_iter().skip(first) {
            let (manifests, printed): (Vec<_>, Vec<_>) = slices.into_iter().unzip();
            let parts = printed.into_iter().map(|it| it?.parse::<Fingerprint>().ok());
            let whole = parts.reduce(|head, tail| Some(scheme.concat(head?, tail?))).flatten();
            self.fingerprints.push(whole.map(|it| it.to_string()));
            self.manifests.extend(Manifest::join(manifests));
        }
    }

    /// Gives the warnings about our files, and makes the decisions and checks that take all files.
    pub(crate) fn settle(&mut self) -> Result<(), Error> {
        self.dataset.warn_of_reading(Side::Ours, &self.manifests);
        self.dataset.settle(&mut self.manifests);
        let Some((path, force)) = self.run.output else { return Ok(()) };
        self.dataset.check_output(&Output::Directory { path, force }, Some(&self.manifests))
    }

    /// Returns what has been learnt of some files.
    pub(super) fn outline(&self, files: Range<usize>) -> Outline {
        let of_file =
            |file: usize| (self.manifests[file].outline(), self.fingerprints[file].clone());
        Outline(files.map(of_file).collect())
    }
}
