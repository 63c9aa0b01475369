//! Categorical leaves: those whose dictionary a reader takes for the list of their categories.

use parquet::basic::Type as Physical;
use parquet::column::page::{Page, PageReader};

use super::file::{Chunk, ParquetFile};
use super::guarded;
use crate::format::arrow::EmbeddedSchema;
use crate::format::json::Json;
use crate::format::table::Categories;
use crate::runtime::Error;

/// Returns for each leaf whether it is categorical text, by Arrow's schema or by that of pandas.
pub(super) fn categorical(file: &ParquetFile, embedded: Option<&EmbeddedSchema>) -> Vec<bool> {
    let count = file.schema.num_columns();
    let by_arrow = embedded.map(EmbeddedSchema::dictionaries).filter(|it| it.len() == count);
    let mut leaves = by_arrow.unwrap_or_else(|| vec![false; count]);
    let pandas = file.metadata("pandas").and_then(|it| Json::parse(&it));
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
pub(super) fn read(file: &ParquetFile, chunk: &Chunk) -> Result<Option<Categories>, Error> {
    let mut pages = file.pages(chunk)?;
    let Some(Page::DictionaryPage { buf, .. }) = guarded(|| pages.get_next_page())? else {
        return Ok(None);
    };
    let (mut categories, mut rest) = (Categories::default(), &buf[..]);
    // Each value follows its length.
    while let Some((len, after)) = rest.split_first_chunk()
        && let Some((value, after)) = after.split_at_checked(u32::from_le_bytes(*len) as usize)
    {
        categories.offer(value);
        rest = after;
    }
    Ok(Some(categories))
}
