//! Makes the tables of some batches: from their text, or by merging those that they have.

use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;

use polyroll::catalog::{KEY_BITS, Overlap, Shingles, counted_lines, key};
use polyroll_dataset::runtime::{
    Blob, Context, Error, Sorted, Sorter, SorterInput, Spares, Stage, budget, lock,
};

use super::Limits;
use super::cache::PageCache;
use super::format::manifest::{Index, Manifest, Parameters};
use super::format::pages::{FileEntry, PageWriter};
use super::format::table::{Cursor, Kind, Posting, SIZES_ENTRY, TableWriter};
use super::reader::{Reader, StoredRecord};
use super::snapshot::{Snapshot, shape};

/// The caller's cancelling is looked for after each so many postings.
const STRETCH: u64 = 1 << 16;

/// Indexing a record takes about so many times its bytes.
const RECORD_COST: usize = 8;

/// About the postings of a page.
const PAGE_POSTINGS: u64 = 240;

/// Estimates how often each shingle has come to one thread. Rare ones give way to frequent ones.
#[derive(Default)]
struct Frequencies(Vec<[u8; 2]>);

impl Frequencies {
    const MOST_SLOTS: u64 = 1 << 18;

    /// Returns a key's slot, which holds eight more bits of a key and that key's count.
    #[inline(always)]
    fn slot(&mut self, key: u64) -> (&mut [u8; 2], u8) {
        let mask = self.0.len() - 1;
        (&mut self.0[key as usize & mask], (key >> 32) as u8)
    }

    #[inline(always)]
    fn add(&mut self, key: u64) {
        let (slot, own) = self.slot(key);
        let [holder, count] = *slot;
        let other = if count <= 1 { [own, 1] } else { [holder, count - 1] };
        *slot =
            std::hint::select_unpredictable(holder == own, [own, count.saturating_add(1)], other);
    }

    #[inline(always)]
    fn count(&mut self, key: u64) -> u8 {
        let (&mut [holder, count], own) = self.slot(key);
        (count * u8::from(holder == own)).max(1)
    }
}

/// What a thread keeps from one chunk of blocks to the next.
#[derive(Default)]
struct Buffers {
    record: StoredRecord,
    shingles: Shingles,
    frequencies: Frequencies,
    /// The keys of the chunk's shingles, and each record's number and size.
    keys: Vec<u64>,
    records: Vec<(u64, u32)>,
}

