//! Brings the counts of equal lines together, from all units of a corpus.
//!
//! Each unit sends its distinct lines, with their bytes, to the bucket of their key. So a line that is
//! in every record travels once from each unit.

use polyroll::boilerplate::stages::{LineCounter, LineTable};
use polyroll_dataset::Unit;
use polyroll_dataset::runtime::exchange::Outbox;
use polyroll_dataset::runtime::{Blob, Context, Error, Numbers, budget};

/// A bucket that does not fit is halved at most so often. Lines whose keys collide cannot be parted.
const MOST_HALVINGS: u32 = 12;

/// Each part reads the whole bucket, so a tiny budget must not make them many.
const LEAST_ALLOWANCE: usize = 4 << 20;

/// A row group of Parquet is one unit, however large. So a unit sends its lines in *pieces*, each once
/// they take this many bytes.
pub(crate) const PIECE_BYTES: usize = 2 << 20;

/// A piece of a unit among all groups of a cluster. One machine is group 0. They compare in corpus order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    pub(super) group: u32,
    pub(super) file: u32,
    pub(super) part: u32,
    pub(super) piece: u32,
}

impl Origin {
    pub(super) const LEN: usize = 16;

    pub(super) fn new(group: usize, unit: Unit) -> Self {
        Self { group: group as u32, file: unit.file, part: unit.part, piece: 0 }
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        out.extend(
            [self.group, self.file, self.part, self.piece].map(u32::to_le_bytes).as_flattened(),
        );
    }

    pub(super) fn read(bytes: &mut Numbers) -> Self {
        Self { group: bytes.u32(), file: bytes.u32(), part: bytes.u32(), piece: bytes.u32() }
    }
}

/// What one unit has sent about one line.
pub(super) struct LineCount {
    pub(super) origin: Origin,
    /// The line's number in that unit's counter, and in the table of the bucket.
    pub(super) number_in_unit: u32,
    pub(super) number: u32,
    pub(super) records: u32,
}

/// Returns the bucket of a key. A table uses the key's lowest and highest bits, and this does not.
#[inline]
pub(super) fn bucket(key: u64, buckets: usize) -> usize {
    (usize::from((key >> 40) as u16) * buckets) >> 16
}

/// Sends all lines of a unit, each after its key, its origin, its number, its count and its length.
pub(super) fn send(counter: &LineCounter, origin: Origin, to: &mut Outbox) -> Result<(), Error> {
    let mut out = Vec::new();
    for (number, (key, line, records)) in counter.iter().enumerate() {
        out.clear();
        out.extend(key.to_le_bytes());
        origin.write(&mut out);
        out.extend(
            [number as u32, records, line.len() as u32].map(u32::to_le_bytes).as_flattened(),
        );
        out.extend_from_slice(line);
        to.push(bucket(key, to.buckets()), &out)?;
    }
    Ok(())
}

/// Hands `each` the lines of a bucket with all their counts: at once, or else in parts that fit the
/// budget. Lines are the same only if their bytes are.
pub(super) fn merge(
    context: &Context,
    blocks: &[Blob],
    each: impl FnMut(&LineTable, &mut [LineCount]) -> Result<(), Error>,
) -> Result<(), Error> {
    // A table that has just grown takes twice what it holds.
    let allowance = context.budget.of(budget::BUCKETS_AT_HAND) / context.lanes.count() / 2;
    merge_within(allowance.max(LEAST_ALLOWANCE), context, blocks, each)
}

fn merge_within(
    allowance: usize,
    context: &Context,
    blocks: &[Blob],
    mut each: impl FnMut(&LineTable, &mut [LineCount]) -> Result<(), Error>,
) -> Result<(), Error> {
    // A part has the keys whose bits from the 28th on end in its value.
    let (mut parts, mut buffer) = (vec![(0, 0)], Vec::new());
    'parts: while let Some((bits, value)) = parts.pop() {
        let (mut table, mut counts) = (LineTable::default(), Vec::new());
        for block in blocks {
            context.meter.check()?;
            let mut rest = Numbers(block.load(&mut buffer)?);
            while !rest.0.is_empty() {
                let (key, origin) = (rest.u64(), Origin::read(&mut rest));
                let [number_in_unit, records, len] = [(); 3].map(|()| rest.u32());
                let line = rest.bytes(len as usize);
                if (key >> 28) % (1 << bits) == value {
                    let number = table.number(key, line)?;
                    counts.try_reserve(1)?;
                    counts.push(LineCount { origin, number_in_unit, number, records });
                }
            }
            let is_full = table.memory_usage() + size_of_val(&counts[..]) > allowance;
            if is_full && table.iter().len() > 1 && bits < MOST_HALVINGS {
                parts.extend([(bits + 1, value), (bits + 1, value + (1 << bits))]);
                continue 'parts;
            }
        }
        each(&table, &mut counts)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use polyroll::Scheme;
    use polyroll::boilerplate::stages::key;
    use polyroll_dataset::runtime::Store;

    use super::*;

    #[test]
    fn a_bucket_that_does_not_fit_gives_each_line_once() {
        for base in [1, polyroll::MODULUS - 1, 0x1234_5678_9abc] {
            let scheme = Scheme::with_base(base).unwrap();
            let context = Context::new(None, None, scheme.clone(), Default::default()).unwrap();
            let (mut outbox, mut wanted) =
                (Outbox::new(Store::in_memory(), 1, 200), BTreeMap::new());
            for part in 0..9 {
                let mut counter = LineCounter::default();
                for line in (0..300).step_by(part + 1).map(|it| (it % 200).to_string().into_bytes())
                {
                    counter.next_text();
                    counter.add(key(&scheme, &line), &line).unwrap();
                    *wanted.entry(line).or_insert(0) += 1;
                }
                send(
                    &counter,
                    Origin { group: 0, file: 0, part: part as u32, piece: 0 },
                    &mut outbox,
                )
                .unwrap();
            }
            let blocks = outbox.finish().unwrap().remove(0);
            for allowance in [0, 3000, usize::MAX] {
                let (mut found, mut parts) = (Vec::new(), 0);
                merge_within(allowance, &context, &blocks, |table, counts| {
                    parts += 1;
                    found.extend(table.iter().zip(0..).map(|((_, line), number)| {
                        let own = counts.iter().filter(|it| it.number == number);
                        (line.to_vec(), own.map(|it| it.records).sum::<u32>())
                    }));
                    Ok(())
                })
                .unwrap();
                found.sort();
                assert_eq!(found, Vec::from_iter(wanted.clone()), "{base} {allowance}");
                assert_eq!(parts == 1, allowance == usize::MAX);
            }
        }
    }
}
