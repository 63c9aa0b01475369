//! Writes a table again, row group by row group. Chunks that do not change are copied as bytes.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use parquet::basic::Type as Physical;
use parquet::column::page::{Page, PageReader};
use parquet::schema::types::SchemaDescriptor;

use super::chunk::{self, NewChunk};
use super::ids::{self, column, entry, file, group};
use super::pages::Out;
use super::rows::GroupRows;
use super::schema::{self, Leaf};
use super::source::Kept;
use super::thrift::{Struct, Thrift};
use super::{Group, MAGIC, Table, guarded};
use crate::format::arrow::EmbeddedSchema;
use crate::format::json::Json;
use crate::format::table::{self, Additions, Categories, Changes};
use crate::format::{Edits, Written};
use crate::runtime::Error;

/// Where Arrow's writers keep the types that Parquet lacks. Readers ignore it unless it lists every
/// column, and then lose time zones, categories and large strings.
const ARROW_SCHEMA: &str = "ARROW:schema";

/// The most bytes of a group's pages that are kept from deciding to writing, under any budget.
/// Fresh memory for more would cost as much time as decompressing them again.
const MAX_KEPT: u64 = 64 << 20;

pub(super) fn rewrite(
    table: &Table,
    edits: &mut dyn Edits<'_>,
    out: &mut (dyn Write + Send),
) -> Result<Written, Error> {
    let mut additions =
        Additions::new(edits, table::row_labels(|key| table.metadata(key)), &table.shape);
    let (elements, leaves) =
        schema::extend(table.footer.list(file::SCHEMA), &table.shape, &additions.columns);
    let embedded = table
        .metadata(ARROW_SCHEMA)
        .and_then(|it| EmbeddedSchema::parse(BASE64_STANDARD.decode(it).ok()?));
    additions.enums = embedded.as_ref().map(EmbeddedSchema::enums).unwrap_or_default();
    let mut writer = Writer {
        table,
        schema: &schema::decode(&elements)?.0,
        leaves: &leaves,
        categorical: &categorical(table, embedded.as_ref()),
        additions: &additions,
        out: Out::new(out),
        groups: Vec::new(),
    };
    writer.out.write(MAGIC)?;
    let categorical = writer.categorical;
    // One group's rows are decided on while the one before is written, if there is room for both.
    let is_small = |group: &Group| {
        let size = group.metadata.number(group::UNCOMPRESSED_SIZE);
        size.is_some_and(|size| size <= table.request.context.lanes.allowance().bytes / 4)
    };
    let mut decided = None;
    for group in table.groups.iter().map(Some).chain([None]) {
        let earlier: Option<Decided> = decided.take();
        let has_room = group.into_iter().chain(earlier.as_ref().map(|it| it.group)).all(is_small);
        let write = || earlier.map_or(Ok(()), |it| writer.group(it));
        let mut decide = || group.map(|it| Decided::new(table, it, categorical, &additions, edits));
        let (written, next) =
            if has_room { rayon::join(write, decide) } else { (write(), decide()) };
        decided = written.and(next.transpose())?;
    }
    table.request.file.verify()?;

    let mut footer = table.footer.clone();
    footer.set(file::SCHEMA, Thrift::list(elements));
    if footer.has(file::METADATA) {
        let entries = footer
            .structs(file::METADATA)
            .filter_map(|it| revise(it, &additions, embedded.as_ref()));
        footer.set(file::METADATA, Thrift::list(entries.collect::<Vec<_>>()));
    }
    if footer.has(file::COLUMN_ORDERS) {
        // The order that a type defines is the first of the union, and the one that all readers know.
        let by_type = || Struct::from([(1, Struct::default().into())]).into();
        let order = |leaf: &Leaf| match leaf {
            Leaf::Old(leaf) => {
                footer.list(file::COLUMN_ORDERS).get(*leaf).cloned().unwrap_or_else(by_type)
            }
            Leaf::Added(..) => by_type(),
        };
        footer.set(file::COLUMN_ORDERS, Thrift::list(leaves.iter().map(order).collect::<Vec<_>>()));
    }
    writer.finish(footer)?;
    Ok(Written { columns: additions.columns, void: false })
}

fn revise(
    old: &Struct,
    additions: &Additions,
    embedded: Option<&EmbeddedSchema>,
) -> Option<Struct> {
    let key = String::from_utf8_lossy(old.bytes(entry::KEY).unwrap_or_default());
    let revised = match embedded.filter(|_| key == ARROW_SCHEMA) {
        Some(schema) => schema.revise(additions).map(|bytes| Some(BASE64_STANDARD.encode(bytes))),
        None => additions.revise(&key, old.bytes(entry::VALUE).unwrap_or_default()),
    };
    let mut new = old.clone();
    if let Some(value) = revised {
        new.set(entry::VALUE, Thrift::binary(value?));
    }
    Some(new)
}

