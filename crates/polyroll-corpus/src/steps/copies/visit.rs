//! Visits the survivors in order, on several threads and with an index of limited size.
//!
//! When the index of the kept records is full, all that are still undecided are looked up in it, and
//! it starts anew. Either way a copy meets the kept records in the order of their keeping.

use std::ops::Range;

use polyroll::similar::stages::{Kept, Original, Plan, Seeker, Survivors};
use polyroll_dataset::runtime::{Context, Error, Spares, Stage};

use super::large::LargeRecordLock;
use super::search::Sifted;

/// The records that the threads look up at once, before one thread compares them with each other.
const BATCH: usize = 256;
/// The records that a thread takes at a time.
const TASK: usize = 8;

pub(super) struct Visit<'a> {
    context: &'a Context,
    plan: &'a Plan,
    sifted: &'a Sifted,
    /// The bytes that the index may take.
    allowance: usize,
    kept: Kept,
    seekers: Spares<Seeker>,
    large: LargeRecordLock,
    buffer: Vec<u8>,
    originals: Vec<Option<Original>>,
}

impl<'a> Visit<'a> {
    pub(super) fn new(
        context: &'a Context,
        plan: &'a Plan,
        sifted: &'a Sifted,
        allowance: usize,
    ) -> Self {
        let (kept, seekers, buffer) = Default::default();
        let originals = vec![None; sifted.survivors.len()];
        Self {
            context,
            plan,
            sifted,
            allowance,
            kept,
            seekers,
            large: LargeRecordLock::new(context),
            buffer,
            originals,
        }
    }

    /// Returns each survivor's original, given the order of the visit.
    pub(super) fn within(
        mut self,
        mut undecided: Vec<usize>,
    ) -> Result<Vec<Option<Original>>, Error> {
        let (total, is_parallel) = (undecided.len(), self.context.lanes.count() > 1);
        let mut seeker = Seeker::default();
        while !undecided.is_empty() {
            let mut done = 0;
            'filling: for batch in undecided.chunks(BATCH) {
                self.report(total - undecided.len() + done, total)?;
                let skip =
                    if is_parallel { self.look_up(batch).map(|()| self.kept.count())? } else { 0 };
                for &number in batch {
                    if self.originals[number].is_none() {
                        self.originals[number] = self.original(number, skip, &mut seeker)?;
                    }
                    done += 1;
                    if self.originals[number].is_none() && !self.keep(number)? {
                        break 'filling;
                    }
                }
            }
            undecided.drain(..done);
            self.sweep(&mut undecided)?;
        }
        Ok(self.originals)
    }

    /// The same, where `theirs` are the only records that are kept.
    pub(super) fn against(
        mut self,
        mut theirs: Range<usize>,
        mut undecided: Vec<usize>,
    ) -> Result<Vec<Option<Original>>, Error> {
        while !theirs.is_empty() && !undecided.is_empty() {
            for number in theirs.by_ref() {
                self.context.meter.check()?;
                if !self.keep(number)? {
                    break;
                }
            }
            for (index, batch) in undecided.chunks(64 * BATCH).enumerate() {
                self.report(index * 64 * BATCH, undecided.len())?;
                self.look_up(batch)?;
            }
            undecided.retain(|&number| self.originals[number].is_none());
            self.kept = Kept::default();
        }
        Ok(self.originals)
    }

    /// Looks a survivor up among the kept records after the first `skip`.
    fn original(
        &self,
        number: usize,
        skip: usize,
        seeker: &mut Seeker,
    ) -> Result<Option<Original>, Error> {
        let seek =
            |seeker: &mut Seeker| self.kept.original(self.plan, self.sifted, number, skip, seeker);
        match self.large.wait(self.sifted.survivors[number].spelling().len()) {
            Some(_lock) => seek(&mut Seeker::default()),
            None => seek(seeker),
        }
    }

    fn report(&self, done: usize, total: usize) -> Result<(), Error> {
        self.context.meter.reach(Stage::Comparing, done as u64, total as u64);
        self.context.meter.check()
    }

    /// Adds a record to the index, and returns whether there is room for more.
    fn keep(&mut self, number: usize) -> Result<bool, Error> {
        self.kept.push(self.plan, number, self.sifted.sketch(number, &mut self.buffer)?)?;
        Ok(self.kept.memory_usage() < self.allowance)
    }

    /// Removes the copies of what is in the index from `undecided`, and empties the index.
    fn sweep(&mut self, undecided: &mut Vec<usize>) -> Result<(), Error> {
        undecided.chunks(64 * BATCH).try_for_each(|batch| self.look_up(batch))?;
        undecided.retain(|&number| self.originals[number].is_none());
        self.kept = Kept::default();
        Ok(())
    }

    /// Looks records up in parallel, unless their originals are known.
    fn look_up(&mut self, numbers: &[usize]) -> Result<(), Error> {
        let found = self.context.lanes.map(&Vec::from_iter(numbers.chunks(TASK)), |task| {
            self.context.meter.check()?;
            self.seekers.with(|seeker| {
                let mut found = Vec::new();
                for &number in task.iter().filter(|&&it| self.originals[it].is_none()) {
                    let original = self.original(number, 0, seeker)?;
                    found.extend(original.map(|it| (number, it)));
                }
                Ok(found)
            })
        })?;
        found.into_iter().flatten().for_each(|(number, it)| self.originals[number] = Some(it));
        Ok(())
    }
}
