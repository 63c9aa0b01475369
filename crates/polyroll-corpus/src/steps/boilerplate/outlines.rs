//! The last three rounds: how many earlier records have each frequent line, and which blocks go.
//!
//! Say a menu's line is in 3 records of the first unit and in 4 of the second. The second unit's
//! outlines count 0, 1, 2 and 3 earlier records for it, and its bucket answers that 3 more came before.

use std::num::NonZeroU32;
use std::sync::Mutex;

use polyroll::boilerplate::stages::{LineCounter, OutlinedLine, blocks, outline};
use polyroll_dataset::decisions::{
    Change, Decision, Decisions, Fitting, RecordId, Recorder, Shape, Stretch, Terms,
};
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::exchange::{Buckets, Outbox, Outboxes};
use polyroll_dataset::runtime::{Blob, Context, Error, Numbers, Spares, Store, budget, lock};
use polyroll_dataset::{Receiver, Scanner, Unit};

use super::frequent::FrequentKeys;
use super::{BoilerplateStep, EarlierLines, OWN_GROUP};
use crate::steps::line_counts::{self, Origin};

/// The outlines of the records of one unit, or of a piece of one, that have a frequent line.
pub(super) struct UnitOutlines {
    pub(super) origin: Origin,
    /// The distinct frequent lines.
    lines: usize,
    /// The two values above, and then each record's file, number, count of lines, and lines.
    pub(super) bytes: Blob,
}

impl UnitOutlines {
    const HEADER: usize = Origin::LEN + 4;

    pub(super) fn new(bytes: Blob) -> Result<Self, Error> {
        let mut buffer = Vec::new();
        let mut header = Numbers(bytes.part(0..Self::HEADER, &mut buffer)?);
        Ok(Self { origin: Origin::read(&mut header), lines: header.u32() as usize, bytes })
    }
}

pub(super) struct Outliner<'a> {
    context: &'a Context,
    step: &'a BoilerplateStep,
    frequent: FrequentKeys,
    group: usize,
    store: Store,
    buffers: Spares<Buffers>,
    outboxes: Outboxes,
    outlines: Mutex<Vec<UnitOutlines>>,
}

#[derive(Default)]
struct Buffers {
    counter: LineCounter,
    /// Of one record, and of the unit.
    outline: Vec<OutlinedLine>,
    bytes: Vec<u8>,
}

impl<'a> Outliner<'a> {
    pub(super) fn new(
        context: &'a Context,
        step: &'a BoilerplateStep,
        frequent: FrequentKeys,
        group: usize,
        outboxes: Outboxes,
    ) -> Self {
        let (store, (buffers, outlines)) = (context.store(budget::RESULTS), Default::default());
        Self { context, step, frequent, group, store, buffers, outboxes, outlines }
    }

    /// Returns the outlines in corpus order, and the counted lines.
    pub(super) fn finish(self) -> Result<(Vec<UnitOutlines>, Buckets), Error> {
        let mut outlines = std::mem::take(&mut *lock(&self.outlines));
        outlines.sort_unstable_by_key(|it| it.origin);
        Ok((outlines, self.outboxes.finish()?))
    }
}

impl Scanner for Outliner<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let origin = Origin::new(self.group, unit);
        Box::new(Outlining { outliner: self, origin, buffers: self.buffers.take() })
    }
}

struct Outlining<'a> {
    outliner: &'a Outliner<'a>,
    origin: Origin,
    buffers: Buffers,
}

impl Outlining<'_> {
    /// Hands on what it has, and starts the unit's next piece.
    fn close(&mut self) -> Result<(), Error> {
        let Self { outliner, origin, buffers: Buffers { counter, bytes, .. } } = self;
        if let lines @ 1.. = counter.iter().len() {
            outliner.outboxes.with(|outbox| line_counts::send(counter, *origin, outbox))?;
            let mut header = Vec::new();
            origin.write(&mut header);
            header.extend((lines as u32).to_le_bytes());
            bytes[..UnitOutlines::HEADER].copy_from_slice(&header);
            let outlines =
                UnitOutlines { origin: *origin, lines, bytes: outliner.store.put(bytes)? };
            lock(&outliner.outlines).push(outlines);
        }
        counter.clear();
        bytes.clear();
        origin.piece += 1;
        Ok(())
    }
}

