//! The step that cuts blocks of lines which many earlier records have.
//!
//! [`polyroll::boilerplate`] has the rule. The same five rounds carry it out on one machine, where
//! what they exchange goes to the disk if it does not fit, and on a [`cluster`]:
//!
//! | Round | Takes | Makes | Sorted by |
//! | --- | --- | --- | --- |
//! | hash | the records | 32 bits of each line's key | key |
//! | thin | those of a bucket | the keys that may be frequent enough | group |
//! | outline | those, and the records | outlines, and each unit's lines of those keys with their counts | key |
//! | add up | the lines of a bucket | for each unit and line, the records of earlier units that have it | unit |
//! | block | those, and the outlines | decisions | |
//!
//! The first two only spare the others work, since most lines are rare. The fourth compares bytes.

mod cluster;
mod frequent;
mod outlines;

use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use polyroll::boilerplate::KeptLines;
use polyroll::boilerplate::stages::LineCounter;
use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::runtime::exchange::Outboxes;
use polyroll_dataset::runtime::{Context, Error, Side, Stage, budget};
use polyroll_dataset::{Pass, Scanned, Scope, Settings};

pub(crate) use super::line_counts::PIECE_BYTES;
use super::line_counts::{self, Origin};
use super::{Records, Step};
use crate::cluster::{Driver, Task};
use frequent::{FrequentKeys, KeySender};
use outlines::Outliner;

#[derive(Clone)]
pub(crate) struct BoilerplateStep {
    /// The earlier records that must have a line for it to be common.
    pub(crate) earlier: NonZeroU32,
    pub(crate) kept: KeptLines,
}

/// Takes some lines, each with the number of records that have it. It may be called on any thread.
pub(crate) type SendLines<'a> = &'a (dyn Fn(&LineCounter) -> Result<(), Error> + Sync);

/// Records that come before the whole corpus, and are not read through.
pub(crate) trait EarlierLines: Sync {
    /// Finds the lines of the `job` that these records could make common, for a value of K among the
    /// `counts`. It `mark`s each by the low bits of its rough key, and `send`s those that it finds here. A
    /// line's counts add up to the greatest K at least, or else to all records that have it; but for what
    /// [`recount`](Self::recount) mends.
    fn count(
        &self,
        job: Records,
        counts: RangeInclusive<u32>,
        mark: &mut dyn FnMut(u32) -> Result<(), Error>,
        send: SendLines,
    ) -> Result<(), Error>;

    /// Returns how many of these records have a line, or at least the `most` that matter. It takes the
    /// sum of what was sent, which is less than that.
    fn recount(&self, line: &[u8], counted: u32, most: u32) -> Result<u32, Error>;
}

/// The corpus is this group, so that the origin of earlier lines sorts before all of its own.
const OWN_GROUP: usize = 1;

/// Maps items on all threads, as the progress of a stage.
fn map_in_stage<I: Sync, T: Send>(
    context: &Context,
    stage: Stage,
    items: &[I],
    work: impl Fn(&I) -> Result<T, Error> + Sync,
) -> Result<Vec<T>, Error> {
    context.meter.start(items.len() as u64);
    context.lanes.map(items, |item| work(item).inspect(|_| context.meter.advance(stage, 1)))
}

impl BoilerplateStep {
    /// Returns its decisions, and then those that it would make with `others` in the place of `earlier`.
    pub(crate) fn search<'a>(
        &self,
        records: Records<'_, 'a>,
        others: &[NonZeroU32],
        before: Option<&dyn EarlierLines>,
    ) -> Result<(Scanned<'a>, Vec<Decisions>), Error> {
        let (dataset, context) = (records.dataset, &records.dataset.context);
        let (pass, all) = (pass(dataset.settings()), [&[self.earlier], others].concat());
        let buckets = Outboxes::buckets_for(context, dataset.size(dataset.of(Side::Ours)));

        dataset.start_reading();
        let sender = KeySender::new(context, buckets);
        records.scan(Side::Ours, &pass, &sender)?;
        let (frequent, least) = (
            Outboxes::new(context, 1, budget::FURTHER_RESULTS),
            others.iter().fold(self.earlier, |a, &b| a.min(b)),
        );
        map_in_stage(context, Stage::Counting, &sender.finish()?, |blocks| {
            frequent.with(|outbox| frequent::thin(context, least, &[blocks], outbox))
        })?;
        let lines = Outboxes::new(context, buckets, budget::FURTHER_RESULTS);
        let most = others.iter().fold(self.earlier, |a, &b| a.max(b)).get();
        if let Some(before) = before {
            let send = |counter: &LineCounter| {
                lines.with(|outbox| line_counts::send(counter, Origin::default(), outbox))
            };
            frequent.with(|outbox| {
                let mut mark = |key: u32| outbox.push(0, &key.to_le_bytes());
                before.count(records, least.get()..=most, &mut mark, &send)
            })?;
        }
        let frequent = FrequentKeys::new(context, &frequent.finish()?[0])?;

        let outliner = Outliner::new(context, self, frequent, OWN_GROUP, lines);
        let mut manifests = records.scan(Side::Theirs, &pass, &outliner)?;
        manifests.extend(records.scan(Side::Ours, &pass, &outliner)?);
        let (outlines, lines) = outliner.finish()?;
        let ranges = Vec::from_iter(outlines.chunks(outlines.len().div_ceil(buckets).max(1)));
        let range_of = |origin: Origin| ranges.partition_point(|it| it[0].origin <= origin) - 1;
        let earlier = Outboxes::new(context, ranges.len(), budget::FURTHER_RESULTS);
        map_in_stage(context, Stage::Comparing, &lines, |blocks| {
            earlier.with(|outbox| {
                outlines::add_up(context, blocks, before.map(|it| (it, most)), range_of, outbox)
            })
        })?;
        drop(lines);

        let ranges = Vec::from_iter(ranges.iter().zip(earlier.finish()?));
        let store = context.store(budget::DECISIONS);
        let by_range = context.lanes.map(&ranges, |(outlines, earlier)| {
            outlines::EarlierCounts::new(outlines, earlier)?.decide(context, &all, &store)
        })?;
        let mut decisions = Vec::from_iter(all.iter().map(|_| Decisions::default()));
        for own in by_range {
            decisions.iter_mut().zip(own).for_each(|(all, own)| all.merge(own));
        }
        Ok((records.conclude(pass, manifests)?, decisions))
    }
}

fn pass(settings: &Settings) -> Pass {
    Pass::new(settings, Scope::SingleStrings)
}

impl Step for BoilerplateStep {
    fn prepare(&self, _: &mut Settings, _: bool) -> Result<(), Error> {
        Ok(())
    }

    fn decide<'a>(&self, records: Records<'_, 'a>) -> Result<(Scanned<'a>, Decisions), Error> {
        self.search(records, &[], None).map(|(scanned, all)| (scanned, all.into_iter().collect()))
    }

    fn drive(&self, driver: &mut Driver) -> Result<(), Error> {
        cluster::drive(driver)
    }

    fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        cluster::perform(self, task)
    }
}
