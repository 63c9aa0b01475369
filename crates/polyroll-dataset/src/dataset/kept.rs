//! Our records as they were first decoded, so that later steps need not read the files.

use std::sync::{Mutex, OnceLock};

use super::{Dataset, Manifest, Pass, Receiver, Revisited, Scanner, Scope, Unit};
use crate::decisions::{DecisionReader, Decisions, RecordId};
use crate::format::{Field, Record, packed};
use crate::runtime::{Blob, Error, HUGE_PAGE, Side, Spares, Stage, Store, budget, lock};

/// A block is closed once it has this many bytes, so that its last record mostly fits a huge page too.
const BLOCK_BYTES: usize = HUGE_PAGE - HUGE_PAGE / 16;

pub(super) struct Keeping {
    /// The one pass that reads the files.
    pass: Pass,
    kept: OnceLock<Kept>,
}

struct Kept {
    manifests: Vec<Manifest>,
    /// In corpus order.
    units: Vec<(Unit, Vec<Block>)>,
}

/// Some [`packed`] records.
struct Block {
    last: RecordId,
    bytes: Blob,
}

impl Dataset<'_> {
    /// Has the first scan of our side keep the records, within the budget or on the disk, for all
    /// later scans. Those must have the scope [`Scope::Records`] or [`Scope::SingleStrings`], and
    /// may ask for no value but that of this field.
    pub fn keeping_records(self, value: Option<Field>) -> Self {
        let pass = Pass::new(&self.settings, Scope::SingleStrings).with_value(value).showing_all();
        Self { keeping: Some(Keeping { pass, kept: OnceLock::new() }), ..self }
    }

    fn kept(&self) -> Option<&Kept> {
        self.keeping.as_ref()?.kept.get()
    }

    /// Does as [`scan`](Self::scan) for our side.
    pub(super) fn scan_keeping(
        &self,
        keeping: &Keeping,
        pass: &Pass,
        earlier: &Decisions,
        scanner: &dyn Scanner,
    ) -> Result<Vec<Manifest>, Error> {
        if let Some(kept) = keeping.kept.get() {
            return self.replay(kept, pass, earlier, scanner).map(|()| kept.manifests.clone());
        }
        // The first step works on each record as it is read.
        let (is_shown, shows_all) = (earlier.is_empty(), !pass.takes_single_strings());
        let (buffers, units) = Default::default();
        let store = self.context.store(budget::KEPT_RECORDS);
        let keeper = Keeper {
            dataset: self,
            shown: is_shown.then_some(scanner),
            shows_all,
            store,
            buffers,
            units,
        };
        let manifests = self.read(Side::Ours, &keeping.pass, &Decisions::default(), &keeper)?;
        let mut units = std::mem::take(&mut *lock(&keeper.units));
        drop(keeper);
        units.sort_unstable_by_key(|it| it.0);
        let kept = keeping.kept.get_or_init(|| Kept { manifests, units });
        if !is_shown {
            self.replay(kept, pass, earlier, scanner)?;
        }
        Ok(kept.manifests.clone())
    }

    fn replay(
        &self,
        kept: &Kept,
        pass: &Pass,
        earlier: &Decisions,
        scanner: &dyn Scanner,
    ) -> Result<(), Error> {
        let (meter, buffers) = (&self.context.meter, Spares::<Vec<u8>>::default());
        meter.start(kept.units.iter().flat_map(|it| &it.1).map(|it| it.bytes.len() as u64).sum());
        let is_cuttable = |file: usize| kept.manifests[file - self.first_of_ours].is_cuttable();
        let of_unit = |(unit, blocks): &(Unit, Vec<Block>)| {
            let last = blocks.last().map_or(unit.file as usize, |block| block.last.file);
            if !pass.takes_any(unit.file as usize..=last) {
                return Ok(());
            }
            let (mut receiver, mut decisions) = (scanner.open(*unit), None::<DecisionReader>);
            let mut show = |id: RecordId, record: Option<Record>| {
                let Some(record) = record else { return receiver.broken(id) };
                let takes_part =
                    !pass.takes_single_strings() || record.is_single() && is_cuttable(id.file);
                match decisions.get_or_insert_with(|| earlier.read_from(id)).drops(id)? {
                    false if takes_part && pass.takes_any(id.file..=id.file) => {
                        receiver.record(id.file, record)
                    }
                    _ => receiver.skip(record.len()),
                }
            };
            for block in blocks {
                meter.check()?;
                buffers.with(|buffer| packed::unpack(block.bytes.load(buffer)?, &mut show))?;
                meter.advance(Stage::Reading, block.bytes.len() as u64);
            }
            receiver.finish()
        };
        self.context.lanes.map(&kept.units, of_unit).map(drop)
    }

    /// Does as [`Scanned::revisit`](super::Scanned::revisit), if the file's records have been kept.
    pub(super) fn revisit_kept(
        &self,
        first: RecordId,
        visit: &mut dyn FnMut(Revisited) -> Result<Option<u64>, Error>,
    ) -> Option<Result<(), Error>> {
        let units = &self.kept().filter(|_| self.side(first.file) == Side::Ours)?.units;
        let start = units.partition_point(|it| (it.0.file as usize) < first.file).saturating_sub(1);
        let units = units[start..].iter().take_while(|it| it.0.file as usize <= first.file);
        let mut wanted = Some(first);
        Some(units.flat_map(|it| &it.1).try_for_each(|block| {
            if wanted.is_none_or(|wanted| block.last < wanted) {
                return Ok(());
            }
            packed::unpack(&block.bytes.get()?, |id, record| {
                let is_wanted = id.file == first.file && wanted.is_some_and(|it| it <= id);
                if let Some(record) = record.filter(|_| is_wanted) {
                    wanted = visit(Revisited::Record(record))?.map(|it| RecordId::new(id.file, it));
                }
                Ok(())
            })
        }))
    }
}