/// Returns for each leaf whether a reader will take its dictionary for its categories.
fn categorical(table: &Table, embedded: Option<&EmbeddedSchema>) -> Vec<bool> {
    let count = table.schema.num_columns();
    let mut leaves = embedded
        .map(EmbeddedSchema::dictionaries)
        .filter(|it| it.len() == count)
        .unwrap_or_else(|| vec![false; count]);
    let pandas = table.metadata("pandas").and_then(Json::parse);
    if let Some(Json::List(described)) = pandas.as_ref().and_then(|pandas| pandas.get("columns")) {
        for entry in
            described.iter().filter(|it| it.get("pandas_type") == Some(&"categorical".into()))
        {
            let name = entry.get("field_name").or(entry.get("name"));
            let column = table.shape.members().iter().find(|it| name == Some(&it.name[..].into()));
            column.into_iter().for_each(|column| leaves[column.leaves.clone()].fill(true));
        }
    }
    let is_text =
        table.schema.columns().iter().map(|it| it.physical_type() == Physical::BYTE_ARRAY);
    leaves
        .into_iter()
        .zip(is_text)
        .map(|(is_categorical, is_text)| is_categorical && is_text)
        .collect()
}

/// Returns the values of a categorical leaf's dictionary page.
fn dictionary(table: &Table, group: &Group, leaf: usize) -> Result<Option<Categories>, Error> {
    let mut pages = table.pages(group, leaf)?;
    let Some(Page::DictionaryPage { buf, .. }) = guarded(|| pages.get_next_page())? else {
        return Ok(None);
    };
    let (mut categories, mut rest) = (Categories::default(), &buf[..]);
    while let Some((len, after)) = rest.split_first_chunk()
        && let Some((value, after)) = after.split_at_checked(u32::from_le_bytes(*len) as usize)
    {
        categories.offer(value);
        rest = after;
    }
    Ok(Some(categories))
}

/// What becomes of a group's rows. That comes first, since columns before the text lose rows too.
struct Decided<'g> {
    group: &'g Group,
    changes: Changes,
    categories: BTreeMap<usize, Categories>,
    kept: Arc<Mutex<Kept>>,
}

impl<'g> Decided<'g> {
    fn new(
        table: &Table,
        group: &'g Group,
        categorical: &[bool],
        additions: &Additions,
        edits: &mut dyn Edits<'_>,
    ) -> Result<Self, Error> {
        let mut categories = BTreeMap::new();
        for leaf in
            (0..group.chunks.len()).filter(|&it| categorical[it] && table.needs.selected[it])
        {
            categories.extend(dictionary(table, group, leaf)?.map(|it| (leaf, it)));
        }
        // Two groups are under way, beside the pages that are being compressed.
        let kept = Kept::new((table.request.context.lanes.allowance().bytes / 4).min(MAX_KEPT));
        let rows =
            (&mut GroupRows::new(table, group, Some(Arc::clone(&kept))) as _, group.rows.clone());
        let (selection, mut editor) = (table.request.selection, edits.until(group.rows.end)?);
        let changes = Changes::decide(rows, selection, &mut *editor, additions, &mut categories)?;
        Ok(Self { group, changes, categories, kept })
    }
}

struct Writer<'w> {
    table: &'w Table<'w>,
    /// The new one, and where each of its leaves comes from.
    schema: &'w SchemaDescriptor,
    leaves: &'w [Leaf],
    /// By old leaf.
    categorical: &'w [bool],
    additions: &'w Additions,
    out: Out<'w>,
    groups: Vec<(Struct, Vec<NewChunk>)>,
}

