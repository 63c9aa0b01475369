//! Works out what all decisions come to, with the text at hand: a [`log`], its totals, and the exact
//! cuts. One pass makes all three, so they add up.

mod cluster;
mod cut_lines;
pub mod log;
mod totals;

use std::sync::Mutex;

use polyroll::boilerplate::stages::LineCounter;
use polyroll_dataset::decisions::{
    Change, Decision, Decisions, Fate, Fates, RecordId, Recorder, Sparing, Stretch, Terms,
};
use polyroll_dataset::format::Record;
use polyroll_dataset::journal::{Notes as JournalNotes, Recalled};
use polyroll_dataset::runtime::exchange::{Buckets, Outboxes};
use polyroll_dataset::runtime::{Blob, Error, Side, Spares, Store, budget, lock, wire};
use polyroll_dataset::{Dataset, Losses, Manifest, Pass, Receiver, Scanner, Unit};
use serde::{Deserialize, Serialize};

pub(crate) use cluster::SettledOnCluster;
pub use cut_lines::CutLine;
pub(crate) use cut_lines::MostCut;
pub(crate) use totals::Tally;
pub use totals::Totals;

use super::line_counts::{self, Origin};
use log::{Reason, StoredCut, StoredEntry};

/// A block of the log is closed once it has this many bytes.
const BLOCK_BYTES: usize = 256 << 10;

/// What is wanted besides the totals.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The log, for decisions that are written as they are.
    #[default]
    Log,
    /// The log, the lines that are cut most, and exact decisions in the place of the steps'.
    Clean,
}

#[derive(Clone, Default)]
pub(crate) struct Settling {
    pub(crate) purpose: Purpose,
    pub(crate) sparing: Sparing,
}

/// What one pass gives. What its purpose does not want is empty.
#[derive(Default)]
pub(crate) struct Settled {
    pub(crate) tally: Tally,
    /// For each of the case's trials.
    pub(crate) trials: Vec<Tally>,
    /// Blocks of [`StoredEntry`]s, in corpus order.
    pub(crate) log: Vec<Blob>,
    pub(crate) decisions: Decisions,
    pub(crate) losses: Losses,
    /// For [`MostCut::of_bucket`].
    pub(crate) cut_lines: Buckets,
}

/// What is reported of all records, besides their log.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Sums {
    pub(crate) tally: Tally,
    pub(crate) most_cut: MostCut,
}

impl Sums {
    /// Theirs in a journal.
    const SECTION: &str = "sums";

    pub(crate) fn note(&self, notes: &mut JournalNotes) -> Result<(), Error> {
        notes.value(Self::SECTION, self)
    }

    pub(crate) fn recall(notes: &mut Recalled) -> Result<Self, Error> {
        notes.value(Self::SECTION)
    }
}

/// The records that are settled, and all that has been decided on them.
#[derive(Clone, Copy)]
pub(crate) struct Case<'a> {
    pub(crate) dataset: &'a Dataset<'a>,
    /// The pass with which they will be written.
    pub(crate) pass: &'a Pass,
    /// In the order of their steps.
    pub(crate) decisions: &'a [&'a Decisions],
    /// Decisions that might be made in their place, of which only the totals are wanted.
    pub(crate) trials: &'a [&'a [&'a Decisions]],
    /// In order, the plain files that are written whole however little they have.
    pub(crate) uncuttable: &'a [usize],
}

impl Settling {
    /// Reads all our records. Returns the manifests of that pass too.
    pub(crate) fn run(
        &self,
        case: Case,
        buckets: usize,
    ) -> Result<(Vec<Manifest>, Settled), Error> {
        let context = &case.dataset.context;
        let settler = Settler {
            settling: self,
            case,
            log_store: context.store(budget::DECISIONS),
            decision_store: context.store(budget::DECISIONS),
            counters: Spares::default(),
            outboxes: Outboxes::new(context, buckets, budget::FURTHER_RESULTS),
            units: Mutex::default(),
        };
        let pass = case.pass.clone().showing_all();
        case.dataset.start_reading();
        let manifests = case.dataset.scan(Side::Ours, &pass, &Decisions::default(), &settler)?;
        let mut units = std::mem::take(&mut *lock(&settler.units));
        units.sort_unstable_by_key(|it| it.0);
        let mut all = Settled { cut_lines: settler.outboxes.finish()?, ..Settled::default() };
        all.trials.resize(case.trials.len(), Tally::default());
        for (_, own) in units {
            all.trials.iter_mut().zip(own.trials).for_each(|(all, own)| *all += own);
            all.tally += own.tally;
            all.losses.merge(own.losses, 0);
            all.log.extend(own.log);
            all.decisions.merge(own.decisions);
        }
        Ok((manifests, all))
    }
}

struct Settler<'a> {
    settling: &'a Settling,
    case: Case<'a>,
    log_store: Store,
    decision_store: Store,
    counters: Spares<LineCounter>,
    outboxes: Outboxes,
    units: Mutex<Vec<(Unit, Settled)>>,
}

