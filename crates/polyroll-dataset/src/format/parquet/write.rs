//! Writes a table again, row group by row group. Chunks that do not change are copied as bytes.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::categories::Dictionaries;
use super::file::{ParquetFile, RowGroup};
use super::ids::{footer, group, key_value};
use super::output::Output;
use super::rows::GroupRows;
use super::schema::{self, Leaf};
use super::source::PageCache;
use super::thrift::{Struct, Thrift};
use super::{chunk, statistics};
use crate::format::arrow::EmbeddedSchema;
use crate::format::table::{self, Additions, Changes, Enums};
use crate::format::{Edits, Written};
use crate::runtime::Error;

/// Where Arrow's writers keep the types that Parquet lacks. Readers ignore it unless it lists every
/// column, and then lose time zones, categories and large strings.
const ARROW_SCHEMA: &str = "ARROW:schema";

/// The most bytes of a group's pages that are kept from deciding to writing, under any budget.
/// Fresh memory for more would cost as much time as decompressing them again.
const MAX_CACHED: u64 = 64 << 20;

pub(super) fn rewrite(
    file: &ParquetFile,
    edits: &mut dyn Edits<'_>,
    out: &mut (dyn Write + Send),
) -> Result<Written, Error> {
    file.bytes.will_need(std::iter::once(0..file.bytes.len()));
    let labels = table::row_labels(file.metadata(table::PANDAS).as_deref());
    let mut additions = Additions::new(edits, labels, &file.shape);
    let (elements, leaves) = schema::extend(file, &additions.columns)?;
    let message = file.metadata(ARROW_SCHEMA).and_then(|it| BASE64_STANDARD.decode(it).ok());
    let embedded = message.clone().and_then(EmbeddedSchema::parse);
    let count = file.schema.num_columns();
    additions.enums = match embedded.as_ref().map(EmbeddedSchema::enums) {
        Some(enums) if enums.len() == count => Enums::Leaves(enums),
        _ if message.is_some_and(|it| EmbeddedSchema::may_have_enum(&it)) => Enums::Unknown,
        _ => Enums::Leaves(Vec::new()),
    };
    let dictionaries = Dictionaries::new(file, embedded.as_ref(), &additions, edits)?;
    let plan = Rewrite { file, leaves, dictionaries, additions, embedded };

    let mut out = Output::new(file, out)?;
    // One group's rows are decided on while the one before is written, if there is room for both.
    let is_small = |group: &RowGroup| {
        let size = group.metadata.number(group::UNCOMPRESSED_SIZE);
        size.is_some_and(|size| size <= file.request.context.lanes.allowance().bytes / 4)
    };
    let mut decided = None;
    for group in file.groups.iter().map(Some).chain([None]) {
        let earlier: Option<DecidedGroup> = decided.take();
        let has_room = group.into_iter().chain(earlier.as_ref().map(|it| it.group)).all(is_small);
        let write = || earlier.map_or(Ok(()), |it| plan.write_group(it, &mut out));
        let mut decide = || group.map(|it| plan.decide(it, edits));
        let (written, next) =
            if has_room { rayon::join(write, decide) } else { (write(), decide()) };
        decided = written.and(next.transpose())?;
    }
    file.request.file.verify()?;
    out.finish(plan.footer(&elements))?;
    Ok(plan.additions.into_written())
}

/// What holds for all the row groups of a file.
struct Rewrite<'r> {
    file: &'r ParquetFile<'r>,
    /// Those of the new schema.
    leaves: Vec<Leaf>,
    dictionaries: Dictionaries,
    additions: Additions,
    embedded: Option<EmbeddedSchema>,
}

/// What becomes of a group's rows. That is settled before any of its chunks is written, since
/// columns before the text lose rows too.
struct DecidedGroup<'g> {
    group: &'g RowGroup,
    changes: Changes,
    cache: Arc<Mutex<PageCache>>,
}