/// Makes the postings of the records that start in a chunk of blocks.
struct Indexer<'a> {
    reader: Reader<'a>,
    parameters: &'a Parameters,
    limits: Limits,
    buffers: &'a mut Buffers,
    /// By kind.
    inputs: [SorterInput<'a>; 3],
    /// A record of more bytes takes so much memory that the threads take turns at such, by this lock.
    large_record: (usize, &'a Mutex<()>),
}

impl Indexer<'_> {
    /// Returns the records' sizes, as the table of shingles stores them.
    fn run(&mut self, blocks: Range<u64>) -> Result<Vec<u8>, Error> {
        let (mut next, mut turn) = (blocks.start, None);
        while next < blocks.end {
            let block = self.reader.block(next)?;
            let starts = block.pieces.iter().enumerate().filter(|it| it.1.starts_record());
            next += 1;
            for (index, _) in starts {
                let record = &mut self.buffers.record;
                next = next.max(self.reader.record_from(block.clone(), index, record)?);
                let (most, turns) = self.large_record;
                if record.strings().map(|it| it.1.len()).sum::<usize>() > most {
                    turn.get_or_insert_with(|| lock(turns));
                }
                self.add_record()?;
            }
        }
        let sizes = self.store_shingles();
        if turn.is_some() {
            (self.buffers.record, self.buffers.shingles) = Default::default();
        }
        sizes
    }

    fn add_record(&mut self) -> Result<(), Error> {
        let Parameters { scheme, block_len, rule, .. } = self.parameters;
        let Buffers { record, shingles, frequencies, keys, records } = self.buffers;
        let [anchors, lines, _] = &mut self.inputs;
        // Periodic text has an anchor at nearly every byte, and few distinct ones.
        let (mut recent, mut pushed) = ([u128::MAX; 16], Ok(()));
        for (address, text) in record.strings() {
            self.reader.buffers().anchorer.for_each(text, |anchor, gram| {
                let (key, block) =
                    (key(scheme, gram), (address + anchor.start as u64) / *block_len as u64);
                let item = Posting::new(key, block).pack();
                if std::mem::replace(&mut recent[key as usize % 16], item) != item && pushed.is_ok()
                {
                    pushed = anchors.push(item);
                }
            });
        }
        pushed?;
        counted_lines(record.cuttable_text()).try_for_each(|line| {
            lines.push(Posting::new(key(scheme, line), record.number).pack())
        })?;
        shingles.fill(scheme, *rule, record.values())?;
        shingles.keys().for_each(|key| frequencies.add(key));
        keys.try_reserve(shingles.keys().len())?;
        keys.extend(shingles.keys());
        records.push((record.number, shingles.size()));
        Ok(())
    }

    /// Stores the rarest shingles of each record, now that those of the whole chunk are counted.
    fn store_shingles(&mut self) -> Result<Vec<u8>, Error> {
        let Buffers { frequencies, keys, records, .. } = self.buffers;
        let (overlap, [.., input]) = (Overlap(self.parameters.rule.threshold), &mut self.inputs);
        let is_rare = |ranked: u64| ranked >> KEY_BITS <= self.limits.rare_count.into();
        keys.iter_mut().for_each(|key| *key |= u64::from(frequencies.count(*key)) << KEY_BITS);
        let (mut rest, mut sizes) = (&mut keys[..], Vec::new());
        for (record, size) in records.drain(..) {
            let own = rest.split_off_mut(..size as usize).unwrap_or_default();
            let stored = match overlap.stored(size) as usize {
                count if count < own.len() => own.select_nth_unstable(count).0,
                _ => own,
            };
            let unlimited = stored.iter().filter(|&&it| is_rare(it)).count();
            if unlimited < stored.len() {
                stored.sort_unstable();
            }
            // If this is the first stored shingle that another record has, that lacks all before it.
            for (&ranked, before) in stored.iter().zip(0..) {
                let largest = || u64::from(overlap.largest_lacking(size, before));
                let limit = if is_rare(ranked) { 0 } else { largest() + 1 };
                input
                    .push(Posting { key: ranked % (1 << KEY_BITS), value: record, limit }.pack())?;
            }
            sizes.extend([size, unlimited as u32].map(u32::to_le_bytes).as_flattened());
        }
        keys.clear();
        keys.shrink_to(self.limits.chunk_len);
        Ok(sizes)
    }
}

/// Writes the three tables of some batches into a `directory`, each by `write`.
fn write_tables(
    context: &Context,
    snapshot: &Snapshot,
    batches: Range<usize>,
    directory: &Path,
    write: impl Fn(Kind, PageWriter) -> Result<FileEntry, Error> + Sync,
) -> Result<Index, Error> {
    let mode = snapshot.mode(batches.clone())?;
    let table = |&kind: &Kind| write(kind, PageWriter::create(directory, kind.name(), mode)?);
    let files = context.lanes.map(&Kind::ALL, table)?;
    Ok(Index { batches, files: [files[0], files[1], files[2]] })
}

