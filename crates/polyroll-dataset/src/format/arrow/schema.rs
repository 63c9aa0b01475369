//! An Arrow schema: decoded, described, given more columns, and encoded again.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::{root_as_footer, root_as_message};
use arrow_schema::{DataType, Field, FieldRef, SchemaRef};

use super::{broken, guarded};
use crate::format::Type;
use crate::format::table::{Additions, Detail, Form, Levels, Shape, replace};
use crate::format::tree::Kind;
use crate::io::Table;
use crate::runtime::Error;

/// How the keys start under which polars lists the values of an `Enum`.
pub(super) const ENUM_KEY: &str = "_PL_ENUM";

/// The FlatBuffer that holds a schema.
#[derive(Clone, Copy)]
pub(super) enum Container {
    Message,
    Footer,
}

/// Arrow's own writers put any bytes in metadata, while the arrow crate takes only UTF-8. So each
/// other string has a stand-in of its length for as long as the schema is decoded.
pub(super) struct Schema {
    pub(super) decoded: SchemaRef,
    originals: Originals,
}

/// The true strings, by their stand-ins.
type Originals = HashMap<Vec<u8>, Vec<u8>>;

impl Schema {
    pub(super) fn of(decoded: SchemaRef) -> Self {
        Self { decoded, originals: HashMap::new() }
    }

    /// Afterwards `bytes` have the stand-ins in them.
    pub(super) fn parse(bytes: &mut [u8], container: Container) -> Result<Self, Error> {
        let originals = Self::put_stand_ins(bytes, container);
        Self::decode(bytes, container, originals)
    }

    pub(super) fn put_stand_ins(bytes: &mut [u8], container: Container) -> Originals {
        let mut originals = HashMap::new();
        for range in Flat(bytes).metadata(container) {
            let string = &mut bytes[range];
            if str::from_utf8(string).is_err() {
                // The digits of a count in control characters, which no true string consists of.
                let digit =
                    |index: usize| 14 + ((originals.len() >> (4 * index.min(15))) % 16) as u8;
                let stand_in: Vec<_> = (0..string.len()).map(digit).collect();
                originals.insert(stand_in.clone(), string.to_vec());
                string.copy_from_slice(&stand_in);
            }
        }
        originals
    }

    pub(super) fn decode(
        bytes: &[u8],
        container: Container,
        originals: Originals,
    ) -> Result<Self, Error> {
        let schema = match container {
            Container::Message => root_as_message(bytes).map(|message| message.header_as_schema()),
            Container::Footer => root_as_footer(bytes).map(|footer| footer.schema()),
        };
        let schema = schema.map_err(broken)?.ok_or_else(|| broken("it has no schema"))?;
        if !schema.endianness().equals_to_target_endianness() {
            return Err(Error::data("the Arrow file has another byte order than this machine"));
        }
        let unknown = |error| {
            Error::data(format!("the Arrow schema has a type that is not read here: {error}"))
        };
        let decoded = guarded(|| Ok(try_fb_to_schema(schema)))?.map_err(unknown)?;
        Ok(Self { decoded: Arc::new(decoded), originals })
    }

    /// Puts the true strings back into an encoded schema.
    pub(super) fn restore(&self, bytes: &mut [u8], container: Container) {
        for range in Flat(bytes).metadata(container) {
            if let Some(original) = self.originals.get(&bytes[range.clone()]) {
                bytes[range].copy_from_slice(original);
            }
        }
    }

    /// Returns the schema with the added columns, and with metadata that is true of them.
    pub(super) fn revise(&self, additions: &Additions) -> arrow_schema::Schema {
        let mut fields = self.decoded.fields().to_vec();
        for column in &additions.columns {
            replace(&mut fields, field(&column.name, &column.kind), |old| {
                *old.name() == column.name
            });
        }
        let entries = self.decoded.metadata.iter().filter_map(|(key, value)| {
            Some((
                key.clone(),
                additions.revise(key, value.as_bytes()).unwrap_or_else(|| Some(value.clone()))?,
            ))
        });
        arrow_schema::Schema::new_with_metadata(fields, entries.collect::<arrow_schema::Metadata>())
    }
}

