//! Fields that are set on every record.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::fitting::ranges;
use super::{Amount, Change, Decided, RecordId};
use crate::format::{Column, Record, Type, Value};
use crate::io::text::Document;
use crate::runtime::Error;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Annotation {
    /// A field of this name lists the record's marked stretches.
    Marks(String),
    /// A field of this name has these members, each with the value that it has in a record for
    /// which no [`Change::Annotate`] gives another.
    Members(String, Vec<(String, Datum)>),
}

/// The value of a member of an annotation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Datum {
    Bool(bool),
    Int(i64),
    /// It is finite.
    Float(f64),
    Text(String),
    /// The path of this file of the whole dataset.
    Path(usize),
    /// The path of the annotated record's own file, and that record's number.
    OwnPath,
    OwnNumber,
}

impl Datum {
    pub(super) fn file(&self) -> Option<usize> {
        if let Self::Path(file) = self { Some(*file) } else { None }
    }

    fn kind(&self) -> Type {
        match self {
            Self::Bool(_) => Type::Bool,
            Self::Int(_) | Self::OwnNumber => Type::Int,
            Self::Float(_) => Type::Float,
            Self::Text(_) | Self::Path(_) | Self::OwnPath => Type::Text,
        }
    }

    fn value<'p>(&self, own: RecordId, path: impl Fn(usize) -> Cow<'p, str>) -> Value {
        match self {
            Self::Bool(truth) => Value::Bool(*truth),
            Self::Int(number) => Value::Int(*number),
            Self::Float(number) => Value::Float(*number),
            Self::Text(text) => Value::Text(text.clone()),
            Self::Path(file) => Value::Text(path(*file).into()),
            Self::OwnPath => Value::Text(path(own.file).into()),
            Self::OwnNumber => Value::Int(own.record as i64),
        }
    }
}

impl Annotation {
    pub fn members<const N: usize>(name: &str, names: [&str; N], usual: [Datum; N]) -> Self {
        Self::Members(name.into(), names.map(Into::into).into_iter().zip(usual).collect())
    }

    /// With `names_fields`, each mark says which field it is in.
    pub(crate) fn column(&self, names_fields: bool) -> Column {
        let list = |element| Type::List(Box::new(element));
        match self {
            Self::Marks(name) if names_fields => {
                let mark = [("field", Type::Text), ("start", Type::Int), ("end", Type::Int)];
                Column::new(name, list(Type::of(mark)))
            }
            Self::Marks(name) => Column::new(name, list(list(Type::Int))),
            Self::Members(name, members) => {
                let columns = members.iter().map(|(name, usual)| Column::new(name, usual.kind()));
                Column::new(name, Type::Struct(columns.collect()))
            }
        }
    }

    /// Returns its value in a record of this `file` of the whole dataset, and how much of the record
    /// it reports as found. `decided` are the decisions on that record.
    pub(crate) fn value<'p>(
        &self,
        file: usize,
        record: Record,
        decided: &[Decided],
        names_fields: bool,
        path: impl Fn(usize) -> Cow<'p, str>,
    ) -> Result<(Value, Amount), Error> {
        let Self::Members(_, members) = self else { return marks(record, decided, names_fields) };
        let value = |datum: &Datum| datum.value(RecordId::new(file, record.number), &path);
        for Decided { decision, .. } in decided {
            if let Change::Annotate(data) = &decision.change {
                let found =
                    decision.matched.as_ref().map(|_| Amount::of(record)).unwrap_or_default();
                return Ok((Value::Struct(data.iter().map(value).collect()), found));
            }
        }
        Ok((Value::Struct(members.iter().map(|it| value(&it.1)).collect()), Amount::default()))
    }
}

fn marks(record: Record, all: &[Decided], names_fields: bool) -> Result<(Value, Amount), Error> {
    let (mut listed, mut marked) = (Vec::new(), Amount::default());
    let all = Vec::from_iter(all.iter().filter(|it| matches!(it.decision.change, Change::Mark(_))));
    let string_of = |decided: &Decided| decided.stretch().map_or(0, |it| it.string);
    for own in all.chunk_by(|a, b| string_of(a) == string_of(b)) {
        // A string can be missing if its file has changed, which is reported at the file's end.
        let Some(string) = Some(string_of(own[0])).filter(|&it| it < record.len()) else { break };
        let (document, mut field) = (Document::InMemory(record.string(string)), Vec::new());
        if names_fields {
            record.write_field(string, &mut field);
        }
        (marked.records, marked.documents) = (1, marked.documents + 1);
        for range in
            own[0].terms.fitting.fit(document, ranges(own.iter().copied()), &Default::default())?
        {
            let range = range?;
            marked.bytes += range.end - range.start;
            let bounds = [range.start, range.end].map(|offset| Value::Int(offset as i64));
            let name = || Value::Text(String::from_utf8_lossy(&field).into_owned());
            listed.try_reserve(1)?;
            listed.push(match names_fields {
                true => Value::Struct([name()].into_iter().chain(bounds).collect()),
                false => Value::List(bounds.into()),
            });
        }
    }
    Ok((Value::List(listed), marked))
}
