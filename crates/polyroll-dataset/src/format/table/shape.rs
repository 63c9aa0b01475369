//! A table's schema, in one form for both formats.

use std::ops::Range;

use crate::format::tree::Kind;
use crate::format::{Column, Type};

/// A column, or the whole schema. Its *leaves* are the columns without parts, counted depth first.
#[derive(Clone, Debug)]
pub(in crate::format) struct Shape {
    pub name: String,
    pub form: Form,
    pub detail: Detail,
    pub leaves: Range<usize>,
    pub levels: Levels,
}

#[derive(Clone, Debug)]
pub(in crate::format) enum Form {
    Leaf(Kind),
    Struct(Vec<Shape>),
    List(Box<Shape>),
    /// Its keys and its values. It is read as an object.
    Map(Box<[Shape; 2]>),
}

/// What a column's [`Form`] does not say about its type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::format) enum Detail {
    None,
    Bool,
    Integer,
    Float,
    /// A VARIANT, or a member or an element within one.
    Variant,
    /// The names of a VARIANT's members.
    VariantKeys,
    /// The values of the VARIANT of this name that are not shredded. They are not decoded here.
    VariantValue(String),
    /// An Arrow type with parts that are not decoded here, such as a union.
    Undecoded {
        has_text: bool,
    },
}

/// The levels at which Parquet has a value that is not null. Arrow needs none.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::format) struct Levels {
    pub definition: i16,
    pub repetition: i16,
}

impl Levels {
    /// Returns the levels of the elements of a list that has these.
    pub fn of_elements(self) -> Self {
        Self { definition: self.definition + 1, repetition: self.repetition + 1 }
    }
}

impl Shape {
    pub fn members(&self) -> &[Self] {
        if let Form::Struct(members) = &self.form { members } else { &[] }
    }

    /// Marks the parts of a VARIANT, in which each value is *shredded* into a column `typed_value`
    /// if it has that column's type, and is else encoded in `value`. Objects and lists nest so.
    pub fn mark_variant(&mut self, column: &str) {
        let Form::Struct(members) = &mut self.form else { return };
        self.detail = Detail::Variant;
        for member in members {
            match (&member.name[..], &mut member.form) {
                ("metadata", _) => member.detail = Detail::VariantKeys,
                ("value", Form::Leaf(_)) => member.detail = Detail::VariantValue(column.into()),
                (_, Form::Struct(fields)) => {
                    fields.iter_mut().for_each(|it| it.mark_variant(column))
                }
                (_, Form::List(element)) => element.mark_variant(column),
                _ => {}
            }
        }
    }

    /// Returns whether it could be a column of this type that has been through other programs.
    pub fn has_type(&self, kind: &Type) -> bool {
        match (&self.form, kind) {
            // Nothing but nulls or empty lists gives a writer no type to infer.
            (Form::Leaf(Kind::Null), _) | (Form::Leaf(Kind::Text), Type::Text) => true,
            (_, Type::Bool) => self.detail == Detail::Bool,
            // pandas makes floats of integers among which some are missing.
            (_, Type::Int | Type::Float) => matches!(self.detail, Detail::Integer | Detail::Float),
            (Form::List(element), Type::List(kind)) => element.has_type(kind),
            (Form::Struct(own), Type::Struct(members)) => {
                let is_there =
                    |it: &Column| self.member(&it.name).is_some_and(|own| own.has_type(&it.kind));
                own.len() == members.len() && members.iter().all(is_there)
            }
            _ => false,
        }
    }

    pub(super) fn member(&self, name: &str) -> Option<&Self> {
        match &self.form {
            Form::Map(parts) => Some(&parts[1]),
            _ => self.members().iter().rfind(|member| member.name == name),
        }
    }

    /// Visits each leaf but the keys of maps.
    pub fn each_leaf(&self, each: &mut dyn FnMut(&Self, Kind)) {
        match &self.form {
            Form::Leaf(kind) => each(self, *kind),
            Form::Struct(members) => members.iter().for_each(|member| member.each_leaf(each)),
            Form::List(element) => element.each_leaf(each),
            Form::Map(parts) => parts[1].each_leaf(each),
        }
    }

    /// Returns paths that a user might have meant: for each column, those of its first few strings.
    pub(super) fn paths(&self) -> Vec<String> {
        fn strings(shape: &Shape, path: String, all: &mut Vec<String>) {
            match &shape.form {
                Form::Leaf(kind) => all.extend(kind.is_text().then_some(path)),
                Form::List(element) => strings(element, path + "[]", all),
                _ => shape
                    .members()
                    .iter()
                    .for_each(|it| strings(it, format!("{path}.{}", it.name), all)),
            }
        }
        let of_column = |column: &Self| {
            let mut paths = Vec::new();
            strings(column, column.name.clone(), &mut paths);
            paths.truncate(4);
            if paths.is_empty() { vec![column.name.clone()] } else { paths }
        };
        self.members().iter().flat_map(of_column).collect()
    }
}
