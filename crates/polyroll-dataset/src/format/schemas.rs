//! A column as other programs describe it in their metadata.

use super::json::Json;
use super::{Column, Type};

/// Returns the name that Arrow and Hugging Face have for a type that has no parts.
fn dtype(kind: &Type) -> Option<&'static str> {
    match kind {
        Type::Bool => Some("bool"),
        Type::Int => Some("int64"),
        Type::Float => Some("float64"),
        Type::Text => Some("string"),
        Type::List(_) | Type::Struct(_) => None,
    }
}

/// Sets columns among the `features` of a Hugging Face dataset's `info`, if it lists them.
pub(crate) fn set_features(info: &mut Json, columns: &[Column]) {
    if let Some(features) = info.get_mut("features") {
        columns.iter().for_each(|column| features.set(&column.name, feature(&column.kind)));
    }
}

fn feature(kind: &Type) -> Json {
    match kind {
        Type::Struct(members) => {
            Json::object(members.iter().map(|it| (&it.name[..], feature(&it.kind))))
        }
        // Every version of `datasets` reads this, while `List` is new and `Sequence` turns a list
        // of structs inside out.
        Type::List(element) => Json::List(vec![feature(element)]),
        _ => Json::object([
            ("dtype", dtype(kind).unwrap_or_default().into()),
            ("_type", "Value".into()),
        ]),
    }
}

/// Returns the lines of a column among the `features` of a dataset card, without indentation.
pub(crate) fn card_feature(column: &Column) -> Vec<String> {
    let indented = card_type(&column.kind).into_iter().map(|line| format!("  {line}"));
    [format!("- name: {}", Json::from(&column.name[..]).print(false))]
        .into_iter()
        .chain(indented)
        .collect()
}

fn card_type(kind: &Type) -> Vec<String> {
    let members = |key: &str, members: &[Column]| {
        [key.to_owned()].into_iter().chain(members.iter().flat_map(card_feature)).collect()
    };
    match kind {
        Type::Struct(all) => members("struct:", all),
        Type::List(element) => match (&**element, dtype(element)) {
            (_, Some(name)) => vec![format!("list: {name}")],
            (Type::Struct(all), _) => members("list:", all),
            _ => {
                let indented = card_type(element).into_iter().map(|line| format!("  {line}"));
                ["list:".to_owned()].into_iter().chain(indented).collect()
            }
        },
        _ => vec![format!("dtype: {}", dtype(kind).unwrap_or_default())],
    }
}

/// Returns a column as a field of Spark's schema.
#[cfg(feature = "parquet")]
pub(super) fn spark_field(column: &Column) -> Json {
    let yes = || Json::Atom("true".into());
    let kind = match &column.kind {
        Type::Bool => "boolean".into(),
        Type::Int => "long".into(),
        Type::Float => "double".into(),
        Type::Text => "string".into(),
        Type::List(element) => {
            let element = spark_field(&Column::new("", (**element).clone()));
            let element = element.get("type").cloned().unwrap_or_else(Json::null);
            Json::object([
                ("type", "array".into()),
                ("elementType", element),
                ("containsNull", yes()),
            ])
        }
        Type::Struct(members) => {
            let fields = Json::List(members.iter().map(spark_field).collect());
            Json::object([("type", "struct".into()), ("fields", fields)])
        }
    };
    let name = column.name[..].into();
    Json::object([
        ("name", name),
        ("type", kind),
        ("nullable", yes()),
        ("metadata", Json::object([])),
    ])
}
