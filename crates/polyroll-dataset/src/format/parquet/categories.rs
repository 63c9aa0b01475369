//! Categorical leaves: those whose dictionary a reader takes for the list of their categories.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use parquet::basic::Type as Physical;
use parquet::column::page::{Page, PageReader};

use super::file::{Chunk, ParquetFile};
use super::guarded;
use super::ids::page;
use super::rows::GroupRows;
use crate::format::Edits;
use crate::format::arrow::EmbeddedSchema;
use crate::format::json::Json;
use crate::format::table::{Additions, Categories, Changes, PANDAS};
use crate::runtime::Error;

/// The categorical leaves of a file, and the text that they lose.
pub(super) struct Dictionaries {
    /// By leaf.
    is_categorical: Vec<bool>,
    /// For those that are selected, what the edits of the whole file make of each value.
    uses: BTreeMap<usize, Categories>,
    /// The other selected leaves that have one dictionary in several row groups.
    shared: BTreeSet<usize>,
}

impl Dictionaries {
    /// Writers put all of a column's categories in each row group. A value that one group loses
    /// must go from the others too, unless a row there has it. That takes a pass of its own.
    pub(super) fn new(
        file: &ParquetFile,
        embedded: Option<&EmbeddedSchema>,
        additions: &Additions,
        edits: &dyn Edits<'_>,
    ) -> Result<Self, Error> {
        let is_categorical = categorical(file, embedded);
        let tracked =
            (0..is_categorical.len()).filter(|&it| is_categorical[it] && file.needs.selected[it]);
        let mut uses = BTreeMap::from_iter(tracked.map(|leaf| (leaf, Categories::default())));
        if !uses.is_empty() {
            let mut edits = edits.dry_run();
            for group in &file.groups {
                let rows = &mut GroupRows::new(file, group, None);
                Changes::decide(rows, file.request.selection, &mut *edits, additions, &mut uses)?;
            }
        }
        // A file without Arrow's schema does not say which leaves were categorical, but a dictionary
        // that starts like the one before gives them away.
        let (mut shared, mut previous) = (BTreeSet::new(), BTreeMap::new());
        for group in &file.groups {
            for chunk in group.chunks(|leaf| file.needs.selected[leaf] && !is_categorical[leaf]) {
                let (header, body) = file.page_at(chunk.bytes.start)?;
                if header.has(page::DICTIONARY) {
                    let start = (header, file.load(body.start, (body.end - body.start).min(256))?);
                    if previous.insert(chunk.leaf, start.clone()) == Some(start) {
                        shared.insert(chunk.leaf);
                    }
                }
            }
        }
        Ok(Self { is_categorical, uses, shared })
    }

    /// Returns whether a chunk's dictionary may hold text that is gone from another row group.
    pub(super) fn is_stale(&self, file: &ParquetFile, chunk: &Chunk) -> Result<bool, Error> {
        Ok(match self.uses.get(&chunk.leaf) {
            Some(uses) => read(file, chunk)?.iter().any(|value| uses.is_lost(value)),
            None => self.shared.contains(&chunk.leaf),
        })
    }

    /// Returns the categories that a chunk keeps, in their order. A leaf that is not selected loses
    /// no text, and so keeps all.
    pub(super) fn kept(&self, file: &ParquetFile, chunk: &Chunk) -> Result<Vec<Bytes>, Error> {
        let mut values =
            if self.is_categorical[chunk.leaf] { read(file, chunk)? } else { Vec::new() };
        if let Some(uses) = self.uses.get(&chunk.leaf) {
            values.retain(|value| !uses.is_lost(value));
        }
        Ok(values)
    }
}

/// Returns for each leaf whether it is categorical text, by Arrow's schema or by that of pandas.
fn categorical(file: &ParquetFile, embedded: Option<&EmbeddedSchema>) -> Vec<bool> {
    let count = file.schema.num_columns();
    let by_arrow = embedded.map(EmbeddedSchema::dictionaries).filter(|it| it.len() == count);
    let mut leaves = by_arrow.unwrap_or_else(|| vec![false; count]);
    let pandas = file.metadata(PANDAS).and_then(|it| Json::parse(&it));
    if let Some(Json::List(columns)) = pandas.as_ref().and_then(|pandas| pandas.get("columns")) {
        for it in columns.iter().filter(|it| it.get("pandas_type") == Some(&"categorical".into())) {
            let name = it.get("field_name").or(it.get("name"));
            let column = file.shape.members().iter().find(|it| name == Some(&it.name[..].into()));
            column.into_iter().for_each(|column| leaves[column.leaves.clone()].fill(true));
        }
    }
    for (is_categorical, leaf) in leaves.iter_mut().zip(file.schema.columns()) {
        *is_categorical &= leaf.physical_type() == Physical::BYTE_ARRAY;
    }
    leaves
}

/// Returns the values of a chunk's dictionary page, if it has one.
fn read(file: &ParquetFile, chunk: &Chunk) -> Result<Vec<Bytes>, Error> {
    let mut pages = file.pages(chunk)?;
    let Some(Page::DictionaryPage { buf, .. }) = guarded(|| pages.get_next_page())? else {
        return Ok(Vec::new());
    };
    let (mut values, mut rest) = (Vec::new(), &buf[..]);
    // Each value follows its length.
    while let Some((len, after)) = rest.split_first_chunk()
        && let Some((value, after)) = after.split_at_checked(u32::from_le_bytes(*len) as usize)
    {
        values.push(buf.slice_ref(value));
        rest = after;
    }
    Ok(values)
}
