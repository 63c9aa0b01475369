//! The copies in files.

use std::{fmt, io};

use polyroll_dataset::Scanned;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::Error;

use super::report::{self, Report};
use crate::commands::Record;
use crate::steps::copies::search::{Found, Survivor};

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
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        let record = |it: &Survivor| Record::new(&self.scanned, it.record_id());
        for (copy, kept, original) in self.found.copies() {
            let (id, kept_id) = (self.id(copy, &mut ours)?, self.id(kept, &mut theirs)?);
            each(Duplicate {
                record: record(copy),
                id: id.as_deref(),
                kept: record(kept),
                kept_id: kept_id.as_deref(),
                similarity: original.similarity(),
            })?;
        }
        Ok(())
    }

    pub(super) fn id<'a>(
        &'a self,
        of: &Survivor,
        buffer: &'a mut Vec<u8>,
    ) -> Result<Option<std::borrow::Cow<'a, str>>, Error> {
        let dataset = &self.scanned.dataset;
        if dataset.selection(dataset.side(of.file as usize)).id.is_none() {
            return Ok(None);
        }
        let id = self.found.id(of, buffer)?;
        Ok(Some(String::from_utf8_lossy(if id.is_empty() { b"null" } else { id })))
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
        f.debug_struct("Copies")
            .field("count", &self.found.copies().count())
            .finish_non_exhaustive()
    }
}
