//! Edits a file, a stream or a table, a batch for each batch.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::ArrowDictionaryKeyType;
use arrow_array::{
    Array, ArrayRef, BooleanArray, DictionaryArray, PrimitiveArray, RecordBatch,
    downcast_dictionary_array, make_array,
};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{DataType, SchemaRef};
use arrow_select::filter::filter_record_batch;

use super::messages::Messages;
use super::rows::{self, BatchRows};
use super::schema;
use super::write::Writer;
use super::{Edited, Source, build, guarded, sharing, with_columns};
use crate::format::detect::Request;
use crate::format::table::{Additions, Categories, Changes, Enums};
use crate::format::{Edits, RowLabels, Written, left};
use crate::runtime::{Error, Flag, message};

/// The batches of a file, on their way through its edits.
pub(super) struct Editing<'r, 'a, 'e> {
    source: &'r Source<'a>,
    messages: Messages<'a>,
    edits: &'r mut dyn Edits<'e>,
    additions: Additions,
    /// That of the edited batches.
    schema: SchemaRef,
    dictionaries: BTreeMap<usize, Dictionary>,
    /// The rows so far.
    rows: u64,
}

/// A batch as it was read, and what becomes of its rows.
struct DecidedBatch {
    batch: RecordBatch,
    first_row: u64,
    changes: Changes,
}

impl<'r, 'a, 'e> Editing<'r, 'a, 'e> {
    pub(super) fn new(
        source: &'r Source<'a>,
        messages: Messages<'a>,
        labels: Option<RowLabels>,
        edits: &'r mut dyn Edits<'e>,
    ) -> Result<Self, Error> {
        let mut additions = Additions::new(edits, labels, &source.shape);
        additions.enums = Enums::Leaves(schema::enums(&messages.schema.decoded.fields));
        let schema = Arc::new(messages.schema.revise(&additions));
        let dictionaries = dictionaries(source, &messages.schema.decoded, &additions, edits)?;
        Ok(Self { source, messages, edits, additions, schema, dictionaries, rows: 0 })
    }

    fn next(&mut self) -> Result<Option<DecidedBatch>, Error> {
        let Some((batch, _)) = self.messages.next(None)? else { return Ok(None) };
        // A cut goes by the index of its value, which must therefore be in no other row.
        let batch = sharing::unshare(&batch)?;
        let (first_row, categories) = (self.rows, &mut BTreeMap::new());
        let changes =
            decide(self.source, &batch, first_row, &self.additions, self.edits, categories)?;
        self.rows += batch.num_rows() as u64;
        Ok(Some(DecidedBatch { batch, first_row, changes }))
    }

    /// Returns what is left of a batch, unless that is nothing.
    fn left(&self, decided: DecidedBatch) -> Result<Option<RecordBatch>, Error> {
        let DecidedBatch { batch, first_row, changes } = decided;
        let edited = apply(&batch, first_row, &changes, &self.dictionaries)?;
        // The old batch makes room for the added columns.
        drop(batch);
        let has_rows = edited.num_rows() > 0;
        has_rows.then(|| extend(edited, &self.schema, &self.additions, &changes)).transpose()
    }

    pub(super) fn write(mut self, out: &mut (dyn Write + Send)) -> Result<Written, Error> {
        // The input's compression is known only once a batch has been read.
        let mut next = self.next()?;
        let mut writer = Writer::new(&self.schema, &self.messages, out)?;
        while let Some(batch) = next {
            self.left(batch)?.iter().try_for_each(|batch| writer.write(batch))?;
            next = self.next()?;
        }
        writer.finish(&self.messages)?;
        Ok(self.additions.into_written())
    }

    /// Returns the numbers of the rows that go, and if they are wanted, the rows that are left.
    pub(super) fn collect(mut self, wants_rows: bool) -> Result<Edited, Error> {
        let (mut dropped, mut batches) = (Vec::new(), Vec::new());
        while let Some(batch) = self.next()? {
            dropped.try_reserve(batch.changes.dropped.len())?;
            dropped.extend(&batch.changes.dropped);
            batches.extend(if wants_rows { self.left(batch)? } else { None });
        }
        Ok(Edited { dropped, rows: crate::io::Table::new(self.schema, batches, None)? })
    }
}

fn decide(
    source: &Source,
    batch: &RecordBatch,
    first_row: u64,
    additions: &Additions,
    edits: &mut dyn Edits<'_>,
    categories: &mut BTreeMap<usize, Categories>,
) -> Result<Changes, Error> {
    let needed = guarded(|| batch.project(&source.projection()))?;
    let rows = &mut BatchRows::new(source, &needed, first_row);
    Changes::decide(rows, source.request.selection, edits, additions, categories)
}

/// The new dictionary of a categorical leaf with text, and the key of each value.
struct Dictionary {
    values: ArrayRef,
    keys: HashMap<Vec<u8>, usize>,
}

