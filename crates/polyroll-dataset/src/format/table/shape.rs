//! A table's schema, and which of its columns a side's fields need.

use std::ops::Range;

use crate::format::field::PathStep;
use crate::format::tree::Kind;
use crate::format::{Field, Selection};
use crate::runtime::Error;

/// A column, or the whole schema. Its *leaves* are the columns without parts, counted depth first.
#[derive(Clone, Debug)]
pub(in crate::format) struct Shape {
    pub name: String,
    pub form: Form,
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

/// For each leaf, whether it must be read, and whether a field may select its values.
pub(in crate::format) struct Needs {
    pub read: Vec<bool>,
    pub selected: Vec<bool>,
}

impl Needs {
    pub fn nothing(schema: &Shape) -> Self {
        Self { read: vec![false; schema.leaves.end], selected: vec![false; schema.leaves.end] }
    }

    pub fn any(&self, shape: &Shape) -> bool {
        self.read[shape.leaves.clone()].contains(&true)
    }
}

impl Shape {
    pub fn members(&self) -> &[Self] {
        if let Form::Struct(members) = &self.form { members } else { &[] }
    }

    /// Returns what the fields need of this schema, or the error if it has none of them.
    pub fn needs(&self, selection: &Selection) -> Result<Result<Needs, Error>, Error> {
        let mut needs = Needs::nothing(self);
        let mut found = false;
        for field in &selection.fields {
            if found && field.is_alternative {
                break;
            }
            // `None` while the field has led to no column.
            let mut has_text = None;
            self.find(field, &mut needs.read, &mut |end, read| {
                let mut select = |leaf: usize| {
                    (read[leaf], needs.selected[leaf], has_text) = (true, true, Some(true))
                };
                match end.form {
                    Form::Leaf(_) => select(end.leaves.start),
                    _ => end.each_leaf(&mut |leaf, kind| {
                        if kind.is_text() || kind == Kind::Null {
                            select(leaf.leaves.start);
                        }
                    }),
                }
                has_text.get_or_insert(false);
            });
            if has_text == Some(false) {
                return Err(selection.not_text("column", field.path()));
            }
            found |= has_text.is_some();
        }
        for field in selection.id.iter().chain(&selection.value) {
            self.find(field, &mut needs.read, &mut |end, read| read[end.leaves.clone()].fill(true));
        }
        self.read_keys(&mut needs.read);
        Ok(if found { Ok(needs) } else { Err(selection.missing("column", &self.paths())) })
    }

    /// Hands `each` the columns at which a field can end, and marks those that its selectors read.
    fn find(&self, field: &Field, read: &mut [bool], each: &mut dyn FnMut(&Self, &mut [bool])) {
        let in_any_case = || self.members().iter().find(|it| field.starts_at(it.name.as_bytes()));
        match self.member(field.path()).or_else(|| field.is_alternative.then(in_any_case)?) {
            Some(member) => each(member, read),
            None if field.steps.is_empty() => {}
            None => self.follow(&field.steps, read, each),
        }
    }

    fn follow(
        &self,
        steps: &[PathStep],
        read: &mut [bool],
        each: &mut dyn FnMut(&Self, &mut [bool]),
    ) {
        match (steps, &self.form) {
            // A column of nothing but nulls is often written with no type.
            // What lies within JSON is known only row by row.
            ([], _) | (_, Form::Leaf(Kind::Null | Kind::JsonText)) => each(self, read),
            ([PathStep::Name(name), rest @ ..], _) => {
                self.member(name).into_iter().for_each(|member| member.follow(rest, read, each));
            }
            ([step, rest @ ..], Form::List(element)) => {
                if let PathStep::Where(name, _) = step
                    && let Some(member) = element.member(name)
                {
                    read[member.leaves.clone()].fill(true);
                }
                element.follow(rest, read, each);
            }
            _ => {}
        }
    }

    fn member(&self, name: &str) -> Option<&Self> {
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

    /// Marks the keys of each map of which any value is read, since the keys are the values' names.
    fn read_keys(&self, read: &mut [bool]) {
        match &self.form {
            Form::Leaf(_) => {}
            Form::Struct(members) => members.iter().for_each(|member| member.read_keys(read)),
            Form::List(element) => element.read_keys(read),
            Form::Map(parts) => {
                if read[self.leaves.clone()].contains(&true) {
                    read[parts[0].leaves.clone()].fill(true);
                }
                parts[1].read_keys(read);
            }
        }
    }

    /// Returns paths that a user might have meant: for each column, those of its first few strings.
    fn paths(&self) -> Vec<String> {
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
