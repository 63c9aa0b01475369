//! A table's schema: read from the footer, and given more columns.

use std::ops::Range;

use parquet::basic::{ConvertedType, LogicalType, Repetition, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaDataBuilder, ParquetMetaDataReader};
use parquet::schema::types::{SchemaDescPtr, Type as Node};

use super::chunk::AddedLeaf;
use super::file::ParquetFile;
use super::ids::{element, footer};
use super::thrift::{Struct, Thrift};
use super::{broken, guarded, pages};
use crate::format::table::{Detail, Form, Levels, Shape};
use crate::format::tree::Kind;
use crate::format::{Column, Type};
use crate::runtime::Error;

/// Columns are followed by recursion, which a deeper schema could overflow.
const MAX_DEPTH: usize = 200;

/// A footer lists a schema's nodes depth first, as *elements*. Returns the elements that make up
/// each top-level column, unless the list is corrupt.
fn columns(elements: &[Thrift]) -> Option<Vec<Range<usize>>> {
    let children =
        |at: usize| Some(elements.get(at)?.as_struct()?.number(element::CHILDREN).unwrap_or(0));
    let (mut columns, mut at) = (Vec::new(), 1);
    for _ in 0..children(0)? {
        // How many children each open group has yet to have.
        let (start, mut open) = (at, vec![1]);
        while let Some(left) = open.pop() {
            if left > 0 {
                open.extend([left - 1, children(at).filter(|_| open.len() < MAX_DEPTH)?]);
                at += 1;
            }
        }
        columns.push(start..at);
    }
    (at == elements.len()).then_some(columns)
}

pub(super) fn decode(elements: &[Thrift]) -> Result<(SchemaDescPtr, Shape), Error> {
    columns(elements).ok_or_else(|| broken("its schema is corrupt"))?;
    // The crate refuses a name that is not UTF-8.
    let readable = elements.iter().filter_map(Thrift::as_struct).map(|mut fields| {
        let name = String::from_utf8_lossy(fields.bytes(element::NAME).unwrap_or_default());
        fields.set(element::NAME, Thrift::binary(name.as_bytes()));
        fields.into()
    });
    let mut footer = Struct([(footer::VERSION, Thrift::i32(1))].into());
    footer.set(footer::SCHEMA, Thrift::list(&Vec::from_iter(readable)));
    let schema = guarded(|| ParquetMetaDataReader::decode_schema(&footer.to_bytes()))?;
    let shape = describe(schema.root_schema(), Levels::default(), true, &mut 0);
    Ok((schema, shape))
}

/// `above` are the levels of the node's parent. A node that repeats is described twice: as a list,
/// and then with `is_element` as that list's element, whose repetition `above` already counts.
fn describe(node: &Node, above: Levels, is_element: bool, next_leaf: &mut usize) -> Shape {
    let (info, first) = (node.get_basic_info(), *next_leaf);
    let repetition =
        if info.has_repetition() && !is_element { info.repetition() } else { Repetition::REQUIRED };
    let levels = Levels {
        definition: above.definition + i16::from(repetition == Repetition::OPTIONAL),
        ..above
    };
    let within = levels.of_elements();
    let repeats = |node: &Node| {
        node.get_basic_info().has_repetition()
            && node.get_basic_info().repetition() == Repetition::REPEATED
    };
    let fields =
        |node: &'_ Node| if node.is_group() { node.get_fields().to_vec() } else { Vec::new() };
    let mut shape = |node: &Node, levels, is_element| describe(node, levels, is_element, next_leaf);
    let form = match (info.converted_type(), &fields(node)[..]) {
        _ if repetition == Repetition::REPEATED => Form::List(Box::new(shape(node, within, true))),
        _ if node.is_primitive() => {
            *next_leaf += 1;
            Form::Leaf(kind(node))
        }
        (ConvertedType::LIST, [list]) if repeats(list) => {
            // Older writers leave out the middle one of a list's three levels.
            let is_middle = list.name() != "array" && !list.name().ends_with("_tuple");
            Form::List(Box::new(match &fields(list)[..] {
                [element] if is_middle && !repeats(element) => shape(element, within, false),
                _ => shape(list, within, true),
            }))
        }
        // A map whose keys have parts falls through, and is read as a list of pairs.
        (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, [pairs])
            if repeats(pairs)
                && matches!(&fields(pairs)[..], [key, _] if key.is_primitive() && !repeats(key)) =>
        {
            Form::Map(Box::new([0, 1].map(|part| shape(&pairs.get_fields()[part], within, false))))
        }
        (_, members) => Form::Struct(members.iter().map(|it| shape(it, levels, false)).collect()),
    };
    let detail = if matches!(form, Form::Leaf(Kind::Scalar)) { detail(node) } else { Detail::None };
    let mut shape =
        Shape { name: node.name().into(), form, detail, leaves: first..*next_leaf, levels };
    if matches!(info.logical_type_ref(), Some(LogicalType::Variant(_))) {
        shape.mark_variant(node.name());
    }
    shape
}

