//! Writes a file or a stream again, a batch for each batch.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::ArrowDictionaryKeyType;
use arrow_array::{
    Array, ArrayRef, BinaryArray, BinaryViewArray, BooleanArray, DictionaryArray, Int64Array,
    LargeBinaryArray, LargeStringArray, ListArray, PrimitiveArray, RecordBatch, RecordBatchOptions,
    StringArray, StructArray, downcast_dictionary_array, make_array,
};
use arrow_buffer::{ArrowNativeType, OffsetBuffer};
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, DataType, SchemaRef};
use arrow_select::filter::filter_record_batch;

use super::messages::{CONTINUATION, MAGIC, Messages};
use super::rows::{self, BatchRows};
use super::schema::{self, Container};
use super::{Table, guarded};
use crate::format::detect::Request;
use crate::format::table::{Additions, Categories, Changes};
use crate::format::{Edits, RowLabels, Type, Value, Written, left};
use crate::runtime::{Error, Flag, message};

pub(super) fn rewrite(
    table: &Table,
    mut messages: Messages,
    labels: Option<RowLabels>,
    edits: &mut dyn Edits<'_>,
    out: &mut (dyn Write + Send),
) -> Result<Written, Error> {
    let mut additions = Additions::new(edits, labels, &table.shape);
    additions.enums = schema::enums(&messages.schema.decoded.fields);
    let schema = Arc::new(messages.schema.revise(&additions));
    let dictionaries = dictionaries(table, &messages.schema.decoded, &additions, edits)?;
    let (mut next, mut first) = (messages.next(None)?, 0);
    let mut writer = Writer::new(&schema, &messages, out)?;
    while let Some((batch, _)) = next {
        let changes = decide(table, (&batch, first), &additions, edits, &mut BTreeMap::new())?;
        let edited = apply(&batch, first, &changes, &dictionaries)?;
        first += batch.num_rows() as u64;
        drop(batch);
        if edited.num_rows() > 0 {
            writer.write(&extend(edited, &schema, &additions, &changes)?)?;
        }
        next = messages.next(None)?;
    }
    writer.finish(&messages)?;
    Ok(Written { columns: additions.columns, void: false })
}

fn decide(
    table: &Table,
    (batch, first): (&RecordBatch, u64),
    additions: &Additions,
    edits: &mut dyn Edits<'_>,
    categories: &mut BTreeMap<usize, Categories>,
) -> Result<Changes, Error> {
    let columns =
        Vec::from_iter(table.projection().into_iter().map(|it| Arc::clone(batch.column(it))));
    let numbers = first..first + batch.num_rows() as u64;
    let mut editor = edits.until(numbers.end)?;
    let rows = &mut BatchRows { table, columns: &columns, first };
    Changes::decide((rows, numbers), table.request.selection, &mut *editor, additions, categories)
}

/// The new dictionary of a categorical leaf with text, and the key of each value.
struct Dictionary {
    values: ArrayRef,
    keys: HashMap<Vec<u8>, usize>,
}

