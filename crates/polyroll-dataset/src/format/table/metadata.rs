//! Keeps true what pandas, Spark and Hugging Face have written into a table about its columns.

use super::Shape;
use crate::format::json::Json;
use crate::format::{Column, Edits, Relabelling, RowLabels, Type, Value, Written, schemas};

/// The key under which pandas describes a table.
pub(in crate::format) const PANDAS: &str = "pandas";
/// What pandas calls the column of an index that has no name of its own.
const UNNAMED: &str = "__index_level_0__";

/// Schemas that readers prefer to the table's own, and that are not worth understanding.
const FOREIGN_SCHEMAS: [&str; 6] = [
    "avro.schema",
    "iceberg.schema",
    "parquet.avro.schema",
    "parquet.proto.class",
    "parquet.proto.descriptor",
    "pig.schema",
];

/// Returns the range index of pandas, given the table's metadata under [`PANDAS`].
pub(in crate::format) fn row_labels(pandas: Option<&[u8]>) -> Option<RowLabels> {
    let pandas = Json::parse(pandas?)?;
    let Json::List(indices) = pandas.get("index_columns")? else { return None };
    let [range] = &indices[..] else { return None };
    let number = |name| match range.get(name)? {
        Json::Atom(number) => number.parse().ok(),
        _ => None,
    };
    let name = range.get("name").map_or_else(|| "null".into(), |name| name.print(false));
    Some(RowLabels { name, start: number("start")?, stop: number("stop")?, step: number("step")? })
}

/// The columns that a table gets. One replaces a column of its name, or else comes last.
pub(in crate::format) struct Additions {
    /// The annotation, if there is one, and then the rows' labels, if they are stored.
    pub columns: Vec<Column>,
    labels: Option<RowLabels>,
    relabelling: Relabelling,
    pub enums: Enums,
    /// Whether the annotation replaces a column of another type.
    replaces_other: bool,
}

/// Which leaves have a type that lists all its values, so that a cut would make a false one.
pub(in crate::format) enum Enums {
    /// By leaf. Those past the end have no such type.
    Leaves(Vec<bool>),
    /// Some do, but the schema that says which cannot be read.
    Unknown,
}

impl Additions {
    pub fn new(edits: &dyn Edits, labels: Option<RowLabels>, schema: &Shape) -> Self {
        let (mut columns, relabelling) =
            (Vec::from_iter(edits.annotation().cloned()), edits.relabelling());
        let labels = labels.filter(|_| relabelling == Relabelling::Store);
        if let Some(labels) = &labels {
            let is_free = |name: &String| {
                schema.members().iter().all(|it| it.name != *name)
                    && columns.iter().all(|it| it.name != *name)
            };
            let name = match Json::parse(labels.name.as_bytes()) {
                Some(Json::Text(name)) if is_free(&name) => name,
                _ => (0..)
                    .map(|level: u64| UNNAMED.replace('0', &level.to_string()))
                    .find(is_free)
                    .unwrap_or_default(),
            };
            columns.push(Column::new(&name, Type::Int));
        }
        let replaces_other = edits.annotation().is_some_and(|new| {
            schema.members().iter().any(|old| old.name == new.name && !old.has_type(&new.kind))
        });
        Self { columns, labels, relabelling, enums: Enums::Leaves(Vec::new()), replaces_other }
    }

    pub fn into_written(self) -> Written {
        Written { columns: self.columns, replaced_other: self.replaces_other, ..Written::default() }
    }

    /// Returns a row's values for the columns.
    pub(super) fn values(
        &self,
        row: u64,
        annotation: Option<Value>,
    ) -> impl Iterator<Item = Value> {
        let label =
            self.labels.as_ref().map(|it| it.start.wrapping_add(it.step.wrapping_mul(row as i64)));
        annotation.into_iter().chain(label.map(Value::Int))
    }

    /// Returns what becomes of an entry of the metadata: `None` if it stays as it is, or else its
    /// new value, or `Some(None)` if it goes.
    pub fn revise(&self, key: &str, value: &[u8]) -> Option<Option<String>> {
        let is_reshaped = !self.columns.is_empty();
        let revise: fn(&Self, &mut Json) = match key {
            PANDAS if is_reshaped || self.relabelling != Relabelling::Keep => Self::revise_pandas,
            "huggingface" => Self::revise_hugging_face,
            "org.apache.spark.sql.parquet.row.metadata" if is_reshaped => Self::revise_spark,
            _ => return (is_reshaped && FOREIGN_SCHEMAS.contains(&key)).then_some(None),
        };
        let Some(old) = Json::parse(value) else { return is_reshaped.then_some(None) };
        let mut new = old.clone();
        revise(self, &mut new);
        (new != old).then(|| Some(new.print(false)))
    }

    fn revise_pandas(&self, pandas: &mut Json) {
        let stored = self.labels.as_ref().zip(self.columns.last());
        if self.relabelling != Relabelling::Keep {
            let names = stored.map(|(_, column)| column.name[..].into());
            pandas.set("index_columns", Json::List(names.into_iter().collect()));
        }
        // pandas would convert the annotation's name to the type of the other columns' labels.
        let are_names = |levels: &Json| match levels {
            Json::List(levels) => {
                levels.len() < 2
                    && levels.iter().all(|it| {
                        it.get("pandas_type") == Some(&"unicode".into())
                            || it.get("numpy_type") == Some(&"str".into())
                    })
            }
            _ => true,
        };
        if self.columns.len() > usize::from(stored.is_some())
            && !pandas.get("column_indexes").is_none_or(are_names)
        {
            pandas.set("column_indexes", Json::List(Vec::new()));
        }
        let Some(Json::List(described)) = pandas.get_mut("columns") else { return };
        for column in &self.columns {
            let field = Json::from(&column.name[..]);
            let (name, kinds) = match stored.filter(|(_, stored)| *stored == column) {
                Some((labels, _)) => {
                    (Json::parse(labels.name.as_bytes()).unwrap_or_else(Json::null), ["int64"; 2])
                }
                None => (field.clone(), ["object"; 2]),
            };
            let entry = Json::object([
                ("name", name),
                ("field_name", field.clone()),
                ("pandas_type", kinds[0].into()),
                ("numpy_type", kinds[1].into()),
                ("metadata", Json::null()),
            ]);
            replace(described, entry, |old| old.get("field_name") == Some(&field));
        }
    }

    fn revise_hugging_face(&self, metadata: &mut Json) {
        // With the old fingerprint, `datasets` would reuse what it has cached for the old rows.
        metadata.remove("fingerprint");
        if let Some(info) = metadata.get_mut("info") {
            schemas::set_features(info, &self.columns);
        }
    }

    fn revise_spark(&self, schema: &mut Json) {
        let Some(Json::List(fields)) = schema.get_mut("fields") else { return };
        for column in &self.columns {
            let name = Json::from(&column.name[..]);
            replace(fields, schemas::spark_field(column), |old| old.get("name") == Some(&name));
        }
    }
}

/// Puts `new` in the place of the entry that `is_old`, or else last.
pub(in crate::format) fn replace<T>(entries: &mut Vec<T>, new: T, is_old: impl Fn(&T) -> bool) {
    match entries.iter().position(is_old) {
        Some(index) => entries[index] = new,
        None => entries.push(new),
    }
}
