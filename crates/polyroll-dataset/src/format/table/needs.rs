//! Which of a table's columns a side's fields need.

use super::{Detail, Form, Shape};
use crate::format::field::PathStep;
use crate::format::tree::Kind;
use crate::format::{Field, Selection};
use crate::runtime::{Error, Flag, message};

/// How a VARIANT encodes a null.
const VARIANT_NULL: &[u8] = &[0];

/// For each leaf, whether it must be read, and whether a field may select its values.
pub(in crate::format) struct Needs {
    pub read: Vec<bool>,
    pub selected: Vec<bool>,
    takes_scalars: bool,
}

impl Needs {
    pub fn nothing(schema: &Shape) -> Self {
        let none = vec![false; schema.leaves.end];
        Self { read: none.clone(), selected: none, takes_scalars: false }
    }

    /// Returns what the fields need of a schema, or the error if it has none of them.
    pub fn of(schema: &Shape, selection: &Selection) -> Result<Result<Self, Error>, Error> {
        let mut needs = Self { takes_scalars: selection.takes_scalars, ..Self::nothing(schema) };
        let mut found = false;
        for field in &selection.fields {
            if found && field.is_alternative {
                break;
            }
            let mut passed = Vec::new();
            let end = find(schema, field, &mut needs.read, &mut passed);
            // Any value that is not shredded may be or hold what the path is looking for.
            for variant in passed.iter().filter(|it| it.detail == Detail::Variant) {
                variant.member("value").map(|encoded| needs.select(encoded));
                if end.is_none_or(|end| end.detail == Detail::VariantKeys) {
                    return Err(undecoded_variant(&variant.name));
                }
            }
            let Some(end) = end else { continue };
            let is_in_list = [end].iter().chain(&passed).any(|it| matches!(it.form, Form::List(_)));
            if is_in_list && !needs.takes_scalars && is_integers(end) {
                let path = field.path();
                let cause =
                    format!("the column {path:?} holds integers, such as token ids, and not text");
                let advice = message![
                    "decode them first, or name the text's column with ",
                    Flag::Field.on(selection.side)
                ];
                return Err(Error::data(cause).advise(advice));
            }
            if !needs.select(end) {
                return Err(selection.not_text("column", field.path()));
            }
            found = true;
        }
        for field in selection.id.iter().chain(&selection.value) {
            if let Some(end) = find(schema, field, &mut needs.read, &mut Vec::new()) {
                needs.read[end.leaves.clone()].fill(true);
            }
        }
        needs.read_keys(schema);
        Ok(if found { Ok(needs) } else { Err(selection.missing("column", &schema.paths())) })
    }

    /// Selects the leaves that a path takes which ends at `end`. Returns whether there are any.
    fn select(&mut self, end: &Shape) -> bool {
        let mut any = false;
        end.each_leaf(&mut |leaf, kind| {
            let is_taken = match leaf.detail {
                Detail::VariantKeys => false,
                Detail::VariantValue(_) | Detail::Undecoded { has_text: true } => true,
                _ if self.takes_scalars || matches!(end.form, Form::Leaf(_)) => true,
                _ => kind.is_text() || kind == Kind::Null,
            };
            if is_taken {
                (self.read[leaf.leaves.start], self.selected[leaf.leaves.start], any) =
                    (true, true, true);
            }
        });
        any
    }

    /// Marks the keys of each map of which any value is read, since the keys are the values' names.
    fn read_keys(&mut self, shape: &Shape) {
        match &shape.form {
            Form::Leaf(_) => {}
            Form::Struct(members) => members.iter().for_each(|member| self.read_keys(member)),
            Form::List(element) => self.read_keys(element),
            Form::Map(parts) => {
                if self.any(shape) {
                    self.read[parts[0].leaves.clone()].fill(true);
                }
                self.read_keys(&parts[1]);
            }
        }
    }

    /// Returns whether any leaf of a column is read.
    pub fn any(&self, shape: &Shape) -> bool {
        self.read[shape.leaves.clone()].contains(&true)
    }

    /// Returns whether the scalars of a leaf are compared from row to row.
    pub fn compares(&self, leaf: usize) -> bool {
        self.takes_scalars && self.selected[leaf]
    }

    /// Fails on a value that a field selects but that is not decoded here, as passing over it would
    /// call it clean. A VARIANT's null is no such value, and for one of those this returns true.
    #[inline]
    pub fn is_undecoded_null(&self, leaf: &Shape, value: &[u8]) -> Result<bool, Error> {
        match &leaf.detail {
            Detail::VariantValue(_) | Detail::Undecoded { .. }
                if !self.selected[leaf.leaves.start] =>
            {
                Ok(false)
            }
            Detail::VariantValue(_) if value == VARIANT_NULL => Ok(true),
            Detail::VariantValue(column) => Err(undecoded_variant(column)),
            Detail::Undecoded { .. } => {
                let kinds = "a union, or a dictionary or runs of values with parts";
                let cause =
                    format!("the column {:?} is {kinds}, which is not read here", leaf.name);
                Err(Error::data(cause).advise("cast it to plain types first"))
            }
            _ => Ok(false),
        }
    }
}

fn undecoded_variant(column: &str) -> Error {
    let cause =
        format!("the column {column:?} is a VARIANT, of which only shredded values are read");
    Error::data(cause).advise("cast it to JSON or to strings first")
}

/// Returns whether a column is of integers, or of lists of them.
fn is_integers(shape: &Shape) -> bool {
    match &shape.form {
        Form::List(element) => is_integers(element),
        _ => shape.detail == Detail::Integer,
    }
}

/// Returns the column at which a field ends, and adds those on the way there to `passed`. It marks
/// the leaves that the field's selectors read.
fn find<'s>(
    schema: &'s Shape,
    field: &Field,
    read: &mut [bool],
    passed: &mut Vec<&'s Shape>,
) -> Option<&'s Shape> {
    let in_any_case = || schema.members().iter().find(|it| field.starts_at(it.name.as_bytes()));
    let whole = schema.member(field.path()).or_else(|| field.is_alternative.then(in_any_case)?);
    if whole.is_some() || field.steps.is_empty() {
        return whole;
    }
    let mut shape = schema;
    for step in &field.steps {
        passed.push(shape);
        shape = match (step, &shape.form) {
            // A column of nothing but nulls is often written with no type.
            // What lies within JSON is known only row by row.
            (_, Form::Leaf(Kind::Null | Kind::JsonText)) => break,
            _ if matches!(shape.detail, Detail::Undecoded { .. }) => break,
            (PathStep::Name(name), _) => shape.member(name)?,
            (_, Form::List(element)) => {
                if let PathStep::Where(name, _) = step
                    && let Some(member) = element.member(name)
                {
                    read[member.leaves.clone()].fill(true);
                }
                element
            }
            _ => return None,
        };
    }
    Some(shape)
}