struct Keeper<'a> {
    dataset: &'a Dataset<'a>,
    shown: Option<&'a dyn Scanner>,
    /// Whether that is also shown the records that are not to be cut.
    shows_all: bool,
    store: Store,
    buffers: Spares<Vec<u8>>,
    units: Mutex<Vec<(Unit, Vec<Block>)>>,
}

impl Scanner for Keeper<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (shown, bytes) = (self.shown.map(|it| it.open(unit)), self.buffers.take());
        let (blocks, last, id) = Default::default();
        Box::new(Packer { keeper: self, unit, shown, blocks, bytes, last, id })
    }
}

struct Packer<'a> {
    keeper: &'a Keeper<'a>,
    unit: Unit,
    shown: Option<Box<dyn Receiver + 'a>>,
    blocks: Vec<Block>,
    /// The block that is being filled, and its last record.
    bytes: Vec<u8>,
    last: RecordId,
    id: Vec<u8>,
}

impl Packer<'_> {
    fn add(&mut self, file: usize, record: Record, may_be_cut: bool) -> Result<(), Error> {
        self.last = RecordId::new(file, record.number);
        let dataset = self.keeper.dataset;
        let has_fields = dataset.settings.keeps_fields && dataset.names_fields(record);
        packed::pack(file, record, has_fields, &mut self.id, &mut self.bytes)?;
        self.close(BLOCK_BYTES)?;
        match &mut self.shown {
            Some(shown) if may_be_cut || self.keeper.shows_all => shown.record(file, record),
            Some(shown) => shown.skip(record.len()),
            None => Ok(()),
        }
    }

    /// Closes the block, if it has at `least` so many bytes.
    fn close(&mut self, least: usize) -> Result<(), Error> {
        if self.bytes.len() >= least {
            self.blocks.push(Block { last: self.last, bytes: self.keeper.store.put(&self.bytes)? });
            self.bytes.clear();
            self.bytes.shrink_to(2 * HUGE_PAGE);
        }
        Ok(())
    }
}

impl Receiver for Packer<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        self.add(file, record, record.is_single())
    }

    fn uncuttable(&mut self, file: usize, record: Record) -> Result<(), Error> {
        self.add(file, record, false)
    }

    fn broken(&mut self, record: RecordId) -> Result<(), Error> {
        self.last = record;
        packed::pack_broken(record, &mut self.bytes);
        self.close(BLOCK_BYTES)?;
        self.shown.as_mut().map_or(Ok(()), |shown| shown.broken(record))
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.close(1)?;
        self.keeper.buffers.give_back(self.bytes);
        lock(&self.keeper.units).push((self.unit, self.blocks));
        self.shown.map_or(Ok(()), |shown| shown.finish())
    }
}
