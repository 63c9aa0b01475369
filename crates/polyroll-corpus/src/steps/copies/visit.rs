//! Visits the survivors in order, on several threads and with an index of limited size.
//!
//! When the index of the kept records is full, all that are still undecided are looked up in it, and
//! it starts anew. Either way a copy meets the kept records in the order of their keeping.

use std::mem::take;
use std::ops::Range;

use polyroll::similar::stages::{Addition, Effort, Kept, Original, Plan, Seeker, Survivors};
use polyroll_dataset::runtime::{Context, Error, Spares};
use rayon::prelude::*;

use super::large::LargeRecordLock;
use super::pace::{DENSE_EFFORT, Done, Pace};
use super::search::Sifted;

/// The records of a batch, for each thread.
const BATCH: usize = 256;
/// The records that a thread takes at a time.
const TASK: usize = 4;
/// The sketches of a batch take at most one in so many of the index's bytes. Indexing a batch takes
/// about ten times its sketches.
const BATCHES_IN_INDEX: usize = 64;

pub(super) struct Visit<'a> {
    searcher: Searcher<'a>,
    /// The bytes that the index may take.
    allowance: usize,
    kept: Kept,
    /// The records of one batch that are no copies of earlier batches.
    batch: Kept,
    originals: Vec<Option<Original>>,
    pace: Pace<'a>,
}

/// What all threads need to look records up.
struct Searcher<'a> {
    context: &'a Context,
    plan: &'a Plan,
    sifted: &'a Sifted,
    seekers: Spares<Seeker>,
    large: LargeRecordLock,
}

impl<'a> Visit<'a> {
    pub(super) fn new(
        context: &'a Context,
        plan: &'a Plan,
        sifted: &'a Sifted,
        allowance: usize,
    ) -> Self {
        let (seekers, large) = (Spares::default(), LargeRecordLock::new(context));
        Self {
            searcher: Searcher { context, plan, sifted, seekers, large },
            allowance,
            kept: Kept::new(context.lanes.count()),
            batch: Kept::new(context.lanes.count()),
            originals: vec![None; sifted.survivors.len()],
            pace: Pace::new(&context.meter, DENSE_EFFORT),
        }
    }

    /// Returns each survivor's original, given the order of the visit.
    pub(super) fn within(
        mut self,
        mut undecided: Vec<usize>,
    ) -> Result<Vec<Option<Original>>, Error> {
        // The records that were visited before the index was last emptied.
        let mut earlier = 0;
        while !undecided.is_empty() {
            let total = (earlier + undecided.len()) as f64;
            // All records have been held against the first `swept`, and the `visited` against all.
            let done = |visited: usize, swept: f64| {
                let (visited, swept) = (visited as f64 / total, swept / total);
                Done { records: visited, pairs: visited * visited + 2.0 * (1.0 - visited) * swept }
            };
            let mut rest = &undecided[..];
            while !rest.is_empty() && self.has_room() {
                let batch = self.take_batch(&mut rest);
                match self.threads() {
                    1 => self.decide_in_turn(batch)?,
                    _ => self.decide_at_once(batch)?,
                }
                self.pace.report(done(total as usize - rest.len(), earlier as f64))?;
            }
            let visited = undecided.len() - rest.len();
            undecided.drain(..visited);
            self.sweep(&mut undecided, |share| {
                done(earlier + visited, earlier as f64 + share * visited as f64)
            })?;
            earlier += visited;
        }
        Ok(self.originals)
    }

    /// The same, where `theirs` are the only records that are kept.
    pub(super) fn against(
        mut self,
        theirs: Range<usize>,
        mut undecided: Vec<usize>,
    ) -> Result<Vec<Option<Original>>, Error> {
        let theirs = Vec::from_iter(theirs);
        let mut rest = &theirs[..];
        while !rest.is_empty() && !undecided.is_empty() {
            let earlier = theirs.len() - rest.len();
            while !rest.is_empty() && self.has_room() {
                let additions = self.searcher.additions(self.take_batch(&mut rest))?;
                self.searcher.fill(&mut self.kept, &additions)?;
            }
            let indexed = self.kept.count();
            self.sweep(&mut undecided, |share| {
                let share = (earlier as f64 + share * indexed as f64) / theirs.len() as f64;
                Done { records: share, pairs: share }
            })?;
        }
        Ok(self.originals)
    }

    fn threads(&self) -> usize {
        self.searcher.context.lanes.count()
    }

    fn has_room(&self) -> bool {
        self.kept.count() == 0 || self.kept.memory_usage() < self.allowance
    }

