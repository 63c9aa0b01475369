//! The schema that Arrow's writers keep in a Parquet file's metadata.

use std::collections::HashSet;

use arrow_ipc::writer::{DictionaryTracker, IpcDataGenerator, IpcWriteOptions, write_message};
use arrow_ipc::{Int, root_as_message};
use arrow_schema::{ArrowError, DataType};

use super::guarded;
use super::messages::CONTINUATION;
use super::schema::{self, Container, Schema};
use crate::format::table::Additions;

pub(in crate::format) struct EmbeddedSchema {
    schema: Schema,
    /// The paths of the integers of 128 bits. Only polars has those, and in `schema` they have 64.
    wide_integers: HashSet<Vec<String>>,
}

impl EmbeddedSchema {
    pub fn parse(mut message: Vec<u8>) -> Option<Self> {
        let start = if message.starts_with(&CONTINUATION) { 8 } else { 4 };
        let message = message.get_mut(start..)?;
        let originals = Schema::put_stand_ins(message, Container::Message);
        let mut wide_integers = HashSet::new();
        for (path, width) in integers(message) {
            if message[width] == 128 {
                message[width] = 64;
                wide_integers.insert(path);
            }
        }
        let schema = Schema::decode(message, Container::Message, originals).ok()?;
        Some(Self { schema, wide_integers })
    }

    /// Returns whether a schema that cannot be parsed may have an `Enum`.
    pub fn may_have_enum(message: &[u8]) -> bool {
        memchr::memmem::find(message, schema::ENUM_KEY.as_bytes()).is_some()
    }

    /// Returns for each leaf whether it is categorical.
    pub fn dictionaries(&self) -> Vec<bool> {
        let leaves = schema::leaves(&self.schema.decoded.fields);
        leaves.iter().map(|it| matches!(it.data_type(), DataType::Dictionary(..))).collect()
    }

    pub fn has_wide_integers(&self) -> bool {
        !self.wide_integers.is_empty()
    }

    pub fn enums(&self) -> Vec<bool> {
        schema::enums(&self.schema.decoded.fields)
    }

    /// Returns the revised schema as a message, or `None` if it stays as it is.
    pub fn revise(&self, additions: &Additions) -> Option<Vec<u8>> {
        let revised =
            Some(self.schema.revise(additions)).filter(|it| *it != *self.schema.decoded)?;
        let (options, mut bytes) = (IpcWriteOptions::default(), Vec::new());
        let encode = || {
            let tracker = &mut DictionaryTracker::new(false);
            let encoded = IpcDataGenerator::default()
                .schema_to_bytes_with_dictionary_tracker(&revised, tracker, &options);
            write_message(&mut bytes, encoded, &options).map(drop) as Result<(), ArrowError>
        };
        guarded(encode).ok()?;
        let message = &mut bytes[8..];
        for (path, width) in integers(message) {
            let is_added = additions.columns.iter().any(|column| column.name == path[0]);
            if self.wide_integers.contains(&path) && !is_added {
                message[width] = 128;
            }
        }
        self.schema.restore(message, Container::Message);
        Some(bytes)
    }
}

/// Returns the path of each integer field of a schema, and where the low byte of its width stands.
fn integers(message: &[u8]) -> Vec<(Vec<String>, usize)> {
    let schema = root_as_message(message).ok().and_then(|it| it.header_as_schema()?.fields());
    let mut fields = Vec::from_iter(schema.into_iter().flatten().map(|it| (Vec::new(), it)));
    let mut found = Vec::new();
    while let Some((mut path, field)) = fields.pop() {
        path.push(field.name().unwrap_or_default().to_owned());
        fields.extend(field.children().into_iter().flatten().map(|it| (path.clone(), it)));
        // A width of 0 is not stored.
        if let Some(Int { _tab: table }) = field.type_as_int().filter(|it| it.bitWidth() != 0) {
            found.push((path, table.loc() + usize::from(table.vtable().get(Int::VT_BITWIDTH))));
        }
    }
    found
}