pub(super) fn field(name: &str, kind: &Type) -> FieldRef {
    let kind = match kind {
        Type::Bool => DataType::Boolean,
        Type::Int => DataType::Int64,
        Type::Float => DataType::Float64,
        Type::Text => DataType::Utf8,
        Type::List(element) => DataType::List(field("item", element)),
        Type::Struct(members) => {
            DataType::Struct(members.iter().map(|it| field(&it.name, &it.kind)).collect())
        }
    };
    Arc::new(Field::new(name, kind, true))
}

/// Returns the parts of a type that fields can reach, which are its arrays' children.
pub(super) fn parts(kind: &DataType) -> &[FieldRef] {
    use DataType::*;

    match kind {
        Struct(members) => members,
        List(part)
        | LargeList(part)
        | FixedSizeList(part, _)
        | ListView(part)
        | LargeListView(part)
        | Map(part, _) => std::slice::from_ref(part),
        _ => &[],
    }
}

/// Returns whether a type, or any part of it however deep, is `wanted`.
pub(super) fn contains(kind: &DataType, wanted: &dyn Fn(&DataType) -> bool) -> bool {
    wanted(kind)
        || match kind {
            DataType::Union(cases, _) => {
                cases.iter().any(|(_, it)| contains(it.data_type(), wanted))
            }
            _ => match encoded_values(kind) {
                Some(values) => contains(values, wanted),
                None => parts(kind).iter().any(|it| contains(it.data_type(), wanted)),
            },
        }
}

/// Returns the type of the values of a dictionary or of runs.
fn encoded_values(kind: &DataType) -> Option<&DataType> {
    match kind {
        DataType::Dictionary(_, values) => Some(values),
        DataType::RunEndEncoded(_, values) => Some(values.data_type()),
        _ => None,
    }
}

pub(super) fn is_leaf(kind: &DataType) -> bool {
    parts(kind).is_empty() && !matches!(kind, DataType::Struct(_))
}

pub(super) fn leaves(fields: &[FieldRef]) -> Vec<&Field> {
    let of_field =
        |it| if is_leaf(Field::data_type(it)) { vec![it] } else { leaves(parts(it.data_type())) };
    fields.iter().map(|field| &**field).flat_map(of_field).collect()
}

/// Returns for each leaf whether it is an `Enum` of polars, which lists its values in its metadata.
pub(super) fn enums(fields: &[FieldRef]) -> Vec<bool> {
    leaves(fields)
        .iter()
        .map(|it| it.metadata().keys().any(|key| key.starts_with(ENUM_KEY)))
        .collect()
}

pub(super) fn describe(schema: &arrow_schema::Schema) -> Shape {
    shape(&Field::new("", DataType::Struct(schema.fields.clone()), false), &mut 0)
}

fn shape(field: &Field, next_leaf: &mut usize) -> Shape {
    let first = *next_leaf;
    let mut parts: Vec<_> =
        parts(field.data_type()).iter().map(|it| shape(it, next_leaf)).collect();
    let mut detail = Detail::None;
    let form = match (field.data_type(), parts.pop()) {
        (DataType::Struct(_), last) => Form::Struct(parts.into_iter().chain(last).collect()),
        (DataType::Map(..), Some(pairs))
            if matches!(pairs.members(), [Shape { form: Form::Leaf(_), .. }, _]) =>
        {
            Form::Map(Box::new([0, 1].map(|part| pairs.members()[part].clone())))
        }
        (_, Some(element)) => Form::List(Box::new(element)),
        (kind, None) => {
            *next_leaf += 1;
            let kind = encoded_values(kind).unwrap_or(kind);
            detail = leaf_detail(kind);
            Form::Leaf(match leaf_kind(kind) {
                Kind::Text | Kind::Bytes if field.extension_type_name() == Some("arrow.json") => {
                    Kind::JsonText
                }
                Kind::Bytes if field.metadata().contains_key(Table::TEXT_KEY) => Kind::Text,
                other => other,
            })
        }
    };
    let (name, leaves) = (field.name().clone(), first..*next_leaf);
    let mut shape = Shape { name, form, detail, leaves, levels: Levels::default() };
    if field.extension_type_name().is_some_and(|it| it.ends_with("parquet.variant")) {
        shape.mark_variant(field.name());
    }
    shape
}

