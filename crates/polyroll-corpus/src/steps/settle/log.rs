//! The record of all that goes: an [`Entry`] for each record that is dropped or cut.

use std::fmt;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

use polyroll_dataset::decisions::{Matched, RecordId};
use polyroll_dataset::format::json::write_string;
use polyroll_dataset::runtime::{Blob, Error, wire};
use serde::{Deserialize, Serialize};

use crate::place::Record;

/// Why a record is dropped, or a part of it cut. `Display` writes the name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reason {
    /// It leaks an item of a benchmark.
    Leak,
    /// It is a copy of a record that is kept.
    Similar,
    /// Many earlier records have these lines.
    Boilerplate,
    /// This text occurs elsewhere.
    Passage,
    /// Too little of it is left.
    Short,
    /// It cannot be read, and [`skip_broken`](crate::Options::skip_broken) is set.
    Broken,
}

impl Reason {
    /// All of them, in the order of the steps.
    pub(crate) const ALL: [Self; 6] =
        [Self::Leak, Self::Similar, Self::Boilerplate, Self::Passage, Self::Short, Self::Broken];

    /// Those that are steps of `clean`, in their order.
    #[doc(hidden)]
    pub const STEPS: [Self; 5] =
        [Self::Leak, Self::Similar, Self::Boilerplate, Self::Passage, Self::Short];

    pub(super) fn name(self) -> &'static str {
        ["leak", "similar", "boilerplate", "passage", "short", "broken"][self as usize]
    }

    pub(super) fn of_step(name: &str) -> Self {
        Self::ALL.into_iter().find(|it| it.name() == name).expect("each step's reason is listed")
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A record that is dropped or cut.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Entry<'a> {
    /// Where it is.
    pub record: Record<'a>,
    /// Its id as JSON, which may be `null`, if [`id_field`](crate::Options::id_field) is set.
    pub id: Option<&'a str>,
    /// The bytes of its strings as they came.
    pub bytes: u64,
    /// Why it is dropped, or `None` if it stays with its cuts.
    pub dropped: Option<Reason>,
    /// The first item that it leaks, or the record that is kept in its place.
    pub matched: Option<Record<'a>>,
    /// The id of that, if it has one and its side has a field for ids.
    pub matched_id: Option<&'a str>,
    /// Whether that is a record of a catalog. Its path is then empty if it came from a list or a table.
    pub is_match_in_catalog: bool,
    cuts: &'a [StoredCut],
}

/// Bytes that a string loses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cut<'a> {
    /// The path of the string, if `dedup` cuts a record that may have several.
    pub field: Option<&'a str>,
    /// The offset of the first byte, in the string as it came.
    pub start: u64,
    /// The offset after the last byte.
    pub end: u64,
    /// [`Reason::Boilerplate`] if any of its lines is, and otherwise [`Reason::Passage`].
    pub reason: Reason,
}

impl<'a> Entry<'a> {
    /// Returns its cuts in order. Of the records that are dropped, only a short one has any.
    pub fn cuts(&self) -> impl Iterator<Item = Cut<'a>> + use<'a> {
        self.cuts.iter().map(|StoredCut { field, range, reason, .. }| Cut {
            field: Some(&field[..]).filter(|field| !field.is_empty()),
            start: range.start,
            end: range.end,
            reason: *reason,
        })
    }

    /// Appends it as one JSON object with `path`, `record`, any `id`, `bytes`, `reason`, `match` and
    /// `cuts`. The `reason` is `cut` if the record stays.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        // Writing to a vector cannot fail.
        let open = |record: Record, id: Option<&str>, out: &mut Vec<u8>| {
            out.extend(b"{\"path\":");
            write_string(record.path.as_os_str().as_encoded_bytes(), out);
            let _ = write!(out, ",\"record\":{}", record.record);
            out.extend(id.into_iter().flat_map(|id| [",\"id\":", id]).flat_map(str::bytes));
        };
        open(self.record, self.id, out);
        let reason = self.dropped.map_or("cut", Reason::name);
        let _ = write!(out, ",\"bytes\":{},\"reason\":\"{reason}\",\"match\":", self.bytes);
        self.matched.inspect(|&matched| open(matched, self.matched_id, out));
        out.extend(if self.matched.is_some() { "}" } else { "null" }.bytes());
        out.extend(b",\"cuts\":[");
        for (index, Cut { field, start, end, reason }) in self.cuts().enumerate() {
            out.extend(if index == 0 { "{" } else { ",{" }.bytes());
            if let Some(field) = field {
                out.extend(b"\"field\":");
                write_string(field.as_bytes(), out);
                out.push(b',');
            }
            // There can be millions of cuts, and `write!` is slow.
            for (name, number) in [("\"start\":", start), (",\"end\":", end)] {
                out.extend(name.as_bytes());
                out.extend(itoa::Buffer::new().format(number).as_bytes());
            }
            [",\"reason\":\"", reason.name(), "\"}"]
                .iter()
                .for_each(|it| out.extend(it.as_bytes()));
        }
        out.extend(b"]}");
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct StoredEntry {
    pub(crate) record: RecordId,
    /// It is empty if the record has none.
    pub(crate) id: String,
    pub(crate) bytes: u64,
    pub(crate) dropped: Option<Reason>,
    pub(crate) matched: Option<Matched>,
    pub(crate) cuts: Vec<StoredCut>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoredCut {
    pub(crate) string: usize,
    /// It is empty if it is not to be said.
    pub(crate) field: String,
    pub(crate) range: Range<u64>,
    pub(crate) reason: Reason,
}

/// The log of a whole dataset, or of one group of a cluster.
pub(crate) struct Log<'a> {
    pub(crate) blocks: &'a [Blob],
    /// The record from which the entries' own are counted. Their matches count from the corpus's start.
    pub(crate) first: RecordId,
    /// By file.
    pub(crate) path: &'a dyn Fn(usize) -> &'a Path,
    pub(crate) has_ids: bool,
}

impl Log<'_> {
    pub(crate) fn for_each(
        &self,
        mut each: impl FnMut(Entry) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let place = |id: RecordId| Record { path: (self.path)(id.file), record: id.record };
        for block in self.blocks {
            for stored in wire::items::<StoredEntry>(&block.get()?) {
                let StoredEntry { record, id, bytes, dropped, matched, cuts } = stored?;
                let id = self.has_ids.then_some(if id.is_empty() { "null" } else { &id });
                let matched_id = matched.as_ref().map(|it| &*it.id).filter(|id| !id.is_empty());
                let is_match_in_catalog = matched.as_ref().is_some_and(|it| it.outside.is_some());
                let matched = matched.as_ref().map(|it| match &it.outside {
                    Some(outside) => Record { path: outside.path(), record: it.record.record },
                    None => place(it.record),
                });
                let (record, cuts) = (place(record.after(self.first)), &cuts[..]);
                each(Entry {
                    record,
                    id,
                    bytes,
                    dropped,
                    matched,
                    matched_id,
                    is_match_in_catalog,
                    cuts,
                })?;
            }
        }
        Ok(())
    }

    /// Writes each entry as a line of JSON.
    pub(crate) fn write(&self, out: &mut dyn Write) -> Result<(), Error> {
        let mut lines = Vec::new();
        self.for_each(|entry| {
            entry.write_json(&mut lines);
            lines.push(b'\n');
            if lines.len() >= 1 << 16 {
                out.write_all(&lines)?;
                lines.clear();
            }
            Ok(())
        })?;
        Ok(out.write_all(&lines)?)
    }
}