/// A file has one dictionary for all its batches, so it takes a pass of its own to make that.
fn dictionaries(
    source: &Source,
    schema: &SchemaRef,
    additions: &Additions,
    edits: &dyn Edits<'_>,
) -> Result<BTreeMap<usize, Dictionary>, Error> {
    let leaves = schema::leaves(&schema.fields);
    let value_type = |leaf: usize| match leaves[leaf].data_type() {
        DataType::Dictionary(_, kind)
            if source.needs.selected[leaf] && (kind.is_string() || kind.is_binary()) =>
        {
            Some(&**kind)
        }
        _ => None,
    };
    let mut categories = BTreeMap::from_iter(
        (0..leaves.len()).filter_map(|it| value_type(it).map(|_| (it, Categories::default()))),
    );
    if !categories.is_empty() {
        let request = Request { stage: None, ..source.request };
        let (mut messages, mut edits) =
            (Messages::open(request, request.unpacked()?)?, edits.dry_run());
        let (mut first, mut offered) = (0, HashMap::<usize, ArrayRef>::new());
        while let Some((batch, _)) = messages.next(None)? {
            map_leaves(&batch, &mut |leaf, array| {
                if let Some(categories) = categories.get_mut(&leaf) {
                    let values = array.as_any_dictionary().values();
                    // Batches mostly share one dictionary, which need be gone through only once.
                    if !offered
                        .insert(leaf, Arc::clone(values))
                        .is_some_and(|it| it.to_data().ptr_eq(&values.to_data()))
                    {
                        let all = (0..values.len()).filter(|&it| values.is_valid(it));
                        all.for_each(|index| categories.offer(rows::bytes(values, index)));
                    }
                }
                Ok(None)
            })?;
            decide(source, &batch, first, additions, &mut *edits, &mut categories)?;
            first += batch.num_rows() as u64;
        }
    }
    let finish = |(leaf, categories): (usize, Categories)| {
        let mut texts = categories.finish();
        // Rows are encoded before the dropped ones are filtered out, so there must be some key.
        texts.resize(texts.len().max(1), Vec::new());
        let values = build::of_texts(
            value_type(leaf).expect("it has text"),
            texts.iter().map(|it| Some(Cow::from(it))),
        )?;
        Ok((leaf, Dictionary { values, keys: texts.into_iter().zip(0..).collect() }))
    };
    categories.into_iter().map(finish).collect()
}

/// Returns a batch with its cuts made, and without its dropped rows.
fn apply(
    batch: &RecordBatch,
    first: u64,
    changes: &Changes,
    dictionaries: &BTreeMap<usize, Dictionary>,
) -> Result<RecordBatch, Error> {
    let cut = map_leaves(batch, &mut |leaf, array| {
        let cuts = changes.cuts_of(leaf);
        let texts = (0..array.len()).map(|index| {
            let (values, position) = rows::resolve(array, index)?;
            Some(left(Changes::in_value(cuts, index), rows::bytes(values, position)))
        });
        match dictionaries.get(&leaf) {
            Some(dictionary) => {
                let array = &**array;
                downcast_dictionary_array!(array => encode(array, texts, dictionary).map(Some), _ => Ok(None))
            }
            None => {
                (!cuts.is_empty()).then(|| build::of_texts(array.data_type(), texts)).transpose()
            }
        }
    })?;
    let mut stays = vec![true; batch.num_rows()];
    changes.dropped.iter().for_each(|row| stays[(row - first) as usize] = false);
    sharing::compact(&guarded(|| filter_record_batch(&cut, &BooleanArray::from(stays)))?)
}

/// Returns texts as an array of the type of `_like`.
fn encode<'t, K: ArrowDictionaryKeyType>(
    _like: &DictionaryArray<K>,
    texts: impl Iterator<Item = Option<Cow<'t, [u8]>>>,
    dictionary: &Dictionary,
) -> Result<ArrayRef, Error> {
    if K::Native::from_usize(dictionary.keys.len() - 1).is_none() {
        let advice = message!["store it as plain strings, or use ", Flag::Action, " drop"];
        return Err(Error::data(
            "the cuts give a categorical column more values than its type has keys",
        )
        .advise(advice));
    }
    // A text that is not in the dictionary is that of a row that goes.
    let key =
        |text: Cow<[u8]>| K::Native::usize_as(dictionary.keys.get(&*text).copied().unwrap_or(0));
    let keys = PrimitiveArray::<K>::from_iter(texts.map(|text| text.map(key)));
    Ok(Arc::new(guarded(|| DictionaryArray::try_new(keys, Arc::clone(&dictionary.values)))?))
}

type Replace<'a> = &'a mut dyn FnMut(usize, &ArrayRef) -> Result<Option<ArrayRef>, Error>;

/// Returns a batch in which each leaf is what `replace` gives for it, if that is anything.
fn map_leaves(batch: &RecordBatch, replace: Replace) -> Result<RecordBatch, Error> {
    fn map(
        array: &ArrayRef,
        next_leaf: &mut usize,
        replace: Replace,
    ) -> Result<Option<ArrayRef>, Error> {
        if schema::is_leaf(array.data_type()) {
            *next_leaf += 1;
            return replace(*next_leaf - 1, array);
        }
        let data = array.to_data();
        let (mut children, mut is_changed) = (data.child_data().to_vec(), false);
        for child in &mut children {
            if let Some(new) = map(&make_array(child.clone()), next_leaf, replace)? {
                (*child, is_changed) = (new.to_data(), true);
            }
        }
        is_changed
            .then(|| guarded(|| data.into_builder().child_data(children).build()).map(make_array))
            .transpose()
    }
    let mut next_leaf = 0;
    let columns = batch
        .columns()
        .iter()
        .map(|it| Ok(map(it, &mut next_leaf, replace)?.unwrap_or_else(|| Arc::clone(it))));
    with_columns(batch.schema(), columns.collect::<Result<_, Error>>()?, batch.num_rows())
}

/// Returns a batch with the added columns.
fn extend(
    batch: RecordBatch,
    schema: &SchemaRef,
    additions: &Additions,
    changes: &Changes,
) -> Result<RecordBatch, Error> {
    let mut columns = batch.columns().to_vec();
    for (column, values) in additions.columns.iter().zip(&changes.added) {
        let array = guarded(|| Ok(build::of_values(&column.kind, values.iter().collect())))?;
        match batch.schema().index_of(&column.name) {
            Ok(index) => columns[index] = array,
            Err(_) => columns.push(array),
        }
    }
    with_columns(Arc::clone(schema), columns, batch.num_rows())
}