impl Receiver for Outlining<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let Outliner { context, step, frequent, .. } = self.outliner;
        let Buffers { counter, outline: lines, bytes } = &mut self.buffers;
        let may_be_common = |key| frequent.may_have(key);
        outline(&context.scheme, &step.kept, record.string(0), may_be_common, counter, lines)?;
        if !lines.is_empty() {
            bytes.resize(bytes.len().max(UnitOutlines::HEADER), 0);
            bytes.try_reserve(16 + 16 * lines.len())?;
            bytes.extend((file as u32).to_le_bytes());
            bytes.extend(record.number.to_le_bytes());
            bytes.extend((lines.len() as u32).to_le_bytes());
            for line in lines {
                bytes.extend_from_slice(line.pack().map(u32::to_le_bytes).as_flattened());
            }
        }
        let is_full = counter.memory_usage() + bytes.len() >= line_counts::PIECE_BYTES;
        if is_full { self.close() } else { Ok(()) }
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.close().map(|()| self.outliner.buffers.give_back(self.buffers))
    }
}

/// Takes the counted lines of a bucket. Tells each unit, in its `column`, how many records of earlier
/// units have each of its lines, unless there is none. `before` has any records before the corpus, with
/// the greatest K.
pub(super) fn add_up(
    context: &Context,
    blocks: &[Blob],
    before: Option<(&dyn EarlierLines, u32)>,
    column: impl Fn(Origin) -> usize,
    outbox: &mut Outbox,
) -> Result<(), Error> {
    line_counts::merge(context, blocks, |table, counts| {
        let mut totals = vec![0_u32; table.iter().len()];
        counts.sort_unstable_by_key(|count| count.origin);
        let mut counts = &*counts;
        if let Some((before, most)) = before {
            let sent = counts.partition_point(|it| it.origin.group < OWN_GROUP as u32);
            for count in counts.split_off(..sent).unwrap_or_default() {
                let total = &mut totals[count.number as usize];
                *total = total.saturating_add(count.records);
            }
            for ((_, line), total) in table.iter().zip(&mut totals).filter(|it| *it.1 < most) {
                *total = before.recount(line, *total, most)?;
            }
        }
        for count in counts {
            let total = &mut totals[count.number as usize];
            if *total > 0 {
                let out = outbox.record(column(count.origin), Origin::LEN + 8)?;
                count.origin.write(out);
                out.extend([count.number_in_unit, *total].map(u32::to_le_bytes).as_flattened());
            }
            *total = total.saturating_add(count.records);
        }
        Ok(())
    })
}

/// For some units and each of their lines, the records of earlier units that have it.
pub(super) struct EarlierCounts<'a> {
    outlines: &'a [UnitOutlines],
    counts: Vec<Vec<u32>>,
}

impl<'a> EarlierCounts<'a> {
    /// `blocks` are what [`add_up`] has sent to those units.
    pub(super) fn new(outlines: &'a [UnitOutlines], blocks: &[Blob]) -> Result<Self, Error> {
        let mut counts = Vec::from_iter(outlines.iter().map(|it| vec![0; it.lines]));
        let mut buffer = Vec::new();
        for block in blocks {
            let read = |rest: &mut Numbers| (Origin::read(rest), rest.u32(), rest.u32());
            for (origin, line, count) in Numbers(block.load(&mut buffer)?).records(read) {
                counts[outlines.partition_point(|it| it.origin < origin)][line as usize] = count;
            }
        }
        Ok(Self { outlines, counts })
    }

    /// Returns the cuts for each of some values of K.
    pub(super) fn decide(
        &self,
        context: &Context,
        values: &[NonZeroU32],
        store: &Store,
    ) -> Result<Vec<Decisions>, Error> {
        let fitting = Fitting { shape: Shape::Lines, ..Fitting::default() };
        let terms = Terms { reason: "boilerplate".into(), fitting, ..Terms::default() };
        let mut recorders =
            Vec::from_iter(values.iter().map(|_| Recorder::new(terms.clone(), store)));
        let (mut buffer, mut lines, mut going) = (Vec::new(), Vec::new(), Vec::new());
        for (unit, counts) in self.outlines.iter().zip(&self.counts) {
            context.meter.check()?;
            let mut rest = Numbers(&unit.bytes.load(&mut buffer)?[UnitOutlines::HEADER..]);
            while !rest.0.is_empty() {
                let (record, count) = (RecordId::new(rest.u32() as usize, rest.u64()), rest.u32());
                let line = |_| OutlinedLine::unpack([(); 4].map(|()| rest.u32())).after(counts);
                lines.clear();
                lines.extend((0..count).map(line));
                let mut common = None;
                for (&least, recorder) in values.iter().zip(&mut recorders) {
                    // Values that make as many lines common make the same ones so.
                    let count = lines.iter().filter(|line| line.is_common(least)).count();
                    if common.replace(count) != Some(count) {
                        going.clear();
                        going.extend(blocks(&lines, least));
                    }
                    for block in &going {
                        let range = block.start as u64..block.end as u64;
                        let change = Change::Cut(Stretch { string: 0, range });
                        recorder.push(&Decision { record, change, matched: None })?;
                    }
                }
            }
        }
        recorders.into_iter().map(Recorder::finish).collect()
    }
}