/// Takes the type of a leaf's values, past one dictionary or encoding in runs.
fn leaf_detail(kind: &DataType) -> Detail {
    match kind {
        DataType::Boolean => Detail::Bool,
        _ if kind.is_integer() => Detail::Integer,
        _ if kind.is_floating() => Detail::Float,
        _ if kind.is_nested() || encoded_values(kind).is_some() => {
            Detail::Undecoded { has_text: contains(kind, &DataType::is_string) }
        }
        _ => Detail::None,
    }
}

fn leaf_kind(kind: &DataType) -> Kind {
    match kind {
        DataType::Null => Kind::Null,
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Kind::Text,
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => Kind::Bytes,
        _ => Kind::Scalar,
    }
}

/// A FlatBuffer that has not been checked. The slots are those of `Schema.fbs` and its neighbours.
struct Flat<'a>(&'a [u8]);

impl Flat<'_> {
    fn word(&self, at: usize) -> Option<u32> {
        Some(u32::from_le_bytes(*self.0.get(at..)?.first_chunk()?))
    }

    fn follow(&self, at: usize) -> Option<usize> {
        at.checked_add(self.word(at).filter(|&it| it > 0)? as usize)
            .filter(|&target| target < self.0.len())
    }

    /// Returns what a table's slot number `index` refers to, unless that is absent.
    fn slot(&self, table: usize, index: usize) -> Option<usize> {
        let short =
            |at: usize| Some(usize::from(u16::from_le_bytes(*self.0.get(at..)?.first_chunk()?)));
        let layout = usize::try_from(table as i64 - i64::from(self.word(table)? as i32)).ok()?;
        let entry = Some(4 + 2 * index).filter(|&entry| Some(entry) < short(layout))?;
        self.follow(table + short(layout + entry).filter(|&at| at != 0)?)
    }

    fn tables(&self, table: usize, index: usize) -> impl Iterator<Item = usize> {
        let list = self.slot(table, index).and_then(|list| Some((list, self.word(list)? as usize)));
        list.into_iter()
            .flat_map(move |(list, len)| (1..=len).map_while(move |it| self.follow(list + 4 * it)))
    }

    /// Returns where the keys and values of all metadata stand.
    fn metadata(&self, container: Container) -> Vec<Range<usize>> {
        let Some(root) = self.follow(0) else { return Vec::new() };
        let schema = self.slot(root, if matches!(container, Container::Message) { 2 } else { 1 });
        let mut entries: Vec<_> = self
            .tables(root, 4)
            .chain(schema.into_iter().flat_map(|it| self.tables(it, 2)))
            .collect();
        let mut fields: Vec<_> = schema.into_iter().flat_map(|it| self.tables(it, 1)).collect();
        // A corrupt buffer can refer to one table again and again.
        let mut effort = self.0.len();
        while let Some(field) = fields.pop().filter(|_| entries.len() + fields.len() < effort) {
            entries.extend(self.tables(field, 6));
            fields.extend(self.tables(field, 5));
            effort -= 1;
        }
        let string = |at: usize| {
            Some(at + 4..at + 4 + self.word(at)? as usize).filter(|it| it.end <= self.0.len())
        };
        entries
            .into_iter()
            .flat_map(|entry| [0, 1].map(|slot| self.slot(entry, slot).and_then(string)))
            .flatten()
            .collect()
    }
}