impl Scanner for Settler<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let terms = Terms { reason: "settled".into(), ..Terms::default() };
        let notes = Notes {
            settler: self,
            settled: Settled::default(),
            recorder: Recorder::new(terms, &self.decision_store),
            counter: self.counters.take(),
            log: Vec::new(),
        };
        let fates = |decisions| Fates::new(decisions, &self.settling.sparing);
        let trials = self.case.trials.iter().map(|it| (fates(it), Tally::default())).collect();
        Box::new(SettlingUnit { unit, fates: fates(self.case.decisions), trials, notes })
    }
}

struct SettlingUnit<'a> {
    unit: Unit,
    fates: Fates<'a>,
    trials: Vec<(Fates<'a>, Tally)>,
    notes: Notes<'a>,
}

/// All that is kept of one unit's fates.
struct Notes<'a> {
    settler: &'a Settler<'a>,
    settled: Settled,
    recorder: Recorder<'a>,
    counter: LineCounter,
    /// The block that is being filled.
    log: Vec<u8>,
}

impl Notes<'_> {
    fn entry(&self, id: RecordId, record: Record, fate: &Fate) -> StoredEntry {
        let Settler { settling, case, .. } = self.settler;
        let has_several = case.dataset.names_fields(record);
        let field = |string| {
            let mut field = Vec::new();
            if has_several && settling.purpose == Purpose::Log {
                record.write_field(string, &mut field);
            }
            String::from_utf8_lossy(&field).into()
        };
        let cuts = fate.cuts.iter().map(|cut| StoredCut {
            string: cut.string,
            field: field(cut.string),
            range: cut.range.start as u64..cut.range.end as u64,
            reason: Reason::of_step(cut.reason),
        });
        let mut json = Vec::new();
        record.write_id(&mut json);
        StoredEntry {
            record: id,
            id: String::from_utf8_lossy(&json).into(),
            bytes: record.strings().map(|text| text.len() as u64).sum(),
            dropped: fate.dropped.map(Reason::of_step),
            matched: fate.matched.clone(),
            cuts: cuts.collect(),
        }
    }

    fn log(&mut self, entry: &StoredEntry) -> Result<(), Error> {
        wire::append(entry, &mut self.log)?;
        self.close_log(BLOCK_BYTES)
    }

    /// Closes the log's block, if it has at `least` so many bytes.
    fn close_log(&mut self, least: usize) -> Result<(), Error> {
        if self.log.len() >= least {
            self.settled.log.push(self.settler.log_store.put(&self.log)?);
            self.log.clear();
        }
        Ok(())
    }

    /// Sends the lines that it has counted, if they take at `least` so many bytes.
    fn send_lines(&mut self, least: usize) -> Result<(), Error> {
        if self.counter.memory_usage() >= least {
            // Only their sums are wanted, so their origin does not matter.
            let send = |outbox: &mut _| line_counts::send(&self.counter, Origin::default(), outbox);
            self.settler.outboxes.with(send)?;
            self.counter.clear();
        }
        Ok(())
    }

    fn decide(&mut self, entry: &StoredEntry) -> Result<(), Error> {
        let mut push =
            |change| self.recorder.push(&Decision { record: entry.record, change, matched: None });
        if entry.dropped.is_some() {
            return push(Change::Drop);
        }
        let stretch = |cut: &StoredCut| Stretch { string: cut.string, range: cut.range.clone() };
        entry.cuts.iter().try_for_each(|cut| push(Change::Cut(stretch(cut))))
    }
}

impl Receiver for SettlingUnit<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let (notes, id) = (&mut self.notes, RecordId::new(file, record.number));
        let is_uncuttable = notes.settler.case.uncuttable.binary_search(&file).is_ok();
        for (fates, tally) in &mut self.trials {
            tally.add(record, fates.of(file, record)?);
        }
        let is_short = |fate: &Fate| fate.dropped.map(Reason::of_step) == Some(Reason::Short);
        let fate = self.fates.of(file, record)?.filter(|fate| !(is_uncuttable && is_short(fate)));
        notes.settled.tally.add(record, fate);
        fate.into_iter().for_each(|fate| notes.settled.losses.add(file, record, fate));
        let Some(entry) = fate.map(|fate| notes.entry(id, record, fate)) else { return Ok(()) };
        if notes.settler.settling.purpose == Purpose::Clean {
            notes.decide(&entry)?;
            let scheme = &notes.settler.case.dataset.context.scheme;
            cut_lines::count(scheme, record, &entry.cuts, &mut notes.counter)?;
            notes.send_lines(line_counts::PIECE_BYTES)?;
        }
        notes.log(&entry)
    }

    fn broken(&mut self, record: RecordId) -> Result<(), Error> {
        self.notes.settled.tally.add_broken();
        self.notes.log(&StoredEntry { record, dropped: Some(Reason::Broken), ..Default::default() })
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        let Self { unit, mut notes, trials, .. } = *self;
        notes.close_log(1)?;
        notes.send_lines(1)?;
        let Notes { settler, settled, recorder, counter, .. } = notes;
        settler.counters.give_back(counter);
        let (decisions, trials) = (recorder.finish()?, trials.into_iter().map(|it| it.1).collect());
        lock(&settler.units).push((unit, Settled { decisions, trials, ..settled }));
        Ok(())
    }
}

/// Returns the files among `manifests`, by their places there, that a cut could break.
pub(crate) fn uncuttable(manifests: &[Manifest]) -> Vec<usize> {
    (0..manifests.len()).filter(|&file| !manifests[file].is_cuttable()).collect()
}
