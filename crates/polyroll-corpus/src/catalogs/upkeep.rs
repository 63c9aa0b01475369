//! Describes a catalog, checks it, takes its last batch back, and makes its tables again.

use std::path::Path;

use polyroll::similar::Rule;
use polyroll_dataset::runtime::{Context, Error, Stage};

use super::cache::PageCache;
use super::directory::{self, Writer};
use super::format::manifest::{Manifest, VERSION};
use super::format::table::{Cursor, Posting, Table};
use super::session::{Batch, lock_existing};
use super::snapshot::Snapshot;
use super::{Limits, index};

/// A thread checks so many blocks at a time.
const CHUNK_BLOCKS: u64 = 256;

/// What a catalog holds, and what it was made for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The version of its format.
    pub version: u64,
    /// Its batches.
    pub batches: u64,
    /// Their records.
    pub records: u64,
    /// The bytes of their strings.
    pub bytes: u64,
    /// The bytes of its files.
    pub stored_bytes: u64,
    /// The shortest match or passage that it can find.
    pub min_len: usize,
    /// How it compares records, with the least threshold that can be asked for.
    pub rule: Rule,
}

impl Info {
    fn of(manifest: &Manifest) -> Self {
        let files = manifest.files().map(|(file, _)| file.len());
        Self {
            version: VERSION,
            batches: manifest.batches.len() as u64,
            records: manifest.records(manifest.all_batches()).end,
            bytes: manifest.batches.iter().map(|it| it.bytes).fold(0, u64::saturating_add),
            stored_bytes: files.fold(manifest.encode().len() as u64, u64::saturating_add),
            min_len: manifest.parameters.min_len,
            rule: manifest.parameters.rule,
        }
    }
}

pub(crate) fn info(path: &Path) -> Result<Info, Error> {
    Ok(Info::of(&directory::read(path)?.ok_or_else(|| directory::missing(path))?.0))
}

/// Reads and decodes every byte. The text comes first, since tables can be made again.
pub(crate) fn check(context: &Context, path: &Path) -> Result<Info, Error> {
    let (snapshot, _) = Snapshot::open(path, 0)?.ok_or_else(|| directory::missing(path))?;
    let (manifest, meter) = (&snapshot.manifest, &context.meter);
    // A batch's file has its description, its blocks and their list, and nothing else.
    context
        .lanes
        .map(&Vec::from_iter(manifest.all_batches()), |&it| snapshot.description(it).map(drop))?;
    let blocks = manifest.blocks(manifest.all_batches()).end;
    meter.start(blocks);
    context.lanes.map(&Vec::from_iter((0..blocks).step_by(CHUNK_BLOCKS as usize)), |&first| {
        let (mut reader, mut chunk) = (snapshot.reader(), first..blocks.min(first + CHUNK_BLOCKS));
        meter.advance(Stage::Counting, chunk.end - first);
        meter.check().and_then(|()| chunk.try_for_each(|it| reader.block(it).map(drop)))
    })?;
    let tables = Vec::from_iter(snapshot.tables.iter().flatten());
    context.lanes.map(&tables, |table| check_table(context, table))?;
    Ok(Info::of(manifest))
}

fn check_table(context: &Context, table: &Table) -> Result<(), Error> {
    table.file.stream(0..table.file.entry.pages, |_| context.meter.check())?;
    let (mut cursor, mut last) = (Cursor::default(), Posting::new(0, 0));
    cursor.seek(table, last, &mut PageCache::new(1))?;
    while let Some(posting) = cursor.peek() {
        if posting < std::mem::replace(&mut last, posting) {
            return Err(table.file.malformed());
        }
        cursor.advance(table)?;
    }
    Ok(())
}

/// Removes the last batch, and returns what it had.
pub(crate) fn undo(context: &Context, path: &Path) -> Result<Batch, Error> {
    let (mut writer, mut manifest) = lock_existing(context, path)?;
    let snapshot = Snapshot::of_text(path, manifest.clone(), 0);
    let (Some(batch), Some(index)) = (manifest.batches.pop(), manifest.indexes.pop()) else {
        return Err(Error::usage("the catalog has no batch to undo").in_file(path));
    };
    // A batch that is damaged can be taken back too.
    let files = snapshot.description(manifest.batches.len()).map_or(0, |it| it.files.len() as u64);
    let others = index.batches.start..manifest.batches.len();
    if !others.is_empty() {
        manifest.indexes.push(index::merge(
            context,
            &snapshot.with_tables(path, &[index])?,
            others,
        )?);
    }
    writer.commit(manifest, &context.meter)?;
    Ok(Batch { files, records: batch.records.end - batch.records.start, bytes: batch.bytes })
}

/// Makes all tables again from the text. It reads none of the old ones.
pub(crate) fn rebuild(context: &Context, path: &Path, limits: Limits) -> Result<(), Error> {
    rebuild_locked(context, &mut lock_existing(context, path)?.0, limits)
}

pub(super) fn rebuild_locked(
    context: &Context,
    writer: &mut Writer,
    limits: Limits,
) -> Result<(), Error> {
    let Some(mut manifest) = writer.manifest.clone().filter(|it| !it.batches.is_empty()) else {
        return Ok(());
    };
    let (directory, all) = (&writer.directory, manifest.all_batches());
    manifest.indexes = vec![index::build(context, directory, &manifest, all, directory, limits)?];
    manifest.words = polyroll::catalog::words_version();
    writer.commit(manifest, &context.meter)
}
