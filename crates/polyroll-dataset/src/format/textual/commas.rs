//! Takes the comma off the first record that is left of each list, across the parts of a file.
//!
//! In `[a, b, c]` the records are `a`, `, b` and `, c`. If `a` goes, `, b` must lose its comma. Parts
//! are edited on any thread, and `a` may be in an earlier part, so the commas go as parts are written.

use std::io::{self, Write};
use std::ops::Range;

/// The commas that may have to go from one part's output.
#[derive(Default)]
pub(super) struct Commas {
    /// That of the first record left of a list which an earlier part has started.
    doubtful: Option<Range<usize>>,
    /// Those of the first records left of the lists that start in this part.
    needless: Vec<Range<usize>>,
    /// Whether nothing is left so far of the latest list, or `None` if earlier parts must tell.
    is_list_empty: Option<bool>,
    pub(super) any_kept: bool,
}

impl Commas {
    /// Notes that the next record is the first of a list.
    pub(super) fn start_list(&mut self) {
        self.is_list_empty = Some(true);
    }

    /// Notes a record that is left at `offset` of the output, with a separator of `len` bytes.
    #[inline]
    pub(super) fn keep(&mut self, offset: usize, len: usize) {
        match self.is_list_empty.replace(false) {
            None => self.doubtful = Some(offset..offset + len),
            Some(true) if len > 0 => self.needless.push(offset..offset + len),
            Some(_) => {}
        }
        self.any_kept = true;
    }

    /// Writes the part's output. `is_list_empty` is carried from each part to the next.
    pub(super) fn write(
        &self,
        output: &[u8],
        is_list_empty: &mut bool,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut copied = 0;
        for comma in self.doubtful.iter().filter(|_| *is_list_empty).chain(&self.needless) {
            out.write_all(&output[copied..comma.start])?;
            copied = comma.end;
        }
        *is_list_empty = self.is_list_empty.unwrap_or(*is_list_empty);
        out.write_all(&output[copied..])
    }
}
