//! Spans that text from before the corpus covers. They count beside those within the corpus.

use std::collections::BTreeMap;
use std::ops::Range;

use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Blob, Error, Store, wire};
use polyroll_dataset::{DocumentId, Unit};

use super::search::LocatedSpan;

/// The spans of each unit. They are in records that have one string. The default has none.
#[derive(Default)]
pub(crate) struct EarlierSpans(BTreeMap<Unit, Blob>);

type Spans<'a> = Box<dyn Iterator<Item = Result<LocatedSpan, Error>> + 'a>;

impl EarlierSpans {
    pub(crate) fn of_unit(
        unit: Unit,
        mut spans: impl Iterator<Item = Result<(RecordId, Range<u64>), Error>>,
        store: &Store,
    ) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        spans.try_for_each(|span| wire::append(&span?, &mut bytes))?;
        Ok(Self([(unit, store.put(&bytes)?)].into()))
    }

    /// Returns in order the spans that these and a unit's `own` make together.
    pub(super) fn unite<'a>(&self, unit: Unit, own: Spans<'a>) -> Result<Spans<'a>, Error> {
        let Some(blob) = self.0.get(&unit) else { return Ok(own) };
        let mut all = own.collect::<Result<Vec<_>, _>>()?;
        for span in wire::items::<(RecordId, _)>(&blob.get()?) {
            let (record, range) = span?;
            // A cut needs only its record.
            let document = DocumentId { file: record.file, document: 0 };
            all.push(LocatedSpan { record, string: 0, document, range, source: None });
        }
        all.sort_unstable_by_key(|span| (span.record, span.range.start));
        all.dedup_by(|next, last| {
            let touches = next.record == last.record && next.range.start <= last.range.end;
            if touches {
                last.range.end = last.range.end.max(next.range.end);
            }
            touches
        });
        Ok(Box::new(all.into_iter().map(Ok)))
    }
}

impl FromIterator<Self> for EarlierSpans {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        Self(parts.into_iter().flat_map(|part| part.0).collect())
    }
}
