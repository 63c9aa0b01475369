//! The copies in files.

use std::borrow::Cow;
use std::{fmt, io};

use polyroll_dataset::Scanned;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::Error;

use super::report::{self, Report};
use crate::commands::Record;
use crate::steps::copies::Found;
use crate::steps::copies::findings::{Finding, Identified};

/// What [`find`](super::find) found. It holds the search's memory and temporary files until it is
/// dropped.
pub struct Copies {
    pub(super) scanned: Scanned<'static>,
    pub(super) found: Found,
}

/// A copy, with the first visited of the kept records that it is similar to.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Duplicate<'a, 'id> {
    /// The copy.
    pub record: Record<'a>,
    /// With [`Options::id_field`](crate::Options::id_field), its id as JSON, which may be `null`.
    pub id: Option<&'id str>,
    /// The kept record.
    pub kept: Record<'a>,
    /// Its id, unless it is on the other side.
    pub kept_id: Option<&'id str>,
    /// The share of all their shingles that both have.
    pub similarity: f64,
}

impl Copies {
    /// Calls `each` for every copy in corpus order, and stops at its first error.
    pub fn for_each<'a>(
        &'a self,
        mut each: impl FnMut(Duplicate<'a, '_>) -> io::Result<()>,
    ) -> Result<(), Error> {
        self.found.findings.for_each(|finding| {
            let Finding::Copy { copy, kept, overlap, .. } = finding else { return Ok(()) };
            Ok(each(Duplicate {
                record: Record::new(&self.scanned, copy.record),
                id: self.id(copy).as_deref(),
                kept: Record::new(&self.scanned, kept.record),
                kept_id: self.id(kept).as_deref(),
                similarity: overlap.similarity(),
            })?)
        })
    }

    /// Returns a record's id, if its side has ids.
    pub(super) fn id<'a>(&self, Identified { record, id }: Identified<'a>) -> Option<Cow<'a, str>> {
        let dataset = &self.scanned.dataset;
        let has_ids = dataset.selection(dataset.side(record.file)).id.is_some();
        has_ids.then(|| String::from_utf8_lossy(if id.is_empty() { b"null" } else { id }))
    }

    /// Returns how much is copied and where, with at most `most` files and `most` groups.
    ///
    /// It reads again the files that it quotes, and one that has changed is an error. So is a call
    /// after [`Options::spans_only`](crate::Options::spans_only).
    pub fn report(&self, most: usize) -> Result<Report, Error> {
        if self.scanned.dataset.settings().rereading == Rereading::Never {
            return Err(Error::usage("a search for copies only has no report"));
        }
        report::build(self, most)
    }
}

impl fmt::Debug for Copies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut count = 0;
        let counted = self.found.findings.for_each(|finding| {
            count += usize::from(matches!(finding, Finding::Copy { .. }));
            Ok(())
        });
        let mut debug = f.debug_struct("Copies");
        if counted.is_ok() {
            debug.field("count", &count);
        }
        debug.finish_non_exhaustive()
    }
}