impl Writer<'_> {
    fn group(&mut self, decided: Decided) -> Result<(), Error> {
        let Decided { group, changes, mut categories, kept } = decided;
        let table = self.table;
        table.advance(1);
        let count = group.rows.end - group.rows.start - changes.dropped.len() as u64;
        if count == 0 {
            return Ok(());
        }

        let mut chunks = Vec::new();
        for (index, &leaf) in self.leaves.iter().enumerate() {
            chunks.push(match leaf {
                Leaf::Old(leaf)
                    if changes.dropped.is_empty() && !changes.cuts.contains_key(&leaf) =>
                {
                    chunk::copy(table, &group.chunks[leaf], &mut self.out)?
                }
                Leaf::Old(leaf) => {
                    let mut known = categories.remove(&leaf);
                    if known.is_none() && self.categorical[leaf] {
                        known = dictionary(table, group, leaf)?;
                    }
                    let dictionary = known.map(Categories::finish);
                    let pages = table.pages(group, leaf)?.reusing(&kept);
                    chunk::filter(table, (group, leaf), pages, &changes, dictionary, &mut self.out)?
                }
                Leaf::Added(added, part) => {
                    let values =
                        (&changes.added[added][..], &self.additions.columns[added].kind, part);
                    let like = table.needs.selected.iter().position(|&it| it).unwrap_or(0);
                    chunk::create(
                        table,
                        &group.chunks[like],
                        self.schema.column(index),
                        values,
                        &mut self.out,
                    )?
                }
            });
        }
        let mut metadata = group.metadata.clone();
        metadata.set(group::ROWS, Thrift::i64(count));
        self.revise_sorting(&mut metadata, &changes);
        self.groups.push((metadata, chunks));
        Ok(())
    }

    /// The rows are still sorted by the leaves before the first that has changed.
    fn revise_sorting(&self, metadata: &mut Struct, changes: &Changes) {
        let still = metadata.structs(group::SORTING_COLUMNS).map_while(|old| {
            let leaf = old
                .number(group::SORTED_LEAF)
                .map(|it| it as usize)
                .filter(|it| !changes.cuts.contains_key(it))?;
            let mut new = old.clone();
            new.set(
                group::SORTED_LEAF,
                Thrift::i32(self.leaves.iter().position(|&it| it == Leaf::Old(leaf))? as i64),
            );
            Some(new)
        });
        match Vec::from_iter(still) {
            none if none.is_empty() => _ = metadata.remove(group::SORTING_COLUMNS),
            some => metadata.set(group::SORTING_COLUMNS, Thrift::list(some)),
        }
    }

    /// Writes what follows the pages: the Bloom filters, the page indexes and the footer.
    fn finish(mut self, mut footer: Struct) -> Result<(), Error> {
        // Readers fetch all indexes of one kind as one range.
        let kinds = [column::BLOOM_FILTER, ids::chunk::COLUMN_INDEX, ids::chunk::OFFSET_INDEX];
        for (kind, id) in kinds.into_iter().enumerate() {
            for chunk in self.groups.iter_mut().flat_map(|group| &mut group.1) {
                let bytes = match kind {
                    0 => chunk
                        .bloom_filter
                        .take()
                        .map(|it| self.table.file.load(it.start, it.end - it.start))
                        .transpose()?
                        .flatten(),
                    1 => chunk.column_index.take(),
                    _ => chunk.offset_index.take(),
                };
                let holder = if kind == 0 { &mut chunk.metadata } else { &mut chunk.outer };
                holder.remove(id);
                holder.remove(id + 1);
                if let Some(bytes) = bytes {
                    holder.set(id, Thrift::i64(self.out.position()));
                    holder.set(id + 1, Thrift::i32(bytes.len() as i64));
                    self.out.write(&bytes)?;
                }
            }
        }
        let rows = self.groups.iter().filter_map(|group| group.0.number(group::ROWS)).sum();
        let groups = self.groups.into_iter().zip(0..).map(|((mut metadata, chunks), ordinal)| {
            let total = |id| {
                let sizes = chunks.iter().filter_map(|chunk| chunk.metadata.number(id));
                Thrift::i64(sizes.fold(0, u64::wrapping_add))
            };
            metadata.set(group::UNCOMPRESSED_SIZE, total(column::UNCOMPRESSED_SIZE));
            metadata.set(group::COMPRESSED_SIZE, total(column::COMPRESSED_SIZE));
            metadata.set(group::OFFSET, Thrift::i64(chunks.first().map_or(0, |chunk| chunk.start)));
            if metadata.remove(group::ORDINAL).is_some() && ordinal <= i16::MAX.into() {
                metadata.set(group::ORDINAL, Thrift::i16(ordinal));
            }
            metadata
                .set(group::COLUMNS, Thrift::list(chunks.into_iter().map(NewChunk::into_struct)));
            metadata
        });
        footer.set(file::GROUPS, Thrift::list(groups));
        footer.set(file::ROWS, Thrift::i64(rows));
        let footer = footer.to_bytes();
        let len = u32::try_from(footer.len()).map_err(|_| Error::data("the footer is too long"))?;
        self.out.write(&[&footer[..], &len.to_le_bytes(), MAGIC].concat())
    }
}
