//! Documents in memory, scanned and numbered as if each side were one file of them.

use super::{Numbering, Scanner, UNIT_BYTES, Unit};
use crate::format::Record;
use crate::runtime::{Context, Error, Side, Stage};

/// The files that the sides count as.
pub const THEIRS: usize = 0;
pub const OURS: usize = 1;

/// Each document is a record with one string.
pub struct Documents<'a, D> {
    /// By file.
    sides: [&'a [D]; 2],
    pub numbering: Numbering,
}

impl<'a, D: AsRef<[u8]> + Sync> Documents<'a, D> {
    pub fn new(ours: &'a [D], theirs: Option<&'a [D]>) -> Self {
        let sides = [theirs.unwrap_or_default(), ours];
        let parts = sides.map(|documents| {
            let (mut firsts, mut bytes) = (Vec::new(), UNIT_BYTES);
            for (document, number) in documents.iter().zip(0..) {
                if bytes >= UNIT_BYTES {
                    firsts.push(number);
                    bytes = 0;
                }
                bytes += document.as_ref().len() + 1;
            }
            firsts
        });
        let files = [(Side::Theirs, THEIRS), (Side::Ours, OURS)];
        let files = files
            .into_iter()
            .map(|(side, file)| (side, &parts[file][..], sides[file].len() as u64));
        Self { sides, numbering: Numbering::new(files) }
    }

    /// Announces a pass over all documents.
    pub fn start_reading(&self, context: &Context) {
        let all = self.sides.iter().flat_map(|documents| documents.iter());
        context.meter.start(all.map(|document| document.as_ref().len() as u64).sum());
    }

    /// Maps each unit of a side with its records, in parallel.
    pub fn map_units<T: Send>(
        &self,
        context: &Context,
        side: Side,
        work: impl Fn(&(Unit, u64), &mut dyn Iterator<Item = Record<'a>>) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let file = if side == Side::Ours { OURS } else { THEIRS };
        let (documents, units) = (self.sides[file], self.numbering.units(&(file..file + 1)));
        let first = |index: usize| {
            units.get(index).map_or(documents.len(), |it| self.numbering.split(it.1).1 as usize)
        };
        context.lanes.map(units, |unit| {
            context.meter.check()?;
            let numbers = first(unit.0.part as usize)..first(unit.0.part as usize + 1);
            work(
                unit,
                &mut numbers.map(|number| Record::whole(number as u64, documents[number].as_ref())),
            )
        })
    }

    pub fn scan(&self, context: &Context, side: Side, scanner: &dyn Scanner) -> Result<(), Error> {
        let scan = |&(unit, _): &(Unit, u64), records: &mut dyn Iterator<Item = Record<'a>>| {
            let (mut receiver, mut bytes) = (scanner.open(unit), 0);
            for record in records {
                bytes += record.string(0).len() as u64;
                receiver.record(unit.file as usize, record)?;
            }
            context.meter.advance(Stage::Reading, bytes);
            receiver.finish()
        };
        self.map_units(context, side, scan).map(drop)
    }
}