impl Rewrite<'_> {
    fn decide<'g>(
        &self,
        group: &'g RowGroup,
        edits: &mut dyn Edits<'_>,
    ) -> Result<DecidedGroup<'g>, Error> {
        let Self { file, additions, .. } = self;
        // Two groups are under way, beside the pages that are being compressed.
        let room = file.request.context.lanes.allowance().bytes / 4;
        let cache = PageCache::new(room.min(MAX_CACHED));
        let rows = &mut GroupRows::new(file, group, Some(Arc::clone(&cache)));
        let changes =
            Changes::decide(rows, file.request.selection, edits, additions, &mut BTreeMap::new())?;
        Ok(DecidedGroup { group, changes, cache })
    }

    fn write_group(&self, decided: DecidedGroup, out: &mut Output) -> Result<(), Error> {
        let DecidedGroup { group, changes, cache } = decided;
        let file = self.file;
        file.advance(1);
        let rows = group.rows.end - group.rows.start - changes.dropped.len() as u64;
        if rows == 0 {
            return Ok(());
        }
        let (old, mut new) = (Vec::from_iter(group.chunks(|_| true)), Vec::new());
        for leaf in &self.leaves {
            new.push(match *leaf {
                Leaf::Old(leaf) => {
                    let (old, is_cut) = (&old[leaf], !changes.cuts_of(leaf).is_empty());
                    if is_cut
                        || !changes.dropped.is_empty()
                        || self.dictionaries.is_stale(file, old)?
                    {
                        let categories = self.dictionaries.kept(file, old)?;
                        let pages = file.pages(old)?.reusing(&cache);
                        let mut new = chunk::filter(file, old, pages, &changes, categories, out)?;
                        if self.embedded.as_ref().is_some_and(EmbeddedSchema::has_wide_integers) {
                            statistics::unbound_wide_integers(&mut new, &file.schema.column(leaf));
                        }
                        new
                    } else {
                        chunk::copy(file, old, out)?
                    }
                }
                Leaf::Added(ref leaf) => {
                    let text = file.needs.selected.iter().position(|&it| it).unwrap_or(0);
                    chunk::create(file, &old[text], leaf, &changes.added[leaf.column], out)?
                }
            });
        }
        let mut metadata = group.metadata.clone();
        let sorting = self.sorting_columns(&metadata, &changes);
        metadata.set(group::SORTING_COLUMNS, (!sorting.is_empty()).then(|| Thrift::list(&sorting)));
        out.end_group(metadata, new, rows)
    }

    /// The rows are still sorted by the leaves before the first that is cut or replaced.
    fn sorting_columns(&self, group: &Struct, changes: &Changes) -> Vec<Thrift> {
        let renumber = |mut column: Struct| {
            let old = column.number(group::SORTED_LEAF)? as usize;
            let new =
                self.leaves.iter().position(|it| matches!(*it, Leaf::Old(it) if it == old))?;
            column.set(group::SORTED_LEAF, Thrift::i32(new as i32));
            changes.cuts_of(old).is_empty().then(|| column.into())
        };
        group.structs(group::SORTING_COLUMNS).map_while(renumber).collect()
    }

    /// Returns the input's footer, with the `elements` of the new schema and what follows from it.
    fn footer(&self, elements: &[Thrift]) -> Struct {
        let mut footer = self.file.footer.clone();
        footer.set(footer::SCHEMA, Thrift::list(elements));
        if footer.has(footer::METADATA) {
            let pairs = footer.structs(footer::METADATA).filter_map(|pair| self.revise(pair));
            footer.set(footer::METADATA, Thrift::list(&Vec::from_iter(pairs)));
        }
        if footer.has(footer::COLUMN_ORDERS) {
            // The order that a type defines is the first of a union, and the one all readers know.
            let by_type = Thrift::from(Struct([(1, Struct::default().into())].into()));
            let old = footer.list(footer::COLUMN_ORDERS);
            let orders = self.leaves.iter().map(|leaf| match leaf {
                Leaf::Old(leaf) => old.get(*leaf).unwrap_or(&by_type).clone(),
                Leaf::Added(_) => by_type.clone(),
            });
            footer.set(footer::COLUMN_ORDERS, Thrift::list(&Vec::from_iter(orders)));
        }
        footer
    }

    /// Returns what becomes of a key and its value in the file's metadata, unless they go.
    fn revise(&self, mut pair: Struct) -> Option<Thrift> {
        let key = String::from_utf8_lossy(pair.bytes(key_value::KEY).unwrap_or_default());
        let revised = match self.embedded.as_ref().filter(|_| key == ARROW_SCHEMA) {
            Some(schema) => {
                schema.revise(&self.additions).map(|it| Some(BASE64_STANDARD.encode(it)))
            }
            // A schema that cannot be parsed cannot learn of new columns, and would hide them.
            None if key == ARROW_SCHEMA && !self.additions.columns.is_empty() => return None,
            None => self.additions.revise(&key, pair.bytes(key_value::VALUE).unwrap_or_default()),
        };
        if let Some(value) = revised {
            pair.set(key_value::VALUE, Thrift::binary(value?.as_bytes()));
        }
        Some(pair.into())
    }
}