    /// Takes at least one record off the front of `rest`.
    fn take_batch<'r>(&self, rest: &mut &'r [usize]) -> &'r [usize] {
        let (survivors, mut bytes) = (&self.searcher.sifted.survivors, 0);
        let fitting = rest.iter().take(BATCH * self.threads()).take_while(|&&number| {
            bytes += survivors[number].sketch_len;
            bytes <= self.allowance / BATCHES_IN_INDEX
        });
        rest.split_off(..fitting.count().max(1)).unwrap_or_default()
    }

    fn decide_in_turn(&mut self, batch: &[usize]) -> Result<(), Error> {
        let Self { searcher, kept, originals, pace, .. } = self;
        searcher.seekers.with(|seeker| {
            let mut buffer = Vec::new();
            for &number in batch {
                originals[number] =
                    searcher.original(kept, number, kept.count(), |_| true, seeker)?;
                if originals[number].is_none() {
                    let sketch = searcher.sifted.sketch(number, &mut buffer)?;
                    kept.push(searcher.plan, Addition::new(number, sketch))?;
                }
            }
            pace.add(take(&mut seeker.effort));
            Ok(())
        })
    }

    /// Gives the answers of [`decide_in_turn`](Self::decide_in_turn) on all threads.
    fn decide_at_once(&mut self, batch: &[usize]) -> Result<(), Error> {
        self.look_up(batch)?;
        let Self { searcher, originals, pace, .. } = self;
        let open = Vec::from_iter(batch.iter().copied().filter(|&it| originals[it].is_none()));
        let mut additions = searcher.additions(&open)?;
        self.batch.clear();
        searcher.fill(&mut self.batch, &additions)?;
        let firsts = searcher.originals(&self.batch, &open, |index| index, pace)?;
        for (index, (&number, first)) in open.iter().zip(firsts).enumerate() {
            let is_kept = |other: usize| originals[other].is_none();
            originals[number] = match first {
                // Similarity does not chain, so a record that is similar to a copy must look again.
                Some(first) if !is_kept(first.number) => searcher.seekers.with(|seeker| {
                    searcher.original(&self.batch, number, index, is_kept, seeker)
                })?,
                first => first,
            };
        }
        additions.retain(|it| originals[it.number()].is_none());
        searcher.fill(&mut self.kept, &additions)
    }

    /// Removes the copies of what is in the index from `undecided`, and empties the index. `done`
    /// takes the share of them that has been looked up.
    fn sweep(
        &mut self,
        undecided: &mut Vec<usize>,
        done: impl Fn(f64) -> Done,
    ) -> Result<(), Error> {
        let mut count = 0;
        for batch in undecided.chunks(8 * BATCH * self.threads()) {
            self.look_up(batch)?;
            count += batch.len();
            self.pace.report(done(count as f64 / undecided.len() as f64))?;
        }
        undecided.retain(|&number| self.originals[number].is_none());
        self.kept = Kept::new(self.threads());
        Ok(())
    }

    fn look_up(&mut self, numbers: &[usize]) -> Result<(), Error> {
        let Self { searcher, kept, originals, pace, .. } = self;
        let found = searcher.originals(kept, numbers, |_| kept.count(), pace)?;
        numbers.iter().zip(found).for_each(|(&number, original)| originals[number] = original);
        Ok(())
    }
}

impl Searcher<'_> {
    /// As [`Kept::original`].
    fn original(
        &self,
        index: &Kept,
        number: usize,
        among: usize,
        counts: impl Fn(usize) -> bool,
        seeker: &mut Seeker,
    ) -> Result<Option<Original>, Error> {
        self.context.meter.check()?;
        let seek = |seeker: &mut Seeker| {
            index.original(self.plan, self.sifted, number, among, &counts, seeker)
        };
        match self.large.wait(self.sifted.survivors[number].spelling().len()) {
            Some(_lock) => seek(&mut Seeker::default()),
            None => seek(seeker),
        }
    }

    /// Looks records up on all threads. Given a record's place in `numbers`, `among` says how many
    /// of the index's records count for it.
    fn originals(
        &self,
        index: &Kept,
        numbers: &[usize],
        among: impl Fn(usize) -> usize + Sync,
        pace: &mut Pace,
    ) -> Result<Vec<Option<Original>>, Error> {
        let tasks = Vec::from_iter((0..numbers.len()).step_by(TASK));
        let results = self.context.lanes.map(&tasks, |&first| {
            self.seekers.with(|seeker| {
                let mut found = [None; TASK];
                for (original, place) in found.iter_mut().zip(first..numbers.len()) {
                    *original =
                        self.original(index, numbers[place], among(place), |_| true, seeker)?;
                }
                Ok((found, take::<Effort>(&mut seeker.effort)))
            })
        })?;
        results.iter().for_each(|(_, effort)| pace.add(*effort));
        Ok(results.into_iter().flat_map(|(found, _)| found).take(numbers.len()).collect())
    }

    fn additions(&self, numbers: &[usize]) -> Result<Vec<Addition>, Error> {
        self.context.meter.check()?;
        let read = |buffer: &mut Vec<u8>, &number: &usize| {
            self.sifted.sketch(number, buffer).map(|sketch| Addition::new(number, sketch))
        };
        numbers.par_iter().with_min_len(BATCH / 2).map_init(Vec::new, read).collect()
    }

    /// Adds records to an index, with a thread for each range of tokens.
    fn fill(&self, index: &mut Kept, additions: &[Addition]) -> Result<(), Error> {
        let tasks = Vec::from_iter(index.extend(self.plan, additions)?);
        Ok(tasks.into_par_iter().with_max_len(1).try_for_each(|fill| fill())?)
    }
}