fn detail(scalar: &Node) -> Detail {
    use ConvertedType::*;

    let info = scalar.get_basic_info();
    let is_integer = match info.converted_type() {
        INT_8 | INT_16 | INT_32 | INT_64 | UINT_8 | UINT_16 | UINT_32 | UINT_64 => true,
        other => other == NONE && info.logical_type_ref().is_none(),
    };
    match scalar.get_physical_type() {
        Physical::BOOLEAN => Detail::Bool,
        Physical::INT32 | Physical::INT64 if is_integer => Detail::Integer,
        Physical::FLOAT | Physical::DOUBLE => Detail::Float,
        _ => Detail::None,
    }
}

fn kind(leaf: &Node) -> Kind {
    let info = leaf.get_basic_info();
    match (leaf.get_physical_type(), info.converted_type(), info.logical_type_ref()) {
        (.., Some(LogicalType::Unknown)) => Kind::Null,
        (Physical::BYTE_ARRAY, ConvertedType::UTF8 | ConvertedType::ENUM, _) => Kind::Text,
        (Physical::BYTE_ARRAY, ConvertedType::JSON, _) => Kind::JsonText,
        (Physical::BYTE_ARRAY, ConvertedType::NONE, None | Some(LogicalType::_Unknown { .. })) => {
            Kind::Bytes
        }
        _ => Kind::Scalar,
    }
}

/// Where a leaf of the new schema comes from.
pub(super) enum Leaf {
    Old(usize),
    Added(AddedLeaf),
}

/// Returns the elements of a file's schema with more columns, and where each leaf comes from.
pub(super) fn extend(
    file: &ParquetFile,
    added: &[Column],
) -> Result<(Vec<Thrift>, Vec<Leaf>), Error> {
    let old = file.footer.list(footer::SCHEMA);
    let ranges = columns(&old).unwrap_or_default();
    let mut all =
        Vec::from_iter(ranges.into_iter().zip(file.shape.members()).map(|(range, it)| {
            (old[range].to_vec(), Vec::from_iter(it.leaves.clone().map(Leaf::Old)))
        }));
    for (column, Column { name, kind }) in added.iter().enumerate() {
        let alone = guarded(|| pages::file_of(new_node(name, kind)?))?;
        let leaves = alone.schema_descr().columns().iter().cloned().zip(member_paths(kind));
        let leaves = leaves
            .map(|(descriptor, members)| Leaf::Added(AddedLeaf { column, descriptor, members }))
            .collect();
        let (_, footer) = guarded(|| pages::serialise(ParquetMetaDataBuilder::new(alone)))?;
        // The first element is the root.
        let new = (footer.list(footer::SCHEMA).split_off(1), leaves);
        match file.shape.members().iter().position(|it| it.name == *name) {
            Some(replaced) => all[replaced] = new,
            None => all.push(new),
        }
    }
    let mut root = old[0].as_struct().unwrap_or_default();
    root.set(element::CHILDREN, Thrift::i32(all.len() as i32));
    let (elements, leaves): (Vec<_>, Vec<_>) = all.into_iter().unzip();
    let elements = [root.into()].into_iter().chain(elements.into_iter().flatten());
    Ok((elements.collect(), leaves.into_iter().flatten().collect()))
}

/// Returns the [`AddedLeaf::members`] of each leaf of a type.
fn member_paths(kind: &Type) -> Vec<Vec<usize>> {
    match kind {
        Type::List(element) => member_paths(element),
        Type::Struct(members) => Vec::from_iter(members.iter().zip(0..).flat_map(|(it, index)| {
            member_paths(&it.kind).into_iter().map(move |rest| [vec![index], rest].concat())
        })),
        _ => vec![Vec::new()],
    }
}

/// Returns the schema of an added column. All of it is optional, as readers' own columns are.
fn new_node(name: &str, kind: &Type) -> Result<Node, ParquetError> {
    let leaf = |physical| Node::primitive_type_builder(name, physical);
    let group = Node::group_type_builder(name).with_repetition(Repetition::OPTIONAL);
    match kind {
        Type::Bool => leaf(Physical::BOOLEAN).build(),
        Type::Float => leaf(Physical::DOUBLE).build(),
        Type::Int => leaf(Physical::INT64).build(),
        Type::Text => {
            leaf(Physical::BYTE_ARRAY).with_logical_type(Some(LogicalType::String)).build()
        }
        Type::List(element) => {
            let list = Node::group_type_builder("list").with_repetition(Repetition::REPEATED);
            let list = list.with_fields(vec![new_node("element", element)?.into()]).build()?;
            group.with_logical_type(Some(LogicalType::List)).with_fields(vec![list.into()]).build()
        }
        Type::Struct(members) => {
            let members = members.iter().map(|it| new_node(&it.name, &it.kind).map(Into::into));
            group.with_fields(members.collect::<Result<_, _>>()?).build()
        }
    }
}
