//! Divides the files into groups, and puts together what the tasks learn of them.

use std::ops::Range;

use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Dataset, Learnt, Manifest, Portion, Scope};
use serde::{Deserialize, Serialize};

use super::{Driver, MAX_PARTS};

/// The usual size of a group.
const GROUP_BYTES: u64 = 128 << 20;

/// What opening a file costs, in bytes of reading.
const FILE_COST: u64 = 4096;

/// What one task reads. The task numbers the files and the records of its group from 0.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Group {
    /// Among all groups.
    pub(crate) number: usize,
    /// Its first record in the corpus. In a slice, that is known only once all has been read.
    pub(crate) first: RecordId,
    pub(crate) portion: Portion,
}

impl Group {
    /// Returns its files, by their numbers in the corpus.
    pub(crate) fn files(&self) -> Range<usize> {
        self.first.file..self.first.file + self.portion.file_count()
    }
}

/// Returns what a task reports of the files that it has read.
pub(crate) fn learnt(dataset: &Dataset, manifests: &[Manifest]) -> Vec<Learnt> {
    manifests.iter().enumerate().map(|(file, manifest)| dataset.learnt(file, manifest)).collect()
}

impl Driver<'_> {
    /// Divides the files of these sides, unless an earlier step has. If the run does not say how many
    /// groups there are to be, they are as few as give each slot as many, of at most the usual size
    /// or `most_bytes`.
    pub(crate) fn divide(&mut self, sides: &[Side], most_bytes: u64) -> Result<(), Error> {
        let is_read = |&side: &Side| side == Side::Ours || self.dataset.compares_sides();
        let sides = Vec::from_iter(sides.iter().copied().filter(is_read));
        let files = || sides.iter().flat_map(|&side| self.dataset.of(side));
        let (total, slots) =
            (files().map(|it| self.weight(it)).sum::<u64>(), self.run.slots as u64);
        let usual = slots * total.div_ceil(slots * GROUP_BYTES.max(most_bytes));
        let mut count = self.run.groups.map_or(usual, |it| it as u64).clamp(1, MAX_PARTS as u64);
        // Groups end at files and at sides, so there can be more of them than were aimed at.
        while total > 0 && !(1..=MAX_PARTS).contains(&self.groups.len()) {
            self.groups.clear();
            sides.iter().try_for_each(|&side| self.divide_side(side, total.div_ceil(count)))?;
            count = count * 7 / 8;
        }
        Ok(())
    }

    fn weight(&self, file: usize) -> u64 {
        self.dataset.size(file..file + 1) + FILE_COST
    }

    /// Slices each file that weighs about twice `aim` or more. The files lie end to end, cut into
    /// stretches of that weight, and any other file goes to the stretch in which its middle falls.
    fn divide_side(&mut self, side: Side, aim: u64) -> Result<(), Error> {
        let (files, mut weight_before) = (self.dataset.of(side), 0);
        let (mut start, mut last_stretch) = (files.start, 0);
        for file in files.clone() {
            self.dataset.context.meter.check()?;
            let weight = self.weight(file);
            let count = (weight - FILE_COST + aim / 2) / aim;
            let slices = if count > 1 { self.dataset.slices(file, count)? } else { Vec::new() };
            let stretch = (weight_before + weight / 2) / aim;
            // An archive is written by one task, and so is read by one.
            if self.dataset.continues_archive(file) {
                weight_before += weight;
                continue;
            }
            if file > start && (stretch != last_stretch || !slices.is_empty()) {
                self.add_group(start, self.dataset.portion(start..file)?);
                start = file;
            }
            (weight_before, last_stretch) = (weight_before + weight, stretch);
            for slice in slices {
                self.add_group(file, slice);
                start = file + 1;
            }
        }
        if start < files.end {
            self.add_group(start, self.dataset.portion(start..files.end)?);
        }
        Ok(())
    }

    fn add_group(&mut self, file: usize, portion: Portion) {
        self.groups.push(Group {
            number: self.groups.len(),
            first: RecordId::new(file, 0),
            portion,
        });
    }

    /// Returns the groups of our side.
    pub(crate) fn ours(&self) -> Range<usize> {
        self.groups.partition_point(|it| it.portion.side() == Side::Theirs)..self.groups.len()
    }

    /// Returns the number of buckets for keys. A few large ones would not fit a cache.
    pub(crate) fn buckets(&self) -> usize {
        self.groups.len().max(8)
    }

    /// Takes what each group's task has [`learnt`] in a pass of this scope, and makes manifests of it.
    pub(crate) fn learn(
        &mut self,
        scope: Scope,
        groups: impl IntoIterator<Item = Vec<Learnt>>,
    ) -> Result<(), Error> {
        // Files before the first group are those that a step has read on the driver.
        let end = self.dataset.of(Side::Ours).end;
        let first = self.groups.first().map_or(end, |group| group.first.file);
        let mut by_file = Vec::from_iter((first..end).map(|_| Vec::<Learnt>::new()));
        for (group, learnt) in self.groups.iter_mut().zip(groups) {
            let earlier_slices = &by_file[group.first.file - first];
            group.first.record = earlier_slices.iter().map(|it| it.manifest.records).sum();
            group.files().zip(learnt).for_each(|(file, it)| by_file[file - first].push(it));
        }
        self.scope = scope;
        self.manifests.truncate(first);
        for (file, slices) in (first..).zip(by_file) {
            self.manifests.push(self.dataset.adopt(file, slices)?);
        }
        Ok(())
    }

    /// Fails if the other side has no text. The last step first gives the warnings about that side.
    pub(crate) fn check_other_side(&self) -> Result<(), Error> {
        self.dataset.check_other_side(&self.manifests, self.is_last_step)
    }

    /// In the last step, gives the warnings about our files and makes the checks that take all files.
    pub(crate) fn conclude(&mut self) -> Result<(), Error> {
        if !self.is_last_step {
            return Ok(());
        }
        self.dataset.conclude(self.scope, &mut self.manifests)?;
        let Some(output) = self.run.output() else { return Ok(()) };
        self.dataset.check_output(&output, Some(&self.manifests))
    }
}