/// A file has one dictionary for all its batches, so it takes a pass of its own to make that.
fn dictionaries(
    table: &Table,
    schema: &SchemaRef,
    additions: &Additions,
    edits: &dyn Edits<'_>,
) -> Result<BTreeMap<usize, Dictionary>, Error> {
    let leaves = schema::leaves(&schema.fields);
    let value_type = |leaf: usize| match leaves[leaf].data_type() {
        DataType::Dictionary(_, kind)
            if table.needs.selected[leaf] && (kind.is_string() || kind.is_binary()) =>
        {
            Some(&**kind)
        }
        _ => None,
    };
    let mut categories = BTreeMap::from_iter(
        (0..leaves.len()).filter_map(|it| value_type(it).map(|_| (it, Categories::default()))),
    );
    if !categories.is_empty() {
        let request = Request { stage: None, ..table.request };
        let (mut messages, mut edits) =
            (Messages::open(request, request.unpacked()?)?, edits.rehearsal());
        let (mut first, mut offered) = (0, HashMap::<usize, ArrayRef>::new());
        while let Some((batch, _)) = messages.next(None)? {
            map_leaves(&batch, &mut |leaf, array| {
                if let Some(categories) = categories.get_mut(&leaf) {
                    let values = array.as_any_dictionary().values();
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
            decide(table, (&batch, first), additions, &mut *edits, &mut categories)?;
            first += batch.num_rows() as u64;
        }
    }
    let finish = |(leaf, categories): (usize, Categories)| {
        let mut texts = categories.finish();
        // The rows that go need some key until they do.
        texts.resize(texts.len().max(1), Vec::new());
        let values = build(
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
        let cuts = changes.cuts.get(&leaf);
        let texts = (0..array.len()).map(|index| {
            let (values, place) = rows::resolve(array, index)?;
            Some(left(
                Changes::of(cuts.map_or(&[], Vec::as_slice), index),
                rows::bytes(values, place),
            ))
        });
        match dictionaries.get(&leaf) {
            Some(dictionary) => {
                let array = &**array;
                downcast_dictionary_array!(array => encode(array, texts, dictionary).map(Some), _ => Ok(None))
            }
            None => cuts.map(|_| build(array.data_type(), texts)).transpose(),
        }
    })?;
    let mut stays = vec![true; batch.num_rows()];
    changes.dropped.iter().for_each(|row| stays[(row - first) as usize] = false);
    // Batches of views share their buffers, which would keep the text of every row that goes.
    map_leaves(
        &guarded(|| filter_record_batch(&cut, &BooleanArray::from(stays)))?,
        &mut |_, array| {
            Ok(match array.data_type() {
                DataType::Utf8View => Some(Arc::new(array.as_string_view().gc())),
                DataType::BinaryView => Some(Arc::new(array.as_binary_view().gc())),
                _ => None,
            })
        },
    )
}

/// Returns an array of strings or of bytes.
fn build<'t>(
    kind: &DataType,
    texts: impl Iterator<Item = Option<Cow<'t, [u8]>>>,
) -> Result<ArrayRef, Error> {
    guarded(|| {
        Ok(match kind {
            DataType::Utf8 => Arc::new(StringArray::try_from_binary(texts.collect())?) as ArrayRef,
            DataType::LargeUtf8 => Arc::new(LargeStringArray::try_from_binary(texts.collect())?),
            DataType::Utf8View => Arc::new(BinaryViewArray::from_iter(texts).to_string_view()?),
            DataType::Binary => Arc::new(BinaryArray::from_iter(texts)),
            DataType::LargeBinary => Arc::new(LargeBinaryArray::from_iter(texts)),
            _ => Arc::new(BinaryViewArray::from_iter(texts)),
        })
    })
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
    assemble(batch.schema(), columns.collect::<Result<_, Error>>()?, batch.num_rows())
}

fn assemble(schema: SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch, Error> {
    guarded(|| {
        RecordBatch::try_new_with_options(
            schema,
            columns,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )
    })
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
        let array = guarded(|| Ok(array(&column.kind, values.iter().collect())))?;
        match batch.schema().index_of(&column.name) {
            Ok(index) => columns[index] = array,
            Err(_) => columns.push(array),
        }
    }
    assemble(Arc::clone(schema), columns, batch.num_rows())
}

fn array(kind: &Type, values: Vec<&Value>) -> ArrayRef {
    macro_rules! collect {
        ($Array:ty, $value:pat => $converted:expr) => {
            Arc::new(<$Array>::from_iter(
                values.into_iter().map(|it| if let $value = it { Some($converted) } else { None }),
            ))
        };
    }
    match kind {
        Type::Bool => collect!(BooleanArray, Value::Bool(truth) => *truth),
        Type::Float => collect!(arrow_array::Float64Array, Value::Float(number) => *number),
        Type::Int => collect!(Int64Array, Value::Int(number) => *number),
        Type::Text => collect!(StringArray, Value::Text(text) => text),
        Type::List(element) => {
            let offsets = OffsetBuffer::from_lengths(values.iter().map(|list| list.parts().len()));
            let elements = array(element, values.into_iter().flat_map(Value::parts).collect());
            Arc::new(ListArray::new(schema::field("item", element), offsets, elements, None))
        }
        Type::Struct(members) => {
            let columns = members.iter().enumerate().map(|(index, member)| {
                let parts = values.iter().map(|value| &value.parts()[index]).collect();
                (schema::field(&member.name, &member.kind), array(&member.kind, parts))
            });
            Arc::new(StructArray::from(columns.collect::<Vec<_>>()))
        }
    }
}

/// Passes bytes on, or else holds them back so that a schema in them can be restored.
struct Gate<'a> {
    out: &'a mut (dyn Write + Send),
    held_back: Option<Vec<u8>>,
}

impl Write for Gate<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.held_back {
            Some(held_back) => held_back.write(bytes),
            None => self.out.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Writer<'a> {
    File(FileWriter<Gate<'a>>),
    Stream(StreamWriter<Gate<'a>>),
}

impl<'a> Writer<'a> {
    /// Starts an output of the kind and the compression of `like`.
    fn new(
        schema: &SchemaRef,
        like: &Messages,
        out: &'a mut (dyn Write + Send),
    ) -> Result<Self, Error> {
        let gate = Gate { out, held_back: Some(Vec::new()) };
        let mut writer = guarded(|| {
            // Readers that take a file for a stream expect its schema eight bytes in.
            let options = IpcWriteOptions::try_new(8, false, arrow_ipc::MetadataVersion::V5)?;
            let options = options.try_with_compression(like.compression)?;
            let Some(metadata) = &like.footer else {
                return StreamWriter::try_new_with_options(gate, schema, options).map(Self::Stream);
            };
            let mut file = FileWriter::try_new_with_options(gate, schema, options)?;
            metadata.iter().for_each(|(key, value)| file.write_metadata(key, value));
            Ok::<_, ArrowError>(Self::File(file))
        })?;
        let gate = writer.gate();
        let mut start = gate.held_back.take().unwrap_or_default();
        let message = memchr::memmem::find(&start, &CONTINUATION).map_or(0, |at| at + 8);
        like.schema.restore(&mut start[message..], Container::Message);
        gate.write_all(&start)?;
        Ok(writer)
    }

    fn gate(&mut self) -> &mut Gate<'a> {
        match self {
            Self::File(file) => file.get_mut(),
            Self::Stream(stream) => stream.get_mut(),
        }
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<(), Error> {
        guarded(|| match self {
            Self::File(file) => file.write(batch),
            Self::Stream(stream) => stream.write(batch),
        })
    }

    fn finish(mut self, like: &Messages) -> Result<(), Error> {
        self.gate().held_back = Some(Vec::new());
        guarded(|| match &mut self {
            Self::File(file) => file.finish(),
            Self::Stream(stream) => stream.finish(),
        })?;
        let mut end = self.gate().held_back.take().unwrap_or_default();
        // The footer lies between the mark of the stream's end, and its own length and the magic.
        if let Some(footer) =
            end.len().checked_sub(4 + MAGIC.len()).and_then(|len| end.get_mut(8..len))
        {
            like.schema.restore(footer, Container::Footer);
        }
        Ok(self.gate().write_all(&end)?)
    }
}
