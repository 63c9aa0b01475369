//! Writes the records of a job's new files as the file of a batch.

use std::collections::BTreeMap;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Mutex;

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{Blob, Error, Numbers, Side, Store, budget, lock};
use polyroll_dataset::{Pass, Receiver, Scanned, Scanner, Scope, Unit};

use super::digests::write_scalars;
use super::files::{Description, Files};
use super::format::block::{BlockWriter, Label};
use super::format::description::TakenFile;
use super::format::manifest::{Batch, MOST_NUMBERS, Manifest, TEXT};
use super::format::pages::PageWriter;

/// A unit hands its blocks on once they have this many bytes.
const BLOB_BYTES: usize = 1 << 20;

/// What one unit has made.
#[derive(Default)]
struct Made {
    /// Some blocks, each time with their sizes.
    frames: Vec<[Blob; 2]>,
    /// By file.
    records: BTreeMap<usize, u64>,
    bytes: u64,
}

struct Packer<'a> {
    scanned: &'a Scanned<'a>,
    block_len: usize,
    store: Store,
    units: Mutex<BTreeMap<Unit, Made>>,
}

struct Packing<'a> {
    packer: &'a Packer<'a>,
    unit: Unit,
    /// It is made for the first record.
    writer: Option<BlockWriter>,
    made: Made,
    /// Of one record: its id and its fields end to end, where each field is, and its scalars.
    names: Vec<u8>,
    fields: Vec<Range<usize>>,
    scalars: Vec<u8>,
}

impl Scanner for Packer<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (writer, made, names, fields, scalars) = Default::default();
        Box::new(Packing { packer: self, unit, writer, made, names, fields, scalars })
    }
}

impl Packing<'_> {
    /// Hands the finished blocks on, if they have at `least` so many bytes.
    fn hand_on(&mut self, least: usize) -> Result<(), Error> {
        if let Some(writer) = self.writer.as_mut().filter(|it| it.frames.bytes.len() >= least) {
            let (frames, store) = (std::mem::take(&mut writer.frames), &self.packer.store);
            self.made.frames.push([store.put(&frames.bytes)?, store.put(&frames.sizes)?]);
        }
        Ok(())
    }
}

impl Receiver for Packing<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let Self { packer, writer, made, names, fields, scalars, .. } = self;
        let (dataset, manifest) = (&packer.scanned.dataset, &packer.scanned.manifests[file]);
        names.clear();
        record.write_id(names);
        let id_len = names.len();
        fields.clear();
        for string in 0..record.len() {
            let start = names.len();
            record.write_field(string, names);
            fields.push(start..names.len());
        }
        write_scalars(record, scalars);
        let path = if dataset.is_in_memory(file) { Path::new("") } else { dataset.path(file) };
        let label = Label {
            path: path.as_os_str().as_bytes(),
            is_plain: manifest.is_plain(),
            number: record.number,
            id: &names[..id_len],
            is_cuttable: record.is_single() && manifest.is_cuttable(),
        };
        let writer = match writer {
            Some(writer) => writer,
            None => writer.insert(BlockWriter::new(packer.block_len)?),
        };
        writer.add(
            label,
            scalars,
            fields.iter().map(|it| &names[it.clone()]).zip(record.strings()),
        )?;
        *made.records.entry(file).or_default() += 1;
        made.bytes += record.strings().map(|text| text.len() as u64).sum::<u64>();
        self.hand_on(BLOB_BYTES)
    }

    fn finish(mut self: Box<Self>) -> Result<(), Error> {
        self.writer.as_mut().map_or(Ok(()), BlockWriter::close)?;
        self.hand_on(1)?;
        lock(&self.packer.units).insert(self.unit, self.made);
        Ok(())
    }
}

/// Writes the records of the new `files` that the `drops` leave, as the batch that follows those of a
/// catalog. The `description` lacks its files.
pub(super) fn write(
    scanned: &Scanned,
    drops: &Decisions,
    files: &Files,
    mut description: Description,
    directory: &Path,
    catalog: &Manifest,
) -> Result<Batch, Error> {
    let (dataset, new) = (&scanned.dataset, files.new.iter().map(|it| it.0));
    let (store, block_len) = (dataset.context.store(budget::RESULTS), catalog.parameters.block_len);
    let packer = Packer { scanned, block_len, store, units: Mutex::default() };
    let pass = Pass::new(dataset.settings(), Scope::Records).within(new.clone().collect());
    dataset.scan(Side::Ours, &pass, drops, &packer)?;
    let units = std::mem::take(&mut *lock(&packer.units));
    let frames = || units.values().flat_map(|made| &made.frames);

    // The text is as private as the most private of its files.
    let mode = new.fold(0o666, |mode, file| mode & dataset.output_mode(file));
    let mut pages = PageWriter::create(directory, TEXT, mode)?;
    for [bytes, _] in frames() {
        dataset.context.meter.check()?;
        pages.write(&bytes.get()?)?;
    }
    let (block_list, mut blocks, mut end, mut records) = (pages.offset(), 0, 0, 0);
    for [_, sizes] in frames() {
        for (len, starting) in Numbers(&sizes.get()?).records(|rest| (rest.u64(), rest.u64())) {
            (blocks, end, records) = (blocks + 1, end + len, records + starting);
            pages.write([end, records].map(u64::to_le_bytes).as_flattened())?;
        }
    }

    let mut taken = BTreeMap::<_, TakenFile>::from_iter(files.new.iter().cloned());
    for (&file, count) in units.values().flat_map(|made| &made.records) {
        taken.entry(file).and_modify(|it| it.records += count);
    }
    description.files = taken.into_values().collect();
    let start = pages.offset();
    pages.write(&description.encode()?)?;
    let after = |before: Range<u64>, count: u64| match before.end + count {
        end @ ..MOST_NUMBERS => Ok(before.end..end),
        _ => Err(Error::data("a catalog holds at most 2^40 records or blocks").in_file(directory)),
    };
    Ok(Batch {
        blocks: after(catalog.blocks(catalog.all_batches()), blocks)?,
        records: after(catalog.records(catalog.all_batches()), records)?,
        bytes: units.values().map(|made| made.bytes).sum(),
        block_list,
        description: start..pages.offset(),
        file: pages.finish()?,
    })
}
