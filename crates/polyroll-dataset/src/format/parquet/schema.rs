//! A table's schema: read from the footer, and given more columns.

use std::ops::Range;

use parquet::basic::{ConvertedType, LogicalType, Repetition, Type as Physical};
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::schema::types::{SchemaDescPtr, Type as Node};

use super::ids::{element, file};
use super::thrift::{Struct, Thrift};
use super::{broken, guarded};
use crate::format::table::{Form, Levels, Shape};
use crate::format::tree::Kind;
use crate::format::{Column, Type, Value};
use crate::runtime::Error;

/// Columns are followed by recursion, which a deeper schema could overflow.
const MAX_DEPTH: usize = 200;

/// Returns where the column that starts at each top-level element ends, unless the list is corrupt.
fn columns(elements: &[Thrift]) -> Option<Vec<Range<usize>>> {
    let children = |at: usize| match elements.get(at)? {
        Thrift::Struct(fields) => Some(fields.number(element::CHILDREN).unwrap_or(0)),
        _ => None,
    };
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
    let mut elements = elements.to_vec();
    for element in &mut elements {
        if let Thrift::Struct(fields) = element {
            let name = String::from_utf8_lossy(fields.bytes(element::NAME).unwrap_or_default())
                .into_owned();
            fields.set(element::NAME, Thrift::binary(name));
        }
    }
    let footer =
        Struct::from([(file::VERSION, Thrift::i32(1)), (file::SCHEMA, Thrift::list(elements))]);
    let schema = guarded(|| ParquetMetaDataReader::decode_schema(&footer.to_bytes()))?;
    let shape = describe(schema.root_schema(), Levels::default(), true, &mut 0);
    Ok((schema, shape))
}

/// `above` are the levels of the parent. A node `is_element` if it repeats and those count that.
fn describe(node: &Node, above: Levels, is_element: bool, next_leaf: &mut usize) -> Shape {
    let (info, first) = (node.get_basic_info(), *next_leaf);
    let repetition =
        if info.has_repetition() && !is_element { info.repetition() } else { Repetition::REQUIRED };
    let levels = Levels {
        definition: above.definition + i16::from(repetition == Repetition::OPTIONAL),
        ..above
    };
    let within = Levels { definition: levels.definition + 1, repetition: levels.repetition + 1 };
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
        (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, [pairs])
            if repeats(pairs)
                && matches!(&fields(pairs)[..], [key, _] if key.is_primitive() && !repeats(key)) =>
        {
            Form::Map(Box::new([0, 1].map(|part| shape(&pairs.get_fields()[part], within, false))))
        }
        (_, members) => Form::Struct(members.iter().map(|it| shape(it, levels, false)).collect()),
    };
    Shape { name: node.name().into(), form, leaves: first..*next_leaf, levels }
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
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Leaf {
    Old(usize),
    /// An added column, and which of its leaves.
    Added(usize, usize),
}

/// Returns the elements of a schema with more columns, and where each of its leaves comes from.
pub(super) fn extend(
    elements: &[Thrift],
    shape: &Shape,
    added: &[Column],
) -> (Vec<Thrift>, Vec<Leaf>) {
    let old = columns(elements).unwrap_or_default().into_iter().zip(shape.members());
    let mut all: Vec<(&str, Vec<Thrift>, Vec<Leaf>)> = old
        .map(|(range, it)| {
            (&it.name[..], elements[range].to_vec(), it.leaves.clone().map(Leaf::Old).collect())
        })
        .collect();
    for (index, column) in added.iter().enumerate() {
        let mut elements = Vec::new();
        describe_new(&column.name, &column.kind, &mut elements);
        let leaves = (0..leaf_count(&column.kind)).map(|leaf| Leaf::Added(index, leaf)).collect();
        crate::format::table::replace(&mut all, (&column.name, elements, leaves), |old| {
            old.0 == column.name
        });
    }
    let mut elements = elements[..1].to_vec();
    if let Thrift::Struct(root) = &mut elements[0] {
        root.set(element::CHILDREN, Thrift::i32(all.len() as i64));
    }
    let leaves = all.iter().flat_map(|column| column.2.clone()).collect();
    elements.extend(all.into_iter().flat_map(|column| column.1));
    (elements, leaves)
}