/// Makes the tables of some batches from the text in `source`, and writes them into a `directory`.
pub(super) fn build(
    context: &Context,
    source: &Path,
    manifest: &Manifest,
    batches: Range<usize>,
    directory: &Path,
    limits: Limits,
) -> Result<Index, Error> {
    // Each block is read once, so a cache would only take memory.
    let snapshot = Snapshot::of_text(source, manifest.clone(), 0);
    let (parameters, blocks) = (&manifest.parameters, manifest.blocks(batches.clone()));
    // Opening the files shows that they have so many blocks.
    snapshot.mode(batches.clone())?;
    let step = limits.chunk_len.div_ceil(parameters.block_len);
    let chunks = blocks.clone().step_by(step).map(|it| it..blocks.end.min(it + step as u64));
    let shares = [budget::RESULTS, budget::FURTHER_RESULTS, budget::FURTHER_RESULTS];
    let (sorters, store) =
        (shares.map(|it| Sorter::new(context, it)), context.store(budget::LABELS));
    let (spares, bytes) =
        (Spares::<Buffers>::default(), (blocks.end - blocks.start) * parameters.block_len as u64);
    let most = context.budget.of(budget::RECORDS_AT_HAND) / context.lanes.count() / RECORD_COST;
    let large_record = (most, &Mutex::new(()));
    context.meter.start(blocks.end - blocks.start);
    let sizes: Vec<Blob> = context.lanes.map(&Vec::from_iter(chunks), |chunk| {
        context.meter.check()?;
        let sizes = spares.with(|buffers| {
            let slots = bytes.next_power_of_two().min(Frequencies::MOST_SLOTS);
            buffers.frequencies.0.resize(slots as usize, [0; 2]);
            let (reader, inputs) = (snapshot.reader(), sorters.each_ref().map(Sorter::input));
            Indexer { reader, parameters, limits, buffers, inputs, large_record }.run(chunk.clone())
        })?;
        context.meter.advance(Stage::Counting, chunk.end - chunk.start);
        store.put(&sizes)
    })?;
    drop(spares);

    let sorted = sorters.into_iter().map(|it| it.finish(context).map(Mutex::new));
    let sorted = sorted.collect::<Result<Vec<_>, _>>()?;
    context.meter.start(sorted.iter().map(|it| lock(it).len()).sum());
    write_tables(context, &snapshot, batches.clone(), directory, |kind, mut pages| {
        if kind == Kind::Shingles {
            sizes.iter().try_for_each(|blob| pages.write(&blob.get()?))?;
            pages.end_page()?;
        }
        let sorted: &mut Sorted = &mut lock(&sorted[kind as usize]);
        let mut table =
            TableWriter::new(pages, shape(manifest, kind, batches.clone()), sorted.len());
        let (mut last, mut count) = (None, 0_u64);
        while let Some(item) = sorted.pop()? {
            // Two shingles of a record that collide both count.
            if last.replace(item) != Some(item) || kind == Kind::Shingles {
                table.push(Posting::unpack(item))?;
            }
            count += 1;
            if count.is_multiple_of(STRETCH) {
                context.meter.advance(Stage::Sifting, STRETCH);
                context.meter.check()?;
            }
        }
        table.finish()
    })
}

/// Merges all tables that a snapshot has open. They start with these `batches`, and what they say of
/// later ones is left out.
pub(super) fn merge(
    context: &Context,
    snapshot: &Snapshot,
    batches: Range<usize>,
) -> Result<Index, Error> {
    write_tables(context, snapshot, batches.clone(), &snapshot.directory, |kind, mut pages| {
        let shape = shape(&snapshot.manifest, kind, batches.clone());
        let (end, tables) = (shape.values.end, snapshot.tables.iter().map(|it| &it[kind as usize]));
        let (mut cursors, mut cache) = (Vec::new(), PageCache::new(1));
        for table in tables.clone() {
            let values = &table.shape.values;
            let mut left = (values.end.min(end) - values.start) as usize * SIZES_ENTRY;
            table.file.stream(0..table.shape.first_page(), |sizes| {
                let wanted = &sizes[..sizes.len().min(left)];
                left -= wanted.len();
                pages.write(wanted)
            })?;
            let mut cursor = Cursor::default();
            cursor.seek(table, Posting::new(0, 0), &mut cache)?;
            cursors.push((cursor, table));
        }
        pages.end_page()?;
        let expected = tables.map(|table| table.file.entry.pages * PAGE_POSTINGS).sum();
        let mut merged = TableWriter::new(pages, shape, expected);
        for count in 0_u64.. {
            let heads = cursors.iter().enumerate().filter_map(|(at, it)| Some((it.0.peek()?, at)));
            // Of equal keys the first is taken, which is that of the earlier table.
            let Some((posting, at)) = heads.min_by_key(|it| it.0.key) else { break };
            if posting.value < end {
                merged.push(posting)?;
            }
            let (cursor, table) = &mut cursors[at];
            cursor.advance(table)?;
            if count.is_multiple_of(STRETCH) {
                context.meter.check()?;
            }
        }
        merged.finish()
    })
}

/// Returns how many of the last indexes are to be merged. Each that stays is over four times as large
/// as all later ones, so a catalog has few.
pub(super) fn count_to_merge(indexes: &[Index], limits: Limits) -> usize {
    let (mut later, mut count) = (0, 1);
    for (index, own) in indexes.iter().rev().zip(1..) {
        if index.pages() <= (4 * later).max(limits.small_index) {
            count = own;
        }
        later += index.pages();
    }
    count
}