fn leaf_count(kind: &Type) -> usize {
    match kind {
        Type::List(element) => leaf_count(element),
        Type::Struct(members) => members.iter().map(|member| leaf_count(&member.kind)).sum(),
        _ => 1,
    }
}

/// Appends the elements of a new column. All of it is optional, as readers' own columns are.
fn describe_new(name: &str, kind: &Type, elements: &mut Vec<Thrift>) {
    let node = |name: &str, repetition: Repetition, more: &[(i16, Thrift)]| {
        let mut fields = Struct::from([
            (element::NAME, Thrift::binary(name)),
            (element::REPETITION, Thrift::i32(repetition as i32)),
        ]);
        more.iter().for_each(|(id, value)| fields.set(*id, value.clone()));
        Thrift::from(fields)
    };
    let physical = |kind: Physical| (element::TYPE, Thrift::i32(kind as i32));
    let children = |count: usize| (element::CHILDREN, Thrift::i32(count as i64));
    // The numbers of UTF8 and LIST among the converted types, and among the logical ones.
    let annotated = |first, converted: i32, logical: i16| {
        let logical = Struct::from([(logical, Struct::default().into())]);
        [
            first,
            (element::CONVERTED_TYPE, Thrift::i32(converted)),
            (element::LOGICAL_TYPE, logical.into()),
        ]
    };
    let optional = Repetition::OPTIONAL;
    match kind {
        Type::Bool => elements.push(node(name, optional, &[physical(Physical::BOOLEAN)])),
        Type::Float => elements.push(node(name, optional, &[physical(Physical::DOUBLE)])),
        Type::Int => elements.push(node(name, optional, &[physical(Physical::INT64)])),
        Type::Text => {
            elements.push(node(name, optional, &annotated(physical(Physical::BYTE_ARRAY), 0, 1)))
        }
        Type::List(element) => {
            elements.push(node(name, optional, &annotated(children(1), 3, 3)));
            elements.push(node("list", Repetition::REPEATED, &[children(1)]));
            describe_new("element", element, elements);
        }
        Type::Struct(members) => {
            elements.push(node(name, optional, &[children(members.len())]));
            members.iter().for_each(|member| describe_new(&member.name, &member.kind, elements));
        }
    }
}

/// Hands `each` the cells that a new column's value has in one of its leaves: the definition level,
/// the repetition level, and the value unless it stands for an empty list.
///
/// `above` are the levels of the value's parent, and `repetition` is that of its first cell.
pub(super) fn shred<'v>(
    (value, kind): (&'v Value, &Type),
    mut leaf: usize,
    (above, repetition): (Levels, i16),
    each: &mut dyn FnMut(i16, i16, Option<&'v Value>),
) {
    let levels = Levels { definition: above.definition + 1, ..above };
    match kind {
        Type::List(_) if value.parts().is_empty() => each(levels.definition, repetition, None),
        Type::List(element) => {
            let within =
                Levels { definition: levels.definition + 1, repetition: levels.repetition + 1 };
            for (index, part) in value.parts().iter().enumerate() {
                let repetition = if index == 0 { repetition } else { within.repetition };
                shred((part, element), leaf, (within, repetition), each);
            }
        }
        Type::Struct(members) => {
            for (part, member) in value.parts().iter().zip(members) {
                match leaf.checked_sub(leaf_count(&member.kind)) {
                    Some(later) => leaf = later,
                    None => return shred((part, &member.kind), leaf, (levels, repetition), each),
                }
            }
        }
        _ => each(levels.definition, repetition, Some(value)),
    }
}
